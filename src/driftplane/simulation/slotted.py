"""Time in slots: observe, decide, route, serve. A slot's requests all arrive at its start."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from driftplane.model.arrays import Block, Floats
from driftplane.model.binding import Bound, bind
from driftplane.model.compiling import compiled
from driftplane.policies.base import Observation
from driftplane.scenario.scenario import Scenario
from driftplane.scenario.world import Phase
from driftplane.simulation.capacity import Capacity
from driftplane.simulation.histogram import Statistics, statistics
from driftplane.simulation.pauses import Pauses, note_pauses, with_pauses
from driftplane.simulation.probes import Probes
from driftplane.simulation.routing import Routing, by_request, by_switch
from driftplane.simulation.running import Calls, RunningPolicy, decide
from driftplane.simulation.slots import PAUSED, Books, Reports, Step, observe, reveal, tally_with_total
from driftplane.simulation.steady import Places, note_places
from driftplane.simulation.varying import Batches, note_batches


@compiled
def _reveal_capacity(now: Observation, capacity: Block) -> None:
    controllers = len(now.available)
    for controller in range(controllers):
        now.controller_capacity[controller] = capacity[controller]
    for switch in range(len(now.switch_capacity)):
        now.switch_capacity[switch] = capacity[controllers + switch]


@compiled
def _show(now: Observation, books: Books, reports: Reports, arrivals: Block, capacity: Block) -> None:
    """Bring `now` up to date for a slot's decision. Doing so twice changes nothing."""
    if reports.arrivals_known:
        reveal(now, arrivals)
    observe(now, books, reports)
    if reports.capacity_known:
        _reveal_capacity(now, capacity)


@compiled
def _show_row(bound: tuple[Observation, Books, Reports, Block, Block], row: int) -> None:
    now, books, reports, arrivals, capacity = bound
    _show(now, books, reports, arrivals[row], capacity[min(row, len(capacity) - 1)])


def _in_any_order(counts: Floats) -> float:
    total = 0.0
    for at in range(len(counts)):
        total += counts[at]
    return total


# Whole numbers have the same sum in any order, so they may be added side by side.
_sum_of_counts = compiled(_in_any_order, fastmath={"reassoc"})


@compiled
def _serve(books: Books, capacity: Block, bucket: int) -> None:
    backlog, controllers = books.backlog, books.controller_load.shape[1]
    for queue in range(controllers):
        backlog[queue] = max(backlog[queue] + books.inflow[queue] - capacity[queue], 0.0)
    # A switch's numbers fit in 32 bits, and only those convert to floats in vector registers.
    local, kept, local_capacity = backlog[controllers:], books.inflow[controllers:], capacity[controllers:]
    for switch in range(len(local)):
        after = local[switch] + np.int32(kept[switch] - local_capacity[switch])
        local[switch] = after if after > 0 else 0.0
    total = _sum_of_counts(backlog) + books.counts[PAUSED]
    books.unserved[bucket] += total
    tally_with_total(books, backlog, total, bucket)


@functools.cache
def _loop(route: Step, note_delays: Step) -> Step:
    def advance(
        bound: tuple[Calls, Observation, Books, Reports, Any, Any, Probes],
        arrivals: Block,
        capacity: Block,
        bucket: int,
    ) -> None:
        policy, now, books, reports, routing, delays, probes = bound
        for row in range(len(arrivals)):
            slot, can_serve = now.clock[0], capacity[min(row, len(capacity) - 1)]
            while slot >= books.bucket_end[bucket]:
                bucket += 1
            _show(now, books, reports, arrivals[row], can_serve)
            decide(policy)
            route(policy, now, books, routing, probes, arrivals[row])
            note_delays(delays, slot, books, probes, can_serve)
            _serve(books, can_serve, bucket)
            if not reports.arrivals_known:
                reveal(now, arrivals[row])
            now.clock[0] += 1

    return compiled(advance)


class SlottedTime:
    def __init__(
        self,
        scenario: Scenario,
        policy: RunningPolicy,
        books: Books,
        capacity: Capacity,
        round_trip: Floats | None,
    ) -> None:
        plane, settings = scenario.policy_plane, scenario.settings
        self._scenario, self._books, self._capacity = scenario, books, capacity
        self._travels = round_trip is not None
        self.now = Observation.empty(plane)._replace(switch_backlog=books.backlog[len(plane.controllers) :])
        self._probes = Probes.of(scenario, round_trip)
        self._delays: Pauses | Places | Batches
        routing: Any = Routing.of(scenario, policy.instant)
        route = by_request if settings.scheduler.timing == "request" else by_switch
        if plane.move_pause:
            routing = self._delays = Pauses.of(scenario, routing, books)
            self._loop = _loop(with_pauses, note_pauses)
        elif capacity.steady:
            self._delays = Places.of(plane.capacities, scenario.warmup)
            self._loop = _loop(route, note_places)
        else:
            self._delays = Batches.of(plane.capacities, settings.classes)
            self._loop = _loop(route, note_batches)
        self._reports = Reports.of(scenario, not capacity.steady)
        self._fixed = (policy.calls(self.now), self.now, books, self._reports, routing, self._delays)
        self._advance = self._bound()

    def _bound(self) -> Bound:
        """Numba would take longer to check the state on each call than to run a small block."""
        block = np.zeros((1, 1), np.int32)
        return bind(self._loop, (*self._fixed, self._probes), (block, block, 0))

    def restart_measuring(self) -> None:
        self._delays.restart_measuring()
        if self._travels:
            self._probes.start()

    def enter(self, phase: Phase) -> None:
        """Each block brings its own capacity."""

    def _prepare(self, start: int, arrivals: Block) -> tuple[Block, Block]:
        """Make room for a block's probes. Returns its arrivals and capacity, of just the type that the loop takes."""
        if self._travels:
            requests = arrivals.sum(dtype=np.int64) + self._books.counts[PAUSED]
            if (probes := self._probes.with_room(int(requests))) is not self._probes:
                self._probes = probes
                self._advance = self._bound()
        capacity = self._capacity.block(start, start + len(arrivals))
        return np.ascontiguousarray(arrivals, np.int32), np.ascontiguousarray(capacity, np.int32)

    def run(self, start: int, arrivals: Block) -> Iterator[int]:
        arrivals, capacity = self._prepare(start, arrivals)
        self._advance((arrivals, capacity, self._books.bucket_at(start)))
        yield len(arrivals)

    def slot_by_slot(self, start: int, arrivals: Block) -> Iterator[Callable[[], None]]:
        """As `run`, but it stops with `now` ready for each slot's decision, and gives a call that runs the slot."""
        arrivals, capacity = self._prepare(start, arrivals)
        show = bind(_show_row, (self.now, self._books, self._reports, arrivals, capacity), (0,))
        for row in range(len(arrivals)):
            show((row,))
            can_serve, bucket = capacity[min(row, len(capacity) - 1) :], self._books.bucket_at(start + row)
            yield functools.partial(self._advance, (arrivals[row : row + 1], can_serve, bucket))

    def show_queues(self) -> None:
        observe(self.now, self._books, self._reports)

    def finish(self) -> tuple[Floats, Statistics | None]:
        histograms, slot_ms = (
            self._delays.finish(self.now.slot, self._probes),
            self._scenario.settings.run.slot_ms,
        )
        if not self._travels:
            return histograms, None
        return histograms, self._probes.setup(
            statistics(histograms.sum(axis=0), slot_ms), self._books, slot_ms
        )
