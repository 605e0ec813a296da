"""A scenario, ready to simulate."""

import os
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from driftplane.errors import InputError, warn
from driftplane.files.settings import Document
from driftplane.model.arrays import Floats
from driftplane.model.optimum import optimal_cost
from driftplane.policies.base import DEFAULT_MAX_WAIT, Knowledge, Timing
from driftplane.scenario.arrivals import Arrivals
from driftplane.scenario.classes import controller_only_share, with_controller_only_rows
from driftplane.scenario.layout import Layout, build_layout, build_plane
from driftplane.scenario.proxied import check_for_proxy
from driftplane.scenario.schema import MOST_SLOTS, ScenarioFile
from driftplane.scenario.source import Source
from driftplane.scenario.workload import Workload, build_workload, fit_to_run
from driftplane.scenario.world import build_world

_DEFAULT_SLOTS = 20_000


class Scenario:
    """A control plane, its traffic and the length of a run. `load_scenario` makes one."""

    def __init__(self, document: Document, like: "Scenario | None" = None) -> None:
        source = Source(document)
        self._document = document
        self.settings: ScenarioFile = source.settings
        self.file = Path(document.file) if document.file else None
        like = like if like and like.settings.network == self.settings.network else None
        same_layout = like is not None and _layout_keys(like.settings) == _layout_keys(self.settings)
        self._layout: Layout = (
            like._layout
            if like and same_layout
            else build_layout(source, like._layout.network if like else None)
        )
        self.plane = build_plane(source, self._layout)
        self.network = self._layout.network
        self.sites = self._layout.sites
        self.cost_unit = self._layout.cost_unit
        self.mean_cost = self._layout.mean_cost
        self.capacity = float(self.plane.controller_capacity.sum())
        same_traffic = like is not None and like._traffic_keys() == self._traffic_keys()
        self._whole: Workload = like._whole if like and same_traffic else build_workload(source, self._layout)
        self.slots, self.warmup = _length(source, self._whole)
        self.workload = fit_to_run(source, self._whole, self.capacity, self.warmup, self.slots)
        self.world = build_world(source, self._layout, self.workload, self.capacity)
        self.controller_only_share = controller_only_share(source, self.plane)
        self.policy_plane = (
            with_controller_only_rows(self.plane) if self.controller_only_share else self.plane
        )
        if self.settings.scheduler.timing in ("known", "hidden"):
            source.refuse("scheduler", ["pinned"], 'applies only to timing = "request" or "continuous"')
        if self.plane.move_pause and self.settings.scheduler.pinned:
            raise source.error(
                "scheduler.pinned", "cannot go with switches.move_pause_ms, which moves whole switches"
            )
        if self.settings.scheduler.proxy:
            check_for_proxy(source, self.plane)

    def _traffic_keys(self) -> object:
        run, traffic = self.settings.run, self.settings.traffic
        crowds = any(event.kind == "flash" for event in self.settings.events)
        # How large the share is matters only once the workload is fitted to the run.
        shares = {key: bool(getattr(traffic, key)) for key in ("utilization", "peak_utilization")}
        keys = traffic.model_dump(exclude={"skip"}) | shares
        return keys, "scale" in traffic.model_fields_set, run.slot_ms, traffic.file and (run.seed, crowds)

    def arrivals(self) -> Arrivals:
        """A fresh source of this run's arrivals."""
        return Arrivals(self.workload, self.world, self.settings.run.seed, self.slots)

    @property
    def name(self) -> str:
        network = self.settings.network
        return self.file.stem if self.file else self.network.name if self.network else str(network.costs)

    @property
    def notes(self) -> tuple[str, ...]:
        """What had to be assumed about the network and the trace."""
        return tuple(note for each in (self.network, self.workload) if each for note in each.notes)

    @property
    def round_trip_ms(self) -> float | None:
        """The travel, there and back, that one unit of cost stands for. None where cost is not a time."""
        return 2.0 if self.cost_unit == "ms" else None

    @property
    def knowledge(self) -> Knowledge:
        scheduler, slot_ms = self.settings.scheduler, self.settings.run.slot_ms
        by_request: Timing = "hidden" if self.plane.move_pause else "request"
        return Knowledge(
            timing=scheduler.timing if scheduler.timing in ("known", "hidden") else by_request,
            continuous=str(scheduler.timing) == "continuous",
            alone=scheduler.alone,
            age=scheduler.staleness + scheduler.refresh - 1,
            objective=scheduler.objective,
            max_wait=scheduler.max_wait_ms / slot_ms if scheduler.max_wait_ms else DEFAULT_MAX_WAIT,
            round_trip=None if self.round_trip_ms is None else self.round_trip_ms / slot_ms,
        )

    @property
    def tables(self) -> dict[str, Any]:
        """The settings with every default filled in."""
        tables = self.settings.model_dump(exclude_none=True)
        tables["run"] |= {"slots": self.slots, "warmup": self.warmup}
        return tables

    @cached_property
    def rates(self) -> Floats:
        """Each switch's mean requests a slot, over the measured slots."""
        if self.workload.replay is None:
            return self.world.means(self.warmup, self.slots)[0]
        return self.workload.replay.totals(self.warmup, self.slots) / float(self.slots - self.warmup)

    @property
    def load(self) -> float:
        return float(self.rates.sum())

    @cached_property
    def optimal_cost(self) -> float | None:
        """For the mean rates and capacities of the measured slots. None when those are an overload."""
        plane, share = self.policy_plane, self.controller_only_share
        capacity = plane.controller_capacity * self.world.means(self.warmup, self.slots)[1]
        rates = np.outer([1 - share, share], self.rates).ravel() if share else self.rates
        return optimal_cost(replace(plane, controller_capacity=capacity), rates)

    def changed(self, changes: Mapping[str, Any]) -> "Scenario":
        """A copy with keys such as "run.seed" set. None removes a key."""
        return Scenario(with_changes(self._document, changes), self)


def _length(source: Source, workload: Workload) -> tuple[int, int]:
    """The run's slots, and those of them that are warm-up."""
    run, skip, whole = source.settings.run, source.settings.traffic.skip or 0, workload.slots
    if whole is not None and skip >= whole:
        raise source.error("traffic.skip", f"is {skip:,}, which leaves none of the file's {whole:,} slots")
    slots = run.slots or (_DEFAULT_SLOTS if whole is None else whole - skip)
    if slots > MOST_SLOTS:
        raise source.error("traffic.file", f"spans {slots:,} slots; the limit is {MOST_SLOTS:,}")
    warmup = run.warmup if run.warmup is not None else slots // 2 * (whole is None)
    if warmup >= slots:
        raise source.error("run.warmup", f"is {warmup}, which leaves none of the {slots} slots")
    return slots, warmup


def _layout_keys(settings: ScenarioFile) -> object:
    return settings.controllers.model_dump(include={"sites", "count", "objective"})


def with_changes(document: Document, changes: Mapping[str, Any]) -> Document:
    tables = _folded(document.tables)
    for dotted, value in changes.items():
        section, dot, key = dotted.casefold().partition(".")
        if not dot or not isinstance(tables.get(section, {}), Mapping):
            raise InputError("should be a section and a key, such as traffic.rate", document.file, dotted)
        tables[section] = _folded(tables.get(section, {})) | {key: value}
        if value is None:
            del tables[section][key]
    slots = changes.get("run.slots")
    if isinstance(slots, int) and slots > 0 and "run.warmup" not in changes:
        warmup = tables["run"].get("warmup")
        if isinstance(warmup, int) and warmup >= slots:
            warn(f"a warm-up of {warmup} does not fit in {slots} slots, so it is {slots // 2}")
            tables["run"]["warmup"] = slots // 2
    return Document(tables, document.file, document.text, {*document.overridden, *map(str.casefold, changes)})


def _folded(table: Mapping[str, Any]) -> dict[str, Any]:
    return {key.casefold(): value for key, value in table.items()}


def read_document(
    source: str | os.PathLike[str] | Mapping[str, Any], changes: Mapping[str, Any] | None
) -> Document:
    document = Document(source) if isinstance(source, Mapping) else Document.read(source)
    return with_changes(document, changes) if changes else document


def load_scenario(
    source: str | os.PathLike[str] | Mapping[str, Any], changes: Mapping[str, Any] | None = None
) -> Scenario:
    """Read a scenario from a TOML file or from its tables, with `changes` as in `Scenario.changed`."""
    return Scenario(read_document(source, changes))
