"""How rates and controllers change during a run, as phases within which nothing does."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from driftplane.errors import suggest
from driftplane.files.text import composed
from driftplane.model.arrays import Floats, Ints
from driftplane.scenario.layout import Layout
from driftplane.scenario.schema import EventSection
from driftplane.scenario.schema.traffic import CycleSection
from driftplane.scenario.source import Source
from driftplane.scenario.workload import Workload, switch_rates
from driftplane.traffic.course import Course

_STEPS_A_CYCLE = 24
_KEYS = {
    "fail": ({"controller"}, set()),
    "slow": ({"controller", "factor"}, set()),
    "hot": ({"switches"}, set()),
    "flash": ({"factor"}, {"switches"}),
}


class Phase(NamedTuple):
    start: int
    stop: int
    rates: Floats
    speed: Floats
    """Each controller's capacity as a share of its usual one. Zero while it is down."""


class _Change(NamedTuple):
    event: EventSection
    label: str
    values: Floats
    """Factors on speeds or on rates, or for a moved hot spot the new rates."""


@dataclass(frozen=True, eq=False)
class World:
    rates: Floats
    controllers: int
    changes: tuple[_Change, ...]
    cycle: CycleSection | None
    course: Course | None = None
    """A series' factors on the rates."""

    @property
    def alters_controllers(self) -> bool:
        return any(change.event.controller is not None for change in self.changes)

    def moments(self, slots: int) -> list[tuple[int, str]]:
        """When each event starts or ends within the run."""
        starts = [(change.event.at, change.label) for change in self.changes]
        ends = [(change.event.until or slots, f"end of {change.label}") for change in self.changes]
        return sorted(moment for moment in starts + ends if moment[0] < slots)

    def without_course(self) -> "World":
        return replace(self, course=None)

    def phases(self, start: int, stop: int) -> Iterator[Phase]:
        """Each row of a series is a phase."""
        course = self.course
        for phase in self._between_changes(start, stop):
            if not course:
                yield phase
                continue
            while start < phase.stop:
                end = min(course.first_slot(int(course.rows(start)) + 1), phase.stop)
                yield Phase(start, end, phase.rates * course.at(start), phase.speed)
                start = end

    def stretches(self, start: int, stop: int) -> Iterator[Phase]:
        """Phases joined across the rows of a series, with their mean rates. Their number stays small."""
        for phase in self._between_changes(start, stop):
            if self.course:
                factors = self.course.means(np.array([phase.start, phase.stop]))[0]
                phase = phase._replace(rates=phase.rates * factors)
            yield phase

    def loads(self, edges: Ints) -> Floats:
        """The switches' mean rates from each of these rising slots to the next, a row for each such stretch."""
        sums = np.zeros((len(edges) - 1, len(self.rates)))
        for start, stop, rates, _ in self._between_changes(int(edges[0]), int(edges[-1])):
            first, last = edges.searchsorted(start, "right") - 1, edges.searchsorted(stop)
            inside = edges[first : last + 1].clip(start, stop)
            factors = self.course.means(inside) if self.course else 1.0
            sums[first:last] += np.diff(inside)[:, None] * rates * factors
        return sums / np.diff(edges)[:, None]

    def _between_changes(self, start: int, stop: int) -> Iterator[Phase]:
        edges = [slot for slot, _ in self.moments(stop)]
        while start < stop:
            end = min((slot for slot in edges if slot > start), default=stop)
            rates, factor, speed = self.rates, np.ones(len(self.rates)), np.ones(self.controllers)
            for event, _, values in self.changes:
                if event.at <= start < (event.until or stop):
                    if event.kind == "hot":
                        rates = values
                    elif event.kind == "flash":
                        factor *= values
                    else:
                        speed *= values
            if self.cycle:
                step = start * _STEPS_A_CYCLE // self.cycle.period
                end = min(end, -(-(step + 1) * self.cycle.period // _STEPS_A_CYCLE))
                factor *= 1 + self.cycle.amplitude * np.sin(2 * np.pi * (step + 0.5) / _STEPS_A_CYCLE)
            yield Phase(start, end, rates * factor, speed)
            start = end

    def means(self, start: int, stop: int) -> tuple[Floats, Floats]:
        """Of the rates and of the speeds."""
        rates, speed = np.zeros(len(self.rates)), np.zeros(self.controllers)
        for phase in self.stretches(start, stop):
            share = (phase.stop - phase.start) / (stop - start)
            rates += share * phase.rates
            speed += share * phase.speed
        return rates, speed


def build_world(source: Source, layout: Layout, workload: Workload, capacity: float) -> World:
    changes = [
        _change(source, layout, workload, capacity, index) for index in range(len(source.settings.events))
    ]
    changes.sort(key=lambda change: change.event.at)
    cycle = source.settings.traffic.cycle
    world = World(workload.rates, len(layout.controllers), tuple(changes), cycle, workload.course)
    steady = World(world.rates, world.controllers, world.changes, None)
    for phase in steady.phases(
        0, 1 + max((change.event.until or change.event.at for change in changes), default=-1)
    ):
        source.bounded("events", phase.rates * (world.course.highest() if world.course else 1))
    return world


def _change(source: Source, layout: Layout, workload: Workload, capacity: float, index: int) -> _Change:
    event, key = source.settings.events[index], ("events", index)
    required, optional = _KEYS[event.kind]
    for name in ("controller", "factor", "switches"):
        if getattr(event, name) is None and name in required:
            raise source.error(key, f"a {event.kind} event needs {name}")
        if getattr(event, name) is not None and name not in required | optional:
            raise source.error((*key, name), f"does not apply to a {event.kind} event")
    if event.until is not None and event.until <= event.at:
        raise source.error((*key, "until"), f"should come after at = {event.at}")
    if event.controller is not None:
        chosen = np.array([composed(name) == composed(event.controller) for name in layout.controllers])
        if not chosen.any():
            cause = (
                f"there is no controller {event.controller!r}{suggest(event.controller, layout.controllers)}"
            )
            raise source.error((*key, "controller"), cause)
        if event.factor and event.factor > 1:
            raise source.error(
                (*key, "factor"), "should be at most 1: it is the share of capacity that is left"
            )
        speed = np.where(chosen, event.factor or 0.0, 1.0)
        return _Change(event, f"{event.kind} {event.controller}", speed)
    if workload.replay is not None:
        raise source.error((*key, "kind"), "has no effect on a replayed file")
    named = source.switches((*key, "switches"), event.switches or layout.switches, layout.switches)
    if event.kind == "hot":
        if workload.series:
            raise source.error(
                (*key, "kind"), "a series has no hot spot to move; a flash event raises its rates"
            )
        if source.settings.traffic.hot_rate is None:
            raise source.error((*key, "kind"), "needs traffic.hot_rate")
        return _Change(event, "hot", switch_rates(source, layout, capacity, named) * workload.gain)
    factor = np.ones(len(layout.switches))
    factor[named] = event.factor
    return _Change(event, "flash", factor)
