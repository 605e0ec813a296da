import random
import struct
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from driftplane.openflow import xids
from driftplane.policies.registry import BUILT_IN
from tests.openflow import messages as m
from tests.proxy.bench import Bench, requests


@pytest.mark.parametrize("policy", BUILT_IN)
def test_each_request_reaches_exactly_one_controller_at_once(policy):
    bench = Bench(3, policy=policy)
    # More switches than the policy has rows at first.
    groups = [bench.switch(number) for number in range(1, 12)]
    for turn in range(3):
        for number, (switch, *links) in enumerate(groups):
            sent = requests(40, 1000 * number + 100 * turn)
            switch.send(*sent)
            assert sorted(each for link in links for each in link.take()) == sorted(sent)
        bench.wait(0.02)
    assert not bench.proxy.dispatcher.schedule.failed


def test_waterfill_prefers_the_cheap_controller_until_it_is_full():
    bench = Bench(each=[{"cost": 1}, {"cost": 2}], policy="waterfill", objective="cost")
    switch, near, far = bench.switch()

    def shares(a_slot):
        for slot in range(300):
            switch.send(*requests(a_slot, 10**6 * a_slot + 100 * slot))
            bench.wait(0.01)
        return len(near.take()) / 300, len(far.take()) / 300

    assert shares(5) == pytest.approx((5, 0), abs=0.1)
    assert shares(15) == pytest.approx((10, 5), abs=1)


def test_a_cost_table_bars_the_switches_that_it_leaves_out():
    bench = Bench(each=[{"cost": {"0x1": 1}}, {"cost": {"00:00:00:00:00:00:00:02": 1}}])
    for number in 1, 2:
        switch, *links = bench.switch(number)
        switch.send(*requests(10))
        assert [len(link.take()) for link in links] == [10 * (number == 1), 10 * (number == 2)]


@pytest.mark.parametrize(
    "options", [{"ethertype": m.LLDP}, {"ethertype": m.BDDP}, {"ethertype": m.LLDP, "vlan": True}]
)
def test_discovery_goes_to_every_controller_and_is_never_devolved(options):
    bench = Bench(local={"address": "127.0.0.1:7100", "cost": 0}, policy="greedy")
    switch, a, b, beside = bench.switch()
    switch.send(*(sent := requests(1, **options)))
    assert (a.take(), b.take(), beside.take()) == (sent, sent, [])


def test_port_status_and_flow_removals_go_to_all():
    switch, a, b = Bench().switch()
    switch.send(m.port_status(), m.flow_removed())
    assert a.take() == b.take() == [m.port_status(), m.flow_removed()]


@given(st.integers(0, 2**32 - 1))
def test_two_controllers_with_one_transaction_id_get_their_own_replies(xid):
    switch, a, b = Bench().switch()
    for link, body in (a, b"aaaaaaaa"), (b, b"bbbbbbbb"):
        link.send(m.message(m.MULTIPART_REQUEST, xid, body), m.message(m.BARRIER_REQUEST, xid))
    asked = switch.take()
    assert m.xid_of(asked[0]) != m.xid_of(asked[2])

    def replies(xid, body):
        parts = [
            m.message(m.MULTIPART_REPLY, xid, struct.pack("!HH4x", 1, more) + body) for more in (1, 1, 0)
        ]
        return [*parts, m.message(m.BARRIER_REPLY, xid)]

    to_a, to_b = (replies(m.xid_of(each), each[8:]) for each in asked[::2])
    switch.send(*(each for pair in zip(to_b, to_a, strict=True) for each in pair))
    assert (a.take(), b.take()) == (replies(xid, b"aaaaaaaa"), replies(xid, b"bbbbbbbb"))


def test_an_error_reaches_its_cause_with_the_request_quoted_as_it_was_sent():
    switch, a, b = Bench().switch()
    a.send(m.flow_mod(0xABCD0001))
    (seen,) = switch.take()
    switch.send(m.message(m.ERROR, m.xid_of(seen), b"\0\5\0\1" + seen))
    assert (a.take(), b.take()) == (
        [m.message(m.ERROR, 0xABCD0001, b"\0\5\0\1" + m.flow_mod(0xABCD0001))],
        [],
    )


def test_random_transaction_ids_lose_no_reply_and_take_bounded_memory():
    bench, draw = Bench(), random.Random(1)
    switch, a, _ = bench.switch()
    asked = [draw.getrandbits(32) for _ in range(3000)]
    a.send(*(m.message(m.BARRIER_REQUEST, xid) for xid in asked))
    a.send(*(m.packet_out(m.frame(1), draw.getrandbits(32)) for _ in range(10_000)))
    switch.send(*(m.message(m.BARRIER_REPLY, m.xid_of(each)) for each in switch.take(m.BARRIER_REQUEST)))
    assert [m.xid_of(each) for each in a.take()] == asked
    switch.end.tags.expire(bench.now + max(xids.KEPT_S) + 1, switch.end.next_mark)
    assert not any(map(switch.end.tags.origin, range(2**16)))


def test_a_reply_to_a_controller_that_has_gone_is_counted():
    bench = Bench()
    switch, a, b = bench.switch()
    a.send(m.message(m.BARRIER_REQUEST, 5))
    a.hang_up()
    again = bench.link(switch, 0)
    switch.send(m.message(m.BARRIER_REPLY, m.xid_of(switch.take()[0])))
    assert (again.take(), b.take(), bench.drops) == ([], [], {"orphan_reply": 1})


def test_a_slave_gets_no_requests_and_silences_nobody():
    switch, a, b = Bench().switch()
    a.send(m.role(m.SLAVE, 9, xid=3))
    assert a.take() == [m.message(m.ROLE_REPLY, 3, struct.pack("!I4xQ", m.SLAVE, 9))]
    assert switch.take() == []
    switch.send(*(sent := [*requests(5), *requests(1, ethertype=m.LLDP), m.port_status(), m.flow_removed()]))
    assert (a.take(), sorted(b.take())) == ([m.port_status()], sorted(sent))
    a.send(m.flow_mod(4))
    assert (a.take()[0][:12], switch.take()) == (m.message(m.ERROR, 4, b"\0\1\0\x0a" + bytes(56))[:12], [])


def test_no_role_request_is_stale_and_a_master_demotes_nobody():
    switch, a, b = Bench().switch()
    a.send(m.role(m.MASTER, 100))
    b.send(m.role(m.MASTER, 1))
    assert [each[1] for each in a.take() + b.take()] == [m.ROLE_REPLY] * 2
    switch.send(*requests(10))
    assert (len(a.take()), len(b.take())) == (5, 5)


def test_asynchronous_configuration_belongs_to_one_connection():
    switch, a, b = Bench().switch()
    masks = struct.pack("!6I", 0b010, 0, 0, 0, 0, 0)
    a.send(m.message(m.SET_ASYNC, 1, masks), m.message(m.GET_ASYNC_REQUEST, 2))
    assert (a.take(), switch.take()) == ([m.message(m.GET_ASYNC_REPLY, 2, masks)], [])
    switch.send(*requests(4), m.port_status())
    assert (len(a.take()), len(b.take())) == (0, 5)


def test_echoes_are_answered_by_the_proxy():
    switch, a, _ = Bench().switch()
    a.send(m.message(m.ECHO_REQUEST, 1, b"one"))
    switch.send(m.message(m.ECHO_REQUEST, 2, b"two"))
    assert (a.take(), switch.take()) == (
        [m.message(m.ECHO_REPLY, 1, b"one")],
        [m.message(m.ECHO_REPLY, 2, b"two")],
    )


def test_requests_wait_for_the_first_controller_of_a_new_switch_but_not_for_ever():
    bench = Bench()
    early, forsaken = bench.lone_switch(1), bench.lone_switch(2)
    for switch in early, forsaken:
        switch.send(*requests(3))
    assert bench.link(early, 1).take() == requests(3)
    bench.wait(2.5)
    assert (bench.drops, bench.proxy.tally.requests) == ({"no_controller": 3}, 6)


def test_early_requests_wait_for_a_controller_that_can_take_them_and_meet_the_rate_limit_once():
    bench = Bench(each=[{"cost": {"99": 1}}, {}], limits={"rate": "10/s"})
    switch = bench.lone_switch(1)
    switch.send(*requests(10))
    assert bench.link(switch, 0).take() == []
    bench.wait(0.3)
    assert (bench.link(switch, 1).take(), bench.drops) == (requests(10), {})


def test_every_sample_is_framed_and_routed_however_it_is_split(shared_data):
    samples = [path.read_bytes() for path in sorted((shared_data / "openflow13").iterdir())]
    assert len(samples) == 104
    for_switch = {4, 5, 7, 9, 13, 14, 15, 16, 17, 18, 20, 22, 29}
    own = {m.ECHO_REQUEST: m.ECHO_REPLY, m.ROLE_REQUEST: m.ROLE_REPLY, m.GET_ASYNC_REQUEST: m.GET_ASYNC_REPLY}
    draw = random.Random(1)

    def untranslated(message):
        """The ONF's bundles and monitors have ids in their bodies too."""
        return message[:4] + message[6 : 16 if b"ONF\0" in message[8:20] else None]

    def feed(peer, data, most):
        while data:
            size = draw.randint(1, most)
            peer.send(data[:size])
            data = data[size:]

    for most in 1, 9, 300, 10**5:
        bench = Bench()
        switch, a, b = bench.switch()
        switch.datapath_id = None
        orders = [each for each in samples if each[1] in for_switch]
        feed(a, b"".join(orders), most)
        # A port-mod comes between two listings of the proxy's own.
        relayed = [each for each in switch.take() if m.xid_of(each) >> 16]
        assert list(map(untranslated, relayed)) == list(map(untranslated, orders))

        a.hang_up()
        switch.datapath_id = 1
        a = bench.link(switch, 0)
        switch.datapath_id = None
        a.send(m.message(m.BARRIER_REQUEST, 77))
        tagged = switch.take()[-1][4:8]
        replies = [each for each in samples if each[1] in (1, 6, 8, 19, 21, 23)]
        feed(switch, b"".join(each[:4] + tagged + each[8:] for each in replies), most)
        assert (a.take(), b.take()) == ([each[:4] + (77).to_bytes(4) + each[8:] for each in replies], [])

        events = [each for each in samples if each[1] in (m.PACKET_IN, m.FLOW_REMOVED, m.PORT_STATUS)]
        feed(switch, b"".join(events), most)
        assert Counter(a.take() + b.take()) == Counter(
            events + [each for each in events if each[1] != m.PACKET_IN]
        )

        rest = [each for each in samples if each[1] in (*own, m.HELLO, m.ECHO_REPLY, m.SET_ASYNC)]
        feed(b, b"".join(rest), most)
        assert [each[1] for each in b.take()] == [own[each[1]] for each in rest if each[1] in own]
        # Role and configuration replies are all that is left, and no switch is asked for those.
        unused = set(samples) - set(orders + replies + events + rest)
        assert {each[1] for each in unused} == {m.ROLE_REPLY, m.GET_ASYNC_REPLY}
        assert not (switch.closed or a.closed or b.closed)
