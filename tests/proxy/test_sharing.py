import pytest

from tests.openflow import messages as m
from tests.proxy.bench import Bench, requests

THERE, BACK = m.packet_in(m.frame(2, 4)), m.packet_in(m.frame(4, 2))


def test_both_directions_of_a_pair_stay_on_one_controller_and_count_toward_its_backlog():
    bench = Bench()
    (one, a1, b1), (two, a2, b2) = bench.switch(1), bench.switch(2)
    one.send(*[THERE, BACK] * 5)
    two.send(BACK)
    assert [len(link.take()) for link in (a1, a2, b1, b2)] == [10, 1, 0, 0]
    one.send(*requests(11, 100))
    assert (len(a1.take()), len(b1.take()), bench.proxy.tally.pinned) == (0, 11, 10)


def test_a_pin_expires_and_gives_way_when_its_controller_fails():
    bench = Bench(sharing={"pin_idle_s": 1})
    switch, a, b = bench.switch()
    switch.send(THERE)
    bench.wait(1.1)
    switch.send(BACK)
    assert (a.take(), b.take(), bench.proxy.tally.pinned) == ([THERE], [BACK], 0)
    b.hang_up()
    switch.send(THERE)
    assert a.take() == [THERE]


def test_pins_can_be_turned_off_and_broadcasts_have_none():
    for tables, sent in ({"pin_pairs": False}, THERE), ({}, m.packet_in(m.frame(2, m.BROADCAST))):
        switch, a, b = Bench(sharing=tables).switch()
        switch.send(*[sent] * 10)
        assert (len(a.take()), len(b.take())) == (5, 5)


def test_a_full_pin_table_keeps_the_newest_pairs():
    bench = Bench(sharing={"pins": 256})
    switch, *_ = bench.switch()
    switch.send(*requests(5000))
    bench.wait(0.01)
    switch.send(*requests(20, 10**6) * 2)
    assert bench.proxy.tally.pinned == 20


@pytest.mark.parametrize("policy", ["waterfill", "jsq"])
def test_whole_switches_move_slowly_until_the_load_fits(policy):
    bench = Bench(each=[{"cost": 1}, {"cost": 2}], policy=policy, sharing={"mode": "switches", "hold_s": 2})
    groups = [bench.switch(number) for number in (1, 2)]
    homes, sent = [], 0
    for slot in range(1000):
        bench.wait(0.01)
        for number, (switch, *links) in enumerate(groups):
            switch.send(*requests(8, 10**6 * number + 10 * slot))
            counts = [len(link.take()) for link in links]
            assert min(counts) == 0
            homes.append(counts.index(max(counts)) if any(counts) else None)
            sent += sum(counts)
    assert homes[:390] == [0] * 390 and sent == 16_000
    # The switch that moves waits for its old home to work off a backlog of over a second, for as long as it may.
    assert homes.count(None) == pytest.approx(100, abs=2)
    assert sorted(homes[-2:]) == [0, 1]
    assert bench.proxy.tally.moves == 1
    groups[0][1 + homes[-2]].hang_up()
    groups[0][0].send(*requests(8))
    bench.wait(0.01)
    assert len(groups[0][2 - homes[-2]].take()) == 8


def test_a_new_switch_goes_whole_to_its_cheapest_controller_however_slow_its_handshake():
    bench = Bench(each=[{"cost": 10}, {}, {}], sharing={"mode": "switches"})
    homes = []
    for number in range(1, 7):
        switch, links = bench.lone_switch(number), []
        for index in range(3):
            links.append(bench.link(switch, index))
            switch.send(*requests(5, 100 * index))
            bench.wait(0.1)
        counts = [len(link.take()) for link in links]
        homes.append(counts.index(15))
    assert homes == [1, 2] * 3
