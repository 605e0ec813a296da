"""Where to put controllers so that the mean or the worst distance from a switch to its controller is least."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from driftplane.errors import InputError
from driftplane.model.arrays import Floats
from driftplane.topology.network import Network
from driftplane.topology.placement import capacitated
from driftplane.topology.placement.centre import least_worst
from driftplane.topology.placement.median import least_total

MOST_NODES = 4000


@dataclass(frozen=True)
class Placement:
    sites: list[str]
    indices: list[int]
    mean: float
    worst: float
    gap: float
    """The objective is proved to be within this share of the best possible. Zero when it is the best."""


def candidates(network: Network, allowed: Sequence[str] | None) -> list[int]:
    if len(network.nodes) > MOST_NODES:
        raise InputError(
            f"placement is limited to {MOST_NODES:,} nodes, and there are {len(network.nodes):,}"
        )
    return sorted({network.find(name) for name in allowed}) if allowed else list(range(len(network.nodes)))


def place(
    network: Network,
    count: int,
    objective: str = "mean",
    metric: str = "hops",
    *,
    allowed: Sequence[str] | None = None,
    load: ArrayLike | None = None,
    capacity: float | None = None,
) -> Placement:
    """`load` weights each node in the mean, and is 1 by default. `capacity` is the most load for a controller."""
    if objective not in ("mean", "worst"):
        raise InputError(f"the objective should be mean or worst (got {objective!r})")
    rows = candidates(network, allowed)
    if len(rows) < network.components:
        raise InputError(f"its {network.components} connected parts each need an allowed site")
    if not network.components <= count <= len(rows):
        raise InputError(
            f"the count should be from {network.components} (one for each connected part) to {len(rows)} (got {count})"
        )
    weights = _weights(network, load, count, capacity)
    distance = network.distances(metric, rows)
    furthest = distance[np.isfinite(distance)].max()
    # Further than serving everyone else badly, so that no part is left without a controller.
    distance[np.isinf(distance)] = (weights.sum() / weights.min() + 1) * (furthest + 1)
    if capacity is None:
        sites, bound = (
            least_total(distance * weights, count) if objective == "mean" else least_worst(distance, count)
        )
        served = np.eye(count)[distance[sites].argmin(axis=0)].T
    else:
        # With room for the token load of idle nodes.
        capacity *= 1 + 1e-9 * len(weights) * (weights.min() <= 1e-9 * weights.max())
        shares = weights / capacity
        if objective == "mean":
            sites, bound = capacitated.least_total_within(distance, count, shares, furthest)
            bound, radius = bound * capacity, np.inf
        else:
            sites, bound = capacitated.least_worst_within(distance, count, shares)
            radius = capacitated.least_radius(distance[sites], shares)
        if (found := capacitated.split(distance[sites], shares, radius)) is None:
            raise InputError("the load is too close to the controllers' total capacity to be split")
        served = found
    mean = float((served * distance[sites]).sum(axis=0) @ weights / weights.sum())
    worst = float(distance[sites][served > 1e-7].max())
    if worst > furthest:
        raise InputError("some connected part is left without an allowed site, or without enough capacity")
    value = mean * weights.sum() if objective == "mean" else worst
    gap = 1 - bound / value if value - bound > 1e-6 * value else 0.0
    indices = sorted(rows[site] for site in sites)
    return Placement([network.nodes[index] for index in indices], indices, mean, worst, gap)


def _weights(network: Network, load: ArrayLike | None, count: int, capacity: float | None) -> Floats:
    weights = np.ones(len(network.nodes)) if load is None else np.array(load, np.float64)
    if weights.shape != (len(network.nodes),) or not (weights.min() >= 0 and 0 < weights.sum() < np.inf):
        raise InputError("the load should be a number of 0 or more for each node, and not all 0")
    if capacity is not None and not 0 < capacity < np.inf:
        raise InputError(f"the capacity should be a number above zero (got {capacity:g})")
    if capacity is not None and weights.sum() > count * capacity:
        raise InputError(
            f"{count} controllers of capacity {capacity:g} cannot carry a load of {weights.sum():g}"
        )
    # A node with no load must still reach a controller.
    return weights.clip(min=1e-9 * float(weights.max()))
