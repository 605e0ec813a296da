"""The fewest controllers that meet a target, under dynamic association and under static."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from driftplane import progress
from driftplane.errors import InputError
from driftplane.openflow.settings import MOST_CONTROLLERS
from driftplane.planning import obstacles
from driftplane.planning.brief import Brief
from driftplane.planning.trial import Trial, try_sites
from driftplane.policies.registry import find_policy

# Sites are tried for several loads, since bursts need balance that the mean load would not call for.
_DYNAMIC_USES = (0.5, 0, None)
_STATIC_USES = (None, 0.5, 0.7, 1)


@dataclass(frozen=True)
class Sizing:
    trials: list[Trial]
    """The best for each count that was tried, by rising count."""
    obstacle: str | None = None

    @property
    def answer(self) -> Trial | None:
        return next((trial for trial in self.trials if trial.meets), None)

    def summary(self) -> dict[str, Any]:
        answer = self.answer.summary() if self.answer else {"count": None, "sites": None, "meets": False}
        return answer | {"obstacle": self.obstacle, "tried": [trial.summary() for trial in self.trials]}


@dataclass(frozen=True)
class Plan:
    dynamic: Sizing
    static: Sizing
    _brief: Brief = field(repr=False)

    def summary(self) -> dict[str, Any]:
        dynamic, static = self.dynamic.summary(), self.static.summary()
        return {
            "target_ms": self._brief.target_ms,
            "failures": self._brief.failures,
            "count": dynamic["count"],
            "sites": dynamic["sites"],
            "saving": static["count"] - dynamic["count"] if static["count"] and dynamic["count"] else None,
            "dynamic": dynamic,
            "static": static,
        }


def plan(
    scenario: str | os.PathLike[str] | Mapping[str, Any],
    target_ms: float,
    *,
    failures: bool = True,
    allowed: Sequence[str] | None = None,
    hop_ms: float = 0.0,
    most: int = 32,
    policy: str | None = None,
    V: float | None = None,
    changes: Mapping[str, Any] | None = None,
    jobs: int | None = None,
) -> Plan:
    """The target is on the 99th percentile of waiting, service and the round trip together.

    With no policy, waterfill is tried, and then greedy with the V that makes it seek the quickest answer.
    """
    if not 1 <= most <= MOST_CONTROLLERS:
        raise InputError(f"the most controllers should be from 1 to {MOST_CONTROLLERS} (got {most})")
    if policy:
        find_policy(policy)
    brief = Brief(scenario, changes or {}, target_ms, failures, allowed, hop_ms)
    if obstacle := obstacles.for_any_policy(brief, most):
        return Plan(Sizing([], obstacle), Sizing([], obstacle), brief)
    # A unit of cost is worth the requests that a controller serves during the travel it stands for.
    quickest = max(brief.round_trip_ms / brief.service_ms, 1e-3)
    policies = (
        [(policy or "waterfill", V)]
        if policy or V is not None
        else [("waterfill", None), ("greedy", quickest)]
    )

    with progress.task("Planning", None) as advance, progress.counted_by(advance):

        def best_of(
            count: int, uses: Sequence[float | None], policies: Sequence[tuple[str, float | None]]
        ) -> Trial:
            tried: list[Trial] = []
            for use in uses:
                sites = brief.sites_for(count, use)
                for name, weight in policies if all(sites != each.indices for each in tried) else ():
                    tried.append(try_sites(brief, sites, name, weight, jobs))
                    if tried[-1].meets:
                        return tried[-1]
            return min(tried, key=lambda each: (each.worst_p99_ms, each.p99_ms))

        fewest = obstacles.fewest_possible(brief)
        dynamic = _search(brief, fewest, most, lambda count: best_of(count, _DYNAMIC_USES, policies))
        if obstacle := obstacles.for_static(brief):
            return Plan(dynamic, Sizing([], obstacle), brief)
        static = _search(brief, fewest, most, lambda count: best_of(count, _STATIC_USES, [("static", None)]))
        fixed, moving = static.answer, dynamic.answer
        # Sites that serve static association deserve a dynamic trial before it is said to lose.
        for name, weight in (
            policies if fixed and (not moving or len(fixed.sites) < len(moving.sites)) else ()
        ):
            if fixed and (trial := try_sites(brief, fixed.indices, name, weight, jobs)).meets:
                dynamic = Sizing(
                    [each for each in dynamic.trials if len(each.sites) < len(trial.sites)] + [trial]
                )
                break
    return Plan(dynamic, static, brief)


def _search(brief: Brief, fewest: int, most: int, attempt: Callable[[int], Trial]) -> Sizing:
    """Steps up by a growing stride, and then back one by one, since more is not always better sited."""
    tried: dict[int, Trial] = {}
    count = fewest
    while not tried.setdefault(count, attempt(count)).meets:
        if count == most:
            return Sizing(list(tried.values()), obstacles.after_searching(brief, tried[most]))
        count = min(count + 1 + (count - fewest) // 3, most)
    best = count
    while (count := count - 1) >= max(fewest, best - 2):
        if count not in tried:
            tried[count] = attempt(count)
        best = count if tried[count].meets else best
    return Sizing([tried[each] for each in sorted(tried)])
