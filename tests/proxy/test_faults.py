import pytest

from driftplane.dispatch.counter import Counter
from tests.openflow import messages as m
from tests.proxy.bench import Bench, prepared_of, requests, settings_of


def test_backlog_is_what_was_sent_less_capacity_times_time():
    bench = Bench(1)
    switch, a = bench.switch()
    switch.send(*requests(500))
    bench.wait(0.2)
    assert bench.proxy.dispatcher.backlog(a.controller) == pytest.approx(300)
    a.hang_up()
    assert (bench.proxy.controllers[0].lost, switch.closed) == (pytest.approx(300), False)


def test_tracked_replies_give_the_true_backlog_and_the_true_loss():
    bench = Bench(each=[{"backlog": "replies", "capacity": "1e6/s"}])
    switch, a = bench.switch()
    switch.send(*requests(50))
    # It ignores every other one.
    a.send(*(m.packet_out(m.frame_in(each)) for each in a.take()[1:20:2]))
    bench.wait(0.1)
    assert bench.proxy.dispatcher.backlog(a.controller) == 30
    a.hang_up()
    assert bench.proxy.controllers[0].lost == 30


@pytest.mark.parametrize("backlog", ["model", "replies"])
def test_leaving_requests_unanswered_is_no_fault(backlog):
    bench = Bench(each=[{"backlog": backlog}])
    switch, a = bench.switch()
    switch.send(*requests(50))
    bench.wait(3)
    assert (a.controller.state, bench.proxy.dispatcher.backlog(a.controller)) == ("up", 0)


@pytest.mark.parametrize("backlog", ["model", "replies"])
def test_what_a_controller_took_while_hung_is_lost_when_it_dies(backlog):
    bench = Bench(each=[{"backlog": backlog}, {}], policy="static")
    switch, a, b = bench.switch()
    bench.wait(1)
    a.deaf = True
    for slot in range(300):
        switch.send(*requests(5, 10 * slot))
        bench.wait(0.01)
    a.hang_up()
    assert bench.proxy.controllers[0].lost == 1500 - len(b.take()) > 400


def test_requests_wait_for_the_new_controller_when_a_reload_replaces_all():
    bench = Bench(1)
    switch, _ = bench.switch()
    bench.wait(3)
    bench.proxy.reconfigure(prepared_of(settings_of(each=[{"address": "127.0.0.1:7009"}])))
    switch.send(*requests(5))
    assert bench.link(switch, 0).take() == requests(5)


def test_a_counter_corrects_the_backlog_through_restarts_and_ignored_requests():
    counter = Counter()
    readings = [(7000, 100, 5), (7100, 400, 0), (7300, 400, 0), (7300, 400, 0), (10, 500, 20), (50, 600, 0)]
    assert [counter.read(*each, now=0) for each in readings] == [5, 205, 5, 0, 20, 80]


def test_the_measured_round_trip_is_a_cost():
    bench = Bench(each=[{"cost": "rtt"}, {"cost": "rtt"}], policy="static")
    switch, slow, quick = bench.switch()
    for _ in range(700):
        slow.deaf = True
        bench.wait(0.01)
        slow.deaf, bench.now = False, bench.now + 0.004
        bench.settle()
    switch.send(*requests(5))
    assert (bench.proxy.round_trips, len(quick.take())) == ({"a": 4, "b": 0}, 5)


def test_a_controller_that_misses_echoes_is_avoided_kept_and_used_again():
    bench = Bench(policy="static")
    switch, a, b = bench.switch()
    a.deaf = True
    bench.wait(1.3)
    switch.send(*requests(5))
    assert (len(b.take()), a.controller.state) == (5, "silent")
    bench.wait(15)
    a.deaf = False
    bench.wait(0.05)
    switch.send(*requests(5, 100))
    assert len(a.take()) == 5


def test_a_busy_controller_that_is_late_with_echoes_is_still_used():
    bench = Bench(policy="static")
    _, a, _ = bench.switch()
    a.deaf = True
    for _ in range(10):
        a.send(m.packet_out(m.frame(1)))
        bench.wait(0.5)
        assert a.controller.state == "up"


def test_an_idle_standby_is_probed_and_never_dropped():
    bench = Bench()
    switch, a, _ = bench.switch()
    a.send(m.role(m.SLAVE))
    bench.wait(130)
    assert not (a.closed or switch.closed)


def test_a_controller_that_stops_reading_has_a_bounded_queue_and_stalls_nobody():
    bench = Bench(policy="static", limits={"queue_bytes": 2**16})
    switch, a, b = bench.switch()
    a.deaf = True
    for turn in range(50):
        switch.send(*requests(100, 100 * turn))
    assert len(a.unread) < 2**17
    assert len(a.unread) // 102 + len(b.take()) == 5000
    b.deaf = True
    for turn in range(50):
        switch.send(*requests(100, 100 * turn))
    assert len(b.unread) // 102 + bench.drops["queue_full"] == 5000


def test_a_switch_that_stops_reading_holds_back_only_its_own_links():
    bench = Bench(1, limits={"queue_bytes": 2**16})
    (stuck, for_stuck), (_, for_other) = bench.switch(1), bench.switch(2)
    stuck.deaf = True
    for_stuck.send(*[m.packet_out(m.frame(1))] * 1000)
    assert (for_stuck.paused, for_other.paused) == (True, False)
    stuck.deaf = False
    bench.settle()
    assert (for_stuck.paused, len(stuck.take())) == (False, 1000)


def test_a_rate_limit_spares_arp_discovery_and_other_switches():
    bench = Bench(1, limits={"rate": "100/s"})
    (flooding, a), (calm, other) = bench.switch(1), bench.switch(2)
    spared = requests(3, ethertype=m.ARP) + requests(3, ethertype=m.LLDP)
    flooding.send(*requests(1000), *spared)
    calm.send(*requests(10))
    assert (a.take(), len(other.take()), bench.drops) == (requests(100) + spared, 10, {"rate_limit": 900})
    bench.wait(0.505)
    flooding.send(*requests(1000))
    assert len(a.take()) == pytest.approx(50, abs=1)


def test_a_second_switch_with_one_datapath_id_waits_and_restarts_nothing():
    bench = Bench()
    first, a, _ = bench.switch(1)
    second = bench.lone_switch(1)
    bench.wait(30)
    second.send(*requests(2))
    assert (first.closed, second.closed, a.closed, a.take()) == (False, False, False, [])
    assert (bench.proxy.tally.duplicates, bench.drops) == (1, {"duplicate_switch": 2})


def test_a_switch_that_reconnects_replaces_its_dead_connection():
    bench = Bench()
    old, *_ = bench.switch(1)
    old.deaf = True
    bench.wait(0.1)
    new = bench.lone_switch(1)
    bench.wait(2.5)
    assert (old.closed, new.end.active) == (True, True)


def test_a_handshake_that_never_ends_is_cut():
    bench = Bench(limits={"handshake_s": 1})
    mute = bench.dial_in(None)
    bench.wait(1.3)
    assert (mute.closed, bench.proxy.connections) == (True, {})


def test_a_reload_keeps_connections_backlogs_and_pins():
    bench = Bench(3)
    switch, a, b, c = bench.switch()
    switch.send(*requests(30))
    pinned = c.take()
    bench.proxy.reconfigure(
        prepared_of(settings_of(each=[{"address": "127.0.0.1:7002"}, {}], policy="static"))
    )
    assert (switch.closed, a.closed, b.closed, c.closed) == (False, True, False, False)
    assert bench.proxy.dispatcher.backlog(c.controller) == 10
    pinned_to_b = b.take()
    switch.send(*pinned, *pinned_to_b)
    assert (c.take(), b.take()) == (pinned, pinned_to_b)


def test_a_users_policy_steers_and_its_failure_loses_nothing(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import driftplane\n"
        "class Last(driftplane.Policy):\n"
        "    def decide(self, now):\n"
        "        assert now.slot < 10\n"
        "        return [int(now.available[1]) or -(not now.available[0])] * len(now.arrivals)\n"
    )
    bench = Bench(policy=f"{tmp_path}/mine.py:Last")
    switch, a, b = bench.switch()
    bench.wait(0.02)
    switch.send(*requests(10))
    assert len(b.take()) == 10
    bench.wait(0.2)
    switch.send(*requests(10, 100))
    assert (len(a.take()), len(b.take()), bench.proxy.dispatcher.schedule.failed) == (5, 5, True)
