"""One set of sites under one policy, simulated with all controllers up and with each one down."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from driftplane.experiments.batch import in_threads
from driftplane.planning.brief import Brief
from driftplane.scenario.scenario import Scenario
from driftplane.simulation.engine import simulate_with_travel
from driftplane.simulation.result import Result


@dataclass(frozen=True)
class Trial:
    indices: list[int]
    sites: list[str]
    policy: str
    V: float | None
    meets: bool
    p99_ms: float
    """With all controllers up. Like the next, infinite where the queues grow or a switch is cut off."""
    worst_p99_ms: float
    """The worst of the cases simulated. Those stop at the first that misses the target."""
    worst_failure: str | None
    normal: Result | None

    def summary(self) -> dict[str, Any]:
        delays = {"p99_ms": self.p99_ms, "worst_p99_ms": self.worst_p99_ms}
        return {
            "count": len(self.sites),
            "sites": self.sites,
            "policy": self.policy,
            "V": self.V,
            "meets": self.meets,
            **{key: value if value < math.inf else None for key, value in delays.items()},
            "worst_failure": self.worst_failure,
            "devolved": self.normal and self.normal.devolved,
        }


def _strain(brief: Brief, sites: Sequence[int], static: bool) -> float:
    """The load over the capacity, at the busiest controller if association is static. Above 1 is hopeless."""
    costs, rates, plane = brief.costs(sites), brief.base.rates, brief.base.plane
    cut_off = np.isinf(costs.min(axis=0))
    if (cut_off & ~plane.can_devolve).any():
        return math.inf
    if static:
        return float(np.bincount(costs.argmin(axis=0), rates * ~cut_off).max() / brief.capacity)
    return float(brief.uploaded.sum() / (brief.capacity * len(sites)))


def _p99(scenario: Scenario, result: Result) -> float:
    # A replay may end while a burst builds, and its delays count what is still queued.
    steady = result.stable or scenario.workload.replay is not None
    return ((result.setup_ms or result.delay_ms).p99 or 0.0) if steady else math.inf


def try_sites(brief: Brief, sites: list[int], policy: str, V: float | None, jobs: int | None) -> Trial:
    names = [brief.network.nodes[site] for site in sites]
    static = policy == "static"
    cases: dict[str | None, list[int]] = {None: sites}
    if brief.failures:
        cases |= {name: sites[:index] + sites[index + 1 :] for index, name in enumerate(names)}
    strain = {name: _strain(brief, up, static) for name, up in cases.items()}
    tail = {
        name: float(brief.costs(up).min(axis=0).clip(0, 1e9) ** 4 @ brief.weight)
        for name, up in cases.items()
    }
    # The likeliest to miss go first, which spares the rest when they do.
    waiting = sorted(cases, key=lambda name: (name is not None, -round(strain[name], 1), -tail[name]))
    delays = {name: math.inf for name in waiting if strain[name] >= 1}
    normal = None
    if delays:
        waiting = [None] * (None not in delays)
    size = 2
    while waiting:
        batch, waiting, size = waiting[:size], waiting[size:], max(size * 2, jobs or 0)
        scenarios = [brief.scenario_with(cases[name]) for name in batch]
        results = in_threads(
            lambda at, each=scenarios: simulate_with_travel(each[at], policy, V, brief.round_trip_ms),  # type: ignore[misc]
            len(batch),
            None,
            jobs,
        )
        for name, scenario, result in zip(batch, scenarios, results, strict=True):
            delays[name] = _p99(scenario, result)
            normal = result if name is None else normal
        if max(delays.values()) > brief.target_ms:
            break
    worst = max(delays, key=lambda name: (delays[name], name is None))
    V = normal.V if normal else V
    return Trial(
        sites, names, policy, V, delays[worst] <= brief.target_ms, delays[None], delays[worst], worst, normal
    )
