"""Whether a run's queues are stable, when the load may be changing.

A policy that steers by its queues holds more as the load rises, since a longer queue is its signal to send requests
further. That backlog follows the load. An unstable queue instead adds up the excess, slot after slot.
"""

from dataclasses import replace

import numpy as np

from driftplane.model.arrays import Floats
from driftplane.model.optimum import optimal_cost
from driftplane.scenario.scenario import Scenario
from driftplane.simulation.slots import MOVES, Books
from driftplane.simulation.trends import Trend

_LEFT_BEHIND = 0.01
"""A policy keeps up with a rise in load if less than this share of the extra requests adds to the backlog."""
_LEFT_BEHIND_WHILE_SLOWING = 0.05
"""An excess can only grow as the load rises, so growth that is slowing down is forgiven more."""
_EXCESS = 0.01
"""A controller has fallen behind if it is left with this share of all that it could serve."""


def load_changes(scenario: Scenario) -> bool:
    """Other than by events."""
    workload = scenario.workload
    return bool(workload.replay or workload.course or workload.measured_bursts or scenario.world.cycle)


def is_stable(scenario: Scenario, books: Books, trend: Trend) -> bool:
    measured = trend.between(scenario.warmup, scenario.slots)
    # A policy that never moved a request is not steering, so its growth can only be an excess.
    steers = bool(books.counts[MOVES])
    if measured.keeps_growing():
        return steers and _follows_load(scenario, measured)
    controllers = books.controller_backlog[-len(measured.end) :] / measured.width[:, None]
    return not (load_changes(scenario) and _falls_behind(scenario, controllers, steers))


def _rates(scenario: Scenario, start: int, stop: int) -> Floats:
    if replay := scenario.workload.replay:
        return replay.totals(start, stop) / float(stop - start)
    return scenario.world.means(start, stop)[0]


def _follows_load(scenario: Scenario, measured: Trend) -> bool:
    """Whether the load rose from the first quarter to the last, within capacity, and the policy kept up."""
    quarter = max((scenario.slots - scenario.warmup) // 4, 1)
    last = scenario.slots - quarter, scenario.slots
    early, late = _rates(scenario, scenario.warmup, scenario.warmup + quarter), _rates(scenario, *last)
    # A trace's counts differ between quarters by chance alone, as Poisson counts would.
    chance = 3 * np.sqrt((early + late) / quarter) if scenario.workload.replay else 1e-9 * late
    level, time = measured.quarters()
    pace = np.diff(level) / np.diff(time)
    forgiven = _LEFT_BEHIND_WHILE_SLOWING if pace[-1] < pace.max() else _LEFT_BEHIND
    if pace[-1] >= forgiven * np.maximum(late - early - chance, 0).sum():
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
