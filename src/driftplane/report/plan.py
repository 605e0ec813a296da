"""A plan's folder: its report, and the scenario and proxy file for its answer."""

import math
import os
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from driftplane.errors import InputError
from driftplane.planning import deployment, wording
from driftplane.planning.brief import Brief
from driftplane.planning.obstacles import fewest_possible
from driftplane.planning.sizing import Plan, Sizing
from driftplane.planning.trial import Trial
from driftplane.report.figures import COLOURS, house_style
from driftplane.report.network import draw_network
from driftplane.report.pages import Chart, write_page

FILES = {"report": "report.html", "scenario": "scenario.toml", "proxy": "proxy.toml"}


def check_folder(folder: Path, scenario: Path | None) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError("is not a folder", folder)
    if scenario and scenario.resolve() in [(folder / name).resolve() for name in FILES.values()]:
        raise InputError("would be overwritten by the plan; choose another output folder", scenario)


def write_plan(plan: Plan, folder: str | os.PathLike[str]) -> dict[str, Path]:
    """Returns the files written. Without an answer there is only the report."""
    brief, answer = plan._brief, plan.dynamic.answer or plan.static.answer
    check_folder(Path(folder), brief.base.file)
    paths = {key: Path(folder, name) for key, name in FILES.items() if answer or key == "report"}
    sizings = {"dynamic": plan.dynamic, "static": plan.static}
    with house_style():
        charts = [_delays(brief, sizings)] if plan.dynamic.trials else []
        charts += [_map(brief, name, each.answer) for name, each in sizings.items() if each.answer]
        values = {"plan": plan, "brief": brief, "answer": answer, "wording": wording, "charts": charts}
        write_page(paths["report"], "plan.html", **values)
    for key in "scenario", "proxy":
        deployment.clear(Path(folder, FILES[key]))
    if answer:
        deployment.write_scenario(brief, answer, paths["scenario"])
        deployment.write_proxy_file(brief, answer, paths["proxy"])
    return paths


def _delays(brief: Brief, sizings: dict[str, Sizing]) -> Chart:
    figure = Figure(figsize=(8, 3.8))
    axes = figure.add_subplot(yscale="log")
    finite = [
        each.worst_p99_ms
        for sizing in sizings.values()
        for each in sizing.trials
        if each.worst_p99_ms < math.inf
    ]
    top = 1.6 * max(brief.target_ms, *finite, 0)
    for (name, sizing), colour, (nudge, size) in zip(
        sizings.items(), COLOURS, [(-0.03, 9), (0.03, 5)], strict=False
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
    axes.axhline(brief.target_ms, color="#555555", linestyle="--", label="target")
    axes.set(xlabel="controllers", ylabel="p99 delay in the worst case (ms)")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    wide = top / min(brief.target_ms, *finite, math.inf) > 8
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if wide else (1, 1.5, 2, 3, 4, 5, 6, 8)))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,g}"))
    axes.yaxis.set_minor_formatter(NullFormatter())
    figure.legend(loc="outside lower center", ncols=5)
    caption = (
        "A filled dot is the answer. Trials stop at the first case that misses, so a miss may be worse still."
    )
    if (fewest := fewest_possible(brief)) > 1 + brief.failures:
        caption += f" Fewer than {fewest} controllers cannot carry the load at all."
    return Chart("delays", "Delay by the number of controllers", caption, figure)


def _map(brief: Brief, name: str, answer: Trial) -> Chart:
    assert answer.normal is not None
    figure, names = Figure(figsize=(8, 5.5)), list(answer.normal.controller_use)
    draw_network(
        figure.add_subplot(),
        brief.network,
        answer.indices,
        names,
        answer.normal.destinations,
        brief.base.rates,
    )
    caption = (
        "Diamonds are controllers. A switch has the colour of the one that serves it most, "
        "or is hollow if it serves itself, and a size that follows its traffic."
    )
    return Chart(name, f"Sites for {name} association", caption, figure)
