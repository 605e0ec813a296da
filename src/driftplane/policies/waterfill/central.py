"""waterfill with one scheduler that sees every queue."""

from typing import NamedTuple

import numpy as np

from driftplane.model.arrays import Floats
from driftplane.model.compiling import compiled
from driftplane.model.plane import LOCAL
from driftplane.policies.base import Observation
from driftplane.policies.waterfill.learning import REGRET, SPREAD, WEIGHT, Learner, learn
from driftplane.policies.waterfill.packing import BLUR, CURVE, HARM, LEVEL, PRICE, SLOPE, Packing, harm, pack

# Makes the rounded corner match the mean excess of a normal variable over its own mean.
_BLUR_PER_DEVIATION = 1.6


class Central(NamedTuple):
    learner: Learner
    packing: Packing
    known: bool
    expected: Floats
    """By controller: the inflow that the programme plans, and its variance."""
    placed: Floats
    """The requests placed so far in this slot, and their usual number in a whole one."""
    before: Floats
    """Every queue's backlog a slot ago."""


@compiled
def _slope(learner: Learner, controller: int) -> float:
    """The harm of the first request left at a controller.

    At a very large V it is let off a little of the price. A standing queue then builds, which large switches need
    if no capacity is to go idle, and the cost goes to the optimum however poor the packing.
    """
    weight = learner.figures[WEIGHT]
    relief = 0.02 * max(weight - 100 / learner.figures[SPREAD], 0.0)
    return float(1 + (weight - relief) * learner.price[controller])


@compiled
def _harm_of_keeping(learner: Learner, now: Observation, switch: int, size: float, blur: float) -> float:
    level = now.switch_backlog[switch] - now.switch_capacity[switch]
    if level + size <= -blur:
        return 0.0
    own = len(now.available) + switch
    slope, curve = 1 + learner.figures[WEIGHT] * learner.price[own], learner.curve[own]
    return harm(level + size, slope, curve, blur) - harm(level, slope, curve, blur)


@compiled
def _forecast(state: Central) -> None:
    learner, flow = state.learner, state.learner.problem.flow
    for controller in range(state.expected.shape[1]):
        inflow = variance = 0.0
        for switch in range(len(learner.rate)):
            share = flow[controller, 2 * switch] + flow[controller, 2 * switch + 1]
            if share > 0:
                inflow += share
                variance += share * learner.variance[switch] / max(learner.rate[switch], share)
        state.expected[0, controller], state.expected[1, controller] = inflow, variance


@compiled
def _note_slot(learner: Learner, now: Observation) -> None:
    """The regret of the association in `now`, for the arrivals in `now`, before any are queued."""
    controllers, costs, regret = len(now.available), learner.problem.costs, 0.0
    for switch in range(len(now.arrivals)):
        column = now.association[switch]
        cost = costs[switch, np.uint64(controllers if column == LOCAL else column)]
        if cost < np.inf:
            regret += now.arrivals[switch] * (cost - learner.least[switch])
    learner.figures[REGRET] += regret


@compiled
def _note_capacity(learner: Learner, now: Observation, before: Floats) -> None:
    """Completes the last slot's regret: all priced capacity is owed, less the price of work put off."""
    controllers, regret = len(now.available), 0.0
    for queue in range(len(before)):
        backlog = (
            now.controller_backlog[queue] if queue < controllers else now.switch_backlog[queue - controllers]
        )
        if learner.price[queue] > 0:
            regret += learner.price[queue] * (learner.usable_capacity[queue] + backlog - before[queue])
        before[queue] = backlog
    learner.figures[REGRET] += regret


@compiled
def decide(state: Central, now: Observation) -> None:
    learner, packing, controllers = state.learner, state.packing, len(now.available)
    if not state.known:
        _note_slot(learner, now)
    _note_capacity(learner, now, state.before)
    if learn(learner, now) and not state.known:
        _forecast(state)
    weight, queues = learner.figures[WEIGHT], packing.queues
    for controller in range(controllers):
        queue = queues[controller]
        queue[LEVEL] = now.controller_backlog[controller] - now.controller_capacity[controller]
        queue[PRICE] = weight * learner.price[controller]
        queue[SLOPE], queue[CURVE] = _slope(learner, controller), learner.curve[controller]
        queue[BLUR] = _BLUR_PER_DEVIATION * np.sqrt(state.expected[1, controller])
        queue[HARM] = harm(queue[LEVEL], queue[SLOPE], queue[CURVE], queue[BLUR])
        if not now.available[controller]:
            queue[LEVEL] = np.inf
    count = 0
    for switch in learner.order:
        size = float(now.arrivals[switch]) if state.known else max(learner.rate[switch], 1e-3)
        stay = learner.problem.costs[switch, controllers]
        if stay < np.inf:
            blur = 0.0 if state.known else _BLUR_PER_DEVIATION * np.sqrt(learner.variance[switch])
            stay = stay * (weight * size) + _harm_of_keeping(learner, now, switch, size, blur)
        if size == 0:
            here = now.association[switch]
            if (stay < np.inf) if here == LOCAL else now.available[here]:
                continue
        if packing.reach[switch] == 0 or stay < weight * size * packing.least_cost[switch]:
            now.association[switch] = LOCAL
        else:
            packing.size[switch], packing.stay[switch], packing.contenders[count] = size, stay, switch
            count += 1
    pack(packing, count, weight, now.association)
    if state.known:
        _note_slot(learner, now)


@compiled
def _marginal(state: Central, now: Observation, switch: int) -> int:
    """The destination that one more request is expected to harm least, by the slot's end."""
    learner, controllers = state.learner, len(now.available)
    weight, costs = learner.figures[WEIGHT], learner.problem.costs[switch]
    to_come = max(1 - state.placed[0] / max(state.placed[1], 1.0), 0.0)
    best, least = LOCAL, np.inf
    if costs[controllers] < np.inf:
        least = weight * costs[controllers] + _harm_of_keeping(learner, now, switch, 1.0, 0.0)
    for controller in state.packing.nearest[switch, : state.packing.reach[switch]]:
        cost = weight * costs[controller]
        if cost >= least:
            break
        if now.available[controller]:
            capacity, backlog = learner.capacity[controller], now.controller_backlog[controller]
            level = backlog + to_come * state.expected[0, controller] - now.controller_capacity[controller]
            blur = _BLUR_PER_DEVIATION * np.sqrt(to_come * state.expected[1, controller])
            slope, curve = _slope(learner, controller), learner.curve[controller]
            cost += harm(level + 1, slope, curve, blur) - harm(level, slope, curve, blur)
            # Among equals, the request is served soonest where the least is ahead of it.
            cost += 1e-4 * backlog / max(capacity, 1e-9)
            if cost < least:
                best, least = controller, cost
    return best


@compiled
def start_slot(state: Central, now: Observation) -> None:
    """Where requests are placed one by one, a slot's start is only for learning."""
    if state.placed[0]:
        # Pinned requests never came here. They follow earlier choices, so their regret is like the others'.
        state.learner.figures[REGRET] *= max(now.arrivals.sum() / state.placed[0], 1.0)
    state.placed[1] += (state.placed[0] - state.placed[1]) / 16
    _note_capacity(state.learner, now, state.before)
    if learn(state.learner, now):
        _forecast(state)
    state.placed[0] = 0
    for switch in range(len(now.association)):
        now.association[switch] = _marginal(state, now, switch)


@compiled
def choose(state: Central, now: Observation, switch: int) -> int:
    destination = _marginal(state, now, switch)
    cost = state.learner.problem.costs[switch, destination]
    if cost < np.inf:
        state.learner.figures[REGRET] += cost - state.learner.least[switch]
    state.placed[0] += 1
    return destination
