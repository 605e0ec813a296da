"""Which policy a comparison recommends, and what it says about it."""

import re
from pathlib import Path

import pytest

from driftplane import Comparison, load_results, load_scenario
from driftplane.cli.output import print_table
from driftplane.experiments import wording
from driftplane.simulation.result import Delay
from tests.simulation.cases import paper

ROOT = Path(__file__).parents[2]
GERMANY = ROOT / "examples/germany50.toml"
MODEL = load_results(ROOT / "tests/stored/version1/results.json")[0]


def result(policy, cost, delay, setup=None, **others):
    times = {
        name: ms and Delay(mean=ms, p50=ms, p99=3 * ms)
        for name, ms in (("delay_ms", delay), ("setup_ms", setup))
    }
    return MODEL.model_copy(
        update={"policy": policy, "cost": cost, "stable": True, "dropped": 0} | times | others
    )


@pytest.mark.parametrize(
    ("changes", "best"),
    [({}, "cheap"), ({"scheduler.objective": "delay"}, "quick"), ({"traffic.cycle": {"period": 99}}, "fair")],
)
def test_where_cost_is_not_a_time_the_objective_and_the_wait_limit_decide(changes, best):
    results = [result("quick", 150, 5), result("fair", 105, 9), result("cheap", 100, 90)]
    scenario = paper(ports=4, changes=changes | {"traffic.rate": 1, "traffic.hot_rate": 1})
    assert Comparison(scenario, results, {}).best.policy == best


def test_set_up_time_decides_among_stable_policies_that_do_not_shed_load():
    results = [
        result("waterfill", 100, 5, 9),
        result("near", 130, 6, 8),
        result("sheds", 90, 1, 2, dropped=50),
        result("grows", 90, 1, 2, stable=False),
    ]
    answer = wording.answer(Comparison(load_scenario(GERMANY), results, {}))
    assert answer.startswith("Use near: a mean set-up time of 8 ms") and 'objective = "delay"' in answer


def test_remarks_say_when_waterfill_yielded_and_when_the_optimum_may_be_out_of_reach():
    scenario, results = load_scenario(GERMANY), [result("waterfill", 1, 1, yielded=0.0)]
    assert wording.remarks(scenario, results, False) == []
    changing = scenario.changed({"traffic.cycle": {"period": 99}, "scheduler.max_wait_ms": 20})
    yielded, optimum = wording.remarks(changing, [result("waterfill", 1, 1, yielded=0.25)], False)
    assert yielded.startswith("In 25.0% of slots, waterfill gave up") and "is 20" in yielded
    assert "out of reach" in optimum and "--hindsight" in optimum


@pytest.mark.parametrize("command", ["run", "compare", "sweep"])
def test_commands_show_set_up_time_only_where_cost_is_a_time(cli, command):
    flags = GERMANY, "-p", "greedy", "--slots", 20
    assert "p99 set-up" in cli(command, *flags).stdout
    hops = cli(command, *flags, "--set", "network.metric=hops").stdout
    assert "p99" in hops and "set-up" not in hops


@pytest.mark.parametrize("width", [50, 80, 100])
def test_a_narrow_terminal_cuts_no_figure_in_two(capsys, monkeypatch, width):
    monkeypatch.setenv("COLUMNS", str(width))
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    header, rows = wording.table(
        [result("greedy", 123_456, 12_345, 23_456, hindsight_cost=9.0, backlog=348_005)]
    )
    print_table(rows, header)
    printed = capsys.readouterr().out
    assert all(cell in printed for cell in rows[0])
    assert max(map(len, re.sub(r"\x1b\[\d*m", "", printed).splitlines())) <= width
