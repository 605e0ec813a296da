"""Both ways of installing, each into a new environment and run from an empty folder. They fetch packages."""

import asyncio
import json
import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from driftplane.lab.programs import free_port, is_listening
from tests.live.harness import Controller, Site, until

ROOT = Path(__file__).parents[2]

pytestmark = [pytest.mark.install, pytest.mark.timeout(600)]


class Environment:
    def __init__(self, folder):
        self.folder, self.work, self.prefix = folder / "venv", folder / "work", []
        self.python = self.folder / "bin/python"
        self.work.mkdir()
        self.variables = {
            key: value for key, value in os.environ.items() if not key.startswith(("PYTHON", "NUMBA"))
        }
        self.variables["XDG_CACHE_HOME"] = str(folder / "cache")
        subprocess.run([sys.executable, "-m", "venv", self.folder], check=True)

    def install(self, *requirements):
        command = [self.python, "-m", "pip", "install", "--quiet", "--no-compile", *requirements]
        done = subprocess.run(command, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr[-3000:]

    def __call__(self, line, **variables):
        command = [*self.prefix, self.folder / "bin/driftplane", *line.split()]
        done = subprocess.run(
            command, cwd=self.work, env=self.variables | variables, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout) if "--json" in line else done.stdout

    def python_says(self, code):
        done = subprocess.run(
            [self.python, "-c", code], cwd=self.work, env=self.variables, capture_output=True, text=True
        )
        return done.stdout + done.stderr


def test_a_git_url_installs_and_runs_from_a_read_only_folder(tmp_path, require):
    driftplane = Environment(tmp_path)
    # A repository of the files as they stand, committed or not.
    git = [
        require("git"),
        "--git-dir",
        tmp_path / "project.git",
        "-c",
        "user.name=test",
        "-c",
        "user.email=test@invalid",
    ]
    subprocess.run([*git, "init", "--quiet", "--bare"], check=True)
    for step in ["add", "--all"], ["commit", "--quiet", "--message", "Test"]:
        subprocess.run([*git, "--work-tree", ROOT, *step], cwd=ROOT, check=True)
    driftplane.install(f"git+{(tmp_path / 'project.git').as_uri()}")
    (package,) = driftplane.folder.glob("lib/*/site-packages/driftplane")
    if os.geteuid() == 0:
        driftplane.prefix = [require("setpriv"), "--bounding-set=-dac_override", "--inh-caps=-dac_override"]
    subprocess.run(["chmod", "-R", "a-w", package], check=True)
    try:
        assert "fat-tree" in driftplane("examples")
        driftplane("examples fat-tree")
        assert driftplane("run fat-tree.toml --policy greedy -V 3000 --json")["gap"] == pytest.approx(
            0.009, abs=0.002
        )
        assert not list(package.rglob("__pycache__"))
        assert list((tmp_path / "cache").rglob("*.nbi")), "compiled code should be kept in the user's cache"
    finally:
        subprocess.run(["chmod", "-R", "u+w", package], check=True)
    assert re.fullmatch(r"driftplane \d[\w.]+\n", driftplane("--version"))
    assert "driftplane[gym]" in driftplane.python_says("from driftplane import *; make_env('fat-tree.toml')")
    completing = {"_DRIFTPLANE_COMPLETE": "complete_bash", "COMP_WORDS": "driftplane pl", "COMP_CWORD": "1"}
    assert driftplane("", **completing).split() == ["place", "plan"]


def test_the_wheel_runs_on_the_oldest_versions_allowed(tmp_path, require):
    subprocess.run(
        [sys.executable, "-m", "build", "--outdir", tmp_path, ROOT], check=True, capture_output=True
    )
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = [
        each for name in ("dask", "gym", "lab", "nats") for each in project["optional-dependencies"][name]
    ]
    driftplane = Environment(tmp_path)
    driftplane.install(
        *tmp_path.glob("*.whl"), *(each.replace(">=", "==") for each in project["dependencies"] + extras)
    )
    (package,) = driftplane.folder.glob("lib/*/site-packages/driftplane")
    assert all((package / name).exists() for name in ("py.typed", "schemas/proxy.schema.json"))

    # Between them, these use every dependency.
    driftplane("examples germany50")
    driftplane("compare germany50.toml --policy waterfill,static --slots 2000 --report report.html")
    assert "Use waterfill" in (driftplane.work / "report.html").read_text()
    assert (
        driftplane("place topohub:sndlib/nobel-eu --count 3 --objective worst --capacity 10 --json")["gap"]
        == 0
    )
    assert (
        driftplane("plan germany50.toml --target-ms 20 -p greedy -V 120 --set run.slots=400 --json")["count"]
        == 6
    )
    # As plain Python, which spares compiling one more loop.
    checking = (
        "import os; os.environ['NUMBA_DISABLE_JIT'] = '1'\n"
        "import driftplane, gymnasium.utils.env_checker as checker\n"
        "checker.check_env(driftplane.make_env(driftplane.load_scenario('germany50.toml', {'run.slots': 9})))\n"
        "print('checked')"
    )
    assert (said := driftplane.python_says(checking)).startswith("checked\n"), said
    files = {
        "net.yaml": "dps:\n  Köln: {dp_id: 1, interfaces: {1: {stack: {dp: Zürich, port: 1}}}}\n  Zürich: {dp_id: 2}\n",
        "net.graphml": '<graphml><graph><node id="a"/><node id="b"/><edge source="a" target="b"/></graph></graphml>',
    }
    for name, text in files.items():
        (driftplane.work / name).write_text(text, "cp1252")
        assert driftplane(f"inspect {name} --json")["links"] == 1

    with Site(driftplane.work, driftplane.python) as site:
        port = free_port()
        address = f"tcp://127.0.0.1:{port}"
        flags = "--host", "127.0.0.1", "--port", port, "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
        site.program(driftplane.python, "-m", "distributed.cli.dask_scheduler", *flags)
        flags = "--host", "127.0.0.1", "--no-nanny", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
        worker = site.program(driftplane.python, "-m", "distributed.cli.dask_worker", address, *flags)
        worker.wait_for(lambda: "Registered to" in worker.log.read_text(), "the worker")
        sweep = "sweep germany50.toml --policy static --slots 500 --seeds 2 --json"
        assert driftplane(f"{sweep} --dask {address}") == driftplane(sweep)
        asyncio.run(relay_some_requests(site, require("nats-server")))


async def relay_some_requests(site, nats_server):
    port = free_port()
    site.program(nats_server, "--addr", "127.0.0.1", "--port", port).wait_for(
        lambda: is_listening(port), "NATS"
    )
    proxy = site.proxy(
        [await Controller("a").start()], policy="greedy", cluster={"nats": f"nats://127.0.0.1:{port}"}
    )
    (switch,) = await proxy.switches(1)
    switch.ask(100)
    await until(lambda: len(switch.inbox) == 100 and proxy.metric("cluster_connected"))
    assert "0000000000000001" in proxy.get("/")[1]
