"""The report of a comparison, and its charts."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from driftplane.experiments import wording
from driftplane.experiments.comparison import Comparison
from driftplane.report.figures import COLOURS, controller_colours, house_style, plain, save_figure
from driftplane.report.network import draw_network
from driftplane.report.pages import Chart, write_page
from driftplane.simulation.result import Result


def _trade_off(comparison: Comparison) -> Chart:
    figure = Figure((8, 4.2))
    axes = figure.subplots()
    optimum = comparison.scenario.optimal_cost

    def height(result: Result) -> float:
        return 100 * (result.cost / optimum - 1) if optimum else result.cost

    for index, result in enumerate(comparison.results):
        colour, marker = COLOURS[index % len(COLOURS)], "os^vD"[index // len(COLOURS) % 5]
        curve = comparison.curves.get(result.policy, [])
        axes.plot([each.backlog for each in curve], list(map(height, curve)), ".-", color=colour, lw=1.2)
        for each, offset in zip(curve[:1] + curve[-1:], ((6, 5), (6, -11)), strict=False):
            where = each.backlog, height(each)
            axes.annotate(f"V={each.V:g}", where, offset, textcoords="offset points", color=colour, size=8)
        name = plain(wording.label(result)) + ("" if result.stable else " (unstable)")
        face = colour if result.stable else "none"
        axes.plot(result.backlog, height(result), marker, ms=9, color=colour, mfc=face, label=name)
    axes.set_xscale("symlog", linthresh=1, linscale=0.5)
    axes.set_xlabel("mean backlog (requests)")
    axes.set_ylabel("cost above the optimum" if optimum else "cost a slot")
    if optimum:
        axes.axhline(0, color="black", lw=1, ls="--", label="optimum")
        axes.set_yscale("symlog", linthresh=1)
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}%"))
    axes.autoscale()
    axes.margins(0.07)
    axes.set_xlim(left=max(axes.get_xlim()[0], -0.3))
    axes.set_title(plain(comparison.scenario.name), loc="left")
    figure.legend(loc="outside right upper")
    caption = (
        "Lower and further left is better. A line follows one policy as V changes, and a large mark is its row in "
        "the table. A policy can be cheaper than the optimum only by letting its queues grow."
    )
    return Chart("tradeoff", "Cost against backlog", caption, figure)


def _loads(comparison: Comparison) -> Chart:
    plane, results = comparison.scenario.plane, comparison.results
    columns = min(3, len(results))
    rows = -(-len(results) // columns)
    figure = Figure((8, max(2.1 * rows + 0.4, 3)))
    panels = figure.subplots(rows, columns, squeeze=False).ravel()
    for axes, result in zip(panels, results, strict=False):
        axes.set_prop_cycle(color=controller_colours(len(plane.controllers)))
        seconds = np.array(result.timeline.slot) * comparison.scenario.settings.run.slot_ms / 1000
        lines = axes.plot(
            seconds, 100 * np.array(result.timeline.controller_load) / plane.controller_capacity, lw=0.9
        )
        axes.axhline(100, color="black", lw=0.8, ls="--")
        axes.set(title=plain(wording.label(result)), xlabel="seconds", ylim=(0, max(125, axes.get_ylim()[1])))
    for axes in panels[len(results) :]:
        axes.set_axis_off()
    figure.supylabel("load (% of capacity)", size=9)
    if len(plane.controllers) <= 16:
        figure.legend(lines, list(map(plain, plane.controllers)), loc="outside right upper")
    caption = "A line a controller. Above the dashed line, a controller receives more than it can serve."
    return Chart("load", "Each controller's load", caption, figure)


def _picture(comparison: Comparison) -> Chart:
    scenario, best = comparison.scenario, comparison.best
    plane, network = scenario.plane, scenario.network
    flat = network is not None and np.ptp(network.positions()[:, 0]) > 2 * np.ptp(network.positions()[:, 1])
    figure = Figure((8, 3.2 if flat else 5))
    axes = figure.subplots()
    if network is None or scenario.sites is None:
        figure.colorbar(
            axes.imshow(np.ma.masked_invalid(plane.costs.T), aspect="auto"), label="cost a request"
        )
        axes.set(xlabel="switch", ylabel="controller")
        axes.grid(False)
        return Chart(
            "network", "The cost table", "A blank cell is a controller that cannot be reached.", figure
        )
    draw_network(axes, network, scenario.sites, plane.controllers, best.destinations, scenario.rates)
    caption = (
        f"Diamonds are controllers. A switch has the colour of the one that took most of its requests under "
        f"{wording.label(best)}, or is hollow if it kept most itself. Busier switches are larger."
    )
    return Chart("network", "The network", caption, figure)


def _charts(comparison: Comparison) -> list[Chart]:
    return [_trade_off(comparison), _loads(comparison), _picture(comparison)]


def write_report(comparisons: Sequence[Comparison], path: str | os.PathLike[str]) -> None:
    """One HTML file that opens offline."""
    with house_style():
        write_page(
            path, "comparison.html", sections=[(each, _charts(each)) for each in comparisons], wording=wording
        )


def save_charts(comparisons: Sequence[Comparison], folder: str | os.PathLike[str]) -> None:
    """Each chart as NAME-CHART.pdf and .png."""
    names: list[str] = []
    with house_style():
        for comparison in comparisons:
            name = re.sub(r"[^\w-]+", "_", comparison.scenario.name)[-100:]
            while name.casefold() in map(str.casefold, names):
                name += f"-{len(names) + 1}"
            names.append(name)
            for chart in _charts(comparison):
                save_figure(chart.figure, Path(folder), f"{names[-1]}-{chart.name}")
