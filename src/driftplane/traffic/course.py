"""How a series moves each switch's rate in the course of a run."""

from dataclasses import dataclass, replace

import numpy as np

from driftplane.model.arrays import Floats, Ints

PEAK_QUANTILE = 0.99
"""The peak is where the busiest hundredth of the rows begins, so that one glitch does not set the scale."""


@dataclass(frozen=True, eq=False)
class Course:
    """Factors on the switches' rates, which hold for a row at a time. After the last row it starts again."""

    factors: Floats
    """A row an interval. Switches that move together share a column."""
    so_far: Floats
    """The running sum of `factors`, from a row of zeros on."""
    column: Ints
    """Each switch's column."""
    slots_per_row: float
    """At least 1. A slot belongs to the row in which it begins."""
    skipped: int = 0

    @classmethod
    def of(cls, factors: Floats, column: Ints, slots_per_row: float) -> "Course":
        so_far = _running(factors)
        if slots_per_row < 1:
            # Rows shorter than a slot are averaged, so that none is passed over.
            edges = np.arange(0, len(factors), 1 / slots_per_row)
            edges = np.unique(np.append(edges.round().astype(np.int64), len(factors)))
            factors = np.diff(so_far[edges], axis=0) / np.diff(edges)[:, None]
            so_far, slots_per_row = _running(factors), 1
        return cls(factors, so_far, column, slots_per_row)

    @property
    def slots(self) -> int:
        """Until the last row is over."""
        return self.first_slot(len(self.factors))

    def skipping(self, slots: int) -> "Course":
        return replace(self, skipped=self.skipped + slots)

    def rows(self, slots: Ints | int) -> Ints:
        """Counted on through each repeat."""
        # The half slot keeps rounding away from the rows' edges.
        return np.asarray((slots + self.skipped + 0.5) / self.slots_per_row).astype(np.int64)

    def first_slot(self, row: int) -> int:
        slot = round(row * self.slots_per_row) - self.skipped
        return next(each for each in (slot - 1, slot, slot + 1) if self.rows(each) >= row)

    def at(self, slots: Ints | int) -> Floats:
        """The switches' factors in a slot, or a row of them for each of several."""
        return np.take(self.factors[self.rows(slots) % len(self.factors)], self.column, axis=-1)

    def means(self, edges: Ints) -> Floats:
        """The switches' mean factors between each slot and the next of `edges`."""
        row, part = np.divmod((edges + self.skipped) / self.slots_per_row, 1)
        laps, row = np.divmod(row.astype(np.int64), len(self.factors))
        area = laps[:, None] * self.so_far[-1] + self.so_far[row] + part[:, None] * self.factors[row]
        means = np.maximum(np.diff(area, axis=0), 0) * (self.slots_per_row / np.diff(edges))[:, None]
        return np.take(means, self.column, axis=-1)

    def peak(self, rates: Floats) -> float:
        """Of the total load, where `rates` are what the factors multiply."""
        load = self.factors @ np.bincount(self.column, rates, self.factors.shape[1])
        return float(np.quantile(load, PEAK_QUANTILE) or load.max())

    def highest(self) -> Floats:
        highest: Floats = self.factors.max(axis=0)[self.column]
        return highest


def _running(factors: Floats) -> Floats:
    so_far = np.zeros((len(factors) + 1, factors.shape[1]))
    np.cumsum(factors, axis=0, out=so_far[1:])
    return so_far
