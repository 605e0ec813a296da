"""What every timing does once a slot: show a policy the state, and add to the sums.

Queues are numbered with the controllers first and the switches after them. Backlogs are whole numbers held as
floats, which is exact far beyond any reachable size and spares the policies a conversion.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from driftplane.model.arrays import Block, Floats, Ints
from driftplane.model.compiling import compiled
from driftplane.model.plane import LOCAL, ControlPlane
from driftplane.policies.base import Observation
from driftplane.scenario.scenario import Scenario

Step = Callable[..., None]

UNUSED = -2
"""In place of a destination, where there has been none yet."""

# Places in Books.counts. The last has the requests that are waiting out a pause, and are in no queue.
MOVES, DROPPED, PAUSED = range(3)


class Reports(NamedTuple):
    """What stands between the true state and a policy's view of it."""

    arrivals_known: bool
    capacity_known: bool
    refresh: int
    history: Floats
    """A ring with a row for each slot of staleness, and one more: each controller's backlog and load."""

    @staticmethod
    def of(scenario: Scenario, capacity_varies: bool) -> "Reports":
        scheduler = scenario.settings.scheduler
        return Reports(
            arrivals_known=scheduler.timing == "known",
            capacity_known=scheduler.timing == "known" and not scheduler.alone and capacity_varies,
            refresh=scheduler.refresh,
            history=np.zeros((scheduler.staleness + 1, 2, len(scenario.plane.controllers))),
        )


class Books(NamedTuple):
    backlog: Floats
    inflow: Ints
    controller_only: Ints
    """The part of each queue's inflow that may not be devolved."""
    limit: Floats
    last_used: Block
    counts: Ints
    sent: Ints
    """Requests by destination and switch. Row 0 is those kept, and row j + 1 those sent to controller j."""
    itemised_from: Ints
    """Holds a slot. Before it, only the sum of `sent` need be right."""
    sent_flat: Ints
    """The same memory as `sent`."""
    bucket_end: Ints
    """The timeline's buckets. The arrays below hold sums over the slots of each."""
    unserved: Floats
    """The requests placed and not served as a slot ends, those on their way included."""
    total: Floats
    """The backlog: `unserved`, or in continuous time a slot's mean of the requests waiting or being served."""
    total_squared: Floats
    variance: Floats
    controller_load: Floats
    controller_backlog: Floats

    @staticmethod
    def of(plane: ControlPlane, bucket_end: Ints) -> "Books":
        switches, controllers = plane.costs.shape
        queues, buckets = controllers + switches, len(bucket_end)
        sent = np.zeros((controllers + 1, switches), np.int64)
        return Books(
            backlog=np.zeros(queues),
            inflow=np.zeros(queues, np.int64),
            controller_only=np.zeros(queues, np.int64),
            limit=np.zeros(queues),
            last_used=np.full(switches, UNUSED, np.int32),
            counts=np.zeros(3, np.int64),
            sent=sent,
            itemised_from=np.zeros(1, np.int64),
            sent_flat=sent.ravel(),
            bucket_end=bucket_end,
            unserved=np.zeros(buckets),
            total=np.zeros(buckets),
            total_squared=np.zeros(buckets),
            variance=np.zeros(buckets),
            controller_load=np.zeros((buckets, controllers)),
            controller_backlog=np.zeros((buckets, controllers)),
        )

    def bucket_at(self, slot: int) -> int:
        return int(self.bucket_end.searchsorted(slot, "right"))


@compiled
def queue_of(books: Books, switch: int, destination: int) -> int:
    return int(len(books.sent) - 1 + switch if destination == LOCAL else destination)


@compiled
def reveal(now: Observation, arrivals: Block) -> None:
    for switch in range(len(arrivals)):
        now.arrivals[switch] = arrivals[switch]


@compiled
def observe(now: Observation, books: Books, reports: Reports) -> None:
    slot, controllers, depth = now.clock[0], len(now.available), len(reports.history)
    newest = reports.history[slot % depth]
    for controller in range(controllers):
        newest[0, controller] = books.backlog[controller]
        newest[1, controller] = books.inflow[controller]
    if slot % reports.refresh == 0:
        oldest = reports.history[(slot + 1) % depth]
        for controller in range(controllers):
            now.controller_backlog[controller] = oldest[0, controller]
            now.controller_load[controller] = oldest[1, controller]


@compiled
def tally_with_total(books: Books, backlog: Floats, total: float, bucket: int) -> None:
    """`total` is the sum of `backlog`, and of what waits out a pause."""
    controllers = books.controller_load.shape[1]
    books.total[bucket] += total
    books.total_squared[bucket] += total * total
    mean = backlog[:controllers].sum() / controllers
    for controller in range(controllers):
        books.variance[bucket] += (backlog[controller] - mean) ** 2 / controllers
        books.controller_load[bucket, controller] += books.inflow[controller]
        books.controller_backlog[bucket, controller] += backlog[controller]


@compiled
def tally(books: Books, backlog: Floats, bucket: int) -> float:
    """Returns the sum of `backlog`."""
    total = float(backlog.sum())
    tally_with_total(books, backlog, total, bucket)
    return total
