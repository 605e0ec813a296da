import json
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
import topohub

from driftplane import InputError, InputWarning, load_scenario, read_network
from driftplane.topology.readers import is_network, locating


def network_of(folder, *texts):
    paths = [folder / f"network{number}" for number in range(len(texts))]
    for path, text in zip(paths, texts, strict=True):
        path.write_text(text, encoding="utf-8")
    return read_network(paths)


def links_of(network):
    return {" ".join(sorted(network.nodes[end] for end in link)) for link in network.links}


@pytest.mark.parametrize(
    "write",
    [
        nx.write_gml,
        nx.write_graphml,
        nx.write_edgelist,
        lambda g, p: p.write_text(json.dumps(nx.node_link_data(g, edges="links"))),
        lambda g, p: p.write_text(json.dumps(nx.adjacency_data(g))),
        lambda g, p: p.write_text(json.dumps(nx.cytoscape_data(g))),
    ],
)
def test_what_networkx_writes(tmp_path, write):
    graph = nx.relabel_nodes(nx.petersen_graph(), {0: "NA", 1: "007"} | {n: str(n) for n in range(2, 10)})
    write(graph, tmp_path / "network")
    network = read_network(tmp_path / "network")
    assert {frozenset(network.nodes[end] for end in link) for link in network.links} == set(
        map(frozenset, graph.edges)
    )


@pytest.mark.parametrize(
    "text",
    [
        "?SNDlib native format\nNODES (\n A ( 0.0 0.0 )\n B ( 1.0 0.0 )\n)\n"
        "LINKS (\n L1 ( A B ) 0 0 ( 4 5 )\n)\nDEMANDS (\n D ( A B ) 1 2\n)",
        '<network xmlns="http://sndlib.zib.de/network"><networkStructure><nodes coordinatesType="geographical">'
        '<node id="A"><coordinates><x>0</x><y>0</y></coordinates></node>'
        '<node id="B"><coordinates><x>1</x><y>0</y></coordinates></node></nodes>'
        "<links><link><source>A</source><target>B</target></link></links></networkStructure></network>",
        '{"nodes": [{"lon": 0, "lat": 0}, {"lon": 1, "lat": 0}], "edges": [{"source": 0, "target": 1}]}',
    ],
)
def test_one_degree_along_the_equator(tmp_path, text):
    (tmp_path / "network").write_text(text)
    assert read_network(tmp_path / "network").distances("latency")[0, 1] == pytest.approx(
        111.19 / 200, rel=1e-4
    )


def test_an_unknown_header_is_not_a_link(tmp_path):
    (tmp_path / "links.csv").write_text("switch_a,switch_b\na,b\nb,c\n")
    with pytest.warns(InputWarning, match="line 1: read as a header"):
        assert read_network(tmp_path / "links.csv").nodes == ("a", "b", "c")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[" * 100_000, "nested too deeply"),
        ("graph [" + "a [" * 1000, "nested too deeply"),
        ("dps: " + "[" * 1000, "nested too deeply"),
        ('<!DOCTYPE g [<!ENTITY a "b">]><graphml>&a;</graphml>', "entities"),
        ("graph [ node [ id 1 ] edge [ source 1 target 2 ] ]", "not in the file"),
        ('{"nodes": [1]}', "another shape"),
        ("just\nwords\n", "text that begins 'just'"),
        ("graph [ node [ id 1 ] node [ id 1 ] ]", "node 2: repeats the id '1'"),
        ("\n\n<graphml>\n<graph></graphml>", "line 4: not valid XML"),
        ("<gexf/>", "not GraphML"),
        ('{"name": "x"}', "JSON with the keys name"),
        ("NODES (\n A\n B\n)\nLINKS (\n L ( A B )\n", "before its LINKS section is closed"),
        ("NODES (\n A\n)\nDEMANDS (\n D ( A A ) 1 -2 UNLIMITED\n)", "not a number of 0 or more"),
    ],
    ids=range(13),
)
def test_bad_files(tmp_path, text, cause):
    (tmp_path / "network").write_text(text)
    with pytest.raises(InputError, match=f"network: .*{cause}"):
        read_network(tmp_path / "network")


def graphml(keys, *nodes):
    body = "".join(f'<node id="n{number}">{data}</node>' for number, data in enumerate(nodes))
    return f'<graphml>{keys}<graph>{body}<edge source="n0" target="n1"/></graph></graphml>'


@pytest.mark.parametrize(("default", "second"), [(20, [20, 20]), (0.0, [5, 20])])
def test_graphml_defaults_apply_unless_they_are_nowhere(tmp_path, default, second):
    keys = "".join(
        f'<key id="{key}" for="node" attr.name="{name}"><default>{default}</default></key>'
        for key, name in (("x", "lon"), ("y", "Latitude"))
    )
    network = network_of(tmp_path, graphml(keys, '<data key="x">5</data><data key="y">20</data>', ""))
    assert network.coordinates == pytest.approx(np.array([[5, 20], second]))


def test_yed_groups_are_not_switches_and_its_labels_find_nodes(tmp_path):
    shape = '<data key="d"><y:ShapeNode xmlns:y="y"><y:NodeLabel>Oslo</y:NodeLabel></y:ShapeNode></data>'
    network = network_of(tmp_path, graphml("", "", shape, '<graph><node id="inner"/></graph>'))
    assert (network.nodes, network.find("Oslo")) == (("n0", "n1", "inner"), 1)


def test_xml_is_read_in_its_declared_encoding(tmp_path):
    text = '<?xml version="1.0" encoding="ISO-8859-2"?><graphml><node id="Győr"/></graphml>'
    for encoding in ("iso-8859-2", "utf-8"):
        (tmp_path / "network").write_text(text, encoding=encoding)
        assert read_network(tmp_path / "network").nodes == ("Győr",)


def test_gml_on_one_line(tmp_path):
    text = 'Creator "x" graph [ note [ a 1 ] node [ id 1 label "east&region" ] node [ id 2 label "G&#246;teborg " ] ]'
    assert network_of(tmp_path, text).nodes == ("east&region", "Göteborg")


def chain(*places):
    nodes = [{"lon": lon, "lat": lat} for lon, lat in places]
    return json.dumps({"nodes": nodes, "links": [[n, n + 1] for n in range(len(nodes) - 1)]})


@pytest.mark.parametrize("exactly", [0, 10])
@pytest.mark.parametrize("unknown", [(None, None), ("", "NaN"), ("None", "None"), (0, 0)])
def test_a_missing_position_is_estimated(tmp_path, monkeypatch, unknown, exactly):
    monkeypatch.setattr(locating, "_MOST_SOLVED_EXACTLY", exactly)
    network = network_of(tmp_path, chain((10, 40), unknown, ("10,0", 50)))
    assert network.coordinates[1] == pytest.approx([10, 45])
    assert "1 node has no coordinates" in network.notes[-1]
    assert network.guessed == (1,)


@pytest.mark.parametrize("places", [[(40, 120), (41, 121)], [(0, 0), (0, 0)]])
def test_useless_coordinates_leave_hops(tmp_path, places):
    network = network_of(tmp_path, chain(*places))
    assert network.coordinates is None and "none are used" in network.notes[0]
    assert network.distances("hops")[0, 1] == 1


@pytest.mark.parametrize(
    "link",
    [{"source": 0, "target": 1}, {"from": "a", "to": "b"}, {"source": {"id": "x"}, "target": {"id": "y"}}],
)
def test_the_ways_that_a_json_link_names_its_ends(tmp_path, link):
    nodes = [{"id": "x", "name": "a"}, {"id": "y", "name": "b"}]
    assert links_of(network_of(tmp_path, "// ours\n" + json.dumps({"nodes": nodes, "links": [link]}))) == {
        "a b"
    }


def test_a_topohub_file_reads_as_its_name_does():
    file = read_network(Path(topohub.__file__).parent / "data/sndlib/polska.json")
    named = read_network("topohub:sndlib/polska")
    for part in ("nodes", "links", "coordinates", "demands"):
        assert np.array_equal(getattr(file, part), getattr(named, part))


NATIVE_NODES = "NODES (\n A ( 1.5 50 )\n B ( 2.5 50 )\n C ( 3.5 50 )\n)\n"
NATIVE = (
    f"META (\n unit = MBITPERSEC\n)\n{NATIVE_NODES}LINKS (\n L1 ( A B ) 0 0 0 0 ( 4 5 )\n L2 ( B C ) 0 0 0 0 ( )\n)\n"
    "DEMANDS (\n D1 ( A B ) 1 6.00 UNLIMITED\n D2 ( C B ) 1 2.00 3\n)\n"
    "ADMISSIBLE_PATHS (\n D1 (\n  P_0 ( L1 )\n )\n)\n"
)
XML = (
    '<network xmlns="http://sndlib.zib.de/network"><networkStructure><nodes coordinatesType="pixel">'
    + "".join(f'<node id="{name}"><coordinates><x>500</x><y>9</y></coordinates></node>' for name in "ABC")
    + "</nodes><links><link><source> A </source><target>B</target></link></links></networkStructure><demands>"
    + "".join(
        f"<demand><source>{name}</source><target>B</target><demandValue> {value} </demandValue></demand>"
        for name, value in (("A", 6), ("C", 2))
    )
    + "</demands></network>"
)
MATRIX = f"{NATIVE_NODES}LINKS (\n)\nDEMANDS (\n D ( A C ) 1 5 UNLIMITED\n)\n"


@pytest.mark.parametrize(
    ("texts", "rates"),
    [([NATIVE], [3, 4, 1]), ([XML], [3, 4, 1]), ([MATRIX, NATIVE], [4, 0, 4])],
    ids=range(3),
)
def test_sndlibs_demands_share_out_the_rate(tmp_path, texts, rates):
    assert "A B" in links_of(network_of(tmp_path, *texts))
    tables = {
        "network": {"file": list(map(str, tmp_path.iterdir()))},
        "controllers": {"capacity": 99, "sites": ["B"]},
        "traffic": {"rate": 8 / 3, "demands": True},
    }
    assert load_scenario(tables).rates == pytest.approx(rates)


def test_text_inside_a_capture_is_no_network(tmp_path):
    (tmp_path / "capture").write_bytes(b"\xd4\xc3\xb2\xa1\2\0\4\0 GET /\ngraph [ node [ id 1 ] ]\n")
    assert not is_network(tmp_path / "capture")
