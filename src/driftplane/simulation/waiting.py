"""Where continuous time holds requests: on their way to a controller, or waiting in a queue.

Both draw on one pool of entries. Those on their way are in a heap, soonest first. Each queue has a lane for each
class, and a lane is a linked list, oldest first.

An entry is one request until the pool is large and full. Then neighbours in long lanes are merged at their mean
times, so an overload takes no more memory, means stay exact, and only the quantiles of very long waits coarsen.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from driftplane.model.arrays import Floats, Ints
from driftplane.model.compiling import compiled, inlined
from driftplane.model.records import Int16, Int32, array, zeroed

NONE = -1
MOST_TRAVELLING = 20_000_000

_MERGE_FROM = 2**20
# A merged lane keeps at least this many entries, however many lanes there are.
_FEWEST_PARTS = 64


class Entry:
    reached: float
    """When it gets to its queue."""
    round_trip: float
    paused: float
    """How long a move kept it at its switch."""
    count: int
    older: Int32
    newer: Int32
    queue: Int32
    kind: Int16
    """Its class."""
    measured: bool


class _Lane:
    oldest: Int32
    newest: Int32
    count: int


class _Use:
    spare: int
    """The first of the spare entries, which are chained by `newer`."""
    held: int
    """How many are not spare."""
    travelling: int


class Pool(NamedTuple):
    entries: list[Entry]
    lanes: NDArray[Any]
    """A row a queue and a column a class."""
    due: Floats
    """The heap's times, from place 1 on. Places not in use hold infinity."""
    traveller: NDArray[np.int32]
    """The heap's entries."""
    use: list[_Use]

    @staticmethod
    def of(queues: int, classes: int) -> "Pool":
        lanes, use = array(zeroed(_Lane, queues * classes)).reshape(queues, classes), zeroed(_Use, 1)
        lanes["oldest"] = lanes["newest"] = use[0].spare = NONE
        return Pool(zeroed(Entry, 0), lanes, np.full(2, np.inf), np.zeros(2, np.int32), use)

    @property
    def travelling(self) -> int:
        return int(self.use[0].travelling)

    def with_room(self, requests: int) -> "Pool":
        """This pool, or a larger one in its place, that can take so many more."""
        pool, size, use = self, len(self.entries), self.use[0]
        if (places := self.travelling + requests + 2) > len(self.due):
            due = np.pad(self.due, (0, places), constant_values=np.inf)
            pool = pool._replace(due=due, traveller=np.pad(self.traveller, (0, places)))
        if use.held + requests <= size:
            return pool
        if size >= _MERGE_FROM:
            # Merging leaves a lane at most twice its parts, so this frees three quarters of the entries.
            lanes = max(int(np.count_nonzero(self.lanes["count"])), 1)
            _merge(pool, max(_MERGE_FROM // 8 // lanes, _FEWEST_PARTS))
            if 2 * use.held + requests <= size:
                return pool
        entries = zeroed(Entry, max(2 * size, use.held + 2 * requests))
        entries[:size] = self.entries
        array(entries)["newer"][size:] = np.append(np.arange(size + 1, len(entries)), use.spare)
        use.spare = size
        return pool._replace(entries=entries)


@inlined
def new_entry(pool: Pool) -> int:
    use = pool.use[0]
    index: int = use.spare
    use.spare = pool.entries[index].newer
    use.held += 1
    return index


@inlined
def release(pool: Pool, index: int) -> None:
    use = pool.use[0]
    pool.entries[index].newer = use.spare
    use.spare = index
    use.held -= 1


@inlined
def _lift(pool: Pool, place: np.uint64, time: float, index: int) -> None:
    """Put an entry in the heap at `place`, or as far above it as its time calls for."""
    due, traveller, one = pool.due, pool.traveller, np.uint64(1)
    while place > one and due[place >> one] > time:
        due[place], traveller[place] = due[place >> one], traveller[place >> one]
        place >>= one
    due[place], traveller[place] = time, index


@inlined
def send(pool: Pool, index: int) -> None:
    use = pool.use[0]
    use.travelling += 1
    _lift(pool, np.uint64(use.travelling), pool.entries[index].reached, index)


@inlined
def receive(pool: Pool) -> int:
    """Take the soonest entry off the heap. The gap sinks to the bottom first, which needs no branch on the times."""
    due, traveller, use, one = pool.due, pool.traveller, pool.use[0], np.uint64(1)
    soonest, last = traveller[1], np.uint64(use.travelling)
    time, index = due[last], traveller[last]
    due[last] = np.inf
    use.travelling -= 1
    gap, child = one, one + one
    while child < last:
        child += np.uint64(due[child + one] < due[child])
        due[gap], traveller[gap] = due[child], traveller[child]
        gap, child = child, child + child
    if last > one:
        _lift(pool, gap, time, index)
    return int(soonest)


@inlined
def line_up(pool: Pool, index: int) -> None:
    entry = pool.entries[index]
    lane = pool.lanes[entry.queue, entry.kind]
    entry.older, entry.newer = lane.newest, NONE
    if lane.count:
        pool.entries[lane.newest].newer = index
    else:
        lane.oldest = index
    lane.newest = index
    lane.count += entry.count


@inlined
def _unlink(pool: Pool, lane: _Lane, index: int) -> None:
    older, newer = pool.entries[index].older, pool.entries[index].newer
    if older == NONE:
        lane.oldest = newer
    else:
        pool.entries[older].newer = newer
    if newer == NONE:
        lane.newest = older
    else:
        pool.entries[newer].older = older
    release(pool, index)


@inlined
def take_one(pool: Pool, index: int) -> None:
    """Take a request out of a waiting entry."""
    entry = pool.entries[index]
    lane = pool.lanes[entry.queue, entry.kind]
    lane.count -= 1
    entry.count -= 1
    if not entry.count:
        _unlink(pool, lane, index)


@inlined
def end_of_line(pool: Pool, priority: Ints, queue: int, front: bool) -> int:
    """The entry of a queue that is served first or, if not `front`, last."""
    best, sign = NONE, 1.0 if front else -1.0
    best_rank = best_time = np.inf
    for kind in range(len(priority)):
        lane = pool.lanes[queue, kind]
        index = lane.oldest if front else lane.newest
        if index != NONE:
            rank, time = -sign * priority[kind], sign * pool.entries[index].reached
            if rank < best_rank or (rank == best_rank and time < best_time):
                best, best_rank, best_time = index, rank, time
    return best


@compiled
def _merge(pool: Pool, parts: int) -> None:
    for queue in range(pool.lanes.shape[0]):
        for kind in range(pool.lanes.shape[1]):
            lane = pool.lanes[queue, kind]
            index, most = lane.oldest, lane.count // parts
            while index != NONE and pool.entries[index].newer != NONE:
                entry = pool.entries[index]
                other = pool.entries[entry.newer]
                count = entry.count + other.count
                if count > most or entry.measured != other.measured:
                    index = entry.newer
                    continue
                share = other.count / count
                entry.reached += share * (other.reached - entry.reached)
                entry.round_trip += share * (other.round_trip - entry.round_trip)
                entry.paused += share * (other.paused - entry.paused)
                entry.count = count
                _unlink(pool, lane, entry.newer)
