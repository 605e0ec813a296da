"""Plain Python policies in several processes. A held run keeps its seat, so the next has to go to a worker."""

import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

import pytest

import driftplane
from tests.experiments.study import SWEEP, running, started, wait_until

pytestmark = pytest.mark.usefixtures("study")
TWO_JOBS = [*SWEEP, "--jobs", "2"]
SCRIPT = """
import os, time, warnings
from pathlib import Path
import driftplane, settings

settings.SIGN = -1
HOME, noted = os.getpid(), []

class Mine(driftplane.Policy):
    def prepare(self):
        if os.getpid() != HOME:
            Path(f"{type(self).__name__}-was-away").touch()
            print("away")
        while WAITS and not Path(f"{type(self).__name__}-was-away").exists():
            time.sleep(0.02)

    def decide(self, now):
        return (settings.SIGN * self.V * self.plane.costs + now.controller_backlog).argmin(axis=1)

class Noting(Mine):
    def prepare(self):
        super().prepare()
        noted.append(self.V)

print("started")
scenario, WAITS = driftplane.load_scenario("study.toml"), True
spread = driftplane.sweep(scenario, [Mine], [1, 2, 3], seeds=1, jobs=2).results
with warnings.catch_warnings(record=True) as warned:
    driftplane.sweep(scenario, [Noting], [1, 2, 3], seeds=1, jobs=2)
assert spread == driftplane.sweep(scenario, [Mine], [1, 2, 3], seeds=1, jobs=1).results
print(sorted(noted), warned[0].message)
"""


def hold_two():
    for V in 1, 2:
        Path(f"hold-{V}").touch()


def is_running(pid):
    status = Path(f"/proc/{pid}/stat")
    return status.exists() and " Z " not in status.read_text()


def with_a_worker(cli, act):
    """The sweep, with `act` given the V and the process of the run in the worker while both seats are held."""

    def meddle():
        wait_until(lambda: len(started()) == 2)
        act(*next(each for each in started() if each[1] != os.getpid()))
        for hold in Path().glob("hold-*"):
            hold.unlink()

    hold_two()
    threading.Thread(target=meddle).start()
    outcome = cli(*TWO_JOBS, "--json")
    assert [pid for pid in {pid for _, pid in started()} if is_running(pid)] == [os.getpid()]
    return outcome


def test_the_results_are_those_of_one_core(cli):
    assert with_a_worker(cli, lambda V, pid: None).json == cli(*SWEEP, "--jobs", "1", "--json").json


def test_a_fault_in_a_worker_is_the_same_one_message(cli):
    outcome = with_a_worker(cli, lambda V, pid: Path(f"fail-{V}").touch())
    assert (outcome.status, outcome.stderr) == (2, cli(*SWEEP, "--jobs", "1").stderr)
    assert "mine.py: line 20: RuntimeError: told to fail" in outcome.stderr


def test_a_worker_that_dies_is_one_message(cli):
    outcome = with_a_worker(cli, lambda V, pid: os.kill(pid, signal.SIGKILL))
    assert (outcome.status, outcome.stderr.count("\n")) == (1, 1)
    assert "mine.py:Noted ended with status -9" in outcome.stderr


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL], ids=lambda how: how.name)
def test_no_worker_outlives_a_stopped_sweep(how):
    # Each run would take a minute, all of it in one block of slots.
    policy = Path("mine.py")
    policy.write_text(policy.read_text().replace("        noise =", "        time.sleep(1)\n        noise ="))
    with running("driftplane", *TWO_JOBS, "--warmup", "0", start_new_session=True) as process:
        wait_until(lambda: len(started()) == 2)
        os.killpg(process.pid, how)
        assert process.wait(20) != 0 and "Traceback" not in process.stderr.read()
    wait_until(lambda: not any(is_running(pid) for _, pid in started()))
    assert len({pid for _, pid in started()}) == len(started()) == 2


def test_a_script_needs_no_guard_and_keeps_what_it_set_and_what_its_policy_notes():
    Path("settings.py").write_text("SIGN = 1\n")
    Path("script.py").write_text(SCRIPT)
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    first, *middle, last = done.stdout.splitlines()
    assert (first, set(middle)) == ("started", {"away"})
    assert last == "[1.0, 2.0, 3.0] Noting changes its class or a global variable, so it runs on one core"


def test_a_class_that_cannot_be_sent_runs_here():
    lock = threading.Lock()

    class Locking(driftplane.Policy):
        def decide(self, now):
            with lock:
                return now.association

    with pytest.warns(driftplane.InputWarning, match="Locking cannot be sent to another process"):
        done = driftplane.sweep(driftplane.load_scenario("study.toml"), [Locking], [1, 2], seeds=1, jobs=2)
    assert len(done.results) == 2
