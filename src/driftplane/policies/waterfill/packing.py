"""One slot's association: pack whole switches into controllers for the least V·cost plus harm from what is left.

The packing starts from the prices, and is then improved by moving one switch at a time, and two at a time within a
fixed budget of work.
"""

from typing import NamedTuple

import numpy as np

from driftplane.model.arrays import Floats, Ints
from driftplane.model.compiling import compiled
from driftplane.model.plane import LOCAL
from driftplane.model.records import UInt32, zeroed
from driftplane.policies.waterfill.harm import Queue, harm, harmless
from driftplane.policies.waterfill.offers import Offers, renew, roomiest
from driftplane.policies.waterfill.scales import is_large

_PAIR_BUDGET = 3000
"""Options looked at in a slot. It bounds the time, and more finds next to nothing."""
_SINGLE_PASSES = 3
_GAIN_WORTH_A_MOVE = 1e-6
"""Above rounding error, so that no two moves undo each other for ever."""
_WASTE_WORTH_A_SEARCH = 1.0
"""A request left over. With less at every controller, a large network's many small switches have filled the gaps."""
_TURNS = 16
"""In a large network, tied controllers take several switches at a time: about a mean load in this many turns."""


class Contender:
    """A switch for which keeping its requests is not plainly best."""

    switch: int
    group: UInt32
    requests: float
    stay: float
    """V·cost plus harm if it keeps them."""
    cheapest: float
    """V·cost at its cheapest controller."""
    here: int
    paid: float
    """V·cost where it is now, or `stay`."""


class Packing(NamedTuple):
    costs: Floats
    least_cost: Floats
    nearest: Ints
    """For each switch, the controllers by rising cost."""
    reach: Ints
    """How many of those it reaches."""
    queues: list[Queue]
    """The controllers'."""
    contenders: list[Contender]
    """Highest stake first."""
    offers: Offers
    large: bool

    @staticmethod
    def of(costs: Floats, queues: list[Queue]) -> "Packing":
        switches, controllers = costs.shape
        return Packing(
            costs=np.array(costs, order="C"),
            least_cost=costs.min(axis=1),
            nearest=np.ascontiguousarray(costs.argsort(axis=1, kind="stable")),
            reach=np.isfinite(costs).sum(axis=1),
            queues=queues[:controllers],
            contenders=zeroed(Contender, switches),
            offers=Offers.of(costs),
            large=is_large(costs),
        )


@compiled
def _change(queues: list[Queue], controller: int, added: float) -> float:
    queue = queues[np.uint64(controller)]
    return harm(queue, queue.level + added) - queue.harm


@compiled
def _add(queues: list[Queue], controller: int, added: float) -> None:
    if controller != LOCAL:
        queues[controller].harm += _change(queues, controller, added)
        queues[controller].level += added


@compiled
def _send(packing: Packing, contender: Contender, destination: int, weight: float) -> None:
    contender.here, contender.paid = destination, contender.stay
    if destination != LOCAL:
        cost = packing.offers.costs[contender.group, np.uint64(destination)]
        contender.paid = weight * contender.requests * cost


@compiled
def _place_by_harm(packing: Packing, contender: Contender, weight: float) -> int:
    queues, switch, size = packing.queues, np.uint64(contender.switch), contender.requests
    best, least, room = LOCAL, contender.stay, -np.inf
    for place in range(packing.reach[switch]):
        controller = packing.nearest[switch, place]
        cost = weight * size * packing.costs[switch, np.uint64(controller)]
        if cost > least + _GAIN_WORTH_A_MOVE:
            break
        queue = queues[np.uint64(controller)]
        if queue.level < np.inf:
            # Requests that fit pay the price too, which keeps the room for those who gain most from it.
            fitting = min(size, max(-queue.level, 0.0))
            cost += _change(queues, controller, size) + queue.price * fitting
            if cost < least - _GAIN_WORTH_A_MOVE or (
                cost <= least + _GAIN_WORTH_A_MOVE and -queue.level > room
            ):
                best, least, room = controller, cost, -queue.level
    _add(queues, best, size)
    return best


@compiled
def _place_by_price(packing: Packing, count: int, weight: float, turn: float) -> None:
    """Each where `_place_by_harm` would put it, which the offers mostly tell at once.

    Of tied controllers, the one with most room takes switches until it has `turn` requests more.
    """
    queues, offers = packing.queues, packing.offers
    # Whether a request pays at least the price wherever it goes, and what it surely pays on top where it does not fit.
    priced, surcharge = True, 1.0
    for queue in queues:
        priced &= queue.knee >= 0 and (queue.blur == 0 or queue.price <= 1)
        surcharge *= queue.blur == 0
    for at in range(count):
        contender = packing.contenders[at]
        size, group = contender.requests, contender.group
        offer = offers.each[group]
        if priced and size * offer.margin > _GAIN_WORTH_A_MOVE:
            floor = min(size * offer.least + surcharge * max(size - offer.room, 0.0), size * offer.next_least)
            if contender.stay < floor - _GAIN_WORTH_A_MOVE:
                _send(packing, contender, LOCAL, weight)
                continue
            queue = queues[np.uint64(offer.leader)]
            if -queue.level <= offer.room - turn or not harmless(queue, queue.level + size):
                queue = roomiest(offers, queues, group)
            if harmless(queue, queue.level + size):
                queue.level += size
                contender.here, contender.paid = offer.leader, weight * size * offer.cost
                continue
        _send(packing, contender, _place_by_harm(packing, contender, weight), weight)


@compiled
def _most_room(queues: list[Queue]) -> float:
    room = 0.0
    for controller in range(len(queues)):
        room = max(room, queues[controller].blur - queues[controller].level)
    return room


@compiled
def _best_move(packing: Packing, contender: Contender, weight: float, least_harm: float) -> int:
    queues, switch, size, here = (
        packing.queues,
        np.uint64(contender.switch),
        contender.requests,
        contender.here,
    )
    best, least = here, contender.paid
    if here != LOCAL:
        least -= _change(queues, here, -size)
    least -= _GAIN_WORTH_A_MOVE
    if contender.stay < least:
        best, least = LOCAL, contender.stay
    for place in range(packing.reach[switch]):
        controller = packing.nearest[switch, place]
        cost = weight * size * packing.costs[switch, np.uint64(controller)]
        if cost + least_harm >= least:
            break
        if controller != here and queues[np.uint64(controller)].level < np.inf:
            cost += _change(queues, controller, size)
            if cost < least:
                best, least = controller, cost
    return best


@compiled
def _move_singly(packing: Packing, count: int, weight: float) -> bool:
    queues, moved = packing.queues, False
    room, slope = _most_room(queues), np.inf
    for controller in range(len(queues)):
        slope = min(slope, 1 + queues[controller].price)
    for at in range(count):
        contender = packing.contenders[at]
        size, here = contender.requests, contender.here
        least_harm, most_relief = slope * max(size - room, 0.0), queues[np.uint64(max(here, 0))].harm
        if contender.paid + most_relief - _GAIN_WORTH_A_MOVE / 2 <= min(
            contender.stay, contender.cheapest + least_harm
        ):
            continue
        best = _best_move(packing, contender, weight, least_harm)
        if best != here:
            _add(queues, here, -size)
            _add(queues, best, size)
            _send(packing, contender, best, weight)
            room, moved = _most_room(queues), True
    return moved


@compiled
def _waste(queues: list[Queue], controller: int) -> float:
    """The most that could be gained at a controller, beyond what its price already counts."""
    if controller == LOCAL:
        return 0.0
    return queues[controller].harm - queues[controller].price * queues[controller].level


@compiled
def _move_in_pairs(packing: Packing, count: int, weight: float, budget: int) -> int:
    """One switch enters a controller and another leaves it. Returns the budget left, or 0 if nothing moved."""
    queues, costs, moved = packing.queues, packing.costs, False
    for at in range(count):
        contender = packing.contenders[at]
        switch, size, here, paid = (
            np.uint64(contender.switch),
            contender.requests,
            contender.here,
            contender.paid,
        )
        priced = paid if here == LOCAL else paid + size * queues[here].price
        for place in range(packing.reach[switch]):
            target = packing.nearest[switch, place]
            cost = weight * size * costs[switch, target]
            if target == here or queues[target].level == np.inf:
                continue
            budget -= 1
            if cost + size * queues[target].price - priced >= _waste(queues, here) + _waste(queues, target):
                continue
            opening = cost - paid + (0.0 if here == LOCAL else _change(queues, here, -size))
            _add(queues, here, -size)
            partner, onward, least = -1, LOCAL, -_GAIN_WORTH_A_MOVE
            budget -= count // 8
            for index in range(count):
                other = packing.contenders[index]
                if other.here != target:
                    continue
                row, base = (
                    np.uint64(other.switch),
                    opening + _change(queues, target, size - other.requests) - other.paid,
                )
                if base + other.stay < least:
                    partner, onward, least = index, LOCAL, base + other.stay
                for rank in range(packing.reach[row]):
                    controller = packing.nearest[row, rank]
                    total = base + weight * other.requests * costs[row, np.uint64(controller)]
                    budget -= 1
                    if total >= least:
                        break
                    if controller != target and queues[np.uint64(controller)].level < np.inf:
                        total += _change(queues, controller, other.requests)
                        if total < least:
                            partner, onward, least = index, controller, total
            if partner >= 0:
                other, moved = packing.contenders[partner], True
                _add(queues, target, size - other.requests)
                _add(queues, onward, other.requests)
                _send(packing, contender, target, weight)
                _send(packing, other, onward, weight)
                break
            _add(queues, here, size)
        if budget <= 0:
            break
    return max(budget, 1) if moved else 0


@compiled
def _worth_a_search(queues: list[Queue]) -> bool:
    for controller in range(len(queues)):
        if queues[controller].level < np.inf and _waste(queues, controller) >= _WASTE_WORTH_A_SEARCH:
            return True
    return False


@compiled
def pack(packing: Packing, count: int, requests: float, weight: float, association: Ints) -> None:
    """Place the first `count` contenders, which have so many requests between them."""
    renew(packing.offers, packing.queues, weight)
    _place_by_price(
        packing, count, weight, requests / (_TURNS * len(packing.queues)) if packing.large else 0.0
    )
    for _ in range(_SINGLE_PASSES):
        if not _move_singly(packing, count, weight):
            break
    budget = _PAIR_BUDGET if not packing.large or _worth_a_search(packing.queues) else 0
    while budget > 1:
        budget = _move_in_pairs(packing, count, weight, budget)
        if budget:
            _move_singly(packing, count, weight)
    for at in range(count):
        association[np.uint64(packing.contenders[at].switch)] = packing.contenders[at].here
