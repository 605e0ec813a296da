"""Which answer is for which request, with answers that os-ken has written, and what a counter shows."""

import importlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from os_ken.ofproto.ofproto_protocol import ProtocolDesc

from tests.openflow import messages as m
from tests.openflow.dialects import NONE, VERSIONS, Dialect
from tests.proxy.bench import Bench, requests

IPV4 = bytes.fromhex("4500001c00000000401100000a0000010a000002") + bytes(8)
IPV6 = bytes.fromhex("6000000000081140") + (1).to_bytes(16) + (2).to_bytes(16) + bytes(8)
FRAME = m.frame(1, 2, 0x0800, IPV4, vlan=True)
ONE, TWO = "00:00:00:00:00:01", "00:00:00:00:00:02"


class Writer:
    def __init__(self, name):
        self.old, self.name, self.switch = name == "1.0", name, ProtocolDesc(VERSIONS[name])
        self.parser = importlib.import_module(f"os_ken.ofproto.ofproto_v{name.replace('.', '_')}_parser")

    def _bytes(self, message):
        message.set_xid(1)
        message.serialize()
        return bytes(message.buf)

    def packet_out(self, frame, buffer=NONE):
        origin = {"match": self.parser.OFPMatch(in_port=3)} if self.name == "1.5" else {"in_port": 3}
        actions = [self.parser.OFPActionOutput(2)]
        return self._bytes(
            self.parser.OFPPacketOut(self.switch, buffer, actions=actions, data=frame, **origin)
        )

    def flow(self, buffer=NONE, **fields):
        if self.old:
            fields = {
                key.replace("eth_", "dl_").replace("ipv4_", "nw_"): value for key, value in fields.items()
            }
        match = self.parser.OFPMatch(**fields)
        return self._bytes(self.parser.OFPFlowMod(self.switch, match=match, command=0, buffer_id=buffer))


def answers(name, write, frame=FRAME, buffer=NONE):
    bench = Bench(1)
    switch, link = bench.switch(version=VERSIONS[name])
    switch.send(Dialect(VERSIONS[name]).packet_in(frame, port=3, buffer=buffer))
    link.send(write(Writer(name)))
    return link.controller.gauge.answered


@pytest.mark.parametrize("name", VERSIONS)
def test_an_answer_counts_only_for_the_request_that_it_fits(name):
    assert answers(name, lambda w: w.packet_out(FRAME)) == 1
    assert answers(name, lambda w: w.packet_out(m.frame(1, 3))) == 0
    assert [answers(name, lambda w: w.packet_out(None, 7), buffer=each) for each in (7, 8)] == [1, 0]
    assert [answers(name, lambda w: w.flow(7), buffer=each) for each in (7, 8)] == [1, 0]
    for fields, fits in [
        ({"in_port": 3, "eth_src": ONE, "eth_dst": TWO}, True),
        ({"eth_dst": TWO}, True),
        ({"eth_type": 0x0800, "ipv4_src": "10.0.0.1", "ipv4_dst": "10.0.0.2"}, True),
        ({"in_port": 4, "eth_src": ONE}, False),
        ({"eth_src": TWO}, False),
        ({"eth_type": 0x0800, "ipv4_src": "10.0.0.2"}, False),
        ({"in_port": 3}, False),
        ({}, False),
    ]:
        assert answers(name, lambda w, fields=fields: w.flow(**fields)) == fits, fields


def test_a_flow_may_name_ipv6_addresses():
    frame = m.frame(1, 2, 0x86DD, IPV6)
    assert answers("1.3", lambda w: w.flow(eth_type=0x86DD, ipv6_src="::1", ipv6_dst="::2"), frame) == 1
    assert answers("1.3", lambda w: w.flow(eth_type=0x86DD, ipv6_dst="::1"), frame) == 0


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.permutations(range(12)), st.sets(st.integers(0, 11)))
def test_answers_count_once_in_any_order_and_with_any_left_out(order, ignored):
    bench = Bench(1)
    switch, link = bench.switch()
    for request in requests(12):
        bench.now += 0.0001
        switch.send(request)
    given_answers = [m.packet_out(m.frame(number + 1)) for number in order if number not in ignored]
    link.send(*given_answers, *given_answers)
    assert link.controller.gauge.answered == 12 - len(ignored)


def counted(rates, seconds, bench, switch, links, handled):
    """Controllers that answer nothing, under 1,500 requests a second, and their counters read twice a second."""
    for step in range(round(seconds * 100)):
        switch.send(*requests(15, start=round(bench.now * 100) * 15))
        bench.wait(0.01)
        for index, link in enumerate(links):
            link.take()
            handled[index] = min(handled[index] + rates[index] / 100, link.controller.sent)
            if step % 50 == 0:
                link.controller.counted(int(handled[index]), link.controller.gauge.offered, bench.now)


def test_a_counter_gives_the_rate_of_a_controller_that_answers_nothing_and_shows_when_it_hangs():
    bench = Bench(each=[{"capacity": None, "counter_url": "http://127.0.0.1:9/"}] * 2)
    switch, *links = bench.switch()
    handled, (a, b) = [0, 0], bench.proxy.controllers
    counted([300, 1600], 4, bench, switch, links, handled)
    assert (a.capacity, a.capacity_from, a.load < 500) == (pytest.approx(300, rel=0.05), "counter", True)
    counted([0, 1600], 4, bench, switch, links, handled)
    assert (a.condition, b.condition) == ("unresponsive", "well")
    sent = a.sent
    counted([0, 1600], 1, bench, switch, links, handled)
    assert a.sent == sent
    counted([300, 1600], 2, bench, switch, links, handled)
    assert (a.condition, a.sent > sent) == ("well", True)
