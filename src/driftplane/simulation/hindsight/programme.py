"""The time-expanded linear programme, and what a schedule or a path of prices proves about it.

The programme splits each switch's requests in each slot among its destinations, at the least cost for a given
mean backlog. Queues start empty and may end as they like. In its dual a request left waiting for a slot costs
`holding` (θ), and each queue has a price in each slot that is never negative, falls by at most θ a slot and is
zero after the last. Every such path gives a lower bound, however it was found.

Time is the last axis of every array. Queues are numbered with the controllers first, then the switches if any
may devolve. A switch's destinations are the controllers and then, likewise, itself.
"""

from typing import NamedTuple

import numpy as np

from driftplane.model.arrays import Block, Floats


class Bound(NamedTuple):
    """A line that no schedule's cost is below. All figures are means a slot."""

    holding: float
    height: float
    dearest: float
    """The most that any request pays, prices included, and so the most that dropping one can save."""

    def at(self, backlog: float, dropped: float = 0.0) -> float:
        return self.height - self.holding * backlog - self.dearest * dropped


class Programme(NamedTuple):
    arrivals: Block
    """By switch and slot."""
    capacity: Floats
    """By queue and slot."""
    costs: Floats
    """By switch and destination, infinite where the switch may not use it."""
    controllers: int

    def bound(self, prices: Floats, holding: float) -> Bound:
        """What `prices` prove, once they are lowered to a path that the dual allows."""
        slots = self.arrivals.shape[1]
        shared = _allowed(prices[: self.controllers], holding)
        earned = sum(float(row @ capacity) for row, capacity in zip(shared, self.capacity, strict=False))
        paid = dearest = 0.0
        for switch, (costs, arrivals) in enumerate(zip(self.costs, self.arrivals, strict=True)):
            least = (shared + costs[: self.controllers, None]).min(axis=0)
            if len(costs) > self.controllers:
                own = _allowed(prices[self.controllers + switch], holding)
                earned += float(own @ self.capacity[self.controllers + switch])
                least = np.minimum(least, own + costs[-1])
            paid += float(least @ arrivals)
            dearest = max(dearest, float(least.max(where=arrivals > 0, initial=0)))
        # The most that sums of this length can be out by, so that rounding cannot lift the bound.
        rounding = 4 * (slots + len(self.capacity)) * float(np.finfo(float).eps) * (paid + earned)
        return Bound(holding, (paid - earned - rounding) / slots, dearest)

    def backlog(self, inflow: Floats) -> float:
        """The mean backlog of a schedule that sends `inflow` to each queue in each slot."""
        total = 0.0
        for received, capacity in zip(inflow, self.capacity, strict=True):
            surplus = np.cumsum(received - capacity)
            total += float((surplus - np.minimum.accumulate(np.minimum(surplus, 0))).mean())
        return total


def _allowed(prices: Floats, holding: float) -> Floats:
    to_end = holding * np.arange(prices.shape[-1], 0, -1)
    slack = np.minimum(np.maximum(prices, 0) - to_end, 0)
    allowed: Floats = np.maximum(to_end + np.minimum.accumulate(slack[..., ::-1], axis=-1)[..., ::-1], 0)
    return allowed
