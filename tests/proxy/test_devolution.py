import struct

import pytest
from os_ken.ofproto import ofproto_parser, ofproto_protocol

from driftplane.proxy.learning import COOKIE
from tests.openflow import messages as m
from tests.proxy.bench import Bench, requests

BUILT_IN = {"handler": "learning-switch", "cost": 0}
DHCP = {"ethertype": 0x0800, "payload": m.udp(67)}
DNS = {"ethertype": 0x0800, "payload": m.udp(53)}


def parsed(data):
    """By os-ken, which shares no code with the proxy."""
    return ofproto_parser.msg(ofproto_protocol.ProtocolDesc(4), 4, data[1], len(data), m.xid_of(data), data)


def port_out(order):
    return int.from_bytes(order[28:32])


def test_the_learning_switch_floods_then_installs_a_flow():
    switch = Bench(0, local=BUILT_IN).lone_switch()
    miss = parsed(switch.take()[0])
    assert (miss.priority, miss.cookie, miss.instructions[0].actions[0].port) == (0, COOKIE, 0xFFFFFFFD)
    switch.send(m.packet_in(m.frame(2, 4), port=7), m.packet_in(m.frame(4, 2), port=9))
    flood, flow, forward = switch.take()
    assert (port_out(flood), port_out(forward), m.frame_out(forward)) == (0xFFFFFFFB, 7, m.frame(4, 2))
    flow = parsed(flow)
    assert dict(flow.match.items()) == {
        "in_port": 9,
        "eth_dst": "00:00:00:00:00:02",
        "eth_src": "00:00:00:00:00:04",
    }
    assert (flow.cookie, flow.priority, flow.idle_timeout, flow.hard_timeout) == (COOKIE, 1, 10, 60)
    assert flow.instructions[0].actions[0].port == 7


def listed(priority, match=b""):
    size = 4 + len(match)
    body = struct.pack("!10xH34xHH", priority, 1, size) + match + bytes(-size % 8)
    return (2 + len(body)).to_bytes(2) + body


@pytest.mark.parametrize(
    ("parts", "written", "added"),
    [
        ([b""], False, 1),
        ([listed(5) + listed(0, bytes.fromhex("8000000400000001")), listed(9)], False, 1),
        ([listed(5) + listed(0), listed(9)], False, 0),
        ([b""], True, 0),
    ],
)
def test_a_controllers_table_miss_flow_is_never_replaced(parts, written, added):
    bench = Bench(1, local=BUILT_IN)
    switch, a = bench.switch()
    (asked,) = switch.take()
    assert (asked[1], asked[8:10], asked[16], len(asked)) == (m.MULTIPART_REQUEST, b"\0\1", 0, 56)
    if written:
        a.send(m.flow_mod())
        switch.take()
    for number, part in enumerate(parts, 1):
        reply = m.message(
            m.MULTIPART_REPLY, m.xid_of(asked), struct.pack("!HH4x", 1, number < len(parts)) + part
        )
        assert len(parsed(reply).body) == part.count(b"\0\1\0\4") + part.count(b"\0\1\0\x0c")
        switch.send(reply)
    assert (len(switch.take(m.FLOW_MOD)), bench.drops) == (added, {})


def test_the_largest_frame_fits_the_length_field_and_a_cut_one_is_counted():
    bench = Bench(0, local=BUILT_IN)
    switch = bench.lone_switch()
    switch.take()
    largest = m.frame(2).ljust(65535 - 42, b"x")
    switch.send(m.packet_in(largest), m.packet_in(m.frame(2), total=9000))
    assert [m.frame_out(each) for each in switch.take()] == [largest]
    assert bench.drops == {"incomplete_frame": 1}


def test_a_controller_beside_the_switch_takes_what_is_kept_until_it_is_full():
    bench = Bench(1, policy="greedy", V=10, local={"address": "127.0.0.1:7100", "cost": 0})
    switch, far, beside = bench.switch()
    switch.send(*requests(30))
    assert (len(beside.take()), len(far.take()), bench.proxy.tally.devolved) == (20, 10, 20)


def test_controller_only_requests_are_never_kept_nor_covered_by_a_local_flow():
    rules = [{"ip_protocol": "udp", "port": 67, "controller_only": True}]
    switch, a = Bench(1, policy="greedy", local=BUILT_IN, requests=rules).switch()
    switch.send(m.packet_in(m.frame(2, 4, **DNS), port=7), m.packet_in(m.frame(4, 2, **DNS), port=9))
    assert parsed(switch.take(m.FLOW_MOD)[-1]).match["udp_dst"] == 53
    switch.send(sent := m.packet_in(m.frame(4, 2, **DHCP), port=9))
    assert (a.take(), switch.take()) == ([sent], [])


def test_requests_marked_first_lead_their_batch_and_pass_a_full_queue():
    bench = Bench(1, requests=[{"ethertype": "arp", "first": True}], limits={"queue_bytes": 2**16})
    switch, a = bench.switch()
    (arp,) = requests(1, ethertype=m.ARP)
    switch.send(*requests(3), arp)
    assert a.take() == [arp, *requests(3)]
    a.deaf = True
    switch.send(*requests(700))
    switch.send(*requests(5), arp)
    assert (bench.drops, a.unread.endswith(arp)) == ({"queue_full": 5}, True)
