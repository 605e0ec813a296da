"""A plan's folder: its report, and the scenario and proxy file for its answer."""

import math
import os
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from driftplane.errors import InputError
from driftplane.planning import deployment, wording
from driftplane.planning.load import is_steady
from driftplane.planning.obstacles import fewest_possible
from driftplane.planning.question import Question
from driftplane.planning.search import Sizing
from driftplane.planning.sizing import Plan
from driftplane.planning.trial import Trial
from driftplane.report.figures import COLOURS, house_style
from driftplane.report.network import draw_network
from driftplane.report.pages import Chart, write_page
from driftplane.topology.network import Network

FILES = {"report": "report.html", "scenario": "scenario.toml", "proxy": "proxy.toml"}
_MOST_POINTS = 1000


def check_folder(folder: Path, scenario: Path | None) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError("is not a folder", folder)
    if scenario and scenario.resolve() in [(folder / name).resolve() for name in FILES.values()]:
        raise InputError("would be overwritten by the plan; choose another output folder", scenario)


def write_plan(plan: Plan, folder: str | os.PathLike[str]) -> dict[str, Path]:
    """Returns the files written. Without an answer there is only the report."""
    question, answer = plan._question, plan.dynamic.answer or plan.static.answer
    check_folder(Path(folder), question.base.file)
    paths = {key: Path(folder, name) for key, name in FILES.items() if answer or key == "report"}
    sizings = wording.sizings(plan)
    with house_style():
        charts = [_delays(question, sizings)] if plan.dynamic.trials else []
        charts += [] if is_steady(question.base) else [_traffic(plan)]
        for name in "dynamic", "static":
            if (network := question.ground.network) and (trial := sizings[name].answer):
                charts.append(_map(network, name, trial))
        values = {"plan": plan, "question": question, "answer": answer, "wording": wording, "charts": charts}
        write_page(paths["report"], "plan.html", **values)
    for key in "scenario", "proxy":
        deployment.clear(Path(folder, FILES[key]))
    if answer:
        deployment.write_scenario(question, answer, paths["scenario"])
        deployment.write_proxy_file(question, answer, paths["proxy"])
    return paths


def _delays(question: Question, sizings: dict[str, Sizing]) -> Chart:
    figure = Figure(figsize=(8, 3.8))
    axes = figure.add_subplot(yscale="log")
    finite = [
        each.worst_p99_ms
        for sizing in sizings.values()
        for each in sizing.trials
        if each.worst_p99_ms < math.inf
    ]
    top = 1.6 * max(question.target_ms, *finite, 0)
    for (name, sizing), colour, (nudge, size) in zip(
        sizings.items(), COLOURS, [(-0.04, 10), (0.04, 7), (0, 4)], strict=False
    ):
        steady = [each for each in sizing.trials if each.worst_p99_ms < math.inf]
        if sizing.trials:
            counts, delays = [len(each.sites) for each in steady], [each.worst_p99_ms for each in steady]
            axes.plot(
                counts, delays, "o-", color=colour, label=name, markerfacecolor="white", markersize=size
            )
        if growing := [len(each.sites) + nudge for each in sizing.trials if each not in steady]:
            axes.plot(growing, [top] * len(growing), "^", color=colour, label=f"{name}, overloaded")
        if sizing.answer:
            axes.plot(
                len(sizing.answer.sites), sizing.answer.worst_p99_ms, "o", color=colour, markersize=size + 2
            )
    axes.axhline(question.target_ms, color="#555555", linestyle="--", label="target")
    axes.set(xlabel="controllers", ylabel="p99 set-up time in the worst case (ms)")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    wide = top / min(question.target_ms, *finite, math.inf) > 8
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if wide else (1, 1.5, 2, 3, 4, 5, 6, 8)))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,g}"))
    axes.yaxis.set_minor_formatter(NullFormatter())
    figure.legend(loc="outside lower center", ncols=4)
    caption = (
        "A filled dot is the answer. Trials stop at the first case that misses, so a miss may be worse still."
    )
    if (fewest := fewest_possible(question)) > 1 + question.failures:
        caption += f" Fewer than {fewest} controllers cannot carry the load" + (
            " with one down." if question.failures else " at all."
        )
    return Chart("delays", "Set-up time by the number of controllers", caption, figure)


def _traffic(plan: Plan) -> Chart:
    question, figures, figure = plan._question, plan.summary(), Figure(figsize=(8, 3.4))
    load, a_second, axes = question.load, 1000 / question.slot_ms, figure.add_subplot()
    # Steps as long as the one that the peak rate is for, and of those the highest that each point stands for.
    window = (figures["peak"]["end_s"] - figures["peak"]["start_s"]) * a_second
    edges = load.edges[:: max(round(window / np.median(load.widths)), 1)]
    rates = load.by_request(load.total, edges)[0] / np.diff(edges)
    firsts = np.arange(0, len(rates), -(-len(rates) // _MOST_POINTS))
    seconds = (np.append(edges[firsts], edges[-1]) + (question.base.settings.traffic.skip or 0)) / a_second
    unit, size = wording.unit_for(seconds[-1])
    highest = np.maximum.reduceat(rates, firsts) * a_second
    axes.stairs(highest, seconds / size, baseline=None, color=COLOURS[0], label="all switches")
    for at, hour in enumerate(figures["stretches"] if question.busiest_hour != load.whole else ()):
        span = hour["start_s"] / size, hour["end_s"] / size
        axes.axvspan(*span, color=COLOURS[1], alpha=0.4, label=None if at else "planned on")
    if count := plan.dynamic.count:
        label = f"capacity of {count}" + ", with one down" * question.failures
        capacity = (count - question.failures) * question.capacity * a_second
        axes.axhline(capacity, color="#555555", linestyle="--", label=label)
    axes.set(xlabel=f"time from the start ({unit})", ylabel="requests a second")
    axes.set_ylim(0, 1.05 * axes.get_ylim()[1])
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
    figure.legend(loc="outside lower center", ncols=3)
    caption = "Where the line has no room for every interval, it shows the highest."
    return Chart("traffic", "Traffic over time", caption, figure)


def _map(network: Network, name: str, answer: Trial) -> Chart:
    question, sent, figure = answer._question, answer._cases[None].sent, Figure(figsize=(8, 5.5))
    assert sent is not None
    names = question.scenario_with(answer.indices).plane.controllers
    # A switch that sent nothing is shown with its nearest.
    nearest = question.ground.costs(answer.indices).argmin(axis=0)
    destinations = np.where(sent.any(axis=0), sent.argmax(axis=0) - 1, nearest)
    draw_network(figure.add_subplot(), network, answer.indices, names, destinations.tolist(), question.rates)
    caption = (
        "A switch has the colour of the controller that serves it most, and a size that follows its traffic."
    )
    return Chart(name, f"Sites for {name} association", caption, figure)
