import json
import tomllib

import numpy as np
import pytest

from driftplane import InputError, InputWarning, load_scenario, plan, simulate, write_plan
from driftplane.simulation.engine import simulate_with_travel


@pytest.fixture
def line(tmp_path):
    """Seven switches in a row. Costs are hops."""
    (tmp_path / "line.txt").write_text("".join(f"s{node} s{node + 1}\n" for node in range(6)))

    def tables(**traffic):
        return {
            "network": {"file": str(tmp_path / "line.txt")},
            "controllers": {"capacity": 100},
            "switches": {"devolution": False},
            "traffic": traffic,
            "run": {"slots": 2000, "slot_ms": 1},
        }

    return tables


@pytest.mark.parametrize("timing", ["known", "request"])
def test_without_travel_the_sampled_delay_is_the_exact_one(line, timing):
    changes = {"controllers.count": 2, "scheduler.timing": timing, "switches.devolution": True}
    scenario = load_scenario(line(rate=35), changes)
    exact, sampled = simulate(scenario, "greedy", 20), simulate_with_travel(scenario, "greedy", 20, 0.0)
    assert 0.1 < exact.devolved < 0.9
    assert sampled.delay_ms.model_dump() == pytest.approx(exact.delay_ms.model_dump(), rel=0.02)


@pytest.mark.parametrize("seed", range(5))
def test_one_large_burst_has_its_true_tail(line, tmp_path, seed):
    (tmp_path / "burst.csv").write_text("slot,switch,requests\n0,s0,5000\n")
    changes = {"controllers.count": 1, "run.slots": 1, "run.seed": seed}
    scenario = load_scenario(line(file=str(tmp_path / "burst.csv")), changes)
    assert simulate_with_travel(scenario, "static", None, 0.0).delay_ms.p99 == pytest.approx(49.5, rel=0.01)


def test_travel_adds_the_round_trip_of_each_request(line):
    scenario = load_scenario(line(rate=10), {"controllers.sites": ["s0"]})
    plain, travelled = simulate(scenario, "static"), simulate_with_travel(scenario, "static", None, 10.0)
    assert travelled.setup_ms.mean == pytest.approx(
        plain.delay_ms.mean + 10 * plain.cost / scenario.load, rel=0.01
    )
    assert 60 < travelled.setup_ms.p99 < 61.5


@pytest.mark.parametrize(
    ("target", "failures", "count"), [(7, False, 1), (5, False, 2), (3, False, 3), (7, True, 2)]
)
def test_with_light_traffic_the_count_is_that_of_covering_the_line(line, target, failures, count):
    found = plan(line(rate=1), target, failures=failures, hop_ms=1, policy="greedy")
    assert (len(found.dynamic.answer.sites), len(found.static.answer.sites)) == (count, count)


def test_dynamic_association_needs_only_the_total_to_fit(line):
    """Static cannot pair two switches of 55, so it needs a controller for each and a spare between each two."""
    found = plan(line(rate=[55, 0, 55, 0, 55, 0, 55]), 10, most=12).summary()
    assert (found["count"], found["static"]["count"], found["saving"]) == (4, 6, 2)


@pytest.mark.parametrize(
    ("traffic", "options", "words"),
    [
        ({"rate": 1000}, {}, "need 72 controllers or more"),
        ({"rate": 1}, {"target_ms": 0.005}, "to serve a single request"),
        ({"rate": 1}, {"allowed": ["s0"], "hop_ms": 1}, "Distance: 28.6% of requests"),
        ({"rate": 1}, {"hop_ms": 4, "most": 4}, "distance is the cause"),
        ({"rate": 40}, {"target_ms": 0.3, "most": 5}, "mostly spent waiting"),
    ],
)
def test_it_says_what_stands_in_the_way(line, tmp_path, traffic, options, words):
    found = plan(line(**traffic), **{"target_ms": 10, "policy": "greedy", "V": 1} | options)
    assert found.dynamic.answer is None and words in found.dynamic.obstacle
    assert list(write_plan(found, tmp_path / "out")) == ["report"]
    assert words in (tmp_path / "out/report.html").read_text()


def test_a_switch_too_busy_for_one_controller_rules_out_static_only(line):
    found = plan(line(rate=1, rates={"s3": 150}), 10, policy="greedy", V=1)
    assert (len(found.dynamic.answer.sites), found.static.answer) == (3, None)
    assert "s3 alone" in found.static.obstacle


def test_utilization_keeps_the_traffic_of_the_users_own_count(line):
    found = plan(
        line(utilization=0.5), 10, changes={"controllers.count": 5}, failures=False, policy="greedy", V=1
    )
    assert found.dynamic.answer.normal.arrived == pytest.approx(250 * 2000, rel=0.01)
    assert len(found.dynamic.answer.sites) == 3


def test_each_connected_part_gets_its_controllers(line, tmp_path):
    tables = line(rate=1)
    (tmp_path / "line.txt").write_text("a b\nb c\nx y\n")
    sites = plan(tables, 10, policy="greedy").dynamic.answer.sites
    assert sorted(site in "xy" for site in sites) == [False, False, True, True]
    assert "in 2 unconnected parts need 4 controllers" in plan(tables, 10, most=3).dynamic.obstacle


def test_a_new_plan_keeps_edited_files_and_leaves_no_stale_ones(line, tmp_path):
    files = write_plan(plan(line(rate=1), 10, policy="greedy"), tmp_path / "out")
    edited = files["proxy"].read_text().replace("6701", "7777")
    files["proxy"].write_text(edited)
    with pytest.warns(InputWarning, match="was edited"):
        write_plan(plan(line(rate=1), 0.001), tmp_path / "out")
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == ["proxy.1.toml", "report.html"]
    assert (tmp_path / "out/proxy.1.toml").read_text() == edited


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"controllers.capacity": [1, 2]}, "needs one capacity"),
        ({"controllers.service": "poisson"}, "not supported in a plan"),
        ({"network.file": None, "network.topology": "fat-tree"}, "needs a network file"),
        ({"traffic.rate": 0}, "nothing to plan for"),
    ],
)
def test_what_cannot_be_planned_is_refused(line, changes, words):
    with pytest.raises(InputError, match=words):
        plan(line(rate=1), 10, changes=changes)


def test_the_files_it_writes_run_and_the_report_shows_names_as_text(cli, tmp_path, monkeypatch, page):
    monkeypatch.chdir(tmp_path)
    names = ["<script>alert(1)</script>", '$a^$ "b", c', "007", "Köln"]
    nodes = [{"id": index, "name": name, "pos": [7.5 + index, 50.25]} for index, name in enumerate(names)]
    links = [{"source": index, "target": index + 1} for index in range(3)]
    (tmp_path / "net.json").write_text(json.dumps({"nodes": nodes, "links": links}))
    assert cli("inspect", "net.json", "--starter", "in/start.toml").status == 0
    found = cli(
        "plan", "in/start.toml", "--target-ms", 30, "--allowed", f'{names[0]},"$a^$ ""b"", c"', "--json"
    ).json
    assert set(found["sites"]) <= set(names[:2]) and found["dynamic"]["worst_p99_ms"] <= 30
    rerun = cli("run", found["files"]["scenario"], "--json").json
    assert (
        rerun["stable"] and rerun["delay_ms"]["p99"] <= 30 and len(rerun["controller_use"]) == found["count"]
    )
    assert cli("serve", "--check", found["files"]["proxy"]).status == 0
    page.goto((tmp_path / "plan/report.html").as_uri())
    assert all(site in page.locator(".answer").inner_text() for site in found["sites"])
    assert (page.locator("script").count(), page.locator("img").count()) == (0, 2)
    assert cli("plan", "plan/scenario.toml", "--target-ms", 30).status == 2


def test_known_datapath_ids_become_a_cost_table(line, tmp_path):
    tables = line(rate=1)
    (tmp_path / "line.txt").write_text("openflow:1 openflow:2\nopenflow:2 openflow:26\n")
    files = write_plan(plan(tables, 10, failures=False, policy="greedy"), tmp_path / "out")
    (controller,) = tomllib.loads(files["proxy"].read_text())["controllers"]
    assert controller["cost"] == {"0000000000000001": 1, "0000000000000002": 0, "000000000000001a": 1}
    assert np.isclose(float(controller["capacity"][:-2]), 100_000)
