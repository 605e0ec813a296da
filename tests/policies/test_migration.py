"""waterfill where a move has a price or a pause."""

import itertools
import math
import tomllib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from driftplane import load_scenario, simulate
from driftplane.model.plane import ControlPlane
from driftplane.policies.base import Observation, Policy
from driftplane.policies.waterfill import Waterfill
from tests.simulation.cases import having, planes, scenario_of


def plane_of(costs, capacity):
    costs = np.array(costs, float)
    switches, controllers = costs.shape
    names = tuple(f"s{i}" for i in range(switches)), tuple(f"c{j}" for j in range(controllers))
    return ControlPlane(
        *names, costs, np.full(switches, math.inf), np.array(capacity, float), np.ones(switches)
    )


def steady(folder, plane, rates, price, slots=6000, **sections):
    sections = {
        "traffic": {"rate": rates},
        "switches": {"move_cost": price},
        "run": {"slots": slots},
    } | sections
    return scenario_of(folder, plane, **sections)


@given(planes(), st.integers(0, 99), st.sampled_from([1e-9, 5, 1e30]))
def test_its_answers_are_always_allowed(plane, seed, price):
    plane, rng = ControlPlane(**vars(plane) | {"move_cost": price}), np.random.default_rng(seed)
    policy, now = Waterfill(plane), Observation.empty(plane)
    for slot in range(60):
        now.clock[0], now.arrivals[:] = slot, rng.integers(0, 12, len(now.arrivals))
        now.controller_backlog[:] = rng.integers(0, 60, len(now.available)) * rng.integers(
            0, 2, len(now.available)
        )
        now.switch_backlog[:] = rng.integers(0, 30, len(now.arrivals))
        now.available[:] = rng.random(len(now.available)) < 0.8 if slot % 10 == 9 else now.available
        Policy._check(policy, now, np.arange(len(now.arrivals)), policy.associate(now))


@pytest.mark.parametrize("seed", range(6))
def test_with_a_high_V_it_settles_near_the_best_homes_that_brute_force_finds(tmp_path, seed):
    rng = np.random.default_rng(seed)
    costs, rates = rng.uniform(1, 9, (7, 3)).round(2), rng.uniform(100, 400, 7).round()
    capacity = np.full(3, rates.sum() / 3 / 0.75).round()
    fitting = [
        rates @ costs[range(7), homes]
        for homes in itertools.product(range(3), repeat=7)
        if (np.bincount(homes, rates, 3) <= 0.9 * capacity).all()
    ]
    result = simulate(steady(tmp_path, plane_of(costs, capacity), rates.tolist(), 100), "waterfill", 3)
    assert result.cost < 1.1 * min(fitting)
    assert result.moves < 0.005 and result.delay_ms.p99 < 12


@pytest.mark.parametrize(("price", "returns"), [(50, True), (1e6, False)])
def test_a_switch_goes_back_after_a_failure_if_that_repays_the_price(tmp_path, price, returns):
    scenario = steady(tmp_path, plane_of([[1, 2]], [100, 100]), [10], price)
    scenario = having(scenario, events=[{"kind": "fail", "controller": "c0", "at": 100, "until": 200}])
    result = simulate(scenario, "waterfill")
    assert (result.destinations, result.moves, result.dropped) == ([0 if returns else 1], 0, 0)


@pytest.mark.parametrize("timing", ["known", "request", "continuous"])
@pytest.mark.parametrize("rates", [[150, 10, 10], [60, 60, 60]], ids=["too large", "no packing"])
def test_switches_that_do_not_fit_take_turns_as_long_as_the_wait_allows(tmp_path, timing, rates):
    plane = plane_of([[1, 3]] * 3, [100, 100])
    short, long = (
        simulate(
            steady(tmp_path, plane, rates, 1000, scheduler={"timing": timing, "max_wait_ms": ms}), "waterfill"
        )
        for ms in (100, 1000)
    )
    assert short.stable and short.delay_ms.p99 < 100 and long.delay_ms.p99 < 1000
    assert 0 < long.moves < short.moves / 3


def test_a_general_overload_does_not_shuffle_the_switches(tmp_path):
    scenario = steady(tmp_path, plane_of([[1, 2, 3]] * 20, [100] * 3), [20] * 20, 10)
    result = simulate(scenario, "waterfill")
    assert result.moves < 0.03 and min(result.controller_use.values()) > 1


def backbone(**switches):
    return load_scenario(
        {
            "network": {"file": "topohub:sndlib/geant", "metric": "latency"},
            "controllers": {"capacity": 150, "count": 4},
            "switches": {"devolution": False} | switches,
            "traffic": {"utilization": 0.6, "cycle": {"period": 4000, "amplitude": 0.4}},
            "run": {"slots": 12_000},
        }
    )


@pytest.mark.parametrize("switches", [{"move_cost": 100}, {"move_pause_ms": 100}], ids=str)
def test_it_is_cheaper_than_the_balancers_and_moves_seldom(switches):
    ours, free = simulate(backbone(**switches), "waterfill"), simulate(backbone(), "waterfill")
    assert ours.moves < free.moves / 100 and ours.yielded is None
    for name in "elasticon", "matching":
        theirs = simulate(backbone(**switches), name)
        assert ours.cost < theirs.cost and ours.delay_ms.p99 < 1.05 * theirs.delay_ms.p99


def test_the_unit_of_cost_changes_nothing(tmp_path):
    costs, rates = np.random.default_rng(1).integers(1, 9, (8, 3)), [28] * 8
    small, large = (
        simulate(steady(tmp_path, plane_of(costs * unit, [100] * 3), rates, 20 * unit, 2000), "waterfill")
        for unit in (1, 1024)
    )
    assert (large.cost, large.backlog) == (pytest.approx(1024 * small.cost), small.backlog)


def test_a_run_says_where_the_price_is_not_weighed(cli):
    changes = "--set", "switches.move_cost=5", "--set", "scheduler.decentralized=true"
    assert "does not weigh them" in cli("run", "examples/germany50.toml", "--slots", "50", *changes).stdout


@pytest.mark.parametrize("controllers", [{"service": "poisson"}, {"capacity": 5}], ids=str)
def test_chance_alone_seldom_moves_a_switch(tmp_path, controllers):
    plane = plane_of(np.random.default_rng(2).integers(1, 9, (30, 4)), [100] * 4)
    sections = {"controllers": controllers, "traffic": {"utilization": 0.8}}
    assert simulate(steady(tmp_path, plane, None, 10_000, **sections), "waterfill").moves_per_s < 1


def test_what_a_long_pause_lets_go_does_not_call_for_more_moves():
    changes = {"switches.move_pause_ms": 1000, "traffic.utilization": 0.9, "run.slots": 20_000}
    result = simulate(load_scenario("examples/abilene.toml", changes), "waterfill")
    assert result.moves_per_s < 0.3 and result.delay_ms.p99 < 50


def test_an_exported_proxy_file_moves_whole_switches_too(cli, tmp_path):
    cli("export", "mininet", "examples/abilene.toml", "--set", "switches.move_cost=70", "--output", tmp_path)
    sharing = tomllib.loads((tmp_path / "proxy.toml").read_text())["sharing"]
    assert (sharing["mode"], sharing["move_cost"]) == ("switches", 70)
