"""Continuous time with the proxy's own dispatcher deciding: its windows, queues, health checks and drops.

One dispatcher serves every switch. It is told each controller's capacity as a first guess, and after that learns
only from answers, as it does in the proxy. Every request is from a new pair of hosts, and is answered.

Times are in seconds here, as they are in the dispatcher.
"""

import logging
import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from driftplane.dispatch import engine, ledger, serving
from driftplane.dispatch.controller import Controller
from driftplane.dispatch.dispatcher import Dispatcher
from driftplane.dispatch.engine import Engine
from driftplane.dispatch.parameters import MAX_WAIT_S, Parameters
from driftplane.dispatch.schedule import Schedule
from driftplane.dispatch.state import REASONS, State
from driftplane.dispatch.switch import Switch
from driftplane.model.arrays import Block, Floats, Ints
from driftplane.model.binding import Bound, bind
from driftplane.model.compiling import compiled, part
from driftplane.model.records import array, zeroed
from driftplane.model.streams import Stream, generator, new_stream, uniform
from driftplane.policies.base import Knowledge, Policy
from driftplane.policies.kernel import CompiledPolicy
from driftplane.scenario.scenario import Scenario
from driftplane.scenario.world import Phase
from driftplane.simulation.capacity import Capacity
from driftplane.simulation.histogram import Statistics, new_histogram, record, record_one, statistics
from driftplane.simulation.instants import Instants, check_size
from driftplane.simulation.slots import DROPPED, MOVES, UNUSED, Books, tally

_REACH, _FINISH, _ANSWER = range(3)

# The dispatcher's warnings are for an operator. Without a handler, Python would print them during a run.
logging.getLogger("driftplane.dispatch").addHandler(logging.NullHandler())


class _Event:
    time: float
    step: int
    switch: int
    queue: int
    tag: int
    arrived: float
    round_trip: float
    life: int
    """That of its queue when it was sent. A failure ends a life."""


class _Queue:
    service: float
    exponential: bool
    free_at: float
    life: int


class _Counts:
    events: int
    tags: int
    finished: int


class _World(NamedTuple):
    events: list[_Event]
    """A binary heap, from place 1 on."""
    counts: list[_Counts]
    queues: list[_Queue]
    present: Floats
    round_trip: Floats
    stream: Stream
    measured_from: float
    delays: Floats
    setup: Floats


@part
def _push(world: _World, event: _Event) -> None:
    events, counts = world.events, world.counts[0]
    place = counts.events = counts.events + 1
    while place > 1 and events[place // 2].time > event.time:
        events[place] = events[place // 2]
        place //= 2
    events[place] = event


@part
def _pop(world: _World) -> _Event:
    """Into place 0, where it lasts until the next is taken or made."""
    events, counts = world.events, world.counts[0]
    events[0], last = events[1], events[counts.events]
    counts.events -= 1
    place, child = 1, 2
    while child <= counts.events:
        child += child < counts.events and events[child + 1].time < events[child].time
        if events[child].time >= last.time:
            break
        events[place] = events[child]
        place, child = child, 2 * child
    events[place] = last
    return events[0]


@part
def _launch(state: State, world: _World, books: Books) -> None:
    """Send the parcels on their way. The dispatcher numbers switches from 1."""
    event = world.events[0]
    for index in range(state.parcel_count):
        parcel = state.parcels[index + 1]
        switch, uploaded, place = parcel.switch - 1, parcel.destination < state.local, parcel.first
        if parcel.destination > state.local:
            books.counts[DROPPED] += parcel.count
            continue
        chosen = parcel.destination if uploaded else -1
        books.sent[chosen + 1, switch] += parcel.count
        books.counts[MOVES] += books.last_used[switch] != chosen and books.last_used[switch] != UNUSED
        books.last_used[switch] = chosen
        event.step, event.switch, event.queue = _REACH, switch, chosen if uploaded else state.local + switch
        event.round_trip, event.life = (
            world.round_trip[switch, chosen] if uploaded else 0.0,
            world.queues[event.queue].life,
        )
        event.time = state.wall + event.round_trip / 2
        books.inflow[event.queue] += parcel.count
        while place:
            request = state.requests[place]
            event.tag, event.arrived, place = request.tag, request.arrived, request.next_in_parcel
            _push(world, event)


@part
def _happen(state: State, bound: Engine, world: _World) -> bool:
    """Take the next event, and say if it was an answer."""
    event = _pop(world)
    queue = world.queues[event.queue]
    if event.life != queue.life:
        return False
    if event.step == _ANSWER:
        engine.advance(state, event.time)
        bound.answers[0].tag = event.tag
        ledger.settle(state, state.gauges[event.queue], event.switch + 1, bound.answers[0])
    elif event.step == _REACH:
        length = queue.service * (-math.log(1 - uniform(world.stream)) if queue.exponential else 1.0)
        event.time = queue.free_at = max(queue.free_at, event.time) + length
        event.step = _FINISH
        world.present[event.queue] += 1
        _push(world, event)
        return False
    else:
        world.present[event.queue] -= 1
        event.step, event.time = _ANSWER, event.time + event.round_trip / 2
        if event.queue < state.local:
            _push(world, event)
            return False
    world.counts[0].finished += 1
    if event.arrived >= world.measured_from:
        setup = (event.time - event.arrived) / state.slot_s
        record_one(world.setup, setup)
        record_one(world.delays, max(setup - event.round_trip / state.slot_s, 0.0))
    return event.queue < state.local


@compiled
def _run(
    parts: tuple[Engine, _World, Books], nothing: bytes, times: Floats, switches: Ints, end: float
) -> None:
    """From a check until `end`, with the requests that arrive meanwhile."""
    bound, world, books = parts
    state, entry = bound.memory[0], bound.requests[0]
    at, serve, thorough = 0, True, True
    while True:
        arrival = times[at] if at < len(times) else end
        if serve:
            serving.serve(state, bound.seat, thorough)
            if thorough:
                serving.drop_stale(state, bound.seat)
            serve = thorough = False
        elif world.counts[0].events and world.events[1].time <= arrival:
            serve = _happen(state, bound, world) and state.held > 0
        elif at < len(times):
            engine.advance(state, arrival)
            entry["tag"] = world.counts[0].tags = world.counts[0].tags + 1
            serving.admit(
                state, bound.seat, bound.rules, bound.requests, nothing, 0, 1, switches[at] + 1, True
            )
            at, serve = at + 1, state.held > 0
        else:
            break
        if state.parcel_count:
            _launch(state, world, books)
            engine.deliver(state, bound.out, bound.manifest, bound.costs)


class ProxyTime:
    def __init__(
        self,
        scenario: Scenario,
        kind: type[Policy],
        V: float | None,
        knowledge: Knowledge,
        books: Books,
        capacity: Capacity,
        round_trip: Floats | None,
    ) -> None:
        check_size(scenario, scenario.load)
        plane, settings = scenario.plane, scenario.settings
        self._scenario, self._books, self._capacity = scenario, books, capacity
        self._slot_s, self._travels = settings.run.slot_ms / 1000, round_trip is not None
        longest = settings.scheduler.max_wait_ms
        parameters = Parameters(
            controllers=plane.controllers,
            capacities=tuple(plane.controller_capacity.tolist()),
            local_capacity=float(plane.switch_capacity.max()),
            slot_ms=settings.run.slot_ms,
            V=V,
            max_wait_s=longest / 1000 if longest else MAX_WAIT_S,
        )
        costs = list(map(tuple, np.column_stack([plane.costs, plane.local_cost]).tolist()))
        self._schedule = Schedule(parameters, kind, knowledge, costs, settings.run.seed)
        self._dispatcher = dispatcher = Dispatcher(self._schedule)
        self._controllers = [Controller(name, index) for index, name in enumerate(plane.controllers)]
        dispatcher.start(self._controllers, None, 0.0)
        self._switches = [Switch(name, 0.0) for name in plane.switches]
        dispatcher.set_costs(dict(zip(self._switches, costs, strict=True)))
        for switch in self._switches:
            switch.offer(-1, REASONS, False)
        dispatcher.requests["reason"] = 1
        self.now, self.V = self._schedule.observation, self._schedule.policy.V
        self.arrived = self._slot = 0
        self._bound: Bound | None = None
        self._instants = Instants(scenario)
        self._world = _World(
            events=zeroed(_Event, 2),
            counts=zeroed(_Counts, 1),
            queues=zeroed(_Queue, len(books.backlog)),
            present=np.zeros(len(books.backlog)),
            round_trip=np.zeros(plane.costs.shape) if round_trip is None else round_trip * self._slot_s,
            stream=new_stream(generator(settings.run.seed, "service")),
            measured_from=scenario.warmup * self._slot_s,
            delays=new_histogram(),
            setup=new_histogram(),
        )
        array(self._world.queues)["exponential"] = capacity.drawn

    def yielded(self) -> int | None:
        policy = self._schedule.policy
        return policy.yielded() if isinstance(policy, CompiledPolicy) else None

    def restart_measuring(self) -> None:
        """Each request is measured or not by when it came."""

    def fill_queues(self, backlog: Ints) -> None:
        """Before the run: each controller is busy with so many requests, of which the dispatcher knows nothing."""
        busy_s = backlog / self._scenario.plane.controller_capacity * self._slot_s
        array(self._world.queues)["free_at"][: len(backlog)] = busy_s

    def setup_with_drops(self, late: float) -> Floats:
        """The histogram of set-up times after `finish`, with each dropped request as one of `late` slots."""
        histogram = self._world.setup.copy()
        record(histogram, late, 1.0, 1.0, float(self._books.counts[DROPPED]))
        return histogram

    def enter(self, phase: Phase) -> None:
        """A controller that fails loses its connections at once, as a program that is killed does."""
        world, now = self._world, phase.start * self._slot_s
        with np.errstate(divide="ignore"):
            array(world.queues)["service"] = self._slot_s / self._capacity.mean
        for controller, works in zip(self._controllers, (phase.speed > 0).tolist(), strict=True):
            index, queue = controller.index, world.queues[controller.index]
            if works == bool(controller.switches):
                continue
            lost = controller.lost
            queue.life, queue.free_at, world.present[index] = queue.life + 1, now if now else queue.free_at, 0
            for switch in self._switches:
                switch.offer(index, REASONS * works, False)
                if works:
                    self._dispatcher.connect(switch, controller, now)
                else:
                    self._dispatcher.disconnect(switch, controller, broke=True)
            self._books.counts[DROPPED] += round(controller.lost - lost)
            controller.echoed(now, 1000 * float(world.round_trip[:, index].min()))

    def run(self, start: int, arrivals: Block) -> Iterator[int]:
        books, controllers, state = self._books, len(self._controllers), self._dispatcher.state
        held = array(state.switches)["held"][1 : len(self._switches) + 1]
        for requests in self._instants.of(start, arrivals):
            times, first = requests.time * self._slot_s, requests.first.tolist()
            for begin, end in pairwise(first):
                books.inflow[:] = 0
                bucket = books.bucket_at(self._slot)
                self._run_slot(times[begin:end], requests.switch[begin:end])
                self.arrived += end - begin
                # What waits in the dispatcher counts as its switch's backlog.
                books.backlog[:] = self._world.present
                books.backlog[controllers:] += held
                books.unserved[bucket] += tally(books, books.backlog, bucket)
            yield len(requests.counts)
        # Requests on their way are neither served nor dropped.
        unserved = self.arrived - self._world.counts[0].finished - books.counts[DROPPED]
        books.backlog[0] += unserved - books.backlog.sum()

    def _run_slot(self, times: Floats, switches: Ints) -> None:
        dispatcher, checks = self._dispatcher, self._dispatcher.parameters.checks
        # Every request that is in hand, or on its way, has one event.
        needed = self._world.counts[0].events + dispatcher.held + len(times) + 2
        if needed > len(self._world.events):
            events = zeroed(_Event, 2 * needed)
            events[: len(self._world.events)] = self._world.events
            self._world, self._bound = self._world._replace(events=events), None
        if self._bound is None:
            self._bound = bind(
                _run, (dispatcher.engine, self._world, self._books), (b"", times, switches, 0.0)
            )
        for check in range(checks):
            begin, end = ((self._slot + each / checks) * self._slot_s for each in (check, check + 1))
            (dispatcher.check if check else dispatcher.tick)(begin)
            count = len(times) if check == checks - 1 else int(times.searchsorted(end))
            self._bound((b"", times[:count], switches[:count], end))
            times, switches = times[count:], switches[count:]
            if self._schedule.failure:
                raise self._schedule.failure
        self._slot += 1

    def finish(self) -> tuple[Floats, Statistics | None]:
        """What is left is served, with nothing arriving behind it."""
        while self._world.counts[0].events or self._dispatcher.held:
            self._run_slot(np.zeros(0), np.zeros(0, np.int64))
        setup = statistics(self._world.setup, self._slot_s * 1000) if self._travels else None
        return self._world.delays[None], setup
