"""`driftplane serve` as a real process, with stand-in switches and controllers on loopback sockets."""

import asyncio
import json
import signal
import sys
import time
import urllib.error
from collections import defaultdict
from contextlib import ExitStack

import tomli_w
from prometheus_client.parser import text_string_to_metric_families

from driftplane.lab.programs import Program, free_port
from driftplane.live.counters import open_directly
from tests.openflow import messages as m


async def until(condition, seconds=15, step=0.01):
    """Returns how long it took."""
    start = time.monotonic()
    while not condition():
        assert time.monotonic() - start < seconds, "it did not happen in time"
        await asyncio.sleep(step)
    return time.monotonic() - start


class End(asyncio.Protocol):
    datapath_id = None
    closed = False

    def connection_made(self, transport):
        self.transport, self.unread, self.inbox = transport, bytearray(), []
        self.send(m.message(m.HELLO))

    def connection_lost(self, error):
        self.closed = True

    def send(self, *messages):
        self.transport.write(b"".join(messages))

    def data_received(self, data):
        self.unread += data
        for each in m.take_whole(self.unread):
            if answer := m.courtesy(each, self.datapath_id, version=4):
                self.send(answer)
            else:
                self.handle(each)


class Switch(End):
    def __init__(self, datapath_id):
        self.datapath_id, self.sent = datapath_id, 0

    def handle(self, message):
        if message[1] != m.HELLO:
            self.inbox.append(message)

    def ask(self, count):
        """Each frame is new, and names this switch."""
        first = (self.datapath_id << 24) + self.sent
        self.send(*(m.packet_in(m.frame(first + number)) for number in range(count)))
        self.sent += count


class _Link(End):
    def __init__(self, controller):
        self.controller = controller

    def handle(self, message):
        controller = self.controller
        if message[1] == m.HELLO:
            self.send(m.message(m.FEATURES_REQUEST, 1))
        elif message[1] == m.FEATURES_REPLY:
            self.switch = int.from_bytes(message[8:16])
            controller.links[self.switch] = self
        elif message[1] == m.PACKET_IN:
            controller.frames[self.switch].append(m.frame_in(message))
            controller.take_turn()
            if controller.delay:
                asyncio.get_running_loop().call_later(
                    controller.delay, self.send, m.packet_out(m.frame_in(message))
                )
            elif controller.delay == 0:
                self.send(m.packet_out(m.frame_in(message)))


class Controller:
    """Answers each request after `delay` seconds, or never if that is None."""

    _service_s = 0.0

    def __init__(self, name, **settings):
        self.port, self.links, self.frames, self.delay = free_port(), {}, defaultdict(list), 0
        self.settings = {"name": name, "address": f"127.0.0.1:{self.port}", "capacity": "2000/s"} | settings

    @property
    def count(self):
        return sum(map(len, self.frames.values()))

    def serve_at(self, rate):
        """From now on it works through a queue, and `delay` is the latest request's."""
        self._service_s, self._free_at = 1 / rate, 0.0

    def take_turn(self):
        if self._service_s:
            self._free_at = max(self._free_at, time.monotonic()) + self._service_s
            self.delay = self._free_at - time.monotonic()

    async def start(self, ssl=None):
        loop = asyncio.get_running_loop()
        self.server = await loop.create_server(lambda: _Link(self), "127.0.0.1", self.port, ssl=ssl)
        return self

    def kill(self):
        self.server.close()
        for link in self.links.values():
            link.transport.abort()
        self.links = {}


class Proxy(Program):
    def __init__(self, python, folder, controllers, *flags, port=None, wait=True, **tables):
        self.port, self.web = port or free_port(), free_port()
        self.file = folder / f"proxy{self.port}.toml"
        self.tables = {"listen": f"127.0.0.1:{self.port}", "metrics": f"127.0.0.1:{self.web}"} | tables
        self.write(controllers)
        super().__init__([python, "-m", "driftplane", "serve", self.file, *flags], folder / f"{self.web}.log")
        if wait:
            self.wait_until_listening()

    def wait_until_listening(self):
        self.wait_for(lambda: "listening for switches" in self.logged, "the proxy")

    @property
    def logged(self):
        return self.log.read_text()

    def write(self, controllers, **tables):
        settings = [each if isinstance(each, dict) else each.settings for each in controllers]
        self.file.write_text(tomli_w.dumps(self.tables | tables | {"controllers": settings}))

    async def reload(self):
        before = sum(self.status["reloads"].values())
        self.process.send_signal(signal.SIGHUP)
        await until(lambda: sum(self.status["reloads"].values()) > before, 60)

    def get(self, route):
        try:
            with open_directly(f"http://127.0.0.1:{self.web}{route}", timeout=10) as page:
                return page.status, page.read().decode()
        except urllib.error.HTTPError as refusal:
            return refusal.code, refusal.read().decode()

    @property
    def status(self):
        return json.loads(self.get("/status.json")[1])

    def column(self, key):
        return [each[key] for each in self.status["controllers"]]

    def metric(self, name, **labels):
        samples = (
            each
            for family in text_string_to_metric_families(self.get("/metrics")[1])
            for each in family.samples
        )
        return next(
            each.value for each in samples if (each.name, each.labels) == (f"driftplane_{name}", labels)
        )

    async def dial(self, datapath_id, **options):
        loop = asyncio.get_running_loop()
        return (await loop.create_connection(lambda: Switch(datapath_id), "127.0.0.1", self.port, **options))[
            1
        ]

    async def switches(self, *datapath_ids, **options):
        switches = [await self.dial(each, **options) for each in datapath_ids]
        await until(lambda: set(self.column("switches")) == {len(switches)})
        return switches


class Site(ExitStack):
    """Starts programs, and stops them after the test."""

    def __init__(self, folder, python=sys.executable):
        super().__init__()
        self.folder, self.python, self.proxies = folder, python, []

    def proxy(self, controllers, *flags, **tables):
        self.proxies.append(
            self.enter_context(Proxy(self.python, self.folder, controllers, *flags, **tables))
        )
        return self.proxies[-1]

    async def proxy_soon(self, controllers, **tables):
        """The event loop goes on while it starts."""
        proxy = self.proxy(controllers, wait=False, **tables)
        await asyncio.to_thread(proxy.wait_until_listening)
        return proxy

    def program(self, *command, environment=None):
        return self.enter_context(
            Program(command, self.folder / f"program{time.monotonic_ns()}.log", environment)
        )


async def steadily(switches, a_second, seconds):
    start, sent = time.monotonic(), 0
    while (elapsed := time.monotonic() - start) < seconds:
        for switch in switches:
            switch.ask(int(elapsed * a_second) - sent)
        sent = int(elapsed * a_second)
        await asyncio.sleep(0.005)
