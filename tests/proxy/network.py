"""Switches that send requests and controllers that take time over them, around a proxy, on a simulated clock."""

import heapq
import math
import random
import struct
from array import array
from collections import Counter, deque
from dataclasses import dataclass

import numpy as np

from tests.openflow import messages as m
from tests.proxy.bench import Bench, prepared_of, settings_of

_NUMBER = slice(14, 22)
IGNORED = 0x86DD
"""No mock answers a frame of this type."""


@dataclass
class Mock:
    """A controller. Its fields may be changed while it runs."""

    rate: float
    varied: bool = False
    """Its service times are exponential."""
    distance: float = 0.0
    """There and back, for echoes too."""
    lookup: tuple[float, float] = (0.0, 0.0)
    """The range of a further delay that holds up no other request, and no echo."""
    share: float = 1.0
    packets: bool = True
    flows: bool = False
    pause: tuple[float, float] = (0.0, math.inf)
    """It stops for so long, so often."""
    fits: float = 0.0
    """The mean time for which it is kept from running, again and again. It then catches up on what it has."""
    hung: bool = False
    forgets: bool = False
    """While it is hung, it throws requests away."""

    def __post_init__(self):
        self.queue, self.outbox, self.links = deque(), [], {}
        self.free_at, self.worked, self.got, self.alive = 0.0, 0.0, [], True
        self.wakes_at = 0.0

    def work(self, now, rng):
        if now < self.wakes_at:
            return
        if self.fits and rng.random() < 0.3:
            self.wakes_at = now + rng.expovariate(1 / self.fits)
        if self.hung or now % self.pause[1] < self.pause[0]:
            self.free_at = now
            if self.hung and self.forgets:
                self.queue.clear()
            return
        while self.queue and (start := max(self.free_at, self.queue[0][0])) <= now:
            _, link, frame = self.queue.popleft()
            took = rng.expovariate(self.rate) if self.varied else 1 / self.rate
            self.free_at, self.worked = start + took, self.worked + took
            if rng.random() < self.share and int.from_bytes(frame[12:14]) != IGNORED:
                answer = _flow_for(frame) * self.flows + m.packet_out(frame) * self.packets
                due = self.free_at + self.distance / 2 + rng.uniform(*self.lookup)
                heapq.heappush(self.outbox, (due, rng.random(), link, answer))


def _flow_for(frame):
    """Its cookie is the request's number."""
    body = frame[_NUMBER] + struct.pack("!QBBHHHIIIH2x", 0, 0, 0, 0, 0, 5, m.NONE, m.NONE, m.NONE, 0)
    return m.message(m.FLOW_MOD, 0, body + struct.pack("!HHI6s2x", 1, 14, 0x80000806, frame[6:12]))


@dataclass
class Source:
    switch: int
    rate: float
    port: int = 1
    pairs: int = 0
    """How many pairs of hosts it has. With 0, each request is from a new one."""
    ethertype: int = 0x88B5


class Network:
    """With several `agents`, the switches are dealt out among proxies that know nothing of each other."""

    def __init__(self, mocks, sources, each=None, agents=1, seed=1, step=0.00025, **tables):
        self.mocks, self.sources, self.step = mocks, sources, step
        self.tables = {"policy": "waterfill"} | tables
        self.each = [{"capacity": None} | (each[index] if each else {}) for index in range(len(mocks))]
        self.benches = [Bench(each=self.each, **self.tables) for _ in range(agents)]
        self.proxy, self.drops = self.benches[0].proxy, self.benches[0].drops
        self.rng, self.draws = random.Random(seed), np.random.default_rng(seed)
        self.started, self.delays, self.answers = array("d"), array("d"), bytearray()
        self.origins, self._flows = [], {}
        self.order = []
        """The numbers of the requests, as they were answered."""
        self.stall = (0.0, math.inf)
        """The proxy is kept from running for so long, so often."""
        self._unread = []
        self.switches = {}
        for number in sorted({source.switch for source in sources}):
            self.switches[number] = self.benches[number % agents].lone_switch(number + 1)
        self.now = self.benches[0].now
        for index in range(len(mocks)):
            self.connect(index)
        self.run(1.1, quiet=True)

    def connect(self, index):
        mock = self.mocks[index]
        mock.alive = True
        for number, switch in self.switches.items():
            vars(switch).pop("write", None)
            position = [each.name for each in switch.bench.proxy.destinations].index("abcdefgh"[index])
            link = mock.links[number] = switch.bench.link(switch, position)
            link.write = lambda data, link=link: self._at_controller(mock, link, data)
        for switch in self.switches.values():
            switch.write = lambda data, switch=switch: self._at_switch(switch, data)

    def kill(self, index):
        mock = self.mocks[index]
        mock.alive = False
        mock.queue.clear()
        mock.outbox.clear()
        for link in mock.links.values():
            link.hang_up()

    def reload(self, order=None, **tables):
        """The controllers may be listed in a new order."""
        self.tables |= tables
        settings = settings_of(each=self.each, **self.tables)
        listed = [settings.controllers[index] for index in order or range(len(self.mocks))]
        self.proxy.reconfigure(prepared_of(settings.model_copy(update={"controllers": listed})))

    def _at_controller(self, mock, link, data):
        for message in m.take_whole(bytearray(data)) if mock.alive else ():
            if message[1] == m.PACKET_IN:
                frame = m.frame_in(message)
                mock.got.append(int.from_bytes(frame[_NUMBER]))
                mock.queue.append((self.now + mock.distance / 2, link, frame))
            elif answer := m.courtesy(message):
                heapq.heappush(mock.outbox, (self.now + mock.distance, self.rng.random(), link, answer))

    def _at_switch(self, switch, data):
        for message in m.take_whole(bytearray(data)):
            if message[1] == m.PACKET_OUT or (message[1] == m.FLOW_MOD and not self.mocks[0].packets):
                number = int.from_bytes(
                    m.frame_out(message)[_NUMBER] if message[1] == m.PACKET_OUT else message[8:16]
                )
                self.delays[number] = min(self.delays[number], self.now - self.started[number])
                self.answers[number] += 1
                self.order.append(number)
            elif answer := m.courtesy(message):
                self._unread.append((switch, answer))

    def request(self, index):
        source, number = self.sources[index], len(self.started)
        host = 2**30 + index * 2**16 + self.rng.randrange(source.pairs) if source.pairs else number + 1
        self.started.append(self.now)
        self.delays.append(math.inf)
        self.origins.append(self._flows.setdefault(flow := (index, host * bool(source.pairs)), flow))
        self.answers.append(0)
        return m.packet_in(m.frame(host, ethertype=source.ethertype, payload=number.to_bytes(8)), source.port)

    def run(self, seconds, quiet=False):
        """Returns what happened to the requests that were sent meanwhile."""
        first, got = len(self.started), [len(mock.got) for mock in self.mocks]
        worked, steps = [mock.worked for mock in self.mocks], round(seconds / self.step)
        rates = [0 if quiet else source.rate * self.step for source in self.sources]
        for counts in self.draws.poisson(rates, (steps, len(rates))).tolist():
            self.now += self.step
            for index, count in enumerate(counts):
                if count:
                    run = b"".join([self.request(index) for _ in range(count)])
                    self._unread.append((self.switches[self.sources[index].switch], run))
            self._step()
        shares = [len(mock.got) - before for mock, before in zip(self.mocks, got, strict=True)]
        busy = [(mock.worked - before) / seconds for mock, before in zip(self.mocks, worked, strict=True)]
        return Spell(self, range(first, len(self.started)), np.divide(shares, max(sum(shares), 1)), busy)

    def _step(self):
        now = self.now
        for mock in self.mocks:
            mock.work(now, self.rng)
            while mock.outbox and mock.outbox[0][0] <= now:
                self._unread.append(heapq.heappop(mock.outbox)[2:])
        if now % self.stall[1] < self.stall[0]:
            return
        reads, self._unread = self._unread, []
        for bench in self.benches:
            bench.now = now
            if now >= getattr(bench, "due", 0):
                bench.due = now + 0.01 - self.step / 2
                bench.proxy.tick(now)
        by_peer = {}
        for peer, data in reads:
            by_peer.setdefault(peer, []).append(data)
        for peer, parts in by_peer.items():
            if not peer.closed:
                peer.bench.proxy.receive(peer.end, b"".join(parts), now)

    def controller(self, index):
        return next(each for each in self.proxy.controllers if each.name == "abcdefgh"[index])


@dataclass
class Spell:
    network: Network
    numbers: range
    shares: np.ndarray
    busy: list

    def delays(self, sources=None):
        """In ms, and infinite for those that are unanswered so far."""
        net = self.network
        return 1000 * np.array(
            [net.delays[n] for n in self.numbers if not sources or net.origins[n][0] in sources]
        )

    def p99(self, sources=None):
        delays = self.delays(sources)
        return float(np.percentile(delays[np.isfinite(delays)], 99))

    def unanswered(self, sources=None):
        return float(np.isinf(self.delays(sources)).mean())

    def deliveries(self):
        """How many of the requests reached controllers once, how many twice, and so on."""
        got = Counter(number for mock in self.network.mocks for number in mock.got)
        return Counter(got[number] for number in self.numbers)


def spread(rate, switches=6, **options):
    return [Source(number, rate / switches, **options) for number in range(switches)]
