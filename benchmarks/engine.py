"""The compiled engine beside a plain vectorised NumPy loop, on the paper's fat-tree and one core."""

import resource
import time

import numpy as np

import driftplane

V = 1000


def fat_tree(ports, slots):
    return driftplane.load_scenario(
        {
            "network": {"topology": "fat-tree", "ports": ports},
            "controllers": {"capacity": 25 * ports},
            "traffic": {"hot_rate": 200},
            "run": {"slots": slots},
        }
    )


def numpy_loop(scenario):
    """Greedy with its cost and backlog. Unlike the engine, it measures no delays."""
    plane, rng = scenario.plane, np.random.default_rng(1)
    switches, controllers = plane.costs.shape
    weights, local_weight, everyone = V * plane.costs, V * plane.local_cost, np.arange(switches)
    local, remote, cost, backlog = np.zeros(switches), np.zeros(controllers), 0.0, 0.0
    for slot in range(scenario.slots):
        arrivals = rng.poisson(scenario.rates)
        score = weights + remote
        best = score.argmin(axis=1)
        sent = arrivals * (score[everyone, best] <= local_weight + local)
        kept = arrivals - sent
        remote = np.maximum(remote + np.bincount(best, sent, controllers) - plane.controller_capacity, 0)
        local = np.maximum(local + kept - plane.switch_capacity, 0)
        if slot >= scenario.warmup:
            cost += plane.costs[everyone, best] @ sent + plane.local_cost @ kept
            backlog += remote.sum() + local.sum()
    return np.array([cost, backlog]) / (scenario.slots - scenario.warmup)


def draw_arrivals(scenario):
    process, block = scenario.workload.process_for(1), np.empty((100, len(scenario.rates)), np.int32)
    process.set_rates(scenario.rates)
    for start in range(0, scenario.slots, len(block)):
        process.fill(start, block)


def per_slot(work, scenario, *arguments):
    """The best of three, in microseconds of CPU time. The first may include compiling."""
    seconds = []
    for _ in range(3):
        start = time.process_time()
        work(scenario, *arguments)
        seconds.append(time.process_time() - start)
    return 1e6 * min(seconds) / scenario.slots


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def main():
    scenario = fat_tree(24, 20_000)
    ours = driftplane.simulate(scenario, "greedy", V)
    cost, backlog = numpy_loop(scenario)
    print(
        f"cost and backlog: engine {ours.cost:,.0f}, {ours.backlog:,.0f}; NumPy {cost:,.0f}, {backlog:,.0f}"
    )
    baseline = per_slot(numpy_loop, scenario)
    print(f"{'NumPy loop, greedy':28}{baseline:8.2f} µs a slot")
    for name, *job in [
        ("arrivals alone", draw_arrivals, scenario),
        ("greedy", driftplane.simulate, scenario, "greedy", V),
        ("greedy, 10 times the slots", driftplane.simulate, fat_tree(24, 200_000), "greedy", V),
        ("waterfill", driftplane.simulate, scenario, "waterfill"),
    ]:
        took = per_slot(*job)
        print(
            f"{name:28}{took:8.2f} µs a slot {baseline / took:6.1f} × NumPy, peak {peak_megabytes():.0f} MB"
        )
    start = time.perf_counter()
    large = fat_tree(96, 4000)
    print(f"96 ports: costs and optimum ({large.optimal_cost}) built in {time.perf_counter() - start:.1f} s")
    for policy, weight, slots in ("greedy", V, 4000), ("waterfill", None, 2000):
        small, big = (
            1000
            * per_slot(driftplane.simulate, each.changed({"run.slots": slots}), policy, weight)
            / each.plane.costs.size
            for each in (scenario, large)
        )
        print(
            f"{policy + ', 96 ports':28}{big:8.2f} ns a pair and slot, {big / small:.2f} × that at 24 ports, "
            f"peak {peak_megabytes():.0f} MB"
        )


if __name__ == "__main__":
    main()
