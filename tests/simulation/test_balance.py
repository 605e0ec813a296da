"""The spread of controller load, and moves a second."""

from pathlib import Path

import numpy as np
import pytest

from driftplane import ControlPlane, load_results, simulate
from tests.simulation.cases import scenario_of


def two_controllers(folder, capacities, arrivals):
    costs = np.array([[1.0, 2], [2, 1]])
    plane = ControlPlane(
        ("s0", "s1"), ("c0", "c1"), costs, np.full(2, np.inf), np.array(capacities), np.ones(2)
    )
    return scenario_of(folder, plane, arrivals, run={"slot_ms": 20})


@pytest.mark.parametrize(
    "capacities, rates, spread",
    [([10, 10], [2, 6], 0.5), ([10, 30], [2, 6], 0), ([10, 10], [0, 6], 1)],
)
def test_spread_is_of_load_as_a_share_of_capacity(tmp_path, capacities, rates, spread):
    result = simulate(two_controllers(tmp_path, capacities, [rates] * 4), "static")
    assert (result.load_spread, result.moves_per_s) == pytest.approx((spread, 0))


def test_moves_are_counted_by_the_second(tmp_path):
    # Both switches go to the emptier controller, overfill it, and leave: 2 moves in each slot but the first.
    result = simulate(two_controllers(tmp_path, [10, 10], [[6, 6]] * 5), "jsq")
    assert result.summary()["moves_per_s"] == pytest.approx(8 / 0.1)


def test_an_old_file_has_both_and_idle_controllers_have_no_spread():
    for old in load_results(Path(__file__).parents[1] / "stored/version1/results.json"):
        use = list(old.controller_use.values())
        assert old.load_spread == pytest.approx(np.std(use) / np.mean(use))
        assert old.moves_per_s * old.scenario["run"]["slot_ms"] / 1000 == pytest.approx(old.moves)
        assert old.model_copy(update={"controller_use": {"a": 0.0}}).load_spread is None
