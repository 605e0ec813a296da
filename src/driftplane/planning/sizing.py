"""A plan: the fewest controllers under dynamic association and under static, and what lies behind the count."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from driftplane import progress
from driftplane.errors import InputError
from driftplane.planning import obstacles
from driftplane.planning.growth import room_to_grow
from driftplane.planning.question import Question, ask
from driftplane.planning.sampling import Setting
from driftplane.planning.search import STATIC, Search, Sizing
from driftplane.planning.trial import hours_of
from driftplane.policies.registry import find_policy
from driftplane.proxy.settings import MOST_CONTROLLERS

_PEAK_MS = 1000
_STAGES = 5
# A request leaves its nearest controller only to save this many times the extra travel.
_HOMELY = 30
# How long a stage will take is not known, so each block of slots moves the bar by this share of what is left.
_CREEP = 0.001


@dataclass(frozen=True)
class Plan:
    dynamic: Sizing
    static: Sizing
    _question: Question = field(repr=False)
    without_devolution: Sizing | None = None
    """Dynamic association alone. None where no switch devolves in `dynamic`, which is then the same."""
    count_without_failures: int | None = None
    growth: float | None = None
    """The share by which all traffic can rise before the answer's sites miss the target."""
    _avoided: tuple[str, ...] = ()

    @property
    def set_by(self) -> str | None:
        """load, bursts, distance or failure. None where there is no answer, or it is a single controller."""
        if (self.dynamic.count or 1) == 1:
            return None
        if self.count_without_failures == 1:
            return "failure"
        return obstacles.against_fewer(self._question, self.dynamic.trials)[0]

    def summary(self) -> dict[str, Any]:
        dynamic, static, question = self.dynamic, self.static, self._question
        alone, answer = self.without_devolution or dynamic, dynamic.answer or static.answer
        guessed = [site for site in (answer.indices if answer else ()) if site in question.ground.guessed]
        return {
            "target_ms": question.target_ms,
            "failures": question.failures,
            "count": dynamic.count,
            "sites": dynamic.answer and dynamic.answer.sites,
            "saving": _saving(static, dynamic),
            "saving_from_association": _saving(static, alone),
            "saving_from_devolution": _saving(alone, dynamic),
            "set_by": self.set_by,
            "count_without_failures": self.count_without_failures,
            "growth": self.growth,
            **self._traffic(),
            "guessed_sites": [question.ground.names[site] for site in sorted(set(guessed))],
            "avoided_sites": list(self._avoided),
            "dynamic": dynamic.summary(),
            "static": static.summary(),
            "without_devolution": self.without_devolution and self.without_devolution.summary(),
        }

    def _traffic(self) -> dict[str, Any]:
        question, load = self._question, self._question.load
        a_second, skipped = 1000 / question.slot_ms, question.base.settings.traffic.skip or 0

        def stretch(rate: Any, start: int, stop: int) -> dict[str, float]:
            start_s, end_s = ((int(slot) + skipped) / a_second for slot in (start, stop))
            return {"start_s": start_s, "end_s": end_s, "rate_per_s": float(rate) * a_second}

        trials = [self.dynamic.answer] if self.dynamic.answer else self.dynamic.trials[-1:]
        hours = [hour for trial in trials for hour in hours_of(trial)] or [question.busiest_hour]
        peak = stretch(*load.peak(load.total, _PEAK_MS))
        return {
            "mean_rate_per_s": float(load.mean(load.total, load.whole)) * a_second,
            "peak_rate_per_s": peak["rate_per_s"],
            "peak": peak,
            "stretches": [stretch(load.mean(load.total, hour), *load.edges[list(hour)]) for hour in hours],
            "sampled": any(each.sampled for trial in trials for each in trial._cases.values()),
        }


def _saving(before: Sizing, after: Sizing) -> int | None:
    return before.count - after.count if before.count and after.count else None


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
    sample: bool = True,
) -> Plan:
    """The target is on the 99th percentile of waiting, service and the round trip together, in the busiest hours.

    With no policy, waterfill is tried, and then greedy with the V that makes it seek the quickest answer. With
    `sample` off, every request of those hours is simulated.
    """
    if not 1 <= most <= MOST_CONTROLLERS:
        raise InputError(f"the most controllers should be from 1 to {MOST_CONTROLLERS} (got {most})")
    if policy:
        find_policy(policy)
    question = ask(scenario, changes or {}, target_ms, failures, allowed, hop_ms, sample)
    # A unit of cost is worth the requests that a controller serves during the travel it stands for.
    quickest = max(question.round_trip_ms / question.service_ms, 1e-3)
    seeks_delay = question.base.settings.scheduler.objective == "delay"
    quick = (policy or "waterfill") == "waterfill" and V is None and seeks_delay
    settings = [Setting(policy or "waterfill", V, settles_slowly=not quick)]
    if not policy and V is None:
        settings.append(Setting("greedy", quickest))

    with progress.task("Planning", _STAGES) as advance:
        with _stage(advance):
            search, dynamic = _on_known_ground(Search(question, settings, jobs), most, named=bool(allowed))
        avoided = sorted(set(question.ground.allowed.tolist()) - set(search.question.ground.allowed.tolist()))
        with _stage(advance):
            static = Search(search.question, STATIC, jobs).up_to(most)
        with _stage(advance):
            # Seeking the least mean may send a far switch further, where keeping close to home would have held.
            homely = [Setting("greedy", _HOMELY * quickest)] * (len(settings) > 1)
            dynamic = replace(search, settings=settings + homely).improved(dynamic, static)
            search, dynamic, alone = _with_or_without_devolution(search, dynamic, static, most)
        question, names = search.question, tuple(question.ground.names[at] for at in avoided)
        found = Plan(dynamic, static, question, alone, _avoided=names)
        if not dynamic.answer:
            return found
        # With one down the answer meets the target, so one fewer is known to do where none fails.
        all_up = len(dynamic.answer.sites) - failures
        with _stage(advance):
            if failures and all_up > 1:
                all_up = (
                    replace(search, question=replace(question, failures=False)).up_to(all_up - 1).count
                    or all_up
                )
        with _stage(advance):
            return replace(found, count_without_failures=all_up, growth=room_to_grow(dynamic.answer, jobs))


def _on_known_ground(search: Search, most: int, named: bool) -> tuple[Search, Sizing]:
    """Sites whose position was guessed are left out, unless the user named them or the others will not do."""
    ground = search.question.ground
    if not named and 0 < len(ground.guessed) < len(ground.allowed):
        careful = replace(search, question=search.question.avoiding(ground.guessed))
        if (sizing := careful.up_to(most)).answer:
            return careful, sizing
    return search, search.up_to(most)


def _with_or_without_devolution(
    search: Search, dynamic: Sizing, static: Sizing, most: int
) -> tuple[Search, Sizing, Sizing | None]:
    """The search that needs fewer controllers, its outcome, and the outcome without devolution."""
    question, cases = search.question, dynamic.answer._cases.values() if dynamic.answer else ()
    if not question.devolves or (
        cases and not any(each.sent is None or each.sent[0].any() for each in cases)
    ):
        return search, dynamic, None
    if np.isinf(question.ground.distance.min(axis=0)).any():
        return search, dynamic, Sizing([], "Some switches can reach no allowed site.")
    uploading = replace(search, question=question.without_devolution())
    alone = uploading.improved(uploading.up_to(most), static)
    dynamic = search.improved(dynamic, alone)
    if alone.count and alone.count < (dynamic.count or most + 1):
        return uploading, alone, alone
    return search, dynamic, alone


@contextmanager
def _stage(advance: progress.Advance) -> Iterator[None]:
    left = 1.0

    def creep(slots: float) -> None:
        nonlocal left
        advance(left * _CREEP)
        left -= left * _CREEP

    with progress.counted_by(creep):
        yield
    advance(left)
