"""waterfill where each switch decides alone, from old reports.

Switches that read the same old queues would all run to the same controller. So each draws its destination at
random, with odds that fall off quickly with cost plus price. Prices follow the reports slowly enough for their
age not to matter, and stand in for the long queues that greedy needs. When load moves faster than they can, and a
reported wait nears the limit, cost is heeded less until it has passed. All this depends on the reports alone, so
every switch arrives at the same odds without talking to another.

Costs and prices are in units of the softness: the difference that changes the odds by a factor of e.
"""

from typing import NamedTuple

import numpy as np

from driftplane.model.arrays import Floats, Ints
from driftplane.model.compiling import compiled
from driftplane.model.plane import LOCAL, ControlPlane
from driftplane.model.records import zeroed
from driftplane.model.streams import Stream, new_stream, uniform
from driftplane.policies.base import Knowledge, Observation
from driftplane.policies.waterfill.scales import cost_spread, weight_for_delay
from driftplane.policies.waterfill.tuning import TOLERANCE

_SOFTNESS = 0.04
"""As a share of a request's typical cost. Chance choices then spend about half of the tolerance."""
_TYPICAL_RANGE = 0.1, 5.0
"""That typical cost is held to these multiples of a typical difference, as costs may be all zero or all large."""
_IDLE_SHARE = 0.4
"""Of the tolerance, what priced capacity may waste by idling."""
_HIGHEST_PRICE = 100.0
"""In typical costs. Beyond it no choice changes."""
_NEGLIGIBLE = 12.0
"""Odds under e to the minus this are not worked out."""
_RISE_DAMPING = 8.0
"""Prices rise slowly enough beside the direct response to backlog that the two together do not ring."""
_LONGEST_HEEDED = 4.0
"""In response times. A longer queue raises a price no faster, so that a burst leaves no high price behind."""
_LEAST_FALL = 10.0
"""An idle slot lowers a price at least as much as this many slots' worth of backlog raises it."""
_USUAL_MEMORY, _UNUSUAL, _RETURN = 10_000.0, 1.1, 2.0
"""A price above its long mean returns to it while its controller has no queue, and at full pace when half idle."""
_ROOM = 0.25
"""Idleness beyond chance. Such a controller is overpriced, and without one it does not help to heed cost less."""
_WARNING_SHARE = 0.6
"""Of the longest queue allowed. Reports are old, so the response must start early."""
_LEAST_HEED, _HEED_RECOVERY = 0.02, 0.04
"""The share of cost that is heeded comes back from its least within 100 slots."""
_MEMORY = 16.0
"""In slots, for rates and idleness."""
_JITTER_STEPS = 64
_GOLDEN = (5**0.5 - 1) / 2


class _State:
    heed: float
    """The share of cost that counts."""
    yielded: float
    """The slots in which that was not all of it."""


class Alone(NamedTuple):
    costs: Floats
    """Of each group of switches with the same costs."""
    group: Ints
    local_cost: Floats
    capacity: Floats
    local_capacity: Floats
    typical_cost: float
    highest_price: float
    pace: float
    """The share of a reported queue to act on in a slot. More would overshoot before the next report tells.
    Its inverse is the response time."""
    warning: float
    """The queue, in slots' worth, past which cost is heeded less."""
    devolves: bool
    known: bool
    forecasts: bool
    price: Floats
    usual: Floats
    """Each price's long mean."""
    lasting: Floats
    """Each controller's queue, in slots' worth, as far as it has lasted."""
    idle: Floats
    """Each controller's recent share of capacity unused."""
    rate: Floats
    """The requests that a decision is expected to cover, when arrivals are not known."""
    odds: Floats
    """Each group's running total of its odds over the controllers."""
    upload_cost: Floats
    stream: Stream
    state: list[_State]

    @staticmethod
    def of(plane: ControlPlane, V: float | None, knowledge: Knowledge, rng: np.random.Generator) -> "Alone":
        plane = plane.tamed()
        rows, group = np.unique(plane.costs, axis=0, return_inverse=True)
        options = np.column_stack([plane.costs, plane.local_cost])
        least = options.min(axis=1)
        least, spread = least[np.isfinite(least)], cost_spread(options)
        typical = max(float(least.mean()) if least.size else 0.0, _TYPICAL_RANGE[0] * spread)
        if V is None and knowledge.objective == "delay":
            V = weight_for_delay(plane, knowledge, spread)
        softness = (
            _SOFTNESS * min(typical, _TYPICAL_RANGE[1] * spread) if V is None else 1 / max(V, 1e-9 / spread)
        )
        state = zeroed(_State, 1)
        state[0].heed = 1.0
        return Alone(
            costs=rows / softness,
            group=group.ravel(),
            local_cost=plane.local_cost / softness,
            capacity=np.array(plane.controller_capacity, np.float64),
            local_capacity=np.maximum(plane.switch_capacity, 1e-9),
            typical_cost=typical / softness if V is None else 1 / _SOFTNESS,
            highest_price=_HIGHEST_PRICE * max(typical, spread) / softness,
            pace=0.5 / (knowledge.age + 2),
            warning=_WARNING_SHARE * max(knowledge.max_wait - 1, knowledge.max_wait / 2)
            if V is None
            else np.inf,
            devolves=bool(plane.can_devolve.any()),
            known=knowledge.timing == "known",
            forecasts=knowledge.timing == "hidden",
            price=np.zeros(rows.shape[1]),
            usual=np.zeros(rows.shape[1]),
            lasting=np.zeros(rows.shape[1]),
            idle=np.zeros(rows.shape[1]),
            rate=np.ones(len(group)),
            odds=np.zeros(rows.shape),
            upload_cost=np.zeros(len(rows)),
            stream=new_stream(rng),
            state=state,
        )


@compiled
def _update_prices(alone: Alone, now: Observation) -> None:
    """Backlog raises a price and idle capacity lowers it, the more so the more that idleness costs."""
    heed, worth, unavoidable = alone.state[0].heed, 0.0, 0.0 if alone.devolves else np.inf
    for controller in range(len(alone.price)):
        if now.available[controller]:
            worth += alone.price[controller] * alone.capacity[controller]
            # With nowhere else to go, the queue that every controller has is no reason to shun any.
            unavoidable = min(unavoidable, now.controller_backlog[controller] / alone.capacity[controller])
    allowance = _IDLE_SHARE * TOLERANCE * alone.typical_cost * alone.capacity.sum()
    age = now.clock[0]
    rise = alone.pace**2 / _RISE_DAMPING
    fall = min(rise * max(worth / allowance, _LEAST_FALL), alone.pace)
    for controller in range(len(alone.price)):
        if now.available[controller]:
            capacity, backlog = alone.capacity[controller], now.controller_backlog[controller]
            idle = max(1 - now.controller_load[controller] / capacity, 0.0) if backlog == 0 else 0.0
            alone.idle[controller] += (idle - alone.idle[controller]) / _MEMORY
            queue = min(backlog / capacity - unavoidable, _LONGEST_HEEDED / alone.pace)
            price = alone.price[controller] + rise * queue / heed - fall * idle
            alone.usual[controller] += (price - alone.usual[controller]) / min(age / 2 + 1, _USUAL_MEMORY)
            if backlog == 0:
                unusual = max(price - _UNUSUAL * alone.usual[controller], 0.0)
                price -= unusual * min(_RETURN * alone.idle[controller], 1.0) * alone.pace
            price -= price * max(alone.idle[controller] - _ROOM, 0.0) / _MEMORY
            alone.price[controller] = min(max(price, 0.0), alone.highest_price)


@compiled
def _update_heed(alone: Alone, now: Observation) -> None:
    """It goes by queues that last. Those that come and go are chance's, and heeding cost less makes more of them."""
    state, longest, room = alone.state[0], 0.0, 0.0
    for controller in range(len(alone.price)):
        queue = now.controller_backlog[controller] / alone.capacity[controller] * now.available[controller]
        lasting = alone.lasting[controller] + alone.pace * (queue - alone.lasting[controller])
        # No longer than the queue now, so that it ends with it.
        alone.lasting[controller] = lasting = min(lasting, queue)
        longest, room = max(longest, lasting), max(room, alone.idle[controller] * now.available[controller])
    over = longest / alone.warning - 1
    change = -min(alone.pace * over, 1.0) if over > 0 and room > _ROOM else _HEED_RECOVERY
    state.heed = min(max(state.heed * np.exp(change), _LEAST_HEED), 1.0)
    state.yielded += state.heed < 1


@compiled
def _pick(alone: Alone, now: Observation, switch: int, draw: float) -> int:
    group = alone.group[switch]
    if alone.local_cost[switch] < np.inf:
        size = float(now.arrivals[switch]) if alone.known else alone.rate[switch]
        left = max(now.switch_backlog[switch] + size - now.switch_capacity[switch], 0.0)
        # The jitter keeps switches with the same costs from all giving way at the same price.
        jitter = _JITTER_STEPS * draw % 1 - 0.5
        if (
            alone.state[0].heed * alone.local_cost[switch] + left / alone.local_capacity[switch] + jitter
            <= alone.upload_cost[group]
        ):
            return LOCAL
    odds = alone.odds[group]
    for controller in range(len(odds)):
        if draw * odds[-1] < odds[controller]:
            return controller
    return LOCAL


@compiled
def choose(alone: Alone, now: Observation, switch: int) -> int:
    return _pick(alone, now, switch, uniform(alone.stream))


@compiled
def decide(alone: Alone, now: Observation) -> None:
    for controller in range(len(alone.price)):
        if now.available[controller]:
            alone.capacity[controller] = max(now.controller_capacity[controller], 1e-9)
    _update_prices(alone, now)
    _update_heed(alone, now)
    heed = alone.state[0].heed
    for group in range(len(alone.costs)):
        odds, least = alone.odds[group], np.inf
        for controller in range(len(odds)):
            waiting = alone.pace * now.controller_backlog[controller] / alone.capacity[controller]
            score = heed * (alone.costs[group, controller] + alone.price[controller]) + waiting
            odds[controller] = score if now.available[controller] else np.inf
            least = min(least, odds[controller])
        alone.upload_cost[group], total = least, 0.0
        for controller in range(len(odds)):
            if odds[controller] < least + _NEGLIGIBLE or odds[controller] == least < np.inf:
                total += alone.capacity[controller] * np.exp(least - odds[controller])
            odds[controller] = total
    # Each switch shifts a draw from the common seed by its own number, so that their draws spread evenly.
    common = uniform(alone.stream)
    for switch in range(len(now.association)):
        draw = common + _GOLDEN * switch
        if alone.forecasts:
            alone.rate[switch] += (now.arrivals[switch] - alone.rate[switch]) / _MEMORY
        now.association[switch] = _pick(alone, now, switch, draw - int(draw))
