"""Continuous time beside SimPy, Ciw and queueing theory.

The work is the same in each: a request arrives, greedy places it by the requests that each controller has not yet
served, and it travels there, waits and is served. Its delay and set-up time are noted. On germany50 all three get
the same instants, so they should agree to rounding. driftplane's time includes drawing them, and the peers' does not.
"""

import time
from pathlib import Path

import ciw
import numpy as np
import simpy

import driftplane
from driftplane.simulation.feed import Feed
from driftplane.simulation.instants import Instants

V = 100
GERMANY = Path(__file__).parents[1] / "examples/germany50.toml"


def instants_of(scenario):
    parts = list(Instants(scenario).of(0, Feed(scenario).block(0, scenario.slots)))
    return np.concatenate([each.time for each in parts]), np.concatenate([each.switch for each in parts])


class Greedy:
    """In plain lists, which are quicker than arrays for a few controllers. Times are in slots."""

    def __init__(self, scenario, V):
        self.slot_ms = scenario.settings.run.slot_ms
        self.weights = (V * scenario.plane.costs).tolist()
        self.one_way = (scenario.plane.costs / self.slot_ms).tolist()

    def choose(self, switch, unserved):
        scores = [weight + count for weight, count in zip(self.weights[switch], unserved, strict=True)]
        return scores.index(min(scores))

    def figures(self, delays, setups):
        return self.slot_ms * np.array([np.mean(delays), np.mean(setups), np.quantile(setups, 0.99)])


def with_simpy(scenario, V, times, switches):
    policy, clock, delays, setups = Greedy(scenario, V), simpy.Environment(), [], []
    service = (1 / scenario.plane.controller_capacity).tolist()
    servers, unserved = [simpy.Resource(clock) for _ in service], [0] * len(service)

    def request(controller, one_way):
        yield clock.timeout(one_way)
        reached = clock.now
        with servers[controller].request() as turn:
            yield turn
            yield clock.timeout(service[controller])
        unserved[controller] -= 1
        delays.append(clock.now - reached)
        setups.append(clock.now - reached + 2 * one_way)

    def source():
        for instant, switch in zip(times.tolist(), switches.tolist(), strict=True):
            yield clock.timeout(instant - clock.now)
            controller = policy.choose(switch, unserved)
            unserved[controller] += 1
            clock.process(request(controller, policy.one_way[switch][controller]))

    clock.process(source())
    clock.run()
    return policy.figures(delays, setups)


def with_ciw(scenario, V, gaps, switches):
    """Node 1 places requests. Then come the ways to the controllers, with endless servers, and the controllers."""
    policy, count = Greedy(scenario, V), len(scenario.plane.controllers)

    class Scheduler(ciw.routing.NodeRouting):
        def next_node(self, request):
            nodes, switch = self.simulation.transitive_nodes[1:], switches[request.id_number - 1]
            present = [node.number_of_individuals for node in nodes]
            controller = policy.choose(switch, [present[at] + present[count + at] for at in range(count)])
            request.one_way = policy.one_way[switch][controller]
            return nodes[controller]

    class Travel(ciw.dists.Distribution):
        def sample(self, t=None, ind=None):
            return ind.one_way

    random = scenario.settings.controllers.service == "poisson"
    services = [
        ciw.dists.Exponential(rate) if random else ciw.dists.Deterministic(1 / rate)
        for rate in scenario.plane.controller_capacity.tolist()
    ]
    onward = [ciw.routing.Direct(2 + count + at) for at in range(count)]
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Sequential([*gaps.tolist(), np.inf])] + [None] * 2 * count,
        service_distributions=[ciw.dists.Deterministic(0), *(Travel() for _ in range(count)), *services],
        number_of_servers=[1] + [float("inf")] * count + [1] * count,
        routing=ciw.routing.NetworkRouting(
            [Scheduler(), *onward, *(ciw.routing.Leave() for _ in range(count))]
        ),
    )
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_customers(len(gaps))
    served = simulation.nodes[-1].all_individuals
    delays = np.array(
        [each.data_records[-1].exit_date - each.data_records[-1].arrival_date for each in served]
    )
    return policy.figures(delays, delays + [2 * each.one_way for each in served])


def figures_of(result):
    return np.array([result.delay_ms.mean, result.setup_ms.mean, result.setup_ms.p99])


def timed(work, *arguments):
    start = time.process_time()
    return work(*arguments), time.process_time() - start


def compare(name, ours, theirs, tolerance):
    print(
        f"  mean delay, mean set-up and its p99 in ms: {name} {theirs.round(4)}, driftplane {ours.round(4)}"
    )
    assert np.allclose(ours, theirs, rtol=tolerance), f"{name} disagrees"


def speeds():
    germany = driftplane.load_scenario(GERMANY, {"scheduler.timing": "continuous", "run.warmup": 0})
    long, rates = germany.changed({"run.slots": 2000}), {}
    for name, scenario, weight in [
        ("greedy", long, V),
        ("waterfill", long, None),
        ("waterfill, least delay", long.changed({"scheduler.objective": "delay"}), None),
    ]:
        runs = [timed(driftplane.simulate, scenario, name.split(",")[0], weight) for _ in range(3)]
        rates[name] = max(result.arrived / seconds for result, seconds in runs)
        print(f"driftplane, {name:24}{rates[name]:12,.0f} requests a second")
    for name, slots in ("SimPy", 100), ("Ciw", 5):
        scenario = germany.changed({"run.slots": slots})
        times, switches = instants_of(scenario)
        peer, clock = (with_simpy, times) if name == "SimPy" else (with_ciw, np.diff(times, prepend=0))
        theirs, seconds = timed(peer, scenario, V, clock, switches)
        rate = len(times) / seconds
        print(
            f"{name + ', greedy':36}{rate:12,.0f}: driftplane is {rates['greedy'] / rate:,.0f} times as fast"
        )
        compare(name, figures_of(driftplane.simulate(scenario, "greedy", V)), theirs, [1e-4, 1e-4, 0.008])


def small_network(changes):
    tables = {
        "network": {"file": "topohub:sndlib/abilene", "metric": "latency"},
        "controllers": {"count": 3, "capacity": 5},
        "switches": {"devolution": False},
        "traffic": {"utilization": 0.8},
        "scheduler": {"timing": "continuous"},
        "run": {"slots": 400_000, "warmup": 0},
    }
    return driftplane.load_scenario(tables, changes)


def agreement():
    print("Abilene, 3 controllers at 80%, exponential service, and each simulator with draws of its own")
    scenario, rng, requests = (
        small_network({"controllers.service": "poisson"}),
        np.random.default_rng(1),
        200_000,
    )
    ciw.seed(1)
    gaps, switches = rng.exponential(1 / scenario.load, requests), rng.integers(12, size=requests)
    compare(
        "Ciw",
        figures_of(driftplane.simulate(scenario, "greedy", 1)),
        with_ciw(scenario, 1, gaps, switches),
        0.02,
    )
    for load in 0.5, 0.8, 0.9:
        for name, service, wait in ("M/D/1", "constant", 0.5), ("M/M/1", "poisson", 1):
            changes = {"controllers.count": 1, "controllers.capacity": 50, "controllers.service": service}
            result = driftplane.simulate(small_network(changes | {"traffic.utilization": load}), "static")
            error = result.delay_ms.mean / (0.2 * (1 + wait * load / (1 - load))) - 1
            print(f"{name} at {load:.0%}: the mean delay is {error:+.2%} from the formula")
            assert abs(error) < 0.02


if __name__ == "__main__":
    speeds()
    agreement()
