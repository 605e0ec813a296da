"""waterfill a slot at a time: each switch's requests all go to one place."""

from typing import NamedTuple

import numpy as np

from driftplane.model.compiling import compiled
from driftplane.model.plane import LOCAL
from driftplane.policies.base import Observation
from driftplane.policies.waterfill.harm import harm, harmless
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
    controllers, problem, paid = len(now.available), learner.prices.problem, 0.0
    for switch in range(len(now.arrivals)):
        # Without its sign LOCAL is a huge number, and so gets the last column with no branch.
        column = now.association[switch]
        cost = problem.distinct[problem.group[switch], min(np.uint64(column), np.uint64(controllers))]
        paid += now.arrivals[switch] * (cost if cost < np.inf else 0.0)
    return paid


@compiled
def _associate(state: BySlot, now: Observation) -> None:
    learner, packing, controllers = state.learner, state.packing, len(now.available)
    V, count, requests, local_queues = learner.tuning[0].V, 0, 0.0, learner.queues[controllers:]
    for controller in range(controllers):
        queue = learner.queues[controller]
        queue.level = now.controller_backlog[controller] - now.controller_capacity[controller]
        queue.harm = harm(queue, queue.level)
        if not now.available[controller]:
            queue.level = np.inf
    for place in range(len(learner.order)):
        switch = np.uint64(learner.order[place])
        size = float(now.arrivals[switch])
        if learner.forecasts:
            size = max(learner.rates.expected[switch], _LEAST_FORECAST)
        stay = learner.prices.local_cost[switch]
        if stay < np.inf:
            own, level = local_queues[switch], now.switch_backlog[switch] - now.switch_capacity[switch]
            stay *= V * size
            if not harmless(own, level + size):
                stay += harm(own, level + size) - harm(own, level)
        if size == 0:
            here = now.association[switch]
            if (stay < np.inf) if here == LOCAL else now.available[here]:
                continue
        cheapest = V * size * packing.least_cost[switch]
        if packing.least_cost[switch] == np.inf or stay < cheapest:
            now.association[switch] = LOCAL
        else:
            contender = packing.contenders[np.uint64(count)]
            contender.switch, contender.group = learner.order[place], packing.offers.group[switch]
            contender.requests, contender.stay, contender.cheapest = size, stay, cheapest
            count, requests = count + 1, requests + size
    pack(packing, count, requests, V, now.association)


@compiled
def decide(state: BySlot, now: Observation) -> None:
    """A slot is learned from once both its arrivals and their destinations are settled."""
    learner = state.learner
    if learner.forecasts and now.clock[0] > 0:
        learn(learner, now, _paid(learner, now))
    _associate(state, now)
    if not learner.forecasts:
        learn(learner, now, _paid(learner, now))
