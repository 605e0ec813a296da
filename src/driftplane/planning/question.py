"""The planner's question: a network, its traffic, the size of a controller, and a target."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from driftplane.errors import InputError
from driftplane.model.arrays import Floats, Ints
from driftplane.planning.ground import Ground, ground_of
from driftplane.planning.load import SUSTAINED_MS, Hour, Load
from driftplane.planning.siting import UNREACHABLE, choose_sites, shortlist
from driftplane.scenario.scenario import Scenario, read_document, with_changes
from driftplane.scenario.source import Source

# Past this, counts over intervals are drawn as rates, which is far quicker than dealing out each request.
_MOST_DEALT = 20_000_000
_SHARES_OF_CAPACITY = ("utilization", "peak_utilization")


@dataclass(frozen=True, eq=False)
class Question:
    base: Scenario
    """With any sites."""
    ground: Ground
    load: Load
    target_ms: float
    failures: bool
    round_trip_ms: float
    """For each unit of cost."""
    sample: bool
    notes: tuple[str, ...] = ()
    growth: float = 1.0
    """What the traffic is multiplied by. `load` includes it, and `base` does not."""
    _sitings: dict[object, list[int]] = field(default_factory=dict)

    @property
    def capacity(self) -> float:
        return float(self.base.plane.controller_capacity[0])

    @property
    def slot_ms(self) -> float:
        return self.base.settings.run.slot_ms

    @property
    def service_ms(self) -> float:
        return self.slot_ms / self.capacity

    @property
    def devolves(self) -> bool:
        return bool(self.base.plane.can_devolve.any())

    @cached_property
    def busiest_hour(self) -> Hour:
        """By the total load. Particular sites may find another hour harder."""
        return self.load.busiest_hour(self.load.total)

    @cached_property
    def rates(self) -> Floats:
        """Each switch's requests a slot in the busiest hour."""
        return self.load.mean(self.load.rates, self.busiest_hour)

    @cached_property
    def peaks(self) -> Floats:
        """Each switch's highest sustained rate, whenever that comes."""
        peaks: Floats = self.load.in_steps_of(SUSTAINED_MS)[1].max(axis=0)
        return peaks

    @cached_property
    def weight(self) -> Floats:
        return self.rates / float(self.rates.sum())

    @cached_property
    def uploaded(self) -> Floats:
        """The part of `rates` that each switch cannot keep."""
        return np.maximum(self.rates - self.load.local_capacity, 0)

    def without_devolution(self) -> "Question":
        load = replace(self.load, local_capacity=np.zeros(len(self.rates)))
        return replace(self, base=self.base.changed({"switches.devolution": False}), load=load)

    def grown(self, factor: float) -> "Question":
        return replace(self, load=self.load.grown(factor), growth=factor)

    def avoiding(self, sites: frozenset[int]) -> "Question":
        ground, keep = self.ground, ~np.isin(self.ground.allowed, list(sites))
        ground = replace(ground, allowed=ground.allowed[keep], distance=ground.distance[keep])
        return replace(self, ground=ground, _sitings={})

    @cached_property
    def _shortlist(self) -> tuple[Ints, Floats]:
        """Sites, and their distances as a share of what the target allows."""
        distance = self.ground.distance
        finite = np.isfinite(distance)
        if self.round_trip_ms:
            reach = max(self.target_ms - self.service_ms, 0.1 * self.target_ms) / self.round_trip_ms
        else:
            reach = distance[finite].max(initial=0) + 1
        scaled = np.where(finite, np.minimum(distance / reach, UNREACHABLE / 2), UNREACHABLE)
        rows = shortlist(scaled, self.weight)
        return self.ground.allowed[rows], scaled[rows]

    def sites_for(self, count: int, use: float | None, at_peaks: bool = False) -> list[int]:
        """The sites share out the load as if it were `use` of their capacity, or what it really is."""
        rates = self.peaks if at_peaks else self.rates
        load = rates.sum() / self.capacity if use is None else use * max(count - self.failures, 1)
        if (key := (count, self.failures, load, rates.tobytes())) not in self._sitings:
            sites, distance = self._shortlist
            rows = choose_sites(distance, rates / rates.sum(), count, self.failures, load)
            self._sitings[key] = sites[rows].tolist()
        return self._sitings[key]

    def scenario_with(self, sites: Sequence[int]) -> Scenario:
        names = [self.ground.names[site] for site in sites]
        return self.base.changed(
            _with_sites(self.base.settings.traffic, len(self.base.plane.controllers), names)
        )


def ask(
    scenario: str | os.PathLike[str] | Mapping[str, Any],
    changes: Mapping[str, Any],
    target_ms: float,
    failures: bool,
    allowed: Sequence[str] | None,
    hop_ms: float,
    sample: bool,
) -> Question:
    for name, value, least in ("target", target_ms, 1e-6), ("time for a hop", hop_ms, 0):
        if not least <= value <= 1e9:
            raise InputError(f"the {name} should be from {least:g} to 1e9 ms (got {value:g})")
    source = Source(read_document(scenario, changes))
    _refuse_what_is_not_modelled(source)
    ground = ground_of(source, allowed, hop_ms)
    base = _as_measured(_base_scenario(source, ground))
    load = Load.of(base)
    if not load.rates.any():
        raise source.error(
            "traffic", "has no requests in the measured slots, so there is nothing to plan for"
        )
    notes, scheduler = list(base.notes), source.settings.scheduler
    if "timing" in scheduler.model_fields_set and scheduler.timing != "continuous":
        notes.append(f'a plan is made in continuous time, whatever timing = "{scheduler.timing}" says')
    if ground.metric != source.settings.network.metric:
        notes.append('the links\' measured latencies are used; network.metric = "hops" would leave them out')
    round_trip_ms = base.round_trip_ms or 2.0 * hop_ms
    return Question(base, ground, load, target_ms, failures, round_trip_ms, sample, tuple(notes))


def _refuse_what_is_not_modelled(source: Source) -> None:
    settings = source.settings
    if isinstance(settings.controllers.capacity, list):
        raise source.error("controllers.capacity", "a plan needs one capacity, for every controller")
    simple = "is not supported in a plan, which assumes steady controllers, unlimited queues and one class"
    for section in "controllers", "switches":
        source.refuse(section, ["service", "queue_limit"], simple)
    if settings.classes or any(event.controller for event in settings.events):
        raise source.error("classes" if settings.classes else "events", simple)


def _with_sites(traffic: object, count: int, names: list[str]) -> dict[str, Any]:
    """Changes that put controllers at these sites, and keep the traffic what `count` of them made it."""
    shares = {key: share for key in _SHARES_OF_CAPACITY if (share := getattr(traffic, key))}
    changes = {f"traffic.{key}": share * count / len(names) for key, share in shares.items()}
    return changes | {"controllers.sites": names, "controllers.count": None, "controllers.objective": None}


def _base_scenario(source: Source, ground: Ground) -> Scenario:
    settings = source.settings
    count = settings.controllers.count or len(settings.controllers.sites or ())
    if ground.network:
        # Any sites will do here, so long as every connected part has one.
        firsts = np.unique(ground.parts, return_index=True)[1]
        names = [ground.names[node] for node in np.resize(firsts, max(count, len(firsts)))]
    else:
        names, count = list(ground.names), count or len(ground.names)
    for key in _SHARES_OF_CAPACITY:
        if not count and getattr(settings.traffic, key):
            raise source.error(f"traffic.{key}", "needs controllers.count, to say what it is a share of")
    changes = _with_sites(settings.traffic, count, names) | {"scheduler.timing": "continuous"}
    if "objective" not in settings.scheduler.model_fields_set:
        changes["scheduler.objective"] = "delay"
    if ground.metric != settings.network.metric:
        changes["network.metric"] = ground.metric
    return Scenario(with_changes(source.document, changes))


def _as_measured(scenario: Scenario) -> Scenario:
    """A series plays at the pace at which it was measured, where other commands would speed a long one up."""
    traffic, replay = scenario.settings.traffic, scenario.workload.replay
    at_its_pace = {"traffic.slots_per_row": "measured"}
    if scenario.workload.series:
        return scenario if traffic.slots_per_row else scenario.changed(at_its_pace)
    if replay and not replay.timed and replay.requests > _MOST_DEALT and traffic.series is None:
        # A list of single requests on a coarse clock is no series, and stays a replay.
        with suppress(InputError):
            if (series := scenario.changed(at_its_pace)).world.course.slots_per_row > 1:  # type: ignore[union-attr]
                return series
    return scenario
