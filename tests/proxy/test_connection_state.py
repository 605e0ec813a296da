"""What a switch keeps for each connection, and the order of its replies. The differential test has the rest."""

import random
import struct

import pytest

from driftplane.openflow import xids
from tests.openflow import dialects as d
from tests.openflow import messages as m
from tests.proxy.bench import Bench, requests

OF = d.Dialect(4)
LATER = pytest.mark.parametrize("version", [4, 5, 6])
EVERY = pytest.mark.parametrize("version", d.VERSIONS.values())


def refuse(switch, request, cause=b"\0\5\0\1"):
    switch.send(request[:1] + m.message(m.ERROR, m.xid_of(request), cause + request)[1:])


def bundle_id(message):
    return message[16:20] if message[0] == 4 else message[8:12]


@LATER
def test_bundle_ids_belong_to_a_connection_and_its_bundles_end_with_it(version):
    of = d.Dialect(version)
    switch, a, b = Bench().switch(1, version)
    a.send(of.bundle(1, 1, d.OPEN), of.bundle_add(1, of.flow_mod(2)))
    b.send(of.bundle(1, 1, d.OPEN))
    opened, added, other = switch.take()
    assert bundle_id(opened) == bundle_id(added) != bundle_id(other)

    switch.send(of.bundle(m.xid_of(other), int.from_bytes(bundle_id(other)), d.OPEN + 1))
    refuse(switch, added)
    assert (b.take(), a.take()[0][12:]) == ([of.bundle(1, 1, d.OPEN + 1)], of.bundle_add(1, of.flow_mod(2)))

    a.hang_up()
    (discard,) = switch.take()
    assert discard == of.bundle(m.xid_of(discard), int.from_bytes(bundle_id(opened)), d.DISCARD, 0)


def test_an_open_bundle_keeps_its_id_however_long_it_takes():
    bench = Bench()
    switch, a, _ = bench.switch()
    a.send(OF.bundle(1, 0x70001, d.OPEN))
    bench.wait(130)
    a.send(OF.bundle(2, 0x70001, d.COMMIT))
    assert len({bundle_id(each) for each in switch.take()}) == 1


@pytest.mark.parametrize("count", [10_000, 3 * xids.MOST_TAGS])
def test_every_error_comes_back_under_random_ids_however_far_behind_the_switch_is(count):
    bench, draw = Bench(limits={"queue_bytes": 2**28}), random.Random(1)
    switch, a, _ = bench.switch()
    sent = [OF.flow_mod(draw.getrandbits(32), table=number % 100 == 0) for number in range(count)]
    switch.deaf = True
    a.send(*sent)
    while switch.unread:
        for each in m.take_whole(switch.unread):
            if each[1] == m.ECHO_REQUEST:
                switch.send(m.courtesy(each))
            elif each[24]:
                refuse(switch, each)
    assert ([each[12:] for each in a.take()], a.paused) == (sent[::100], False)


@EVERY
def test_a_monitors_updates_reach_the_controller_that_asked_and_end_with_it(version):
    of, bench = d.Dialect(version), Bench(3)
    switch, a, b, c = bench.switch(1, version)
    a.send(of.monitor(5, 1))
    b.send(of.monitor(5, 1, table=7))
    start = 16 if version > 4 else 24
    first, second = (each for each in switch.take() if m.xid_of(each) >> 16)
    assert first[start : start + 4] != second[start : start + 4]

    added = struct.pack("!HH20xHH4x", 32, 1, 1, 4) if version > 4 else struct.pack("!HH20x", 24, 0)
    update = of.message(of.MULTIPART + 1, 0, first[8:start] + added)
    switch.send(update)
    assert (a.take(), b.take(), c.take(), bench.drops) == ([update], [], [], {})

    a.hang_up()
    (cancel,) = switch.take()
    assert cancel == of.cancel_monitor(m.xid_of(cancel), int.from_bytes(first[start : start + 4]))


def test_an_error_in_another_version_does_not_cut_off_the_switch():
    bench = Bench()
    switch, *_ = bench.switch(1, 5)
    switch.send(bytes.fromhex("0101001400000000b0c200000000232000010207"))
    assert (switch.closed, bench.drops) == (False, {"switch_error": 1})


@EVERY
def test_a_slave_changes_nothing_and_gets_copies_of_the_packet_ins_that_it_asks_for(version):
    of = d.Dialect(version)
    switch, a, b = Bench().switch(1, version)
    a.send(of.role(m.SLAVE), of.set_async(0, [3, 3, 7, 7, 7, 0]))
    a.take()
    a.send(of.set_config(1, 1, 99), of.nicira_flow_mod(2), of.flow_mod(3), of.packet_out(m.frame(2), 4))
    assert switch.take() == []
    cause = b"\0\1\0\5" if of.old else b"\0\1\0\x0a"
    assert [(m.xid_of(each), each[8:12]) for each in a.take()] == [(xid, cause) for xid in (2, 3, 4)]
    switch.send(*(sent := [of.packet_in(m.frame(number)) for number in range(10)]))
    assert a.take() == b.take() == sent


def test_each_controller_has_its_own_miss_length_and_the_switch_the_longest():
    switch, a, b = Bench().switch()
    a.send(OF.set_config(1, 0, 0xFFFF))
    b.send(OF.set_config(1, 0, 64), m.message(7, 2))
    *configs, asked = switch.take()
    assert [each[10:] for each in configs] == [b"\xff\xff"] * 2
    switch.send(m.message(8, m.xid_of(asked), b"\0\0\xff\xff"))
    assert b.take() == [m.message(8, 2, b"\0\0\0\x40")]


@pytest.mark.parametrize(
    "request_", [m.role(m.MASTER, xid=2), m.message(m.GET_ASYNC_REQUEST, 2), m.message(m.ECHO_REQUEST, 2)]
)
def test_the_proxys_own_answers_wait_for_an_earlier_barrier_and_not_for_a_later(request_):
    switch, a, _ = Bench().switch()
    # This switch answers echoes at once, as one may that is busy with flows.
    a.send(OF.barrier(1), request_, OF.barrier(3))
    assert a.take() == []
    switch.send(*(m.message(m.BARRIER_REPLY, m.xid_of(each)) for each in switch.take()))
    assert [m.xid_of(each) for each in a.take()] == [1, 2, 3]


def test_a_barrier_that_is_refused_holds_up_nothing():
    switch, a, _ = Bench().switch()
    a.send(OF.barrier(1), m.role(m.MASTER, xid=2))
    refuse(switch, *switch.take())
    assert [m.xid_of(each) for each in a.take()] == [1, 2]


def test_an_echo_does_not_wait_for_ever_behind_a_busy_switch():
    bench = Bench()
    switch, a, _ = bench.switch()
    switch.deaf = True
    a.send(m.flow_mod(), m.message(m.ECHO_REQUEST, 2))
    bench.wait(2.6)
    assert a.take() == [m.message(m.ECHO_REPLY, 2)]


def test_a_role_request_is_stale_against_the_same_controllers_last_even_after_it_reconnects():
    bench = Bench()
    switch, a, _ = bench.switch()
    a.send(m.role(m.MASTER, 2**64 - 1), m.role(m.MASTER, 5))
    assert [each[1] for each in a.take()] == [m.ROLE_REPLY] * 2
    a.hang_up()
    a = bench.link(switch, 0)
    a.send(m.role(m.SLAVE, 4))
    assert a.take()[0][8:12] == b"\0\x0b\0\0"


@EVERY
def test_deletes_reach_the_switch_from_a_controller_that_has_just_restarted(version):
    of, bench = d.Dialect(version), Bench()
    switch, a, b = bench.switch(1, version)
    a.send(of.flow_mod())
    bench.wait(1)
    b.hang_up()
    bench.link(switch, 1).send(of.flow_mod(command=d.DELETE))
    assert (len(switch.take()), bench.drops) == (2, {})


MASKED = OF.flow_mod(command=d.DELETE)[8:48] + struct.pack("!HHI12x4x", 1, 20, 0x8000070C)
WIPES = {
    "flows": m.wipe(),
    "a table": m.flow_mod(command=3, table=1),
    "by a mask of nothing": m.message(m.FLOW_MOD, 0, MASKED),
    "groups": OF.group_mod(0, 2, 0xFFFFFFFC),
    "meters": OF.meter_mod(0, 2, d.NONE),
    "Nicira's way": OF.nicira_flow_mod(command=d.DELETE),
    "in a bundle": OF.bundle_add(1, m.wipe()),
    "in 1.0": d.Dialect(1).flow_mod(command=d.DELETE),
    "in a bundle of 1.5": d.Dialect(6).bundle_add(1, d.Dialect(6).flow_mod(command=d.DELETE)),
}


@pytest.mark.parametrize("wipe", WIPES.values(), ids=WIPES)
def test_the_wipe_guard_warns_and_answers_with_an_error(wipe, caplog):
    of, bench = d.Dialect(wipe[0]), Bench(sharing={"wipe_guard_s": 3})
    switch, a, b = bench.switch(1, wipe[0])
    a.send(wipe)
    assert len(switch.take()) == 1
    bench.wait(1)
    b.hang_up()
    b = bench.link(switch, 1)
    b.send(wipe, of.flow_mod(command=d.DELETE, port=1), of.flow_mod())
    assert (len(switch.take()), bench.proxy.controllers[1].wipes_blocked) == (2, 1)
    assert b.take() == [of.message(m.ERROR, 0, b"\0\1\0\5" + wipe)]
    assert "wipe_guard_s kept controller 'b'" in caplog.text
    bench.wait(3.1)
    b.send(wipe)
    assert len(switch.take()) == 1


def test_a_bundle_that_the_wipe_guard_has_cut_is_not_committed():
    switch, a, b = Bench(sharing={"wipe_guard_s": 30}).switch()
    a.send(OF.bundle_add(1, m.flow_mod()))
    b.send(OF.bundle_add(1, m.wipe(1)), OF.bundle_add(1, m.flow_mod(2)), OF.bundle(3, 1, d.COMMIT))
    assert [(each[1], m.xid_of(each)) for each in b.take()] == [(m.ERROR, 1), (m.ERROR, 3)]
    assert switch.take()[-1][20:22] == d.DISCARD.to_bytes(2)


def test_the_wipe_guard_stops_the_slower_of_two_but_not_one_that_is_alone():
    bench = Bench(sharing={"wipe_guard_s": 30})
    switch, a, b = bench.switch()
    for each in a, b:
        each.send(m.wipe(), m.flow_mod())
    assert [each[25] for each in switch.take()] == [3, 0, 0]
    bench = Bench(1, sharing={"wipe_guard_s": 30})
    switch, a = bench.switch()
    a.send(m.flow_mod())
    bench.wait(1)
    a.hang_up()
    bench.link(switch, 0).send(m.wipe())
    assert [each[25] for each in switch.take()] == [0, 3]


def test_a_slow_switch_stays_connected_while_it_works_through_its_flows():
    bench = Bench()
    switch, a, _ = bench.switch()
    switch.deaf = True
    a.send(*(m.flow_mod(number) for number in range(2600)))
    queue, installed = [], 0
    while installed < 2600 and not switch.closed:
        queue += m.take_whole(switch.unread)
        if (each := queue.pop(0))[1] == m.FLOW_MOD:
            installed += 1
            bench.wait(0.01)
        else:
            switch.send(m.courtesy(each))
    assert not switch.closed
    bench.wait(21)
    assert switch.closed


def dump(bench, switch, reader, bytes_a_slot):
    """26 MB from a switch that waits while it is not read, and then a request. Gives the seconds that took."""
    reader.send(OF.list_flows(9))
    xid, start, reader.deaf = m.xid_of(switch.take()[0]), bench.now, True
    parts = [OF.multipart(1, xid, bytes(65_000), reply=True, more=number < 399) for number in range(400)]
    parts, got = parts + requests(1), bytearray()
    while parts or (reader.unread and not reader.closed):
        while parts and not switch.paused:
            switch.send(parts.pop(0))
        assert len(reader.unread) < 17 * 2**20
        got += reader.unread[:bytes_a_slot]
        del reader.unread[:bytes_a_slot]
        bench.wait(0.01)
    return [each for each in m.take_whole(got) if each[1] == m.MULTIPART_REPLY], bench.now - start


def test_a_large_dump_reaches_a_slow_reader_whole():
    bench = Bench()
    switch, a, b = bench.switch()
    parts, _ = dump(bench, switch, a, 60_000)
    assert (len(parts), parts[-1][11], a.closed, b.take()) == (400, 0, False, requests(1))


@pytest.mark.parametrize(("bytes_a_slot", "most_s"), [(0, 6), (100, 62)])
def test_a_reader_that_stops_or_crawls_holds_up_the_others_only_for_a_while(bytes_a_slot, most_s):
    bench = Bench()
    switch, a, b = bench.switch()
    _, seconds = dump(bench, switch, a, bytes_a_slot)
    assert (a.closed, switch.closed, b.take(), seconds < most_s) == (True, False, requests(1), True)
