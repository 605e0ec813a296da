"""waterfill a slot at a time: each switch's requests all go to one place."""

from typing import NamedTuple

import numpy as np

from driftplane.model.compiling import compiled
from driftplane.model.plane import LOCAL
from driftplane.policies.base import Observation
from driftplane.policies.waterfill.harm import harm
from driftplane.policies.waterfill.learning import Learner, learn
from driftplane.policies.waterfill.packing import Packing, pack

_LEAST_FORECAST = 1e-3
"""A switch that has been silent may yet speak, so it is still given a destination."""


class BySlot(NamedTuple):
    learner: Learner
    packing: Packing


@compiled
def _paid(learner: Learner, now: Observation) -> float:
    """The cost of the association in `now`, for the arrivals in `now`."""
    controllers, costs, paid = len(now.available), learner.prices.problem.costs, 0.0
    for switch in range(len(now.arrivals)):
        column = now.association[switch]
        cost = costs[switch, np.uint64(controllers if column == LOCAL else column)]
        if cost < np.inf:
            paid += now.arrivals[switch] * cost
    return paid


@compiled
def _associate(state: BySlot, now: Observation) -> None:
    learner, packing, controllers = state.learner, state.packing, len(now.available)
    V, count = learner.tuning[0]["V"], 0
    for controller in range(controllers):
        queue = learner.queues[controller]
        queue["level"] = now.controller_backlog[controller] - now.controller_capacity[controller]
        queue["harm"] = harm(queue, queue["level"])
        if not now.available[controller]:
            queue["level"] = np.inf
    for switch in learner.order:
        size = float(now.arrivals[switch])
        if learner.forecasts:
            size = max(learner.rates.expected[switch], _LEAST_FORECAST)
        stay = learner.prices.problem.costs[switch, controllers]
        if stay < np.inf:
            own, level = (
                learner.queues[controllers + switch],
                now.switch_backlog[switch] - now.switch_capacity[switch],
            )
            stay = stay * (V * size) + (harm(own, level + size) - harm(own, level))
        if size == 0:
            here = now.association[switch]
            if (stay < np.inf) if here == LOCAL else now.available[here]:
                continue
        if packing.reach[switch] == 0 or stay < V * size * packing.least_cost[switch]:
            now.association[switch] = LOCAL
        else:
            packing.size[switch], packing.stay[switch], packing.contenders[count] = size, stay, switch
            count += 1
    pack(packing, count, V, now.association)


@compiled
def decide(state: BySlot, now: Observation) -> None:
    """A slot is learned from once both its arrivals and their destinations are settled."""
    learner = state.learner
    if learner.forecasts and now.clock[0] > 0:
        learn(learner, now, _paid(learner, now))
    _associate(state, now)
    if not learner.forecasts:
        learn(learner, now, _paid(learner, now))
