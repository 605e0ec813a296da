"""Runs exported files as the guide does. It is started in a network namespace of its own: testbed.py FOLDER."""

import json
import subprocess
import sys
import tomllib
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

from driftplane.lab.ovs import private_ovs
from driftplane.lab.programs import Program, find
from driftplane.live.counters import open_directly

folder = Path(sys.argv[1])
settings = tomllib.loads((folder / "proxy.toml").read_text())
subprocess.run([find("ip"), "link", "set", "lo", "up"], check=True)
with ExitStack() as stack:
    run = Path(stack.enter_context(TemporaryDirectory(dir="/tmp")))
    ovs = stack.enter_context(private_ovs(run, "netdev"))
    for each in settings["controllers"]:
        port = each["address"].partition(":")[2]
        command = [find("ovs-testcontroller"), f"ptcp:{port}:127.0.0.1"]
        stack.enter_context(Program(command, run / port, ovs.environment))
    command = [sys.executable, "-m", "driftplane", "serve", folder / "proxy.toml"]
    proxy = stack.enter_context(Program(command, folder / "proxy.log"))
    proxy.wait_for(lambda: "listening for switches" in proxy.log.read_text(), "the proxy", 240)
    # Debian's Mininet belongs to Debian's Python.
    command = ["/usr/bin/python3", folder / "topology.py", "--userspace", "--ping"]
    status = subprocess.run(command, env=ovs.environment, stdout=sys.stderr, timeout=200).returncode
    with open_directly(f"http://{settings['metrics']}/status.json", timeout=10) as page:
        json.dump(json.load(page), sys.stdout)
sys.exit(status)
