"""Sources of arrivals. What one draws depends on its seed and rates, never on how slots are cut into blocks."""

from typing import Protocol

import numpy as np

from driftplane.model.arrays import Block, Floats
from driftplane.model.compiling import compiled
from driftplane.model.streams import Stream, bits, new_stream, uniform
from driftplane.traffic.gaps import CELLS

_LARGEST_COUNT = 2.0**31 - 1


class Process(Protocol):
    def set_rates(self, rates: Floats) -> None:
        """The mean of each column from now on, or a row of them for each slot of the next block."""

    def fill(self, start: int, out: Block) -> None:
        """Write the counts of consecutive slots from `start` on."""


@compiled
def _draw_pareto(rates: Floats, stream: Stream, out: Block) -> None:
    for slot in range(len(out)):
        now = rates[min(slot, len(rates) - 1)]
        for column in range(len(now)):
            amount = 0.5 * now[column] / np.sqrt(1.0 - uniform(stream))
            # Rounding up with the fraction's probability keeps the mean.
            out[slot, column] = int(min(amount + uniform(stream), _LARGEST_COUNT))


class Pareto:
    """Counts of shape 2, so the scale is half the mean and the variance is infinite."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._stream = new_stream(rng)

    def set_rates(self, rates: Floats) -> None:
        self._rates = rates

    def fill(self, start: int, out: Block) -> None:
        _draw_pareto(np.atleast_2d(self._rates), self._stream, out)


@compiled
def _draw_renewals(
    rates: Floats, gaps: Floats, wait: Floats, stream: Stream, out: Block, offsets: Floats
) -> None:
    drawn = 0
    for slot in range(len(out)):
        now = rates[min(slot, len(rates) - 1)]
        for column in range(len(now)):
            until_next, count = wait[column] - now[column], 0
            while until_next < 0:
                if drawn < len(offsets):
                    offsets[drawn] = 1 + until_next / now[column]
                    drawn += 1
                until_next += gaps[bits(stream) & np.uint64(CELLS - 1)]
                count += 1
            wait[column] = until_next
            out[slot, column] = count


class Renewal:
    """Requests separated by independent gaps from a table. Time runs in mean gaps, so any rate fits."""

    def __init__(self, gaps: Floats, columns: int, rng: np.random.Generator) -> None:
        self._stream = new_stream(rng)
        self._gaps = gaps
        # Slot 0 falls inside a gap, more likely a long one. Starting on a request would bias the early slots.
        self._wait = rng.choice(gaps, columns, p=gaps / gaps.sum()) * rng.random(columns)

    def set_rates(self, rates: Floats) -> None:
        self._rates = rates

    def fill(self, start: int, out: Block) -> None:
        self.fill_timed(out, np.empty(0))

    def fill_timed(self, out: Block, offsets: Floats) -> None:
        """Also write how far into its slot each request comes, by slot and then by column, while there is room."""
        _draw_renewals(np.atleast_2d(self._rates), self._gaps, self._wait, self._stream, out, offsets)
