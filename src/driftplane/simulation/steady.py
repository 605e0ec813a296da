"""Delays in queues of constant, whole capacity.

There a request's place in the queue fixes its delay: place / capacity slots. So a batch is noted by marking the
places where it starts and ends, and the marks become a histogram once, at the end. Most batches are small and find
their queue empty, and those are only counted by size.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from driftplane.model.arrays import Block, Floats, Ints
from driftplane.model.compiling import compiled
from driftplane.simulation.histogram import new_histogram, record
from driftplane.simulation.probes import Probes, give_places
from driftplane.simulation.slots import Books

_MOST_MARKS = 2**21
_SMALL = 256
_LANES = 4
"""Neighbours count in separate tables, or each would wait for the one before."""


class Places(NamedTuple):
    capacity: Floats
    marks: Ints
    """A stretch of `length` places for each distinct capacity."""
    first_mark: Ints
    length: int
    warmup: int
    histogram: Floats
    sizes: Ints
    """For each distinct capacity and each lane, a stretch that counts the small batches."""
    first_size: NDArray[np.int32]
    small: int
    cell: NDArray[np.int32]
    """Working space: where in `sizes` each queue's batch counts, or -1."""

    @staticmethod
    def of(capacity: Floats, warmup: int) -> "Places":
        distinct, which = np.unique(capacity, return_inverse=True)
        length = int(np.clip(_MOST_MARKS // len(distinct), 16, 2**16))
        small = min(length, _SMALL)
        return Places(
            capacity,
            np.zeros(len(distinct) * length, np.int64),
            which * length,
            length,
            warmup,
            new_histogram(),
            sizes=np.zeros(len(distinct) * _LANES * small, np.int64),
            first_size=(small * (_LANES * which + np.arange(len(which)) % _LANES)).astype(np.int32),
            small=small,
            cell=np.zeros(len(capacity), np.int32),
        )

    def restart_measuring(self) -> None:
        """Nothing was noted during the warm-up."""

    def finish(self, slot: int, probes: Probes) -> Floats:
        counted = self.sizes.reshape(-1, _LANES, self.small).sum(axis=1)
        for sizes, start, queue in zip(counted, *np.unique(self.first_mark, return_index=True), strict=True):
            marks = self.marks[start : start + self.length]
            net = marks[: np.flatnonzero(marks != 0).max(initial=self.small) + 1].cumsum()
            net[: self.small] += sizes.sum() - sizes.cumsum()
            _record_places(self.histogram, net, self.capacity[queue])
        return self.histogram[None]


@compiled
def _record_places(histogram: Floats, requests: Ints, capacity: float) -> None:
    for place in range(len(requests)):
        if requests[place]:
            record(histogram, (place + 1) / capacity, 1.0, 1.0, float(requests[place]))


@compiled
def _mark(state: Places, queue: int, ahead: int, count: int) -> None:
    if ahead + count < state.length:
        mark = state.first_mark[queue] + ahead
        state.marks[np.uint64(mark)] += 1
        state.marks[np.uint64(mark + count)] -= 1
    elif count:
        step = 1.0 / state.capacity[queue]
        record(state.histogram, (ahead + 1) * step, step, float(count), 1.0)


@compiled
def note_places(state: Places, slot: int, books: Books, probes: Probes, capacity: Block) -> None:
    if slot < state.warmup:
        return
    backlog, inflow = books.backlog, books.inflow
    if len(probes.each):
        first, stop = give_places(probes, books)
        for probe in probes.each[first:stop]:
            probe.delay = (backlog[probe.queue] + probe.place + 1) / state.capacity[probe.queue]
    for queue in range(len(inflow)):
        # Every queue's, idle or not, since which are busy is too random to predict.
        counts = (backlog[queue] == 0) & (inflow[queue] < state.small)
        state.cell[queue] = (state.first_size[queue] + inflow[queue]) | (np.int64(counts) - 1)
    for queue in range(len(inflow)):
        if state.cell[queue] >= 0:
            state.sizes[state.cell[queue]] += 1
        else:
            _mark(state, queue, int(backlog[queue]), inflow[queue])
