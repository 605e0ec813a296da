"""One run of one policy. Slots go by in blocks of fixed size, so memory does not grow with their number."""

from dataclasses import replace

from driftplane import progress
from driftplane.policies.base import Policy
from driftplane.policies.registry import find_policy
from driftplane.policies.weights import scaled
from driftplane.scenario.scenario import Scenario
from driftplane.simulation import measures
from driftplane.simulation.capacity import Capacity
from driftplane.simulation.continuous import ContinuousTime
from driftplane.simulation.feed import Feed
from driftplane.simulation.result import Delay, Result
from driftplane.simulation.running import RunningPolicy
from driftplane.simulation.slots import DROPPED, MOVES, Books
from driftplane.simulation.slotted import SlottedTime
from driftplane.simulation.trends import bucket_ends
from driftplane.version import __version__


def simulate(scenario: Scenario, policy: str | type[Policy], V: float | None = None) -> Result:
    """Run a policy, given by name, as `file.py:Class`, or as a class. With no V it uses its own default."""
    return simulate_with_travel(scenario, policy, V, None)


def simulate_with_travel(
    scenario: Scenario, policy: str | type[Policy], V: float | None, round_trip_ms: float | None
) -> Result:
    """`round_trip_ms` is the travel that a unit of cost stands for, where the scenario does not say."""
    kind = find_policy(policy) if isinstance(policy, str) else policy
    plane, run, knowledge = scenario.policy_plane, scenario.settings.run, scenario.knowledge
    if round_trip_ms:
        knowledge = replace(knowledge, round_trip=round_trip_ms / run.slot_ms)
    running = RunningPolicy(kind, plane, V, run.seed, knowledge)
    feed, capacity, books = Feed(scenario), Capacity(scenario), Books.of(plane, bucket_ends(scenario))
    round_trip = None if knowledge.round_trip is None else scaled(plane.costs, knowledge.round_trip)
    timing = ContinuousTime if knowledge.continuous else SlottedTime
    time = timing(scenario, running, books, capacity, round_trip)

    def go_through(first: int, last: int) -> int:
        for phase in scenario.world.phases(first, last):
            feed.enter(phase)
            capacity.enter(phase)
            books.limit[:] = capacity.limit
            time.now.available[:] = phase.speed > 0
            time.now.controller_capacity[:] = capacity.mean[: len(plane.controllers)]
            time.enter(phase)
            for start in range(phase.start, phase.stop, feed.slots):
                for slots in time.run(start, feed.block(start, min(start + feed.slots, phase.stop))):
                    advanced(slots)
        return int(books.sent.sum())

    with progress.task("Simulating", scenario.slots) as advanced:
        arrived, yielded_before = go_through(0, scenario.warmup), running.yielded()
        books.sent[:] = books.counts[MOVES] = 0
        time.restart_measuring()
        arrived += go_through(scenario.warmup, scenario.slots)

    queued, dropped, yielded = int(books.backlog.sum()), int(books.counts[DROPPED]), running.yielded()
    delays, setup = time.finish()
    return Result(
        policy=policy if isinstance(policy, str) else policy.__name__,
        V=running.V,
        seed=run.seed,
        slots=scenario.slots,
        warmup=scenario.warmup,
        arrived=arrived,
        served=arrived - queued - dropped,
        queued=queued,
        dropped=dropped,
        yielded=None
        if yielded is None
        else (yielded - (yielded_before or 0)) / (scenario.slots - scenario.warmup),
        setup_ms=None if setup is None else Delay(**setup),
        control_messages=measures.control_messages(scenario),
        version=__version__,
        scenario=scenario.tables,
        **measures.cost_figures(scenario, books),
        **measures.backlog_figures(scenario, books),
        **measures.delay_figures(scenario, delays),
    )
