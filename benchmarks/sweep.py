"""The same sweep with one job and with two, journal and output file included: built-in policies, and one in Python."""

import os
import tempfile
import time
from pathlib import Path

from engine import fat_tree

import driftplane

POLICIES = ("greedy", "waterfill", "static")
PLAIN = f"{Path(__file__).parents[1] / 'examples' / 'my_policy.py'}:CheapAndShort"
V = (100, 1000)
GRID = {"traffic.rate": (3, 5.88)}
TARGET = 1.7


def timed(scenario, policies, jobs):
    """Seconds on the clock and on the processor, workers included, and the results."""
    with tempfile.TemporaryDirectory() as folder:
        start, busy = time.perf_counter(), sum(os.times()[:4])
        done = driftplane.sweep(
            scenario, policies, V, seeds=2, grid=GRID, jobs=jobs, output=Path(folder, "sweep.csv")
        )
        return time.perf_counter() - start, sum(os.times()[:4]) - busy, done.results


def compare_jobs(title, policies, slots):
    # Compiling, or loading what was compiled, happens once in a process and is left out. Starting a worker is not.
    timed(fat_tree(24, 100), policies, 1)
    scenario = fat_tree(24, slots)
    # In turns, so that a change in the machine's load falls on both.
    rounds = [[timed(scenario, policies, jobs) for jobs in (1, 2)] for _ in range(3)]
    one, two = (min(each, key=lambda timing: timing[0]) for each in zip(*rounds, strict=True))
    assert one[2] == two[2], "the results depend on the number of jobs"
    print(f"{title}: {len(one[2])} runs of {scenario.slots:,} slots, the best of {len(rounds)}")
    for name, (seconds, busy, _) in (("1 job", one), ("2 jobs", two)):
        print(f"{name:8}{seconds:8.2f} s {busy / seconds:6.2f} cores busy")
    print(f"{'ratio':8}{one[0] / two[0]:8.2f}   (target on two idle cores: {TARGET})")


if __name__ == "__main__":
    compare_jobs("built in", POLICIES, 20_000)
    compare_jobs("plain Python", [PLAIN], 10_000)
