import pytest
from os_ken.ofproto import ofproto_parser, ofproto_protocol

from tests.openflow import dialects as d
from tests.openflow import messages as m
from tests.proxy.bench import Bench

EVERY = pytest.mark.parametrize("version", d.VERSIONS.values())
LEARNING = {"handler": "learning-switch", "cost": 0}


def plain_hello(highest):
    return d.Dialect(highest).message(m.HELLO)


def listing(*versions):
    return d.Dialect(max(versions)).hello(*versions)


def negotiate(switch_hello, *controllers):
    """Each controller is its hello and the versions that it truly speaks."""
    bench = Bench(len(controllers))
    switch = bench.dial_in(1)
    switch.send(switch_hello)
    for _ in range(5):
        for index, (hello, spoken) in enumerate(controllers):
            if version := bench.proxy.controllers[index].versions.wanted:
                of = d.Dialect(version)
                then = (
                    of.message(m.FEATURES_REQUEST) if version in spoken else of.message(m.ERROR, 0, bytes(4))
                )
                bench.trial(index, version, hello + then)
    return bench, switch


@pytest.mark.parametrize(
    ("hello", "controllers", "agreed"),
    [
        (plain_hello(6), [(plain_hello(6), {1, 4, 5, 6}), (listing(4, 6), {4, 6})], 4),
        (plain_hello(6), [(plain_hello(1), {1})], 1),
        (plain_hello(6), [(plain_hello(6), {6})], 6),
        (plain_hello(6), [(plain_hello(6), {5, 6}), (listing(4, 5), {4, 5})], 5),
        (plain_hello(6), [(plain_hello(4), {1, 4}), (plain_hello(1), {1})], 1),
        (plain_hello(4), [(plain_hello(1), {1}), (plain_hello(1), {1}), (plain_hello(4), {4})], 4),
        (listing(1, 6), [(listing(1, 4, 6), {1, 4, 6})], 6),
        (plain_hello(1), [(plain_hello(4), {1, 4})], 1),
        (plain_hello(9), [(listing(5), {5})], 5),
    ],
)
def test_a_switch_gets_a_version_that_all_its_controllers_speak_and_13_if_it_can(hello, controllers, agreed):
    _, switch = negotiate(hello, *controllers)
    assert (switch.end.version, switch.end.active) == (agreed, True)


def test_a_controller_that_does_not_answer_its_trial_delays_a_switch_only_briefly():
    bench = Bench()
    switch = bench.dial_in(1)
    switch.send(plain_hello(6))
    bench.wait(0.75)
    assert (switch.end.version, switch.end.active) == (4, True)


def test_a_switch_that_waits_for_the_proxys_hello_gets_one():
    bench = Bench()
    switch = bench.dial_in(1)
    bench.wait(0.8)
    switch.send(plain_hello(6))
    assert (switch.end.version, switch.end.active) == (4, True)


def warnings(caplog):
    return [each.message for each in caplog.records if each.levelname == "WARNING"]


@pytest.mark.parametrize("hello", [plain_hello(1), plain_hello(6) + m.message(m.ERROR, 0, bytes(4))])
def test_a_controller_of_another_version_is_named_once_with_both_sides_versions(hello, caplog):
    bench = Bench(1)
    for number in range(1, 4):
        switch = bench.lone_switch(number)
        for _ in range(3):
            bench.dial_out(switch, 0).send(hello)
    (warning,) = warnings(caplog)
    assert f"'a' speaks OpenFlow {'1.0' if hello[0] == 1 else 'up to 1.5'} and refuses 1.3" in warning
    assert bench.proxy.tally.closes == {("controller", "version"): 9}
    bench.wait(5.5)
    assert (switch.closed, switch.take(m.ERROR)[0][8:]) == (True, bytes(4))


def test_a_switch_of_another_version_is_named_once_with_both_sides_versions(caplog):
    bench = Bench()
    for _ in range(3):
        switch = bench.dial_in(1)
        switch.send(listing(2, 3))
        assert (switch.closed, switch.take()) == (True, [bytes.fromhex("0301000c0000000000000000")])
    (warning,) = warnings(caplog)
    assert warning.endswith("speaks OpenFlow 1.1 and 1.2, and the proxy speaks 1.0, 1.3, 1.4 and 1.5")


@EVERY
def test_pins_rules_and_reply_tracking_work_in_each(version):
    of = d.Dialect(version)
    rules = [{"ip_protocol": "udp", "port": 67, "first": True}]
    bench = Bench(each=[{"backlog": "replies"}, {}], requests=rules)
    switch, a, b = bench.switch(1, version)
    pair = [of.packet_in(m.frame(2, 4)), of.packet_in(m.frame(4, 2))] * 3
    switch.send(*pair, urgent := of.packet_in(m.frame(2, 4, 0x0800, m.udp(67))))
    assert (a.take(), b.take()) == ([urgent, *pair], [])
    a.send(of.packet_out(m.frame(4, 2)))
    bench.wait(0.01)
    assert bench.proxy.dispatcher.backlog(a.controller) == 4


def parsed(data):
    """By os-ken, which shares no code with the proxy."""
    return ofproto_parser.msg(ofproto_protocol.ProtocolDesc(data[0]), data[0], data[1], len(data), 0, data)


@EVERY
def test_the_learning_switch_writes_what_os_ken_reads(version):
    of, rules = d.Dialect(version), [{"port": 67, "controller_only": True}]
    switch = Bench(0, local=LEARNING, requests=rules).lone_switch(1, version)
    assert len(switch.take()) == (not of.old)
    there, back = (m.frame(*ends, 0x0800, m.udp(53)) for ends in ((2, 4), (4, 2)))
    switch.send(of.packet_in(there, 7), of.packet_in(back, 9))
    flood, flow, onward = switch.take()
    assert (flood.endswith(there), onward.endswith(back)) == (True, True)
    flow = parsed(flow)
    if of.old:
        assert (flow.match.in_port, flow.match.tp_dst, flow.match.wildcards, flow.actions[0].port) == (
            9,
            53,
            0x3FFF42,
            7,
        )
    else:
        assert (flow.match["in_port"], flow.match["udp_dst"], flow.instructions[0].actions[0].port) == (
            9,
            53,
            7,
        )


def test_10_gets_no_flow_that_would_cover_a_reserved_request_in_ipv6():
    of = d.Dialect(1)
    switch = Bench(0, local=LEARNING, requests=[{"port": 547, "controller_only": True}]).lone_switch(1, 1)
    udp = bytes(6) + b"\x11" + bytes(33) + bytes([0, 9, 0, 53])
    switch.send(of.packet_in(m.frame(2, 4, 0x86DD, udp), 7), of.packet_in(m.frame(4, 2, 0x86DD, udp), 9))
    assert [each[1] for each in switch.take()] == [m.PACKET_OUT] * 2
