"""Two proxies in memory, and a switch that keeps roles as Open vSwitch does."""

import random
import struct
from collections import Counter

import pytest

from driftplane.cluster.pair import Pairing
from driftplane.cluster.reports import Standing
from tests.openflow import dialects as d
from tests.openflow import messages as m
from tests.proxy.bench import Bench

PAIR = {"listen": "127.0.0.1:7201", "peer": "127.0.0.1:7202"}
KINDS = pytest.mark.parametrize(
    ("version", "roles"), [(4, True), (1, True), (1, False)], ids=["1.3", "1.0", "no roles"]
)


class Half:
    def __init__(self, site, name, found=True):
        self.site, self.bench = site, Bench(1, pair=PAIR)
        self.bench.now = site.now
        self.pairing = Pairing(self.bench.proxy, name, site.now, site.now)
        self.pairing.send = lambda standing: site.post.append((self, standing.model_dump_json()))
        self.role, self.link, self.running = m.EQUAL, None, True
        self.switch = self.bench.dial_in(1)
        self.switch.handle = lambda message: site.answer(self, message)
        if found:
            self.switch.send(site.of.hello())

    def step(self):
        self.bench.wait(0.01)
        self.pairing.tick(self.bench.now)
        self.bench.settle()
        if self.bench.proxy.switches and not self.serving:
            self.link = self.bench.link(self.switch, 0)
            self.site.connections += 1
        for each in self.link.take(m.PACKET_IN) if self.link else ():
            self.site.handled[each] += 1

    @property
    def serving(self):
        return bool(self.link and not self.link.closed)


class Site:
    def __init__(self, version, roles=True):
        self.of, self.roles, self.generation = d.Dialect(version), roles, None
        self.now, self.post, self.handled, self.sent, self.connections = 1000.0, [], Counter(), 0, 0
        self.unheard = set()
        self.halves = [Half(self, "one"), Half(self, "two")]
        self.run(1.5)

    def answer(self, half, request):
        xid, of = m.xid_of(request), self.of
        if request[1] == m.PACKET_OUT and half.role == m.SLAVE:
            return of.message(m.ERROR, xid, b"\0\1\0\5")
        if not self.roles or request[1] not in (m.ROLE_REQUEST, m.EXPERIMENTER):
            return None
        role, generation = (request[19] + 1, 0) if of.old else struct.unpack("!I4xQ", request[8:])
        if role in (m.MASTER, m.SLAVE):
            if self.generation is not None and (generation - self.generation) % 2**64 >= 2**63:
                return of.message(m.ERROR, xid, b"\0\x0b\0\0")
            self.generation = generation
        for other in self.halves if role == m.MASTER else ():
            other.role = m.SLAVE if other.role == m.MASTER else other.role
        half.role = role or half.role
        if of.old:
            return of.extension(d.NICIRA, 11, xid, request[16:])
        known = 2**64 - 1 if self.generation is None else self.generation
        return of.message(m.ROLE_REPLY, xid, struct.pack("!I4xQ", half.role, known))

    def run(self, seconds):
        """A request every 10 ms. Returns how many were not handled."""
        before = self.sent - len(self.handled)
        for _ in range(round(seconds * 100)):
            self.now, self.sent, post, self.post = self.now + 0.01, self.sent + 1, self.post, []
            for half in self.halves:
                half.bench.now = self.now - 0.01
                if not half.running:
                    continue
                for sender, line in post:
                    if sender is not half and sender not in self.unheard:
                        half.pairing.hear(Standing.model_validate_json(line), half.bench.now)
                if half.role != m.SLAVE and half.switch.end.introduced and not half.switch.closed:
                    half.switch.send(self.of.packet_in(m.frame(self.sent)))
                half.step()
        assert set(self.handled.values()) <= {1}
        return self.sent - len(self.handled) - before

    def mend(self):
        self.unheard.clear()
        for half in self.halves:
            half.pairing.connected()

    @property
    def serving(self):
        return [half.serving for half in self.halves]


@KINDS
def test_one_serves_and_the_other_takes_over_when_it_dies(version, roles):
    site = Site(version, roles)
    assert (site.run(5), site.serving, site.connections) == (0, [True, False], 1)
    site.halves[0].running = False
    site.halves[1].pairing.lost()
    site.halves[1].pairing.absent = True
    assert site.run(3) < 60
    site.halves[0] = Half(site, "three")
    site.mend()
    assert (site.run(5), site.serving, site.connections) == (0, [False, True], 2)


@KINDS
def test_stopping_hands_over_at_once(version, roles):
    site = Site(version, roles)
    site.halves[0].bench.proxy.draining = True
    assert (site.run(1) < 10, site.serving) == (True, [False, True])


@pytest.mark.parametrize("then", ["is found", "is never found", "dies", "stops too"])
def test_stopping_waits_a_while_for_the_switch_to_find_a_partner_that_has_just_started(then):
    site = Site(4)
    site.run(20)
    old, new = site.halves = [site.halves[0], Half(site, "three", found=False)]
    site.mend()
    assert (site.run(8), old.pairing.may_stop(site.now)) == (0, False)
    if then == "is found":
        new.switch.send(site.of.hello())
    new.running, new.bench.proxy.draining = then != "dies", then == "stops too"
    site.run(2.1 if then == "is never found" else 0.5)
    assert old.pairing.may_stop(site.now)


@KINDS
@pytest.mark.parametrize("unheard", [[0], [1], [0, 1]])
def test_losing_sight_doubles_nothing_and_moves_a_switch_once_at_most(version, roles, unheard):
    site = Site(version, roles)
    site.unheard = {site.halves[each] for each in unheard}
    lost = site.run(10)
    site.mend()
    assert (lost + site.run(2) <= 1, sum(site.serving)) == (True, 1)
    assert site.connections == 1 + (version == 1 and roles and 0 in unheard)


@pytest.mark.parametrize("version", [4, 1])
def test_a_proxy_that_was_frozen_stands_by_when_it_wakes(version):
    site = Site(version)
    site.halves[0].running = False
    assert site.run(3) < 90
    site.halves[0].running = True
    assert (site.run(3), site.serving) == (0, [False, True])


@pytest.mark.parametrize("seed", range(5))
def test_no_run_of_freezes_and_cuts_doubles_a_request(seed):
    site, draw = Site(4), random.Random(seed)
    for _ in range(30):
        if draw.random() < 0.3:
            site.mend()
        site.unheard |= {half for half in site.halves if draw.random() < 0.3}
        for half in site.halves:
            half.running = draw.random() < 0.7
        site.run(draw.uniform(0.05, 1))
    for half in site.halves:
        half.running = True
    site.run(1.5)
    assert (site.run(1), sum(site.serving)) == (0, 1)
