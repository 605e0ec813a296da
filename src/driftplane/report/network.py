"""A picture of a network."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from driftplane.model.arrays import Floats
from driftplane.report.figures import controller_colours, plain
from driftplane.topology.network import Network

_MOST_LINKS = 20_000


def draw_network(
    axes: Axes,
    network: Network,
    sites: Sequence[int],
    names: Sequence[str],
    destinations: Sequence[int],
    rates: Floats,
) -> None:
    """A switch has the colour of its main destination, or none for itself, and an area that follows its rate."""
    at, colours = network.positions(), [*controller_colours(len(sites)), "white"]
    crowded = len(at) > 150
    links = network.links[:: len(network.links) // _MOST_LINKS + 1]
    faintness = min(max(300 / max(len(links), 1), 0.06), 1)
    axes.add_collection(
        LineCollection(list(at[links]), colors="#bbbbbb", lw=0.7, alpha=faintness, rasterized=crowded)
    )
    area = (5 if crowded else 36) + (45 if crowded else 200) * rates / max(rates.max(), 1e-300) * (
        np.ptp(rates) > 0
    )
    axes.scatter(
        at[:, 0],
        at[:, 1],
        s=area,
        c=[colours[each] for each in destinations],
        edgecolors=["#777777" if each < 0 else "none" for each in destinations],
        lw=0.3 if crowded else 0.8,
        zorder=2,
        rasterized=crowded,
    )
    labelled: list[Floats] = []
    unit = max(float(np.ptp(at, axis=0).max()), 1e-9)
    for site, name, colour in zip(sites, names, colours, strict=False):
        axes.scatter(at[site, 0], at[site, 1], s=70, marker="D", color=colour, edgecolors="black", zorder=3)
        if len(sites) <= 40:
            # Below its site, or above if a neighbour's label is there.
            in_the_way = sum(
                bool((np.abs(at[site] - other) / unit < [0.02 * len(name), 0.05]).all()) for other in labelled
            )
            labelled.append(at[site])
            backing = {"boxstyle": "round,pad=0.15", "fc": "white", "ec": "none", "alpha": 0.8}
            offset = 0, (-16, 10, -28, 22)[in_the_way % 4]
            axes.annotate(
                plain(name), at[site], offset, textcoords="offset points", ha="center", bbox=backing
            )
    axes.set_aspect("equal")
    axes.margins(0.08)
    axes.set_axis_off()
