"""The sites with the least worst distance."""

import numpy as np

from driftplane import progress
from driftplane.model.arrays import Floats
from driftplane.topology.placement.median import added
from driftplane.topology.placement.programme import MOST_BRANCHES, proved

# The entries of all the covering problems together.
_MOST_WORK = 2e7


def least_worst(distance: Floats, count: int) -> tuple[list[int], float]:
    """The sites, and a lower bound on any choice's worst distance.

    It bisects on the radius. Each cover is solved for a few awkward nodes, and those it misses are added.
    """
    from scipy.optimize import milp

    radii, awkward, sites = np.unique(distance), [0], added(distance, [], count)
    low, work = int(radii.searchsorted(distance.min(axis=0).max())), 0
    with progress.task("Placing", None) as advance:
        while (
            low < (high := int(radii.searchsorted(distance[sites].min(axis=0).max()))) and work < _MOST_WORK
        ):
            advance(1)
            middle = (low + high) // 2
            reaches = (radii[middle] >= distance[:, awkward].T).astype(float)
            work += reaches.size
            cover = milp(
                np.ones(len(distance)),
                integrality=1,
                bounds=(0, 1),
                constraints=[(reaches, 1, np.inf)],
                options={"node_limit": MOST_BRANCHES},
            )
            if cover.x is not None and proved(cover) > count + 1e-6:
                low = middle + 1
                continue
            if cover.x is None or round(cover.fun) > count:
                break
            trial = added(distance, np.flatnonzero(cover.x > 0.5).tolist(), count)
            nearest = distance[trial].min(axis=0)
            if nearest.max() < radii[high]:
                sites = trial
            if nearest.max() > radii[middle]:
                awkward.append(int(nearest.argmax()))
    return sites, float(radii[low])
