"""Ids translated so that controllers which use the same one stay apart: of transactions, bundles and monitors.

Only the upper half of an id is replaced, by a tag that stands for a connection and that upper half. A
controller that counts upward needs a new tag once in 65,536 messages, and nothing is kept for a message. Tag 0
is the proxy's own.

A controller that draws ids at random needs a tag for nearly every message. A tag is never given up until the
switch has answered a mark that followed its last use, so no error can come for it. Packet-outs and new flows
have a pool of their own, so that they cannot push out the tag of a question whose answer is slow.
"""

from collections import OrderedDict
from typing import Generic, NamedTuple, Protocol, TypeVar

QUESTIONS, ORDERS = range(2)
MOST_TAGS = 30_000
"""In each pool. What that leaves of 65,535 is more than one message can need."""
KEPT_S = (120, 5)


class Holder(Protocol):
    def holds_id(self, upper: int) -> bool:
        """Whether something that it has open on the switch has an id with this upper half."""


_Owner = TypeVar("_Owner", bound=Holder)


class _Use(NamedTuple):
    tag: int
    time: float
    mark: int


class Tags(Generic[_Owner]):
    def __init__(self) -> None:
        self._origins: dict[int, tuple[_Owner, int]] = {}
        # The least recently used first.
        self._pools: list[OrderedDict[tuple[_Owner, int], _Use]] = [OrderedDict(), OrderedDict()]
        self._last = 0
        self.crowded = False
        """No more should be asked for until `expire` has made room."""

    def outward(self, owner: _Owner, upper: int, pool: int, now: float, mark: int) -> int:
        """`mark` is the number of the next mark. The tag is good until that has been sent."""
        tags, origin = self._pools[pool], (owner, upper)
        if used := tags.pop(origin, None):
            tag = used.tag
        else:
            while (tag := self._last % 0xFFFF + 1) in self._origins:
                self._last = tag
            self._last = tag
            self._origins[tag] = origin
            self.crowded |= len(tags) >= MOST_TAGS
        tags[origin] = _Use(tag, now, mark)
        return tag

    def origin(self, tag: int) -> tuple[_Owner, int] | None:
        return self._origins.get(tag)

    def expire(self, now: float, answered: int) -> None:
        """`answered` is the number of the last mark that has come back."""
        for tags, kept_s in zip(self._pools, KEPT_S, strict=True):
            for _ in range(len(tags)):
                origin, used = next(iter(tags.items()))
                if used.mark > answered or (now - used.time <= kept_s and len(tags) < MOST_TAGS - 1000):
                    break
                if origin[0].holds_id(origin[1]):
                    tags.move_to_end(origin)
                else:
                    del tags[origin], self._origins[used.tag]
        self.crowded = any(len(tags) > MOST_TAGS for tags in self._pools)

    def forget(self, owner: _Owner) -> None:
        for tags in self._pools:
            for origin in [origin for origin in tags if origin[0] is owner]:
                del self._origins[tags.pop(origin).tag]
