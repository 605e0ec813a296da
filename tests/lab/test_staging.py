import os
import shlex
import signal
import subprocess
import sys
import time
from contextlib import closing
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pytest

from driftplane import load_scenario
from driftplane.errors import DriftplaneError
from driftplane.lab import script as scripts
from driftplane.lab.bench import Played
from driftplane.lab.channel import Passage
from driftplane.lab.copies import Copy, command_words
from driftplane.lab.hosts import Hosts
from driftplane.lab.ovs import private_ovs
from driftplane.lab.prediction import predict_direct
from driftplane.lab.programs import is_listening, unwinding_on_termination
from driftplane.lab.staging import _doubts
from tests.lab.test_lab import alive, children

CONTROLLER = "ovs-testcontroller ptcp:{port}:127.0.0.1"
TRIANGLE = """
network = { file = "links.csv", metric = "latency" }
controllers = { sites = ["<a>", "b"], capacity = "400/s" }
switches.devolution = false
traffic = { rate = 0, rates = { c = "100/s" } }
events = [{ kind = "fail", controller = "<a>", at = 1000, until = 1900 }]
run = { slots = 2000, warmup = 0 }
"""


@pytest.fixture
def triangle(tmp_path, monkeypatch):
    """All flows start at c, whose nearest controller is down for nearly all of the second half."""
    monkeypatch.chdir(tmp_path)
    Path("links.csv").write_text("source,target,latency_ms\n<a>,b,25\nb,c,30\nc,<a>,20\n")
    Path("triangle.toml").write_text(TRIANGLE)
    return "triangle.toml"


def test_latencies_and_a_failure_are_carried_out_in_a_network_with_a_loop(cli, require, triangle):
    require("ovs-vswitchd"), require("ovs-testcontroller")
    flags = "-p", "waterfill", "--seconds", 2, "--scale", 1, "--report", "lab.html", "--json"
    outcome = cli("lab", triangle, "--controller", CONTROLLER, *flags)
    direct, waterfill = outcome.json["policies"].values()
    assert direct["flows"] == waterfill["flows"] == pytest.approx(200, rel=0.2)
    # The round trip to the nearest controller, and its service. A slow machine only adds to that.
    assert direct["delay_ms"]["p50"] >= 42.5 and direct["cost"] == 20
    assert direct["predicted_delay_ms"]["p50"] - direct["overhead_ms"] == pytest.approx(42.5, abs=0.5)
    assert 0.35 < direct["predicted_lost"] / direct["flows"] < 0.55
    assert direct["predicted_lost"] - 5 <= direct["lost"] < 0.8 * direct["flows"]
    assert waterfill["lost"] < direct["lost"] / 3 and 23 < waterfill["cost"] < 30
    assert waterfill["delay_ms"]["p99"] >= 60 and waterfill["requests"] < 1.1 * waterfill["flows"]
    assert "close a loop are left out: 1" in Path("lab.html").read_text()


def test_ctrl_c_leaves_nothing_behind_even_of_a_controllers_own_children(require, triangle):
    require("ovs-vswitchd"), require("ovs-testcontroller")
    wrapper = shlex.join(
        [
            "sh",
            "-c",
            f"(trap '' TERM; exec setsid sleep 100) & echo $! $OVS_RUNDIR >> started; exec {CONTROLLER}",
        ]
    )
    command = [sys.executable, "-m", "driftplane", "lab", triangle, "--controller", wrapper]
    before, started = set(os.listdir()), Path("started")
    with subprocess.Popen(command, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)) as lab:
        try:
            for _ in range(1200):
                time.sleep(0.05)
                if started.exists() and len(words := started.read_text().split()) == 4:
                    break
            time.sleep(0.5)
            processes = [*children(lab.pid), *map(int, words[::2])]
            assert len(processes) >= 6 and all(map(alive, processes[-2:])) and Path(words[1]).is_dir()
        finally:
            lab.send_signal(signal.SIGINT)
    assert lab.returncode == 130 and not any(map(alive, processes)) and not Path(words[1]).exists()
    assert set(os.listdir()) - before == {"started"}


@pytest.mark.parametrize(
    ("flags", "status", "words"),
    [
        (["--controller", "sh -c 'echo no $0 for me; exit 3' luck {port}"], 1, "no luck for me"),
        (["--controller", "sleep 1"], 2, "needs {port}"),
        (["--controller", "no-such-program {port}"], 2, "no program 'no-such-program'"),
        (["--controller", "PORT={port} sh"], 2, "begin with env"),
        (["--controller", "links.csv {port}"], 2, "begin with its interpreter"),
        (["--controller", "sh '{port}"], 2, "cannot be split"),
        (["--controller", "sh {port}", "--scale", "nan"], 2, "--scale"),
        ([], 2, "needs --controller"),
    ],
)
def test_a_bad_command_gets_a_reason(cli, require, triangle, flags, status, words):
    require("ovs-vswitchd")
    outcome = cli("lab", triangle, *flags)
    assert outcome.status == status and words in outcome.stderr


@pytest.mark.parametrize("end", [Copy.kill, Copy.stop])
def test_a_controller_that_becomes_a_daemon_is_used_and_ended(require, tmp_path, end):
    command = f"{require('ovs-testcontroller')} --detach ptcp:{{port}}:127.0.0.1"
    with Copy(command_words(command), tmp_path, {"OVS_RUNDIR": str(tmp_path)}) as copy:
        copy.wait_until_listening()
        time.sleep(0.2)
        copy.check_alive()
        end(copy)
        copy.process.wait(10)
        assert not is_listening(copy.port)


def test_a_failed_command_is_reported_though_its_helper_lives(tmp_path):
    words = command_words("sh -c 'sleep 100 & echo $!; kill -KILL $$' {port}")
    with Copy(words, tmp_path, os.environ) as copy, pytest.raises(DriftplaneError, match="status 137"):
        copy.wait_until_listening()
    assert not alive(int(copy.log.read_text()))


def test_a_second_signal_does_not_cut_the_clean_up_short_and_nohup_is_honoured():
    before, cleaned = signal.signal(signal.SIGHUP, signal.SIG_IGN), False
    try:
        with pytest.raises(SystemExit, match="143"), unwinding_on_termination():
            try:
                signal.raise_signal(signal.SIGHUP)
                signal.raise_signal(signal.SIGTERM)
            finally:
                signal.raise_signal(signal.SIGTERM)
                cleaned = True
    finally:
        signal.signal(signal.SIGHUP, before)
    assert cleaned


@pytest.fixture
def bridge(require):
    """One that forwards to its server by a rule, and so needs no controller."""
    require("ovs-vswitchd")
    with (
        TemporaryDirectory(dir="/tmp") as folder,
        private_ovs(Path(folder)) as ovs,
        closing(Hosts(ovs.build(1))) as hosts,
    ):
        ovs.run("ovs-ofctl", "add-flow", "lab0", "priority=1,actions=output:2")
        yield ovs, hosts


def test_a_flow_that_the_lab_starts_late_counts_as_delayed(bridge):
    stalls = iter([0.5])
    delays = bridge[1].start_flows(
        np.array([0, 0.2]), np.zeros(2, int), lambda _: time.sleep(next(stalls, 0))
    )
    assert 0 < delays[0] < delays[1] and delays[1] >= 280


def test_a_burst_of_answers_loses_no_flow(bridge):
    """300 frames leave at once, where a dummy port's socket would queue 100."""
    ovs, hosts = bridge
    ovs.run("ovs-ofctl", "del-flows", "lab0")
    orders = ovs.log.with_name("orders")
    orders.write_text(
        "".join(f"packet-out in_port=1 packet={hosts.clients.frame(n).hex()} actions=2\n" for n in range(300))
    )
    turns = count()

    def answer_once_all_are_sent(_):
        if next(turns) == 1:
            ovs.run("ovs-ofctl", "-O", "OpenFlow14", "bundle", "lab0", orders)

    delays = hosts.start_flows(np.zeros(300), np.zeros(300, int), answer_once_all_are_sent)
    assert (delays > 0).all()


def test_rules_still_time_out_while_flows_are_played(bridge):
    ovs, _ = bridge
    with ovs.sweeping_seldom():
        ovs.run("ovs-ofctl", "add-flow", "lab0", "priority=77,hard_timeout=1,actions=drop")
        deadline = time.monotonic() + 20
        while "priority=77" in ovs.run("ovs-ofctl", "dump-flows", "lab0"):
            assert time.monotonic() < deadline
            time.sleep(0.1)


@pytest.mark.parametrize("most_drawn", [0, 10**8])
def test_a_script_keeps_the_scenarios_shape(triangle, monkeypatch, most_drawn):
    monkeypatch.setattr(scripts, "_MOST_DRAWN", most_drawn)
    crowd = '{ kind = "flash", factor = 3, at = 1500 }, { kind = "slow", controller = "b", factor = 0.5, at = 0 }, '
    Path(triangle).write_text(TRIANGLE.replace("events = [", f"events = [{crowd}"))
    scenario = load_scenario(triangle, {"run.warmup": 500, "traffic.rates": {"c": "10000/s"}})
    script = scripts.script_of(scenario, 3)
    assert (script.faster, script.peak_per_s) == (5, pytest.approx(30_000, rel=0.03))
    changes = [(round(at, 6), speed.tolist()) for at, speed in script.changes]
    assert changes == [(0, [1, 0.5]), (1, [0, 0.5]), (2.8, [1, 0.5])]
    times, switches = script.flows(0.2, seed=1)
    assert np.histogram(times, [0, 1, 2, 3])[0] == pytest.approx([2000, 2000, 6000], rel=0.08)
    assert {scenario.plane.switches[each] for each in switches} == {"c"}


def test_the_direct_prediction_is_that_of_queueing_theory(triangle):
    Path(triangle).write_text("\n".join(line for line in TRIANGLE.splitlines() if "events" not in line))
    scenario = load_scenario(triangle, {"traffic.rates": {"c": "320/s"}, "run.slots": 20_000})
    script = scripts.script_of(scenario, 200)
    predicted = predict_direct(scenario, script, script.flows(0.5, seed=1), 0.5)
    # M/D/1 at 80% load, with a service of 5 ms and a round trip of 40.
    assert (predicted.delay.mean - 40, predicted.lost) == (pytest.approx(5 * (1 + 0.8 / 0.4), rel=0.15), 0)


@pytest.mark.parametrize(
    ("delay", "passage", "requests", "packet_outs", "words"),
    [
        (5, Passage(0, 0.004), 10, 10, []),
        (5, None, 0, 0, ["with no request"]),
        (5, Passage(0, 0.004), 10, 0, ["without waiting"]),
        (5, Passage(0, 0.004), 30, 30, ["3.0 requests a flow"]),
        (500, Passage(0, 0.004), 10, 10, ["fell behind"]),
    ],
)
def test_a_run_that_did_not_measure_the_scenario_says_so(delay, passage, requests, packet_outs, words):
    doubts = _doubts(
        "direct", Played(np.full(10, float(delay)), [passage] * 10, requests, packet_outs), 1, delay
    )
    assert all(word in doubt for word, doubt in zip(words, doubts, strict=True))


@pytest.mark.parametrize(("busy", "predicted", "named"), [(0.96, 3, True), (0.96, 5, False), (0.5, 3, False)])
def test_full_cores_are_named_where_flows_were_slower_than_predicted(busy, predicted, named):
    doubts = _doubts("greedy", Played(np.full(10, 5.0), [Passage(0, 0.004)] * 10, 10, 10, busy), 1, predicted)
    assert ["cores were 96% busy" in doubt for doubt in doubts] == [True] * named
