"""Measured latencies and lengths, and matrices of them."""

import json
import math

import pytest

from driftplane import InputError, load_scenario, read_network
from tests.topology.test_formats import graphml, links_of, network_of

pytestmark = pytest.mark.filterwarnings("ignore::driftplane.errors.InputWarning")

DEGREE_MS = 111.195 / 200


def latency(network, source="a", target="b"):
    return network.distances("latency")[network.find(source), network.find(target)]


@pytest.mark.parametrize(
    ("heading", "cell", "ms"),
    [
        ("latency_ms", "2.5", 2.5),
        ("Delay (µs)", "2500", 2.5),
        ("one-way delay in seconds", "0.0025", 2.5),
        ("Avg RTT [ms]", "5", 2.5),
        ("latency_rtt_ms", "5", 2.5),
        ("delay", "2500 us", 2.5),
        ("rtt", "5ms", 2.5),
        ("km", "500", 2.5),
        ("length_m", '"500,000.0"', 2.5),
        ("Distance (miles)", "100", 0.804672),
        ("weight", "2.5ms", 2.5),
    ],
)
def test_headings_and_units(tmp_path, heading, cell, ms):
    network = network_of(tmp_path, f"source,target,bandwidth,{heading}\na,b,10,{cell}\n")
    assert latency(network) == pytest.approx(ms)
    assert not any("no unit" in note for note in network.notes)


@pytest.mark.parametrize("heading", ["jitter_ms", "max_latency_ms", "queue_length", "weight", "s", "items"])
def test_other_numbers_are_not_latencies(tmp_path, heading):
    network = network_of(tmp_path, f"source,target,{heading}\na,b,3\n")
    assert not network.has_latency and heading in network.notes[0]


def test_a_missing_unit_is_noted_and_can_be_stated(tmp_path):
    network = network_of(tmp_path, "source,target,delay\na,b,3\n")
    assert latency(network) == 3 and "no unit" in network.notes[0]
    assert latency(read_network(tmp_path / "network0", link_unit="rtt-s")) == 1500


@pytest.mark.parametrize("text", ["a b 400\n", "graph { a -- b [weight=400] }", '[["a", "b", 400]]'])
def test_weights_count_once_their_unit_is_stated(tmp_path, text):
    with pytest.raises(InputError, match="state link_unit"):
        latency(network_of(tmp_path, text))
    assert latency(read_network(tmp_path / "network0", link_unit="km")) == 2


@pytest.mark.parametrize(
    ("rows", "ms"),
    [("a,b,5\nb,a,2\na,b,9\nb,c,1", 2), ("a,b,5\nb,a,2\nb,c,1\nc,b,1", 3.5), ("a,b,0\nb,c,1", 0)],
)
def test_the_least_of_parallel_links_and_the_mean_of_two_directions(tmp_path, rows, ms):
    assert latency(network_of(tmp_path, f"src,dst,ms\n{rows}\n")) == ms


@pytest.mark.parametrize("cell", ["", "-3", "timeout"])
def test_a_link_with_no_latency_is_named(tmp_path, cell):
    network = network_of(tmp_path, f"src,dst,ms\na,b,1\nb,c,{cell}\n")
    assert network.distances("hops").max() == 2
    with pytest.raises(InputError, match="from 'b' to 'c' has no latency"):
        latency(network)


def on_the_equator(tmp_path, first, second, middle=1):
    nodes = [{"id": name, "lon": lon, "lat": 0} for name, lon in zip("abc", (0.0, middle, 2), strict=True)]
    links = [{"source": "a", "target": "b", **first}, {"source": "b", "target": "c", **second}]
    return network_of(tmp_path, json.dumps({"nodes": nodes, "links": links}))


def test_a_latency_goes_before_a_length_and_that_before_coordinates(tmp_path):
    assert latency(on_the_equator(tmp_path, {"km": 200, "delay_ms": 7}, {"km": 400}), "a", "c") == 9
    assert latency(on_the_equator(tmp_path, {"km": 200}, {}), "a", "c") == pytest.approx(1 + DEGREE_MS)


@pytest.mark.parametrize("given", [{"delay": 0.0006}, {"length": 120_000}])
def test_an_assumed_unit_must_fit_the_map(tmp_path, given):
    network = on_the_equator(tmp_path, given, given)
    assert latency(network) == pytest.approx(DEGREE_MS) and "does not fit" in network.notes[-1]


def test_a_guessed_position_matters_only_where_a_latency_rests_on_it(tmp_path):
    assert on_the_equator(tmp_path, {"ms": 1}, {}, None).guessed == (1,)
    assert on_the_equator(tmp_path, {"ms": 1}, {"ms": 1}, None).guessed == ()


def test_a_default_in_graphml_and_an_attribute_by_name(tmp_path):
    key = '<key id="k" for="edge" attr.name="delay_ms"><default>4</default></key>'
    assert latency(network_of(tmp_path, graphml(key, "", "")), "n0", "n1") == 4
    (tmp_path / "g").write_text("graph [ node [ id a ] node [ id b ] edge [ source a target b span 600 ] ]")
    assert latency(read_network(tmp_path / "g", columns={"length": "Span"})) == 3


@pytest.mark.parametrize(
    "text",
    [
        "site,a,b,c\na,0,9,1\nb,9,0,2\nc,1,2,0\n",
        "RTT (ms);c;a;b\na;2;0,1;17\nb;4;19;0,1\nc;0,1;2;4\n",
        "Round-trip times in ms\n\ta\tb\tc\na\t-\t18\t2\nb\t\t-\t4\nc\t\t\t-\n",
        "a b c\na 0 9ms 1ms\nb 9ms 0 2ms\nc 1ms 2ms 0\n",
        "a,b,c\n0,9,1\n9,0,2\n1,2,0\n",
        "|km|a|b|c|\n|---|---|---|---|\n| **a** | | 1800 | 200 |\n| **b** | 1800 | | 400 |\n| c | 200 | 400 | |\n",
    ],
)
def test_a_full_matrix_is_measured_from_end_to_end(tmp_path, text):
    network = network_of(tmp_path, text)
    assert network.format == "matrix"
    assert network.distances("latency", [1]).tolist() == [[9, 0, 2]]


@pytest.mark.parametrize("none", ["0", "inf", "-1", "9999", ""])
def test_a_matrix_with_gaps_is_one_of_links(tmp_path, none):
    network = network_of(tmp_path, f",a,b,c\na,0,{none},1\nb,{none},0,2\nc,1,2,0\n")
    assert links_of(network) == {"a c", "b c"} and latency(network) == 3


def test_an_adjacency_matrix_as_pandas_writes_it_keeps_a_lone_node(tmp_path):
    network = network_of(tmp_path, ",0,1,2,3\n0,0,1,0,0\n1,1,0,1,0\n2,0,1,0,0\n3,0,0,0,0\n")
    assert links_of(network) == {"0 1", "1 2"} and not network.has_latency
    assert network.distances("hops")[0, 3] == math.inf


def test_a_matrix_of_large_numbers_needs_its_unit(tmp_path):
    with pytest.raises(InputError, match="no latencies in ms"):
        network_of(tmp_path, ",a,b,c\na,0,4000,5000\nb,4000,0,6000\nc,5000,6000,0\n")
    assert latency(read_network(tmp_path / "network0", link_unit="us")) == 4


@pytest.mark.parametrize(
    "text",
    [
        "New York,Los Angeles\nLos Angeles,San Jose\n",
        "New York\tLos Angeles\t4\nLos Angeles\tSan Jose\t5\n",
        '"New York" "Los Angeles"\n"Los Angeles" "San Jose"\n',
        "New York -- Los Angeles 4\nLos Angeles -- San Jose 5\n",
        'graph { "New York" -- "Los Angeles" -- "San Jose" }',
    ],
)
def test_a_name_may_hold_spaces(tmp_path, text):
    assert network_of(tmp_path, text).nodes == ("New York", "Los Angeles", "San Jose")


def test_a_name_may_hold_a_comma(tmp_path):
    assert network_of(tmp_path, "Ashby,N Corfe,N 3\nCorfe,N Dun,W 7\n").nodes == (
        "Ashby,N",
        "Corfe,N",
        "Dun,W",
    )


def test_a_scenario_names_a_switch_in_either_unicode_form(tmp_path):
    (tmp_path / "links").write_text("source,target\na,Zu\u0308rich\n")
    tables = {
        "network": {"file": str(tmp_path / "links")},
        "controllers": {"capacity": 9, "sites": ["Z\u00fcrich"]},
        "switches": {"devolution": False},
        "traffic": {"rate": 1, "rates": {"Z\u00fcrich": 3}},
    }
    assert load_scenario(tables).rates.tolist() == [1, 3]
