"""The dispatcher's hot path, compiled. `admit` applies limits and pins to a batch, and `place` completes it.

Between the two, the policy proposes a destination for each request that is free to go anywhere. Destinations
are numbered: the controllers, then the local handler, then the outcomes below.
"""

from typing import NamedTuple

import numpy as np

from driftplane.dispatch.pins import NOWHERE, pin, pinned
from driftplane.dispatch.rules import CONTROLLER_ONLY, FIRST, marks_of
from driftplane.dispatch.switch import FULL
from driftplane.model.arrays import Flags, Floats, Ints
from driftplane.model.compiling import compiled
from driftplane.model.requests import AUTHENTICATION, DISCOVERY, LINK_STATE, URGENT, Requests

# Added to the local handler's number.
EVERYONE, RATE_LIMIT, QUEUE_FULL, NO_CONTROLLER = range(1, 5)
MIXED = -1
_UNDECIDED = -2


class State(NamedTuple):
    """All that the hot path keeps between calls."""

    requests: Requests
    rules: Ints
    pins: Ints
    pin_ms: int
    pin_pairs: bool
    hurry: bool
    """Whether requests marked first may leave the destination proposed for them."""
    available: Flags
    backlog: Floats
    kept: Floats
    proposals: Ints


@compiled
def _suits(takes: Ints, available: Flags, destination: int, reason: int, marks: int) -> bool:
    if destination == NOWHERE or not takes[destination] & reason:
        return False
    if takes[destination] & FULL and not marks & FIRST:
        return False
    return not marks & CONTROLLER_ONLY if destination == len(available) else bool(available[destination])


@compiled
def _second_choice(takes: Ints, available: Flags, backlog: Floats, reason: int, marks: int) -> int:
    """The healthy controller with the least backlog, then the local handler, then any that may yet answer."""
    local = len(available)
    best, least, outcome = NOWHERE, np.inf, local + NO_CONTROLLER
    for each in range(local + 1):
        if not takes[each] & reason or (each == local and marks & CONTROLLER_ONLY):
            continue
        outcome = local + QUEUE_FULL
        if takes[each] & FULL and not marks & FIRST:
            continue
        score = 1e12 if each == local else backlog[each] + (0 if available[each] else 2e12)
        score += 4e12 if takes[each] & FULL else 0
        if score < least:
            best, least = each, score
    return outcome if best == NOWHERE else best


@compiled
def _charge(backlog: Floats, kept: Floats, destination: int, amount: int) -> None:
    """`kept` starts at the switch's own row."""
    if destination < len(backlog):
        backlog[destination] += amount
    elif destination == len(backlog):
        kept[0] += amount


@compiled
def admit(state: State, count: int, row: int, takes: Ints, allowance: Floats, now_ms: int) -> int:
    """Settle the requests that leave the policy no choice, and count the others."""
    available, undecided = state.available, 0
    for index in range(count):
        request = state.requests[index]
        kind = request["kind"]
        marks = marks_of(
            state.rules, request["ethertype"], request["protocol"], request["port"], request["table"]
        )
        for_everyone = kind in (DISCOVERY, LINK_STATE)
        if not state.pin_pairs and kind != AUTHENTICATION:
            request["key"] = 0
        if marks & FIRST and not for_everyone:
            kind = URGENT
        if allowance[kind] < 1:
            destination = len(available) + RATE_LIMIT
        else:
            allowance[kind] -= 1
            destination = pinned(state.pins, request["key"], now_ms) if request["key"] else NOWHERE
            if for_everyone:
                destination = len(available) + EVERYONE
            elif _suits(takes, available, destination, request["reason"], marks):
                _charge(state.backlog, state.kept[row:], destination, 1)
            else:
                destination = _UNDECIDED
                undecided += 1
        request["marks"] = marks
        request["destination"] = destination
    return undecided


@compiled
def place(state: State, count: int, row: int, takes: Ints, now_ms: int) -> tuple[int, int]:
    """Give the rest their destinations. The proposals are in the backlogs already.

    The answer is the destination of the whole batch, or MIXED if it has to be sorted, and how many requests
    followed a pin.
    """
    pins, available, proposals = state.pins, state.available, state.proposals
    backlog, kept, local = state.backlog, state.kept[row:], len(available)
    proposal = followed = 0
    common = MIXED
    for index in range(count):
        request = state.requests[index]
        destination, key = request["destination"], request["key"]
        reason, marks = request["reason"], request["marks"]
        if destination == _UNDECIDED:
            proposed = local if proposals[proposal] < 0 else proposals[proposal]
            proposal += 1
            # An earlier request of this same batch may have pinned the pair.
            destination = pinned(pins, key, now_ms) if key else NOWHERE
            if _suits(takes, available, destination, reason, marks):
                followed += 1
            elif _suits(takes, available, proposed, reason, marks) and not (state.hurry and marks & FIRST):
                destination = proposed
            else:
                destination = _second_choice(takes, available, backlog, reason, marks)
            if destination != proposed:
                _charge(backlog, kept, proposed, -1)
                _charge(backlog, kept, destination, 1)
            request["destination"] = destination
        elif destination <= local:
            followed += 1
        if key and destination <= local:
            pin(pins, key, destination, now_ms + state.pin_ms)
        common = destination if index == 0 or (destination == common and not marks & FIRST) else MIXED
    return common, followed
