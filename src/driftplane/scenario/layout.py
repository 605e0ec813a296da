"""From a scenario's network, controllers and switches to a control plane."""

from collections import Counter
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from driftplane.errors import suggest
from driftplane.files.text import composed
from driftplane.model.arrays import Floats
from driftplane.model.plane import ControlPlane
from driftplane.scenario.source import Source

if TYPE_CHECKING:
    from driftplane.topology.network import Network

MOST_CONTROLLERS = 2000
MOST_PAIRS = 20_000_000
_MOST_PAUSED = 50_000_000
"""Of switches times the slots in a pause."""


@dataclass(frozen=True, eq=False)
class Layout:
    """What is slow to work out, and so is kept while a scenario's other keys change."""

    switches: tuple[str, ...]
    controllers: tuple[str, ...]
    costs: Floats
    cost_unit: str
    network: "Network | None" = None
    sites: tuple[int, ...] | None = None
    first_pod: tuple[int, ...] | None = None
    hot_order: tuple[int, ...] | None = None

    @property
    def mean_cost(self) -> float:
        finite = self.costs[np.isfinite(self.costs)]
        return float(finite.mean()) if finite.size else 0.0


def build_layout(source: Source, known: "Network | None" = None) -> Layout:
    """`known` spares reading the network's file again."""
    network = source.settings.network
    given = [key for key in ("topology", "file", "costs") if getattr(network, key)]
    if len(given) != 1:
        cause = "needs exactly one of topology, file and costs"
        raise source.error("network", f"{cause} (got {' and '.join(given)})" if given else cause)
    if not network.topology:
        source.refuse("network", ["ports", "seed"], "applies only to a built topology")
    if network.file:
        return _from_file(source, known or source.network())
    source.refuse("network", ["format", "columns", "link_unit"], "applies only to a network file")
    if not network.costs:
        source.refuse("network", ["metric"], "applies only to a network file or a cost table")
        source.refuse("controllers", ["sites"], "applies only to a network file or a cost table")
    source.refuse("controllers", ["count", "objective"], "applies only to a network file")
    if network.costs:
        from driftplane.topology.cost_table import read_cost_table

        with source.at("network.costs"):
            table = read_cost_table(source.path(network.costs))
        _check_size(source, "network.costs", *table.costs.shape)
        unit = "ms" if network.metric == "latency" else "cost"
        if not (chosen := source.settings.controllers.sites):
            return Layout(tuple(table.switches), tuple(table.controllers), table.costs, unit)
        column = {composed(name): at for at, name in enumerate(table.controllers)}
        for name in chosen:
            if composed(name) not in column:
                cause = f"the cost table has no column {name!r}{suggest(name, table.controllers)}"
                raise source.error("controllers.sites", cause)
        _check_size(source, "controllers.sites", len(table.switches), len(chosen))
        sites = [column[composed(name)] for name in chosen]
        return Layout(tuple(table.switches), _names(table.controllers, sites), table.costs[:, sites], unit)
    from driftplane.topology.datacentres import build_datacentre

    with source.at("network.ports"):
        centre = build_datacentre(str(network.topology), network.ports, network.seed)
    return Layout(
        centre.network.nodes,
        tuple(centre.controllers),
        centre.costs,
        "hops",
        centre.network,
        sites=tuple(map(int, centre.sites)),
        first_pod=tuple(map(int, centre.first_pod)),
        hot_order=tuple(map(int, centre.hot_order)),
    )


def _check_size(source: Source, key: str, switches: int, controllers: int) -> None:
    if controllers > MOST_CONTROLLERS or switches * controllers > MOST_PAIRS:
        raise source.error(
            key,
            f"{switches:,} switches and {controllers:,} controllers would not fit in memory; "
            f"the limits are {MOST_CONTROLLERS:,} controllers and {MOST_PAIRS:,} pairs",
        )


def _names(places: tuple[str, ...], sites: list[int]) -> tuple[str, ...]:
    at_site: Counter[int] = Counter()
    names = []
    for site in sites:
        at_site[site] += 1
        names.append(places[site] + (f" ({at_site[site]})" if at_site[site] > 1 else ""))
    return tuple(names)


def _from_file(source: Source, network: "Network") -> Layout:
    controllers, metric = source.settings.controllers, source.settings.network.metric
    if bool(controllers.sites) == bool(controllers.count):
        raise source.error("controllers", "with a network file, give either sites or count")
    _check_size(source, "controllers", len(network.nodes), controllers.count or len(controllers.sites or ()))
    if controllers.count:
        from driftplane.topology.placement import place

        with source.at("controllers.count"):
            sites = list(map(int, place(network, controllers.count, controllers.objective, metric).indices))
    else:
        with source.at("controllers.sites"):
            sites = [network.find(name) for name in controllers.sites or ()]
    with source.at("network.metric"):
        costs = network.distances(metric, sites).T
    return Layout(
        network.nodes,
        _names(network.nodes, sites),
        costs,
        "ms" if metric == "latency" else "hops",
        network,
        (*sites,),
    )


def _local_cost(source: Source, layout: Layout) -> Floats:
    cost = source.settings.switches.cost
    if isinstance(cost, float | int | list):
        return source.each("switches.cost", cost, len(layout.switches), "switches")
    local_cost = np.full(len(layout.switches), layout.mean_cost)
    if isinstance(cost, dict):
        local_cost[source.switches("switches.cost", list(cost), layout.switches)] = list(cost.values())
    return local_cost


def _move_pause(source: Source, switches: int) -> float:
    """In slots. Rounded, so that a whole number of them stays one."""
    pause = round(source.settings.switches.move_pause_ms / source.settings.run.slot_ms, 9)
    if pause * switches > _MOST_PAUSED:
        cause = (
            f"is {pause:,.0f} slots, and with {switches:,} switches the limit is {_MOST_PAUSED // switches:,}"
        )
        raise source.error("switches.move_pause_ms", cause)
    return pause


def build_plane(source: Source, layout: Layout) -> ControlPlane:
    settings = source.settings
    switches, controllers = layout.costs.shape
    capacity = source.rates("controllers.capacity", settings.controllers.capacity, controllers, "controllers")
    if capacity.min() < 1e-6:
        raise source.error("controllers.capacity", "should be above zero")
    switch_capacity = source.rates("switches.capacity", settings.switches.capacity, switches, "switches")
    devolves = (switch_capacity > 0) & settings.switches.devolution
    plane = ControlPlane(
        layout.switches,
        layout.controllers,
        np.array(layout.costs, np.float64, order="C"),
        np.where(devolves, _local_cost(source, layout), np.inf),
        capacity,
        switch_capacity,
        settings.switches.move_cost,
        _move_pause(source, switches),
    )
    stranded = ~plane.reachable.any(axis=1) & ~devolves
    if stranded.any():
        raise source.error(
            "switches.capacity" if settings.switches.devolution else "switches.devolution",
            f"switch {layout.switches[stranded.argmax()]!r} can neither reach a controller nor devolve",
        )
    return plane
