"""The search that greedy, static and jsq share: the least of a fixed weight plus the backlog."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from driftplane.model.arrays import Floats, Ints, distinct_rows
from driftplane.model.compiling import compiled
from driftplane.model.plane import LOCAL
from driftplane.policies.base import Observation
from driftplane.policies.kernel import Kernel


class _Weights(NamedTuple):
    weights: Floats
    """A row a controller and a column a group. Switches with the same weights form a group."""
    group: NDArray[np.uint32]
    runs: NDArray[np.uint64]
    """Where each stretch of switches of one group starts. Empty unless they are long enough to vectorise."""
    local_weight: Floats
    backlog_weight: float
    running: Floats
    """Row j + 1 is each group's least score among the controllers up to j."""
    best: Ints
    options: Ints
    """For each group, its best controller and then LOCAL."""


@compiled
def _decide(state: _Weights, now: Observation) -> None:
    """Written with running minima and a table, as a branch or a masked store costs several times as much."""
    best, options, controllers = state.best, state.options, len(now.available)
    for controller in range(controllers):
        backlog = state.backlog_weight * now.controller_backlog[controller]
        backlog = backlog if now.available[controller] else np.inf
        weights, before, after = (
            state.weights[controller],
            state.running[controller],
            state.running[controller + 1],
        )
        for group in range(len(best)):
            score = weights[group] + backlog
            after[group] = score if score < before[group] else before[group]
    # The first controller to reach the least score is the number of rows that are still above it.
    least = state.running[controllers]
    best[:] = LOCAL
    for controller in range(controllers):
        before = state.running[controller]
        for group in range(len(best)):
            best[group] += before[group] > least[group]
    for run in range(len(state.runs) - 1):
        start, stop = state.runs[run], state.runs[run + 1]
        leader, score = best[state.group[start]], least[state.group[start]]
        for switch in range(start, stop):
            keep = score > state.local_weight[switch] + now.switch_backlog[switch]
            now.association[switch] = LOCAL if keep else leader
    if len(state.runs):
        return
    for group in range(len(best)):
        options[2 * group] = best[group]
    for switch in range(len(state.group)):
        own = np.uint64(state.group[switch])
        keep = least[own] > state.local_weight[switch] + now.switch_backlog[switch]
        now.association[switch] = options[own + own + np.uint64(keep)]


@compiled
def _choose(state: _Weights, now: Observation, switch: int) -> int:
    best, least = LOCAL, np.inf
    for controller in range(len(now.available)):
        score = state.weights[controller, state.group[switch]]
        score += state.backlog_weight * now.controller_backlog[controller]
        if score < least and now.available[controller]:
            best, least = controller, score
    return best if least <= state.local_weight[switch] + now.switch_backlog[switch] else LOCAL


def scaled(costs: Floats, factor: float) -> Floats:
    """The product, except that what is impossible stays so at a factor of zero."""
    product = np.full(costs.shape, np.inf)
    np.multiply(costs, factor, out=product, where=np.isfinite(costs))
    return product


def least_weight(weights: Floats, local_weight: Floats | None = None, backlog_weight: float = 1.0) -> Kernel:
    """Ties go to the lowest index, and to a controller before the switch itself."""
    distinct, group = distinct_rows(weights)
    # Whole vectors, so that no loop ends with a slow remainder.
    distinct = np.pad(distinct, ((0, -len(distinct) % 8), (0, 0)))
    runs = np.flatnonzero(np.diff(group, prepend=-1, append=-1)).astype(np.uint64)
    state = _Weights(
        weights=np.array(distinct.T, np.float64, order="C"),
        group=group,
        runs=runs if len(group) >= 8 * len(runs) else runs[:0],
        local_weight=np.full(len(weights), np.inf) if local_weight is None else local_weight,
        backlog_weight=backlog_weight,
        running=np.full((weights.shape[1] + 1, len(distinct)), np.inf),
        best=np.zeros(len(distinct), np.int64),
        options=np.full(2 * len(distinct), LOCAL),
    )
    return Kernel(state, _decide, _choose)
