"""The planner's question: a network, its traffic, the size of a controller, and a target."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from driftplane.errors import InputError
from driftplane.model.arrays import Floats
from driftplane.planning.siting import UNREACHABLE, choose_sites, shortlist
from driftplane.scenario.scenario import Scenario, read_document, with_changes
from driftplane.scenario.source import Source
from driftplane.topology.placement import candidates


class Brief:
    def __init__(
        self,
        source: str | os.PathLike[str] | Mapping[str, Any],
        changes: Mapping[str, Any],
        target_ms: float,
        failures: bool,
        allowed: Sequence[str] | None,
        hop_ms: float,
    ) -> None:
        for name, value, least in ("target", target_ms, 1e-6), ("time for a hop", hop_ms, 0):
            if not least <= value <= 1e9:
                raise InputError(f"the {name} should be from {least:g} to 1e9 ms (got {value:g})")
        self.target_ms, self.failures = target_ms, failures
        document = read_document(source, changes)
        self.base = base = _base_scenario(Source(document))
        assert base.network is not None
        self.network = base.network
        self.capacity = float(base.plane.controller_capacity[0])
        self.slot_ms = base.settings.run.slot_ms
        self.service_ms = self.slot_ms / self.capacity
        if not base.load > 0:
            raise document.error(
                "traffic", "has no requests in the measured slots, so there is nothing to plan for"
            )
        metric = base.settings.network.metric
        if metric == "latency" and hop_ms:
            raise document.error("network.metric", "is latency, so a time for each hop does not apply")
        self.round_trip_ms = 2.0 if metric == "latency" else 2.0 * hop_ms
        """For each unit of cost."""
        try:
            self.allowed = np.array(candidates(self.network, allowed))
        except InputError as error:
            raise InputError(error.cause, document.file, "allowed sites" if allowed else "network") from None
        self.weight = base.rates / base.load
        self.uploaded = np.maximum(base.rates - base.plane.switch_capacity * base.plane.can_devolve, 0)
        """The requests a slot that each switch cannot keep."""
        self._distance = self.network.distances(metric, self.allowed.tolist())
        self._scaled = self._as_share_of_the_target()
        self._rows = shortlist(self._scaled, self.weight)

    @property
    def devolves(self) -> bool:
        return bool(self.base.plane.can_devolve.any())

    def _as_share_of_the_target(self) -> Floats:
        finite = np.isfinite(self._distance)
        if self.round_trip_ms:
            reach = max(self.target_ms - self.service_ms, 0.1 * self.target_ms) / self.round_trip_ms
        else:
            reach = self._distance[finite].max() + 1
        return np.where(finite, np.minimum(self._distance / reach, UNREACHABLE / 2), UNREACHABLE)

    def sites_for(self, count: int, use: float | None) -> list[int]:
        """The sites share out the load as if it were `use` of their capacity, or what it really is."""
        load = self.base.load / self.capacity if use is None else use * max(count - self.failures, 1)
        rows = choose_sites(self._scaled[self._rows], self.weight, count, self.failures, load)
        return list(map(int, self.allowed[self._rows[rows]]))

    def costs(self, sites: Sequence[int]) -> Floats:
        """A row for each site."""
        rows: Floats = self._distance[self.allowed.searchsorted(sites)]
        return rows

    def scenario_with(self, sites: Sequence[int]) -> Scenario:
        changes: dict[str, Any] = {"controllers.sites": [self.network.nodes[site] for site in sites]}
        if share := self.base.settings.traffic.utilization:
            # The traffic stays what the user's own controllers made it.
            changes["traffic.utilization"] = share * len(self.base.plane.controllers) / len(sites)
        return self.base.changed(changes | {"controllers.count": None, "controllers.objective": None})


def _base_scenario(source: Source) -> Scenario:
    settings = source.settings
    if not settings.network.file:
        raise source.error("network", "a plan needs a network file, whose nodes are the possible sites")
    if isinstance(settings.controllers.capacity, list):
        raise source.error("controllers.capacity", "a plan needs one capacity, for every controller")
    simple = "is not supported in a plan, which assumes steady controllers, unlimited queues and one class"
    for section in "controllers", "switches":
        source.refuse(section, ["service", "queue_limit"], simple)
    if settings.classes or any(event.controller for event in settings.events):
        raise source.error("classes" if settings.classes else "events", simple)
    changes: dict[str, Any] = {}
    if "timing" not in settings.scheduler.model_fields_set:
        changes["scheduler.timing"] = "request"
    count = settings.controllers.count or len(settings.controllers.sites or ())
    if not count and settings.traffic.utilization:
        raise source.error("traffic.utilization", "needs controllers.count, to say what it is a share of")
    # Any sites will do here, so long as every connected part has one.
    network = source.network()
    firsts = np.unique(network.parts, return_index=True)[1]
    sites = [network.nodes[node] for node in np.resize(firsts, max(count, len(firsts)))]
    if share := settings.traffic.utilization:
        changes["traffic.utilization"] = share * count / len(sites)
    return Scenario(
        with_changes(source.document, changes | {"controllers.sites": sites, "controllers.count": None})
    )
