"""Queues in continuous time. Each has one server, which takes a request at a time and is never interrupted.

Times are in slots. A queue is brought up to date only when someone joins it or looks at it. At one instant,
a service ends before a request joins.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from driftplane.model.arrays import Floats, Ints
from driftplane.model.compiling import compiled, inlined
from driftplane.model.records import Int16, array, zeroed
from driftplane.model.streams import Stream, generator, uniform
from driftplane.scenario.scenario import Scenario
from driftplane.simulation.histogram import new_histogram, record_one
from driftplane.simulation.slots import DROPPED, Books
from driftplane.simulation.waiting import (
    Entry,
    Pool,
    end_of_line,
    line_up,
    new_entry,
    receive,
    release,
    take_one,
)


class Server:
    finish: float
    """When the service in hand ends. Infinite when there is none."""
    service_time: float
    """The mean, and infinite where the queue cannot serve."""
    limit: float
    present: int
    """The requests waiting or being served."""
    area: float
    """The integral of that number up to `counted_to`."""
    counted_to: float
    since: float
    """When the delay of the request in hand began. The next three are that request's too."""
    round_trip: float
    kind: Int16
    measured: bool
    exponential: bool


class Servers(NamedTuple):
    each: list[Server]
    priority: Ints
    streams: Stream
    """One for each queue, so that its service times do not depend on when it is looked at."""
    unserved: Floats
    """`Books.backlog`: placed at each queue and not yet served, those on their way included."""
    counts: Ints
    """`Books.counts`."""
    delays: Floats
    """A histogram for each class."""
    setup: Floats

    @staticmethod
    def of(scenario: Scenario, books: Books, exponential: NDArray[np.bool_]) -> "Servers":
        each = zeroed(Server, len(books.backlog))
        array(each)["finish"] = array(each)["service_time"] = np.inf
        array(each)["exponential"] = exponential
        priority = np.array([kind.priority for kind in scenario.settings.classes] or [0], np.int64)
        streams = generator(scenario.settings.run.seed, "service").integers(0, 2**64, len(each), np.uint64)
        delays = np.array([new_histogram() for _ in priority])
        return Servers(each, priority, streams, books.backlog, books.counts, delays, new_histogram())


@inlined
def change_present(server: Server, time: float, change: int) -> None:
    server.area += server.present * (time - server.counted_to)
    server.counted_to = time
    server.present += change


@inlined
def _begin(servers: Servers, entry: Entry, time: float) -> None:
    queue = entry.queue
    server = servers.each[queue]
    server.since, server.round_trip = entry.reached - entry.paused, entry.round_trip
    server.kind, server.measured = entry.kind, entry.measured
    length = server.service_time
    if server.exponential:
        length *= -math.log(1 - uniform(servers.streams[queue:]))
    server.finish = time + length


@inlined
def serve_until(servers: Servers, pool: Pool, queue: int, time: float) -> None:
    server = servers.each[queue]
    while server.finish <= time:
        finish = server.finish
        if server.measured:
            delay = finish - server.since
            record_one(servers.delays[server.kind], delay)
            record_one(servers.setup, delay + server.round_trip)
        change_present(server, finish, -1)
        servers.unserved[queue] -= 1
        server.finish = np.inf
        if server.present:
            index = end_of_line(pool, servers.priority, queue, True)
            _begin(servers, pool.entries[index], finish)
            take_one(pool, index)


@inlined
def _count_drops(servers: Servers, queue: int, count: int) -> None:
    servers.unserved[queue] -= count
    servers.counts[DROPPED] += count


@inlined
def join(servers: Servers, pool: Pool, index: int) -> None:
    """A request reaches its queue. Where that is full, the newest of the lowest priority is dropped."""
    entry = pool.entries[index]
    queue, time = entry.queue, entry.reached
    server = servers.each[queue]
    if server.service_time == np.inf:
        _count_drops(servers, queue, 1)
        release(pool, index)
        return
    serve_until(servers, pool, queue, time)
    if not server.present:
        _begin(servers, entry, time)
        release(pool, index)
    else:
        line_up(pool, index)
        if server.present > server.limit:
            take_one(pool, end_of_line(pool, servers.priority, queue, False))
            _count_drops(servers, queue, 1)
            return
    change_present(server, time, 1)


@inlined
def catch_up(servers: Servers, pool: Pool, queues: int, time: float) -> None:
    """Deliver every request that is due by `time`, and bring the first `queues` queues up to it."""
    while pool.due[1] <= time:
        join(servers, pool, receive(pool))
    for queue in range(queues):
        if servers.each[queue].finish <= time:
            serve_until(servers, pool, queue, time)


@compiled
def fill_queue(servers: Servers, pool: Pool, queue: int, count: int) -> None:
    """Start the run with so many unmeasured requests in an idle queue."""
    index = new_entry(pool)
    entry = pool.entries[index]
    entry.queue, entry.count, entry.measured = queue, count, False
    entry.reached, entry.paused, entry.kind = 0.0, 0.0, 0
    line_up(pool, index)
    _begin(servers, entry, 0.0)
    take_one(pool, index)
    servers.each[queue].present = servers.unserved[queue] = count


@compiled
def set_capacity(servers: Servers, pool: Pool, capacity: Floats, limit: Floats, time: float) -> None:
    """What is left of a service goes at the new pace. A queue that can no longer serve loses its requests."""
    for queue in range(len(capacity)):
        server, service_time = servers.each[queue], 1 / capacity[queue]
        if server.present and service_time == np.inf:
            for _ in range(server.present - 1):
                take_one(pool, end_of_line(pool, servers.priority, queue, True))
            _count_drops(servers, queue, server.present)
            change_present(server, time, -server.present)
            server.finish = np.inf
        elif server.present and service_time != server.service_time:
            server.finish = time + (server.finish - time) * service_time / server.service_time
        server.service_time, server.limit = service_time, limit[queue]
