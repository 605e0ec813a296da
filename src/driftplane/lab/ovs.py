"""An Open vSwitch that lives in one folder, and touches neither the system's one nor the kernel's datapath."""

import os
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from driftplane.errors import DriftplaneError
from driftplane.lab.programs import Program, find
from driftplane.openflow.wire import switch_name

PROGRAMS = ("ovsdb-tool", "ovsdb-server", "ovs-vswitchd", "ovs-vsctl")


class OpenVSwitch:
    def __init__(self, folder: Path, datapath: str) -> None:
        self.datapath = datapath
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
        protocols = ",".join(f"OpenFlow{each.replace('.', '')}" for each in versions or ["1.3"])
        self.vsctl(
            *("add-br", name, "--", "set", "bridge", name, f"datapath_type={self.datapath}"),
            *(f"protocols={protocols}", "fail_mode=secure", "other-config:disable-in-band=true"),
            f"other-config:datapath-id={switch_name(datapath_id)}",
        )

    def add_port(self, bridge: str, name: str, *settings: str) -> None:
        self.vsctl(
            "add-port", bridge, name, *(("--", "set", "interface", name, *settings) if settings else ())
        )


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
