"""Moves that cannot wait for a plan: off a home that has failed or whose queue is too long, and back afterwards.

They go by strain: the square of the backlog foreseen from the recent rates, over the capacity. While a queue seldom
needs relief, it gets it at once, which keeps the 99th percentile low. One that needs it again and again is left to
grow nearly to the limit first, which keeps the moves few.
"""

import math

import numpy as np

from driftplane.model.compiling import part
from driftplane.policies.waterfill.migration.state import (
    Migration,
    Queue,
    is_open,
    is_settled,
    may_pause,
    move,
    queue_of,
    settle,
)

_EARLIEST, _LATEST = 0.01, 0.8
"""The backlog that calls for relief, as a share of the limit."""
_FREQUENT, _RELIEF_MEMORY = 8.0, 125.0
"""So many reliefs, within so many times the limit, put it off to the latest."""
_DEAR = 100.0
"""So does a price worth this many queues at the limit, or a pause as long as the limit."""
_CHANCE_RATE, _CHANCE_BACKLOG = 2.0, 6.0
"""In standard deviations of Poisson counts. Within both, a queue is only chance's, and will go by itself."""
_FEW = 12.0
"""Where a slot serves fewer requests than about this, chance's queues are no shorter for that."""
_AHEAD = 3.0
"""How far strain looks, in multiples of the limit. A queue near the limit looks less far: any respite will do."""
_SHORTER = 0.5
"""A refuge's wait must be at most this share of the home's, so that a general overload moves nothing to and fro."""
_SLIGHT = 0.1
"""Nothing is gained by moving a switch that sends less than this share of an equal part of its queue's inflow."""
_COST_WEIGHT, _CROWDING_WEIGHT = 0.25, 0.01
"""Between refuges with no strain, cost decides, and between equal costs the load."""

_FITS = 0.9
"""The share of a capacity that leaves enough room."""
_LONGEST_STAY = 100.0
"""The most slots of saving that a return counts on."""
_WORTHWHILE = 5.0
"""A return must also save this many slots of a controller's requests, each at a typical difference in cost."""


@part
def _foreseen(queue: Queue, extra: float, ahead: float) -> float:
    return max(queue.backlog + (queue.inflow + extra - queue.capacity) * ahead, 0.0)


@part
def _added_strain(queue: Queue, extra: float, ahead: float) -> float:
    with_it, without = _foreseen(queue, extra, ahead), _foreseen(queue, 0.0, ahead)
    return (with_it * with_it - without * without) / queue.capacity


@part
def _ahead(migration: Migration, wait: float) -> float:
    state = migration.state[0]
    return max(max(_AHEAD * state.limit - (_AHEAD - 1) * wait / _LATEST, state.limit), state.memory - 2)


@part
def _added_cost(migration: Migration, index: int, destination: int, ahead: float) -> float:
    """In units of strain."""
    queue, rate = queue_of(migration, index, destination), migration.switches[index].recent
    cost: float = _COST_WEIGHT * migration.costs[index, destination] / migration.state[0].spread
    return ahead * rate * (cost + _CROWDING_WEIGHT * queue.inflow / queue.capacity)


@part
def _best_refuge(migration: Migration, index: int, ahead: float, longest: float) -> tuple[int, float]:
    """Of the destinations whose wait is at most `longest`, that to which the switch adds least, and how much."""
    switch, best, least = migration.switches[index], -1, np.inf
    for each in range(migration.own + 1):
        queue = queue_of(migration, index, each)
        if (
            each != switch.home
            and is_open(migration, index, each)
            and queue.backlog <= longest * queue.capacity
        ):
            added = _added_strain(queue, switch.recent, ahead) + _added_cost(migration, index, each, ahead)
            if added < least:
                best, least = each, added
    return best, least


@part
def rehouse(migration: Migration) -> None:
    """A switch with nowhere to go is given its own queue."""
    for index in range(len(migration.switches)):
        if not is_open(migration, index, migration.switches[index].home):
            refuge, _ = _best_refuge(migration, index, _ahead(migration, 0.0), np.inf)
            move(migration, index, migration.own if refuge < 0 else refuge)
            settle(migration, index)


@part
def _shed_one(migration: Migration, home: int, first: int, stop: int, ahead: float) -> bool:
    """Make the best move off a queue, of a switch from `first` up to `stop`, if it lessens the strain."""
    queue = queue_of(migration, first, home)
    mover, target, most = -1, -1, -np.inf
    for index in range(first, stop):
        switch = migration.switches[index]
        if switch.home != home or switch.held_until > migration.state[0].slots:
            continue
        if switch.recent * (stop - first) <= _SLIGHT * queue.inflow:
            continue
        refuge, added = _best_refuge(migration, index, ahead, _SHORTER * queue.backlog / queue.capacity)
        eased = -_added_strain(queue, -switch.recent, ahead)
        if refuge < 0 or _added_strain(queue_of(migration, index, refuge), switch.recent, ahead) >= eased:
            continue
        gain = eased + _added_cost(migration, index, home, ahead) - added
        if gain > most:
            mover, target, most = index, refuge, gain
    if mover >= 0:
        move(migration, mover, target)
        migration.state[0].forced += migration.switches[mover].recent * migration.state[0].pause
    return mover >= 0


@part
def _surely_overloaded(migration: Migration, queue: Queue) -> bool:
    deviation = math.sqrt(queue.capacity / (2 * migration.state[0].memory - 1))
    return queue.inflow > queue.capacity + _CHANCE_RATE * deviation


@part
def _must_shed(migration: Migration, queue: Queue, ahead: float, bearable: float) -> bool:
    """A backlog alone is no reason, or a long one would drive every switch away."""
    if migration.state[0].pause * queue.capacity > bearable:
        # The backlog may be what a pause let go, and each move would then call for another.
        for_good = queue.load > queue.capacity or queue.backlog > _AHEAD * bearable
        return _surely_overloaded(migration, queue) or (for_good and queue.inflow > queue.capacity)
    crawls = queue.inflow > _FITS * queue.capacity and _foreseen(queue, 0.0, ahead) > bearable
    return crawls or queue.inflow > queue.capacity


@part
def _bearable(migration: Migration, queue: Queue, reliefs: float) -> float:
    """The backlog up to which a queue gets no relief."""
    state = migration.state[0]
    full = state.limit * queue.capacity
    dearness = state.price / state.spread / (_DEAR * full) + state.pause / state.limit
    bearable = full * (_EARLIEST + _LATEST * ((reliefs / _FREQUENT) ** 2 + dearness))
    if _surely_overloaded(migration, queue):
        return min(bearable, _LATEST * full)
    chance = _CHANCE_BACKLOG * math.sqrt(queue.capacity + _FEW)
    return max(min(bearable, _LATEST * full), chance if queue.load < queue.capacity else 0.0)


@part
def relieve(migration: Migration) -> None:
    state, own = migration.state[0], migration.own
    for index in range(len(migration.queues)):
        queue = migration.queues[index]
        level = queue.backlog + queue.arrivals - queue.capacity
        if level <= 0 or queue.capacity == 0:
            continue
        reliefs = queue.reliefs * math.exp((queue.relieved - state.slots) / (_RELIEF_MEMORY * state.limit))
        bearable = _bearable(migration, queue, reliefs)
        first, stop = (0, len(migration.switches)) if index < own else (index - own, index - own + 1)
        ahead = _ahead(migration, queue.backlog / queue.capacity)
        for _ in range(stop - first if level > bearable else 0):
            if not (
                _must_shed(migration, queue, ahead, bearable)
                and _shed_one(migration, min(index, own), first, stop, ahead)
            ):
                break
            queue.reliefs, queue.relieved = 1 + min(reliefs, 2 * _FREQUENT), state.slots


@part
def _cannot_stay(migration: Migration, index: int) -> bool:
    """Whether the switch is too large for its home: always, or in bursts that have called for relief there of late."""
    state, switch = migration.state[0], migration.switches[index]
    home = queue_of(migration, index, switch.home)
    troubled = state.slots - home.relieved < _RELIEF_MEMORY * state.limit
    return switch.lasting > home.capacity or (
        troubled and max(switch.lasting, switch.recent) > _FITS * home.capacity
    )


@part
def send_back(migration: Migration) -> None:
    """A switch that relief has moved returns to a cheaper controller that is idle, if that pays for both moves.

    One that could not stay where it is either returns without fitting, until it has to be relieved again.
    """
    state = migration.state[0]
    for index in range(len(migration.switches)):
        switch = migration.switches[index]
        if is_settled(migration, index) or switch.held_until > state.slots or switch.moved == state.slots:
            continue
        best, most = -1, 2 * state.price
        too_large = _cannot_stay(migration, index)
        for each in range(migration.own + 1):
            queue = queue_of(migration, index, each)
            saving = migration.costs[index, switch.home] - migration.costs[index, each]
            if not (saving > 0 and queue.backlog + queue.arrivals < queue.capacity):
                continue
            lasting = queue.load + (1 - migration.shares[index, each]) * switch.lasting
            load = max(queue.inflow + switch.recent, lasting)
            if (load > _FITS * queue.capacity or not may_pause(migration)) and not too_large:
                continue
            room = _LATEST * state.limit * queue.capacity
            stay = room / max(load - queue.capacity, room / _LONGEST_STAY)
            gain = saving * switch.lasting * stay - _WORTHWHILE * queue.capacity * state.spread
            if gain > most and stay >= min(state.hold, _LONGEST_STAY):
                best, most = each, gain
        if best >= 0:
            move(migration, index, best)
