"""Moves that repay their price, found by local search on the lasting rates.

A plan is worth V × its cost plus the requests that it keeps waiting, each slot. A move must improve that by its price
spread over the time that the switch can be expected to stay, which is longer the longer it has stayed so far.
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

_HORIZON = 50.0
"""Slots for which an overload is taken to go on before relief deals with it."""
_DRIFT = 0.25
"""The variance allowed for a change in a switch's rate, over that rate squared. It keeps room beside large ones."""
_SHORTEST_STAY, _STAY_PER_AGE = 50.0, 0.5
_STAY_PER_PAUSE = 250.0
"""The allowance for paused requests keeps stays this long, on average."""
_MARGIN = 0.05
"""Slots saved for each request that is moved. Less than this may be only an error in the rates."""
_MOST_MOVES, _MOST_PUSHED = 16, 8
"""In one review."""


@part
def _waiting(queue: Queue, load: float, variance: float) -> float:
    """Within the slot, and after it. The second term is the steady state's below capacity, and the excess above it."""
    if queue.capacity == 0:
        return 0.0
    excess = (load - queue.capacity) * _HORIZON
    left = (excess + math.sqrt(excess * excess + 2 * max(variance, 0.0) * _HORIZON)) / 2
    return load * load / (2 * queue.capacity) + left


@part
def _variance(rate: float) -> float:
    return rate + _DRIFT * rate * rate


@part
def _rise(migration: Migration, index: int, destination: int, sign: float) -> float:
    """In the plan's worth, if the switch joined a destination or, with a `sign` of -1, left it."""
    rate, queue = migration.switches[index].lasting, queue_of(migration, index, destination)
    waiting = _waiting(queue, queue.load + sign * rate, queue.variance + sign * _variance(rate))
    cost: float = migration.costs[index, destination]
    return waiting - queue.waiting + sign * migration.state[0].V * rate * cost


@part
def _add(migration: Migration, index: int, destination: int, share: float) -> None:
    rate, queue = migration.switches[index].lasting, queue_of(migration, index, destination)
    queue.load += share * rate
    queue.variance += share * _variance(rate)
    queue.waiting = _waiting(queue, queue.load, queue.variance)


@part
def _charge(migration: Migration, index: int) -> float:
    """The least gain a slot that justifies moving the switch."""
    state, switch = migration.state[0], migration.switches[index]
    stay = max(_SHORTEST_STAY + _STAY_PER_AGE * (state.slots - switch.moved), _STAY_PER_PAUSE * state.pause)
    # A pause holds requests at the switch, and then about as long again at the controller.
    price = state.V * state.price + switch.lasting * state.pause * state.pause
    return price / stay + _MARGIN * switch.lasting


@part
def _movable(migration: Migration, index: int) -> bool:
    switch = migration.switches[index]
    free = switch.held_until <= migration.state[0].slots and switch.planned == switch.home
    return free and is_settled(migration, index) and is_open(migration, index, switch.home)


@part
def _try(migration: Migration, index: int, destination: int) -> float:
    """Put a move in the plan, and give what it gains."""
    switch = migration.switches[index]
    rise = _rise(migration, index, switch.planned, -1.0) + _rise(migration, index, destination, 1.0)
    _add(migration, index, switch.planned, -1.0)
    _add(migration, index, destination, 1.0)
    switch.planned = destination
    return -rise - _charge(migration, index)


@part
def _improve(migration: Migration, only: int, most: int) -> float:
    """Try the best single moves in turn: off one controller or, with -1, off any destination."""
    total = 0.0
    for _ in range(most):
        mover, target, best = -1, -1, 0.0
        for index in range(len(migration.switches)):
            home = migration.switches[index].home
            if (only >= 0 and home != only) or not _movable(migration, index):
                continue
            saved = -_rise(migration, index, home, -1.0) - _charge(migration, index)
            for each in range(migration.own + 1 if saved > best else 0):
                if each != home and is_open(migration, index, each):
                    gain = saved - _rise(migration, index, each, 1.0)
                    if gain > best:
                        mover, target, best = index, each, gain
        if mover < 0:
            break
        total += _try(migration, mover, target)
    return total


@part
def _conclude(migration: Migration, gain: float) -> None:
    """Carry out the moves that were tried, if together they gain, or else take them back."""
    for index in range(len(migration.switches)):
        switch = migration.switches[index]
        if switch.planned != switch.home and gain > 0:
            move(migration, index, switch.planned)
            settle(migration, index)
        elif switch.planned != switch.home:
            _try(migration, index, switch.home)


@part
def plan(migration: Migration) -> None:
    """Single moves first. When none pays, one switch in turn tries to push others out of a cheaper controller."""
    state = migration.state[0]
    for index in range(len(migration.queues)):
        queue = migration.queues[index]
        queue.load = queue.variance = queue.waiting = 0.0
    for index in range(len(migration.switches)):
        migration.switches[index].planned = migration.switches[index].home
        for each in range(migration.own + 1):
            if migration.shares[index, each] > 0:
                _add(migration, index, each, migration.shares[index, each])
    if state.price == np.inf or not may_pause(migration):
        return
    # With a pause, the allowance is looked at again after each move.
    gain = _improve(migration, -1, 1 if state.pause else _MOST_MOVES)
    _conclude(migration, gain)
    state.turn = index = (state.turn + 1) % len(migration.switches)
    for each in range(migration.own if gain == 0 else 0):
        cheaper = migration.costs[index, each] < migration.costs[index, migration.switches[index].home]
        if cheaper and _movable(migration, index) and is_open(migration, index, each):
            _conclude(migration, _try(migration, index, each) + _improve(migration, each, _MOST_PUSHED))
