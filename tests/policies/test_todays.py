import numpy as np
import pytest

from driftplane import load_scenario, simulate
from tests.simulation.cases import paper

QUIET = {"traffic.hot_rate": None, "run.slots": 2000}
HOT = {"traffic.hot": 8, "traffic.hot_rate": 120, "switches.devolution": False, "run.slots": 2000}


def test_onos_evens_out_switches_but_not_load():
    result = simulate(paper(ports=8, changes=HOT), "onos")
    assert np.bincount(result.destinations).tolist() == [20] * 4
    assert np.ptp(list(result.controller_use.values())) > 0.1
    assert result.moves == 0


def test_onos_evens_out_again_after_a_failure():
    tables = paper(ports=8, changes=QUIET).tables
    failed = paper(ports=8).plane.controllers[0]
    result = simulate(
        load_scenario(tables | {"events": [{"kind": "fail", "at": 100, "controller": failed}]}), "onos"
    )
    assert sorted(np.bincount(result.destinations)) == [0, 26, 27, 27]


def test_elasticon_migrates_only_past_its_threshold():
    quiet, hot = paper(ports=8, changes=QUIET), paper(ports=8, changes=HOT)
    assert simulate(quiet, "elasticon").cost == simulate(quiet, "static").cost
    assert max(simulate(hot, "static").controller_use.values()) > 1
    assert max(simulate(hot, "elasticon").controller_use.values()) < 0.91


def test_matching_levels_the_load():
    result = simulate(paper(ports=8, changes=HOT), "matching")
    assert result.stable and np.ptp(list(result.controller_use.values())) < 0.03


@pytest.mark.parametrize("timing", ["known", "request"])
def test_static_devolution_keeps_its_share(timing):
    result = simulate(paper(ports=4, changes=QUIET | {"scheduler.timing": timing}), "static-devolution")
    assert result.devolved == pytest.approx(0.25, abs=0.01)
