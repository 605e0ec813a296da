"""One set of sites under one policy, simulated with all controllers up and with each one down."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from driftplane.experiments.batch import in_threads
from driftplane.planning.load import Hour
from driftplane.planning.question import Question
from driftplane.planning.sampling import Case, Estimate, Setting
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
    _question: Question = field(repr=False)
    _setting: Setting = field(repr=False)
    _cases: dict[str | None, Estimate] = field(repr=False)

    @cached_property
    def normal(self) -> Result | None:
        """A run of all the traffic with all controllers up, made when first asked for."""
        if self._cases[None].sent is None:
            return None
        scenario = self._question.scenario_with(self.indices)
        return simulate_with_travel(scenario, self.policy, self._setting.V, self._question.round_trip_ms)

    @property
    def devolved(self) -> float | None:
        sent = self._cases[None].sent
        return None if sent is None else float(sent[0].sum())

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
            "devolved": self.devolved,
        }


def hours_of(trial: Trial) -> list[Hour]:
    return sorted({hour for each in trial._cases.values() for hour in each.hours})


def sites_up(trial: Trial) -> list[int]:
    """In its worst case."""
    up = list(trial.indices)
    if trial.worst_failure is not None:
        del up[trial.sites.index(trial.worst_failure)]
    return up


def _likeliest_to_miss(question: Question, sites: list[int], static: bool) -> tuple[float, float]:
    costs = question.ground.costs(sites)
    busiest = np.bincount(costs.argmin(axis=0), question.rates).max() / question.capacity
    return -round(busiest, 1) * static, -float(costs.min(axis=0).clip(0, 1e9) ** 4 @ question.weight)


def try_sites(
    question: Question,
    sites: list[int],
    setting: Setting,
    jobs: int | None,
    only: list[str | None] | None = None,
) -> Trial:
    """A case is named by the site that is down. `only` leaves out the failures that it does not name."""
    names = [question.ground.names[site] for site in sites]
    up: dict[str | None, list[int]] = {None: sites}
    for index, down in enumerate(names if question.failures else ()):
        if only is None or down in only:
            up[down] = sites[:index] + sites[index + 1 :]
    # Those go first, which spares the rest when they do miss.
    static = setting.policy == "static"
    waiting = sorted(up, key=lambda name: (name is not None, _likeliest_to_miss(question, up[name], static)))
    found: dict[str | None, Estimate] = {}
    for name in waiting:
        if Case(question, up[name], setting).hopeless:
            found[name], waiting = Estimate(math.inf), [None] * (name is not None)
            break

    def estimates(batch: list[str | None]) -> dict[str | None, Estimate]:
        done = in_threads(
            lambda at: Case(question, up[batch[at]], setting).estimate(), len(batch), None, jobs
        )
        return dict(zip(batch, done, strict=True))

    size = 2
    while waiting:
        found |= estimates(waiting[:size])
        waiting, size = waiting[size:], size * 2
        if max(each.p99_ms for each in found.values()) > question.target_ms:
            break
    worst = max(found, key=lambda name: (found[name].p99_ms, name is None))
    return Trial(
        *(sites, names, setting.policy, setting.V if found[None].sent is None else found[None].V),
        *(found[worst].p99_ms <= question.target_ms, found[None].p99_ms, found[worst].p99_ms, worst),
        *(question, setting, found),
    )
