"""Edge lists and cost tables, as people and spreadsheets save them."""

import numpy as np
import pytest

from driftplane import InputError, InputWarning, inspect, load_scenario, read_network
from driftplane.topology.cost_table import read_cost_table
from tests.topology.test_formats import links_of, network_of

pytestmark = pytest.mark.filterwarnings("ignore::driftplane.errors.InputWarning")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "NA,007\n007,7\n7,Zürich\n",
        "Our links;;\r\n;;\r\nSOURCE;Target;km\r\nNA;007;1,5\r\n;;\r\n007;7;2\r\n7;Zürich;3\r\nTotal;;6,5\r\n",
        "id,To Switch,From Switch\n1,007,NA\nid,To Switch,From Switch\n2,7,007\n3,Zürich,7\n",
        "NA 007 {'a': 1, 'b': 2}\n007 7 {'a': 1, 'b': 2}\n7 Zürich {'a': 1, 'b': 2}\n",
        "% sym unweighted\n% 3 4 4\nNA 007\n007 7\n7 Zürich\n",
        "NA -- 007\n007 -- 7\n7 -- Zürich\n",
        "Backbone links of 2024\nNA 007\n007 7\n7 Zürich\n",
        "u,v,km\nNA,007,1\n007,7,2\n7,Zürich,3\n",
        "```csv\nNA,007\n007,7\n7,Zürich\n```\n",
        '[["NA", "007"], ["007", 7], [7, "Zürich"]]',
    ],
)
def test_one_edge_list_saved_many_ways(tmp_path, text, encoding):
    (tmp_path / "links").write_bytes(text.encode(encoding))
    assert links_of(read_network(tmp_path / "links")) == {"007 NA", "007 7", "7 Zürich"}


@pytest.mark.parametrize(
    "text", ["s1,s2\ns3,s4\ns4,s5", "a b\nc d\nd e", "Rome,Bern,1\nOslo,Riga,2\nRiga,Kyiv,3"]
)
def test_a_first_link_that_stands_apart_is_no_header(tmp_path, text):
    assert len(network_of(tmp_path, text).links) == 3


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('*Vertices 2\n1 "a"\n2 "b"\n', "Pajek"),
        ("h1-eth0<->s1-eth1 (OK OK)\n", "Mininet's links"),
    ],
)
def test_other_formats_are_not_read_as_links(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        network_of(tmp_path, text)


@pytest.mark.parametrize(
    "text",
    [
        "b,switch,a\n,NA,1.5\n3,007,2\n1,7,0\n",
        "Switch name,a,b,remark\nNA,1.5,inf,new\n007,2,3,\n7,0,1,checked\n",
        "Cost per switch and controller\nswitch;a;b\nNA;1,5;\n007;2;3\n7;0;1\nTotal;3,5;4\n",
        "switch,a,b\nNA,1.5\nswitch,a,b\n007,2,3\n7,0,1\nAverage,1.17,2\n",
    ],
)
def test_one_cost_table_saved_many_ways(tmp_path, text):
    (tmp_path / "costs").write_text(text)
    table = read_cost_table(tmp_path / "costs")
    assert inspect(tmp_path / "costs")["kind"] == "cost table" and table.switches == ("NA", "007", "7")
    columns = dict(zip(table.controllers, table.costs.T.tolist(), strict=True))
    assert columns == {"a": [1.5, 2, 0], "b": [np.inf, 3, 1]}


def test_an_accent_is_the_same_however_it_is_stored(tmp_path):
    network = network_of(tmp_path, "a,Z\u00fcrich\nZu\u0308rich,b\n")
    assert (len(network.nodes), network.find("Z\u00fcrich"), network.find("Zu\u0308rich")) == (3, 1, 1)


def test_a_switch_may_be_called_total(tmp_path):
    (tmp_path / "costs").write_text("switch,a\nx,1\ny,2\nTotal,1\n")
    with pytest.warns(InputWarning, match="read as a switch"):
        assert read_cost_table(tmp_path / "costs").switches == ("x", "y", "Total")


@pytest.mark.parametrize(("metric", "unit"), [({}, "cost"), ({"metric": "latency"}, "ms")])
def test_a_scenario_says_that_its_costs_are_latencies(tmp_path, metric, unit):
    (tmp_path / "costs").write_text("switch,a\nx,1.5\n")
    tables = {
        "network": {"costs": str(tmp_path / "costs"), **metric},
        "controllers": {"capacity": 9},
        "switches": {"devolution": False},
        "traffic": {"rate": 1},
    }
    assert load_scenario(tables).cost_unit == unit


@pytest.mark.parametrize("text", ["0 1\n0 2\n1 2\n", "1,2\n1,3\n2,3\n", "0 1 5\n0 2 5\n1 2 5\n"])
def test_a_triangle_is_no_matrix(tmp_path, text):
    network = network_of(tmp_path, text)
    assert (network.format, len(network.nodes), len(network.links)) == ("edge list", 3, 3)


@pytest.mark.parametrize("other", ["OAK", "oak.", "ｏａｋ"])
def test_names_that_look_alike_are_noted(tmp_path, other):
    assert "look alike" in network_of(tmp_path, f"source,target\nash,oak\n{other},ash\n").notes[0]


@pytest.mark.parametrize(
    ("last", "cause"),
    [("e,3,5,6,0", "on one side only: e, d"), ("d,3,5,#REF!,0", "line 5: the entry '#REF!' is not a number")],
)
def test_a_matrix_with_a_flaw_is_refused_as_a_matrix(tmp_path, last, cause):
    with pytest.raises(InputError, match=cause):
        network_of(tmp_path, f"site,A,B,C,d\na,0,1,2,3\nb,1,0,4,5\nc,2,4,0,6\n{last}\n")
