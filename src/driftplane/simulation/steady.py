"""Delays in queues of constant, whole capacity.

There a request's place in the queue fixes its delay: place / capacity slots. So a batch is noted by marking the
places where it starts and ends, and the marks become a histogram once, at the end.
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


class Places(NamedTuple):
    capacity: Floats
    marks: Ints
    """A stretch of `length` places for each distinct capacity."""
    first_mark: Ints
    length: int
    warmup: int
    histogram: Floats
    busy: NDArray[np.uint32]

    @staticmethod
    def of(capacity: Floats, warmup: int) -> "Places":
        distinct, which = np.unique(capacity, return_inverse=True)
        length = int(np.clip(_MOST_MARKS // len(distinct), 16, 2**16))
        return Places(
            capacity,
            np.zeros(len(distinct) * length, np.int64),
            which * length,
            length,
            warmup,
            new_histogram(),
            np.zeros(len(capacity), np.uint32),
        )

    def restart_measuring(self) -> None:
        """Nothing was noted during the warm-up."""

    def finish(self, slot: int, probes: Probes) -> Floats:
        for start, queue in zip(*np.unique(self.first_mark, return_index=True), strict=True):
            net = self.marks[start : start + self.length].cumsum()
            _record_places(self.histogram, net, self.capacity[queue])
        return self.histogram[None]


@compiled
def _record_places(histogram: Floats, requests: Ints, capacity: float) -> None:
    for place in range(len(requests)):
        if requests[place]:
            record(histogram, (place + 1) / capacity, 1.0, 1.0, float(requests[place]))


@compiled
def note_places(state: Places, slot: int, books: Books, probes: Probes, capacity: Block) -> None:
    if slot < state.warmup:
        return
    backlog, inflow, busy = books.backlog, books.inflow, state.busy
    if len(probes.each):
        first, stop = give_places(probes, books)
        for probe in probes.each[first:stop]:
            probe["delay"] = (backlog[probe["queue"]] + probe["place"] + 1) / state.capacity[probe["queue"]]
    # Listed first and without a branch, since which queues are busy is too random to predict.
    count = np.uint64(0)
    for queue in range(len(inflow)):
        busy[count] = queue
        count += np.uint64(inflow[queue] != 0)
    for index in range(count):
        at = busy[index]
        ahead = int(backlog[at])
        if ahead + inflow[at] < state.length:
            mark = state.first_mark[at] + ahead
            state.marks[np.uint64(mark)] += 1
            state.marks[np.uint64(mark + inflow[at])] -= 1
        else:
            step = 1.0 / state.capacity[at]
            record(state.histogram, (ahead + 1) * step, step, float(inflow[at]), 1.0)
