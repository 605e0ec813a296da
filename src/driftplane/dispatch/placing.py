"""Where one request goes, at the moment when it can.

Its pin comes first, then its switch's home, then the policy. The policy is shown only the controllers that have
room, and is not asked until there is one.
"""

from typing import NamedTuple

import numpy as np

from driftplane.dispatch import health, ledger, measures
from driftplane.dispatch.health import has_room
from driftplane.dispatch.ledger import in_flight
from driftplane.dispatch.measures import holds
from driftplane.dispatch.pins import NOWHERE, Pin, pin_for
from driftplane.dispatch.queues import parked
from driftplane.dispatch.rules import CONTROLLER_ONLY, FIRST
from driftplane.dispatch.state import FULL, MEASURED, NO_CONTROLLER, QUEUE_FULL, Gauge, Request, State
from driftplane.dispatch.store import note_time, post
from driftplane.model.arrays import Flags, Floats
from driftplane.model.callbacks import call
from driftplane.model.compiling import part

_TIE_BREAK = 1e-3
"""Requests of backlog, at full load."""


class Seat(NamedTuple):
    """The pins, and the arrays of the policy's observation that change from one request to the next."""

    pins: list[Pin]
    available: Flags
    backlog: Floats
    kept: Floats
    instant: Floats
    """The policy's clock, in slots. It runs only where queues are served between one request and the next."""


@part
def _takes(state: State, request: Request, destination: int) -> int:
    switch = state.switches[request.switch]
    if destination == state.local and request.marks & CONTROLLER_ONLY:
        return 0
    waiting_for_home = switch.home == NOWHERE and state.wall < switch.homeless_until
    takes = int(np.int64(switch.takes[destination]))
    return takes if takes & request.reason and not waiting_for_home else 0


@part
def _open(state: State, request: Request, destination: int) -> bool:
    takes = _takes(state, request, destination)
    return takes != 0 and (not takes & FULL or request.marks & FIRST != 0)


@part
def suits(state: State, request: Request, destination: int) -> bool:
    """Whether it may go there, now or once there is room."""
    if destination == NOWHERE or not _open(state, request, destination):
        return False
    gauge = state.gauges[destination]
    pausing = request.bound and gauge.up and gauge.silence <= health.HUNG_S
    return destination == state.local or health.usable(gauge) or pausing


@part
def admits(state: State, request: Request, destination: int) -> bool:
    """Whether a destination that suits it can have it now."""
    if destination >= state.local or has_room(state.gauges[destination]):
        return True
    return health.wants_probe(state, state.gauges[destination], in_flight(state, request.flow))


@part
def can_devolve(state: State, kept: Floats, request: Request) -> bool:
    switch = state.switches[request.switch]
    return _open(state, request, state.local) and kept[switch.row] < switch.most_kept


@part
def _last_resort(state: State, request: Request) -> int:
    """With no healthy controller: the local handler, then any that may yet answer."""
    best, least = state.local + NO_CONTROLLER, np.inf
    for each in range(state.local + 1):
        takes = _takes(state, request, each)
        if takes:
            score = 0.0 if each == state.local else 1 + measures.backlog(state.gauges[each])
            score = score + 1e12 * (takes & FULL != 0) if _open(state, request, each) else 1e15
            if score < least:
                best, least = each if score < 1e15 else state.local + QUEUE_FULL, score
    return best


@part
def _tie_break(gauge: Gauge) -> float:
    """One that cannot be measured may have a queue that the model misses. Of equals, the least used is safest."""
    if holds(gauge) or gauge.source != MEASURED:
        return 0.0
    return _TIE_BREAK * (gauge.load + gauge.sent - gauge.counted) / gauge.assumed


@part
def choose(state: State, seat: Seat, request: Request, leaving: int) -> int:
    """For a request that no pin binds, or that is `leaving` a controller. NOWHERE means that it must wait for room."""
    switch = state.switches[request.switch]
    if switch.paused:
        return NOWHERE
    if state.whole_switches and suits(state, request, switch.home):
        return switch.home
    quickest, least, healthy = NOWHERE, np.inf, False
    for each in range(state.local):
        gauge, seat.available[each] = state.gauges[each], False
        if not _open(state, request, each):
            continue
        if not state.binding and health.wants_probe(
            state, gauge, request.resent or request.marks & FIRST != 0
        ):
            return each
        if not health.usable(gauge):
            continue
        healthy = True
        seat.backlog[each] = backlog = measures.backlog(gauge) + _tie_break(gauge)
        seat.available[each] = state.binding or (has_room(gauge) and each != leaving)
        wait = (backlog + 1) * gauge.service if holds(gauge) else backlog / gauge.assumed
        if seat.available[each] and wait < least:
            quickest, least = each, wait
    if not healthy:
        return _last_resort(state, request)
    if quickest == NOWHERE:
        impatient = state.now - request.arrived > state.max_wait_s / 2
        return state.local if impatient and can_devolve(state, seat.kept, request) else NOWHERE
    if request.marks & FIRST and not state.whole_switches:
        return quickest
    chosen = switch.home
    if chosen == NOWHERE:
        seat.instant[0] = state.wall / state.slot_s * state.continuous
        chosen = call(state.policy_entry, state.policy_state, switch.row)
        chosen = state.local if chosen < 0 else chosen
    possible = _open(state, request, chosen) if chosen == state.local else seat.available[chosen]
    return chosen if possible else quickest


@part
def pin_of(state: State, table: list[Pin], request: Request) -> int:
    """Where its flow is pinned, if that pin still binds."""
    if not request.pinnable:
        return NOWHERE
    pin = pin_for(table, request.flow)
    if pin.key != request.flow or pin.expiry_ms <= int(state.wall * 1000):
        return NOWHERE
    destination, left = int(np.int64(pin.destinations[0])), int(np.int64(pin.destinations[1]))
    free = not (state.binding or request.bound or parked(state, request.flow))
    idle = free and not in_flight(state, request.flow)
    if (
        free
        and left != NOWHERE
        and _open(state, request, left)
        and health.wants_flow_back(state, state.gauges[left], idle)
    ):
        return left
    if not suits(state, request, destination):
        return NOWHERE
    return NOWHERE if idle and destination < state.local and state.gauges[destination].slow else destination


@part
def _pin(state: State, table: list[Pin], flow: int, destination: int) -> None:
    pin, now_ms = pin_for(table, flow), int(state.wall * 1000)
    before, left = int(np.int64(pin.destinations[0])), int(np.int64(pin.destinations[1]))
    if pin.key != flow or pin.expiry_ms <= now_ms or left == destination:
        left = NOWHERE
    elif left == NOWHERE and before != destination and 0 <= before < state.local:
        left = before
    pin.key, pin.expiry_ms = flow, now_ms + state.pin_ms
    pin.destinations[0], pin.destinations[1] = destination, left


@part
def send(state: State, seat: Seat, place: int, destination: int) -> None:
    """The request must be in no lane."""
    request = state.requests[place]
    if destination <= state.local:
        gauge = state.gauges[destination]
        gauge.sent += 1
        state.sent += 1
        note_time(state.waits, state.wall - request.wall)
        if request.pinnable:
            _pin(state, seat.pins, request.flow, destination)
        if destination == state.local:
            seat.kept[state.switches[request.switch].row] += 1
        else:
            if health.wants_probe(state, gauge, False):
                health.note_probe(state, gauge)
            gauge.modelled += 1
            request.controller = destination
            ledger.enter(state, gauge, place)
    post(state, request.switch, destination, place)
