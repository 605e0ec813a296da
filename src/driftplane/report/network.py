"""A picture of a network."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from driftplane.model.arrays import Floats
from driftplane.report.figures import controller_colours, plain
from driftplane.topology.network import Network

_MOST_LINKS = 20_000
_MOST_IN_LEGEND = 40
_LONGEST_IN_LEGEND = 28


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
    # Measured paths join every pair, and would hide the map.
    links = network.links[: 0 if network.end_to_end else None : len(network.links) // _MOST_LINKS + 1]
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
    guessed = at[list(network.guessed)]
    axes.scatter(guessed[:, 0], guessed[:, 1], s=25, marker="x", color="black", lw=0.8, zorder=4)
    _add_legend(axes, names, colours, min(destinations) < 0, bool(network.guessed))
    axes.set_aspect("equal")
    axes.margins(0.08)
    axes.set_axis_off()


def _add_legend(axes: Axes, names: Sequence[str], colours: list[Any], kept: bool, guessed: bool) -> None:
    def mark(marker: str, fill: Any, edge: Any) -> Line2D:
        return Line2D([], [], linestyle="", marker=marker, markerfacecolor=fill, markeredgecolor=edge)

    entries = [("controller", mark("D", "white", "black"))]
    for name, colour in zip(names[:_MOST_IN_LEGEND], colours, strict=False):
        short = name if len(name) <= _LONGEST_IN_LEGEND else name[: _LONGEST_IN_LEGEND - 1] + "…"
        entries.append((f"served by {plain(short)}", mark("o", colour, colour)))
    entries += [(f"and {len(names) - _MOST_IN_LEGEND} more", Line2D([], [], linestyle=""))] * (
        len(names) > _MOST_IN_LEGEND
    )
    entries += [("serves itself", mark("o", "white", "#777777"))] * kept
    entries += [("position guessed", mark("x", "black", "black"))] * guessed
    labels, marks = zip(*entries, strict=True)
    columns = 1 + len(entries) // 24
    axes.legend(marks, labels, loc="center left", bbox_to_anchor=(1, 0.5), ncols=columns, fontsize="small")
