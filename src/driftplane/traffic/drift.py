"""The slow part of the bursty process: a made-up week of load, in rows of five minutes.

All switches share a daily wave. Each also wanders on its own, as the exponential of a Gaussian process that
forgets at several paces at once, which is what gives it a long memory.

benchmarks/burst_fit.py fitted the constants to a week of Abilene's traffic matrices (Yin Zhang) and a week of
CESNET-TimeSeries24 (Koumar, Hynek, Čejka and Šiška).
"""

import numpy as np

from driftplane.model.arrays import Floats

ROW_MS = 300_000
ROWS_A_DAY = 288
ROWS = 7 * ROWS_A_DAY
DAILY_SWING = 0.12
"""The daily wave's amplitude, as a share of the mean."""
LEVELS = np.array([(2, 0.0413), (16, 0.0345), (128, 0.052)])
"""For each pace: the rows in which it forgets all but 1/e, and its variance."""


def week(columns: int, rng: np.random.Generator) -> Floats:
    """A row an interval, with a mean of 1 in each column. Its end joins its start, so it can be repeated."""
    rows = np.arange(ROWS)
    lags = np.minimum(rows, ROWS - rows)
    covariance = np.exp(-lags[:, None] / LEVELS[:, 0]) @ LEVELS[:, 1]
    gain = np.sqrt(np.maximum(np.fft.rfft(covariance).real, 0))
    day = 1 + DAILY_SWING * np.sin(2 * np.pi * (rows / ROWS_A_DAY + rng.random()))
    own = np.fft.irfft(gain * np.fft.rfft(rng.standard_normal((columns, ROWS))), ROWS)
    load = np.ascontiguousarray((day * np.exp(own)).T)
    shape: Floats = load / load.mean(axis=0)
    return shape
