"""Agents and a scheduler in memory. Messages go through JSON, and arrive a slot late."""

import numpy as np
import pytest

from driftplane.cluster.member import Member
from driftplane.cluster.scheduler import Scheduler
from driftplane.policies.registry import find_policy
from tests.proxy.bench import Bench, requests


class Cluster:
    def __init__(self, mode, switches=3):
        tables = {
            "objective": "cost",
            "each": [{"cost": 1}, {"cost": 2}],
            "policy": "waterfill",
            "cluster": {"mode": mode},
        }
        self.benches = [Bench(**tables) for _ in range(2)]
        self.members = [Member(bench.proxy, f"agent{n}", bench.now) for n, bench in enumerate(self.benches)]
        self.groups = [
            bench.switch(100 * n + s) for n, bench in enumerate(self.benches) for s in range(switches)
        ]
        self.schedulers = [self.scheduler("first")] * (mode == "centralized")
        self.rng, self.post, self.slot = np.random.default_rng(1), [], 0

    def scheduler(self, name):
        return Scheduler(self.benches[0].proxy.settings, find_policy("waterfill"), name)

    def run(self, slots, broker=True):
        """The near controller's share of 15 requests a slot, and the mean of the true backlog."""
        totals, backlog, waiting = np.zeros(2), np.zeros(2), 0
        for _ in range(slots):
            self.slot += 1
            now, post, self.post = self.benches[0].now, self.post, []
            for handler, message in post if broker else ():
                handler(type(message).model_validate_json(message.model_dump_json()), now)
            sent = np.zeros(2)
            for number, (switch, *links) in enumerate(self.groups):
                switch.send(
                    *requests(self.rng.poisson(15 / len(self.groups)), 10**4 * self.slot + 100 * number)
                )
                sent += [len(link.take()) for link in links]
            totals, backlog = totals + sent, np.maximum(backlog + sent - 10, 0)
            waiting += backlog.sum()
            for bench, member in zip(self.benches, self.members, strict=True):
                bench.now += 0.01
                member.check(bench.now)
                member.count(bench.proxy.tick(bench.now))
                bench.settle()
                if self.slot % 2:
                    report = member.report(bench.now)
                    self.post += [(each.hear, report) for each in self.members + self.schedulers]
                if self.slot % 50 == 1:
                    self.post += [
                        (each.enrol, roster) for each in self.schedulers for roster in member.rosters()
                    ]
            for scheduler in self.schedulers:
                orders = scheduler.tick(now)
                self.post += [(each.obey, orders[each.name]) for each in self.members if each.name in orders]
        return totals[0] / totals.sum(), waiting / slots


@pytest.mark.parametrize("mode", ["decentralized", "centralized"])
def test_agents_fill_the_near_controller_and_go_on_without_the_broker(mode):
    cluster = Cluster(mode)
    cluster.run(500)
    for broker in True, False, True:
        assert cluster.run(300, broker)[1] < 300
        share, backlog = cluster.run(300, broker)
        # Out of touch, they leave a margin.
        assert (0.62 if broker else 0.45) < share < 0.7
        assert backlog < 100
        expected = "first" if broker and mode == "centralized" else None
        assert [member.scheduler for member in cluster.members] == [expected] * 2


def test_a_second_scheduler_is_a_standby():
    cluster = Cluster("centralized")
    cluster.run(20)
    cluster.schedulers.append(cluster.scheduler("second"))
    cluster.run(200)
    assert {member.scheduler for member in cluster.members} == {"first"}
    del cluster.schedulers[0]
    cluster.run(150)
    assert {member.scheduler for member in cluster.members} == {"second"}
