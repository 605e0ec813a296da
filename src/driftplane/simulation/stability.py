"""Whether a run's queues are stable, when the load may be changing.

A policy that steers by its queues holds more as the load rises, since a longer queue is its signal to send requests
further. That backlog follows the load. An unstable queue instead adds up the excess, slot after slot.
"""

from dataclasses import replace

import numpy as np

from driftplane.model.arrays import Floats
from driftplane.model.optimum import optimal_cost
from driftplane.policies.base import DEFAULT_MAX_WAIT
from driftplane.scenario.scenario import Scenario
from driftplane.simulation.slots import MOVES, Books
from driftplane.simulation.trends import Trend

_LEFT_BEHIND = 0.01
"""A policy keeps up with a rise in load if less than this share of the extra requests adds to the backlog."""
_EXCESS = 0.01
"""A controller has fallen behind if it is left with this share of all that it could serve."""


def load_changes(scenario: Scenario) -> bool:
    """Other than by events."""
    workload = scenario.workload
    return bool(workload.replay or workload.course or workload.measured_bursts or scenario.world.cycle)


def is_stable(scenario: Scenario, books: Books, trend: Trend, V: float | None) -> bool:
    measured = trend.between(scenario.warmup, scenario.slots)
    # A policy that never moved a request is not steering, so its growth can only be an excess.
    steers = bool(books.counts[MOVES])
    controllers = books.controller_backlog[-len(measured.end) :] / measured.width[:, None]
    if measured.keeps_growing() or (load_changes(scenario) and _falls_behind(scenario, controllers, steers)):
        return steers and _follows_load(scenario, measured, V)
    return True


def _room_to_steer(scenario: Scenario, V: float | None) -> float:
    """The backlog that a policy may hold by design: a short wait, and V times a difference in cost at each queue."""
    plane = scenario.plane
    costs, queues = plane.costs[plane.reachable], len(plane.controllers) + int(plane.can_devolve.sum())
    signal = V * queues * float(np.ptp(costs)) if V and costs.size else 0.0
    return scenario.capacity * DEFAULT_MAX_WAIT + signal


def _rates(scenario: Scenario, start: int, stop: int) -> Floats:
    if replay := scenario.workload.replay:
        return replay.totals(start, stop) / float(stop - start)
    return scenario.world.means(start, stop)[0]


def _follows_load(scenario: Scenario, measured: Trend, V: float | None) -> bool:
    """Whether the load rose from the first quarter to the last, within capacity, and the policy kept up."""
    quarter = max((scenario.slots - scenario.warmup) // 4, 1)
    last = scenario.slots - quarter, scenario.slots
    early, late = _rates(scenario, scenario.warmup, scenario.warmup + quarter), _rates(scenario, *last)
    # A trace's counts differ between quarters by chance alone, as Poisson counts would.
    chance = 3 * np.sqrt((early + late) / quarter) if scenario.workload.replay else 1e-9 * late
    rise, (level, time) = np.maximum(late - early - chance, 0).sum(), measured.quarters()
    slight = level[-1] - level[-2] < _LEFT_BEHIND * rise * (time[-1] - time[-2])
    if not (rise and (slight or measured.mean[-1] <= _room_to_steer(scenario, V))):
        return False
    plane, share = scenario.policy_plane, scenario.controller_only_share
    plane = replace(plane, controller_capacity=plane.controller_capacity * scenario.world.means(*last)[1])
    return optimal_cost(plane, np.outer([1 - share, share], late).ravel() if share else late) is not None


def _falls_behind(scenario: Scenario, backlog: Floats, steers: bool) -> bool:
    """Whether a controller gains backlog that no lull clears, which the waves of the load can hide from a trend.

    `backlog` has a row for each measured stretch and a column for each controller.
    """
    if len(backlog) < 3:
        return False
    excess = _EXCESS * scenario.plane.controller_capacity * (scenario.slots - scenario.warmup)
    first, middle, last = (third.min(axis=0) for third in np.array_split(backlog, 3))
    behind = (backlog[-1] - backlog[0] > excess) & (last - first > excess / 2)
    # Steering may build a long queue once and then hold it.
    return bool(
        (behind & (last - middle > excess / 3) & (middle - first > excess / 3) if steers else behind).any()
    )
