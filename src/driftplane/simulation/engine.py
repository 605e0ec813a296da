"""One run of one policy. Slots go by in blocks of fixed size, so memory does not grow with their number."""

from itertools import pairwise
from typing import Any

import numpy as np

from driftplane import progress
from driftplane.policies.base import Observation, Policy
from driftplane.policies.kernel import CompiledPolicy
from driftplane.policies.registry import find_policy
from driftplane.policies.weights import scaled
from driftplane.scenario.scenario import Scenario
from driftplane.simulation import measures
from driftplane.simulation.capacity import Capacity
from driftplane.simulation.feed import Feed
from driftplane.simulation.plain import PlainPolicy
from driftplane.simulation.responses import Responses, note_responses
from driftplane.simulation.result import Result
from driftplane.simulation.routing import Routing, by_request, by_switch, compiled_by_request
from driftplane.simulation.slots import DROPPED, MOVES, Books, Reports, Step, compiled_slot_loop, slot_loop
from driftplane.simulation.steady import Places, note_places
from driftplane.simulation.trends import bucket_ends
from driftplane.simulation.varying import Batches, note_batches
from driftplane.version import __version__


def _start(
    scenario: Scenario, kind: type[Policy], V: float | None, note: Step
) -> tuple[Step, object, float | None]:
    """The slot loop for a policy, the policy's state, and the V in force."""
    scheduler, seed = scenario.settings.scheduler, scenario.settings.run.seed
    knowledge = scenario.knowledge
    singly = scheduler.timing == "request"
    if issubclass(kind, CompiledPolicy):
        policy = kind(scenario.policy_plane, V, seed, knowledge)
        route = compiled_by_request(policy.kernel.choose) if singly else by_switch
        return compiled_slot_loop(policy.kernel.decide, route, note), policy.kernel.state, policy.V
    plain = PlainPolicy(kind, scenario.policy_plane, V, seed, knowledge)

    def by_switch_plainly(_: object, *arguments: Any) -> None:
        by_switch(None, *arguments)

    route = by_request(PlainPolicy.choose) if singly else by_switch_plainly
    return slot_loop(PlainPolicy.decide, route, note), plain, plain.V


def simulate(scenario: Scenario, policy: str | type[Policy], V: float | None = None) -> Result:
    """Run a policy, given by name, as `file.py:Class`, or as a class. With no V it uses its own default."""
    return simulate_with_travel(scenario, policy, V, None)


def _ledger(
    scenario: Scenario, steady: bool, round_trip_ms: float | None
) -> tuple[Places | Batches | Responses, Step]:
    capacities = scenario.policy_plane.capacities
    if round_trip_ms is not None:
        return Responses.of(scenario, scaled(scenario.plane.costs, round_trip_ms)), note_responses
    if steady:
        return Places.of(capacities, scenario.warmup), note_places
    return Batches.of(capacities, scenario.settings.classes), note_batches


def simulate_with_travel(
    scenario: Scenario, policy: str | type[Policy], V: float | None, round_trip_ms: float | None
) -> Result:
    """Each unit of cost adds `round_trip_ms` to a request's delay. That needs plain, steady queues."""
    kind = find_policy(policy) if isinstance(policy, str) else policy
    plane, settings, scheduler = scenario.policy_plane, scenario.settings, scenario.settings.scheduler
    controllers = len(plane.controllers)
    feed, capacity, routing = Feed(scenario), Capacity(scenario), Routing.of(scenario)
    delays, note = _ledger(scenario, capacity.steady, round_trip_ms)
    advance, state, V = _start(scenario, kind, V, note)
    books = Books.of(plane, bucket_ends(scenario))
    now = Observation.empty(plane)._replace(switch_backlog=books.backlog[controllers:])
    reports = Reports(
        arrivals_known=scheduler.timing == "known",
        capacity_known=scheduler.timing == "known" and not scheduler.alone and not capacity.steady,
        refresh=scheduler.refresh,
        history=np.zeros((scheduler.staleness + 1, 2, controllers)),
    )

    arrived = 0
    with progress.task("Simulating", scenario.slots) as advanced:
        for part in pairwise((0, scenario.warmup, scenario.slots)):
            books.sent[:] = books.counts[MOVES] = 0
            delays.restart_measuring()
            for phase in scenario.world.phases(*part):
                feed.enter(phase)
                capacity.enter(phase)
                books.limit[:] = capacity.limit
                now.available[:] = phase.speed > 0
                now.controller_capacity[:] = capacity.mean[:controllers]
                for start in range(phase.start, phase.stop, feed.slots):
                    stop = min(start + feed.slots, phase.stop)
                    blocks = feed.block(start, stop), capacity.block(start, stop)
                    bucket = int(books.bucket_end.searchsorted(start, "right"))
                    advance(state, now, books, reports, routing, delays, *blocks, bucket)
                    advanced(stop - start)
            arrived += int(books.sent.sum())

    queued, dropped = int(books.backlog.sum()), int(books.counts[DROPPED])
    return Result(
        policy=policy if isinstance(policy, str) else policy.__name__,
        V=V,
        seed=settings.run.seed,
        slots=scenario.slots,
        warmup=scenario.warmup,
        arrived=arrived,
        served=arrived - queued - dropped,
        queued=queued,
        dropped=dropped,
        control_messages=measures.control_messages(scenario),
        version=__version__,
        scenario=scenario.tables,
        **measures.cost_figures(scenario, books),
        **measures.backlog_figures(scenario, books),
        **measures.delay_figures(scenario, delays.finish(scenario.slots)),
    )
