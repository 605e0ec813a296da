"""Frames that keep a link's state, and 802.1X."""

import pytest

from tests.openflow import dialects as d
from tests.openflow import messages as m
from tests.proxy.bench import Bench, requests

FRAMES = {
    "BPDU": m.frame(2, 0x0180C2000000, 0x26),
    "LACP": m.frame(2, 0x0180C2000002, 0x8809),
    "last reserved": m.frame(2, 0x0180C200000F, 0x26),
    "per-VLAN BPDU": m.frame(2, 0x01000CCCCCCD, 0x32, vlan=True),
    "continuity check": m.frame(2, 0x0180C2000030, 0x8902),
    "Cisco's CFM": m.frame(2, 0x01000CCCCCC3, 0x32),
    "UplinkFast": m.frame(2, 0x01000CCDCDCD, 0x32),
    "ISL": m.frame(2, 0x01000C000000, 0x32),
    "EDP": m.frame(2, 0x00E02B000000, 0x32),
    "EAPS": m.frame(2, 0x00E02B000004, 0x32, vlan=True),
    "EAPS, second address": m.frame(2, 0x00E02B000006, 0x32, vlan=True),
}
EACH_FRAME = pytest.mark.parametrize("frame", FRAMES.values(), ids=FRAMES)
LEARNING = {"handler": "learning-switch", "cost": 0}


def eapol(supplicant, to=0x0180C2000003):
    return m.packet_in(m.frame(supplicant, to, 0x888E))


@EACH_FRAME
@pytest.mark.parametrize("mode", ["requests", "switches"])
def test_they_reach_every_controller(frame, mode):
    bench = Bench(sharing={"mode": mode})
    switch, a, b = bench.switch()
    bench.wait(1)
    b.hang_up()
    b = bench.link(switch, 1)
    switch.send(*(sent := [m.packet_in(frame)] * 4))
    assert a.take() == b.take() == sent


@pytest.mark.parametrize(
    "to", [0x0180C2000010, 0x01000CCCCCD0, 0x01000C000001, 0x00E02B000001, 0x00E02B010004]
)
def test_a_frame_to_a_neighbouring_address_is_a_request(to):
    switch, a, b = Bench().switch()
    switch.send(sent := m.packet_in(m.frame(2, to, 0x32)))
    assert a.take() + b.take() == [sent]


@pytest.mark.parametrize("pin_pairs", [True, False])
def test_an_8021x_exchange_stays_on_one_controller(pin_pairs):
    switch, a, b = Bench(sharing={"pin_pairs": pin_pairs}).switch()
    one, other = ([eapol(supplicant), eapol(supplicant, 0x99)] * 5 for supplicant in (2, 4))
    for each in one + other:
        switch.send(each)
    assert (a.take(), b.take()) == (one, other)


def test_a_flood_leaves_them_their_own_allowances():
    switch, a = Bench(1, limits={"rate": "10/s"}).switch()
    spared = [m.packet_in(FRAMES["LACP"])] * 5 + [m.packet_in(FRAMES["BPDU"])] * 5 + [eapol(2)] * 10
    switch.send(*requests(100), *requests(100, ethertype=m.LLDP), *spared)
    assert sorted(a.take()) == sorted(requests(10) + requests(10, ethertype=m.LLDP) + spared)


@pytest.mark.parametrize("controllers", [0, 1])
def test_the_learning_switch_forwards_none_of_them(controllers):
    switch, *links = Bench(controllers, policy="greedy", local=LEARNING).switch()
    switch.take()
    switch.send(*(sent := [*map(m.packet_in, FRAMES.values()), eapol(2)]))
    assert (switch.take(), [sorted(each.take()) for each in links]) == ([], [sorted(sent)] * controllers)


def test_a_controller_beside_the_switch_gets_them_where_it_is_the_only_one():
    switch, beside = Bench(0, local={"address": "127.0.0.1:7100"}).switch()
    switch.send(*(sent := [eapol(2), m.packet_in(FRAMES["BPDU"])]))
    assert beside.take() == sent


def test_only_one_copy_names_the_switchs_buffer():
    switch, a, b = Bench().switch()
    of = d.Dialect(4)
    switch.send(of.packet_in(FRAMES["BPDU"], buffer=7))
    assert (a.take(), b.take()) == ([of.packet_in(FRAMES["BPDU"], buffer=7)], [of.packet_in(FRAMES["BPDU"])])
