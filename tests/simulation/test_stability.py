from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from driftplane import ControlPlane, load_scenario, simulate
from tests.simulation.cases import scenario_of

GERMANY = Path(__file__).parents[2] / "examples/germany50.toml"
PAIR = ControlPlane(
    tuple(f"s{at}" for at in range(10)),
    ("near", "far"),
    np.column_stack([np.ones(10), 1 + np.linspace(0.1, 1, 10)]),
    np.full(10, np.inf),
    np.array([100.0, 100.0]),
    np.ones(10),
)


def day(utilization, days, slots=3000):
    cycle = {"period": int(slots / days), "amplitude": 0.38}
    changes = {
        "traffic.utilization": utilization,
        "traffic.cycle": cycle,
        "run.slots": slots,
        "run.warmup": 0,
    }
    return load_scenario(GERMANY, changes)


@pytest.mark.parametrize("V", [100, 1000, 10_000])
def test_a_morning_within_capacity_is_stable_unless_a_controller_is_swamped(V):
    greedy, static = simulate(day(0.7, 0.25), "greedy", V), simulate(day(0.7, 0.25), "static")
    assert np.mean(greedy.timeline.backlog[-50:]) > 3 * np.mean(greedy.timeline.backlog[:50])
    assert greedy.stable and not static.stable


def test_a_short_morning_with_far_controllers_is_stable(tmp_path):
    traffic = {"rate": 12, "cycle": {"period": 4000, "amplitude": 0.5}}
    far = replace(PAIR, costs=10 * PAIR.costs)
    result = simulate(
        scenario_of(tmp_path, far, traffic=traffic, run={"slots": 1000, "warmup": 0}), "greedy", 1000
    )
    assert result.controller_use["near"] > 1.03 and result.stable


def test_a_morning_that_passes_capacity_is_not_stable():
    result = simulate(day(0.75, 0.25), "greedy", 1000)
    assert not result.stable and not result.overloaded


@pytest.mark.parametrize(("utilization", "stable"), [(0.62, True), (0.72, False)])
@pytest.mark.parametrize("days", [1, 2, 3])
def test_a_queue_is_stable_if_each_night_clears_it(utilization, stable, days):
    result = simulate(day(utilization, days), "static")
    assert (max(result.controller_use.values()) < 1) is stable and result.backlog > 1000
    assert result.stable is stable


@pytest.mark.parametrize("series", [False, True])
def test_a_rising_trace_is_stable_until_a_controller_is_sent_too_much(tmp_path, series):
    arrivals = np.random.default_rng(1).poisson(np.outer(np.linspace(10, 18, 3000), np.ones(10)))
    scenario = scenario_of(tmp_path, PAIR, arrivals, traffic={"series": series})
    assert simulate(scenario, "greedy", 3000).stable and not simulate(scenario, "static").stable
    # Half of the requests soon become too many for the smaller controller.
    assert not simulate(scenario.changed({"controllers.capacity": [200, 68]}), "random").stable
