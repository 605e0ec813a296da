"""A trace: when requests came, how many, and from which switch or address."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from driftplane.errors import InputError
from driftplane.model.arrays import Floats, Ints

Codes = NDArray[np.int32]

SECOND = 10**9
MOST_IN_A_ROW = 10**9
MOST_GAPS = 5_000_000


@dataclass(frozen=True, eq=False)
class Trace:
    """Rows of requests in file order. A column that the file does not have is None."""

    file: str
    format: str
    times: Ints
    """Nanoseconds from the start, or slot numbers when `slotted`."""
    slotted: bool = False
    counts: Codes | None = None
    """Requests in each row. Without it a row is one request."""
    switch: Codes | None = None
    """Indexes into `switches`."""
    switches: tuple[str, ...] = ()
    places: tuple[tuple[str, str], ...] = ()
    """The file, and the place in it, where each switch first appears."""
    source: Codes | None = None
    destination: Codes | None = None
    """Like `source`, indexes into `addresses`."""
    addresses: Sequence[str | bytes] = field(default=(), repr=False)
    tick: int = 0
    """The nanoseconds that a row's time stands for, where times are coarse; otherwise 0."""
    control_channel: bool = False
    exporters: bool = False
    """Its switches are the routers that exported its flows."""
    notes: tuple[str, ...] = ()

    @cached_property
    def requests(self) -> int:
        return len(self.times) if self.counts is None else int(self.counts.sum(dtype=np.int64))

    @property
    def switch_count(self) -> int:
        """A trace that names no switch was taken at one point, which counts as one."""
        return max(1, len(self.switches))

    @property
    def duration(self) -> float | None:
        """In seconds. A trace of slot numbers has none until a scenario says how long a slot is."""
        return None if self.slotted else (int(self.times.max(initial=0)) + self.tick) / SECOND

    def gaps(self, slot_ms: float = 10) -> Floats:
        """Seconds between requests, whatever their switch, for at most the first `MOST_GAPS` of them.

        Requests that share a coarse time, or a slot of `slot_ms`, are placed at random within it.
        """
        if self.requests < 2:
            raise InputError("needs at least two requests to give the gaps between them", self.file)
        if self.counts is None:
            times = np.sort(self.times)[: MOST_GAPS + 1]
        else:
            order = np.argsort(self.times, kind="stable")
            so_far = np.minimum(np.cumsum(self.counts[order], dtype=np.int64), MOST_GAPS + 1)
            times = np.repeat(self.times[order], np.diff(so_far, prepend=0))
        unit, tick = (slot_ms / 1000, 1) if self.slotted else (1 / SECOND, self.tick)
        gaps = np.diff(np.sort(times + tick * np.random.default_rng(0).random(len(times)))) * unit
        if not gaps.any():
            raise InputError("has all its requests at one instant, so it gives no gaps", self.file)
        return gaps
