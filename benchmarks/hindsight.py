"""The hindsight bound for 50 switches and 20,000 measured slots, beside HiGHS on a run short enough for it."""

import sys
import time
from pathlib import Path

import driftplane
from driftplane.simulation.hindsight import frontier_of, programme_of

ROOT = Path(__file__).parents[1]
SLOTS, SHORT = 20_000, 200
TARGET_SECONDS = 60
DAY = {"traffic.utilization": 0.7, "traffic.cycle": {"period": 5000, "amplitude": 0.38}}
CASES = {
    "steady, 90% load": {},
    "a cycle up to 97%": DAY,
    "a cycle up to 124%": DAY | {"traffic.utilization": 0.9},
    "bursty, least delay": {
        "traffic.process": "bursty",
        "traffic.utilization": 0.6,
        "scheduler.timing": "request",
        "scheduler.objective": "delay",
    },
    "steady, with devolution": {"switches.devolution": True, "traffic.utilization": 1.0},
    "a cycle up to 124%, with devolution": DAY | {"switches.devolution": True, "traffic.utilization": 0.9},
}


def germany50(changes, slots):
    lengths = {"run.slots": slots, "run.warmup": 0}
    return driftplane.load_scenario(ROOT / "examples/germany50.toml", changes | lengths)


def timed(work, *arguments):
    start = time.thread_time()
    return work(*arguments), time.thread_time() - start


def main():
    sys.path.insert(0, str(ROOT))
    from tests.simulation.exact import least_cost

    driftplane.simulate(germany50({}, 10), "greedy", hindsight=True)
    print(f"Processor seconds; the target for {SLOTS:,} slots is {TARGET_SECONDS}.")
    print(f"{'':38}{SLOTS:>16,} slots{SHORT:>26} slots")
    print(f"{'':38}{'waterfill':>10}{'5 policies':>12}{'waterfill':>12}{'HiGHS':>8}{'below it':>12}")
    for name, changes in CASES.items():
        long, short = germany50(changes, SLOTS), germany50(changes, SHORT)
        results, result = driftplane.compare(long).results, driftplane.simulate(short, "waterfill")
        (_, one), (_, five) = timed(frontier_of, long, results[:1]), timed(frontier_of, long, results)
        frontier, own = timed(frontier_of, short, [result])
        exact, highs = timed(least_cost, programme_of(short), result.backlog)
        below = 1 - frontier.cost_at(result.backlog) / exact
        print(f"{name:38}{one:10.1f}{five:12.1f}{own:12.2f}{highs:8.2f}{below:12.3%}", flush=True)


if __name__ == "__main__":
    main()
