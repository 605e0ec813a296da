"""Greedy on the paper's fat-tree in SimPy and in Ciw, each with an event for every request, beside driftplane.

Requests arrive at the start of a slot, as the model has it, and every server works through its queue at a
steady pace. All three get the same arrivals, so their results should agree closely.
"""

import time

import ciw
import numpy as np
import simpy
from engine import V, fat_tree, per_slot

import driftplane

# A slot is this much longer than its work, so that rounding cannot push its last service past its end.
LATE = 1e-7


class Greedy:
    """The decision for a whole slot, vectorised so that the peers are timed on their events."""

    def __init__(self, scenario):
        self.plane, self.cost, self.backlog = scenario.plane, 0.0, 0.0
        self.controllers = len(scenario.plane.controllers)
        self.arrivals = np.empty((scenario.slots, len(scenario.rates)), np.int32)
        process = scenario.workload.process_for(scenario.settings.run.seed)
        process.set_rates(scenario.rates)
        process.fill(0, self.arrivals)

    def queues_for(self, slot, waiting):
        plane, everyone = self.plane, np.arange(self.arrivals.shape[1])
        score = V * plane.costs + waiting[: self.controllers]
        best = score.argmin(axis=1)
        upload = score[everyone, best] <= V * plane.local_cost + waiting[self.controllers :]
        self.cost += np.where(upload, plane.costs[everyone, best], plane.local_cost) @ self.arrivals[slot]
        return np.where(upload, best, self.controllers + everyone)


def with_simpy(scenario):
    policy, clock, delays = Greedy(scenario), simpy.Environment(), []
    capacities = scenario.plane.capacities
    servers = [simpy.Resource(clock) for _ in capacities]

    def request(server, service):
        arrived = clock.now
        with server.request() as turn:
            yield turn
            yield clock.timeout(service)
        delays.append(clock.now - arrived)

    def scheduler():
        waiting = np.zeros(len(servers))
        for slot in range(scenario.slots):
            for queue, count in zip(policy.queues_for(slot, waiting), policy.arrivals[slot], strict=True):
                for _ in range(count):
                    clock.process(request(servers[queue], 1 / capacities[queue]))
            yield clock.timeout(1 + LATE)
            waiting = np.array([len(server.queue) + server.count for server in servers])
            policy.backlog += waiting.sum()

    clock.process(scheduler())
    clock.run()
    return policy, np.mean(delays)


def with_ciw(scenario):
    """Ciw looks at every node on every event, so its first node takes all arrivals and routes them on."""
    policy, capacities = Greedy(scenario), scenario.plane.capacities

    class Scheduler(ciw.routing.NodeRouting):
        slot, destinations = -1, iter(())

        def next_node(self, individual):
            nodes = self.simulation.transitive_nodes[1:]
            if (queue := next(self.destinations, None)) is None:
                self.slot += 1
                waiting = np.array([node.number_of_individuals for node in nodes])
                policy.backlog += waiting.sum()
                self.destinations = iter(
                    np.repeat(policy.queues_for(self.slot, waiting), policy.arrivals[self.slot])
                )
                queue = next(self.destinations)
            return nodes[queue]

    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Sequential([0] + [1 + LATE] * (scenario.slots - 1) + [np.inf])]
        + [None] * len(capacities),
        batching_distributions=[ciw.dists.Sequential(policy.arrivals.sum(axis=1).tolist())]
        + [ciw.dists.Deterministic(1)] * len(capacities),
        service_distributions=[ciw.dists.Deterministic(time) for time in [0, *(1 / capacities)]],
        number_of_servers=[1] * (1 + len(capacities)),
        routing=ciw.routing.NetworkRouting([Scheduler(), *(ciw.routing.Leave() for _ in capacities)]),
    )
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(scenario.slots * (1 + LATE))
    policy.backlog += sum(node.number_of_individuals for node in simulation.transitive_nodes)
    simulation.simulate_until_max_customers(policy.arrivals.sum())
    records = [each for each in simulation.get_all_records() if each.node > 1]
    return policy, np.mean([each.exit_date - each.arrival_date for each in records])


def main():
    long = fat_tree(24, 20_000)
    ours = long.load / per_slot(driftplane.simulate, long, "greedy", V) * 1e6
    print(f"{'driftplane':12}{ours:16,.0f} requests a second")
    for name, peer, slots in ("SimPy", with_simpy, 60), ("Ciw", with_ciw, 3):
        scenario = fat_tree(24, slots).changed({"run.warmup": 0})
        result = driftplane.simulate(scenario, "greedy", V)
        start = time.perf_counter()
        policy, delay = peer(scenario)
        rate = result.arrived / (time.perf_counter() - start)
        theirs = policy.cost / slots, policy.backlog / slots, delay * scenario.settings.run.slot_ms
        expected = result.cost, result.backlog, result.delay_ms.mean
        print(f"{name:12}{rate:16,.0f} requests a second: driftplane is {ours / rate:,.0f} times as fast")
        for what, own, other in zip(("cost", "backlog", "mean delay"), expected, theirs, strict=True):
            print(f"  {what} over {slots} slots: {other:,.3f}, against {own:,.3f}")
        assert np.allclose(theirs, expected, rtol=1e-3), f"{name} disagrees"


if __name__ == "__main__":
    main()
