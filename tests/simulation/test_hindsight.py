import re
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from driftplane import InputError, Policy, compare, load_scenario, simulate
from driftplane.simulation.hindsight import programme_of
from driftplane.simulation.hindsight.frontier import trace_frontier
from driftplane.simulation.hindsight.programme import Programme
from tests.simulation.cases import one_queue, paper, planes, scenario_of
from tests.simulation.exact import least_backlog, least_cost

EXAMPLES = Path(__file__).parents[2] / "examples"
SMALL = {"traffic.hot_rate": 12, "controllers.capacity": 50, "switches.capacity": 4, "run.slots": 60}
FAILURE = {"kind": "fail", "controller": "c0", "at": 35, "until": 40}


def assert_tight(bound, exact):
    assert 0.995 * exact - 1e-7 <= bound <= exact + 1e-7


def written_out(plane, arrivals):
    devolves = plane.can_devolve.any()
    capacity = plane.capacities if devolves else plane.controller_capacity
    costs = np.column_stack([plane.costs, plane.local_cost]) if devolves else plane.costs
    arrivals = np.array(np.transpose(arrivals), np.int32, order="C")
    return Programme(arrivals, np.outer(capacity, np.ones(arrivals.shape[1])), costs, len(plane.controllers))


@st.composite
def traces(draw):
    plane, rng = draw(planes()), np.random.default_rng(draw(st.integers(0, 2**32)))
    shape = draw(st.integers(1, 30)), len(plane.switches)
    load, evenness = draw(st.sampled_from([0.3, 0.7, 1, 3])), draw(st.sampled_from([0.3, 10]))
    rate = load * plane.controller_capacity.sum() / shape[1]
    return plane, 1 * (np.arange(shape[0]) == 0)[:, None] + rng.poisson(
        rng.gamma(evenness, rate / evenness, shape)
    )


@given(traces(), st.sampled_from([0, 0.01, 1, 10, 1e9]))
@settings(max_examples=100)
def test_the_bound_is_just_under_the_linear_programme_at_any_backlog(trace, extra):
    programme = written_out(*trace)
    backlog = least_backlog(programme) + extra
    assert_tight(trace_frontier(programme, [(backlog, 0)]).cost_at(backlog), least_cost(programme, backlog))


@given(traces(), st.integers(0, 2**32), st.floats(0, 3), st.floats(0, 5), st.floats(0, 1))
def test_any_prices_at_all_give_a_true_bound(trace, seed, holding, extra, dropped):
    programme = written_out(*trace)
    prices = np.random.default_rng(seed).normal(3, 3, programme.capacity.shape)
    backlog = least_backlog(programme) + extra
    assert (
        programme.bound(prices, holding).at(backlog, dropped)
        <= least_cost(programme, backlog, dropped) + 1e-7
    )


@given(traces(), st.integers(0, 20))
@settings(max_examples=20)
def test_a_comparison_gives_each_run_its_bound_over_the_measured_slots(tmp_path, trace, warmup):
    plane, arrivals = trace
    warmup %= len(arrivals)
    scenario = scenario_of(tmp_path, plane, arrivals, run={"warmup": warmup, "slots": len(arrivals)})
    for result in compare(scenario, ["greedy", "static", "random"], 2, hindsight=True).results:
        assert_tight(result.hindsight_cost, least_cost(written_out(plane, arrivals[warmup:]), result.backlog))
        assert result.hindsight_cost <= result.cost


def test_one_dear_request_among_many_cheap_ones_is_paid_for():
    programme = Programme(
        np.array([[1000] * 9 + [2001]], np.int32), np.full((3, 10), 1e3), np.array([[1, 2, 1e6]]), 3
    )
    assert_tight(trace_frontier(programme, [(0, 0)]).cost_at(0), (10 * 1000 + 2 * 1000 + 1e6) / 10)


@pytest.mark.parametrize(
    "changes",
    [
        {"controllers.service": "poisson", "switches.service": "poisson", "traffic.process": "pareto"},
        {"controllers.capacity": 49.3, "traffic.process": "empirical", "traffic.cycle": {"period": 24}},
        {"traffic.process": "bursty", "traffic.slots_per_row": 3, "switches.move_cost": 5},
    ],
)
def test_the_programme_has_the_arrivals_and_capacities_that_a_policy_saw(changes):
    seen = []

    class Watcher(Policy):
        def decide(self, now):
            seen.append([*now.arrivals, *now.controller_capacity, *now.switch_capacity])
            return np.zeros(len(now.arrivals), int)

    scenario = paper(ports=4, changes=SMALL | changes)
    scenario = with_sections(
        scenario,
        events=[{"kind": "slow", "controller": scenario.plane.controllers[1], "factor": 0.37, "at": 41}],
        classes=[{"name": "a", "share": 0.3, "controller_only": True}, {"name": "b", "share": 0.7}],
    )
    simulate(scenario, Watcher)
    programme, drawn = programme_of(scenario), np.transpose(seen[30:])
    # The last rows are those of requests that no switch may keep.
    assert np.array_equal(np.vstack([programme.arrivals, programme.capacity])[:-20], drawn[:-20])
    result = simulate(scenario, "greedy", 5, hindsight=True)
    assert_tight(result.hindsight_cost, least_cost(programme, result.backlog))
    assert result.hindsight_cost <= result.cost


def with_sections(scenario, **sections):
    return load_scenario(scenario.settings.model_dump(exclude_unset=True) | sections)


@given(traces(), st.sampled_from([1, 0.77]), st.sampled_from([0, 5, 1e4]))
@settings(max_examples=20)
def test_the_bound_holds_in_continuous_time(tmp_path, trace, speed, V):
    plane, arrivals = trace
    plane = replace(plane, controller_capacity=plane.controller_capacity * speed)
    sections = {"scheduler": {"timing": "continuous"}, "network": {"metric": "latency"}}
    result = simulate(scenario_of(tmp_path, plane, arrivals, **sections), "greedy", V, hindsight=True)
    assert_tight(
        result.hindsight_cost, least_cost(written_out(plane, arrivals[: result.slots]), result.unserved)
    )
    assert result.hindsight_cost <= result.cost


def test_requests_lost_in_a_failure_do_not_lift_the_bound_over_the_cost(tmp_path):
    scenario = scenario_of(tmp_path, one_queue(100), [[100]] * 35 + [[2]] + [[0]] * 4 + [[100]] * 5)
    result = simulate(with_sections(scenario, events=[FAILURE]), "static", hindsight=True)
    assert (result.dropped, result.backlog) == (2, 0)
    assert_tight(result.hindsight_cost, result.cost)


def test_a_run_that_drops_much_gets_a_reason_in_place_of_a_number(cli, tmp_path):
    sets = ["--set", "controllers.queue_limit=500", "--slots", "100", "--policy", "static,jsq", "--hindsight"]
    outcome = cli(
        "compare",
        EXAMPLES / "germany50.toml",
        *sets,
        "--set",
        "traffic.utilization=0.95",
        "--set",
        "scheduler.timing=request",
        "--json",
    )
    static, jsq = outcome.json["results"]
    assert static["hindsight_cost"] is None and "static has no hindsight cost: it dropped" in outcome.stderr
    assert 0 < jsq["hindsight_cost"] < jsq["cost"] and jsq["best"]


def test_a_prohibitive_cost_of_keeping_is_the_same_as_no_devolution():
    cheap = SMALL | {"controllers.capacity": 90}
    huge, never = (
        simulate(paper(ports=4, changes=cheap | each), "greedy", 5, hindsight=True).hindsight_cost
        for each in ({"switches.cost": 2e28}, {"switches.devolution": False})
    )
    assert huge == pytest.approx(never, rel=0.003)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"run.slots": 10**10, "run.warmup": 0}, "run.slots: hindsight takes at most 416,666 slots"),
        ({"scheduler.timing": "continuous", "controllers.service": "poisson"}, "exponential service times"),
    ],
)
def test_what_cannot_be_bounded_is_refused_before_the_run(changes, cause):
    for work in (
        lambda each: simulate(each, "static", hindsight=True),
        lambda each: compare(each, hindsight=True),
    ):
        with pytest.raises(InputError, match=cause):
            work(paper(ports=4, changes=changes))


def test_the_worked_example_prints_the_table_in_the_docs(cli, tmp_path, monkeypatch):
    text = (EXAMPLES.parent / "docs/background/hindsight.md").read_text()
    files, command, table = re.search(
        r"```sh\n(.*?)driftplane (.*?)```\s*```text\n(.*?)```", text, re.S
    ).groups()
    monkeypatch.chdir(tmp_path)
    subprocess.run(["sh", "-ec", files], check=True)
    assert " ".join(table.split()) in " ".join(cli(*command.split()).stdout.split())
    result = cli("run", "waves.toml", "-p", "greedy", "-V", 5, "--hindsight", "--json").json
    assert_tight(result["hindsight_cost"], 20 - 2 * result["backlog"])
