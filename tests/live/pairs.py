"""A pair of proxies under load between real Open vSwitch and a real controller, with every link tapped."""

import asyncio
import socket
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import yaml

from driftplane.lab.ovs import private_ovs
from driftplane.lab.programs import free_port, is_listening
from tests.live.faucet import start_faucet
from tests.live.harness import until
from tests.openflow import messages as m

BRIDGES = (1, 2, 3)
EXPERIMENTAL = b"\x88\xb5"


class Tap:
    """Passes connections on to a port on loopback, unless it is cut."""

    def __init__(self, target):
        self.port, self.target, self.cut = free_port(), target, False
        self.opened, self.requests = [], []

    async def start(self):
        self.server = await asyncio.start_server(self._join, "127.0.0.1", self.port)
        return self

    async def _join(self, reader, writer):
        with suppress(OSError, asyncio.CancelledError):
            far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self.target)
            await asyncio.gather(self._copy(reader, far_writer), self._copy(far_reader, writer))
        writer.close()

    async def _copy(self, reader, writer):
        unread = bytearray()
        with suppress(OSError):
            while data := await reader.read(2**16):
                if not self.cut:
                    writer.write(data)
                    self.watch(unread, data)
        writer.close()

    def watch(self, unread, data):
        pass


class ControllerTap(Tap):
    def watch(self, unread, data):
        unread += data
        for each in m.take_whole(unread):
            if each[1] == m.FEATURES_REPLY:
                self.opened.append(time.monotonic())
            elif each[1] == m.PACKET_IN and EXPERIMENTAL in each[-52:-44]:
                # The number of the flow ends its frame.
                self.requests.append((time.monotonic(), int.from_bytes(each[-4:])))


class Rig:
    async def start(self, site, kind, version="1.3", a_second=100):
        self.site, port = site, free_port()
        folder = Path(site.enter_context(tempfile.TemporaryDirectory(dir="/tmp")))
        self.ovs = ovs = site.enter_context(private_ovs(folder))
        self.hosts = {}
        for number in BRIDGES:
            ovs.add_bridge(f"br{number}", number, version)
            ovs.add_port(
                f"br{number}",
                f"p{number}",
                "type=dummy",
                "ofport_request=1",
                f"options:pstream=punix:{folder}/p{number}",
            )
            self.hosts[number] = site.enter_context(socket.socket(socket.AF_UNIX))
            self.hosts[number].connect(f"{folder}/p{number}")
        if kind == "Faucet":
            switches = {
                f"br{n}": {"dp_id": n, "interfaces": {1: {"native_vlan": 100, "max_hosts": 10**6}}}
                for n in BRIDGES
            }
            (site.folder / "faucet.yaml").write_text(
                yaml.safe_dump({"vlans": {100: {"max_hosts": 10**6}}, "dps": switches})
            )
            program = site.enter_context(start_faucet(site.folder, port, free_port()))
        elif kind == "ovs-testcontroller":
            # As a hub that adds no flows, so that every frame is a request.
            command = (
                kind,
                "--hub",
                "--noflow",
                "-O",
                f"OpenFlow{version.replace('.', '')}",
                f"ptcp:{port}:127.0.0.1",
            )
            program = site.program(*command, environment=ovs.environment)
        else:
            program = site.program(sys.executable, "-m", "driftplane.lab.controller", port, 0)
        self.tap = await ControllerTap(port).start()
        self.links = [await Tap(free_port()).start() for _ in range(2)]
        self.ports, self.proxies = [free_port(), free_port()], [None, None]
        await asyncio.gather(*map(self.start_proxy, (0, 1)))
        program.wait_for(lambda: is_listening(port), kind)
        for number in BRIDGES:
            targets = [
                (
                    f"--id=@c{n}",
                    "create",
                    "controller",
                    f'target="tcp:127.0.0.1:{each}"',
                    "max_backoff=1000",
                    "--",
                )
                for n, each in enumerate(self.ports)
            ]
            ovs.vsctl("--", *targets[0], *targets[1], "set", "bridge", f"br{number}", "controller=@c0,@c1")
        self.sent, self.load = 0, asyncio.create_task(self._offer(a_second))
        await self.steady()
        return self

    async def start_proxy(self, index):
        pair = {
            "listen": f"127.0.0.1:{self.links[index].target}",
            "peer": f"127.0.0.1:{self.links[1 - index].port}",
        }
        controller = {"name": "only", "address": f"127.0.0.1:{self.tap.port}", "capacity": "1000/s"}
        self.proxies[index] = await self.site.proxy_soon(
            [controller], port=self.ports[index], pair=pair, policy="jsq"
        )

    async def _offer(self, a_second):
        start = time.monotonic()
        while time.monotonic() - start < 900:
            while self.sent < (time.monotonic() - start) * a_second:
                self.sent += 1
                frame = m.frame(0x020000000000 + self.sent, 0x02FFFFFFFFFF)[:56] + self.sent.to_bytes(4)
                self.hosts[BRIDGES[self.sent % len(BRIDGES)]].sendall(len(frame).to_bytes(2) + frame)
            await asyncio.sleep(0.002)

    def column(self, key):
        return [each.status["pair"][key] for each in self.proxies]

    async def steady(self):
        """Waits until they see each other, each switch has one of each, and all switches' requests come through."""
        await until(
            lambda: (
                all(self.column("connected"))
                and sum(self.column("active")) == sum(self.column("standby")) == len(BRIDGES)
            ),
            60,
            0.1,
        )
        await self.flowing()

    async def flowing(self):
        first = self.sent
        await until(
            lambda: (
                len({flow % len(BRIDGES) for _, flow in self.tap.requests if flow > first}) == len(BRIDGES)
            ),
            60,
        )

    @property
    def doubled(self):
        return len(self.tap.requests) - len({flow for _, flow in self.tap.requests})

    @property
    def busier(self):
        active = self.column("active")
        return active.index(max(active))
