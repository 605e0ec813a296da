"""Untuned waterfill beside greedy at its best V, on load that changes.

    python benchmarks/changing.py ABILENE.csv CESNET.csv FLOW_STARTS.csv [--seed N]

The first two are series, and the third is the trace whose bursts are laid on them. Without files, the built-in
bursty process stands in for all three. Another seed plays other stretches of the series, with other arrivals.
"""

import argparse
import math
import statistics
import warnings
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np

import driftplane

SLOTS = 30_000
WAIT_MS = 50
# Series, network, controllers, capacity of each, slots a row, window of the bursts in ms, peak load.
CASES = [
    ("abilene", "abilene", 3, 100, 50, None, 0.9),
    ("abilene", "abilene", 4, 50, 1000, None, 0.8),
    ("abilene", "abilene", 5, 150, 3000, None, 0.7),
    ("abilene", "abilene", 4, 100, 100, 100, 0.7),
    ("abilene", "abilene", 3, 100, 300, 1000, 0.85),
    ("cesnet", "germany50", 5, 100, 50, None, 0.9),
    ("cesnet", "geant", 4, 150, 1000, None, 0.8),
    ("cesnet", "janos-us", 3, 60, 3000, None, 0.85),
    ("cesnet", "germany50", 5, 100, 100, 100, 0.7),
    ("cesnet", "cost266", 4, 50, 300, 1000, 0.8),
]
HEADING = """\
                                                     mean wait, ms          p99 wait, ms      cost           objective = delay
series  network    a row  bursts peak timing    gain    ours  greedy   ours  greedy its best   over it yielded  set-up vs greedy   vs any"""  # noqa: E501


def scenarios(files, seed):
    """Each case under both timings. A random stretch of the week is played, scaled to its own peak."""
    rng = np.random.default_rng(seed)
    for series, network, count, capacity, slots_per_row, burst_ms, peak in CASES:
        traffic = {"peak_utilization": peak, "slots_per_row": slots_per_row}
        if files:
            traffic["file"] = files[series == "cesnet"]
            traffic |= {"bursts": files[2], "burst_ms": burst_ms} if burst_ms else {}
        else:
            traffic |= {"process": "bursty", "demands": True, "burstiness": 1 if burst_ms == 100 else 0.1}
        tables = {
            "network": {"file": f"topohub:sndlib/{network}", "metric": "latency"},
            "controllers": {"count": count, "capacity": capacity},
            "switches": {"devolution": False},
            "traffic": traffic,
            "run": {"seed": seed, "warmup": 0},
        }
        week = driftplane.load_scenario(tables)
        rows = 2016 if files and series == "abilene" else 1008
        totals = week.world.loads(np.arange(rows + 1) * slots_per_row).sum(axis=1)
        played = SLOTS // slots_per_row
        first = int(rng.integers(rows - played + 1))
        stretch = {
            "traffic.skip": first * slots_per_row,
            "traffic.peak_utilization": peak
            * peak
            * week.capacity
            / np.quantile(totals[first:][:played], 0.99),
            "run.slots": SLOTS,
        }
        for timing in ("known", "request"):
            bursts = f"{burst_ms} ms" if burst_ms else "none"
            label = f"{series if files else 'bursty':8}{network:10}{slots_per_row:6,}{bursts:>8}{peak:5.0%} {timing:8}"
            yield label, week.changed(stretch | {"scheduler.timing": timing})


class Greedy:
    """greedy's results by V: a ladder, refined by bisection wherever a condition starts or stops holding."""

    def __init__(self, scenario):
        self.scenario, self.runs = scenario, {}
        for step in range(-2, 10):
            self.run(10 ** (step / 2))

    def run(self, V):
        self.runs[V] = driftplane.simulate(self.scenario, "greedy", V)
        return self.runs[V]

    def where(self, holds):
        for low, high in list(pairwise(sorted(self.runs))):
            while holds(self.runs[low]) != holds(self.runs[high]) and high > 1.02 * low:
                middle = math.sqrt(low * high)
                low, high = (
                    (middle, high) if holds(self.run(middle)) == holds(self.runs[low]) else (low, middle)
                )
        return [result for result in self.runs.values() if holds(result)]

    def least_setup(self):
        for power in (4, 8):
            V = min(self.runs, key=lambda V: self.runs[V].setup_ms.mean)
            self.run(V * 10 ** (1 / power)), self.run(V / 10 ** (1 / power))
        return min(result.setup_ms.mean for result in self.runs.values())


def measure(case):
    label, scenario = case
    greedy, ours = Greedy(scenario), driftplane.simulate(scenario, "waterfill")
    as_cheap = greedy.where(lambda result: result.cost <= ours.cost) or [
        driftplane.simulate(scenario, "static")
    ]
    rival = min(as_cheap, key=lambda result: result.backlog)
    prompt = greedy.where(lambda result: result.delay_ms.p99 <= WAIT_MS)
    for_delay = scenario.changed({"scheduler.objective": "delay"})
    setup, greedy_setup = driftplane.simulate(for_delay, "waterfill").setup_ms.mean, greedy.least_setup()
    fixed = [
        driftplane.simulate(each, "waterfill", V).setup_ms.mean
        for each in (scenario, for_delay)
        for V in (0.025, 0.05, 0.1, 0.2, 0.4, 0.8)
    ]
    return label, {
        "gain": (rival.backlog + 1) / (ours.backlog + 1),
        "mean": ours.delay_ms.mean,
        "rival_mean": rival.delay_ms.mean,
        "p99": ours.delay_ms.p99,
        "rival_p99": rival.delay_ms.p99,
        "best_p99": min(result.delay_ms.p99 for result in greedy.runs.values()),
        "cost": ours.cost / min(result.cost for result in prompt) - 1 if prompt else math.nan,
        "yielded": ours.yielded,
        "setup": setup,
        "over_greedy": setup / greedy_setup - 1,
        "over_best": setup / min(greedy_setup, *fixed) - 1,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("files", nargs="*")
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    if len(arguments.files) not in (0, 3):
        parser.error("give all three files, or none")
    warnings.simplefilter("ignore", driftplane.InputWarning)
    print(HEADING)
    rows = []
    with ThreadPoolExecutor(2) as pool:
        for label, row in pool.map(measure, scenarios(arguments.files, arguments.seed)):
            line = (
                "{gain:6.2f}{mean:8.1f}{rival_mean:8.1f}{p99:7.0f}{rival_p99:8.0f}{best_p99:9.0f}{cost:10.1%}"
            )
            line += "{yielded:8.0%}{setup:8.2f}{over_greedy:10.1%}{over_best:9.1%}"
            print(label + line.format(**row), flush=True)
            rows.append(row)
    gains = [row["gain"] for row in rows]
    late = sum(row["p99"] > max(WAIT_MS, 1.5 * row["best_p99"]) for row in rows)
    print(f"gain: least {min(gains):.2f}, median {statistics.median(gains):.2f}")
    print(f"p99 over both {WAIT_MS} ms and 1.5 times greedy's best: {late} of {len(rows)}")
    print(
        f"cost over the cheapest greedy within {WAIT_MS} ms: at most {np.nanmax([r['cost'] for r in rows]):.1%}"
    )
    print(f"set-up time over the best at any V: at most {max(row['over_best'] for row in rows):.1%}")


if __name__ == "__main__":
    main()
