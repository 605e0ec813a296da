import json
import tomllib

import numpy as np
import pytest

from driftplane import InputError, InputWarning, load_scenario, plan, simulate, write_plan
from driftplane.planning import wording
from driftplane.simulation.engine import simulate_with_travel


def test_one_large_burst_has_its_true_tail(line, tmp_path):
    (tmp_path / "burst.csv").write_text("slot,switch,requests\n0,s0,5000\n")
    changes = {"controllers.count": 1, "run.slots": 1}
    scenario = load_scenario(line(file=str(tmp_path / "burst.csv")), changes)
    assert simulate_with_travel(scenario, "static", None, 1e-6).setup_ms.p99 == pytest.approx(49.5, rel=0.01)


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
    assert (found["saving_from_association"], found["saving_from_devolution"]) == (2, 0)
    assert (found["set_by"], found["count_without_failures"]) == ("load", 3)
    assert found["mean_rate_per_s"] == found["peak_rate_per_s"] == pytest.approx(220_000)
    assert 1 + found["growth"] == pytest.approx(300 / 220, rel=0.03)


@pytest.mark.parametrize(
    ("traffic", "options", "words"),
    [
        ({"rate": 1000}, {}, "need 72 controllers or more"),
        ({"rate": 1}, {"target_ms": 0.005}, "to serve a single request"),
        ({"rate": 1}, {"allowed": ["s0"], "hop_ms": 1}, "Distance: 28.6% of requests"),
        ({"rate": 1}, {"hop_ms": 4, "most": 4}, "distance is the cause"),
        ({"rate": 40}, {"target_ms": 0.015, "most": 5}, "mostly spent waiting"),
    ],
)
def test_it_says_what_stands_in_the_way(line, tmp_path, traffic, options, words):
    found = plan(line(**traffic), **{"target_ms": 10, "policy": "greedy", "V": 1} | options)
    assert found.dynamic.answer is None and words in found.dynamic.obstacle
    assert list(write_plan(found, tmp_path / "out")) == ["report"]
    assert words in (tmp_path / "out/report.html").read_text()


@pytest.mark.parametrize(
    ("traffic", "target", "options", "count", "cause"),
    [
        ({"rate": 1}, 10, {"failures": False}, 1, None),
        ({"rate": 1}, 10, {}, 2, "failure"),
        ({"rate": 1}, 3, {"failures": False, "hop_ms": 1}, 3, "distance"),
        ({"rate": 9, "process": "bursty", "peak_utilization": 0.6}, 1.5, {"failures": False}, 3, "bursts"),
    ],
)
def test_it_says_what_sets_the_count(line, traffic, target, options, count, cause):
    found = plan(line(**traffic), target, changes={"controllers.count": 1}, **options).summary()
    assert (found["count"], found["set_by"]) == (count, cause)


def test_growth_is_what_the_answer_can_take(line):
    options = {"target_ms": 0.1, "failures": False}
    found = plan(line(rate=6), **options)
    rate = 6 * (1 + found.growth)
    counts = [plan(line(rate=rate * factor), **options).dynamic.count for factor in (0.97, 1.05)]
    assert (found.dynamic.count, counts) == (1, [1, 2]) and rate * 7 < 90


def test_devolution_and_association_each_get_their_own_saving(line):
    """Four switches of 55 need four controllers if static, three if dynamic, and one if each keeps up to 40."""
    changes = {"switches.devolution": True, "switches.capacity": 40, "switches.cost": 0}
    found = plan(line(rate=[55, 0, 55, 0, 55, 0, 55]), 10, failures=False, changes=changes)
    figures = found.summary()
    assert [figures[f"saving{key}"] for key in ("", "_from_association", "_from_devolution")] == [3, 1, 2]
    assert "devolution saves 2" in " ".join(wording.reasons(found))


def test_devolution_that_does_harm_is_turned_off(line, tmp_path):
    """Greedy keeps what costs nothing to keep, although a switch takes longer than the target to serve it."""
    changes = {"switches.devolution": True, "switches.capacity": 0.2, "switches.cost": 0}
    found = plan(line(rate=0.1), 2, failures=False, policy="greedy", most=2, changes=changes)
    assert (found.dynamic.count, found.summary()["saving_from_devolution"]) == (1, 0)
    assert not load_scenario(write_plan(found, tmp_path / "out")["scenario"]).plane.can_devolve.any()


def test_a_flow_log_and_a_network_without_latencies(shared_data):
    tables = {
        "network": {"file": str(shared_data / "topologies/zoo/Geant2012.gml"), "metric": "latency"},
        "controllers": {"capacity": "5000/s"},
        "traffic": {"file": str(shared_data / "traffic/zeek_conn_wikipedia.log"), "scale": 100},
    }
    found = plan(tables, 80, policy="static", failures=False)
    assert found.dynamic.answer.normal.setup_ms.p99 == pytest.approx(found.dynamic.answer.p99_ms)
    assert found.dynamic.answer.p99_ms <= 80 and not found.summary()["sampled"]


def test_a_cost_table_in_ms_offers_its_columns_as_sites(line, tmp_path):
    (tmp_path / "costs.csv").write_text("switch,west,middle,east\na,1,6,12\nb,2,5,\nc,12,6,1\n")
    tables = line(rate=1) | {"network": {"costs": str(tmp_path / "costs.csv"), "metric": "latency"}}
    assert plan(tables, 13, failures=False).summary()["sites"] == ["middle"]
    assert plan(tables, 13, allowed=["middle"]).summary()["sites"] == ["middle", "middle"]
    found = plan(tables, 5, failures=False)
    assert found.summary()["sites"] == ["west", "east"]
    rerun = simulate(load_scenario(write_plan(found, tmp_path / "out")["scenario"]), "waterfill")
    assert rerun.setup_ms.p99 == pytest.approx(found.dynamic.answer.p99_ms) == pytest.approx(4.01, abs=0.02)
    with pytest.raises(InputError, match=r"no column 'midle'.*middle"):
        plan(tables, 13, allowed=["midle"])


def test_measured_latencies_are_used_and_can_be_named_on_the_command_line(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "links.csv").write_text("1,a,b,7000\n2,b,c,1000\n")
    (tmp_path / "s.toml").write_text(
        'network.file = "links.csv"\ncontrollers.capacity = 100\nswitches.devolution = false\n[traffic]\n'
    )
    stated = "--columns", "source=2,target=3,latency=4", "--link-unit", "us"
    found = cli("plan", "s.toml", "--target-ms", 15, "--no-failures", *stated, "--json").json
    assert found["sites"] == ["b"] and found["dynamic"]["p99_ms"] == pytest.approx(14.1, abs=0.2)
    assert load_scenario(found["files"]["scenario"]).plane.costs.ravel().tolist() == [7, 0, 1]


def test_a_site_whose_position_was_guessed_is_avoided_or_flagged(line, tmp_path):
    nodes = [{"id": "a", "lon": 0.5, "lat": 0.5}, {"id": "hub"}, {"id": "c", "lon": 18.5, "lat": 0.5}]
    links = [{"source": end, "target": "hub"} for end in "ac"]
    (tmp_path / "net.json").write_text(json.dumps({"nodes": nodes, "links": links}))
    tables = line(rate=1) | {"network": {"file": str(tmp_path / "net.json"), "metric": "latency"}}
    for target, options, sites, flagged, avoided in [
        (12, {}, ["a", "c"], [], ["hub"]),
        (12, {"most": 1}, ["hub"], ["hub"], []),
        (12, {"allowed": ["a", "hub"]}, ["hub"], ["hub"], []),
    ]:
        found = plan(tables, target, failures=False, **options)
        assert [found.summary()[key] for key in ("sites", "guessed_sites", "avoided_sites")] == [
            sites,
            flagged,
            avoided,
        ]
        assert "guessed" in wording.reasons(found)[-1]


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
