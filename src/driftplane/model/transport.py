"""The linear programme behind the optimal cost, solved as a transportation problem.

Each switch's rate is cut in two parcels: what its own capacity could serve, and the rest. Only the first may
go to the extra, unlimited column that stands for devolution. Every parcel starts at its cheapest column, and
successive shortest paths between columns then carry the excess away, raising prices as they go. Throughout,
flow sits only where cost plus price is least, and only full columns have a price, so the end is optimal.

It is compiled and allocates nothing, so that a policy can solve it between slots on rates it has learned.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from driftplane.model.arrays import Flags, Floats, Ints, distinct_rows
from driftplane.model.compiling import compiled
from driftplane.model.plane import ControlPlane

# Flow below this share of the total is rounding error. It is never moved, so every path makes real progress.
_ROUNDING = 1e-13


class Transport(NamedTuple):
    """A problem's costs, its solution and the solver's working space. The last column is devolution."""

    costs: Floats
    distinct: Floats
    group: NDArray[np.uint32]
    """Each switch's row of `distinct`. In a data centre, long runs of switches have the same costs."""
    flow: Floats
    """A row a column. Switch i's parcel that may stay is at 2i, and its other at 2i + 1."""
    price: Floats
    """The dual price of each column's capacity."""
    spare: Floats
    """Capacity left in each column. Negative where the problem has no solution."""
    open: Flags
    step: Floats
    """The least extra cost of moving any parcel from one column to another."""
    outdated: Flags
    distance: Floats
    previous: Ints
    settled: Flags

    @staticmethod
    def of(plane: ControlPlane) -> "Transport":
        columns = len(plane.controllers) + 1
        costs = np.ascontiguousarray(np.column_stack([plane.costs, plane.local_cost]), dtype=np.float64)
        return Transport(
            costs,
            *distinct_rows(costs),
            flow=np.zeros((columns, 2 * len(plane.switches))),
            price=np.zeros(columns),
            spare=np.zeros(columns),
            open=np.ones(columns, np.bool_),
            step=np.zeros((columns, columns)),
            outdated=np.zeros(columns, np.bool_),
            distance=np.zeros(columns),
            previous=np.zeros(columns, np.int64),
            settled=np.zeros(columns, np.bool_),
        )


@compiled
def _start_at_cheapest(problem: Transport, rates: Floats, switch_capacity: Floats) -> float:
    """Returns the rate that has nowhere at all to go."""
    local = len(problem.price) - 1
    stranded, group, best, least = 0.0, -1, -1, np.inf
    for switch in range(len(rates)):
        row = problem.distinct[problem.group[switch]]
        if problem.group[switch] != group:
            group, best, least = problem.group[switch], -1, np.inf
            for column in range(local):
                if problem.open[column] and row[column] < least:
                    best, least = column, row[column]
        may_stay = min(rates[switch], switch_capacity[switch]) if row[local] < np.inf else 0.0
        if row[local] <= least:
            problem.flow[local, 2 * switch] = may_stay
        else:
            problem.flow[best, 2 * switch] = may_stay
            problem.spare[best] -= may_stay
        if best < 0:
            stranded += rates[switch] - may_stay
        else:
            problem.flow[best, 2 * switch + 1] = rates[switch] - may_stay
            problem.spare[best] -= rates[switch] - may_stay
    return stranded


@compiled
def _update_steps(problem: Transport, source: int, tolerance: float) -> None:
    step, flow = problem.step[source], problem.flow[source]
    step[:] = np.inf
    seen = -1
    for switch in range(len(problem.group)):
        may_stay, must_go = flow[np.uint64(2 * switch)], flow[np.uint64(2 * switch + 1)]
        if max(may_stay, must_go) > tolerance:
            bound = 0 if may_stay > tolerance else 1
            if 2 * problem.group[switch] + bound != seen:
                seen, row = 2 * problem.group[switch] + bound, problem.distinct[problem.group[switch]]
                for column in range(len(step) - bound):
                    step[column] = min(step[column], row[column] - row[source])
    problem.outdated[source] = False


@compiled
def _nearest_room(problem: Transport, source: int, tolerance: float) -> int:
    """Dijkstra's search from a column to one with room, or -1. Prices rise to make that path free."""
    distance, price = problem.distance, problem.price
    distance[:] = np.inf
    problem.settled[:] = False
    distance[source] = 0.0
    here = source
    while here >= 0 and problem.spare[here] <= tolerance:
        problem.settled[here] = True
        if problem.outdated[here]:
            _update_steps(problem, here, tolerance)
        nearest, least = -1, np.inf
        for column in range(len(price)):
            if problem.settled[column] or not problem.open[column]:
                continue
            through = distance[here] + max(problem.step[here, column] + price[column] - price[here], 0.0)
            if through < distance[column]:
                distance[column] = through
                problem.previous[column] = here
            if distance[column] < least or (
                distance[column] == least < np.inf and problem.spare[column] > problem.spare[nearest]
            ):
                nearest, least = column, distance[column]
        here = nearest
    if here >= 0:
        for column in range(len(price)):
            if problem.settled[column]:
                price[column] += distance[here] - distance[column]
    return here


@compiled
def _carry(
    problem: Transport, source: int, target: int, wanted: float, tolerance: float, commit: bool
) -> float:
    """How much of `wanted` can take the cheapest step between two columns. Tied parcels go together."""
    flow, costs = problem.flow[source], problem.costs
    carried = 0.0
    for parcel in range(0, len(flow), 2 if target == len(problem.price) - 1 else 1):
        switch = parcel >> 1
        if (
            flow[np.uint64(parcel)] > tolerance
            and costs[switch, target] - costs[switch, source] <= problem.step[source, target]
        ):
            amount = min(flow[parcel], wanted - carried)
            if commit:
                flow[parcel] -= amount
                problem.flow[target, parcel] += amount
            carried += amount
            if carried >= wanted:
                return wanted
    return carried


@compiled
def solve(
    problem: Transport, rates: Floats, controller_capacity: Floats, switch_capacity: Floats
) -> tuple[float, int]:
    """Fill in flows and prices. Returns the rate that cannot be served, and the number of paths it took."""
    local = len(controller_capacity)
    problem.flow[:] = 0.0
    problem.price[:] = 0.0
    problem.outdated[:] = True
    for column in range(local):
        problem.spare[column] = controller_capacity[column]
        problem.open[column] = controller_capacity[column] > 0
    problem.spare[local] = np.inf
    unserved = _start_at_cheapest(problem, rates, switch_capacity)
    tolerance = _ROUNDING * rates.sum()
    paths = 0
    for source in range(local):
        while problem.spare[source] < -tolerance:
            target = _nearest_room(problem, source, tolerance)
            if target < 0:
                unserved -= problem.spare[source]
                break
            amount = min(-problem.spare[source], problem.spare[target])
            for commit in (False, True):
                here = target
                while here != source:
                    before = problem.previous[here]
                    carried = _carry(problem, before, here, amount, tolerance, commit)
                    if commit:
                        problem.outdated[before] = problem.outdated[here] = True
                    else:
                        amount = carried
                    here = before
            problem.spare[source] += amount
            problem.spare[target] -= amount
            paths += 1
    return unserved, paths
