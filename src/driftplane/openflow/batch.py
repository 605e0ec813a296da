"""The hot path, compiled. `survey` reads a run of packet-ins, and `route` sorts it by destination.

Between the two, the policy proposes a destination for each request that is free to go anywhere. Destinations
are numbered: the controllers, then the local handler, then the outcomes below.

`takes` has a number for each controller and the local handler: a bit for each packet-in reason that it
accepts from this switch, and FULL while its queue is.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from driftplane.model.arrays import Flags, Floats, Ints
from driftplane.model.compiling import compiled
from driftplane.openflow.frames import CONTROLLER_ONLY, FIRST, headers, marks_of, short
from driftplane.openflow.pins import NOWHERE, pair_key, pin, pinned
from driftplane.openflow.wire import FLOW_MOD, PACKET_IN, PACKET_OUT, VERSION

MOST_REQUESTS = 2048
MOST_BYTES = 2**18
REASONS = 0b111
FULL = 0b1000

# Added to the local handler's number.
EVERYONE, RATE_LIMIT, QUEUE_FULL, NO_CONTROLLER = range(1, 5)
# The columns of `work`, which has a row for each request.
COLUMNS = 6
_START, _LENGTH, _REASON, _MARKS, _KEY, _DESTINATION = range(COLUMNS)
# Each kind has its own allowance, so that a flood of one does not starve the others.
KINDS = 4
_ORDINARY, _RESOLUTION, _DISCOVERY, _URGENT = range(KINDS)
_UNDECIDED = -2


class Desk(NamedTuple):
    """All that the hot path keeps between calls."""

    work: Ints
    rules: Ints
    pins: Ints
    pin_ms: int
    hurry: bool
    """Whether requests marked first may leave the destination proposed for them."""
    available: Flags
    backlog: Floats
    kept: Floats
    proposals: Ints
    out: NDArray[np.uint8]
    spans: Ints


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
def survey(
    desk: Desk, data: bytes, at: int, row: int, takes: Ints, allowance: Floats, now_ms: int
) -> tuple[int, int, int]:
    """Read whole, well-formed packet-ins from `at`: where they end, how many, and how many are undecided."""
    work, rules, pins, available = desk.work, desk.rules, desk.pins, desk.available
    backlog, kept = desk.backlog, desk.kept[row:]
    count = undecided = 0
    stop = min(len(data), at + MOST_BYTES)
    while count < len(work) and at + 34 <= stop and data[at] == VERSION and data[at + 1] == PACKET_IN:
        end = at + short(data, at + 2)
        match_length = short(data, at + 26)
        frame = at + 26 + ((match_length + 7) & ~7)
        if end > stop or match_length < 4 or frame > end:
            break
        ethertype, protocol, port = headers(data, frame, end)
        reason, table = divmod(short(data, at + 14), 256)
        # Later versions split "action" into several reasons, which some switches report here too.
        reason = 1 << reason if reason < 3 else 2
        marks = marks_of(rules, ethertype, protocol, port, table)
        kind = (
            _URGENT if marks & FIRST else _RESOLUTION if ethertype == 0x0806 or protocol == 58 else _ORDINARY
        )
        if ethertype == 0x88CC or ethertype == 0x8942:
            kind = _DISCOVERY
        key, destination = 0, NOWHERE
        if allowance[kind] < 1:
            destination = len(available) + RATE_LIMIT
        else:
            allowance[kind] -= 1
            if kind == _DISCOVERY:
                destination = len(available) + EVERYONE
            else:
                if len(pins) and frame + 12 <= end and not data[frame] & 1:
                    key = int(pair_key(data, frame))
                    destination = pinned(pins, key, now_ms)
                if _suits(takes, available, destination, reason, marks):
                    _charge(backlog, kept, destination, 1)
                else:
                    destination = _UNDECIDED
                    undecided += 1
        work[count, _START] = at
        work[count, _LENGTH] = end - at
        work[count, _REASON] = reason
        work[count, _MARKS] = marks
        work[count, _KEY] = key
        work[count, _DESTINATION] = destination
        count += 1
        at = end
    return at, count, undecided


@compiled
def route(desk: Desk, data: bytes, count: int, row: int, takes: Ints, now_ms: int) -> tuple[int, int, int]:
    """Copy each destination's requests together into `out`. The proposals are in the backlogs already.

    The first rows of `spans` become (destination, end in `out`, requests). The answer is how many such rows
    there are, the first one's destination, and how many requests followed a pin.
    """
    work, pins, available, proposals, spans = desk.work, desk.pins, desk.available, desk.proposals, desk.spans
    backlog, kept, local = desk.backlog, desk.kept[row:], len(available)
    spans[:] = 0
    proposal = followed = 0
    urgent = False
    for request in range(count):
        destination, key = work[request, _DESTINATION], work[request, _KEY]
        reason, marks = work[request, _REASON], work[request, _MARKS]
        if destination == _UNDECIDED:
            proposed = local if proposals[proposal] < 0 else proposals[proposal]
            proposal += 1
            # An earlier request of this same run may have pinned the pair.
            destination = pinned(pins, key, now_ms) if key else NOWHERE
            if _suits(takes, available, destination, reason, marks):
                followed += 1
            elif _suits(takes, available, proposed, reason, marks) and not (desk.hurry and marks & FIRST):
                destination = proposed
            else:
                destination = _second_choice(takes, available, backlog, reason, marks)
            if destination != proposed:
                _charge(backlog, kept, proposed, -1)
                _charge(backlog, kept, destination, 1)
            work[request, _DESTINATION] = destination
        elif destination <= local:
            followed += 1
        if key and destination <= local:
            pin(pins, key, destination, now_ms + desk.pin_ms)
        urgent = urgent or marks & FIRST != 0
        spans[destination, 1] += work[request, _LENGTH]
        spans[destination, 2] += 1

    start = 0
    for destination in range(len(spans)):
        spans[destination, 1], start = start, start + spans[destination, 1]
    for wanted in (FIRST, 0):
        for request in range(count if urgent or not wanted else 0):
            if work[request, _MARKS] & FIRST == wanted:
                destination, length = work[request, _DESTINATION], work[request, _LENGTH]
                source, target = data[work[request, _START] :], desk.out[spans[destination, 1] :]
                for index in range(length):
                    target[index] = source[index]
                spans[destination, 1] += length

    used = 0
    for destination in range(len(spans)):
        if spans[destination, 2]:
            spans[used, 0] = destination
            spans[used, 1] = spans[destination, 1]
            spans[used, 2] = spans[destination, 2]
            used += 1
    return used, spans[0, 0], followed


@compiled
def retag(desk: Desk, data: bytes, start: int, tag: int) -> tuple[int, bool]:
    """Copy a run of packet-outs and new flows whose ids share their upper half, with `tag` in its place.

    The answer is where the run ends, and whether it holds a flow.
    """
    at, flows, out, upper = start, False, desk.out, short(data, start + 4)
    stop = min(len(data), start + len(out))
    while at + 24 <= stop and data[at] == VERSION and short(data, at + 4) == upper:
        length = short(data, at + 2)
        if at + length > stop:
            break
        # Commands 0 to 2 add or modify. A deletion may be a wipe, which needs a closer look.
        if data[at + 1] == FLOW_MOD and length >= 56 and data[at + 25] <= 2:
            flows = True
        elif data[at + 1] != PACKET_OUT or length < 24:
            break
        source, target = data[at:], out[at - start :]
        for index in range(length):
            target[index] = source[index]
        target[4], target[5] = tag >> 8, tag & 255
        at += length
    return at, flows
