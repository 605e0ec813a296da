"""What the model expects of the flows that the lab plays, at the lab's capacities."""

import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from driftplane.export.testbed import per_second
from driftplane.files.tables import write_table
from driftplane.lab.hosts import LONGEST_S
from driftplane.lab.script import Flows, Script
from driftplane.model.arrays import Floats, Ints
from driftplane.scenario.scenario import Scenario, load_scenario
from driftplane.simulation.engine import simulate
from driftplane.simulation.result import Delay

SLOT_MS = 10.0
# A trace has no times within a slot, so a prediction is the mean over several draws of them.
_REPLAYS = 3


class Prediction(NamedTuple):
    delay: Delay
    lost: int
    V: float | None = None

    def later_by(self, ms: float) -> "Prediction":
        figures = self.delay.model_dump()
        return self._replace(delay=Delay(**{key: each and each + ms for key, each in figures.items()}))


def latencies_s(scenario: Scenario) -> Floats:
    """One way, with a row a switch. Zero where cost is not a time."""
    plane = scenario.plane
    return np.where(plane.reachable & (scenario.cost_unit == "ms"), plane.costs / 1000, 0.0)


def nearest(scenario: Scenario) -> Ints:
    return np.asarray(scenario.plane.costs.argmin(axis=1))


def predict_direct(scenario: Scenario, script: Script, flows: Flows, scale: float) -> Prediction:
    """One queue at each controller. Unlike under the simulator's static policy, no switch moves when its own fails."""
    homes, latencies = nearest(scenario), latencies_s(scenario)
    rates = scale * scenario.plane.controller_capacity * 1000 / scenario.settings.run.slot_ms
    starts = np.array([change.at_s for change in script.changes])
    speeds = np.array([change.speed for change in script.changes])
    rng, exponential = np.random.default_rng(0), scenario.settings.controllers.service == "poisson"
    delays = []
    for controller, rate in enumerate(rates):
        own = homes[flows.switches] == controller
        travels = latencies[flows.switches[own], controller]
        failures, free = starts[speeds[:, controller] == 0].tolist(), 0.0
        for arrival, travel in sorted(zip(flows.times[own] + travels, travels, strict=True)):
            while failures and failures[0] <= arrival:
                free = failures.pop(0)
            if speed := speeds[starts.searchsorted(arrival, "right") - 1, controller]:
                free = max(free, arrival) + (rng.exponential() if exponential else 1) / (rate * speed)
                if not (failures and failures[0] < free) and free - arrival < LONGEST_S:
                    delays.append(1000 * (free - arrival + 2 * travel))
    if not delays:
        return Prediction(Delay(mean=None, p50=None, p99=None), len(flows.times))
    p50, p99 = np.percentile(delays, [50, 99])
    return Prediction(Delay(mean=np.mean(delays), p50=p50, p99=p99), len(flows.times) - len(delays))


def _slot(seconds: float) -> int:
    return round(seconds * 1000 / SLOT_MS)


def twin_of(scenario: Scenario, script: Script, flows: Flows, scale: float, folder: Path) -> Scenario:
    """The lab's own run as a scenario, in which the proxy's dispatcher decides."""
    plane, settings = scenario.plane, scenario.settings
    names = [f"c{number}" for number in range(len(plane.controllers))]
    write_table(
        folder / "costs.csv",
        ["switch", *names],
        [
            [f"s{switch}", *(cost if cost < math.inf else None for cost in costs)]
            for switch, costs in enumerate(plane.costs.tolist())
        ],
    )
    slots = (flows.times * 1000 / SLOT_MS).astype(np.int64)
    rows = [
        [slot, f"s{switch}", 1] for slot, switch in zip(slots.tolist(), flows.switches.tolist(), strict=True)
    ]
    write_table(folder / "flows.csv", ["slot", "switch", "requests"], rows)
    events: list[dict[str, Any]] = []
    # A replay begins with its first request.
    edges = [max(_slot(change.at_s) - int(slots[0]), 0) for change in script.changes]
    for change, at, until in zip(script.changes, edges, [*edges[1:], None], strict=True):
        for name, speed in zip(names, change.speed.tolist(), strict=True):
            if speed < 1 and at != until:
                kind = {"kind": "slow", "factor": max(speed, 1e-6)} if speed else {"kind": "fail"}
                events.append(kind | {"controller": name, "at": at, "until": until})
    return load_scenario(
        {
            "network": {"costs": str(folder / "costs.csv")}
            | ({"metric": "latency"} if scenario.cost_unit == "ms" else {}),
            "controllers": {
                "capacity": [per_second(scenario, scale * each) for each in plane.controller_capacity],
                "service": settings.controllers.service,
            },
            "switches": {"devolution": False},
            "traffic": {"file": str(folder / "flows.csv"), "series": False},
            "scheduler": {"timing": "continuous", "proxy": True}
            | settings.scheduler.model_dump(include={"objective", "max_wait_ms"}),
            "events": events,
            "run": {"slot_ms": SLOT_MS},
        }
    )


def predict(twin: Scenario, policy: str, V: float | None) -> Prediction:
    results = [simulate(twin.changed({"run.seed": seed}), policy, V) for seed in range(_REPLAYS)]
    delays = [(each.setup_ms or each.delay_ms).model_dump() for each in results]
    means = {
        key: None if None in (seen := [each[key] for each in delays]) else float(np.mean(seen))
        for key in delays[0]
    }
    return Prediction(Delay(**means), round(np.mean([each.dropped for each in results])), results[0].V)
