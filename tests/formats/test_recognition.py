"""No file comes back as a network or a trace that it is not."""

import json
from contextlib import suppress
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from driftplane import InputError, inspect, read_network
from driftplane.files.formats import manual, named
from driftplane.topology.cost_table import read_cost_table
from driftplane.topology.readers.formats import FORMATS
from driftplane.traffic.readers import read_trace
from tests.formats import writers

pytestmark = pytest.mark.filterwarnings("ignore::driftplane.errors.InputWarning")

# Once stated, these take any table or any list for what the user says it is.
MARKED = {each.key for each in FORMATS} - {"edge-list", "matrix"}


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "file").write_text(text)
        return tmp_path / "file"

    return write


def is_same(network, graph):
    return nx.is_isomorphic(nx.Graph(network.links.tolist()), graph) and len(network.nodes) == len(graph)


def test_every_format_has_a_writer_and_a_line_in_the_manual():
    assert {key for key, _, _ in writers.NETWORKS.values()} == {each.key for each in FORMATS}
    assert manual(FORMATS) in (Path(__file__).parents[2] / "docs/reference/networks.md").read_text()


@pytest.mark.parametrize("way", writers.NETWORKS)
@settings(max_examples=6)
@given(graph=writers.graphs())
def test_a_network_is_read_by_its_own_reader_and_no_other(file, way, graph):
    key, has_latencies, write = writers.NETWORKS[way]
    path = file(write(graph))
    assert inspect(path)["format"] == named(FORMATS, key).name
    network = read_network(path)
    assert is_same(network, graph) and network.has_latency == has_latencies
    if has_latencies:
        expected = nx.floyd_warshall_numpy(graph, weight="latency_ms")
        assert np.sort(network.distances("latency"), None) == pytest.approx(np.sort(expected, None))
    # Three whole numbers a row are slot, switch and requests too, where a scenario says that it is a trace.
    for read in [read_cost_table] + [read_trace] * (way != "numbers"):
        with pytest.raises(InputError):
            read(path)
    for other in MARKED - {key}:
        with suppress(InputError):
            assert is_same(read_network(path, format=other), graph), other


@pytest.mark.parametrize("way", writers.TRACES)
@settings(max_examples=6)
@given(rows=writers.requests)
def test_a_trace_is_no_network(file, way, rows):
    path = file(writers.TRACES[way](rows))
    with suppress(InputError):
        assert inspect(path)["kind"] == "trace"
    for format in (None, *MARKED):
        with pytest.raises(InputError):
            read_network(path, format=format)


@settings(max_examples=200)
@given(
    seed=st.integers(0, 10**6),
    shape=st.tuples(st.integers(4, 40), st.integers(2, 12))
    | st.integers(3, 12).map(lambda side: (side, side)),
    style=st.sampled_from(["{:.0f}", "{:.2f}", "{:.6e}", "{!r}"]),
    top=st.sampled_from([1, 10, 1000, 10**6]),
    separator=st.sampled_from([",", " ", "\t", ";", "json"]),
    hollow=st.booleans(),
)
def test_random_numbers_are_no_network(file, seed, shape, style, top, separator, hollow):
    # Pairs of small whole numbers are a random network, and no reader could say otherwise.
    if style == "{:.0f}" and min(shape) < 4:
        top = max(top, 1000)
    table = np.random.default_rng(seed).random(shape) * top
    if hollow and min(shape) > 5:
        np.fill_diagonal(table, 0)
    rows = [[style.format(value) for value in row] for row in table.tolist()]
    if separator == "json":
        path = file(json.dumps([list(map(json.loads, row)) for row in rows]))
    else:
        path = file(writers.lines(map(separator.join, rows)))
    with pytest.raises(InputError):
        read_network(path)
    with suppress(InputError):
        found = inspect(path)
        # A row of n × n amounts is how Abilene's traffic matrices are written.
        assert found["kind"] == "trace" and found["switches"] ** 2 == shape[1] and "rows" in found


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("s1,500\ns2,300\ns3,500\n", "names and the other numbers"),
        ("a b\nb c 1 2\nc d\n", "line 2.*4 cells, and line 1 has 2"),
        ("1 2 10 5\n2 3 10 5\n3 4 10 5\n4 5 10 5\n5 1 1 1\n", "2 columns of numbers would go unused"),
        ("a b c\nb a c\nc a b\n", "more than two names"),
        ("New York Los Angeles\nLos Angeles San Jose\n", "holds a space in quotes"),
        ("s1:1,s2:1\ns2:2,s3:1\ns3:2,s1:2\n", "3 unconnected parts"),
        ("source,target\ns1:1,s2:1\ns2:2,s3:1\ns3:2,s4:1\ns4:2,s1:2\n", "no two of its rows share a node"),
        ("src,dst,bytes\na,b,100\nb,c,200\n", "'bytes' is about traffic"),
        ("0,1,5\n0,2,7\n1,1,6\n1,2,8\n2,1,5\n2,2,9\n", "link a node to itself"),
        ("0 3\n1 2\n2 3\n3 1\n4 3\n5 2\n", "counts the rows"),
        ("1 10.0.0.1 50\n2 10.0.0.2 50\n1 2 7\n2 1 7\n3 1 7\n", "mixes numbers and addresses"),
        ("# Nodes\na up\nb up\n# Links\na b\n", "nodes and then links"),
        (",a,b,c\na,0,90,3\nb,12,0,70\nc,55,8,0\n", "no edge list|halves differ"),
        ("0 90 3 4\n12 0 70 9\n55 8 0 1\n40 1 30 0\n", "halves differ, as those of a traffic matrix"),
        ("Topology: ( 2 Nodes, 1 Edges )\n", "BRITE"),
        ("a,b,1\nb,c,2\n\nnode,load\na,5\n", "line 4.*2 cells, and line 1 has 3"),
        ("name: x\nother: x\n", "belongs to a setting"),
        ("box,interface,far box\ns1,e1,t2\ns1,e2,t3\ns2,e1,t2\n", "holds ports"),
        ("source,destination,protocol,length\na,b,TCP,60\n", "list of packets"),
        ("", "it is empty"),
    ],
)
def test_a_refusal_says_what_was_found(file, text, cause):
    with pytest.raises(InputError, match=f"file: .*({cause})"):
        read_network(file(text))


@pytest.mark.parametrize("size", [4, 9, 16])
@pytest.mark.parametrize("style", ["{:.2f}", "{:.6e}", "{:.0f}"])
def test_a_latency_matrix_is_no_series_of_traffic_matrices(file, size, style):
    half = np.triu(np.random.default_rng(size).uniform(1, 90, (size, size)), 1)
    found = inspect(file(writers.lines(" ".join(map(style.format, row)) for row in half + half.T)))
    assert (found["format"], found["nodes"]) == ("matrix", size)


def test_sndlibs_matrices_are_a_networks_demands_or_else_a_series(tmp_path):
    nodes = "NODES (\n A ( 1.5 50 )\n B ( 2.5 50 )\n)\n"
    (tmp_path / "net").write_text(f"{nodes}LINKS (\n L ( A B ) 0\n)\n")
    for minute in ("00", "05"):
        meta = f"META (\n granularity = 5min\n time = 20040301-00{minute}\n unit = MBITPERSEC\n)\n"
        (tmp_path / minute).write_text(f"{meta}{nodes}LINKS (\n)\nDEMANDS (\n D ( A B ) 1 5 UNLIMITED\n)\n")
    matrices = tmp_path / "00", tmp_path / "05"
    assert inspect(*matrices)["rows"] == 2
    assert inspect("topohub:sndlib/abilene", *matrices)["trace"]["rows"] == 2
    found = inspect(tmp_path / "net", *matrices)
    assert found["demands"] and "trace" not in found


@pytest.mark.parametrize(
    ("text", "nodes", "links"),
    [
        ("switch,a,b,c\na,0,1,0\nb,1,0,1\nc,0,1,0\n", 3, 2),
        (",a,b,c\na,0,1,0\nb,0,0,1\nc,1,0,0\n", 3, 3),
        ("latency_ms,a,b,c\na,0,10,30\nb,14,0,20\nc,22,26,0\n", 3, 3),
        ("device,interface,neighbor\ns1,e1,t2\ns1,e2,t3\n", 3, 2),
        ("3 2\n1 5 8\n2 7 1\n3 2 9\n1 2 7\n2 3 8\n", 3, 2),
        ('{"nodes": ["a", "b"], "connections": [{"from": "a", "to": "b"}]}', 2, 1),
        (
            '{"switches": ["a", "b", "c"], "hosts": ["h"], '
            '"links": [{"src": "a", "dst": "b"}, {"src": "a", "dst": "h"}]}',
            3,
            1,
        ),
    ],
)
def test_less_usual_shapes(file, text, nodes, links):
    found = inspect(file(text))
    assert (found["nodes"], found["links"]) == (nodes, links)
