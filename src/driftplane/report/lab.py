"""The lab's chart."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, PercentFormatter

from driftplane.lab.experiment import Trial
from driftplane.report.figures import controller_colours, house_style, plain


def delay_chart(trials: Sequence[Trial]) -> Figure:
    with house_style():
        figure = Figure(figsize=(7.5, 4.2))
        axes = figure.add_subplot(xscale="log", yscale="log")
        for trial, colour in zip(trials, controller_colours(len(trials)), strict=True):
            slower = np.arange(len(trial.delays), 0, -1) / len(trial.delays)
            axes.plot(np.sort(trial.delays), slower, color=colour, label=plain(trial.label))
            predicted = np.array([trial.predicted.p50, trial.predicted.p99], float)
            axes.plot(predicted, [0.5, 0.01], "o", color=colour, markerfacecolor="white", markeredgewidth=1.5)
        axes.plot([], [], "o", color="#555555", markerfacecolor="white", label="simulator's p50 and p99")
        axes.set(xlabel="flow set-up delay (ms)", ylabel="flows slower than this", ylim=(0.002, 1.2))
        axes.set_title("Flow set-up delay under a hot spot, on Open vSwitch and os-ken")
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,g}"))
        axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        figure.legend(loc="outside lower center", ncols=4)
    return figure
