"""Placement with allowed sites, load and capacity, against brute force and NetworkX's min-cost flow."""

import itertools

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from driftplane import InputError, place, read_network
from driftplane.topology.network import Network, distinct_links
from driftplane.topology.placement import programme


def random_case(seed, nodes=9):
    rng = np.random.default_rng(seed)
    pairs = [(node, rng.integers(node)) for node in range(1, nodes)] + rng.integers(
        nodes, size=(3, 2)
    ).tolist()
    network = Network("random", tuple(map(str, range(nodes))), distinct_links(pairs), "made")
    return network, rng.integers(1, 9, nodes), sorted(rng.choice(nodes, 6, replace=False).tolist())


def total(hops, sites, load, capacity, radius=np.inf):
    graph = nx.DiGraph()
    graph.add_node("sink", demand=int(load.sum()))
    for node, amount in enumerate(load):
        graph.add_node(node, demand=-int(amount))
        for site in sites:
            graph.add_edge(("site", site), "sink", capacity=capacity or 10**6)
            if hops[site, node] <= radius:
                graph.add_edge(node, ("site", site), weight=int(hops[site, node]))
    try:
        return nx.min_cost_flow_cost(graph)
    except nx.NetworkXUnfeasible:
        return np.inf


def brute_force(network, count, objective, load, allowed, capacity):
    hops, choices = network.distances("hops"), list(itertools.combinations(allowed, count))
    if objective == "mean":
        return min(total(hops, each, load, capacity) for each in choices) / load.sum()
    return next(
        r for r in itertools.count() if any(total(hops, each, load, capacity, r) < np.inf for each in choices)
    )


@settings(max_examples=40)
@given(
    st.integers(0, 10**6),
    st.integers(1, 3),
    st.sampled_from(["mean", "worst"]),
    st.sampled_from([None, 0, 3]),
)
def test_it_agrees_with_brute_force(seed, count, objective, slack):
    network, load, allowed = random_case(seed)
    capacity = None if slack is None else -(-int(load.sum()) // count) + slack
    found = place(network, count, objective, allowed=list(map(str, allowed)), load=load, capacity=capacity)
    assert set(found.indices) <= set(allowed) and len(set(found.indices)) == count
    assert getattr(found, objective) == pytest.approx(
        brute_force(network, count, objective, load, allowed, capacity)
    )
    assert found.gap == 0


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.sampled_from(["mean", "worst"]))
def test_the_heuristics_stated_gap_holds(monkeypatch, seed, objective):
    monkeypatch.setattr(programme, "_MOST_PAIRS", 0)
    network, load, allowed = random_case(seed)
    capacity = int(load.sum()) // 3 + 1
    found = place(network, 3, objective, allowed=list(map(str, allowed)), load=load, capacity=capacity)
    best, value = brute_force(network, 3, objective, load, allowed, capacity), getattr(found, objective)
    assert value * (1 - found.gap) - 1e-6 <= best <= value + 1e-6


def test_a_part_without_an_allowed_site_or_enough_capacity_is_refused():
    network = Network("two parts", tuple("abcde"), distinct_links([(0, 1), (1, 2), (3, 4)]), "made")
    assert place(network, 2, load=[1, 1, 1, 0, 0]).sites[0] == "b"
    for options in {"allowed": ["a", "b"]}, {"capacity": 2.5}:
        with pytest.raises(InputError, match="some connected part"):
            place(network, 2, **options)
    with pytest.raises(InputError, match="cannot carry a load of 5"):
        place(network, 2, capacity=2)


def test_the_command_reads_loads_as_a_spreadsheet_saves_them(cli, tmp_path):
    (tmp_path / "line.txt").write_text("NA 007\n007 7\n7 Köln\n", "utf-8")
    (tmp_path / "loads.csv").write_text("Our loads\r\n\r\nSwitch;Load\r\nNA;0,5\r\nKöln;10,5\r\n", "utf-16")
    command = "place", tmp_path / "line.txt", "--count", 1, "--load", tmp_path / "loads.csv", "--json"
    assert cli(*command).json["sites"] == ["Köln"]
    found = cli(*command, "--allowed", "007,7").json
    assert (found["sites"], found["mean"]) == (["7"], pytest.approx((2 * 0.5 + 10.5) / 11))
    (tmp_path / "loads.csv").write_text("switch,load\nKoln,1\n")
    assert "loads.csv: line 2: there is no node 'Koln'; did you mean 'Köln'?" in cli(*command).stderr


def test_measured_demands_can_be_the_load(cli):
    name = "topohub:sndlib/germany50"
    network = read_network(name)
    best = (network.distances("hops") @ network.demands).argmin()
    assert cli("place", name, "--count", 1, "--load", "demands", "--json").json["sites"] == [
        network.nodes[best]
    ]


def test_idle_nodes_take_none_of_a_capacity_that_is_just_enough():
    network = Network("two parts", tuple("abc"), distinct_links([(1, 2)]), "made")
    found = place(network, 3, load=[0, 100, 0], capacity=50)
    assert (found.mean, found.gap) == (pytest.approx(0.5), 0)
