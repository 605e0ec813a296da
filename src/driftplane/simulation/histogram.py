"""Delays in bins a little under 1% wide. Each bin keeps its sum, so the mean is exact."""

import math

import numpy as np

from driftplane.model.arrays import Floats
from driftplane.model.compiling import compiled, inlined

_PER_OCTAVE = 128
_LEAST_EXPONENT = -32
_BINS = 96 * _PER_OCTAVE
# A float's exponent and the first seven bits of its fraction number its bin.
_FINER_BITS = 52 - 7
_FIRST_BIN = (1022 + _LEAST_EXPONENT) * _PER_OCTAVE

Statistics = dict[str, float | None]


def new_histogram() -> Floats:
    """A row a bin: the number of delays in it, and their sum."""
    return np.zeros((_BINS, 2))


@inlined
def record_one(histogram: Floats, delay: float) -> None:
    leading = int(np.float64(delay).view(np.int64)) >> _FINER_BITS
    index = np.uint64(min(max(leading - _FIRST_BIN, 0), _BINS - 1))
    histogram[index, 0] += 1
    histogram[index, 1] += delay


@compiled
def record(histogram: Floats, first: float, step: float, count: float, weight: float) -> None:
    """Add `count` delays, from `first` on and `step` apart, each `weight` times. It goes a bin at a time."""
    while count > 0:
        fraction, exponent = math.frexp(first)
        part = int((2 * fraction - 1) * _PER_OCTAVE)
        edge = first / fraction * (0.5 + 0.5 * (part + 1) / _PER_OCTAVE)
        inside = min(max(np.ceil((edge - first) / step), 1.0), count)
        index = min(max((exponent - _LEAST_EXPONENT) * _PER_OCTAVE + part, 0), _BINS - 1)
        histogram[index, 0] += weight * inside
        histogram[index, 1] += weight * inside * (first + 0.5 * step * (inside - 1))
        first += step * inside
        count -= inside


def statistics(histogram: Floats, scale: float) -> Statistics:
    counts, sums = histogram[histogram[:, 0] > 0].T
    if not counts.size:
        return dict.fromkeys(("mean", "p50", "p99"))
    median, tail = np.searchsorted(counts.cumsum(), counts.sum() * np.array([0.5, 0.99]))
    return {
        "mean": scale * sums.sum() / counts.sum(),
        "p50": scale * sums[median] / counts[median],
        "p99": scale * sums[tail] / counts[tail],
    }
