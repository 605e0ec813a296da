import json
import os
import subprocess
import sys
import tomllib
from pathlib import Path

import networkx
import pytest
import tomli_w
from hypothesis import given
from hypothesis import strategies as st

from driftplane import load_scenario
from driftplane.export.testbed import spanning_forest
from tests.needs import missing

NAMES = ["a'; touch owned #", 'b"""\\', "$(touch owned)", "Zürich {{ 7*7 }}"]
# How mn reads a custom file.
LOAD = """
import json, sys
names = {}
exec(compile(open(sys.argv[1]).read(), "custom", "exec"), names, names)
tree, whole = names["topos"]["scenario"](), names["topos"]["scenario"](loops=True)
print(json.dumps([list(names["NAMES"].values()), tree.links(), whole.links(withInfo=True)]))
"""


@pytest.fixture
def ring(tmp_path):
    """Four switches in a loop, with two controllers."""
    links = [{"source": NAMES[at - 1], "target": NAMES[at], "latency_ms": at + 1} for at in range(4)]
    (tmp_path / "ring.json").write_text(
        json.dumps({"nodes": [{"id": name} for name in NAMES], "links": links})
    )
    tables = {
        "network": {"file": "ring.json", "metric": "latency"},
        "controllers": {"sites": [NAMES[0], NAMES[2]], "capacity": [5, "700/s"]},
        "switches": {"devolution": False},
        "traffic": {"rate": 1},
    }
    (tmp_path / "ring.toml").write_text(tomli_w.dumps(tables))
    return tmp_path / "ring.toml"


def test_mininets_hosts_all_ping_through_both_controllers(cli, ring, require, tmp_path):
    require("mnexec"), require("ovs-testcontroller")
    if os.geteuid():
        missing("Mininet needs root")
    assert cli("export", "mininet", ring, "--output", tmp_path / "net").status == 0
    command = [require("unshare"), "--net", sys.executable, Path(__file__).with_name("testbed.py"), "net"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=280)
    assert done.returncode == 0 and "0% dropped (12/12 received)" in done.stderr, done.stderr
    assert all(each["requests"] for each in json.loads(done.stdout)["controllers"])
    assert not list(tmp_path.rglob("owned"))


def test_the_files_match_the_scenario_and_names_stay_text(cli, ring, require, tmp_path):
    require("mnexec")
    told = cli("export", "mininet", ring, "-o", tmp_path, "--json").json
    assert (list(told["switches"].values()), told["links"], told["spare_links"]) == (NAMES, 4, 1)
    loaded = subprocess.check_output(["/usr/bin/python3", "-c", LOAD, tmp_path / "topology.py"])
    names, tree, whole = json.loads(loaded)
    assert names == NAMES and networkx.is_tree(networkx.Graph(tree)) and len(tree) == 7
    delays = {a + b: info["delay"] for a, b, info in whole if "delay" in info}
    assert delays == {"s1s4": "1.0ms", "s1s2": "2.0ms", "s2s3": "3.0ms", "s3s4": "4.0ms"}
    first, second = tomllib.loads((tmp_path / "proxy.toml").read_text())["controllers"]
    assert (first["name"], first["capacity"], second["capacity"]) == (NAMES[0], "500/s", "700/s")
    assert first["cost"] == {f"{at:016x}": cost for at, cost in enumerate([0, 2, 5, 1], 1)}


@pytest.mark.parametrize(("latencies", "words"), [(True, "netem cannot be used"), (False, "no latencies")])
def test_delays_that_cannot_be_had_stop_the_script(cli, ring, require, tmp_path, latencies, words):
    require("mnexec")
    if os.geteuid():
        missing("Mininet needs root")
    if not latencies:
        ring.write_text(
            'network = { topology = "fat-tree", ports = 4 }\ncontrollers.capacity = 99\ntraffic.rate = 1'
        )
    assert cli("export", "mininet", ring, "-o", tmp_path).status == 0
    (tmp_path / "tc").symlink_to("/bin/false")
    command = [require("unshare"), "--net", "/usr/bin/python3", tmp_path / "topology.py", "--delays"]
    environment = {"PATH": f"{tmp_path}:{os.environ['PATH']}"}
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=60)
    assert done.returncode == 1 and words in done.stderr


def test_a_cost_table_with_devolution_and_an_edited_file(cli, tmp_path):
    (tmp_path / "costs.csv").write_text("switch,a,b\nx,1,\ny,2,3\n")
    scenario = tmp_path / "table.toml"
    scenario.write_text('network.costs = "costs.csv"\ncontrollers.capacity = 9\ntraffic.rate = 1\n')
    (tmp_path / "proxy.toml").write_text("# mine")
    outcome = cli("export", "mininet", scenario, "-o", tmp_path)
    assert "joined to the first" in outcome.stderr and (tmp_path / "proxy.1.toml").read_text() == "# mine"
    tables = tomllib.loads((tmp_path / "proxy.toml").read_text())
    assert tables["controllers"][1]["cost"] == {"0000000000000002": 3}
    assert tables["local"]["cost"] == load_scenario(scenario).mean_cost == 2
    assert cli("export", "mininet", scenario, "-o", scenario).status == 2


@given(st.sets(st.tuples(st.integers(0, 9), st.integers(0, 9)).filter(lambda ends: ends[0] < ends[1])))
def test_a_spanning_forest_joins_the_same_switches_with_no_loop(links):
    whole, forest = networkx.empty_graph(10), networkx.empty_graph(10)
    whole.add_edges_from(links)
    forest.add_edges_from(chosen := spanning_forest(10, sorted(links)))
    assert chosen <= links and networkx.is_forest(forest)
    assert networkx.number_connected_components(forest) == networkx.number_connected_components(whole)
