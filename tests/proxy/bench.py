"""A proxy joined to switches and controllers in memory, on a clock that tests move."""

from driftplane.policies.registry import find_policy
from driftplane.proxy.preparing import prepare
from driftplane.proxy.proxy import Proxy
from driftplane.proxy.settings import ProxyFile
from tests.openflow import messages as m
from tests.openflow.dialects import Dialect


class Peer:
    """The far end of one connection, and the wire to it."""

    def __init__(self, bench, datapath_id=None):
        self.bench, self.datapath_id = bench, datapath_id
        self.unread, self.inbox = bytearray(), []
        self.closed = self.paused = self.deaf = False
        bench.peers.append(self)

    def write(self, data):
        assert not self.closed
        self.unread += data
        end = getattr(self, "end", None)
        if self.deaf and not end.full and len(self.unread) > end.context.queue_bytes:
            end.set_full(True)

    def close(self):
        self.closed = True

    abort = close

    def get_write_buffer_size(self):
        return len(self.unread)

    def pause_reading(self):
        self.paused = True

    def resume_reading(self):
        self.paused = False

    def send(self, *messages):
        self.bench.proxy.receive(self.end, b"".join(messages), self.bench.now)
        self.bench.settle()

    def hang_up(self):
        self.bench.proxy.disconnected(self.end, self.bench.now)
        self.bench.settle()

    def read(self):
        if self.deaf or not self.unread:
            return False
        if self.end.full:
            self.end.set_full(False)
        for each in m.take_whole(self.unread):
            if answer := m.courtesy(each, self.datapath_id) or self.handle(each):
                self.bench.proxy.receive(self.end, answer, self.bench.now)
            elif each[1] != m.HELLO:
                self.inbox.append(each)
        return True

    def handle(self, message):
        """Its answer, if it has one beyond the courtesies."""

    def take(self, kind=None):
        found, self.inbox = self.inbox, []
        return [each for each in found if kind in (None, each[1])]


def settings_of(count=2, each=None, **tables):
    controllers = [
        {"name": "abcdefgh"[index], "address": f"127.0.0.1:{7000 + index}", "capacity": "1000/s"}
        | (each[index] if each else {})
        for index in range(len(each) if each else count)
    ]
    return ProxyFile.model_validate({"policy": "jsq", "controllers": controllers} | tables)


def prepared_of(settings):
    return prepare(settings, find_policy(settings.policy))


class Bench:
    def __init__(self, *arguments, **tables):
        self.now, self.peers = 1000.0, []
        self.proxy = Proxy(prepared_of(settings_of(*arguments, **tables)), self.now)
        self.drops = self.proxy.tally.drops

    def settle(self):
        while any([peer.read() for peer in self.peers]):  # noqa: C419
            pass

    def wait(self, seconds):
        for _ in range(round(seconds * 100)):
            self.now += 0.01
            self.proxy.tick(self.now)
            self.settle()

    def dial_in(self, datapath_id):
        switch = Peer(self, datapath_id)
        switch.end = self.proxy.accept(switch, f"peer{len(self.peers)}", self.now)
        return switch

    def lone_switch(self, datapath_id=1, version=4):
        switch = self.dial_in(datapath_id)
        switch.send(Dialect(version).hello())
        return switch

    def dial_out(self, switch, index):
        controller = Peer(self)
        controller.controller = remote = self.proxy.destinations[index]
        controller.end = self.proxy.attach(controller, self.proxy.switches[switch.end.name], remote, self.now)
        return controller

    def trial(self, index, version, answers):
        peer, remote = Peer(self), self.proxy.destinations[index]
        peer.end, remote.versions.wanted = self.proxy.attach_trial(peer, remote, version, self.now), None
        peer.send(answers)
        self.proxy.tried(remote, peer.end, self.now)
        self.settle()

    def link(self, switch, index):
        controller, of = self.dial_out(switch, index), Dialect(switch.end.version)
        controller.send(of.hello(), of.message(m.FEATURES_REQUEST, 7))
        assert controller.inbox.pop(0) == of.features(switch.datapath_id, 7)
        return controller

    def switch(self, datapath_id=1, version=4):
        """The switch, then each controller's connection for it."""
        switch = self.lone_switch(datapath_id, version)
        return switch, *(self.link(switch, index) for index in range(len(self.proxy.destinations)))


def requests(count, start=0, **options):
    return [m.packet_in(m.frame(start + number + 1, **options)) for number in range(count)]
