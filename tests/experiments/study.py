"""A folder of a user's files, with a policy that notes each run it starts and can be held in one."""

import os
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

SCENARIO = """
[network]
costs = "costs.csv"
[controllers]
capacity = 6
[traffic]
file = "trace.csv"
[run]
slots = 60
"""
POLICY = """
import os
import time
from pathlib import Path

import numpy as np

from driftplane import Policy

FOLDER = Path({folder!r})


class Noted(Policy):
    def prepare(self):
        with open(FOLDER / "started", "a") as file:
            file.write(f"{{self.V:g}} {{os.getpid()}}\\n")
        while (FOLDER / f"hold-{{self.V:g}}").exists():
            time.sleep(0.02)
        if (FOLDER / f"fail-{{self.V:g}}").exists():
            raise RuntimeError("told to fail")

    def decide(self, now):
        noise = self.rng.random(self.plane.costs.shape)
        return np.argmin(self.V * self.plane.costs + now.controller_backlog + noise, axis=1)
"""
SWEEP = ["sweep", "study.toml", "-p", "mine.py:Noted", "-V", "1,2,3,4", "--seeds", "1"]


def write_study(folder):
    (folder / "study.toml").write_text(SCENARIO)
    (folder / "costs.csv").write_text("switch,x,y\na,1,2\nb,1,3\nc,2,1\n")
    rows = [
        f"{slot},{switch},{(slot * 7 + at) % 8}\n" for slot in range(60) for at, switch in enumerate("abc")
    ]
    (folder / "trace.csv").write_text("slot,switch,requests\n" + "".join(rows))
    traffic = 'file = "series.csv"\nbursts = "bursts.csv"\nslots_per_row = 5\npeak_utilization = 0.8'
    (folder / "series.toml").write_text(SCENARIO.replace('file = "trace.csv"', traffic))
    # Long enough that NumPy would print it with its middle left out.
    rows = [f"{second},{4 + second % 7},{second % 3},2\n" for second in range(1500)]
    (folder / "series.csv").write_text("time,a,b,c\n" + "".join(rows))
    (folder / "bursts.csv").write_text(
        "time,switch\n" + "".join(f"{at * at / 1000},a\n" for at in range(200))
    )
    (folder / "mine.py").write_text(POLICY.format(folder=str(folder)))


def started():
    """The V and the process of each run that has begun."""
    lines = Path("started").read_text().splitlines() if Path("started").exists() else []
    return [tuple(map(int, line.split())) for line in lines]


def weights_started():
    return sorted(V for V, _ in started())


def journalled(output="out.csv"):
    path = Path(f"{output}.journal")
    return path.read_bytes().count(b"\n") - 1 if path.exists() else 0


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)


@contextmanager
def running(module, *arguments, **options):
    # A shell's background job ignores Ctrl-C, and so would its children.
    start = "import runpy, signal; signal.signal(2, signal.default_int_handler); "
    start += f"runpy.run_module({module!r}, run_name='__main__', alter_sys=True)"
    options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True} | options
    with subprocess.Popen([sys.executable, "-c", start, *map(os.fspath, arguments)], **options) as process:
        try:
            yield process
        finally:
            process.kill()
