"""One slot's association: pack whole switches into controllers for the least V·cost plus harm from what is left.

The packing starts from the prices, and is then improved by moving one switch at a time, and two at a time within a
fixed budget of work.
"""

from typing import NamedTuple

import numpy as np

from driftplane.model.arrays import Floats, Ints
from driftplane.model.compiling import compiled
from driftplane.model.plane import LOCAL
from driftplane.policies.waterfill.harm import Records, harm

_PAIR_BUDGET = 3000
"""Options looked at in a slot. It bounds the time, and more finds next to nothing."""
_SINGLE_PASSES = 3
_GAIN_WORTH_A_MOVE = 1e-6
"""Above rounding error, so that no two moves undo each other for ever."""


class Packing(NamedTuple):
    costs: Floats
    least_cost: Floats
    nearest: Ints
    """For each switch, the controllers by rising cost."""
    reach: Ints
    """How many of those it reaches."""
    queues: Records
    """The controllers'."""
    size: Floats
    stay: Floats
    """V·cost plus harm if the switch keeps its requests."""
    contenders: Ints
    """Switches for which keeping their requests is not plainly best, highest stake first."""

    @staticmethod
    def of(costs: Floats, queues: Records) -> "Packing":
        switches, controllers = costs.shape
        return Packing(
            costs=np.array(costs, order="C"),
            least_cost=costs.min(axis=1),
            nearest=np.ascontiguousarray(costs.argsort(axis=1, kind="stable")),
            reach=np.isfinite(costs).sum(axis=1),
            queues=queues[:controllers],
            size=np.zeros(switches),
            stay=np.zeros(switches),
            contenders=np.zeros(switches, np.int64),
        )


@compiled
def _change(queues: Records, controller: int, added: float) -> float:
    queue = queues[np.uint64(controller)]
    return harm(queue, queue["level"] + added) - float(queue["harm"])


@compiled
def add(queues: Records, controller: int, added: float) -> None:
    if controller != LOCAL:
        queues[controller]["harm"] += _change(queues, controller, added)
        queues[controller]["level"] += added


@compiled
def _place_by_price(packing: Packing, contenders: Ints, weight: float, association: Ints) -> None:
    queues = packing.queues
    for switch in contenders:
        size, best, least, room = packing.size[switch], LOCAL, packing.stay[switch], -np.inf
        for controller in packing.nearest[switch, : packing.reach[switch]]:
            cost = weight * size * packing.costs[switch, controller]
            if cost > least + _GAIN_WORTH_A_MOVE:
                break
            level = queues[controller]["level"]
            if level < np.inf:
                # Requests that fit pay the price too, which keeps the room for those who gain most from it.
                fitting = min(size, max(-level, 0.0))
                cost += _change(queues, controller, size) + queues[controller]["price"] * fitting
                if cost < least - _GAIN_WORTH_A_MOVE or (
                    cost <= least + _GAIN_WORTH_A_MOVE and -level > room
                ):
                    best, least, room = controller, cost, -level
        association[switch] = best
        add(queues, best, size)


@compiled
def _most_room(queues: Records) -> float:
    room = 0.0
    for controller in range(len(queues)):
        room = max(room, queues[controller]["blur"] - queues[controller]["level"])
    return room


@compiled
def _move_singly(packing: Packing, contenders: Ints, weight: float, association: Ints) -> bool:
    queues, moved = packing.queues, False
    room, slope = _most_room(queues), np.inf
    for controller in range(len(queues)):
        slope = min(slope, 1 + queues[controller]["price"])
    for switch in contenders:
        size, here = packing.size[switch], association[switch]
        least_harm = slope * max(size - room, 0.0)
        best, least = here, packing.stay[switch]
        if here != LOCAL:
            least = weight * size * packing.costs[switch, here] - _change(queues, here, -size)
        least -= _GAIN_WORTH_A_MOVE
        if packing.stay[switch] < least:
            best, least = LOCAL, packing.stay[switch]
        for controller in packing.nearest[switch, : packing.reach[switch]]:
            cost = weight * size * packing.costs[switch, controller]
            if cost + least_harm >= least:
                break
            if controller != here and queues[controller]["level"] < np.inf:
                cost += _change(queues, controller, size)
                if cost < least:
                    best, least = controller, cost
        if best != here:
            add(queues, here, -size)
            add(queues, best, size)
            association[switch], moved = best, True
            room = _most_room(queues)
    return moved


@compiled
def _waste(queues: Records, controller: int) -> float:
    """The most that could be gained at a controller, beyond what its price already counts."""
    if controller == LOCAL:
        return 0.0
    return float(queues[controller]["harm"] - queues[controller]["price"] * queues[controller]["level"])


@compiled
def _move_in_pairs(packing: Packing, contenders: Ints, weight: float, association: Ints, budget: int) -> int:
    """One switch enters a controller and another leaves it. Returns the budget left, or 0 if nothing moved."""
    queues, costs, moved = packing.queues, packing.costs, False
    for switch in contenders:
        size, here = packing.size[switch], association[switch]
        paid = packing.stay[switch] if here == LOCAL else weight * size * costs[switch, here]
        priced = paid if here == LOCAL else paid + size * queues[here]["price"]
        for target in packing.nearest[switch, : packing.reach[switch]]:
            cost = weight * size * costs[switch, target]
            if target == here or queues[target]["level"] == np.inf:
                continue
            budget -= 1
            if cost + size * queues[target]["price"] - priced >= _waste(queues, here) + _waste(
                queues, target
            ):
                continue
            opening = cost - paid + (0.0 if here == LOCAL else _change(queues, here, -size))
            add(queues, here, -size)
            partner, onward, least = -1, LOCAL, -_GAIN_WORTH_A_MOVE
            budget -= len(contenders) // 8
            for other in contenders:
                if association[other] != target:
                    continue
                other_size = packing.size[other]
                base = opening + _change(queues, target, size - other_size)
                base -= weight * other_size * costs[other, target]
                if base + packing.stay[other] < least:
                    partner, onward, least = other, LOCAL, base + packing.stay[other]
                for controller in packing.nearest[other, : packing.reach[other]]:
                    total = base + weight * other_size * costs[other, controller]
                    budget -= 1
                    if total >= least:
                        break
                    if controller != target and queues[controller]["level"] < np.inf:
                        total += _change(queues, controller, other_size)
                        if total < least:
                            partner, onward, least = other, controller, total
            if partner >= 0:
                add(queues, target, size - packing.size[partner])
                add(queues, onward, packing.size[partner])
                association[switch], association[partner], moved = target, onward, True
                break
            add(queues, here, size)
        if budget <= 0:
            break
    return max(budget, 1) if moved else 0


@compiled
def pack(packing: Packing, count: int, weight: float, association: Ints) -> None:
    contenders = packing.contenders[:count]
    _place_by_price(packing, contenders, weight, association)
    for _ in range(_SINGLE_PASSES):
        if not _move_singly(packing, contenders, weight, association):
            break
    budget = _PAIR_BUDGET
    while budget > 1:
        budget = _move_in_pairs(packing, contenders, weight, association, budget)
        if budget:
            _move_singly(packing, contenders, weight, association)
