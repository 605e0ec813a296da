from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from driftplane import load_scenario, simulate
from driftplane.model.optimum import optimal_cost
from tests.simulation.cases import paper, planes, scenario_of

SHORT = {"run.slots": 4000}


def backbone(changes=None):
    tables = {
        "network": {"file": "topohub:sndlib/nobel-eu", "metric": "latency"},
        "controllers": {"capacity": 600, "count": 4},
        "switches": {"devolution": False},
        "traffic": {"demands": True, "utilization": 0.9},
    }
    return load_scenario(tables, changes)


@pytest.mark.parametrize("topology", ["fat-tree", "jellyfish"])
def test_it_is_within_one_percent_with_almost_no_queue(topology):
    result = simulate(paper(topology, changes=SHORT), "waterfill")
    assert result.gap < 0.0105 and result.backlog < 45


def test_the_unit_of_cost_does_not_matter(tmp_path):
    scenario = backbone()
    planes = [replace(scenario.plane, costs=scenario.plane.costs * factor) for factor in (1, 1000)]
    small, large = (
        simulate(scenario_of(tmp_path, plane, traffic={"rate": scenario.rates.tolist()}), "waterfill")
        for plane in planes
    )
    assert large.backlog == pytest.approx(small.backlog, rel=0.1)
    assert max(small.gap, large.gap) < 0.01


def test_V_trades_cost_against_backlog():
    low, high = (simulate(backbone(SHORT), "waterfill", V) for V in (0.01, 100))
    assert low.backlog < high.backlog and low.cost > high.cost


@pytest.mark.parametrize(
    "scheduler", [{}, {"timing": "hidden"}, {"timing": "request", "pinned": 0.3}, {"staleness": 5}]
)
def test_it_is_stable_at_98_percent_load(scheduler):
    changes = {"traffic.utilization": 0.98, "run.slots": 10_000} | {
        f"scheduler.{k}": v for k, v in scheduler.items()
    }
    result = simulate(backbone(changes), "waterfill")
    assert result.stable and result.gap < 0.03


def test_stale_reports_cost_it_far_less_than_greedy():
    scenario = paper(changes={"scheduler.staleness": 5, "run.slots": 10_000})
    ours, greedy = simulate(scenario, "waterfill"), simulate(scenario, "greedy", 10_000)
    assert ours.gap < min(0.02, greedy.gap) and 10 * ours.backlog < greedy.backlog


@given(planes(), st.sampled_from([{}, {"timing": "hidden"}, {"staleness": 3}]), st.integers(0, 1000))
def test_it_is_stable_wherever_greedy_is(tmp_path, plane, scheduler, seed):
    rates = np.random.default_rng(seed).random(len(plane.switches)) * 40
    while optimal_cost(plane, rates / 0.95) is None:
        rates *= 0.97
    scenario = scenario_of(
        tmp_path, plane, traffic={"rate": rates.tolist()}, scheduler=scheduler, run={"slots": 100_000}
    )
    assume(simulate(scenario, "greedy", 10).stable)
    assert simulate(scenario, "waterfill").stable


@pytest.mark.parametrize("idle", [60, 3000])
def test_quiet_switches_that_all_wake_at_once_build_no_long_queue(tmp_path, idle):
    arrivals = np.random.default_rng(1).poisson([1.5, 1.5, 0.4, 0.4, 0.4, 0.4], (800, 6))
    rows = [f"{idle + slot},s{switch},{count}" for (slot, switch), count in np.ndenumerate(arrivals)]
    (tmp_path / "trace.csv").write_text("\n".join(["slot,switch,requests", "0,s0,6", *rows]))
    costs = [f"s{switch}," + ",".join("12"[each != switch // 2] for each in range(3)) for switch in range(6)]
    (tmp_path / "costs.csv").write_text("\n".join(["switch,a,b,c", *costs]))
    tables = {
        "network": {"costs": str(tmp_path / "costs.csv")},
        "controllers": {"capacity": 2},
        "switches": {"devolution": False},
        "traffic": {"file": str(tmp_path / "trace.csv")},
        "scheduler": {"timing": "request"},
        "run": {"warmup": idle},
    }
    result = simulate(load_scenario(tables), "waterfill")
    assert result.delay_ms.p99 < 120 and result.gap < 0.02
