"""A price for each queue's capacity: what one more unit of it would save in cost.

Prices are the duals of the optimum's linear programme, solved every few slots on the latest rates. Such a price is
of use only if it outlasts the queue that it is to prevent, and in a burst it does not. So a price is trusted a
little more for each slot that it holds, and falls at once when the programme's does.
"""

from typing import NamedTuple

import numpy as np

from driftplane.model.arrays import Flags, Floats
from driftplane.model.compiling import compiled
from driftplane.model.plane import ControlPlane
from driftplane.model.transport import Transport, solve

_SLOTS_TO_TRUST = 64
"""Longer than most bursts, and still well within a second."""
_LEAST_STAKE = 0.1
"""Of a typical cost difference, so that size decides among switches that have nothing to lose."""


class Prices(NamedTuple):
    problem: Transport
    local_cost: Floats
    capacity: Floats
    """What the programme was solved for. Controllers come first, and one that is down has none."""
    trusted: Floats
    """For the same queues."""
    planned: Floats
    """The inflow that the programme gives each controller."""
    planned_variance: Floats
    stake: Floats
    """Roughly what is lost if a switch is placed late and finds its best choice full."""
    uploads: Floats
    """For each group of switches, the least cost plus price at any controller, and the next least."""

    @staticmethod
    def of(plane: ControlPlane) -> "Prices":
        switches, controllers = plane.costs.shape
        problem = Transport.of(plane.tamed())
        return Prices(
            problem=problem,
            local_cost=problem.costs[:, -1].copy(),
            capacity=np.array(plane.capacities, np.float64),
            trusted=np.zeros(controllers + switches),
            planned=np.zeros(controllers),
            planned_variance=np.zeros(controllers),
            stake=np.zeros(switches),
            uploads=np.zeros((len(problem.distinct), 2)),
        )


@compiled
def _rank_uploads(prices: Prices, available: Flags) -> None:
    for group in range(len(prices.uploads)):
        best = runner_up = np.inf
        for controller in range(len(available)):
            if available[controller]:
                cost = prices.problem.distinct[group, controller] + prices.problem.price[controller]
                best, runner_up = min(best, cost), min(runner_up, max(best, cost))
        prices.uploads[group, 0], prices.uploads[group, 1] = best, runner_up


@compiled
def lower_bound(prices: Prices, rates: Floats) -> float:
    """On the cost of serving these rates, by duality from the programme's last prices. Exact if those are fresh."""
    controllers, bound = len(prices.planned), 0.0
    for controller in range(controllers):
        bound -= prices.problem.price[controller] * prices.capacity[controller]
    for switch in range(len(rates)):
        upload, stay = prices.uploads[prices.problem.group[switch], 0], prices.local_cost[switch]
        kept = min(rates[switch], prices.capacity[controllers + switch]) if stay < upload else 0.0
        bound += kept * stay if kept else 0.0
        bound += (rates[switch] - kept) * upload if upload < np.inf else 0.0
    return bound


@compiled
def _trust(prices: Prices, queue: int, price: float, slots: float) -> None:
    prices.trusted[queue] = min(prices.trusted[queue] + price * slots / _SLOTS_TO_TRUST, price)


@compiled
def reprice(
    prices: Prices, rates: Floats, variance: Floats, available: Flags, spread: float, slots: float
) -> tuple[bool, int]:
    """`slots` have passed since the last time. Returns whether the rates are an overload, and the solver's paths."""
    problem, capacity, controllers = prices.problem, prices.capacity, len(available)
    unserved, paths = solve(problem, rates, capacity[:controllers], capacity[controllers:])
    for controller in range(controllers):
        _trust(prices, controller, problem.price[controller], slots)
        flow, inflow, inflow_variance = problem.flow[controller], 0.0, 0.0
        for switch in range(len(rates)):
            share = flow[np.uint64(2 * switch)] + flow[np.uint64(2 * switch + 1)]
            if share > 0:
                inflow += share
                inflow_variance += share * variance[switch] / max(rates[switch], share)
        prices.planned[controller], prices.planned_variance[controller] = inflow, inflow_variance
    _rank_uploads(prices, available)
    for switch in range(len(rates)):
        upload, runner_up = prices.uploads[problem.group[switch], 0], prices.uploads[problem.group[switch], 1]
        stay, own = prices.local_cost[switch], controllers + switch
        fits = rates[switch] <= capacity[own]
        price = upload - stay if stay < upload < np.inf and not fits else 0.0
        _trust(prices, own, price, slots)
        least = min(upload, stay + price)
        if least < np.inf:
            by_keeping = min(stay - least, spread) if fits else spread
            by_moving = min(min(runner_up, stay + price) - least, spread)
            prices.stake[switch] = rates[switch] * (_LEAST_STAKE * spread + by_keeping + by_moving)
    return unserved > 1e-9 * rates.sum(), paths
