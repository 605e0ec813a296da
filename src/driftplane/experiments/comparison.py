"""Several policies on the same arrivals."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from driftplane.errors import InputError
from driftplane.experiments.batch import PolicyName, Run, policy_class, run_all
from driftplane.scenario.scenario import Scenario
from driftplane.simulation.hindsight import check_hindsight, frontier_of, with_hindsight
from driftplane.simulation.hindsight.frontier import Frontier
from driftplane.simulation.result import Result
from driftplane.simulation.stability import load_changes

USUAL_POLICIES = ("waterfill", "greedy", "static", "random", "jsq")

_NEAR_COST = 1.01
_NEAR_WAIT = 1.5
_FEW_DROPS = 1e-3


@dataclass(frozen=True)
class Comparison:
    scenario: Scenario
    results: list[Result]
    curves: dict[str, list[Result]]
    """For each policy that has a V, its results over a range of V."""
    _frontier: Frontier | None = None
    """Where hindsight was asked for."""

    @property
    def best(self) -> Result:
        """Of the stable policies that drop the least: the quickest, and where cost is not a time a cheap one."""
        stable = [result for result in self.results if result.stable]
        if not stable:
            return min(self.results, key=lambda result: result.backlog)
        # Dropping requests shortens the others' wait, and is no way to win.
        fewest = min(result.dropped for result in stable)
        fit = [result for result in stable if result.dropped <= fewest + _FEW_DROPS * result.arrived]
        if (
            not any(result.setup_ms for result in fit)
            and self.scenario.settings.scheduler.objective == "cost"
        ):
            fit = self._cheap(self._prompt(fit) if load_changes(self.scenario) else fit)
        return min(fit, key=lambda each: ((each.setup_ms or each.delay_ms).mean or math.inf, each.cost))

    def _prompt(self, results: list[Result]) -> list[Result]:
        """On changing traffic the cheapest way is to let a peak wait for the lull, and that counts as stable."""
        waits = [result.delay_ms.p99 or 0.0 for result in results]
        allowed = self.scenario.knowledge.max_wait * self.scenario.settings.run.slot_ms
        limit = max(allowed, _NEAR_WAIT * min(waits))
        return [result for result, wait in zip(results, waits, strict=True) if wait <= limit]

    def _cheap(self, results: list[Result]) -> list[Result]:
        cheapest, optimum = min(result.cost for result in results), self.scenario.optimal_cost or 0
        limit = _NEAR_COST * (optimum if cheapest <= _NEAR_COST * optimum else cheapest)
        return [result for result in results if result.cost <= limit]


def compare(
    scenario: Scenario,
    policies: Sequence[PolicyName] = USUAL_POLICIES,
    V: float | None = None,
    *,
    curves: bool = False,
    jobs: int | None = None,
    hindsight: bool = False,
) -> Comparison:
    """With `curves`, policies that have a V are also run over their own range of it.

    With `hindsight`, every result gets its `hindsight_cost`.
    """
    if not policies:
        raise InputError("name at least one policy")
    if hindsight:
        check_hindsight(scenario)
    kinds = {policy: policy_class(policy) for policy in policies}
    runs = [Run(scenario, policy, V) for policy in kinds]
    if curves:
        runs += [
            Run(scenario, policy, each)
            for policy, kind in kinds.items()
            if kind.uses_V
            for each in kind.sweep_V
        ]
    results = run_all(runs, jobs)
    frontier = frontier_of(scenario, results, throughout=curves) if hindsight else None
    if frontier:
        results = [with_hindsight(result, frontier) for result in results]
    traced: dict[str, list[Result]] = {}
    for result in results[len(kinds) :]:
        traced.setdefault(result.policy, []).append(result)
    return Comparison(scenario, results[: len(kinds)], traced, frontier)
