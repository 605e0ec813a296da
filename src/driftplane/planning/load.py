"""The traffic's rates over time, its busiest hours, and the queues that it would build as a smooth flow.

This is cheap for any length of traffic, and tells the planner which stretches are worth simulating.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from driftplane import progress
from driftplane.model.arrays import Floats, Ints
from driftplane.scenario.scenario import Scenario

TAIL = 0.01
"""The share of requests that may miss the target."""

SUSTAINED_MS = 60_000
"""A rise that lasts this long is load, and a shorter one is a burst."""

_HOUR_MS = 3_600_000
_MOST_STEPS = 50_000
_MOST_RATES = 4_000_000
_STEPS_READ_AT_ONCE = 500


class Hour(NamedTuple):
    """From step `first` up to step `stop`. Traffic of under an hour and a half is all one."""

    first: int
    stop: int


class Flow(NamedTuple):
    """Queues with a row for each step, as if requests came evenly within it. True queues are no shorter."""

    demand: Floats
    backlog: Floats
    """As each step begins."""
    late: Floats
    """The share of each step's requests that would wait for longer than the target."""
    strain: Floats
    """Orders the steps: the busiest queue's load over its capacity, plus its wait as a share of the target."""


@dataclass(frozen=True, eq=False)
class Load:
    edges: Ints
    """The slots at which the steps begin and end. They cover the measured slots."""
    rates: Floats
    """Requests a slot, with a row a step and a column a switch."""
    local_capacity: Floats
    slot_ms: float

    @staticmethod
    def of(scenario: Scenario) -> "Load":
        edges, replay, plane = _edges(scenario), scenario.workload.replay, scenario.plane
        rates = np.empty((len(edges) - 1, len(plane.switches)))
        with progress.task("Finding the busiest stretches", len(rates)) as advance:
            for at in range(0, len(rates), _STEPS_READ_AT_ONCE):
                some = edges[at : at + _STEPS_READ_AT_ONCE + 1]
                rates[at : at + len(some) - 1] = (
                    replay.totals_between(some) / np.diff(some)[:, None]
                    if replay
                    else scenario.world.loads(some)
                )
                advance(len(some) - 1)
        return Load(edges, rates, plane.switch_capacity * plane.can_devolve, scenario.settings.run.slot_ms)

    def grown(self, factor: float) -> "Load":
        return replace(self, rates=self.rates * factor)

    @cached_property
    def widths(self) -> Ints:
        return np.diff(self.edges)

    @cached_property
    def total(self) -> Floats:
        total: Floats = self.rates.sum(axis=1)
        return total

    @cached_property
    def requests(self) -> Floats:
        return np.asarray(self.total * self.widths)

    @cached_property
    def uploaded(self) -> Floats:
        """The part of `total` that switches cannot serve themselves, judged a second at a time."""
        if not self.local_capacity.any():
            return self.total
        starts, means = self.in_steps_of(1000)
        share = np.maximum(means - self.local_capacity, 0).sum(axis=1) / np.maximum(means.sum(axis=1), 1e-300)
        return np.asarray(self.total * np.repeat(share, np.diff(starts, append=len(self.rates))))

    def in_steps_of(self, ms: float) -> tuple[Ints, Floats]:
        """Steps joined to about this length: the first of each, and the switches' mean rates there."""
        starts = np.arange(0, len(self.rates), self._steps_in(ms))
        sums = np.add.reduceat(self.rates * self.widths[:, None], starts)
        return starts, sums / np.add.reduceat(self.widths, starts)[:, None]

    def _steps_in(self, ms: float) -> int:
        return int(np.clip(round(ms / self.slot_ms / float(np.median(self.widths))), 1, len(self.rates)))

    @property
    def whole(self) -> Hour:
        return Hour(0, len(self.rates))

    def mean(self, values: Floats, hour: Hour) -> Floats:
        """Over time, of something that has a row for each step."""
        widths = self.widths[hour.first : hour.stop]
        mean: Floats = widths @ values[hour.first : hour.stop] / widths.sum()
        return mean

    def peak(self, values: Floats, ms: float) -> tuple[float, int, int]:
        """The highest mean over about so long, and the slots at which that stretch begins and ends."""
        steps, so_far = self._steps_in(ms), np.append(0, (values * self.widths).cumsum())
        means = (so_far[steps:] - so_far[:-steps]) / (self.edges[steps:] - self.edges[:-steps])
        # The first of those that differ only by rounding.
        at = int((means >= means.max() * (1 - 1e-9)).argmax())
        return float(means[at]), int(self.edges[at]), int(self.edges[at + steps])

    def flow(self, demand: Floats, capacity: float, target: float) -> Flow:
        """`demand` has a column for each queue, and `target` is in slots."""
        rise = (demand - capacity) * self.widths[:, None]
        level = np.vstack([np.zeros(demand.shape[1]), rise.cumsum(axis=0)])
        backlog = level - np.minimum.accumulate(level)
        highest = np.maximum(backlog[:-1], backlog[1:])
        # The backlog moves in a straight line, so this is the share of the step that it spends past the target.
        past = ((highest - target * capacity) / np.maximum(np.abs(rise), 1e-9)).clip(0, 1)
        late = (past * demand).sum(axis=1) / np.maximum(self.total, 1e-300)
        strain = (demand / capacity + np.minimum(highest / (target * capacity), 1)).max(axis=1)
        return Flow(demand, backlog[:-1], late, strain)

    def busiest_hour(self, strain: Floats) -> Hour:
        """The hour whose hardest-pressed hundredth of requests is pressed hardest. One starts every half hour."""
        steps, length = len(self.rates), self._steps_in(_HOUR_MS)
        if steps < 1.5 * length:
            return self.whole
        firsts = np.unique(np.minimum(np.arange(0, steps, max(length // 2, 1)), steps - length))
        inside = firsts[:, None] + np.arange(length)
        inside = np.take_along_axis(inside, np.argsort(-strain[inside], axis=1), axis=1)
        so_far = self.requests[inside].cumsum(axis=1)
        at_tail = inside[np.arange(len(firsts)), (so_far >= TAIL * so_far[:, -1:]).argmax(axis=1)]
        # Of hours that hold the same peak, the one with most requests, and of those the first.
        requests = so_far[:, -1]
        first = int(firsts[np.lexsort((-requests.round(), -strain[at_tail].round(6) * (requests > 0)))[0]])
        return Hour(first, first + length)

    def by_request(self, values: Floats, edges: Ints) -> tuple[Floats, Floats]:
        """The requests between each of these slots and the next, and the mean over them of a value for each step."""

        def between(amounts: Floats) -> Floats:
            return np.asarray(np.diff(np.interp(edges, self.edges, np.append(0, amounts.cumsum()))))

        requests = between(self.requests)
        return requests, between(self.requests * values) / np.maximum(requests, 1e-300)

    def backlog_at(self, flow: Flow, capacity: float, slot: int) -> Floats:
        step = int(self.edges.searchsorted(slot, "right")) - 1
        if step < 0:
            return np.zeros(flow.demand.shape[1])
        backlog: Floats = flow.backlog[step] + (flow.demand[step] - capacity) * (slot - self.edges[step])
        return backlog.clip(0)


def is_steady(scenario: Scenario) -> bool:
    world = scenario.world
    return not (scenario.workload.replay or world.course or world.changes or world.cycle)


def _edges(scenario: Scenario) -> Ints:
    """A series' own rows, or else even steps, as many as fit."""
    first, last, course = scenario.warmup, scenario.slots, scenario.world.course
    most = (
        1 if is_steady(scenario) else min(_MOST_STEPS, max(_MOST_RATES // len(scenario.plane.switches), 100))
    )
    row, skipped = (course.slots_per_row, course.skipped) if course else (1, 0)
    if course and (scenario.world.changes or scenario.world.cycle):
        row /= max(int(most * row / (last - first) / 2), 1)
    width = max(row * math.ceil((last - first) / row / most), 1)
    steps = np.arange((first + skipped) // width, (last + skipped) // width + 2) * width - skipped
    return (
        np.array([first, last]) if most == 1 else np.unique(steps.round().astype(np.int64).clip(first, last))
    )
