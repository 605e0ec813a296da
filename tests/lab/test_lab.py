import json
import subprocess
import sys
import time
from pathlib import Path

import pytest

from driftplane.lab import experiment


def children(pid):
    return [int(word) for word in Path(f"/proc/{pid}/task/{pid}/children").read_text().split()]


def alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def test_the_lab_sets_up_every_flow_and_static_queues_as_the_simulator_says(require, tmp_path):
    require("ovs-vswitchd")
    command = [
        sys.executable,
        "-m",
        "driftplane",
        "lab",
        "--seconds",
        "3",
        "-p",
        "static,waterfill",
        "--json",
    ]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=280)
    assert done.returncode == 0, done.stderr
    static, waterfill = json.loads(done.stdout)["policies"].values()
    assert static["flows"] == waterfill["flows"] == pytest.approx(460 * 3, rel=0.1)
    assert (static["lost"], waterfill["lost"], static["cost"]) == (0, 0, 1)
    # At least a third of the hot spot must go to a controller that costs twice as much.
    assert 1 + 90 / 460 < waterfill["cost"] < 2
    # A slow machine only adds to a delay.
    assert static["delay_ms"]["p99"] > 0.9 * static["predicted_delay_ms"]["p99"] > 900
    assert (tmp_path / "lab.png").read_bytes().startswith(b"\x89PNG")


def test_a_terminated_lab_leaves_nothing_behind(require, tmp_path):
    require("ovs-vswitchd")
    with subprocess.Popen(
        [sys.executable, "-m", "driftplane", "lab", "--seconds", "60"], cwd=tmp_path
    ) as lab:
        try:
            for _ in range(1200):
                time.sleep(0.05)
                commands = {pid: Path(f"/proc/{pid}/cmdline") for pid in children(lab.pid)}
                if len(commands) == 6 and b"--record" in (last := _read(commands[max(commands)])):
                    break
            folder = Path(last.split(b"\0")[-2].decode()).parent
            assert folder.is_dir()
        finally:
            lab.terminate()
    assert not folder.exists() and not any(map(alive, commands))


def _read(path):
    try:
        return path.read_bytes()
    except OSError:
        return b""


def test_it_names_what_to_install(cli, monkeypatch):
    monkeypatch.setattr(experiment, "find", lambda program: None)
    outcome = cli("lab")
    assert (outcome.status, "apt install openvswitch-switch" in outcome.stderr) == (1, True)
