"""The public samples, from `inspect` to a run."""

import csv
import json

import numpy as np
import pytest

from driftplane import read_network

ANSWERS = {
    "topologies/os3e.graphml": {"nodes": 34, "links": 42},
    "topologies/exports/onos_*": {"nodes": 6, "links": 9},
    "topologies/exports/ryu_*": {"nodes": 2, "links": 1},
    "topologies/exports/odl_network_topology.json": {"nodes": 3, "links": 3},
    "topologies/exports/mininet_net.txt": {"nodes": 7, "links": 6},
    "topologies/exports/faucet_redundant-links.yaml": {"nodes": 3, "links": 3},
    "traffic/datacenter_flow_starts.csv": {"requests": 18220},
    "traffic/zeek_conn_wikipedia.log": {"requests": 34},
    "traffic/zeek_conn_json.log": {"requests": 2},
    "traffic/nfdump171_wikipedia.csv": {"requests": 57},
    "traffic/wikipedia.pcap": {"requests": 34},
    "traffic/q-in-q.pcap": {"requests": 2},
    "traffic/of13_lab3.pcap": {"requests": 70, "switches": 3},
    "traffic/of13_ericsson.pcapng": {"requests": 2},
}


@pytest.fixture
def run(cli, tmp_path):
    def run(files, controllers, *options, network="", traffic="rate = 1"):
        (tmp_path / "s.toml").write_text(
            f"[network]\nfile = {json.dumps(list(map(str, files)))}\n{network}\n"
            f"[controllers]\ncapacity = 2000\n{controllers}\n[switches]\ndevolution = false\n[traffic]\n{traffic}"
        )
        return cli("run", tmp_path / "s.toml", "--policy", "greedy", "--json", *options)

    return run


@pytest.mark.parametrize("pattern", ANSWERS)
def test_a_sample_gives_its_answer_and_runs(cli, run, shared_data, pattern):
    files, answer = sorted(shared_data.glob(pattern)), ANSWERS[pattern]
    assert cli("inspect", *files, "--json").json.items() >= answer.items()
    if "nodes" in answer:
        result = run(files, "count = 1", "--slots", 1000).json
        assert result["served"] == pytest.approx(1000 * answer["nodes"], rel=0.1)
    else:
        network, traffic = shared_data / "topologies/os3e.graphml", f"file = {json.dumps(str(files[0]))}"
        result = run([network], "count = 1", "--set", "run.slot_ms=60000", traffic=traffic).json
        assert result["arrived"] == answer["requests"]


def test_each_zoo_file_gives_its_answer_and_runs(cli, run, shared_data):
    with (shared_data / "topologies/zoo_facts.tsv").open() as facts:
        rows = list(csv.DictReader(facts, delimiter="\t"))
    assert {row["file"] for row in rows} == {path.name for path in shared_data.glob("topologies/zoo/*")}
    for row in rows:
        path = shared_data / "topologies/zoo" / row["file"]
        found = cli("inspect", path, "--json").json
        assert all(found[key] == int(row[key]) for key in ("nodes", "links", "components")), path
        if 0 < int(row["nodes_without_coordinates"]) < found["nodes"]:
            assert found["notes"][0].startswith(
                f"{row['nodes_without_coordinates']} nodes have no coordinates"
            )
        result = run([path], f"count = {row['components']}", "--slots", 200).json
        assert result["served"] == pytest.approx(200 * found["nodes"], rel=0.1)


@pytest.mark.parametrize("name", ["Abilene", "Kdl"])
def test_gml_and_graphml_agree(shared_data, name):
    gml, graphml = (
        read_network(shared_data / f"topologies/zoo/{name}.{kind}") for kind in ("gml", "graphml")
    )
    assert (gml.nodes, gml.links.tolist(), gml.notes) == (
        graphml.nodes,
        graphml.links.tolist(),
        graphml.notes,
    )
    assert np.allclose(gml.coordinates, graphml.coordinates)


def test_a_disconnected_network_runs_when_each_part_is_served(run, tmp_path):
    (tmp_path / "links").write_text("a b\nb c\nx y\n")
    served = run([tmp_path / "links"], 'sites = ["b", "x"]', "--slots", 2000)
    assert "in 2 parts" in served.stderr
    # Three of the five switches are one hop from their controller.
    assert served.json["optimal_cost"] == pytest.approx(3)
    assert served.json["stable"]
    stranded = run([tmp_path / "links"], 'sites = ["b"]')
    assert stranded.status == 2 and "'x' can neither reach a controller nor devolve" in stranded.stderr


def test_latency_needs_coordinates(run, shared_data):
    outcome = run([shared_data / "topologies/zoo/Ai3.gml"], "count = 1", network='metric = "latency"')
    assert outcome.status == 2 and "no geographic coordinates, so only hops" in outcome.stderr
