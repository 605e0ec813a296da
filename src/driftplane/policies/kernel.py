"""Policies whose decisions are compiled functions, which the engine and the proxy call without Python between."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from driftplane.model.arrays import Flags, Floats, Ints
from driftplane.model.compiling import compiled
from driftplane.model.plane import LOCAL
from driftplane.policies.base import Observation, Policy

Decide = Callable[[Any, Observation], None]
Choose = Callable[[Any, Observation, int], int]


@compiled
def follow_association(state: Any, now: Observation, switch: int) -> int:
    return int(now.association[switch])


class Kernel(NamedTuple):
    """`decide(state, now)` writes `now.association`, and `choose(state, now, switch)` places one request."""

    state: Any
    decide: Decide
    choose: Choose = follow_association


@compiled
def usable(costs: Floats, available: Flags, switch: int, controller: int) -> bool:
    return controller != LOCAL and available[controller] and costs[switch, controller] < np.inf


@compiled
def cheapest(costs: Floats, available: Flags, switch: int) -> int:
    """The switch's cheapest controller that is up, or LOCAL when it has none."""
    best, least = LOCAL, np.inf
    for controller in range(len(available)):
        if available[controller] and costs[switch, controller] < least:
            best, least = controller, costs[switch, controller]
    return best


@functools.cache
def each_switch(choose: Choose) -> Decide:
    """Decide a slot as if each switch had a single request."""

    def decide(state: Any, now: Observation) -> None:
        for switch in range(len(now.association)):
            now.association[switch] = choose(state, now, switch)

    return compiled(decide)


@functools.cache
def decider(decide: Decide) -> Callable[[tuple[Any, Observation], int], int]:
    """In the form of a callback, like the next."""

    def run(bound: tuple[Any, Observation], _: int) -> int:
        decide(bound[0], bound[1])
        return 0

    return compiled(run)


@functools.cache
def asker(choose: Choose) -> Callable[[tuple[Any, Observation], int], int]:
    def ask(bound: tuple[Any, Observation], switch: int) -> int:
        return choose(bound[0], bound[1], switch)

    return compiled(ask)


@functools.cache
def _placer(choose: Choose) -> Callable[[Any, Observation, Ints, Ints], None]:
    def place(state: Any, now: Observation, switches: Ints, destinations: Ints) -> None:
        for index in range(len(switches)):
            switch = switches[index]
            destination = destinations[index] = choose(state, now, switch)
            if destination == LOCAL:
                now.switch_backlog[switch] += 1
            else:
                now.controller_backlog[destination] += 1

    return compiled(place)


class CompiledPolicy(Policy):
    """`prepare` sets `kernel`. Its answers are not checked as they come: the tests do that."""

    uses_V = False
    independent = True
    kernel: Kernel

    @functools.cached_property
    def instant(self) -> Floats:
        """Holds the time in slots. Whoever runs it may move that on as requests come, or leave it at zero."""
        return np.zeros(1)

    def yielded(self) -> int | None:
        """The slots so far in which it gave up cost to keep the wait short. None if it makes no such promise."""
        return None

    @property
    def costs(self) -> Floats:
        """W in the one memory layout that the kernels are compiled for."""
        return np.array(self.plane.costs, np.float64, order="C")

    def decide(self, now: Observation) -> Ints:
        return self.associate(Observation._make(np.array(array) for array in now))

    def associate(self, now: Observation) -> Ints:
        self.kernel.decide(self.kernel.state, now)
        return now.association

    def dispatch(self, now: Observation, switches: Ints) -> Ints:
        destinations = np.empty(len(switches), np.int64)
        _placer(self.kernel.choose)(self.kernel.state, now, np.array(switches, np.int64), destinations)
        return destinations
