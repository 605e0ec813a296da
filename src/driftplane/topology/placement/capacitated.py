"""Sites for controllers of limited capacity. A switch's load may be split, as dynamic association splits it.

`shares` is each node's load as a share of one controller's capacity.
"""

from bisect import bisect_left

import numpy as np

from driftplane import progress
from driftplane.model.arrays import Floats
from driftplane.topology.placement.centre import least_worst
from driftplane.topology.placement.median import least_total
from driftplane.topology.placement.programme import is_small, solve_exactly

_MOST_WORK = 2e8


def split(distance: Floats, shares: Floats, radius: float = np.inf) -> Floats | None:
    """The share of each node that each of these sites serves, for the least mean, or None if it cannot be done."""
    from scipy import sparse
    from scipy.optimize import linprog

    site, node = np.nonzero(distance <= radius)
    pair = np.arange(len(site))
    solution = linprog(
        distance[site, node] * shares[node],
        A_ub=sparse.csr_array((shares[node], (site, pair)), shape=(len(distance), len(pair))),
        b_ub=np.ones(len(distance)),
        A_eq=sparse.csr_array((np.ones(len(pair)), (node, pair)), shape=(len(shares), len(pair))),
        b_eq=np.ones(len(shares)),
    )
    if solution.x is None:
        return None
    served = np.zeros(distance.shape)
    served[site, node] = solution.x
    return served


def least_radius(distance: Floats, shares: Floats) -> float:
    radii = np.unique(distance[distance >= distance.min(axis=0).max()])
    return float(
        radii[bisect_left(radii[:-1], True, key=lambda each: split(distance, shares, each) is not None)]
    )


def _recentred(distance: Floats, shares: Floats, sites: list[int]) -> tuple[float, list[int]]:
    """Split the load, move each controller to the middle of its part, and repeat."""
    best = np.inf, sites
    while (served := split(distance[sites], shares)) is not None:
        totals = (served * shares) @ distance.T
        if (total := float(totals[np.arange(len(sites)), sites].sum())) >= best[0] * (1 - 1e-9):
            break
        best, sites = (total, sites), list(sites)
        for index, row in enumerate(totals):
            row[sites[:index] + sites[index + 1 :]] = np.inf
            sites[index] = int(row.argmin())
    return best


def least_total_within(
    distance: Floats, count: int, shares: Floats, furthest: float
) -> tuple[list[int], float]:
    """The sites, and a lower bound on the total of share times distance.

    Distances beyond `furthest` stand for no path, and are too large for HiGHS to bound the total with.
    """
    costs = distance * shares
    sites, bound = least_total(costs, count)
    best, sites = _recentred(distance, shares, sites)
    if best - bound > 1e-9 * best and is_small(distance):
        exact, proved = solve_exactly(np.where(distance <= furthest, costs, np.inf), count, shares)
        return min((best, sites), _recentred(distance, shares, exact or sites))[1], max(bound, proved)
    # Lagrangian relaxation again, in which each site takes the best offers that fit.
    offer, steps = distance[sites].min(axis=0), int(np.clip(_MOST_WORK / distance.size, 20, 300))
    with progress.task("Placing", steps) as advance:
        for step in range(steps):
            if best - bound <= 1e-9 * best:
                break
            order = np.argsort(distance - offer, axis=1)
            saving, sizes = np.take_along_axis(distance - offer, order, axis=1), shares[order]
            taken = np.clip(1 - (sizes.cumsum(axis=1) - sizes), 0, sizes) * (saving < 0)
            savings = (taken * saving).sum(axis=1)
            opened = np.argsort(savings, kind="stable")[:count]
            value = float(offer @ shares + savings[opened].sum())
            bound = max(bound, value)
            if step % (steps // 10) == steps // 10 - 1:
                best, sites = min((best, sites), _recentred(distance, shares, opened.tolist()))
            unmet = shares - np.bincount(order[opened].ravel(), taken[opened].ravel(), len(shares))
            pace = 2 * 0.01 ** (step / steps)
            offer = offer + pace * (best - value) * unmet / max(unmet @ unmet, 1e-12)
            advance(1)
    return sites, bound


def least_worst_within(distance: Floats, count: int, shares: Floats) -> tuple[list[int], float]:
    """The sites, and a lower bound on the worst distance."""
    sites, bound = least_worst(distance, count)
    # High powers of the distance make the least total resemble the least worst.
    scaled = distance / max(distance[sites].min(axis=0).max(), 1e-12)
    rivals = [sites, *(_recentred(np.minimum(scaled, 10) ** power, shares, sites)[1] for power in (1, 4))]
    radius, sites = min((least_radius(distance[each], shares), each) for each in rivals)
    radii = np.unique(distance)
    while is_small(distance) and bound < radius:
        low, high = radii.searchsorted([bound, radius])
        middle = (low + high) // 2
        found, proved = solve_exactly(np.where(distance <= radii[middle], 0, np.inf), count, shares)
        if found:
            radius, sites = min(least_radius(distance[found], shares), radii[middle]), found
        elif proved == np.inf:
            bound = float(radii[middle + 1])
        else:
            break
    return sites, bound
