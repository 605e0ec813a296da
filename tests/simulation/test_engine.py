import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from driftplane.simulation import feed
from driftplane.simulation.engine import simulate
from tests.simulation import literal
from tests.simulation.cases import assert_delays, one_queue, paper, planes, scenario_of


@settings(max_examples=200)
@given(
    plane=st.one_of(planes(), planes(capacities=st.sampled_from([0.5, 1, 2.5, 3.25, 7]))),
    policy=st.sampled_from(["greedy", "greedy", "static", "jsq"]),
    V=st.sampled_from([0, 0.5, 1, 7, 1000]),
    slots=st.integers(1, 60),
    staleness=st.sampled_from([0, 0, 1, 5]),
    refresh=st.sampled_from([1, 1, 3]),
    data=st.data(),
)
def test_agrees_with_the_literal_model(tmp_path, plane, policy, V, slots, staleness, refresh, data):
    rng = np.random.default_rng(data.draw(st.integers(0, 1000)))
    arrivals = rng.integers(0, data.draw(st.integers(2, 14)), (slots, len(plane.switches))).tolist()
    arrivals[-1][0] += 1
    warmup = data.draw(st.integers(0, slots - 1))
    scheduler = {"staleness": staleness, "refresh": refresh}
    result = simulate(
        scenario_of(tmp_path, plane, arrivals, run={"warmup": warmup}, scheduler=scheduler), policy, V
    )
    alpha = plane.local_cost.tolist() if plane.can_devolve.all() else None
    capacities = plane.controller_capacity, plane.switch_capacity
    expected = literal.run(
        policy, V, plane.costs.tolist(), alpha, *capacities, arrivals, warmup, staleness, refresh
    )

    assert (result.served, result.queued) == (expected.pop("served"), expected.pop("queued"))
    assert result.arrived == np.sum(arrivals) == result.served + result.queued
    assert_delays(result.delay_ms, 10 * np.array(expected.pop("delays")))
    assert {key: getattr(result, key) for key in expected} == pytest.approx(expected)


@pytest.mark.parametrize("capacity", [30, 2.5])
def test_delays_stay_right_in_very_long_queues(tmp_path, capacity):
    arrivals = [[60]] * 3000
    result = simulate(scenario_of(tmp_path, one_queue(capacity), arrivals), "static")
    delays = 10 * np.array(literal.run("static", 0, [[1]], None, [capacity], [1], arrivals)["delays"])
    assert result.delay_ms.mean == pytest.approx(delays.mean(), rel=1e-4)
    assert result.delay_ms.p99 == pytest.approx(np.quantile(delays, 0.99), rel=0.01)
    assert result.overloaded and not result.stable
    assert result.optimal_cost is result.gap is None


@pytest.mark.parametrize("load", [0.5, 0.8, 0.9])
def test_one_queue_matches_the_slotted_m_d_1_formula(tmp_path, load):
    scenario = scenario_of(
        tmp_path, one_queue(1), traffic={"rate": load}, run={"slots": 3_000_000, "warmup": 1000}
    )
    result = simulate(scenario, "static")
    assert result.backlog == pytest.approx(load**2 / (2 * (1 - load)), rel=0.04)
    # Little's law, plus the slot that serves the request.
    assert result.delay_ms.mean == pytest.approx(10 * (result.backlog / load + 1), rel=0.01)
    assert result.stable


def test_drawn_capacity_matches_its_markov_chain(tmp_path):
    from scipy.stats import skellam

    states = np.arange(200)
    step = skellam.pmf(states[None] - states[:, None], 4, 5)
    step[:, 0] = skellam.cdf(-states, 4, 5)
    expected = np.linalg.matrix_power(step, 4096)[0] @ states
    sections = {"traffic": {"rate": 4}, "controllers": {"service": "poisson"}, "run": {"slots": 1_000_000}}
    assert simulate(scenario_of(tmp_path, one_queue(5), **sections), "static").backlog == pytest.approx(
        expected, rel=0.04
    )


@pytest.mark.parametrize(("rate", "stable"), [(0, True), (50, True), (99, True), (101, False), (200, False)])
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_stable_tells_growth_from_noise(tmp_path, rate, stable, seed):
    scenario = scenario_of(tmp_path, one_queue(100), traffic={"rate": rate}, run={"seed": seed})
    assert simulate(scenario, "static").stable is stable


@pytest.mark.parametrize(
    ("V", "above", "backlog"),
    [(0, 13.1, 71_800), (100, 8.4, 40_100), (1000, 4.9, 55_600), (3000, 0.9, 82_200), (10_000, 0, 195_000)],
)
def test_greedy_matches_the_reference_figures(V, above, backlog):
    result = simulate(paper(), "greedy", V)
    assert 100 * result.gap == pytest.approx(above, abs=0.3)
    assert result.backlog == pytest.approx(backlog, rel=0.05)
    assert result.stable


@pytest.mark.parametrize("process", ["poisson", "pareto", "empirical"])
def test_a_seed_fixes_the_run_and_every_policys_arrivals(process, monkeypatch):
    scenario = paper(ports=4, changes={"traffic.process": process, "run.slots": 500})
    first = simulate(scenario, "random")
    assert simulate(scenario, "greedy").arrived == first.arrived
    assert simulate(scenario.changed({"run.seed": 2}), "random").arrived != first.arrived
    monkeypatch.setattr(feed, "_BLOCK_ENTRIES", 150)
    assert simulate(scenario, "random") == first


def test_a_prohibitive_alpha_acts_as_no_devolution():
    changes = {"traffic.hot": 12, "run.slots": 1000}
    huge = simulate(paper(changes=changes | {"switches.cost": 2e28}), "greedy", 100)
    off = simulate(paper(changes=changes | {"switches.devolution": False}), "greedy", 100)
    assert (huge.cost, huge.backlog) == (off.cost, off.backlog)
    assert huge.optimal_cost == pytest.approx(24_594.3, abs=0.05) == off.optimal_cost
