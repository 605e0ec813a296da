"""Against a real scheduler and worker processes, which work in a folder without the user's files."""

import importlib
import json
import os
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest
from distributed import Client

import driftplane
from driftplane.experiments import cluster as dask_runs
from tests.experiments.study import SWEEP, journalled, running, started, wait_until, weights_started

pytestmark = pytest.mark.usefixtures("study")
# Dask serves health checks at the dashboard's address even when there is no dashboard.
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Cluster:
    def __init__(self, folder, stack):
        self._folder, self._stack = folder, stack
        file = folder / "scheduler.json"
        self.scheduler = self._start("scheduler", "--port", "0", "--scheduler-file", file)
        wait_until(lambda: file.exists() and file.read_text().endswith("}"))
        self.address = json.loads(file.read_text())["address"]

    def _start(self, *arguments):
        process = running("dask", *arguments, *LOOPBACK, cwd=self._folder, stderr=subprocess.DEVNULL)
        return self._stack.enter_context(process)

    def client(self):
        return Client(self.address, set_as_default=False)

    def fill(self, workers):
        with self.client() as client:
            for _ in range(workers - len(client.nthreads())):
                self._start("worker", self.address, "--no-nanny", "--nthreads", "1", "--local-directory", ".")
            client.wait_for_workers(workers, timeout=120)


@contextmanager
def new_cluster(tmp_path_factory):
    with ExitStack() as stack:
        yield Cluster(tmp_path_factory.mktemp("cluster"), stack)


@pytest.fixture(scope="module")
def shared_cluster(tmp_path_factory):
    with new_cluster(tmp_path_factory) as cluster:
        yield cluster


@pytest.fixture
def cluster(shared_cluster):
    shared_cluster.fill(2)
    return shared_cluster


def refusal(outcome, status=2):
    assert (outcome.status, outcome.stdout, outcome.stderr.count("\n")) == (status, "", 1), outcome.stderr
    assert not list(Path().glob("out.*"))
    return outcome.stderr


def same_as_local(cli, *flags):
    assert cli(*SWEEP, *flags, "-o", "local.csv").status == 0
    return Path("out.csv").read_bytes() == Path("local.csv").read_bytes()


def test_the_results_are_those_of_a_local_sweep(cli, cluster):
    flags = ["-p", "greedy", "--seeds", 2, "--grid", "controllers.capacity=5,7"]
    outcome = cli(*SWEEP, *flags, "--dask", cluster.address, "-o", "out.csv", "-o", "out.json")
    assert outcome.status == 0, outcome.stderr
    assert len(started()) == 16 and os.getpid() not in dict(started()).values()
    assert same_as_local(cli, *flags, "-o", "local.json")
    assert Path("out.json").read_bytes() == Path("local.json").read_bytes()


def test_a_workers_death_loses_nothing(cli, cluster):
    Path("hold-2").touch()
    with running("driftplane", *SWEEP, "--dask", cluster.address, "-o", "out.csv") as process:
        wait_until(lambda: 2 in weights_started())
        victim = dict(started())[2]
        os.kill(victim, signal.SIGKILL)
        wait_until(lambda: weights_started().count(2) == 2)
        Path("hold-2").unlink()
        assert process.wait() == 0, process.stderr.read()
    assert dict(started())[2] != victim
    assert same_as_local(cli)


def test_a_killed_sweep_resumes_on_the_cluster(cli, cluster):
    flags = ["--dask", cluster.address, "--jobs", "1", "-o", "out.csv"]
    Path("hold-3").touch()
    with running("driftplane", *SWEEP, *flags):
        wait_until(lambda: 3 in weights_started())
    Path("hold-3").unlink()
    assert journalled() == 2
    assert "taking over 2 of 4 runs" in cli(*SWEEP, *flags).stderr
    assert weights_started() == [1, 2, 3, 3, 4]
    assert same_as_local(cli)


def test_an_interrupt_frees_the_workers(cluster):
    with running("driftplane", *SWEEP, "--slots", "1000000000", "--dask", cluster.address) as process:
        wait_until(started)
        process.send_signal(signal.SIGINT)
        assert process.wait() != 0 and "Traceback" not in process.stderr.read()
    with cluster.client() as client:
        wait_until(lambda: not any(client.run(lambda dask_worker: len(dask_worker.active_threads)).values()))


def test_a_class_from_the_users_own_module_is_sent_along(cluster, study, monkeypatch):
    monkeypatch.syspath_prepend(study)
    arguments = driftplane.load_scenario("study.toml"), [importlib.import_module("mine").Noted], [1]
    assert driftplane.sweep(*arguments, dask=cluster.address) == driftplane.sweep(*arguments)


def test_a_policys_error_names_the_users_line(cli, cluster):
    Path("fail-1").touch()
    flags = [*SWEEP, "--jobs", 1]
    message = refusal(cli(*flags, "--dask", cluster.address, "-o", "out.csv"))
    assert "mine.py: line" in message and message == cli(*flags).stderr


def test_a_cluster_with_another_version_is_refused(cli, cluster, monkeypatch):
    monkeypatch.setattr(dask_runs, "__version__", "99")
    assert "install driftplane 99 there" in refusal(cli(*SWEEP, "--dask", cluster.address))
    assert not started()


def test_no_workers_and_then_no_scheduler(cli, tmp_path_factory, monkeypatch):
    with new_cluster(tmp_path_factory) as cluster:
        flags = [*SWEEP, "--dask", cluster.address, "--jobs", "1", "-o", "out.csv"]
        monkeypatch.setattr(dask_runs, "CONNECT_SECONDS", 2)
        assert "has no workers" in refusal(cli(*flags))
        cluster.fill(1)
        Path("hold-3").touch()
        with running("driftplane", *flags) as process:
            wait_until(lambda: 3 in weights_started())
            cluster.scheduler.kill()
            assert process.wait() == 1
            lines = [line for line in process.stderr if not line.startswith(("Simulating", "compiling"))]
        assert lines == [f"error: {cluster.address}: the connection to the Dask scheduler was lost\n"]
    assert journalled() == 2


@pytest.mark.parametrize("listening", [False, True])
def test_a_scheduler_that_does_not_answer(cli, monkeypatch, listening):
    monkeypatch.setattr(dask_runs, "CONNECT_SECONDS", 0.5)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        if listening:
            silent.listen()
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        assert f"{address}: no Dask scheduler" in refusal(cli(*SWEEP, "--dask", address, "-o", "out.csv"))


@pytest.mark.parametrize("address", ["", "tcp://127.0.0.1:port"])
def test_a_malformed_address(cli, address):
    assert "should be like tcp://" in refusal(cli(*SWEEP, "--dask", address))


def test_a_missing_extra(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "driftplane[dask]" in refusal(cli(*SWEEP, "--dask", ""))


def test_a_series_and_its_bursts_reach_the_workers(cli, cluster):
    sweep = "sweep", "series.toml", *SWEEP[2:], "--grid", "traffic.skip=0,100", "--json"
    assert cli(*sweep, "--dask", cluster.address).json == cli(*sweep).json
