"""Poisson counts by table lookup.

A rate's table cuts [0, 1) into equal cells and holds the count for each. In the few cells where the count
changes, more random bits settle it against the distribution function, so the draw is exact.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from driftplane.model.arrays import Block, Floats, Ints
from driftplane.model.compiling import compiled
from driftplane.model.streams import Stream, fill_with_bits, new_stream, uniform

_LARGEST_TABLED_RATE = 4096
_MOST_TABLES = 2048
_SIGNS = np.uint64(0x8000_8000_8000_8000)


class _Tables(NamedTuple):
    cells: NDArray[np.int16]
    """The count, or its complement (~count) where the cell also holds larger ones."""
    first_cell: NDArray[np.uint32]
    cumulative: Floats
    first_cumulative: Ints
    mask: int
    words: NDArray[np.uint64]
    lanes: NDArray[np.uint16]
    """The same memory as `words`: one random word serves four draws."""
    places: NDArray[np.uint32]
    """Each column's cell."""
    found: NDArray[np.int16]
    fours: NDArray[np.uint64]
    """The same memory as `found`, which is what those cells hold."""


@compiled
def _settle(tables: _Tables, stream: Stream, column: int) -> int:
    """The count, in a cell that holds several."""
    count = ~np.int64(tables.found[column])
    level = ((tables.lanes[column] & tables.mask) + uniform(stream)) / (tables.mask + 1)
    while tables.cumulative[tables.first_cumulative[column] + count] <= level:
        count += 1
    return int(count)


@compiled
def _draw(tables: _Tables, stream: Stream, out: Block) -> None:
    """A loop for each step, so that all but the look-up go in vector registers or four at a time."""
    for slot in range(len(out)):
        row = out[slot]
        fill_with_bits(stream, tables.words)
        for column in range(len(row)):
            tables.places[column] = tables.first_cell[column] + (tables.lanes[column] & tables.mask)
        for column in range(len(row)):
            tables.found[column] = tables.cells[tables.places[column]]
        for column in range(len(row)):
            row[column] = tables.found[column]
        for four in range(len(tables.fours)):
            if tables.fours[four] & _SIGNS:
                for column in range(4 * four, 4 * four + 4):
                    if tables.found[column] < 0:
                        row[column] = _settle(tables, stream, column)


def _distribution(rate: float) -> Floats:
    if rate == 0:
        return np.array([2.0])
    counts = np.arange(1, int(rate + 10 * math.sqrt(rate) + 20))
    cumulative: Floats = np.exp(np.append(0, np.log(rate / counts).cumsum()) - rate).cumsum()
    # Above any level that can be drawn, so every search ends.
    cumulative[-1] = 2.0
    return cumulative


def _tabulate(distinct: Floats, which: Ints) -> _Tables:
    size = 4096 if len(distinct) <= 16 else 1024 if len(distinct) <= 128 else 256
    edges = np.arange(size + 1) / size
    distributions = [_distribution(rate) for rate in distinct]
    cells = []
    for cumulative in distributions:
        lowest = np.searchsorted(cumulative, edges[:-1], "right")
        cells.append(np.where(cumulative[lowest] >= edges[1:], lowest, ~lowest))
    words, fours = np.zeros((2, (len(which) + 3) // 4), np.uint64)
    return _Tables(
        cells=np.concatenate(cells).astype(np.int16),
        first_cell=(which * size).astype(np.uint32),
        cumulative=np.concatenate(distributions),
        first_cumulative=np.cumsum([0, *map(len, distributions)])[which],
        mask=size - 1,
        words=words,
        lanes=words.view(np.uint16),
        places=np.zeros(len(which), np.uint32),
        found=fours.view(np.int16),
        fours=fours,
    )


class Poisson:
    def __init__(self, rng: np.random.Generator, *, tabled: bool = True) -> None:
        """Tables repay their making only where rates hold for many slots."""
        self._rng, self._tabled = rng, tabled
        self._stream = new_stream(rng)

    def set_rates(self, rates: Floats) -> None:
        self._rates, self._tables = rates, None
        if not self._tabled or rates.ndim > 1:
            return
        distinct, which = np.unique(rates, return_inverse=True)
        worth_it = distinct[-1] <= _LARGEST_TABLED_RATE and len(distinct) <= _MOST_TABLES
        self._tables = _tabulate(distinct, which) if worth_it else None

    def fill(self, start: int, out: Block) -> None:
        if self._tables is None:
            out[:] = self._rng.poisson(self._rates, out.shape)
        else:
            _draw(self._tables, self._stream, out)
