"""Controllers that come, fail to come, or are all gone."""

import pytest

from tests.openflow import messages as m
from tests.proxy.bench import Bench, requests


def test_a_newcomer_gets_requests_only_once_its_handshake_has_gone_quiet():
    bench = Bench(policy="static")
    switch = bench.lone_switch()
    b = bench.link(switch, 1)
    bench.wait(1)
    a = bench.link(switch, 0)
    for turn in range(6):
        a.send(m.message(m.BARRIER_REQUEST, turn))
        switch.send(*requests(5, 10 * turn))
        bench.wait(0.3)
    assert (len(a.take(m.PACKET_IN)), len(b.take())) == (0, 30)
    bench.wait(0.6)
    switch.send(*requests(5, 100))
    assert len(a.take()) == 5


def test_a_newcomer_serves_at_once_when_nobody_else_does():
    bench = Bench()
    switch = bench.lone_switch()
    b = bench.link(switch, 1)
    bench.wait(1)
    a = bench.link(switch, 0)
    b.hang_up()
    switch.send(*requests(5))
    assert len(a.take()) == 5


def test_of_two_that_come_together_the_one_that_answers_serves_until_the_other_is_quiet():
    bench = Bench()
    switch, a, b = bench.switch()
    a.send(m.packet_out(m.frame(1)))
    switch.send(*requests(6))
    assert (len(a.take()), len(b.take())) == (6, 0)


def test_a_newcomer_that_is_never_quiet_is_used_in_the_end():
    bench = Bench(policy="static")
    switch = bench.lone_switch()
    bench.link(switch, 1)
    bench.wait(1)
    a = bench.link(switch, 0)
    for _ in range(55):
        a.send(m.message(m.BARRIER_REQUEST))
        bench.wait(0.1)
    switch.send(*requests(5))
    assert len(a.take()) == 5


def test_a_controller_that_hangs_up_is_dialled_less_and_less_and_named_once(caplog):
    bench = Bench()
    switches = {each.end.name: each for each in map(bench.lone_switch, range(1, 101))}
    for switch in switches.values():
        bench.link(switch, 0)
    dialled = []
    for _ in range(600):
        for each in bench.proxy.controllers[1].to_dial(bench.proxy.switches.values(), bench.now):
            (link := bench.link(switches[each.name], 1)).hang_up()
            bench.peers.remove(link)
            dialled.append(bench.now)
        bench.now += 0.04
        bench.wait(0.01)
    assert 100 < sum(when > dialled[0] for when in dialled) <= 300
    (warning,) = (each.message for each in caplog.records if each.levelname == "WARNING")
    assert "may not know that switch" in warning


@pytest.mark.parametrize(("fate", "after_s"), [("dead", 5), ("hung", 15)])
def test_a_switch_that_nothing_can_serve_is_let_go_until_something_can(fate, after_s):
    bench = Bench()
    switch, *links = bench.switch()
    bench.wait(3)
    for each in links:
        each.deaf = True
        if fate == "dead":
            each.hang_up()
            each.controller.unreachable(bench.now + 3)
    bench.wait(after_s - 1)
    assert not switch.closed
    bench.wait(1.6)
    assert switch.closed
    again = bench.lone_switch()
    bench.wait(1)
    assert (again.closed, again.end.version) == (True, 0)
    bench.trial(0, 4, m.message(m.HELLO))
    assert bench.lone_switch().end.active


@pytest.mark.parametrize("tables", [{"local": {"handler": "learning-switch"}}, {}], ids=["learner", "slave"])
def test_a_switch_is_kept_by_the_learning_switch_or_by_a_slave(tables):
    bench = Bench(**tables)
    switch, a, b = bench.switch()
    a.send(m.role(m.SLAVE))
    for each in [a, b] if tables else [b]:
        each.hang_up()
    bench.wait(20)
    assert not switch.closed
