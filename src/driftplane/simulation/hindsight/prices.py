"""The search for good prices at one cost of holding. Nothing here has to be right for a bound to be true.

It is the primal-dual hybrid gradient method (Chambolle and Pock): switches shift their shares towards the
destinations that are cheapest at the current prices, and prices rise where a queue is sent more than it can
serve. Steps are reflected and drawn back to an anchor (Halpern's iteration), and the anchor moves after each
round. Each queue's whole path of prices is put right at once by isotonic regression, so news crosses a long run
in one step.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from driftplane.model.arrays import Floats, Ints
from driftplane.model.compiling import compiled
from driftplane.simulation.hindsight.programme import Bound, Programme

Shares = NDArray[np.float32]

_TILE = 256
"""Slots handled together, few enough to stay in the processor's nearest cache."""


class _State(NamedTuple):
    shares: Shares
    """By switch, destination and slot."""
    anchor_shares: Shares
    prices: Floats
    anchor_prices: Floats
    inflow: Floats
    exposure: Floats
    """The requests that could join each queue in each slot. Dividing a price's step by it keeps the method stable."""
    wanted: Floats
    """Scratch, by destination and slot of a tile."""
    tile: Floats
    pools: Floats
    pool_ends: Ints


@compiled
def _level(wanted: Floats, level: float) -> float:
    """The level above which `wanted` adds up to one, from one that is no higher (Michelot's method)."""
    while True:
        total, count = -1.0, 0
        for each in wanted:
            total += each if each > level else 0.0
            count += each > level
        if not count or total / count <= level:
            return level
        level = total / count


@compiled
def _find_levels(wanted: Floats, scratch: Floats, width: int) -> None:
    """`_level` for each slot of a tile, into scratch[0]. One step, side by side, settles nearly all of them."""
    level, total, count = scratch[0], scratch[1], scratch[2]
    for slot in range(width):
        level[slot], total[slot], count[slot] = -np.inf, -1.0, 0.0
    for destination in range(len(wanted)):
        row = wanted[destination]
        for slot in range(width):
            level[slot] = row[slot] - 1 if row[slot] - 1 > level[slot] else level[slot]
    for destination in range(len(wanted)):
        row = wanted[destination]
        for slot in range(width):
            above = row[slot] > level[slot]
            total[slot] += row[slot] if above else 0.0
            count[slot] += 1.0 if above else 0.0
    for slot in range(width):
        level[slot] = total[slot] / count[slot]
    for destination in range(len(wanted)):
        row = wanted[destination]
        for slot in range(width):
            count[slot] -= 1.0 if row[slot] > level[slot] else 0.0
    for slot in range(width):
        if count[slot] > 0:
            level[slot] = _level(wanted[:, slot], level[slot])


@compiled
def _shift_shares(programme: Programme, state: _State, stiffness: float, pull: float, reflect: float) -> None:
    """Also leaves in `inflow` what the reflected shares send to each queue."""
    switches, destinations, slots = state.shares.shape
    state.inflow[:] = 0.0
    level, step = state.tile[0], 1 / stiffness
    for start in range(0, slots, _TILE):
        stop = min(start + _TILE, slots)
        for switch in range(switches):
            arrivals = programme.arrivals[switch, start:stop]
            for destination in range(destinations):
                queue = destination + switch * (destination == programme.controllers)
                shares, prices = (
                    state.shares[switch, destination, start:stop],
                    state.prices[queue, start:stop],
                )
                wanted, cost = state.wanted[destination], programme.costs[switch, destination]
                for slot in range(len(shares)):
                    wanted[slot] = shares[slot] - step * (cost + prices[slot])
            _find_levels(state.wanted, state.tile, stop - start)
            for destination in range(destinations):
                queue = destination + switch * (destination == programme.controllers)
                shares, inflow = (
                    state.shares[switch, destination, start:stop],
                    state.inflow[queue, start:stop],
                )
                wanted, anchor = (
                    state.wanted[destination],
                    state.anchor_shares[switch, destination, start:stop],
                )
                for slot in range(len(shares)):
                    new = max(wanted[slot] - level[slot], 0.0)
                    change = new - shares[slot]
                    inflow[slot] += arrivals[slot] * (new + change)
                    shares[slot] = (1 - pull) * (new + reflect * change) + pull * anchor[slot]


@compiled
def _shift_prices(
    programme: Programme, state: _State, holding: float, stiffness: float, pull: float, reflect: float
) -> None:
    """A path is allowed when price + holding × slot never falls, so neighbours that break that are pooled."""
    queues, slots = state.prices.shape
    sums, weights, levels, ends = state.pools[0], state.pools[1], state.pools[2], state.pool_ends
    for queue in range(queues):
        prices, anchor, exposure = state.prices[queue], state.anchor_prices[queue], state.exposure[queue]
        inflow, capacity, pools = state.inflow[queue], programme.capacity[queue], 0
        for slot in range(slots):
            floor, weight = holding * slot, exposure[slot]
            total = weight * (prices[slot] + floor) + stiffness * (inflow[slot] - capacity[slot])
            while pools and levels[pools - 1] > floor and levels[pools - 1] * weight > total:
                pools -= 1
                total, weight = total + sums[pools], weight + weights[pools]
            sums[pools], weights[pools], ends[pools] = total, weight, slot + 1
            levels[pools] = max(total / weight, floor)
            pools += 1
        start = 0
        for pool in range(pools):
            level = min(levels[pool], holding * slots)
            for slot in range(start, ends[pool]):
                new = level - holding * slot
                prices[slot] = (1 - pull) * (new + reflect * (new - prices[slot])) + pull * anchor[slot]
            start = ends[pool]


@compiled
def _round(programme: Programme, state: _State, holding: float, stiffness: float, steps: int) -> None:
    for step in range(steps):
        # The last step is a plain one, which leaves shares that add up to one and prices that are allowed.
        pull, reflect = (1 / (step + 2), 1.0) if step < steps - 1 else (0.0, 0.0)
        _shift_shares(programme, state, stiffness, pull, reflect)
        _shift_prices(programme, state, holding, stiffness, pull, reflect)


class Attempt(NamedTuple):
    """A bound, and a schedule that shows how far above it the truth can be."""

    bound: Bound
    cost: float
    backlog: float

    @property
    def doubt(self) -> float:
        return self.cost - self.bound.at(self.backlog)


class PriceSearch:
    """Each call goes on from where the last one stopped."""

    def __init__(self, programme: Programme, scale: float) -> None:
        """`scale` is the size of a difference in cost that matters."""
        self._programme, self._stiffness = programme, scale
        arrivals, capacity, costs, _ = programme
        shares = np.zeros((*costs.shape, arrivals.shape[1]), np.float32)
        shares[np.arange(len(costs)), costs.argmin(axis=1)] = 1
        exposure = np.ones(capacity.shape)
        for switch, row in enumerate(arrivals):
            exposure[self._queues(switch)[np.isfinite(costs[switch])]] += row
        self._state = _State(
            shares=shares,
            anchor_shares=shares.copy(),
            prices=np.zeros(capacity.shape),
            anchor_prices=np.zeros(capacity.shape),
            inflow=np.zeros(capacity.shape),
            exposure=exposure,
            wanted=np.zeros((costs.shape[1], _TILE)),
            tile=np.zeros((3, _TILE)),
            pools=np.zeros((3, arrivals.shape[1])),
            pool_ends=np.zeros(arrivals.shape[1], np.int64),
        )

    def _queues(self, switch: int) -> Ints:
        queues = np.arange(self._programme.costs.shape[1])
        queues[self._programme.controllers :] += switch
        return queues

    def attempt(self, holding: float) -> Attempt:
        programme, state, cost = self._programme, self._state, 0.0
        state.inflow[:] = 0
        for switch, (shares, costs) in enumerate(zip(state.shares, programme.costs, strict=True)):
            flow = shares * (programme.arrivals[switch] / shares.sum(axis=0, dtype=float))
            state.inflow[self._queues(switch)] += flow
            usable = np.isfinite(costs)
            cost += float(flow.mean(axis=1)[usable] @ costs[usable])
        return Attempt(programme.bound(state.prices, holding), cost, programme.backlog(state.inflow))

    def rescale(self, before: float, holding: float) -> None:
        """Prices that stand for long queues grow with the cost of holding, and those that steer requests do not."""
        prices, bound = self._state.prices, self._programme.bound
        scaled = prices * (holding / before)
        if bound(scaled, holding).height > bound(prices, holding).height:
            prices[:] = scaled

    def improve(self, holding: float, steps: int) -> Attempt:
        state = self._state
        state.anchor_shares[:], state.anchor_prices[:] = state.shares, state.prices
        _round(self._programme, state, holding, self._stiffness, steps)
        self._balance()
        return self.attempt(holding)

    def _balance(self) -> None:
        """Steps are best when shares and prices have as far to go as each other, judging by the last round."""
        state = self._state
        shares = sum(
            float(np.square(new - old).sum(axis=0) @ arrivals)
            for new, old, arrivals in zip(
                state.shares, state.anchor_shares, self._programme.arrivals, strict=True
            )
        )
        prices = float(np.vdot(np.square(state.prices - state.anchor_prices), state.exposure))
        ratio = math.sqrt(prices / shares) / self._stiffness if shares else math.inf if prices else 1.0
        self._stiffness *= math.sqrt(min(max(ratio, 1 / 16), 16))
