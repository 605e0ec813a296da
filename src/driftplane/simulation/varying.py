"""Delays and drops where capacity varies, queues are finite or requests have classes.

Each queue has a lane for each class, and a lane is a ring of batches, oldest first. When a ring fills, neighbouring
batches are merged at their mean arrival time, which bounds memory and coarsens only delays of hundreds of slots.
"""

from typing import NamedTuple

import numpy as np

from driftplane.model.arrays import Block, Floats, Ints
from driftplane.model.compiling import compiled
from driftplane.model.records import array, zeroed
from driftplane.scenario.schema import ClassSection
from driftplane.simulation.classes import class_shares
from driftplane.simulation.histogram import new_histogram, record
from driftplane.simulation.probes import Probes, give_places
from driftplane.simulation.slots import DROPPED, Books

_MOST_BATCHES = 2**22
_NONE = -1


class _Line:
    """A lane's requests are numbered as they come. It holds those from `front` up to `back`."""

    front: int
    back: int
    fresh: int
    """How many of the last came in this slot."""
    oldest: int
    """The ends of the linked list of the probes among them."""
    newest: int


class Batches(NamedTuple):
    capacity: Floats
    priority: Ints
    share: Floats
    """From `class_shares`."""
    owed: Floats
    """By lane, the fraction of a request by which it is short of its share."""
    arrival: Floats
    size: Floats
    head: Ints
    held: Ints
    grain: Ints
    """Arrivals within one stretch of this many slots share a batch."""
    unmeasured: Floats
    """Requests at the front of each lane that arrived during the warm-up."""
    lines: list[_Line]
    histograms: Floats

    @staticmethod
    def of(capacity: Floats, classes: list[ClassSection]) -> "Batches":
        classes = classes or [ClassSection(name="all", share=1)]
        lanes = len(capacity) * len(classes)
        shape = lanes, int(np.clip(_MOST_BATCHES // lanes, 16, 1024))
        lines = zeroed(_Line, lanes)
        array(lines)["oldest"] = array(lines)["newest"] = _NONE
        return Batches(
            capacity=capacity,
            priority=np.array([each.priority for each in classes], np.int64),
            share=class_shares(classes),
            owed=np.zeros(lanes),
            arrival=np.zeros(shape),
            size=np.zeros(shape),
            head=np.zeros(lanes, np.int64),
            held=np.zeros(lanes, np.int64),
            grain=np.ones(lanes, np.int64),
            unmeasured=np.zeros(lanes),
            lines=lines,
            histograms=np.array([new_histogram() for _ in classes]),
        )

    def restart_measuring(self) -> None:
        self.unmeasured[:] = self.size.sum(axis=1)
        self.histograms[:] = 0

    def finish(self, slot: int, probes: Probes) -> Floats:
        """A histogram for each class. What is still queued is taken to be served at the usual capacity."""
        for queue in np.unique(np.flatnonzero(self.held) // len(self.priority)):
            _serve(self, probes, int(queue), slot, np.inf, 1.0 / self.capacity[queue])
        return self.histograms


@compiled
def _last(state: Batches, lane: int) -> int:
    return int((state.head[lane] + state.held[lane] - 1) % state.size.shape[1])


@compiled
def _append(state: Batches, lane: int, arrival: float, size: float) -> None:
    last, grain = _last(state, lane), state.grain[lane]
    if state.held[lane] and state.arrival[lane, last] // grain == arrival // grain:
        state.size[lane, last] += size
        state.arrival[lane, last] += (arrival - state.arrival[lane, last]) * size / state.size[lane, last]
    else:
        state.held[lane] += 1
        last = _last(state, lane)
        state.arrival[lane, last], state.size[lane, last] = arrival, size


@compiled
def _admit(state: Batches, lane: int, slot: int, size: float) -> None:
    depth = state.size.shape[1]
    if not state.held[lane]:
        state.head[lane], state.grain[lane], state.unmeasured[lane] = 0, 1, 0
    while state.held[lane] == depth:
        state.grain[lane] *= 2
        state.held[lane] = 0
        for offset in range(depth):
            batch = (state.head[lane] + offset) % depth
            merged, state.size[lane, batch] = state.size[lane, batch], 0.0
            _append(state, lane, state.arrival[lane, batch], merged)
    _append(state, lane, float(slot), size)


@compiled
def _share_out(state: Batches, queue: int, slot: int, count: int, kind: int) -> None:
    """The classes of one kind split a batch by their shares, and carry fractions over to the next."""
    first, left = queue * len(state.priority), float(count)
    last = len(state.priority) - 1
    while state.share[kind, last] == 0:
        last -= 1
    for each in range(last + 1):
        size = left
        if each < last:
            state.owed[first + each] += count * state.share[kind, each]
            size = min(np.floor(state.owed[first + each]), left) if state.share[kind, each] else 0.0
            state.owed[first + each] -= size
        if state.share[kind, each]:
            state.lines[first + each].fresh = int(size)
            state.lines[first + each].back += int(size)
        if size:
            _admit(state, first + each, slot, size)
            left -= size


@compiled
def _line_up_probes(state: Batches, books: Books, probes: Probes) -> None:
    first, stop = give_places(probes, books)
    for index in range(first, stop):
        probe = probes.each[index]
        for each in range(len(state.priority)):
            if not state.share[probe.controller_only, each]:
                continue
            line = state.lines[probe.queue * len(state.priority) + each]
            probe.place -= line.fresh
            if probe.place < 0:
                probe.place += line.back
                probe.older, probe.newer = line.newest, _NONE
                if line.newest == _NONE:
                    line.oldest = index
                else:
                    probes.each[line.newest].newer = index
                line.newest = index
                break


@compiled
def join_late(
    state: Batches, books: Books, probes: Probes, queue: int, slot: int, count: int, only: bool
) -> None:
    """Queue requests of an earlier slot, and their probes. It uses the inflow, so it must come before routing."""
    books.inflow[queue], books.controller_only[queue] = count, count * only
    _share_out(state, queue, slot, count, int(only))
    _line_up_probes(state, books, probes)
    books.controller_only[queue] = 0


@compiled
def _serve_probes(line: _Line, probes: Probes, count: int, first_done: float, step: float) -> None:
    """`first_done` is when the lane's first request is served."""
    while line.oldest != _NONE and probes.each[line.oldest].place < line.front + count:
        probe = probes.each[line.oldest]
        probe.delay = first_done - probe.slot + (probe.place - line.front) * step
        line.oldest = _NONE if line.oldest == line.newest else probe.newer
    if line.oldest == _NONE:
        line.newest = _NONE
    line.front += count


@compiled
def _drop_probes(line: _Line, probes: Probes, count: int) -> None:
    line.back -= count
    while line.newest != _NONE and probes.each[line.newest].place >= line.back:
        line.newest = _NONE if line.oldest == line.newest else probes.each[line.newest].older
    if line.newest == _NONE:
        line.oldest = _NONE


@compiled
def _end_lane(state: Batches, queue: int, front: bool) -> int:
    """The lane with the request that is served first or, if not `front`, last. -1 when the queue is empty."""
    best, sign = -1, 1.0 if front else -1.0
    best_rank = best_time = np.inf
    for each in range(len(state.priority)):
        lane = queue * len(state.priority) + each
        if state.held[lane]:
            batch = state.head[lane] if front else _last(state, lane)
            rank, time = -sign * state.priority[each], sign * state.arrival[lane, batch]
            if rank < best_rank or (rank == best_rank and time < best_time):
                best, best_rank, best_time = lane, rank, time
    return best


@compiled
def _serve(state: Batches, probes: Probes, queue: int, slot: int, most: float, step: float) -> None:
    done = 0.0
    while done < most:
        lane = _end_lane(state, queue, True)
        if lane < 0:
            break
        batch = state.head[lane]
        count = min(state.size[lane, batch], most - done)
        skipped = min(count, state.unmeasured[lane])
        state.unmeasured[lane] -= skipped
        first = slot - state.arrival[lane, batch] + (done + skipped + 1) * step
        record(state.histograms[lane % len(state.priority)], first, step, count - skipped, 1.0)
        _serve_probes(state.lines[lane], probes, int(count), slot + (done + 1) * step, step)
        done += count
        state.size[lane, batch] -= count
        if state.size[lane, batch] == 0:
            state.head[lane] = (batch + 1) % state.size.shape[1]
            state.held[lane] -= 1


@compiled
def _drop(state: Batches, probes: Probes, queue: int, excess: float) -> None:
    while excess > 0:
        lane = _end_lane(state, queue, False)
        batch = _last(state, lane)
        count = min(state.size[lane, batch], excess)
        _drop_probes(state.lines[lane], probes, int(count))
        excess -= count
        state.size[lane, batch] -= count
        state.held[lane] -= state.size[lane, batch] == 0
        if state.unmeasured[lane]:
            state.unmeasured[lane] = min(state.unmeasured[lane], state.size[lane].sum())


@compiled
def note_batches(state: Batches, slot: int, books: Books, probes: Probes, capacity: Block) -> None:
    for queue in range(len(books.inflow)):
        inflow, bound = books.inflow[queue], books.controller_only[queue]
        if inflow > bound:
            _share_out(state, queue, slot, inflow - bound, 0)
        if bound:
            _share_out(state, queue, slot, bound, 1)
    _line_up_probes(state, books, probes)
    for queue in range(len(books.inflow)):
        inflow = books.inflow[queue]
        if inflow == 0 and books.backlog[queue] == 0:
            continue
        _serve(state, probes, queue, slot, float(capacity[queue]), 1.0 / capacity[queue])
        excess = books.backlog[queue] + inflow - capacity[queue] - books.limit[queue]
        if excess > 0:
            _drop(state, probes, queue, excess)
            books.backlog[queue] -= excess
            books.counts[DROPPED] += int(excess)
