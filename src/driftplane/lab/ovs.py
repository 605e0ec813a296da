"""An Open vSwitch that lives in one folder, and touches neither the system's one nor the kernel's datapath."""

import os
import socket
import subprocess
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path

from driftplane.calibration.hosts import CLIENT_PORT, SERVER_PORT
from driftplane.errors import DriftplaneError
from driftplane.lab.hosts import Edge
from driftplane.lab.programs import Program, find
from driftplane.openflow.hello import version_name
from driftplane.openflow.wire import VERSIONS, switch_name

PROGRAMS = ("ovsdb-tool", "ovsdb-server", "ovs-vswitchd", "ovs-vsctl", "ovs-appctl")
_SWEEP_S = 1.0


class OpenVSwitch:
    def __init__(self, folder: Path, datapath: str) -> None:
        self.datapath = datapath
        self._folder = folder
        self._bridges: list[str] = []
        self.log = folder / "vswitchd.log"
        self.environment = os.environ | {
            f"OVS_{kind}DIR": str(folder) for kind in ("RUN", "DB", "LOG", "SYSCONF")
        }

    def run(self, program: str, *arguments: object) -> str:
        command = [find(program) or program, *map(str, arguments)]
        done = subprocess.run(command, env=self.environment, capture_output=True, text=True, timeout=60)
        if done.returncode:
            raise DriftplaneError(f"{program} failed: {done.stderr.strip()}")
        return done.stdout

    def vsctl(self, *arguments: object) -> str:
        return self.run("ovs-vsctl", "--timeout=30", *arguments)

    def add_bridge(self, name: str, datapath_id: int, *versions: str) -> None:
        """Versions of OpenFlow are given as "1.3", which is the default."""
        self.vsctl(*self._bridge(name, datapath_id, *versions))

    def _bridge(self, name: str, datapath_id: int, *versions: str) -> tuple[str, ...]:
        protocols = ",".join(f"OpenFlow{each.replace('.', '')}" for each in versions or ["1.3"])
        return (
            *("add-br", name, "--", "set", "bridge", name, f"datapath_type={self.datapath}"),
            *(f"protocols={protocols}", "fail_mode=secure", "other-config:disable-in-band=true"),
            f"other-config:datapath-id={switch_name(datapath_id)}",
        )

    def add_port(self, bridge: str, name: str, *settings: str) -> None:
        self.vsctl(*_port(bridge, name, *settings))

    def build(self, switches: int, links: Sequence[tuple[int, int]] = ()) -> list[Edge]:
        """Bridges with the datapath ids 1, 2 and so on."""
        self._bridges = [f"lab{number}" for number in range(switches)]
        paths = [(self._folder / f"near{at}", self._folder / f"far{at}") for at in range(switches)]
        # A flow here is one frame, so caching it in the datapath gains nothing. Each new rule would have every
        # cached flow checked again, which takes more of the processor than a controller's own work.
        commands: list[Sequence[str]] = [("set", "open_vswitch", ".", "other_config:flow-limit=0")]
        for datapath_id, (bridge, (near, far)) in enumerate(zip(self._bridges, paths, strict=True), 1):
            commands.append(self._bridge(bridge, datapath_id, *map(version_name, VERSIONS)))
            # It dials out, since Open vSwitch tries each socket that it listens on in every turn of its loop.
            for port, path, option in (CLIENT_PORT, near, "stream=unix:"), (SERVER_PORT, far, "tx_pcap="):
                settings = "type=dummy", f"options:{option}{path}", f"ofport_request={port}"
                commands.append(_port(bridge, path.name, *settings))
        for link in links:
            for a, b in link, link[::-1]:
                commands.append(
                    _port(self._bridges[a], f"to{a}-{b}", "type=patch", f"options:peer=to{b}-{a}")
                )
        with ExitStack() as stack:
            listeners = [stack.enter_context(_listen(near)) for near, _ in paths]
            self._together(commands)
            try:
                return [
                    Edge(listener.accept()[0], far, partial(self._inject, far.name))
                    for listener, (_, far) in zip(listeners, paths, strict=True)
                ]
            except TimeoutError:
                raise DriftplaneError("Open vSwitch did not connect its ports to the lab's hosts") from None

    def _inject(self, port: str, frame: bytes) -> None:
        self.run("ovs-appctl", "netdev-dummy/receive", port, frame.hex())

    @contextmanager
    def sweeping_seldom(self) -> Iterator[None]:
        """Rules that have timed out are looked for once a second. No bridge may be changed meanwhile.

        Otherwise every rule is looked at after each new one, up to 200 times a second, which under load is a
        third of Open vSwitch's work. A version that cannot be paused carries on so.
        """
        over = threading.Event()

        def hold() -> None:
            with suppress(DriftplaneError, subprocess.TimeoutExpired):
                while not over.is_set():
                    self.run("ovs-appctl", "revalidator/pause")
                    over.wait(_SWEEP_S)
                    self.run("ovs-appctl", "revalidator/resume")

        thread = threading.Thread(target=hold, daemon=True)
        thread.start()
        try:
            yield
        finally:
            over.set()
            thread.join()

    def point_at(self, ports: Sequence[int]) -> None:
        """Gives each built bridge the controller on its loopback port, or with no ports takes them all away."""
        commands: list[Sequence[str]] = [] if ports else [("del-controller", each) for each in self._bridges]
        for bridge, port in zip(self._bridges, ports, strict=False):
            target = f'target="tcp:127.0.0.1:{port}"'
            commands.append((f"--id=@{bridge}", "create", "controller", target, "max_backoff=1000"))
            commands.append(("set", "bridge", bridge, f"controller=@{bridge}"))
        self._together(commands)

    def _together(self, commands: Sequence[Sequence[str]]) -> None:
        """Open vSwitch goes over every bridge after each change, so many changes are made as one."""
        self.vsctl(*(word for command in commands for word in ("--", *command)))


def _listen(path: Path) -> socket.socket:
    listener = socket.create_server(str(path), family=socket.AF_UNIX)
    listener.settimeout(30)
    return listener


def _port(bridge: str, name: str, *settings: str) -> tuple[str, ...]:
    return "add-port", bridge, name, *(("--", "set", "interface", name, *settings) if settings else ())


@contextmanager
def private_ovs(folder: Path, datapath: str = "dummy") -> Iterator[OpenVSwitch]:
    """The dummy datapath needs no root."""
    ovs = OpenVSwitch(folder, datapath)
    ovs.run("ovsdb-tool", "create")
    database = folder / "db.sock"
    with Program(
        [find("ovsdb-server"), f"--remote=punix:{database}"], folder / "ovsdb.log", ovs.environment
    ) as db:
        db.wait_for(database.exists, "ovsdb-server")
        ovs.vsctl("--no-wait", "init")
        flags = ["--pidfile", "--disable-system", "--disable-system-route"]
        flags += ["--enable-dummy=override"] * (datapath == "dummy")
        with Program([find("ovs-vswitchd"), *flags], ovs.log, ovs.environment) as daemon:
            daemon.wait_for((folder / "ovs-vswitchd.pid").exists, "ovs-vswitchd")
            yield ovs
