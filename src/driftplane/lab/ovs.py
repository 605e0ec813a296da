"""An Open vSwitch that lives in one folder, and touches neither the system's one nor the kernel's datapath."""

import os
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from driftplane.calibration.hosts import CLIENT_PORT, SERVER_PORT
from driftplane.errors import DriftplaneError
from driftplane.lab.programs import Program, find
from driftplane.openflow.hello import version_name
from driftplane.openflow.wire import VERSIONS, switch_name

PROGRAMS = ("ovsdb-tool", "ovsdb-server", "ovs-vswitchd", "ovs-vsctl")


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

    def build(self, switches: int, links: Sequence[tuple[int, int]] = ()) -> list[tuple[Path, Path]]:
        """Bridges with the datapath ids 1, 2 and so on. Returns the sockets of each one's clients and server."""
        self._bridges = [f"lab{number}" for number in range(switches)]
        sockets = [(self._folder / f"near{at}", self._folder / f"far{at}") for at in range(switches)]
        commands = []
        for datapath_id, (bridge, pair) in enumerate(zip(self._bridges, sockets, strict=True), 1):
            commands.append(self._bridge(bridge, datapath_id, *map(version_name, VERSIONS)))
            for port, path in zip((CLIENT_PORT, SERVER_PORT), pair, strict=True):
                settings = "type=dummy", f"options:pstream=punix:{path}", f"ofport_request={port}"
                commands.append(_port(bridge, path.name, *settings))
        for link in links:
            for a, b in link, link[::-1]:
                commands.append(
                    _port(self._bridges[a], f"to{a}-{b}", "type=patch", f"options:peer=to{b}-{a}")
                )
        self._together(commands)
        return sockets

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


def _port(bridge: str, name: str, *settings: str) -> tuple[str, ...]:
    return "add-port", bridge, name, *(("--", "set", "interface", name, *settings) if settings else ())


@contextmanager
def private_ovs(folder: Path, datapath: str = "dummy") -> Iterator[OpenVSwitch]:
    """The dummy datapath needs no root."""
    ovs = OpenVSwitch(folder, datapath)
    ovs.run("ovsdb-tool", "create")
    socket = folder / "db.sock"
    with Program(
        [find("ovsdb-server"), f"--remote=punix:{socket}"], folder / "ovsdb.log", ovs.environment
    ) as db:
        db.wait_for(socket.exists, "ovsdb-server")
        ovs.vsctl("--no-wait", "init")
        flags = ["--pidfile", "--disable-system", "--disable-system-route"]
        flags += ["--enable-dummy=override"] * (datapath == "dummy")
        with Program([find("ovs-vswitchd"), *flags], ovs.log, ovs.environment) as daemon:
            daemon.wait_for((folder / "ovs-vswitchd.pid").exists, "ovs-vswitchd")
            yield ovs
