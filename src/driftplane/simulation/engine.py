"""One run of one policy. Slots go by in blocks of fixed size, so memory does not grow with their number."""

from collections.abc import Iterator
from dataclasses import replace

from driftplane import progress
from driftplane.model.arrays import Block
from driftplane.policies.base import Policy
from driftplane.policies.registry import find_policy
from driftplane.policies.weights import scaled
from driftplane.scenario.scenario import Scenario
from driftplane.simulation import measures
from driftplane.simulation.capacity import Capacity
from driftplane.simulation.continuous import ContinuousTime
from driftplane.simulation.feed import Feed
from driftplane.simulation.hindsight import check_hindsight, frontier_of, with_hindsight
from driftplane.simulation.result import Delay, Result
from driftplane.simulation.running import RunningPolicy
from driftplane.simulation.slots import DROPPED, MOVES, PAUSED, Books
from driftplane.simulation.slotted import SlottedTime
from driftplane.simulation.trends import bucket_ends
from driftplane.simulation.twin import ProxyTime
from driftplane.version import __version__


class Simulation:
    """`round_trip_ms` is the travel that a unit of cost stands for, where the scenario does not say."""

    def __init__(
        self, scenario: Scenario, kind: type[Policy], V: float | None, round_trip_ms: float | None = None
    ) -> None:
        plane, run, knowledge = scenario.policy_plane, scenario.settings.run, scenario.knowledge
        if round_trip_ms:
            knowledge = replace(knowledge, round_trip=round_trip_ms / run.slot_ms)
        self._scenario, self._feed, self._capacity = scenario, Feed(scenario), Capacity(scenario)
        self.books = Books.of(plane, bucket_ends(scenario))
        round_trip = None if knowledge.round_trip is None else scaled(plane.costs, knowledge.round_trip)
        self.policy: RunningPolicy | ProxyTime
        self.time: ContinuousTime | SlottedTime | ProxyTime
        if scenario.settings.scheduler.proxy:
            self.policy = self.time = ProxyTime(
                scenario, kind, V, knowledge, self.books, self._capacity, round_trip
            )
        else:
            self.policy = RunningPolicy(kind, plane, V, run.seed, knowledge)
            timing = ContinuousTime if knowledge.continuous else SlottedTime
            self.time = timing(scenario, self.policy, self.books, self._capacity, round_trip)
        self.arrived = 0
        self.yielded: float | None = None

    def run(self) -> None:
        self.books.itemised_from[0] = self._scenario.warmup
        with progress.task("Simulating", self._scenario.slots) as advanced:
            if isinstance(self.policy, RunningPolicy):
                # Whoever counts the slots can then stop the run in any of them.
                self.policy.on_slot = lambda: advanced(0)
            for start, arrivals in self.blocks():
                for slots in self.time.run(start, arrivals):
                    advanced(slots)

    def blocks(self) -> Iterator[tuple[int, Block]]:
        """Each block's first slot and arrivals. The caller takes `time` through one before asking for the next."""
        warmup, slots = self._scenario.warmup, self._scenario.slots
        yield from self._blocks_between(0, warmup)
        self.books.sent[:] = self.books.counts[MOVES] = 0
        self.time.restart_measuring()
        before = self.policy.yielded() or 0
        yield from self._blocks_between(warmup, slots)
        if isinstance(self.time, ProxyTime):
            # Not all that came to the dispatcher has been placed, and some has been placed twice.
            self.arrived = self.time.arrived
        if (after := self.policy.yielded()) is not None:
            self.yielded = (after - before) / (slots - warmup)

    def _blocks_between(self, first: int, last: int) -> Iterator[tuple[int, Block]]:
        feed, capacity, now = self._feed, self._capacity, self.time.now
        for phase in self._scenario.world.stretches(first, last):
            capacity.enter(phase)
            self.books.limit[:] = capacity.limit
            now.available[:] = phase.speed > 0
            now.controller_capacity[:] = capacity.mean[: len(phase.speed)]
            self.time.enter(phase)
            for start in range(phase.start, phase.stop, feed.slots):
                yield start, feed.block(start, min(start + feed.slots, phase.stop))
        self.arrived += int(self.books.sent.sum())

    def result(self, name: str) -> Result:
        """Once, after the last slot."""
        scenario, books, arrived = self._scenario, self.books, self.arrived
        queued, dropped = int(books.backlog.sum() + books.counts[PAUSED]), int(books.counts[DROPPED])
        delays, setup = self.time.finish()
        return Result(
            policy=name,
            V=self.policy.V,
            seed=scenario.settings.run.seed,
            slots=scenario.slots,
            warmup=scenario.warmup,
            arrived=arrived,
            served=arrived - queued - dropped,
            queued=queued,
            dropped=dropped,
            yielded=self.yielded,
            setup_ms=None if setup is None else Delay(**setup),
            control_messages=measures.control_messages(scenario),
            version=__version__,
            scenario=scenario.tables,
            **measures.cost_figures(scenario, books),
            **measures.backlog_figures(scenario, books, self.policy.V),
            **measures.delay_figures(scenario, delays),
        )


def simulate(
    scenario: Scenario, policy: str | type[Policy], V: float | None = None, *, hindsight: bool = False
) -> Result:
    """Run a policy, given by name, as `file.py:Class`, or as a class. With no V it uses its own default.

    With `hindsight`, the result gets its `hindsight_cost`.
    """
    if hindsight:
        check_hindsight(scenario)
    result = simulate_with_travel(scenario, policy, V, None)
    return with_hindsight(result, frontier_of(scenario, [result])) if hindsight else result


def simulate_with_travel(
    scenario: Scenario, policy: str | type[Policy], V: float | None, round_trip_ms: float | None
) -> Result:
    kind = find_policy(policy) if isinstance(policy, str) else policy
    simulation = Simulation(scenario, kind, V, round_trip_ms)
    simulation.run()
    return simulation.result(policy if isinstance(policy, str) else policy.__name__)
