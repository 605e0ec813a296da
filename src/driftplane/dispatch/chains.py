"""Doubly linked lists of the places in an array. Place 0 is never used, and stands for none."""

from driftplane.model.compiling import part


class Chain:
    first: int
    last: int
    count: int


class Link:
    before: int
    after: int


@part
def append(chain: Chain, links: list[Link], place: int) -> None:
    links[place].before, links[place].after = chain.last, 0
    if chain.last:
        links[chain.last].after = place
    else:
        chain.first = place
    chain.last = place
    chain.count += 1


@part
def prepend(chain: Chain, links: list[Link], place: int) -> None:
    links[place].before, links[place].after = 0, chain.first
    if chain.first:
        links[chain.first].before = place
    else:
        chain.last = place
    chain.first = place
    chain.count += 1


@part
def remove(chain: Chain, links: list[Link], place: int) -> None:
    before, after = links[place].before, links[place].after
    if before:
        links[before].after = after
    else:
        chain.first = after
    if after:
        links[after].before = before
    else:
        chain.last = before
    chain.count -= 1
