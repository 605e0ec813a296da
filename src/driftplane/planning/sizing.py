"""The fewest controllers that meet a target, under dynamic association and under static."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from driftplane import progress
from driftplane.errors import InputError
from driftplane.planning import obstacles
from driftplane.planning.brief import Brief
from driftplane.planning.trial import Trial, try_sites
from driftplane.policies.registry import find_policy
from driftplane.proxy.settings import MOST_CONTROLLERS

Policies = Sequence[tuple[str, float | None]]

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

    fewest = obstacles.fewest_possible(brief)

    def search(uses: Sequence[float | None], policies: Policies) -> Sizing:
        return _search(
            brief, fewest, most, lambda count: _best(brief, _sitings(brief, count, uses), policies, jobs)
        )

    with progress.task("Planning", None) as advance, progress.counted_by(advance):
        dynamic = search(_DYNAMIC_USES, policies)
        if obstacle := obstacles.for_static(brief):
            return Plan(dynamic, Sizing([], obstacle), brief)
        static = search(_STATIC_USES, [("static", None)])
        fixed, moving = static.answer, dynamic.answer
        # Sites that serve static association deserve a dynamic trial before it is said to lose.
        if fixed and (not moving or len(fixed.sites) < len(moving.sites)):
            trial = _best(brief, [fixed.indices], policies, jobs)
            if trial.meets:
                dynamic = Sizing(
                    [each for each in dynamic.trials if len(each.sites) < len(trial.sites)] + [trial]
                )
    return Plan(dynamic, static, brief)


def _sitings(brief: Brief, count: int, uses: Sequence[float | None]) -> Iterator[list[int]]:
    """Each distinct choice of sites, searched for only when the one before has missed."""
    found = []
    for use in uses:
        if (sites := brief.sites_for(count, use)) not in found:
            found.append(sites)
            yield sites


def _best(brief: Brief, sitings: Iterable[list[int]], policies: Policies, jobs: int | None) -> Trial:
    """The first trial that meets the target, or else the nearest miss."""
    tried = []
    for sites in sitings:
        for name, weight in policies:
            tried.append(try_sites(brief, sites, name, weight, jobs))
            if tried[-1].meets:
                return tried[-1]
    return min(tried, key=lambda each: (each.worst_p99_ms, each.p99_ms))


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
