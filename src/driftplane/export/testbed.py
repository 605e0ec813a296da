"""What any test bed needs of a scenario. The switches have the datapath ids 1, 2 and so on, in its order."""

import math
from collections.abc import Sequence
from typing import Any

from driftplane.errors import InputError
from driftplane.openflow.wire import switch_name
from driftplane.proxy.settings import MOST_CONTROLLERS
from driftplane.scenario.scenario import Scenario

Link = tuple[int, int]


def check_size(scenario: Scenario, most_switches: int, most_controllers: int = MOST_CONTROLLERS) -> None:
    for what, count, most in (
        ("switches", len(scenario.plane.switches), most_switches),
        ("controllers", len(scenario.plane.controllers), most_controllers),
    ):
        if count > most:
            raise InputError(f"has {count:,} {what}, and this command takes {most:,} at most", scenario.file)


def links_of(scenario: Scenario) -> list[Link]:
    """A cost table has none."""
    return [(a, b) for a, b in scenario.network.links.tolist()] if scenario.network else []


def spanning_forest(switches: int, links: Sequence[Link]) -> set[Link]:
    """Links that join all that `links` join, with no loop. Breadth first from a hub, so that paths are short."""
    around: list[list[Link]] = [[] for _ in range(switches)]
    for link in links:
        for end in link:
            around[end].append(link)
    reached, forest = set(), set()
    for root in sorted(range(switches), key=lambda switch: -len(around[switch])):
        queue = [] if root in reached else [root]
        reached.add(root)
        for switch in queue:
            for link in around[switch]:
                if (other := sum(link) - switch) not in reached:
                    reached.add(other)
                    forest.add(link)
                    queue.append(other)
    return forest


def per_second(scenario: Scenario, a_slot: float) -> str:
    return f"{a_slot * 1000 / scenario.settings.run.slot_ms:.10g}/s"


def proxy_tables(scenario: Scenario, ports: Sequence[int], scale: float = 1.0) -> dict[str, Any]:
    """For controllers on these loopback ports, with `scale` times the scenario's capacities."""
    plane, scheduler = scenario.plane, scenario.settings.scheduler
    tables: dict[str, Any] = {
        "objective": scheduler.objective,
        "slot_ms": min(max(scenario.settings.run.slot_ms, 1.0), 1000.0),
    }
    if scenario.cost_unit == "ms":
        tables["cost_unit"] = "ms"
    if scheduler.max_wait_ms:
        tables["max_wait_ms"] = min(scheduler.max_wait_ms, 1e6)
    tables["controllers"] = [
        {
            "name": name,
            "address": f"127.0.0.1:{port}",
            "capacity": per_second(scenario, scale * capacity),
            "cost": {switch_name(row + 1): cost for row, cost in enumerate(costs) if cost < math.inf},
        }
        for name, port, capacity, costs in zip(
            plane.controllers, ports, plane.controller_capacity, plane.costs.T.tolist(), strict=True
        )
    ]
    # One that no switch reaches has no part to play.
    tables["controllers"] = [each for each in tables["controllers"] if each["cost"]]
    return tables
