"""Time in slots: observe, decide, route, serve. A slot's requests all arrive at its start."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from driftplane.model.arrays import Block, Floats
from driftplane.model.compiling import compiled
from driftplane.policies.base import Observation
from driftplane.policies.kernel import Decide
from driftplane.scenario.scenario import Scenario
from driftplane.scenario.world import Phase
from driftplane.simulation.capacity import Capacity
from driftplane.simulation.histogram import Statistics, statistics
from driftplane.simulation.probes import Probes
from driftplane.simulation.routing import Routing, by_request, by_switch
from driftplane.simulation.running import RunningPolicy
from driftplane.simulation.slots import Books, Reports, Step, observe, reveal, tally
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
def _serve(books: Books, capacity: Block, bucket: int) -> None:
    backlog, controllers = books.backlog, books.controller_load.shape[1]
    for queue in range(controllers):
        backlog[queue] = max(backlog[queue] + books.inflow[queue] - capacity[queue], 0.0)
    # A switch's numbers fit in 32 bits, and only those convert to floats in vector registers.
    local, kept, local_capacity = backlog[controllers:], books.inflow[controllers:], capacity[controllers:]
    for switch in range(len(local)):
        after = local[switch] + np.int32(kept[switch] - local_capacity[switch])
        local[switch] = after if after > 0 else 0.0
    books.unserved[bucket] += tally(books, backlog, bucket)


def _loop(decide: Decide, route: Step, note_delays: Step) -> Step:
    def advance(
        state: Any,
        now: Observation,
        books: Books,
        reports: Reports,
        routing: Routing,
        delays: Any,
        probes: Probes,
        arrivals: Block,
        capacity: Block,
        bucket: int,
    ) -> None:
        for row in range(len(arrivals)):
            slot, can_serve = now.clock[0], capacity[min(row, len(capacity) - 1)]
            while slot >= books.bucket_end[bucket]:
                bucket += 1
            if reports.arrivals_known:
                reveal(now, arrivals[row])
            observe(now, books, reports)
            if reports.capacity_known:
                _reveal_capacity(now, can_serve)
            decide(state, now)
            route(state, now, books, routing, probes, arrivals[row])
            note_delays(delays, slot, books, probes, can_serve)
            _serve(books, can_serve, bucket)
            if not reports.arrivals_known:
                reveal(now, arrivals[row])
            now.clock[0] += 1

    return advance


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
        self._delays = (
            Places.of(plane.capacities, scenario.warmup)
            if capacity.steady
            else Batches.of(plane.capacities, settings.classes)
        )
        self._advance = policy.loop(
            _loop,
            by_request if settings.scheduler.timing == "request" else by_switch,
            note_places if capacity.steady else note_batches,
        )
        self._fixed = (
            policy.state,
            self.now,
            books,
            Reports.of(scenario, not capacity.steady),
            Routing.of(scenario, policy.instant),
        )

    def restart_measuring(self) -> None:
        self._delays.restart_measuring()
        if self._travels:
            self._probes.start()

    def enter(self, phase: Phase) -> None:
        """Each block brings its own capacity."""

    def run(self, start: int, arrivals: Block) -> Iterator[int]:
        self._probes = self._probes.with_room(arrivals)
        capacity = self._capacity.block(start, start + len(arrivals))
        self._advance(
            *self._fixed, self._delays, self._probes, arrivals, capacity, self._books.bucket_at(start)
        )
        yield len(arrivals)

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
