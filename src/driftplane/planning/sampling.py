"""The 99th percentile of set-up time in the busiest hours, from simulating a few stretches of each.

An hour is cut into stretches, and those are ranked by how hard they press on the controllers. The ranking is cut
into bands, narrow at the top where the percentile is decided, and one stretch stands for each band. A stretch
starts with the queues that the traffic before it left. Where the outcome is close, a larger sample replaces it.
"""

import copy
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from driftplane.model.arrays import Floats, Ints
from driftplane.planning.load import TAIL, Flow, Hour, is_steady
from driftplane.planning.question import Question
from driftplane.policies.registry import find_policy
from driftplane.scenario.scenario import Scenario
from driftplane.scenario.world import World
from driftplane.simulation.continuous import ContinuousTime
from driftplane.simulation.engine import Simulation
from driftplane.simulation.histogram import new_histogram, statistics
from driftplane.simulation.measures import backlog_figures
from driftplane.simulation.twin import ProxyTime
from driftplane.traffic.course import Course


class _Effort(NamedTuple):
    work: float
    """In requests, of which one core simulates about five million a second."""
    doubt: float
    """A share of late requests within this factor of what is allowed calls for the next effort."""


_DRAWN = (_Effort(4e5, 2), _Effort(2.4e6, 1))
# A replay's stretches differ far more than those of traffic drawn from rates, so it may take more.
_REPLAYED = (_Effort(4e5, 4), _Effort(2.4e6, 1.6), _Effort(1.5e7, 1.15), _Effort(4e7, 1))
_DRAWN_BANDS, _REPLAYED_BANDS = 6, 32
# A slot's `decide` takes about as long as this many requests for each switch.
_WORK_A_SWITCH = 0.5
# A stretch and its lead-in last at least this many times the target, so that a queue has time to pass it.
_LENGTH_IN_TARGETS, _LEAD_IN_TARGETS = 10, 3
_FEWEST_SLOTS = 40
# Policies that review their choices every hundred slots, or that steer by long queues, settle slowly.
_SLOW_LEAD = 500
# Lead-ins and setting up make a sample take about twice its work, so it pays only for traffic larger than this.
_WORTH_SAMPLING = 3
_MOST_STRETCHES = 200_000


class Setting(NamedTuple):
    policy: str
    V: float | None
    settles_slowly: bool = False


class Estimate(NamedTuple):
    p99_ms: float
    """Infinite where the queues grow or a switch is cut off."""
    hours: tuple[Hour, ...] = ()
    sampled: bool = False
    sent: Floats | None = None
    """The share of requests by destination and switch, as in `Books.sent`."""
    V: float | None = None


class _Stretch(NamedTuple):
    start: int
    stop: int
    share: float
    """Of the hour's requests, that it stands for."""


class _Sample(NamedTuple):
    histogram: Floats
    sent: Floats
    growing: bool
    V: float | None


def overloads(question: Question, flow: Flow, capacity: float, hour: Hour) -> bool:
    load = question.load
    if load.mean(flow.demand, hour).max() >= capacity:
        return True
    # In a replay it may be one burst, whose delays are worth knowing.
    late = load.mean(flow.late * load.total, hour) > TAIL * load.mean(load.total, hour)
    return bool(late) and not question.base.workload.replay


def pooled_flow(question: Question, count: int) -> Flow:
    """As if the controllers were one."""
    target = question.target_ms / question.slot_ms
    return question.load.flow(question.load.uploaded[:, None], count * question.capacity, target)


class Case:
    """One policy, with the controllers at these sites up."""

    def __init__(self, question: Question, sites: Sequence[int], setting: Setting) -> None:
        self._question, self._sites, self._setting = question, sites, setting
        self._target = question.target_ms / question.slot_ms
        load, costs, static = question.load, question.ground.costs(sites), setting.policy == "static"
        nearest, stays = costs.min(axis=0), question.base.plane.can_devolve
        self._cut_off = bool((np.isinf(nearest) & ~stays).any())
        home = (costs.argmin(axis=0)[:, None] == np.arange(len(sites))) & np.isfinite(nearest)[:, None]
        at_home = load.rates @ home.astype(np.float64)
        self._capacity = question.capacity * (1 if static else len(sites))
        self._flow = (
            load.flow(at_home, self._capacity, self._target) if static else pooled_flow(question, len(sites))
        )
        # Traffic may peak in one region while the total is lower.
        other = load.total if static else at_home.max(axis=1)
        self._hours = tuple(dict.fromkeys(load.busiest_hour(each) for each in (self._flow.strain, other)))
        travel = np.where(np.isinf(nearest), 0, nearest) * question.round_trip_ms
        too_far = (travel + question.service_ms > question.target_ms) & (static | ~stays)
        self._too_far = load.rates @ too_far.astype(np.float64)

    @property
    def hopeless(self) -> bool:
        """Whether it is known to miss, with no need to simulate."""
        return self._cut_off or any(
            overloads(self._question, self._flow, self._capacity, each) for each in self._hours
        )

    def estimate(self) -> Estimate:
        scenario, found = self._question.scenario_with(self._sites), []
        for hour in self._hours:
            found.append(self._of_hour(scenario, hour))
            if found[-1].p99_ms > self._question.target_ms:
                break
        worst = max(found, key=lambda each: each.p99_ms)
        return worst._replace(hours=self._hours, sampled=any(each.sampled for each in found))

    def _of_hour(self, scenario: Scenario, hour: Hour) -> Estimate:
        question, load = self._question, self._question.load
        far = float(load.mean(self._too_far, hour) / load.mean(load.total, hour))
        efforts = _REPLAYED if scenario.workload.replay else _DRAWN
        # The search for the limit of growth ends in close outcomes by design, and needs only a rough one.
        for effort in efforts if question.growth == 1 else efforts[:1]:
            stretches = self._stretches(hour, effort.work if question.sample else math.inf)
            sample, sampled = self._simulate(scenario, stretches), stretches != [self._all_of(hour)]
            counts, sums = sample.histogram.T
            late = counts[sums > self._target * counts].sum()
            close = (TAIL - far) / effort.doubt < late - far < (TAIL - far) * effort.doubt
            if not sampled or not (close or (sample.growing and late < TAIL)):
                break
        p99_ms = float(statistics(sample.histogram, question.slot_ms)["p99"] or 0)
        return Estimate(math.inf if sample.growing else p99_ms, (), sampled, sample.sent, sample.V)

    def _all_of(self, hour: Hour) -> _Stretch:
        edges = self._question.load.edges
        return _Stretch(int(edges[hour.first]), int(edges[hour.stop]), 1.0)

    def _stretches(self, hour: Hour, work: float) -> list[_Stretch]:
        base, load, whole = self._question.base, self._question.load, self._all_of(hour)
        replay, slots = base.workload.replay, whole.stop - whole.start
        # A replay grows by slowing the controllers, so it has no more requests to simulate.
        rates = load.total / (self._question.growth if replay else 1)
        a_slot = _WORK_A_SWITCH * len(base.plane.switches)
        if (slots + base.warmup * (hour == load.whole)) * (
            load.mean(rates, hour) + a_slot
        ) <= _WORTH_SAMPLING * work:
            return [whole]
        affordable = work / (float(load.mean(rates**2, hour) / load.mean(rates, hour)) + a_slot)
        bands = 1 if is_steady(base) else _DRAWN_BANDS
        shortest = max(_LENGTH_IN_TARGETS * self._target, _FEWEST_SLOTS, slots / _MOST_STRETCHES)
        if replay:
            bands = round(_REPLAYED_BANDS * math.sqrt(work / _REPLAYED[0].work))
            shortest = max(shortest, float(load.widths.max()))
        length = max(affordable / bands, shortest)
        bands = min(bands, max(round(affordable / length), _DRAWN_BANDS))
        if bands * length > slots / 2:
            return [whole]
        edges = np.linspace(whole.start, whole.stop, int(slots / length) + 1).round().astype(np.int64)
        # Requests that are sure to be late outrank any mere rise in load.
        late = self._flow.late + self._too_far / np.maximum(load.total, 1e-300)
        return _one_for_each_band(edges, *load.by_request(self._flow.strain + late / TAIL, edges), bands)

    def _simulate(self, scenario: Scenario, stretches: list[_Stretch]) -> _Sample:
        question, (policy, V, settles_slowly) = self._question, self._setting
        kind, histogram, growing = find_policy(policy), new_histogram(), False
        sent = np.zeros((len(self._sites) + 1, len(scenario.plane.switches)))
        if V is not None and scenario.workload.replay:
            V /= question.growth
        for start, stop, share in stretches:
            lead = max((stop - start) / 4, _LEAD_IN_TARGETS * self._target, _SLOW_LEAD * settles_slowly)
            first = (
                0 if (start, stop) == (scenario.warmup, scenario.slots) else max(start - math.ceil(lead), 0)
            )
            part = _cut(scenario, first, start, stop, question.growth)
            simulation = Simulation(part, kind, V, question.round_trip_ms)
            time = simulation.time
            assert isinstance(time, ContinuousTime | ProxyTime)
            time.fill_queues(self._backlog(first, stop))
            simulation.run()
            time.finish()
            setup = time.setup_with_drops(2.0 * self._target) if isinstance(time, ProxyTime) else time.setup
            if requests := simulation.books.sent.sum():
                histogram += setup * (share / requests)
                sent += simulation.books.sent * (share / requests)
            growing = is_steady(scenario) and not backlog_figures(part, simulation.books)["stable"]
        return _Sample(histogram, sent, growing, simulation.policy.V)

    def _backlog(self, first: int, stop: int) -> Ints:
        question, count = self._question, len(self._sites)
        backlog = question.load.backlog_at(self._flow, self._capacity, first)
        backlog = np.resize(backlog * len(backlog) / count, count)
        # With this much, every request of the stretch is late, and more would only take longer to serve.
        backlog = np.minimum(backlog, question.capacity * (stop - first + _LENGTH_IN_TARGETS * self._target))
        return (backlog / (question.growth if question.base.workload.replay else 1)).astype(np.int64)


def _one_for_each_band(edges: Ints, requests: Floats, strain: Floats, bands: int) -> list[_Stretch]:
    order = np.argsort(-strain.round(9), kind="stable")
    order = order[requests[order] > 0]
    so_far = np.append(0, requests[order].cumsum()) / requests.sum()
    # Even in the logarithm of the share ranked above, which is held off zero by half the tail.
    limits = np.geomspace(TAIL / 2, 1 + TAIL / 2, bands + 1)[1:-1] - TAIL / 2
    cuts = np.unique(np.concatenate([[0], so_far.searchsorted(limits), [len(order)]]))
    middles = order[so_far.searchsorted((so_far[cuts[:-1]] + so_far[cuts[1:]]) / 2) - 1]
    shares = np.diff(so_far[cuts])
    return list(map(_Stretch, edges[middles].tolist(), edges[middles + 1].tolist(), shares.tolist()))


def _cut(scenario: Scenario, first: int, start: int, stop: int, growth: float) -> Scenario:
    """The slots from `first` up to `stop` as a run of their own, measured from `start` on."""
    if (first, start, stop, growth) == (0, scenario.warmup, scenario.slots, 1):
        return scenario
    part, plane, settings = copy.copy(scenario), scenario.plane, scenario.settings
    vars(part).pop("rates", None)
    part.warmup, part.slots = start - first, stop - first
    run = settings.run.model_copy(update={"seed": settings.run.seed + (first << 64)})
    part.settings = settings.model_copy(update={"run": run})
    if replay := scenario.workload.replay:
        part.workload = replace(scenario.workload, replay=replay.skipping(first))
        # More requests at the same instants bring the same work as slower servers do.
        part.plane = part.policy_plane = replace(
            plane,
            controller_capacity=plane.controller_capacity / growth,
            switch_capacity=plane.switch_capacity / growth,
        )
        return part
    # Steps short beside the stretch and beside a series' rows, so that averaging over them hides nothing.
    row = scenario.world.course.slots_per_row if scenario.world.course else math.inf
    step = max(int(min(part.slots / 64, row / 16)), 1)
    rates = scenario.world.loads(np.append(np.arange(first, stop, step), stop)) * growth
    course = Course.of(rates, np.arange(len(plane.switches)), step)
    part.workload = replace(scenario.workload, course=course)
    part.world = World(np.ones(len(plane.switches)), len(plane.controllers), (), None, course)
    return part
