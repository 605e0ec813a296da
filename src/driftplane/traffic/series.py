"""A series: how much came from each switch in each of a run of equal intervals."""

from dataclasses import dataclass, field

import numpy as np

from driftplane.errors import InputError
from driftplane.model.arrays import Floats
from driftplane.traffic.trace import SECOND, Trace

MOST_CELLS = 25_000_000


@dataclass(frozen=True, eq=False)
class Series:
    file: str
    format: str
    values: Floats = field(repr=False)
    """The requests in each interval, a column for each of `switches`, or one column if there are none."""
    interval: float | None
    """In seconds. None where the rows are slots, or have no times."""
    switches: tuple[str, ...] = ()
    places: tuple[tuple[str, str], ...] = ()
    """The file, and the place in it, where each switch first appears."""
    notes: tuple[str, ...] = ()
    reading: str = "counts"
    """What the file's numbers were taken for: counts, rates or counters."""
    unit: str | None = None
    """What the file measures, where it is known not to be requests."""

    @property
    def requests(self) -> int:
        return round(float(self.values.sum()))

    @property
    def switch_count(self) -> int:
        return int(self.values.shape[1])

    @property
    def duration(self) -> float | None:
        return None if self.interval is None else len(self.values) * self.interval


def check_size(rows: int, columns: int, file: str) -> None:
    if rows * columns > MOST_CELLS:
        cause = f"comes to {rows:,} intervals for {columns:,} switches; a series holds {MOST_CELLS:,} values"
        raise InputError(f"{cause} at most", file)


def is_counted(trace: Trace) -> bool:
    """Whether its rows are counts over intervals, as against single requests."""
    return trace.counts is not None and trace.source is None and (trace.slotted or trace.tick > 0)


def as_series(trace: Trace, interval: float | None = None) -> Series:
    """Add up a trace's requests by intervals: its own steps, or else the seconds given."""
    if not trace.requests:
        raise InputError("holds no requests to play", trace.file)
    length = 1 if trace.slotted else max(round(interval * SECOND), 1) if interval else trace.tick
    if interval and length % max(trace.tick, 1):
        cause = f"has steps of {trace.tick / SECOND:g} s, so traffic.interval_s must be a multiple of that"
        raise InputError(cause, trace.file)
    # Polls come a little early or late, and each belongs to the nearest step.
    row = (
        (trace.times - trace.times.min() + trace.tick // 2) // length if trace.tick else trace.times // length
    )
    rows, columns = int(row.max()) + 1, trace.switch_count
    check_size(rows, columns, trace.file)
    cell = row * columns + (0 if trace.switch is None else trace.switch)
    values = np.bincount(cell, trace.counts, rows * columns).reshape(rows, columns).astype(np.float64)
    seconds = interval if trace.slotted else length / SECOND
    return Series(trace.file, trace.format, values, seconds, trace.switches, trace.places, trace.notes)
