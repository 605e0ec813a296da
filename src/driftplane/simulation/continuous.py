"""Continuous time: each request arrives at its own instant, is placed, travels, waits and is served.

Slots remain as the beat of a policy's `decide`, of controllers' reports, of events and of the measurements.
"""

import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from driftplane.errors import InputError
from driftplane.model.arrays import Block, Floats, Ints
from driftplane.model.compiling import compiled, inlined
from driftplane.model.plane import LOCAL
from driftplane.model.records import array
from driftplane.model.streams import Stream, generator, new_stream, uniform
from driftplane.policies.base import Observation
from driftplane.scenario.scenario import Scenario
from driftplane.scenario.world import Phase
from driftplane.simulation.capacity import Capacity
from driftplane.simulation.classes import class_shares
from driftplane.simulation.histogram import Statistics, statistics
from driftplane.simulation.instants import Instants, Requests, check_size
from driftplane.simulation.routing import Routing, count_request, pin, pinned_to, stay_while_paused
from driftplane.simulation.running import Calls, RunningPolicy, choose, decide
from driftplane.simulation.servers import (
    Servers,
    catch_up,
    change_present,
    fill_queue,
    join,
    serve_until,
    set_capacity,
)
from driftplane.simulation.slots import UNUSED, Books, Reports, Step, observe, reveal, tally
from driftplane.simulation.waiting import MOST_TRAVELLING, Pool, new_entry, send

# Later than any event, yet sooner than the infinity that stands for none.
_END_OF_TIME = 1e300
# Requests that waited out a pause leave this share of their wait early, which keeps them in order.
_HEAD_START = 1e-6


class _Network(NamedTuple):
    round_trip: Floats
    """In slots, with a row for each switch."""
    class_edges: Floats
    """The running totals of `class_shares`."""
    stream: Stream
    warmup: int
    watched: int
    """How many queues, from the first on, a policy can see at any instant. It also sees the switch's own."""
    instant: Floats
    mean_present: Floats
    """Working space: each queue's mean length over a slot."""
    pause: float
    paused_until: Floats
    paused: Floats
    """The requests that each switch holds until then."""


@inlined
def _look(network: _Network, servers: Servers, pool: Pool, switch: int, time: float) -> None:
    catch_up(servers, pool, network.watched, time)
    own = network.round_trip.shape[1] + switch
    if servers.each[own].finish <= time:
        serve_until(servers, pool, own, time)
    network.instant[0] = time


@inlined
def _launch(
    network: _Network,
    servers: Servers,
    pool: Pool,
    switch: int,
    destination: int,
    only: bool,
    measured: bool,
    paused: float,
) -> None:
    kind, edges = 0, network.class_edges[int(only)]
    if len(edges) > 1:
        draw = uniform(network.stream) * edges[-1]
        while edges[kind] <= draw:
            kind += 1
    queue, round_trip = network.round_trip.shape[1] + switch, 0.0
    if destination != LOCAL:
        queue, round_trip = destination, network.round_trip[switch, destination]
    index = new_entry(pool)
    entry = pool.entries[index]
    entry.reached = network.instant[0] + paused + round_trip / 2
    entry.round_trip, entry.paused = round_trip, paused
    entry.queue, entry.kind, entry.count, entry.measured = queue, kind, 1, measured
    servers.unserved[queue] += 1
    if round_trip or paused:
        send(pool, index)
    else:
        join(servers, pool, index)


@compiled
def _close_slot(
    network: _Network, servers: Servers, pool: Pool, books: Books, end: float, bucket: int
) -> None:
    catch_up(servers, pool, len(servers.each), end)
    for queue in range(len(servers.each)):
        server = servers.each[queue]
        change_present(server, end, 0)
        network.mean_present[queue], server.area = server.area, 0.0
        books.unserved[bucket] += books.backlog[queue]
    tally(books, network.mean_present, bucket)


@compiled
def _place(
    policy: Calls,
    now: Observation,
    books: Books,
    routing: Routing,
    network: _Network,
    servers: Servers,
    pool: Pool,
    times: Floats,
    switches: Ints,
) -> None:
    books.inflow[:] = 0
    measured = now.clock[0] >= network.warmup
    for at in range(len(times)):
        switch = switches[at]
        _look(network, servers, pool, switch, times[at])
        pair, destination = pinned_to(now, routing, switch)
        if destination == UNUSED:
            destination = choose(policy, switch)
            pin(books, routing, switch, pair, destination)
        count_request(books, routing, switch, destination)
        only = switch >= routing.first_controller_only
        _launch(network, servers, pool, switch, destination, only, measured, 0.0)


@compiled
def _place_with_pauses(
    policy: Calls,
    now: Observation,
    books: Books,
    routing: Routing,
    network: _Network,
    servers: Servers,
    pool: Pool,
    times: Floats,
    switches: Ints,
) -> None:
    """Each switch has one destination a slot, and the first request for a new one starts a pause."""
    books.inflow[:] = 0
    slot, until, own = now.clock[0], network.paused_until, servers.each[len(now.available) :]
    stay_while_paused(now, books, until)
    for switch in range(len(until)):
        network.paused[switch] *= until[switch] > slot
        own[switch].area += network.paused[switch] * min(until[switch] - slot, 1.0)
    for at in range(len(times)):
        switch, time = switches[at], times[at]
        _look(network, servers, pool, switch, time)
        destination, before = now.association[switch], books.last_used[switch]
        if before != destination and before != UNUSED:
            until[switch], network.paused[switch] = time + network.pause, 0.0
        wait = max(until[switch] - time, 0.0) * (1 - _HEAD_START)
        network.paused[switch] += wait > 0
        own[switch].area += min(wait, slot + 1 - time)
        count_request(books, routing, switch, destination)
        only = switch >= routing.first_controller_only
        _launch(network, servers, pool, switch, destination, only, slot >= network.warmup, wait)


@functools.cache
def _loop(place: Step) -> Step:
    def advance(
        policy: Calls,
        now: Observation,
        books: Books,
        reports: Reports,
        routing: Routing,
        network: _Network,
        servers: Servers,
        pool: Pool,
        requests: Requests,
        bucket: int,
    ) -> None:
        for row in range(len(requests.counts)):
            slot, first, last = now.clock[0], requests.first[row], requests.first[row + 1]
            while slot >= books.bucket_end[bucket]:
                bucket += 1
            observe(now, books, reports)
            network.instant[0] = slot
            decide(policy)
            times, switches = requests.time[first:last], requests.switch[first:last]
            place(policy, now, books, routing, network, servers, pool, times, switches)
            _close_slot(network, servers, pool, books, slot + 1.0, bucket)
            reveal(now, requests.counts[row])
            now.clock[0] += 1

    return compiled(advance)


class ContinuousTime:
    def __init__(
        self,
        scenario: Scenario,
        policy: RunningPolicy,
        books: Books,
        capacity: Capacity,
        round_trip: Floats | None,
    ) -> None:
        check_size(scenario, scenario.load)
        plane, alone = scenario.policy_plane, scenario.settings.scheduler.alone
        controllers = len(plane.controllers)
        self._scenario, self._books, self._capacity = scenario, books, capacity
        self._travels = round_trip is not None
        self.now = Observation.empty(plane)._replace(switch_backlog=books.backlog[controllers:])
        if not alone:
            self.now = self.now._replace(controller_backlog=books.backlog[:controllers])
        self._instants = Instants(scenario)
        self._servers = Servers.of(scenario, books, capacity.drawn)
        self._pool = Pool.of(len(books.backlog), len(self._servers.priority))
        network = _Network(
            round_trip=np.zeros(plane.costs.shape) if round_trip is None else round_trip,
            class_edges=class_shares(scenario.settings.classes).cumsum(axis=1),
            stream=new_stream(generator(scenario.settings.run.seed, "class of a request")),
            warmup=scenario.warmup,
            # No compiled policy looks at another switch's queue, but a user's may.
            watched=0 if alone else len(books.backlog) if policy.chooses_plainly else controllers,
            instant=policy.instant,
            mean_present=np.zeros(len(books.backlog)),
            pause=float(plane.move_pause),
            paused_until=np.zeros(len(plane.switches)),
            paused=np.zeros(len(plane.switches)),
        )
        self._reports = Reports.of(scenario, False)
        self._advance = functools.partial(
            _loop(_place_with_pauses if plane.move_pause else _place),
            *(policy.calls(self.now), self.now, books, self._reports, Routing.of(scenario, policy.instant)),
            *(network, self._servers),
        )

    def restart_measuring(self) -> None:
        """Each request carries whether it is measured."""

    def enter(self, phase: Phase) -> None:
        set_capacity(self._servers, self._pool, self._capacity.mean, self._capacity.limit, float(phase.start))

    def fill_queues(self, backlog: Ints) -> None:
        """Before the run, for each controller."""
        self._pool = self._pool.with_room(len(backlog))
        array(self._servers.each)["service_time"][: len(backlog)] = (
            1 / self._scenario.plane.controller_capacity
        )
        for controller in np.flatnonzero(backlog).tolist():
            fill_queue(self._servers, self._pool, controller, backlog[controller])

    @property
    def setup(self) -> Floats:
        """The histogram of set-up times, which is whole after `finish`."""
        return self._servers.setup

    def run(self, start: int, arrivals: Block) -> Iterator[int]:
        for requests in self._instants.of(start, arrivals):
            self._go_through(requests)
            yield len(requests.counts)

    def slot_by_slot(self, start: int, arrivals: Block) -> Iterator[Callable[[], None]]:
        """As `run`, but it stops with `now` ready for each slot's decision, and gives a call that runs the slot."""
        for requests in self._instants.of(start, arrivals):
            for row in range(len(requests.counts)):
                self.show_queues()
                yield functools.partial(self._go_through, requests.between(row, row + 1))

    def show_queues(self) -> None:
        observe(self.now, self._books, self._reports)

    def _go_through(self, requests: Requests) -> None:
        if self._pool.travelling > MOST_TRAVELLING:
            cause = f"continuous time holds at most {MOST_TRAVELLING:,} requests on their way; are the costs in ms?"
            raise InputError(cause, self._scenario.file, "scheduler.timing")
        self._pool = self._pool.with_room(len(requests.time))
        self._advance(self._pool, requests, self._books.bucket_at(self.now.slot))

    def finish(self) -> tuple[Floats, Statistics | None]:
        """What is left is served at the usual capacity, with nothing arriving behind it."""
        servers, capacity = self._servers, self._capacity
        usual = np.where(capacity.mean > 0, self._scenario.policy_plane.capacities, 0.0)
        set_capacity(servers, self._pool, usual, capacity.limit, float(self.now.slot))
        catch_up(servers, self._pool, len(servers.each), _END_OF_TIME)
        return servers.delays, statistics(
            servers.setup, self._scenario.settings.run.slot_ms
        ) if self._travels else None
