"""What running systems export, in the other shapes that their documentation allows."""

import json

import pytest

from driftplane import InputError, load_scenario, read_network
from tests.topology.test_formats import links_of, network_of


def onos_link(a, b, state="ACTIVE", kind="DIRECT"):
    return {
        "src": {"device": a, "port": "1"},
        "dst": {"device": b, "port": "2"},
        "type": kind,
        "state": state,
    }


DEVICES = [{"id": f"of:{n}", "available": True, "annotations": {"name": f"leaf{n}"}} for n in (1, 2, 3)]
LINKS = [
    onos_link("of:1", "of:2"),
    onos_link("of:2", "of:3", "INACTIVE"),
    onos_link("of:1", "h", kind="EDGE"),
]


@pytest.mark.parametrize(
    "files",
    [
        [json.dumps({"devices": DEVICES}), json.dumps({"links": LINKS}), '{"hosts": [{"id": "h"}]}'],
        [json.dumps(LINKS), json.dumps(DEVICES)],
        [
            "\x1b[32monos>\x1b[0m devices\n"
            + "".join(f"id=of:{n}, available=true, mfr=Nicira, Inc., name=leaf{n}\n" for n in (1, 2, 3))
            + "onos> links\nsrc=of:1/1, dst=of:2/2, type=DIRECT, state=ACTIVE, expected=false\n"
            "src=of:2/1, dst=of:3/2, type=DIRECT, state=INACTIVE, expected=false\n"
        ],
    ],
    ids=["REST", "console JSON", "console"],
)
def test_onos(tmp_path, files):
    network = network_of(tmp_path, *files)
    assert (network.nodes, links_of(network)) == (("of:1", "of:2", "of:3"), {"of:1 of:2"})
    assert "inactive links are left out (1): of:2 to of:3" in network.notes
    assert network.find("leaf3") == 2


def test_onos_network_configuration(tmp_path):
    devices = {f"of:{n}": {"basic": {"latitude": 50, "longitude": n}} for n in (1, 2)}
    network = network_of(
        tmp_path, json.dumps({"devices": devices, "links": {"of:1/3-of:2/1": {"basic": {}}}})
    )
    assert (links_of(network), network.coordinates.tolist()) == ({"of:1 of:2"}, [[1, 50], [2, 50]])


def test_half_an_export_asks_for_the_other(tmp_path):
    assert "give both" in network_of(tmp_path, json.dumps({"devices": DEVICES})).notes[0]


def test_ryu_with_hosts_and_a_switch_that_joined_between_requests(tmp_path):
    a, b = f"{10:016x}", f"{11:016x}"
    links = json.dumps([{"src": {"dpid": a}, "dst": {"dpid": b}}])
    network = network_of(tmp_path, "[10]", links, json.dumps([{"mac": "m", "port": {"dpid": a}}]), "[]")
    assert (network.format, network.nodes, links_of(network)) == ("Ryu", (a, b), {f"{a} {b}"})
    assert b in network.notes[0]


def test_opendaylight_as_xml_and_as_json(tmp_path):
    nodes, pairs = (
        ["openflow:1", "openflow:2", "host:aa"],
        [("openflow:1", "openflow:2"), ("host:aa", "openflow:1")],
    )
    xml = (
        '<network-topology xmlns="urn:TBD:params:xml:ns:yang:network-topology">'
        "<topology><topology-id>ovsdb:1</topology-id><node><node-id>db</node-id></node></topology>"
        "<topology><topology-id>flow:1</topology-id>"
        + "".join(f"<node><node-id>{each}</node-id></node>" for each in nodes)
        + "".join(
            f"<link><source><source-node>{a}</source-node></source>"
            f"<destination><dest-node>{b}</dest-node></destination></link>"
            for a, b in pairs
        )
        + "</topology></network-topology>"
    )
    topology = {
        "topology-id": "flow:1",
        "node": [{"node-id": each} for each in nodes],
        "link": [{"source": {"source-node": a}, "destination": {"dest-node": b}} for a, b in pairs],
    }
    for text in (xml, json.dumps({"network-topology:topology": [topology]})):
        network = network_of(tmp_path, text)
        assert (network.nodes, links_of(network)) == (tuple(nodes[:2]), {"openflow:1 openflow:2"})


@pytest.mark.parametrize(
    "text",
    [
        "  mininet> net\n  h1 h1-eth0:s1-eth1\n  s1 lo:  s1-eth1:h1-eth0 up:down\n  s2 lo:  down:up eth5: \n  c0\n",
        "s1 lo:  s1-eth1:s2-eth1\ns2 lo:  s2-eth1:s1-eth1\n" * 2,
        "h1 h1-eth0:s1-eth1\ns1 s1-eth1:h1-eth0 s1-eth2:s2-eth1\ns2 s2-eth1:s1-eth2\n",
    ],
    ids=["named interfaces", "asked twice", "in namespaces"],
)
def test_mininet(tmp_path, text):
    network = network_of(tmp_path, text)
    assert (network.nodes, links_of(network)) == (("s1", "s2"), {"s1 s2"})


FAUCET = """\
include: [/etc/faucet/more.yaml, acls.yaml]
uplink: &uplink
  stack: {dp: 0x2, port: 1}
dps:
  007:
    dp_id: 10
    interfaces:
      1: {<<: *uplink, name: up}
      2:
      3: {stack: }
  NO:
    dp_id: 2
"""


def test_faucet_with_merge_keys_ids_and_includes(tmp_path):
    (tmp_path / "more.yaml").write_text(
        "include: [faucet.yaml]\ndps:\n  7:\n    interfaces:\n      1:\n        stack: {dp: NO, port: 2}\n"
    )
    (tmp_path / "faucet.yaml").write_text(FAUCET)
    for files in (["faucet.yaml"], ["faucet.yaml", "more.yaml"]):
        network = read_network([tmp_path / name for name in files])
        assert (network.nodes, links_of(network)) == (("007", "NO", "7"), {"007 NO", "7 NO"})
        assert "'acls.yaml'" in network.notes[0]


def test_faucet_includes_nothing_from_outside_its_folder(tmp_path):
    (tmp_path / "other.yaml").write_text("dps: {b: {}}")
    (tmp_path / "inner").mkdir()
    assert network_of(tmp_path / "inner", "include: [../other.yaml]\ndps: {a: {}}").nodes == ("a",)


def test_a_trace_finds_faucets_switches_by_datapath_id(tmp_path):
    (tmp_path / "faucet.yaml").write_text("dps: {s1: {dp_id: 0xa}, s10: {dp_id: 1}}")
    (tmp_path / "trace").write_text("slot,dpid,requests\n0,000000000000000a,5\n0,1,2\n")
    tables = {
        "network": {"file": str(tmp_path / "faucet.yaml")},
        "controllers": {"capacity": 9, "sites": ["s1"]},
        "traffic": {"file": str(tmp_path / "trace")},
    }
    assert load_scenario(tables).rates.tolist() == [5, 2]


def test_two_formats_are_not_joined(tmp_path):
    with pytest.raises(InputError, match="is edge list, and cannot be joined with ONOS"):
        network_of(tmp_path, json.dumps(DEVICES), "a b\n")
