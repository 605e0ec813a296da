"""Fit the bursty process to measured traffic, and show how close the shipped constants come.

    python benchmarks/burst_fit.py FLOW_STARTS SERIES [SERIES ...]

What is fitted is the variance-time curve: the variance of the rate averaged over a window, over the square
of its mean, against the window's length. For flow starts, Poisson's share of the variance is taken off.
"""

import argparse

import numpy as np
from scipy.optimize import least_squares

from driftplane.traffic import bursts, drift
from driftplane.traffic.poisson import Poisson
from driftplane.traffic.readers import read_trace

SLOT_MS = 10
SLOTS = np.array([1, 3, 10, 30, 100, 300, 1000, 3000])
ROWS = np.array([2, 4, 8, 16, 32, 64, 128, 256])
"""Windows, in rows of five minutes."""


def variances(table, widths, poisson=False):
    """A row for each width and a column for each of the table's."""
    found = []
    for width in widths:
        sums = table[: len(table) // width * width].reshape(-1, width, table.shape[1]).sum(axis=1)
        found.append((sums.var(axis=0) - poisson * sums.mean(axis=0)) / sums.mean(axis=0) ** 2)
    return np.array(found)


def expected(covariance, widths, length):
    """What `variances` gives on average for a record of this length, whose own mean hides slower change."""

    def averaged(width):
        lags = (np.arange(4000) + 0.5) / 4000
        return np.mean(6 * lags**2 * (1 - lags**3) * covariance(width * lags**3))

    return np.array([averaged(width) - averaged(length) for width in widths])


def fit(covariance, levels, widths, length, measured):
    def misfit(weights):
        return np.log(expected(lambda lags: covariance(weights, lags), widths, length) / measured)

    return least_squares(misfit, np.full(levels, 0.1), bounds=(1e-6, np.inf)).x


def hurst(widths, curve):
    return 1 + np.polyfit(np.log(widths), np.log(curve), 1)[0] / 2


def show(title, widths, curves):
    print(f"\n{title:24}" + "".join(f"{width:>9g}" for width in widths) + "    Hurst")
    for name, curve in curves.items():
        print(f"{name:24}" + "".join(f"{value:9.3g}" for value in curve) + f"{hurst(widths, curve):9.2f}")


def fit_bursts(path):
    counts = np.bincount(read_trace(path).times // (SLOT_MS * 10**6))[:-1, None]
    measured, lives = variances(counts, SLOTS, poisson=True)[:, 0], bursts.LEVELS[:, 0]

    def covariance(weights, lags):
        return np.prod(1 + weights * np.exp(-lags[:, None] / lives), axis=1) - 1

    weights = fit(covariance, len(lives), SLOTS * SLOT_MS, len(counts) * SLOT_MS, measured)
    print(
        "bursts.LEVELS:",
        [(life, float(f"{each:.3g}")) for life, each in zip(lives.tolist(), weights, strict=True)],
    )
    rng, drawn = np.random.default_rng(1), np.empty((len(counts), 200), np.int32)
    process = bursts.Bursting(Poisson(rng), bursts.FittedBursts(200, SLOT_MS, 1, rng))
    process.set_rates(np.full(200, counts.mean()))
    process.fill(0, drawn)
    curves = {"measured": measured, "bursty": variances(drawn, SLOTS, poisson=True).mean(axis=1)}
    show("window, ms", SLOTS * SLOT_MS, curves)
    for name, table in ("measured", counts), ("bursty", drawn):
        print(f"{name}: a slot's p50, p99, p99.9:", np.quantile(table, [0.5, 0.99, 0.999]))


def daily_swing(table, rows_a_day):
    total = table.sum(axis=1)
    return 2 * abs(np.mean(total * np.exp(2j * np.pi * np.arange(len(total)) / rows_a_day))) / total.mean()


def fit_drift(paths):
    curves, swings = {}, []
    for path in paths:
        series = read_trace(path)
        table, rows_a_row = series.values[:, series.values.any(axis=0)], series.interval / 300
        widths = np.maximum(np.rint(ROWS / rows_a_row), 1).astype(int)
        curves[path.rsplit("/", 1)[-1][:22]] = np.median(variances(table, widths), axis=1)
        swings.append(daily_swing(table, drift.ROWS_A_DAY / rows_a_row))
    measured, swing, lives = (
        np.exp(np.log([*curves.values()]).mean(axis=0)),
        np.mean(swings),
        drift.LEVELS[:, 0],
    )

    def covariance(weights, lags):
        day = 1 + swing**2 / 2 * np.cos(2 * np.pi * lags / drift.ROWS_A_DAY)
        return day * np.exp(np.exp(-lags[:, None] / lives) @ weights) - 1

    weights = fit(covariance, len(lives), ROWS, drift.ROWS, measured)
    print(f"\ndrift.DAILY_SWING: {swing:.2f}, from {np.round(swings, 2)}")
    print(
        "drift.LEVELS:",
        [(life, float(f"{each:.3g}")) for life, each in zip(lives.tolist(), weights, strict=True)],
    )
    drawn = np.median(variances(drift.week(200, np.random.default_rng(1)), ROWS), axis=1)
    show("window, minutes", ROWS * 5, curves | {"their geometric mean": measured, "bursty": drawn})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("flow_starts", help="a trace with each request's own time")
    parser.add_argument("series", nargs="+", help="about a week each, in rows of 10 minutes or less")
    arguments = parser.parse_args()
    fit_bursts(arguments.flow_starts)
    fit_drift(arguments.series)
