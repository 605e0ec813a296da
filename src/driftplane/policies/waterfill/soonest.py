"""waterfill for the least delay in continuous time, where cost is not a time. That is the proxy's default.

Each request goes where it will be done soonest, and cost settles what is nearly equal. Capacity then has no price, so
none of the learning is run, or compiled.
"""

from typing import NamedTuple

import numpy as np

from driftplane.model.arrays import Floats
from driftplane.model.compiling import compiled, part
from driftplane.model.plane import LOCAL, ControlPlane
from driftplane.model.records import zeroed
from driftplane.policies.base import Knowledge, Observation
from driftplane.policies.kernel import Kernel
from driftplane.policies.waterfill.scales import cost_spread, weight_for_delay

_REGULARITY = 0.5
"""How far the time that a request has been in service counts as done: 1 suits constant times, and 0 exponential."""
_CAPACITY_MEMORY = 6
"""In slots. It evens out a capacity that is drawn anew for each."""


class _Controller:
    capacity: float
    service: float
    """In slots, like the next."""
    free_at: float
    """When the last request that was sent there should be done."""


class _Soonest(NamedTuple):
    costs: Floats
    """A row a switch, with the cost of keeping a request last."""
    controllers: list[_Controller]
    instant: Floats
    V: Floats
    tie_weight: float
    """V in services of the quickest controller, since the plane's capacities may be a guess. 0 if V is given."""


def soonest(plane: ControlPlane, V: float | None, instant: Floats, knowledge: Knowledge) -> Kernel:
    tamed, tie_weight = plane.tamed(), 0.0
    costs = np.array(np.column_stack([tamed.costs, tamed.local_cost]), np.float64, order="C")
    if V is None:
        V = weight_for_delay(plane, knowledge, cost_spread(costs))
        tie_weight = V * max(float(plane.controller_capacity.max()), 1.0)
    controllers = zeroed(_Controller, len(plane.controllers))
    for controller, capacity in zip(controllers, plane.controller_capacity, strict=True):
        controller.capacity, controller.service = capacity, 1 / max(capacity, 1e-9)
    return Kernel(_Soonest(costs, controllers, instant, np.array([V]), tie_weight), _start_slot, _choose)


@part
def _until_done(state: _Soonest, now: Observation, at: int) -> float:
    """For a request sent now. The backlog counts the one in service in full, however little of it is left."""
    controller = state.controllers[at]
    work = now.controller_backlog[at] * controller.service
    if state.instant[0]:
        left = max(controller.free_at - state.instant[0], work - controller.service, 0.0)
        work -= _REGULARITY * max(work - left, 0.0)
    return float(work + controller.service)


@part
def _destination(state: _Soonest, now: Observation, switch: int) -> int:
    V, local = state.V[0], len(now.available)
    best, least = LOCAL, np.inf
    if state.costs[switch, local] < np.inf:
        least = (now.switch_backlog[switch] + 1) / max(now.switch_capacity[switch], 1e-9)
        least += V * state.costs[switch, local]
    for at in range(local):
        if now.available[at] and state.costs[switch, at] < np.inf:
            score = V * state.costs[switch, at] + _until_done(state, now, at)
            if score < least:
                best, least = at, score
    return best


@compiled
def _start_slot(state: _Soonest, now: Observation) -> None:
    quickest = 1.0
    for at in range(len(now.available)):
        controller = state.controllers[at]
        if now.available[at]:
            controller.capacity += (now.controller_capacity[at] - controller.capacity) / _CAPACITY_MEMORY
            quickest = max(quickest, controller.capacity)
        controller.service = 1 / max(controller.capacity, 1e-9)
    if state.tie_weight:
        state.V[0] = state.tie_weight / quickest
    for switch in range(len(now.association)):
        now.association[switch] = _destination(state, now, switch)


@compiled
def _choose(state: _Soonest, now: Observation, switch: int) -> int:
    destination = _destination(state, now, switch)
    if destination != LOCAL:
        state.controllers[destination].free_at = state.instant[0] + _until_done(state, now, destination)
    return destination
