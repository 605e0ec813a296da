"""waterfill a request at a time: each goes where V·cost plus the rise in harm is least.

Where queues are served as a slot ends, the rise is that of the level forecast for then. In continuous time it is
that of the queue which the request will find.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from driftplane.model.arrays import Floats
from driftplane.model.compiling import compiled
from driftplane.model.plane import LOCAL
from driftplane.model.records import zeroed
from driftplane.policies.base import Knowledge, Observation
from driftplane.policies.kernel import Choose, Kernel
from driftplane.policies.waterfill.harm import BLUR_PER_DEVIATION, harm
from driftplane.policies.waterfill.learning import Learner, learn
from driftplane.policies.waterfill.packing import Packing
from driftplane.policies.waterfill.rates import short_share

_TIE_BREAK = 1e-4
"""Among equals, a request is served soonest where the least is ahead of it."""
_DEVIATIONS = 2.0
"""How far above their mean the requests on their way to a controller are taken to stay."""


class _Tally:
    placed: float
    """In this slot, like the next."""
    paid: float
    usual: float
    """The number usually placed."""


class _Inflow:
    """The first two serve in slots, and the rest in continuous time."""

    usual: float
    """Requests a slot."""
    expected: float
    """The inflow to forecast with."""
    ahead: float
    """The queue that the last request sent there was expected to leave behind it."""
    time: float
    """When that was sent."""
    travel: float
    """The slots that this slot's requests spend on their way."""
    on_the_way: float
    """The mean of that, which by Little's law is their mean number."""
    most_on_the_way: float


class ByRequest(NamedTuple):
    learner: Learner
    packing: Packing
    instant: Floats
    one_way: float
    """Slots of travel for a unit of cost."""
    tally: list[_Tally]
    inflows: list[_Inflow]
    """By controller."""


def by_request(learner: Learner, packing: Packing, instant: Floats, knowledge: Knowledge) -> Kernel:
    one_way = (knowledge.round_trip or 0.0) / 2
    state = ByRequest(
        learner, packing, instant, one_way, zeroed(_Tally, 1), zeroed(_Inflow, len(learner.capacity))
    )
    return Kernel(state, *(_CONTINUOUS if knowledge.continuous else _SLOTTED))


@compiled
def _share_to_come(state: ByRequest, now: Observation) -> float:
    """Of this slot's requests, after the one in hand: by the clock if there is one, or else by their count."""
    if state.instant[0]:
        return float(max(1 + now.clock[0] - state.instant[0], 0.0))
    tally = state.tally[0]
    return float(max(1 - (tally.placed + 1) / max(tally.usual, 1.0), 0.0))


@compiled
def _rise_by_slot_end(state: ByRequest, now: Observation, at: int) -> float:
    queue, own = state.learner.queues[at], at - len(now.available)
    if own >= 0:
        level = now.switch_backlog[own] - now.switch_capacity[own]
        return harm(queue, level + 1) - harm(queue, level)
    backlog, capacity, to_come = (
        now.controller_backlog[at],
        now.controller_capacity[at],
        _share_to_come(state, now),
    )
    level = backlog + to_come * state.inflows[at].expected - capacity
    queue.blur = BLUR_PER_DEVIATION * np.sqrt(to_come * state.learner.prices.planned_variance[at])
    return float(harm(queue, level + 1) - harm(queue, level) + _TIE_BREAK * backlog / max(capacity, 1e-9))


@compiled
def _ahead(state: ByRequest, now: Observation, controller: int) -> float:
    """The backlog counts requests on their way, but those are served while this one travels too."""
    inflow, backlog = state.inflows[controller], now.controller_backlog[controller]
    served = (state.instant[0] - inflow.time) * now.controller_capacity[controller]
    return float(max(min(inflow.ahead - served, backlog), backlog - inflow.most_on_the_way, 0.0))


@compiled
def _rise_on_arrival(state: ByRequest, now: Observation, at: int) -> float:
    queue, own = state.learner.queues[at], at - len(now.available)
    ahead = _ahead(state, now, at) if own < 0 else now.switch_backlog[own]
    service = 1 / max(state.learner.prices.capacity[at], 1e-9)
    curve = queue.curve
    if state.learner.for_delay:
        # Those behind it turn elsewhere, and the price is what they lose, so only its own wait counts. But in bursts
        # prices are not trusted, and the queue must stand in for them.
        curve = service / 2 + state.learner.rates.state[0].unsteady * (curve - service / 2)
    rise = service + 2 * curve * ahead
    rise += 2 * queue.steepness * max(ahead + 1 - queue.knee, 0.0)
    # Capacity about to go idle is free. The full price is due at the length where idling and waiting cost alike.
    rise += min(ahead * np.sqrt(2 * curve * queue.price), queue.price)
    return float(rise)


def _least_harm(rise: Callable[[ByRequest, Observation, int], float]) -> Choose:
    def destination(state: ByRequest, now: Observation, switch: int) -> int:
        learner, controllers = state.learner, len(now.available)
        V, costs = learner.tuning[0].V, learner.prices.problem.costs[switch]
        best, least = LOCAL, np.inf
        if costs[controllers] < np.inf:
            # A kept request makes no journey, but its cost still counts.
            least = V * costs[controllers] + rise(state, now, controllers + switch)
        for controller in state.packing.nearest[switch, : state.packing.reach[switch]]:
            cost = V * costs[controller]
            if cost >= least:
                break
            if now.available[controller]:
                cost += rise(state, now, controller)
                if cost < least:
                    best, least = controller, cost
        return best

    return compiled(destination)


@compiled
def _note_request(state: ByRequest, now: Observation, switch: int, destination: int) -> None:
    cost, tally = state.learner.prices.problem.costs[switch, destination], state.tally[0]
    tally.placed += 1
    tally.paid += cost if cost < np.inf else 0.0
    if state.learner.continuous and destination != LOCAL and state.instant[0]:
        inflow = state.inflows[destination]
        inflow.ahead, inflow.time = _ahead(state, now, destination) + 1, state.instant[0]
        inflow.travel += cost * state.one_way


@compiled
def _close_slot(state: ByRequest, now: Observation) -> None:
    learner, tally, arrived = state.learner, state.tally[0], now.arrivals.sum()
    # Pinned requests never came here. They follow earlier choices, so they cost about what the others do.
    usual = learner.state[0].paid / max(learner.rates.recent.sum(), 1e-9)
    learn(learner, now, arrived * (tally.paid / tally.placed if tally.placed else usual))
    tally.placed = tally.paid = 0
    if learner.continuous:
        _follow_travel(state)
    else:
        _follow_inflows(state, now)


@compiled
def _follow_inflows(state: ByRequest, now: Observation) -> None:
    learner, share, usual = state.learner, short_share(state.learner.rates), 0.0
    for controller in range(len(now.available)):
        inflow = state.inflows[controller]
        inflow.usual += share * (now.controller_load[controller] - inflow.usual)
        # The programme's plan is the cheapest, and so not the one that is followed for the least delay.
        inflow.expected = inflow.usual if learner.for_delay else learner.prices.planned[controller]
        usual += inflow.usual
    state.tally[0].usual = usual


@compiled
def _follow_travel(state: ByRequest) -> None:
    for controller in range(len(state.inflows)):
        inflow = state.inflows[controller]
        mean = inflow.on_the_way = (inflow.on_the_way + inflow.travel) / 2
        inflow.most_on_the_way, inflow.travel = mean + _DEVIATIONS * np.sqrt(mean), 0.0


def _steps(least_harm: Choose) -> tuple[Callable[[ByRequest, Observation], None], Choose]:
    def start_slot(state: ByRequest, now: Observation) -> None:
        if now.clock[0] > 0:
            _close_slot(state, now)
        for switch in range(len(now.association)):
            now.association[switch] = least_harm(state, now, switch)

    def choose(state: ByRequest, now: Observation, switch: int) -> int:
        destination = least_harm(state, now, switch)
        _note_request(state, now, switch, destination)
        return destination

    return compiled(start_slot), compiled(choose)


_SLOTTED = _steps(_least_harm(_rise_by_slot_end))
_CONTINUOUS = _steps(_least_harm(_rise_on_arrival))
