"""The report of a comparison, and its charts."""

import os
import re
from collections.abc import Sequence
from itertools import chain
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from driftplane.experiments import wording
from driftplane.experiments.comparison import Comparison
from driftplane.model.arrays import Floats
from driftplane.report.figures import COLOURS, controller_colours, house_style, plain, save_figure
from driftplane.report.network import draw_network
from driftplane.report.pages import Chart, write_page
from driftplane.simulation import hindsight
from driftplane.simulation.result import Result

_UNASKED_FLOWS = 3_000_000
"""Up to this size the hindsight frontier takes seconds, and is drawn without being asked for."""


def _frontier(comparison: Comparison) -> tuple[Floats, Floats] | None:
    """Backlogs across the range of the runs, and the hindsight cost at each."""
    scenario, frontier = comparison.scenario, comparison._frontier
    runs = [*comparison.results, *chain.from_iterable(comparison.curves.values())]
    runs = [run for run in runs if not hindsight.dropped_too_many(run)]
    if not runs or (not frontier and hindsight.obstacle(scenario, _UNASKED_FLOWS)):
        return None
    frontier = frontier or hindsight.frontier_of(scenario, runs, throughout=True)
    held = [hindsight.held(run) for run in runs]
    backlogs = np.union1d(held, np.geomspace(min(held) + 0.1, max(held) + 0.1, 200) - 0.1)
    dropped = max(run.dropped for run in runs) / (scenario.slots - scenario.warmup)
    return backlogs, np.array([frontier.cost_at(backlog, dropped) for backlog in backlogs])


def _trade_off(comparison: Comparison) -> Chart:
    figure = Figure((8, 4.2))
    axes = figure.subplots()
    optimum = comparison.scenario.optimal_cost

    def level(cost: float) -> float:
        return 100 * (cost / optimum - 1) if optimum else cost

    def height(result: Result) -> float:
        return level(result.cost)

    for index, result in enumerate(comparison.results):
        colour, marker = COLOURS[index % len(COLOURS)], "os^vD"[index // len(COLOURS) % 5]
        curve = comparison.curves.get(result.policy, [])
        axes.plot(list(map(hindsight.held, curve)), list(map(height, curve)), ".-", color=colour, lw=1.2)
        for each in curve[:1] + curve[1:][-1:]:
            where = hindsight.held(each), height(each)
            axes.annotate(f"V={each.V:g}", where, (6, 5), textcoords="offset points", color=colour, size=8)
        name = plain(wording.label(result)) + ("" if result.stable else " (unstable)")
        face = colour if result.stable else "none"
        axes.plot(hindsight.held(result), height(result), marker, ms=9, color=colour, mfc=face, label=name)
    if frontier := _frontier(comparison):
        backlogs, costs = frontier
        axes.plot(
            backlogs, list(map(level, costs)), color="black", lw=1.6, label="hindsight bound", zorder=1.9
        )
    axes.set_xscale("symlog", linthresh=1, linscale=0.5)
    travelling = ", with those on their way" * comparison.scenario.knowledge.continuous
    axes.set_xlabel(f"mean backlog (requests{travelling})")
    axes.set_ylabel("cost above the optimum" if optimum else "cost a slot")
    if optimum:
        axes.axhline(0, color="black", lw=1, ls="--", label="optimum for mean rates")
        axes.set_yscale("symlog", linthresh=1)
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}%"))
    axes.autoscale()
    axes.margins(0.07)
    axes.set_xlim(left=max(axes.get_xlim()[0], -0.3))
    axes.set_title(plain(comparison.scenario.name), loc="left")
    figure.legend(loc="outside right upper")
    caption = (
        "Lower and further left is better. A line follows one policy as V changes, and a large mark is its row in "
        "the table. The optimum is for mean rates: a policy can be cheaper by letting its queues grow, and where "
        "traffic changes it may be out of reach without long queues."
    )
    if frontier:
        caption += (
            " No schedule can be below the hindsight bound, even one that knew every arrival in advance."
        )
    elif error := hindsight.obstacle(comparison.scenario):
        caption += f" There is no hindsight bound: {error.cause}."
    elif not comparison._frontier and hindsight.obstacle(comparison.scenario, _UNASKED_FLOWS):
        caption += " At this size the hindsight bound takes longer, and is drawn only with --hindsight."
    return Chart("tradeoff", "Cost against backlog", caption, figure)


def _setup_times(comparison: Comparison) -> list[Chart]:
    timed = [(each, each.setup_ms) for each in comparison.results if each.setup_ms and each.setup_ms.mean]
    if not timed:
        return []
    figure = Figure((8, 1.1 + 0.3 * len(timed)))
    axes = figure.subplots()
    for row, (_, setup) in enumerate(timed):
        colour = COLOURS[row % len(COLOURS)]
        times = np.array([setup.mean, setup.p99])
        axes.plot(times, [row, row], color=colour, lw=1.2, marker="|", ms=9, markevery=[1])
        axes.plot(times[0], row, "o", ms=8, color=colour)
    names = [plain(wording.label(result)) + ("" if result.stable else " (unstable)") for result, _ in timed]
    axes.set_yticks(range(len(timed)), names)
    axes.set(xscale="log", xlabel="set-up time (ms)", ylim=(len(timed) - 0.5, -0.5))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: wording.number(value)))
    if axes.get_xlim()[1] < 10 * axes.get_xlim()[0]:
        axes.set(xscale="linear", xlim=(0, None))
    caption = "The dot is the mean, and the line ends at the time within which 99% of flows are set up."
    return [Chart("setup", "Set-up time", caption, figure)]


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
    return [*_setup_times(comparison), _trade_off(comparison), _loads(comparison), _picture(comparison)]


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
