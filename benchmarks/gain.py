"""waterfill's gain on steady traffic: greedy's least backlog within 1% of the optimum, over waterfill's with no V.

One is added to each, so that an all but empty queue gives no enormous figure.
"""

import statistics
import sys
from concurrent.futures import ThreadPoolExecutor

import driftplane

SEEDS = (1, 2, 3)
BACKBONES = [
    *(f"sndlib/{name}" for name in ("cost266", "geant", "germany50", "janos-us", "janos-us-ca", "nobel-eu")),
    *(
        f"topozoo/{name}"
        for name in (
            *("Arnes", "AttMpls", "Bellcanada", "Bics", "BtNorthAmerica", "Chinanet", "Dfn", "Geant2012"),
            *("Iij", "Renater2010", "Surfnet", "TataNld", "Uninett2010", "Xspedius"),
        )
    ),
]


def data_centre(topology, ports, changes=None):
    network = {"topology": topology, "ports": ports}
    tables = {"network": network, "controllers": {"capacity": 600}, "traffic": {"hot_rate": 200}}
    return driftplane.load_scenario(tables, changes)


def backbone(name, metric):
    """Five controllers at 90% load, with eight switches ten times as busy as the rest."""
    return driftplane.load_scenario(
        {
            "network": {"file": f"topohub:{name}", "metric": metric},
            "controllers": {"capacity": 600, "count": 5},
            "switches": {"devolution": False},
            "traffic": {"rate": 1, "hot_rate": 10, "hot": 8, "utilization": 0.9},
        }
    )


def best_greedy(scenario, tolerance):
    """A ladder of V, and then bisection below its best rung. None if no V comes close enough."""
    runs = {}

    def backlog(V):
        runs[V] = result = driftplane.simulate(scenario, "greedy", V)
        return result.backlog if result.stable and result.gap <= tolerance else float("inf")

    least, V = min((backlog(V), V) for V in (10 ** (step / 2) for step in range(2, 11)))
    for power in (4, 8, 16, 32):
        least, V = min(
            (least, V), *((backlog(each), each) for each in (V / 10 ** (1 / power), V * 10 ** (1 / power)))
        )
    return runs[V] if least < float("inf") else None


def measure(case):
    """V is searched on the first seed, and both policies are then averaged over all."""
    name, scenario, tolerance = case
    found = best_greedy(scenario, tolerance)
    if found is None:
        return None, f"{name:34} greedy is never within {tolerance:.0%}"
    line, backlogs = f"{name:34}", []
    for policy, V in (("greedy", found.V), ("waterfill", None)):
        results = [driftplane.simulate(scenario.changed({"run.seed": seed}), policy, V) for seed in SEEDS]
        backlogs.append(statistics.fmean(result.backlog for result in results))
        delay = statistics.fmean(result.delay_ms.mean for result in results)
        line += f"{backlogs[-1]:12,.1f}{delay:8.1f}{max(result.gap for result in results):7.2%}"
    gain = (backlogs[0] + 1) / (backlogs[1] + 1)
    return gain, f"{line}{gain:10,.1f}"


def table(cases):
    print(
        f"{'':34}"
        + "".join(f"{name:>12}{'ms':>8}{'worst':>7}" for name in ("greedy", "waterfill"))
        + "      gain"
    )
    with ThreadPoolExecutor(2) as pool:
        for gain, line in pool.map(measure, cases):
            print(line, flush=True)
            if gain is not None:
                yield gain


def data_centres():
    paper = {"fat-tree": 24, "f10": 24, "three-tier": 26, "jellyfish": 24}
    cases = [(topology, data_centre(topology, ports), 0.01) for topology, ports in paper.items()]
    for name, ports, changes in [
        ("fat-tree, Pareto", 24, {"traffic.process": "pareto"}),
        ("fat-tree, empirical", 24, {"traffic.process": "empirical"}),
        ("fat-tree, 8 ports", 8, None),
        ("fat-tree, 16 ports", 16, None),
        ("fat-tree, 32 ports", 32, None),
        ("fat-tree, hot rate 100", 24, {"traffic.hot_rate": 100}),
        ("fat-tree, rate 8", 24, {"traffic.rate": 8}),
        ("fat-tree, arrivals hidden", 24, {"scheduler.timing": "hidden"}),
    ]:
        cases.append((name, data_centre("fat-tree", ports, changes), 0.01))
    cases.append(
        ("fat-tree, 5 slots stale, within 2%", data_centre("fat-tree", 24, {"scheduler.staleness": 5}), 0.02)
    )
    list(table(cases))


def backbones():
    for metric in ("hops", "latency"):
        gains = list(table([(f"{name}, {metric}", backbone(name, metric), 0.01) for name in BACKBONES]))
        print(f"by {metric}: median gain {statistics.median(gains):.1f}, worst {min(gains):.1f}\n")


if __name__ == "__main__":
    parts = {"data-centres": data_centres, "backbones": backbones}
    for part in sys.argv[1:] or parts:
        parts[part]()
