"""What waterfill learns as it goes: each switch's rate, each queue's price, and the weight of cost.

Prices are the duals of the optimum's linear programme on the learned rates. With them, cost above the optimum
splits into two parts that can be seen every slot and carry none of the arrivals' noise: requests sent where
cost plus price is not least, and priced capacity left idle. Their sum is the regret, and V is steered until
the regret fills the allowance.
"""

from typing import NamedTuple

import numpy as np

from driftplane.model.arrays import Floats, Ints
from driftplane.model.compiling import compiled
from driftplane.model.plane import ControlPlane
from driftplane.model.transport import Transport, solve
from driftplane.policies.base import Observation

TOLERANCE = 0.01
_MEMORY = 2048
_SHORT_MEMORY = 8
_SETTLING = 32
_GAIN = 0.01
# The allowance leaves room for the arrivals' noise in a mean over this many slots.
_HORIZON = 10_000

# Places in Learner.figures.
WEIGHT, REGRET, LOAD, SPREAD, _ALLOWANCE, _SOLVED, _DUE, _SLOTS, _SURGED, _TOTAL, _NOISE = range(11)


class Learner(NamedTuple):
    problem: Transport
    self_tuning: bool
    figures: Floats
    rate: Floats
    variance: Floats
    recent: Floats
    samples: Floats
    capacity: Floats
    """The mean of every queue's, controllers first."""
    usable_capacity: Floats
    """What the prices were worked out for."""
    price: Floats
    least: Floats
    """Each switch's least cost plus price."""
    order: Ints
    """Switches by falling stake."""
    stake: Floats
    """Roughly what is lost if a switch is placed late and finds its best choice full."""
    curve: Floats
    """The weight of each queue's squared length."""

    @staticmethod
    def of(plane: ControlPlane, V: float | None) -> "Learner":
        switches = len(plane.switches)
        problem = Transport.of(plane.tamed())
        figures = np.zeros(11)
        figures[SPREAD] = cost_spread(problem.costs)
        figures[WEIGHT] = 1 / figures[SPREAD] if V is None else V
        capacity = np.array(plane.capacities, np.float64)
        rate, variance, recent, samples, least, stake = np.zeros((6, switches))
        order = np.arange(switches, dtype=np.int64)
        price = np.zeros(len(capacity))
        # A busy queue drains by its fluctuations, which grow as the square root of its capacity.
        curve = 0.5 / np.maximum(np.minimum(capacity, 3 * np.sqrt(capacity)), 1e-9)
        return Learner(
            problem,
            V is None,
            figures,
            rate,
            variance,
            recent,
            samples,
            capacity,
            capacity.copy(),
            price,
            least,
            order,
            stake,
            curve,
        )


def cost_spread(costs: Floats) -> float:
    """A typical difference between a switch's options, which stands in for the unit of cost."""
    known = np.where(np.isfinite(costs), costs, np.nan)
    extra = known - np.fmin.reduce(known, axis=1, keepdims=True)
    extra = extra[extra > 0]
    return float(np.median(extra[extra < 1e6 * extra.min()])) if extra.size else 1.0


@compiled
def _update_rates(learner: Learner, arrivals: Ints) -> bool:
    """Returns whether any rate has jumped. Such a switch forgets its past."""
    rate, variance, recent, samples = learner.rate, learner.variance, learner.recent, learner.samples
    surprise, jumps = 0.0, 0
    for switch in range(len(rate)):
        count = float(np.int32(arrivals[switch]))
        recent[switch] += (count - recent[switch]) / _SHORT_MEMORY
        drift, error = recent[switch] - rate[switch], count - rate[switch]
        jumped = (drift * drift > 4 * (variance[switch] + 0.1)) & (samples[switch] > 4 * _SHORT_MEMORY)
        seen = 1.0 if jumped else min(samples[switch] + 1, _MEMORY)
        share = 1 / seen
        rate[switch] += share * error
        variance[switch] = (1 - share) * (variance[switch] + share * error * error)
        samples[switch] = seen
        jumps += jumped
    for switch in range(len(rate) if jumps else 0):
        if samples[switch] == 1:
            surprise += abs(recent[switch] - rate[switch])
    return surprise > 0.002 * float(learner.figures[LOAD])


@compiled
def _notice_surge(learner: Learner, arrivals: Ints) -> None:
    """Start afresh when the total load has risen far above what the prices were worked out for.

    Quiet switches can all wake at once with none of them jumping. The regret that stale prices then show is
    not real, and steering by it would drive V far too high.
    """
    figures = learner.figures
    age = figures[_SLOTS] - figures[_SURGED]
    far = 0.25 * figures[LOAD] + 4 * np.sqrt((figures[_NOISE] + 0.5) / (2 * _SETTLING))
    # Capped, so that one huge burst is not taken for a surge.
    total = float(arrivals.sum()) if age <= _SETTLING else min(arrivals.sum(), figures[LOAD] + 4 * far)
    figures[_TOTAL] += (total - figures[_TOTAL]) / min(age, _SETTLING)
    if age > _SETTLING and figures[_TOTAL] - figures[LOAD] > far:
        figures[_SURGED] = figures[_DUE] = figures[_SLOTS]
        learner.samples[:] = 0
        if learner.self_tuning:
            figures[WEIGHT] = 1 / figures[SPREAD]


@compiled
def _sort_falling(order: Ints, key: Floats) -> None:
    """Shell's sort, since compiled code here cannot allocate and the order is nearly right already."""
    gap = len(order)
    while gap > 1:
        gap = max(gap // 3, 1)
        for start in range(gap, len(order)):
            switch, place = order[start], start
            while place >= gap and key[order[place - gap]] < key[switch]:
                order[place] = order[place - gap]
                place -= gap
            order[place] = switch


@compiled
def _update_prices(learner: Learner, now: Observation) -> None:
    problem, figures, rate, price = learner.problem, learner.figures, learner.rate, learner.price
    controllers = len(now.available)
    capacity = learner.usable_capacity
    for controller in range(controllers):
        capacity[controller] = learner.capacity[controller] * now.available[controller]
    unserved, paths = solve(problem, rate, capacity[:controllers], capacity[controllers:])
    bound = noise = 0.0
    for controller in range(controllers):
        price[controller] = problem.price[controller]
        bound -= price[controller] * capacity[controller]
    for switch in range(len(rate)):
        upload, runner_up, stay = np.inf, np.inf, problem.costs[switch, controllers]
        for controller in range(controllers):
            if now.available[controller]:
                cost = problem.costs[switch, controller] + price[controller]
                upload, runner_up = min(upload, cost), min(runner_up, max(upload, cost))
        queue = controllers + switch
        price[queue] = upload - stay if stay < upload < np.inf and rate[switch] > capacity[queue] else 0.0
        least = min(upload, stay + price[queue])
        learner.least[switch] = least = least if least < np.inf else 0.0
        spread = figures[SPREAD]
        fallback = min(stay - least, spread) if rate[switch] < capacity[queue] else spread
        learner.stake[switch] = rate[switch] * (
            0.1 * spread + fallback + min(min(runner_up, stay + price[queue]) - least, spread)
        )
        bound += rate[switch] * least - price[queue] * capacity[queue]
        noise += learner.variance[switch] * least * least
    figures[LOAD], figures[_NOISE] = rate.sum(), learner.variance.sum()
    margin = min(0.02 * TOLERANCE * bound + 2.5 * np.sqrt(noise / _HORIZON), 0.5 * TOLERANCE * bound)
    # Under overload there is no optimum to stay near, and only the queues matter.
    overloaded = unserved > 1e-9 * figures[LOAD]
    figures[_ALLOWANCE] = np.inf if overloaded else TOLERANCE * bound - margin
    figures[_SOLVED] = figures[_SLOTS]
    figures[_DUE] = figures[_SLOTS] + min(1 + (figures[_SLOTS] - figures[_SURGED]) // 4, 64 + paths)
    _sort_falling(learner.order, learner.stake)


@compiled
def _steer_weight(learner: Learner) -> None:
    figures = learner.figures
    allowance = max(figures[_ALLOWANCE], 1e-6 * figures[SPREAD] * figures[LOAD], 1e-300)
    excess = min(figures[REGRET] / allowance, 50.0) - 1
    gain = max(_GAIN, 0.1 / (1 + figures[_SLOTS] / 100))
    weight = figures[WEIGHT] * figures[SPREAD] * np.exp(min(gain * excess, 0.5))
    figures[WEIGHT] = min(max(weight, 1e-2), 3e3) / figures[SPREAD]


@compiled
def learn(learner: Learner, now: Observation) -> bool:
    """Take in a slot's arrivals, and the regret noted since the last call. Returns whether prices were renewed."""
    figures = learner.figures
    settled = figures[_SURGED] == 0 or figures[_SLOTS] - figures[_SURGED] > _SETTLING
    if learner.self_tuning and settled and figures[LOAD] > 0:
        _steer_weight(learner)
    figures[REGRET] = 0.0
    figures[_SLOTS] += 1
    _notice_surge(learner, now.arrivals)
    if _update_rates(learner, now.arrivals):
        figures[_DUE] = min(figures[_DUE], figures[_SOLVED] + _SHORT_MEMORY)
    for controller in range(len(now.available)):
        if now.available[controller]:
            learner.capacity[controller] += (
                now.controller_capacity[controller] - learner.capacity[controller]
            ) / 64
        priced_for = learner.usable_capacity[controller]
        if abs(learner.capacity[controller] * now.available[controller] - priced_for) > 0.1 * priced_for:
            figures[_DUE] = 0
    if figures[_SLOTS] < figures[_DUE]:
        return False
    _update_prices(learner, now)
    return True
