"""Bursts: factors with a mean of 1 that multiply each switch's rate from slot to slot.

`FittedBursts` is a Markov-switching multifractal (Calvet and Fisher): a product of independent factors, each
drawn anew at its own pace. Paces a decade apart give bursts within bursts, as on and off periods with heavy
tails do. benchmarks/burst_fit.py fitted their variances to the flow starts described in gaps.py.
"""

from typing import NamedTuple, Protocol

import numpy as np

from driftplane.errors import InputError
from driftplane.model.arrays import Block, Floats
from driftplane.model.compiling import compiled
from driftplane.model.streams import Stream, below, new_stream, uniform
from driftplane.traffic.processes import Process
from driftplane.traffic.trace import Trace

LEVELS = np.array([(4, 3.77), (40, 0.285), (400, 0.0114), (4000, 0.0248), (40_000, 0.00427)])
"""For each factor: its mean life in ms, and its variance."""
MOST_WINDOWS = 20_000_000

_CHOICES = 1024
_MOST_CHANGES_A_SLOT = 32
"""A factor that would change more often all but averages out. It is slowed, and weakened to the same effect."""
_HIGHEST_RATE = 1e9
"""Keeps a slot's count within 32 bits."""


class Bursts(Protocol):
    def fill(self, start: int, out: Floats) -> None:
        """Write the factors of consecutive slots from `start` on, a column a switch."""


class _Cascade(NamedTuple):
    choices: Floats
    """A row of equally likely values for each level."""
    pace: Floats
    """Changes a slot, summed over the levels so far."""
    factors: Floats
    """A row for each switch."""
    product: Floats
    wait: Floats
    """Slots until each switch's next change."""
    stream: Stream


@compiled
def _draw(cascade: _Cascade, out: Floats) -> None:
    choices, pace, factors = cascade.choices, cascade.pace, cascade.factors
    products, waits, stream = cascade.product, cascade.wait, cascade.stream
    for slot in range(len(out)):
        for column in range(len(waits)):
            left, area, wait, product = 1.0, 0.0, waits[column], products[column]
            while wait < left:
                area, left = area + wait * product, left - wait
                level, mark = 0, uniform(stream) * pace[-1]
                while pace[level] < mark:
                    level += 1
                factors[column, level] = choices[level, below(stream, _CHOICES)]
                product = 1.0
                for level in range(len(pace)):
                    product *= factors[column, level]
                wait = -np.log(1.0 - uniform(stream)) / pace[-1]
            out[slot, column] = area + left * product
            waits[column], products[column] = wait - left, product


def _gamma_choices(variance: float) -> Floats:
    """The means of equally likely slices of a gamma distribution with a mean of 1."""
    from scipy.special import gammainc, gammaincinv

    shape = 1 / max(variance, 1e-6)
    edges = gammaincinv(shape, np.arange(_CHOICES + 1) / _CHOICES)
    choices: Floats = np.diff(gammainc(shape + 1, edges)) * _CHOICES
    return choices


class FittedBursts:
    def __init__(self, columns: int, slot_ms: float, strength: float, rng: np.random.Generator) -> None:
        """`strength` multiplies each factor's variance."""
        natural = slot_ms / LEVELS[:, 0]
        pace = np.minimum(natural, _MOST_CHANGES_A_SLOT)
        choices = np.array([_gamma_choices(each) for each in strength * LEVELS[:, 1] * pace / natural])
        factors = choices[np.arange(len(pace)), rng.integers(_CHOICES, size=(columns, len(pace)))]
        wait = rng.exponential(1 / pace.sum(), columns)
        self._cascade = _Cascade(choices, pace.cumsum(), factors, factors.prod(axis=1), wait, new_stream(rng))

    def fill(self, start: int, out: Floats) -> None:
        _draw(self._cascade, out)


def ups_and_downs(trace: Trace, window_ms: float, slot_ms: float) -> tuple[Floats, int]:
    """A trace's requests in each window over their mean, and the slots in a window."""
    slots = max(round(max(window_ms, trace.tick / 1e6) / slot_ms), 1)
    length = slots if trace.slotted else max(round(slots * slot_ms * 1e6), trace.tick, 1)
    # A last window that the trace only partly covers would be a false lull.
    windows = (int(trace.times.max(initial=0)) + max(trace.tick, 1)) // length
    if not 2 <= windows <= MOST_WINDOWS:
        cause = f"spans {windows:,} windows of {slots * slot_ms:g} ms, and bursts need 2 to {MOST_WINDOWS:,}"
        raise InputError(f"{cause}; traffic.burst_ms sets the window", trace.file)
    counts = np.bincount(trace.times // length, trace.counts, windows)[:windows]
    if not counts.any():
        raise InputError("holds no requests to take bursts from", trace.file)
    return counts / counts.mean(), slots


class MeasuredBursts:
    """Each switch goes round the same measured factors, from a place of its own."""

    def __init__(self, factors: Floats, slots: int, columns: int, rng: np.random.Generator) -> None:
        self._factors, self._slots = factors, slots
        self._offset = rng.integers(len(factors) * slots, size=columns)

    def fill(self, start: int, out: Floats) -> None:
        slot = np.arange(start, start + len(out))[:, None] + self._offset
        out[:] = self._factors[slot // self._slots % len(self._factors)]


class Bursting:
    """Another process, with its rates multiplied by bursts."""

    def __init__(self, process: Process, bursts: Bursts) -> None:
        self._process, self._bursts = process, bursts

    def set_rates(self, rates: Floats) -> None:
        self._rates = rates

    def fill(self, start: int, out: Block) -> None:
        rates = np.empty(out.shape)
        self._bursts.fill(start, rates)
        rates *= self._rates
        self._process.set_rates(np.minimum(rates, _HIGHEST_RATE, out=rates))
        self._process.fill(start, out)
