"""What migration knows of each switch and queue.

A destination is a controller's index or, one past the last, the switch's own queue. Times are in slots, and rates
in requests a slot.
"""

import math
from typing import NamedTuple

import numpy as np

from driftplane.model.arrays import Floats
from driftplane.model.compiling import part
from driftplane.model.plane import LOCAL, ControlPlane
from driftplane.model.records import array, zeroed
from driftplane.policies.base import Knowledge, Observation
from driftplane.policies.waterfill.scales import cost_spread, weight_for_delay

REVIEW = 8
"""Slots between plans."""

_WEIGHT = 0.5
"""V × a typical cost difference. It leaves queues about as short as they are under policies that only balance."""
_RECENT_MEMORY, _CAPACITY_MEMORY, _LASTING_MEMORY = 6.0, 50.0, 200.0
_SHARE_MEMORY = 150.0
"""In multiples of the longest wait, which sets how long a switch's turns at each controller are."""
_SETTLED = 0.95
_LEAST_RATE = 1e-4
"""Added to every rate, so that silent switches are spread out too."""
_PAUSED_SHARE, _PAUSED_MEMORY = 0.004, 20_000.0
"""Of the requests in so many slots, the share that may wait out a pause: too few to set the 99th percentile."""
_PERCENTILE, _FORCED_MEMORY = 0.01, 2000.0
_OPENING = 32
"""Over the first slots comes an allowance to move half of the load, since the first homes were chosen blind."""
_BEYOND_CHANCE = 4.0
"""In standard deviations."""
_SHORTEST_LIMIT, _LONGEST_LIMIT = 0.2, 1e6


class Switch:
    home: int
    moved: float
    """When it came there."""
    held_until: float
    """Until then it leaves only a home that has failed."""
    arrivals: float
    """In this slot, or their forecast."""
    recent: float
    """Its rate over a few slots."""
    lasting: float
    """And over hundreds."""
    since_review: float
    planned: int
    """Working space: its destination in the plan that is being tried."""


class Queue:
    capacity: float
    """Zero while it is down."""
    usual_capacity: float
    recent_capacity: float
    backlog: float
    arrivals: float
    inflow: float
    """The recent rates of the switches that are at home here."""
    load: float
    """The lasting rates of all switches, each by its share."""
    variance: float
    waiting: float
    """The requests that this load and variance keep waiting."""
    reliefs: float
    """How many it has needed of late, as counted at `relieved`."""
    relieved: float


class State:
    slots: int
    V: float
    spread: float
    """A typical difference between a switch's costs."""
    price: float
    pause: float
    hold: float
    """The least stay after a move."""
    limit: float
    """On the backlog that a slot leaves, in slots of work."""
    allowance: float
    """How many more requests may be paused by moves that only save cost. It grows with the arrivals."""
    forced: float
    """The requests that relief has paused of late, less 1% of all. Above zero the allowance has nothing to protect."""
    memory: float
    """Of the recent rates."""
    known: bool
    """Whether the arrivals shown are this slot's."""
    turn: int
    """The switch that last tried to push others out of a cheaper home."""


class Migration(NamedTuple):
    state: list[State]
    switches: list[Switch]
    queues: list[Queue]
    """The controllers', and then the switches' own."""
    own: int
    costs: Floats
    """A row a switch and a column a destination."""
    shares: Floats
    """Likewise: where plans expect the switch to be. Relief leaves them to follow slowly, so a switch that has to
    take turns at several controllers has room kept for it at each."""

    @staticmethod
    def of(plane: ControlPlane, V: float | None, knowledge: Knowledge, hold: float = 0.0) -> "Migration":
        plane = plane.tamed()
        costs = np.column_stack([plane.costs, plane.local_cost])
        switches, own = plane.costs.shape
        migration = Migration(
            zeroed(State, 1),
            zeroed(Switch, switches),
            zeroed(Queue, own + switches),
            own,
            costs,
            np.zeros(costs.shape),
        )
        state, spread = migration.state[0], cost_spread(costs)
        if V is None:
            V = (
                weight_for_delay(plane, knowledge, spread)
                if knowledge.objective == "delay"
                else _WEIGHT / spread
            )
        state.V, state.spread, state.known = V, spread, knowledge.timing == "known"
        state.price, state.pause, state.hold = plane.move_cost, plane.move_pause, max(hold, plane.move_pause)
        # A move cannot shorten a wait that is less than its own pause.
        state.limit = min(max(knowledge.max_wait - 1, plane.move_pause, _SHORTEST_LIMIT), _LONGEST_LIMIT)
        # A move that cannot soon be undone should not be made for a burst.
        state.memory = min(max(state.hold / 4, _RECENT_MEMORY), _LASTING_MEMORY / 2)
        array(migration.switches)["home"] = -1
        queues = array(migration.queues)
        queues["usual_capacity"] = queues["recent_capacity"] = plane.capacities
        queues["relieved"] = -math.inf
        return migration


@part
def queue_of(migration: Migration, index: int, destination: int) -> Queue:
    return migration.queues[destination + index * (destination == migration.own)]


@part
def is_open(migration: Migration, index: int, destination: int) -> bool:
    reachable: bool = migration.costs[index, destination] < np.inf
    return reachable and queue_of(migration, index, destination).capacity > 0


@part
def is_settled(migration: Migration, index: int) -> bool:
    settled: bool = migration.shares[index, migration.switches[index].home] == 1
    return settled


@part
def settle(migration: Migration, index: int) -> None:
    """Count on the switch's staying where it is."""
    for each in range(migration.own + 1):
        migration.shares[index, each] = each == migration.switches[index].home


@part
def may_pause(migration: Migration) -> bool:
    """For the sake of cost."""
    return migration.state[0].allowance >= 0 or migration.state[0].forced > 0


@part
def move(migration: Migration, index: int, destination: int) -> None:
    state, switch = migration.state[0], migration.switches[index]
    before, after = queue_of(migration, index, switch.home), queue_of(migration, index, destination)
    before.inflow -= switch.recent
    before.arrivals -= switch.arrivals
    after.inflow += switch.recent
    after.arrivals += switch.arrivals
    state.allowance -= switch.recent * state.pause
    switch.home, switch.moved, switch.held_until = destination, state.slots, state.slots + state.hold


@part
def _follow_capacity(queue: Queue, shown: float) -> None:
    """It may be drawn anew each slot. So its mean counts, and starts afresh on a change that is beyond chance."""
    if shown != queue.usual_capacity:
        chance = _BEYOND_CHANCE * math.sqrt(queue.usual_capacity)
        queue.recent_capacity += (shown - queue.recent_capacity) / _RECENT_MEMORY
        queue.usual_capacity += (shown - queue.usual_capacity) / _CAPACITY_MEMORY
        if abs(queue.recent_capacity - queue.usual_capacity) * math.sqrt(2 * _RECENT_MEMORY - 1) > chance:
            queue.usual_capacity = queue.recent_capacity = shown
    queue.capacity = queue.usual_capacity


@part
def observe(migration: Migration, now: Observation) -> None:
    state, own = migration.state[0], migration.own
    state.slots += 1
    state.allowance *= 1 - 1 / _PAUSED_MEMORY
    state.forced *= 1 - 1 / _FORCED_MEMORY
    for index in range(own):
        queue = migration.queues[index]
        queue.capacity = 0.0
        if now.available[index]:
            _follow_capacity(queue, now.controller_capacity[index])
        queue.backlog, queue.inflow, queue.arrivals = now.controller_backlog[index], 0.0, 0.0
    share = 1 / min(state.slots + 0.0, state.memory)
    for index in range(len(now.arrivals)):
        switch, queue = migration.switches[index], migration.queues[own + index]
        _follow_capacity(queue, now.switch_capacity[index])
        queue.backlog, queue.inflow, queue.arrivals = now.switch_backlog[index], 0.0, 0.0
        arrived = now.arrivals[index] + _LEAST_RATE
        switch.recent += share * (arrived - switch.recent)
        switch.arrivals = arrived if state.known else switch.recent
        switch.since_review += arrived
        state.forced -= _PERCENTILE * arrived
        state.allowance += arrived * (_PAUSED_SHARE + (state.slots <= _OPENING) * state.pause / _OPENING / 2)
        home = own if now.association[index] == LOCAL else now.association[index]
        if home != switch.home:
            switch.home = home
            settle(migration, index)
        queue = queue_of(migration, index, home)
        queue.inflow += switch.recent
        queue.arrivals += switch.arrivals


@part
def review(migration: Migration) -> None:
    """Bring the lasting rates and the shares up to date."""
    state = migration.state[0]
    share = REVIEW / min(state.slots + 0.0, _LASTING_MEMORY)
    drift = REVIEW / max(_SHARE_MEMORY * state.limit, _LASTING_MEMORY)
    for index in range(len(migration.switches)):
        switch = migration.switches[index]
        switch.lasting += share * (switch.since_review / REVIEW - switch.lasting)
        switch.since_review = 0.0
        if is_settled(migration, index):
            continue
        for each in range(migration.own + 1):
            migration.shares[index, each] += drift * ((each == switch.home) - migration.shares[index, each])
        if migration.shares[index, switch.home] > _SETTLED:
            settle(migration, index)
