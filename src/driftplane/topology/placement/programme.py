"""Placement as an integer programme, for HiGHS."""

from typing import Any

import numpy as np

from driftplane.model.arrays import Floats

# A limit on work and not on time, so that the answer is the same on every machine.
MOST_BRANCHES = 2000
_MOST_PAIRS = 80**2


def is_small(distance: Floats) -> bool:
    return distance.size <= _MOST_PAIRS


def proved(solution: Any) -> float:
    """A lower bound on the optimum. HiGHS leaves its own at zero when presolving alone finds the answer."""
    return float(solution.fun if solution.status == 0 else solution.mip_dual_bound)


def solve_exactly(costs: Floats, count: int, shares: Floats | None = None) -> tuple[list[int] | None, float]:
    """The best sites found, if any, and a lower bound on the total cost, which is infinite if there are none.

    An infinite cost bars a pair. `shares` is each node's load as a share of one controller's capacity.
    """
    from scipy import sparse
    from scipy.optimize import Bounds, milp

    sites, nodes = costs.shape
    by_site = sparse.eye_array(sites)
    is_site = np.append(np.ones(sites), np.zeros(costs.size))
    served = sparse.hstack(
        [sparse.csr_array((nodes, sites)), sparse.kron(np.ones((1, sites)), sparse.eye_array(nodes))]
    )
    only_if_open = sparse.hstack([-sparse.kron(by_site, np.ones((nodes, 1))), sparse.eye_array(costs.size)])
    constraints = [(served, 1, 1), (only_if_open, -np.inf, 0), (is_site[None], count, count)]
    if shares is not None:
        constraints.append((sparse.hstack([-by_site, sparse.kron(by_site, shares[None])]), -np.inf, 0))
    usable = np.isfinite(costs)
    solution = milp(
        np.append(np.zeros(sites), np.where(usable, costs, 0)),
        integrality=is_site,
        bounds=Bounds(0, np.append(np.ones(sites), usable)),
        constraints=constraints,
        options={"mip_rel_gap": 0, "node_limit": MOST_BRANCHES},
    )
    if solution.x is None:
        return None, np.inf if solution.status == 2 else 0.0
    return list(map(int, np.flatnonzero(solution.x[:sites] > 0.5))), proved(solution)
