"""The ways into the dispatcher's compiled code. Each takes the time, and those that send requests on pack them."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from driftplane.dispatch import departures, health, ledger, measures, serving
from driftplane.dispatch.departures import recall
from driftplane.dispatch.health import judge
from driftplane.dispatch.ledger import settle
from driftplane.dispatch.measures import FIRST_GUESS, holds
from driftplane.dispatch.pins import empty_table, expect_pin
from driftplane.dispatch.placing import Seat
from driftplane.dispatch.serving import unfinished
from driftplane.dispatch.state import State
from driftplane.dispatch.store import pack
from driftplane.model.arrays import Flags, Floats, Ints
from driftplane.model.binding import Bound, bind
from driftplane.model.compiling import compiled, part
from driftplane.model.records import Bytes, zeroed
from driftplane.model.requests import Answer, Requests, empty_requests

# Timers are not exact.
_PUNCTUAL_S = 0.002
_LATENESS_MEMORY_S, _MOST_LATENESS_S = 0.25, 0.1
# A switch's turn is this much of all controllers' time, or one request.
_TURN_S, _LONGEST_TURN = 0.0005, 64
# Controllers of which nothing is known are assumed to carry their load with this to spare.
_HEADROOM = 1.25
_GUESSED_BACKLOG_S = 1.0
# The memory of this many requests is asked for before it is needed.
_LOOK_AHEAD = 16

ADMIT, READMIT, SERVE, SERVE_ALL = range(4)
FORGET, RESEND, ABANDON, UNPARK = range(4)


class Engine(NamedTuple):
    memory: list[State]
    seat: Seat
    requests: Requests
    senders: Ints
    """The switch of each request."""
    answers: list[Answer]
    answerers: Ints
    """The switch and the controller of each answer."""
    rules: Ints
    out: Bytes
    manifest: Ints
    costs: Floats
    """A row a switch, with the cost of keeping a request last."""
    available: Flags
    capacity: Floats
    load: Floats
    arrivals: Ints
    kept_capacity: Floats
    active: Ints
    """At a slot's end: a row for each switch that sent requests in it, with their number."""

    @staticmethod
    def blank() -> "Engine":
        """Of the same types as any other, so that it serves for compiling."""
        flags, floats, ints = np.zeros(0, np.bool_), np.zeros(0), np.zeros(0, np.int64)
        table = ints.reshape(0, 0)
        return Engine(
            memory=zeroed(State, 0),
            seat=Seat(empty_table(0), flags, floats, floats, floats),
            requests=empty_requests(),
            senders=ints,
            answers=zeroed(Answer, 0),
            answerers=table,
            rules=table,
            out=np.zeros(0, np.uint8),
            manifest=table,
            costs=floats.reshape(0, 0),
            available=flags,
            capacity=floats,
            load=floats,
            arrivals=ints,
            kept_capacity=floats,
            active=table,
        )

    def bound(self, entry: Callable[..., Any]) -> Bound:
        """One of the ways in below, to be called with a tuple of its other arguments."""
        return bind(entry, self, _ARGUMENTS[entry])


@part
def advance(state: State, wall: float) -> None:
    """Time that passes after a check was due is the dispatcher's own lateness."""
    elapsed = wall - state.wall
    if elapsed <= 0:
        return
    late = min(max(wall - state.due, 0.0), elapsed)
    state.wall = wall
    state.now += elapsed - late
    state.late += late
    for index in range(state.local):
        measures.pass_time(state, state.gauges[index], elapsed, elapsed - late)


@part
def deliver(state: State, out: Bytes, manifest: Ints, costs: Floats) -> int:
    count = pack(state, out, manifest)
    for index in range(count):
        switch, destination = state.switches[manifest[index, 0]], manifest[index, 1]
        if destination <= state.local:
            switch.served[destination] += manifest[index, 2]
            state.cost += manifest[index, 2] * costs[switch.row, destination]
        if destination < state.local:
            gauge = state.gauges[destination]
            while gauge.pending.count + gauge.passed.count > measures.most_pending(state):
                ledger.forget_oldest(state, gauge)
    return count


@part
def _admit(engine: Engine, data: bytes, count: int, fresh: bool) -> None:
    state, requests, senders = engine.memory[0], engine.requests, engine.senders
    first = expected = 0
    for end in range(1, count + 1):
        if end < count and senders[end] == senders[first]:
            continue
        while expected < min(end + _LOOK_AHEAD, count):
            expect_pin(engine.seat.pins, requests[expected]["key"])
            ledger.expect(state, state.gauges[state.local // 2], senders[expected], requests[expected]["tag"])
            expected += 1
        serving.admit(state, engine.seat, engine.rules, requests, data, first, end, senders[first], fresh)
        first = end


@compiled
def dispatch(engine: Engine, step: int, data: bytes, count: int, wall: float) -> tuple[bool, int, int]:
    """ADMIT the first `count` requests, or READMIT them if they have been counted and limited before. Or SERVE the
    held ones that there is room for, or after a check SERVE_ALL. As one function, all this is compiled only once.

    The answer is whether more may follow at once, and the number of parcels and of held requests.
    """
    state = engine.memory[0]
    advance(state, wall)
    if step <= READMIT:
        _admit(engine, data, count, step == ADMIT)
    else:
        serving.serve(state, engine.seat, step == SERVE_ALL)
    if step == SERVE_ALL:
        serving.drop_stale(state, engine.seat)
    return unfinished(state), deliver(state, engine.out, engine.manifest, engine.costs), state.held


@compiled
def answer(engine: Engine, count: int, wall: float) -> None:
    state, answers, answerers = engine.memory[0], engine.answers, engine.answerers
    advance(state, wall)
    for index in range(count):
        ledger.expect(state, state.gauges[answerers[index, 1]], answerers[index, 0], answers[index].tag)
    for index in range(count):
        if answerers[index, 1] < state.local:
            settle(state, state.gauges[answerers[index, 1]], answerers[index, 0], answers[index])


@part
def _show(engine: Engine) -> None:
    """Bring the policy's observation up to date, for all switches alike."""
    state, best = engine.memory[0], 0.0
    for index in range(state.local):
        gauge = state.gauges[index]
        engine.available[index], engine.seat.backlog[index] = health.usable(gauge), measures.backlog(gauge)
        engine.capacity[index] = measures.capacity(gauge) * gauge.ramp * state.slot_s
        best = max(best, engine.capacity[index] * health.usable(gauge))
    for index in range(state.local):
        if state.gauges[index].starved and holds(state.gauges[index]):
            engine.capacity[index] = max(engine.capacity[index], 1.01 * best)


@part
def _guess(state: State) -> None:
    """A controller of unknown capacity is taken to be like its peers."""
    measured = known = up = load = 0.0
    for index in range(state.local):
        gauge = state.gauges[index]
        up += gauge.up
        load += gauge.load + gauge.foreign
        if gauge.up and holds(gauge):
            known += 1
            measured += measures.capacity(gauge)
    guess = measured / known if known else max(FIRST_GUESS, _HEADROOM * load / max(up, 1.0))
    for index in range(state.local):
        gauge = state.gauges[index]
        if gauge.guessed and not holds(gauge):
            gauge.assumed, gauge.modelled = guess, min(gauge.modelled, guess * _GUESSED_BACKLOG_S)
    state.quantum = min(max(int(measured * _TURN_S), 1), _LONGEST_TURN)


@part
def _end_slot(engine: Engine, elapsed: float) -> int:
    """Returns the number of `active` switches."""
    state = engine.memory[0]
    slots = elapsed / state.slot_s
    for index in range(state.local + 1):
        gauge = state.gauges[index]
        sent, gauge.counted = gauge.sent - gauge.counted, gauge.sent
        gauge.load += (sent / elapsed - gauge.load) * -math.expm1(-elapsed)
        gauge.loaded = state.wall if sent else gauge.loaded
        if index == state.local:
            break
        foreign = gauge.foreign * elapsed
        gauge.offered += sent + foreign
        # What is measured of a controller is what the other agents leave of it.
        engine.load[index] = (sent + (0.0 if holds(gauge) else foreign)) / max(slots, 1.0)
        if not holds(gauge):
            if not state.continuous:
                gauge.modelled += foreign - (0.0 if gauge.mute else gauge.assumed * elapsed)
            gauge.modelled = max(gauge.modelled, gauge.unheard) if gauge.connected else 0.0
    for row in range(len(engine.arrivals)):
        engine.seat.kept[row] = max(engine.seat.kept[row] - engine.kept_capacity[row] * slots, 0.0)
        engine.arrivals[row] = 0
    count, state.active_count = state.active_count, 0
    for index in range(count):
        switch = state.switches[state.active[index]]
        engine.active[index, 0], engine.active[index, 1] = state.active[index], switch.arrivals
        engine.arrivals[switch.row] += round(switch.arrivals / max(round(slots), 1))
        switch.arrivals = 0
    return count


@compiled
def check(engine: Engine, wall: float, slot_s: float) -> int:
    """Review every controller. If a slot has ended, `slot_s` is its length, and the answer counts `active`."""
    state = engine.memory[0]
    advance(state, wall)
    elapsed, state.checked = state.now - state.checked, state.now
    weight = -math.expm1(-(elapsed + state.late) / _LATENESS_MEMORY_S)
    state.lateness += (min(state.late, _MOST_LATENESS_S) - state.lateness) * weight
    state.late, state.due = 0.0, state.wall + state.check_s + _PUNCTUAL_S
    for index in range(state.local):
        gauge = state.gauges[index]
        ledger.expire(state, gauge)
        judge(state, gauge, elapsed)
        measures.update(state, gauge, elapsed)
    active = _end_slot(engine, slot_s) if slot_s else 0
    _guess(state)
    _show(engine)
    return active


@compiled
def depart(engine: Engine, step: int, switch: int, controller: int, wall: float) -> int:
    """FORGET or RESEND the requests of a connection that has ended, or ABANDON or UNPARK all of a switch's."""
    state = engine.memory[0]
    advance(state, wall)
    if step == ABANDON:
        return departures.abandon(state, switch)
    departures.unpark_switch(state, switch)
    return 0 if step == UNPARK else recall(state, switch, controller, step == RESEND)


_ARGUMENTS: dict[object, tuple[Any, ...]] = {
    dispatch: (0, b"", 0, 0.0),
    answer: (0, 0.0),
    check: (0.0, 0.0),
    depart: (0, 0, 0, 0.0),
}
