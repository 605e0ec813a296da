"""The controllers at which cost plus price is least, for each group of switches with the same costs.

While one of them has room, nothing else can do better, so most switches are placed without weighing any harm.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from driftplane.model.arrays import Floats, Ints, distinct_rows
from driftplane.model.compiling import compiled
from driftplane.model.records import zeroed
from driftplane.policies.waterfill.harm import Queue

_ROUNDING = 1e-10
"""Offers that differ by less are the same."""
_PLACES = 2**20 - 1
"""The last bits of a float, which can hold a place in a list of controllers and leave its size all but unchanged."""


class Offer:
    least: float
    """V·cost plus price, for one request."""
    next_least: float
    margin: float
    """The difference, or zero where no controller is up."""
    tied: int
    """How many controllers offer the least."""
    room: float
    """None of those has more."""
    leader: int
    """The one that had that much."""
    cost: float
    """The leader's."""


class Offers(NamedTuple):
    group: NDArray[np.uint32]
    """Of each switch. All else is by group."""
    costs: Floats
    nearest: Ints
    each: list[Offer]
    tied: NDArray[np.uint32]
    terms: Floats
    """What the offers were made on: each controller's price, infinite while it is down, and then V."""

    @staticmethod
    def of(costs: Floats) -> "Offers":
        distinct, group = distinct_rows(costs)
        nearest = np.ascontiguousarray(distinct.argsort(axis=1, kind="stable"))
        return Offers(
            group,
            distinct,
            nearest,
            zeroed(Offer, len(distinct)),
            np.zeros(distinct.shape, np.uint32),
            np.full(costs.shape[1] + 1, np.nan),
        )


@compiled
def _rank(offers: Offers, queues: list[Queue], weight: float) -> None:
    for group in range(len(offers.each)):
        least, next_least, tied = np.inf, np.inf, 0
        for place in range(len(queues)):
            controller = np.uint64(offers.nearest[group, place])
            cost = offers.costs[group, controller]
            if cost == np.inf or weight * cost >= next_least:
                break
            if queues[controller].level == np.inf:
                continue
            asked = weight * cost + queues[controller].price
            if asked < least - _ROUNDING:
                least, next_least, tied = asked, least, 0
            if asked <= least + _ROUNDING:
                offers.tied[group, np.uint64(tied)] = controller
                tied += 1
            else:
                next_least = min(next_least, asked)
        offer = offers.each[group]
        offer.least, offer.next_least, offer.tied = least, next_least, tied
        offer.margin = next_least - least if tied else 0.0


@compiled
def renew(offers: Offers, queues: list[Queue], weight: float) -> None:
    """For a new slot."""
    changed, offers.terms[-1] = offers.terms[-1] != weight, weight
    for controller in range(len(queues)):
        price = queues[controller].price if queues[controller].level < np.inf else np.inf
        changed |= offers.terms[controller] != price
        offers.terms[controller] = price
    if changed:
        _rank(offers, queues, weight)
    for offer in offers.each:
        offer.room = np.inf


@compiled
def roomiest(offers: Offers, queues: list[Queue], group: int) -> Queue:
    """Make the first of the tied controllers with most room the leader, or any if none has room.

    Room and place are compared as one whole number, since a branch on which is more cannot be predicted.
    """
    most = 0
    for place in range(offers.each[group].tied):
        room = np.float64(-queues[offers.tied[group, place]].level).view(np.int64)
        most = max(most, (int(room) | _PLACES) - place)
    offer, controller = (
        offers.each[group],
        offers.tied[group, np.uint64(_PLACES - (most & _PLACES) if most else 0)],
    )
    offer.leader, offer.room = controller, max(-queues[controller].level, 0.0)
    offer.cost = offers.costs[group, controller]
    leader: Queue = queues[controller]
    return leader
