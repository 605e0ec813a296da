"""What waterfill learns from each slot, and the harm of each queue that follows from it."""

from typing import NamedTuple

import numpy as np

from driftplane.model.arrays import Floats, Ints
from driftplane.model.compiling import compiled
from driftplane.model.plane import ControlPlane
from driftplane.model.records import zeroed
from driftplane.policies.base import Knowledge, Observation
from driftplane.policies.waterfill.harm import BLUR_PER_DEVIATION, Queue
from driftplane.policies.waterfill.prices import Prices, lower_bound, reprice
from driftplane.policies.waterfill.rates import Rates, count, short_share
from driftplane.policies.waterfill.scales import cost_spread, is_large, weight_for_delay
from driftplane.policies.waterfill.tuning import Reading, Tuning, new_tuning, steer

_FEWEST_SLOTS = 4
_WORK_A_SLOT = 8000
"""The programme is solved less often where it is large, so that it takes no longer than the slots between."""
_LARGE_SLACK = 0.9
"""In a large network, sorting switches whose stakes differ only by chance would take as long as the programme."""
_PRICE_SHARE = 0.99
"""At a very large V the rest is made up by a standing queue, which large switches need to leave no capacity idle."""
_DEVIATIONS = 3.0
"""A full queue drains by its fluctuations: so many square roots of its capacity a slot."""
_LEAST_DRAIN = 0.25
"""In continuous time a queue drains by its spare capacity, or by this share of it as requests turn elsewhere."""
_HELD_UP = 0.6
"""For the least delay, its own wait is counted apart. A leftover then holds up this typical share of a next slot."""
_STEEP_SHARE, _LEAST_STEEP_SHARE = 0.4, 0.05
"""The knee is this far below the limit, as a share of the queue that the limit allows, or else of the limit."""
_CEILING_SHARE = 0.5
"""Where prices cannot be foreseen a queue must stand in for them, and V keeps that to this share of the limit."""
_UNSTEADY = 0.25
"""The weight of the short memory from which traffic counts as changing."""
_SILENCE = 0.5
"""With fewer requests than this in the short memory, there is nothing to steer by."""
_PRICE_MEMORY = 256
"""In solutions of the programme. Long, since only the size of a typical price is wanted."""


class _State:
    solved: float
    """The slot in which the programme last was, and then that in which it next will be."""
    due: float
    paid: float
    """A slot, over the short memory, like the next."""
    queued: float
    bridged: float
    """Long means, weighted by price: the harm that a queue at its limit adds, and the price not yet trusted."""
    untrusted: float
    yielding: float
    yielded: float
    """The slots so far in which it was."""


class Learner(NamedTuple):
    rates: Rates
    prices: Prices
    tuning: list[Tuning]
    queues: list[Queue]
    """The controllers' and then the switches'."""
    state: list[_State]
    capacity: Floats
    """Each controller's recent mean while up."""
    backlog: Floats
    """Every queue's, a slot ago."""
    order: Ints
    """Switches by falling stake."""
    slack: float
    """A switch passes another only if this share of its stake is still more."""
    spread: float
    tunes: bool
    for_delay: bool
    heeds_cost: bool
    """False where cost only breaks ties, so that the programme says nothing of where requests go."""
    forecasts: bool
    """Whether a slot's arrivals are unknown when it is packed."""
    continuous: bool
    limit: float
    """The longest queue that keeps within the wait, in slots' worth of its capacity. The knee is below it."""
    knee: float

    @staticmethod
    def of(plane: ControlPlane, V: float | None, knowledge: Knowledge) -> "Learner":
        prices, switches = Prices.of(plane), len(plane.switches)
        spread, for_delay = cost_spread(prices.problem.costs), knowledge.objective == "delay"
        if V is None and for_delay:
            V = weight_for_delay(plane, knowledge, spread)
        # In slots, a request's own slot of service is part of its wait and no part of the queue that is left.
        limit = knowledge.max_wait - (0.0 if knowledge.continuous else 1.0)
        grain = 1 / max(float(plane.controller_capacity.max()), 1.0) if knowledge.continuous else 1.0
        learner = Learner(
            rates=Rates.of(switches, knowledge.max_wait),
            prices=prices,
            tuning=new_tuning(V, spread, grain),
            queues=zeroed(Queue, len(plane.capacities)),
            state=zeroed(_State, 1),
            capacity=np.array(plane.controller_capacity, np.float64),
            backlog=np.zeros(len(plane.capacities)),
            order=np.arange(switches, dtype=np.int64),
            slack=_LARGE_SLACK if is_large(plane.costs) else 1.0,
            spread=spread,
            tunes=V is None,
            for_delay=for_delay,
            heeds_cost=not for_delay or bool(knowledge.round_trip),
            forecasts=knowledge.timing == "hidden",
            continuous=knowledge.continuous,
            limit=limit,
            knee=limit - max(_STEEP_SHARE * limit, _LEAST_STEEP_SHARE * knowledge.max_wait),
        )
        _shape_harm(learner)
        return learner


@compiled
def _shape_harm(learner: Learner) -> None:
    prices, V, controllers = learner.prices, learner.tuning[0].V, len(learner.capacity)
    for at in range(len(learner.queues)):
        queue, capacity = learner.queues[at], max(prices.capacity[at], 1e-9)
        queue.price = _PRICE_SHARE * V * prices.trusted[at] * learner.heeds_cost
        # One more request in a queue lengthens it until it empties, so the harm is half its square over the drain.
        if learner.continuous:
            inflow = prices.planned[at] if at < controllers and learner.heeds_cost else 0.0
            queue.curve = 0.5 / max(capacity - inflow, _LEAST_DRAIN * capacity)
        else:
            queue.curve = 0.5 / min(capacity, _DEVIATIONS * np.sqrt(capacity))
        if learner.forecasts:
            own = at - controllers
            variance = prices.planned_variance[at] if own < 0 else learner.rates.variance[own]
            queue.blur = BLUR_PER_DEVIATION * np.sqrt(variance)
        if learner.tunes:
            # By the limit, this alone outweighs a typical difference in cost.
            queue.knee = learner.knee * capacity
            queue.steepness = V * learner.spread / (2 * (learner.limit - learner.knee) * capacity)
        elif learner.for_delay and not learner.continuous:
            # The k-th request of a slot waits k / capacity of it, even if none is left over.
            queue.knee, queue.steepness = -capacity, 0.5 / capacity
            queue.price -= 1 - _HELD_UP
            queue.curve *= _HELD_UP
        else:
            queue.knee = np.inf


@compiled
def _sort_falling(order: Ints, key: Floats, slack: float) -> None:
    """Shell's sort, since compiled code here cannot allocate and the order is nearly right already."""
    gap = len(order)
    while gap > 1:
        gap = max(gap // 3, 1)
        for start in range(gap, len(order)):
            switch, place = order[start], start
            own = key[switch] * slack
            while place >= gap and key[np.uint64(order[np.uint64(place - gap)])] < own:
                order[np.uint64(place)] = order[np.uint64(place - gap)]
                place -= gap
            order[place] = switch


@compiled
def _ceiling(learner: Learner) -> float:
    state, prices, bridged, untrusted = learner.state[0], learner.prices, 0.0, 0.0
    for controller in range(len(learner.capacity)):
        price, longest = prices.problem.price[controller], learner.limit * prices.capacity[controller]
        bridged += price * 2 * learner.queues[controller].curve * longest
        untrusted += price * (price - prices.trusted[controller])
    state.bridged += (bridged - state.bridged) / _PRICE_MEMORY
    state.untrusted += (untrusted - state.untrusted) / _PRICE_MEMORY
    if learner.rates.state[0].unsteady < _UNSTEADY or state.untrusted == 0:
        return np.inf
    return float(_CEILING_SHARE * state.bridged / state.untrusted)


@compiled
def _steer(learner: Learner, slots: float, overloaded: bool) -> None:
    state, longest = learner.state[0], -np.inf
    for at in range(len(learner.backlog)):
        if learner.backlog[at] > 0 and learner.prices.capacity[at] > 0:
            longest = max(longest, learner.backlog[at] / learner.prices.capacity[at])
    optimum = lower_bound(learner.prices, learner.rates.recent)
    pressed, late, queued = longest > learner.knee, longest > learner.limit, state.queued > 1
    reading = Reading(slots, state.paid, optimum, overloaded, queued, pressed, late, _ceiling(learner))
    state.yielding = steer(learner.tuning[0], reading)


@compiled
def _note_cost(learner: Learner, now: Observation, paid: float) -> None:
    """Work put off is charged at its price, and credited when it is done, so that a queue hides no cost."""
    state, controllers, queued = learner.state[0], len(now.available), 0.0
    for at in range(len(learner.backlog)):
        backlog = now.controller_backlog[at] if at < controllers else now.switch_backlog[at - controllers]
        paid += learner.prices.trusted[at] * (backlog - learner.backlog[at])
        learner.backlog[at] = backlog
        queued += backlog
    share = short_share(learner.rates)
    state.paid += share * (paid - state.paid)
    state.queued += share * (queued - state.queued)
    state.yielded += state.yielding


@compiled
def learn(learner: Learner, now: Observation, paid: float) -> None:
    """Take in the arrivals in `now`, and what was paid for them."""
    state, rates, prices = learner.state[0], learner.rates, learner.prices
    count(rates, now.arrivals)
    if learner.tunes:
        _note_cost(learner, now, paid)
    for controller in range(len(now.available)):
        if now.available[controller]:
            error = now.controller_capacity[controller] - learner.capacity[controller]
            learner.capacity[controller] += short_share(rates) * error
        if now.available[controller] != (prices.capacity[controller] > 0):
            state.due = 0
    slot = rates.state[0].slots
    if slot < state.due:
        return
    for controller in range(len(now.available)):
        prices.capacity[controller] = max(learner.capacity[controller], 1e-9) * now.available[controller]
    slots = slot - state.solved
    overloaded, paths = reprice(prices, rates.expected, rates.variance, now.available, learner.spread, slots)
    pause = min(paths * prices.problem.costs.size // _WORK_A_SLOT, paths)
    state.solved, state.due = slot, slot + max(pause, _FEWEST_SLOTS)
    if learner.tunes and rates.recent.sum() * rates.short_memory > _SILENCE:
        _steer(learner, slots, overloaded)
    _sort_falling(learner.order, prices.stake, learner.slack)
    _shape_harm(learner)
