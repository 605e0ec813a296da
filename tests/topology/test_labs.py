"""DOT, emulated labs and research data sets, in the shapes that their documentation allows."""

import json

import pytest

from driftplane import InputError, read_network
from tests.topology.test_formats import links_of, network_of

DOT = r"""/* graph old { x -- y } */
# 1 "net.dot"
STRICT digraph "our net" {
  graph [rankdir=LR]; size = "4,4"
  edge [delay="2ms"]
  a:p1:n -> {b; "c" + "d"} -> e  // a comment
  subgraph cluster_0 { edge [delay="5ms"] e -> f [color=red][label=<<b>x</b>>] }
  f, a -> "say \"g\""
  a -> f [style=invis]
  b [label="Bern"]; e [label="two\nlines"]
  lone
}"""


def test_dot(tmp_path):
    network = network_of(tmp_path, DOT)
    assert network.nodes == ("a", "Bern", "cd", "e", "f", 'say "g"', "lone")
    assert links_of(network) == {"Bern a", "a cd", "Bern e", "cd e", "e f", 'f say "g"', 'a say "g"'}
    assert sorted(network.link_ms) == [2] * 6 + [5] and network.find("b") == 1


CONTAINERLAB = """\
topology:
  defaults: {kind: linux}
  kinds:
    linux: {image: alpine}
  nodes:
    leaf: &switch {kind: nokia_srlinux}
    top: {<<: *switch}
    r1: {image: frrouting/frr}
    alice:
    client1:
  links:
    - endpoints: [leaf:e1, top:e1]
    - type: veth
      endpoints: [{node: top, interface: e2}, {node: r1, interface: eth1}]
    - endpoints: [alice:eth1, leaf:e2]
    - endpoints: [client1:eth1, leaf:e3]
    - endpoints: [client1:eth2, r1:eth2]
    - endpoints: [top:e3, host:top-e3]
    - {type: macvlan, endpoint: {node: top, interface: e4}}
"""


def test_containerlab_leaves_out_hosts_and_keeps_routers_in_containers(tmp_path):
    network = network_of(tmp_path, CONTAINERLAB)
    assert links_of(network) == {"leaf top", "r1 top"}
    assert network.notes == ("hosts are left out (2): alice, client1",)


def test_gns3_leaves_out_hosts_and_suspended_links(tmp_path):
    kinds = {"a": "dynamips", "b": "qemu", "c": "iou", "pc": "vpcs", "wan": "cloud"}
    nodes = [{"node_id": name, "name": name.upper(), "node_type": kind} for name, kind in kinds.items()]
    links = [
        {"nodes": [{"node_id": end} for end in ends.split()], "suspend": ends == "a c"}
        for ends in ("a b", "a c", "a pc", "b wan", "wan c")
    ]
    network = network_of(tmp_path, json.dumps({"topology": {"nodes": nodes, "links": links}}))
    assert links_of(network) == {"A B", "B WAN", "C WAN"} and not network.has_latency


def test_gns3_before_version_2(tmp_path):
    nodes = [{"id": n, "type": "Router", "properties": {"name": f"R{n}"}} for n in (1, 2)]
    topology = {"nodes": nodes, "links": [{"source_node_id": 1, "destination_node_id": 2}]}
    text = json.dumps({"type": "topology", "revision": 4, "topology": topology})
    assert links_of(network_of(tmp_path, text)) == {"R1 R2"}


def test_p4_utils(tmp_path):
    links = [["h1", "s1"], ["s1", "s2", {"delay": "500us"}], ["s2", "s-3", {"bw": 1}]]
    topology = {
        "default": {"delay": "2ms"},
        "hosts": {"h1": {}},
        "switches": ["s1", "s2", "s-3"],
        "links": links,
    }
    network = network_of(tmp_path, json.dumps({"topology": topology}))
    assert (network.nodes, network.link_ms.tolist()) == (("s1", "s2", "s-3"), [0.5, 2])


def test_a_rocketfuel_map_leaves_out_other_networks(tmp_path):
    text = "1 @A,+B + bb\t(2) &1 -> <2> {-7} =a.example! r0\n2 @?  \t(1) -> <1>  =b.example r1\n-7 =10.0.0.1 r1\n"
    network = network_of(tmp_path, text)
    assert (network.nodes, links_of(network), network.find("a.example")) == (("1", "2"), {"1 2"}, 0)


@pytest.mark.parametrize(("name", "ms"), [("latencies.intra", [3]), ("weights.intra", None)])
def test_rocketfuels_weights_are_not_latencies(tmp_path, name, ms):
    (tmp_path / name).write_text("London1 Paris2 3\nParis2 London1 3\n")
    network = read_network(tmp_path / name)
    assert (network.link_ms and network.link_ms.tolist()) == ms


def repetita(label, *delays, edges=None):
    nodes = "".join(f"{label}{n} 0.0 0.0\n" for n in range(4))
    links = "".join(f"e{n} {n} {n + 1} 1 9 {delay}\n" for n, delay in enumerate(delays))
    return (
        f"NODES 4\nlabel x y\n{nodes}\nEDGES {edges or len(delays)}\nlabel src dest weight bw delay\n{links}"
    )


def test_repetitas_units(tmp_path):
    assert network_of(tmp_path, repetita("Big Ash", 1000, 2000, 3000)).link_ms.tolist() == [1, 2, 3]
    assert network_of(tmp_path, repetita("Ashby,+NA", 1, 2, 3)).link_ms.tolist() == [1, 2, 3]
    assert not network_of(tmp_path, repetita("n", 10, 10, 10)).has_latency


@pytest.mark.parametrize(
    ("ids", "ends", "link"),
    [
        (["2", "0", "1"], [0, 1], "0 2"),
        (["2", "0", "1"], ["0", "1"], "0 1"),
        (["1", "2", "3"], [2, 3], "2 3"),
        ([2, 0, 1], [0, 1], "0 1"),
    ],
)
def test_whole_number_ends_with_text_ids_are_positions(tmp_path, ids, ends, link):
    text = json.dumps({"nodes": [{"id": each} for each in ids], "links": [ends]})
    assert links_of(network_of(tmp_path, text)) == {link}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("graph {\n a -- b\n", "line 3: not valid DOT: a name was expected, not the end"),
        ("graph {\n a-1 -- b/c }", "line 2: .*in quotes"),
        ("graph { a }\ngraph { b }", "line 2: .*end of the file was expected"),
        (repetita("n", 1, 2, edges=6), "says EDGES 6, but lists 2"),
        (repetita("n", 1, 2, 3, 4), "node '4', which is not in the file"),
        ("A,+B1 C,+D2 3\nA,+B1 C,+D2\n", "line 2: should be two routers and a number"),
        ("3 5\n0 1 1\n1 2 2\n2 3 3\n0 1 9\n1 2 9\n0 2 9\n", "counts 3 nodes and 5 links, but has 6 rows"),
        (CONTAINERLAB.replace("top:e1", "tip:e1"), "node 'tip', which is not in the file"),
        ("topology:\n  nodes:\n{{- range $i := seq 1 3 }}\n", "is a template"),
        ('{"hosts": [], "switches": ["s1"], "links": [["s1", "s9-p1"]]}', "node 's9'"),
    ],
    ids=range(10),
)
def test_bad_files(tmp_path, text, cause):
    with pytest.raises(InputError, match=f"network0: .*{cause}"):
        network_of(tmp_path, text)
