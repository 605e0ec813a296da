"""The lab's chart and report."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, PercentFormatter

from driftplane.lab import wording
from driftplane.lab.experiment import Trial
from driftplane.lab.staging import Staging
from driftplane.report.figures import controller_colours, house_style, plain
from driftplane.report.pages import Chart, write_page


def delay_chart(
    trials: Sequence[Trial], title: str = "under a hot spot, on Open vSwitch and os-ken"
) -> Figure:
    with house_style():
        figure = Figure(figsize=(7.5, 4.2))
        axes = figure.add_subplot(xscale="log", yscale="log")
        for trial, colour in zip(trials, controller_colours(len(trials)), strict=True):
            slower = np.arange(len(trial.delays), 0, -1) / len(trial.delays)
            axes.plot(np.sort(trial.delays), slower, color=colour, label=plain(trial.label))
            predicted = np.array([trial.predicted.p50, trial.predicted.p99], float)
            axes.plot(predicted, [0.5, 0.01], "o", color=colour, markerfacecolor="white", markeredgewidth=1.5)
        axes.plot([], [], "o", color="#555555", markerfacecolor="white", label="predicted p50 and p99")
        axes.set(xlabel="flow set-up delay (ms)", ylabel="flows slower than this", ylim=(0.002, 1.2))
        axes.set_title(plain(f"Flow set-up delay {title}"))
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,g}"))
        low, high = axes.get_xlim()
        # Within a decade or so, the round numbers between the powers of ten are needed too.
        axes.xaxis.set_minor_locator(LogLocator(subs=(2, 3, 5)))
        axes.xaxis.set_minor_formatter(FuncFormatter(lambda value, _: f"{value:,g}" * bool(high < 50 * low)))
        axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        figure.legend(loc="outside lower center", ncols=4)
    return figure


def staging_chart(staging: Staging) -> Figure:
    return delay_chart(staging.trials, f"on Open vSwitch: {staging.scenario.name}")


def write_staging(staging: Staging, command: str, path: Path) -> None:
    caption = (
        "Of the flows that got through. Lower and further left is better, and the circles are predictions."
    )
    chart = Chart("delay", "Measured and predicted delay", caption, staging_chart(staging))
    write_page(path, "lab.html", staging=staging, command=command, wording=wording, chart=chart)
