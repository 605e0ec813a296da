"""No reader takes a file of another format, or a table of random numbers, for a trace."""

import json
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from driftplane.errors import InputError
from driftplane.files.formats import Sample, Stated, candidates, manual
from driftplane.traffic.readers import FORMATS, read_trace
from tests.traffic import test_flow_logs as logs
from tests.traffic import test_monitoring as exports

SEEDS = st.integers(0, 2**32)
SEPARATORS = st.sampled_from([",", ";", "\t", " "])


def table(rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def assert_refused(tmp_path, content):
    (tmp_path / "file").write_text(content)
    with pytest.raises(InputError):
        read_trace(tmp_path / "file")


@settings(max_examples=200)
@given(SEEDS, st.integers(12, 40), st.sampled_from([1, 2, 3, 4, 9, 14, 25, 36]), SEPARATORS, st.data())
def test_random_numbers_are_no_trace(tmp_path, seed, rows, columns, separator, data):
    top = data.draw(st.sampled_from([10, 1000, 10**6, 3 * 10**9]))
    style = data.draw(st.sampled_from(["{:.0f}", "{:.3f}", "{:.7e}"]))
    numbers = np.random.default_rng(seed).uniform(0, top, (rows, columns))
    header = data.draw(st.sampled_from([[], [[f"x{at}" for at in range(columns)]]]))
    assert_refused(tmp_path, table(header + [map(style.format, row) for row in numbers], separator))


@settings(max_examples=40)
@given(
    SEEDS,
    st.integers(4, 30),
    st.sampled_from(["random", "path", "ring", "star", "tree"]),
    SEPARATORS,
    st.booleans(),
)
def test_networks_are_no_trace(tmp_path, seed, size, shape, separator, named):
    graph = {
        "random": nx.gnm_random_graph(size, 2 * size, seed),
        "path": nx.path_graph(size),
        "ring": nx.cycle_graph(size),
        "star": nx.star_graph(size),
        "tree": nx.random_labeled_tree(size, seed=seed),
    }[shape]
    graph = nx.relabel_nodes(graph, "s{}".format) if named else graph
    weights = np.random.default_rng(seed).integers(1, 99, len(graph.edges))
    for content in (
        table(graph.edges, separator),
        table([link[::-1] for link in graph.edges], separator),
        table([(*link, each) for link, each in zip(graph.edges, weights, strict=True)], separator),
        table([(*link, each / 8) for link, each in zip(graph.edges, weights, strict=True)], separator),
        table([("source", "target", "latency_ms"), *((*link, 3) for link in graph.edges)], separator),
        table(nx.to_numpy_array(graph, dtype=int), separator),
        table(nx.floyd_warshall_numpy(graph), separator),
        "\n".join(nx.generate_gml(graph)),
        "\n".join(nx.generate_graphml(graph)),
        json.dumps(nx.node_link_data(graph, edges="links")),
    ):
        assert_refused(tmp_path, content)


@settings(max_examples=8)
@given(SEEDS)
def test_each_format_is_recognised_by_its_own_test_alone(tmp_path, seed):
    rng = np.random.default_rng(seed)
    flows = [
        (at, f"10.0.0.{rng.integers(250)}", "10.1.0.1") for at in sorted(rng.integers(0, 59, 12).tolist())
    ]
    counts = rng.integers(1, 999, (8, 2))
    files = {
        "csv": exports.long("time,switch,requests", counts),
        "wide": exports.wide("Time,a,b", counts),
        "headerless": table((f"{at}.5", f"s{at % 3}") for at, _, _ in flows),
        "zeek": "#fields\tts\tid.orig_h\tid.resp_h\n" + table(flows, "\t"),
        "zeek-json": logs.zeek(flows),
        "nfdump-csv": table([("ts", "sa", "da", "td"), *((*each, 0) for each in flows)]),
        "nfdump-text": logs.nfdump_text(flows),
        "nfdump-json": logs.nfdump_json(flows),
        "vpc": logs.vpc(flows),
        "gcp": logs.google(flows),
        "azure": logs.azure(flows),
        "prometheus": exports.answer(({"dpid": "1"}, counts[:, 0])),
        "sndlib-series": exports.sndlib(0, counts[0], seed % 2),
        "matrix-series": table(rng.lognormal(9, 2, 36) * rng.uniform(0.9, 1.1, (4, 36)), " "),
    }
    assert {*files, "capture"} == {each.key for each in FORMATS}
    path = tmp_path / "file"
    for key, content in files.items():
        path.write_text(content)
        assert [each.key for each in candidates(FORMATS, Sample(path))] == [key]
        # A reader that is forced on the wrong file may read it or refuse it, but never crashes.
        for each in FORMATS:
            try:
                assert read_trace(path, Stated(each.key)).requests >= 0
            except InputError as error:
                assert error.file


@pytest.mark.parametrize(
    ("content", "requests"),
    [
        ("0.5\n0.75\n2\n", 3),
        ("1,25\n0,00\n0,07\n", 3),
        (table([5000 - 7 * at] for at in range(30)), 30),
        ("0,a,5\n1,b,2\n0,b,1\n", 8),
        (table((slot, switch, 3) for slot in range(5) for switch in (1, 2)), 30),
        (table((second, 100 + second % 3) for second in range(6)), 606),
    ],
)
def test_rows_with_no_header_that_explain_themselves(tmp_path, content, requests):
    (tmp_path / "file").write_text(content)
    assert read_trace(tmp_path / "file").requests == requests


def test_a_stated_format_needs_no_recognising(tmp_path):
    assert_refused(tmp_path, "125\n0\n7\n")
    assert read_trace(tmp_path / "file", Stated("headerless")).requests == 3


def test_a_bare_column_in_no_order_is_times_only_if_the_user_says_so(tmp_path):
    assert_refused(tmp_path, table([at * 37 % 100 + 0.5] for at in range(100)))
    assert read_trace(tmp_path / "file", Stated("headerless")).requests == 100


def test_the_manual_lists_every_format():
    assert manual(FORMATS) in (Path(__file__).parents[2] / "docs/reference/traffic.md").read_text()
