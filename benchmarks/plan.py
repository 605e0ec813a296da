"""`plan` on long traffic: its time and memory on a week of counts, and its sample beside simulating everything.

python benchmarks/plan.py [week] [hour]
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import driftplane
from driftplane.traffic import drift

BACKBONE = "topohub:sndlib/germany50"
HOUR = 3600


def write_counts(folder, weeks):
    """Five-minute counts for 50 switches, 20,000 requests a second on average, as a row for each sample."""
    network, rng = driftplane.read_network(BACKBONE), np.random.default_rng(1)
    shape = np.vstack([drift.week(50, rng) for _ in range(weeks)])
    day = 1 + 0.4 * np.sin(2 * np.pi * np.arange(len(shape)) / drift.ROWS_A_DAY)
    counts = rng.poisson(300 * 20_000 * network.demands / network.demands.sum() * shape * day[:, None])
    with open(folder / "counts.csv", "w") as file:
        file.write("time,switch,requests\n")
        for row, each in enumerate(counts):
            file.writelines(
                f"{1714521600 + 300 * row},{name},{n}\n" for name, n in zip(network.nodes, each, strict=True)
            )
    (folder / "week.toml").write_text(
        f'[network]\nfile = "{BACKBONE}"\nmetric = "latency"\n[controllers]\ncapacity = "8000/s"\n'
        '[switches]\ndevolution = false\n[traffic]\nfile = "counts.csv"\n'
    )


def week(folder):
    # The first run may have to compile.
    for weeks in 1, 1, 10:
        write_counts(folder, weeks)
        command = [sys.executable, "-m", "driftplane", "plan", "week.toml", "--target-ms", "10", "--json"]
        start = time.perf_counter()
        process = subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
        found = json.load(process.stdout)
        usage = os.wait4(process.pid, 0)[2]
        print(
            f"{weeks * drift.ROWS * 50:>9,} rows: {time.perf_counter() - start:5.1f} s, "
            f"{usage.ru_utime + usage.ru_stime:5.1f} s of CPU, {usage.ru_maxrss / 1024:4.0f} MB; "
            f"{found['count']} controllers, {found['static']['count']} if static"
        )


def shapes(rng):
    """Factors on each switch's rate, for each tenth of a second of an hour."""
    moment = np.arange(10 * HOUR)[:, None] / 10 + np.zeros(12)
    crowd = (moment > 2000) & (moment < 2090) & (np.arange(12) < 3)
    yield "a ramp", 0.4 + 1.2 * moment / HOUR
    yield "a crowd at three switches", 1 + 5.0 * crowd
    yield "a surge of 5 s", 1 + 4.0 * ((moment > 777) & (moment < 782))
    yield "heavy-tailed bursts", 0.4 + np.minimum(rng.pareto(2, moment.shape), 200) * 0.6


def hour(folder):
    network, rng = driftplane.read_network("topohub:sndlib/abilene"), np.random.default_rng(2)
    tables = {
        "network": {"file": "topohub:sndlib/abilene", "metric": "latency"},
        "controllers": {"capacity": "700/s"},
        "switches": {"devolution": False},
        "traffic": {"file": str(folder / "hour.csv")},
        "run": {"slot_ms": 50},
    }
    for name, shape in shapes(rng):
        tenth, switch = np.divmod(np.repeat(np.arange(shape.size), rng.poisson(7 * shape).ravel()), 12)
        times = (tenth + rng.random(len(tenth))) / 10
        with open(folder / "hour.csv", "w") as file:
            file.write("time,switch\n")
            file.writelines(f"{times[at]:.6f},{network.nodes[switch[at]]}\n" for at in times.argsort())
        print(f"{name}, {len(times):,} requests")
        for sample in True, False:
            start = time.process_time()
            found = driftplane.plan(tables, 80, failures=False, sample=sample).summary()
            worst = [f"{found[kind].get('worst_p99_ms') or np.nan:.1f}" for kind in ("dynamic", "static")]
            print(
                f"  {'sampled' if sample else 'whole':8} {found['count']} controllers, {found['static']['count']} "
                f"if static; p99 {' and '.join(worst)} ms; growth {found['growth']:.0%}; "
                f"{time.process_time() - start:.0f} s of CPU",
                flush=True,
            )


def main():
    with tempfile.TemporaryDirectory() as folder:
        for part in week, hour:
            if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
                part(Path(folder))


if __name__ == "__main__":
    main()
