"""The sites with the least total distance. `distance` has a row for each site and a column for each node."""

import numpy as np

from driftplane import progress
from driftplane.model.arrays import Floats
from driftplane.topology.placement.programme import is_small, solve_exactly

_STEPS = 600


def added(
    distance: Floats, sites: list[int], count: int, advance: progress.Advance | None = None
) -> list[int]:
    """Add the site that shortens the total most, until there are `count`."""
    sites, nearest = list(sites), distance[sites].min(axis=0, initial=np.inf)
    while len(sites) < count:
        totals = np.minimum(distance, nearest).sum(axis=1)
        totals[sites] = np.inf
        sites.append(int(totals.argmin()))
        nearest = np.minimum(nearest, distance[sites[-1]])
        if advance:
            advance(1)
    return sites


def _total(distance: Floats, sites: list[int]) -> float:
    return float(distance[sites].min(axis=0).sum())


def _swapped(distance: Floats, sites: list[int], advance: progress.Advance) -> list[int]:
    before = np.inf
    while (total := _total(distance, sites)) < before:
        before = total
        for _ in sites:
            sites = added(distance, sites[1:], len(sites), advance)
    return sites


def least_total(distance: Floats, count: int) -> tuple[list[int], float]:
    """The sites, and a lower bound on any choice's total.

    Swaps find good sites, and Lagrangian relaxation both bounds them and suggests better ones.
    """
    with progress.task("Finding first sites") as advance:
        sites = _swapped(distance, added(distance, [], count, advance), advance)
    best, bound, pace = _total(distance, sites), 0.0, 2.0
    offer = distance[sites].min(axis=0)
    with progress.task("Placing", _STEPS) as advance:
        for step in range(_STEPS):
            saving = np.minimum(distance - offer, 0)
            opened = np.argsort(saving.sum(axis=1), kind="stable")[:count]
            value = float(offer.sum() + saving[opened].sum())
            bound, trial = max(bound, value), opened.tolist()
            if step % 100 == 99:
                trial = _swapped(distance, trial, lambda _: advance(0))
            if _total(distance, trial) < best:
                sites, best = trial, _total(distance, trial)
            if best - bound <= 1e-9 * best:
                return sites, best
            unmet = 1 - (saving[opened] < 0).sum(axis=0)
            offer = offer + pace * (best - value) * unmet / max(unmet @ unmet, 1)
            pace *= 0.988
            advance(1)
    if is_small(distance):
        exact, proved = solve_exactly(distance, count)
        return min(exact or sites, sites, key=lambda each: _total(distance, each)), max(bound, proved)
    return sites, bound
