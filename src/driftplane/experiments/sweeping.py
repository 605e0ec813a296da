"""Runs over V, scenario keys and seeds, with confidence intervals across the seeds."""

import itertools
import math
import os
import statistics
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from driftplane.errors import InputError, warn
from driftplane.experiments.batch import Finished, PolicyName, Run, policy_class, run_all
from driftplane.experiments.fingerprints import fingerprints
from driftplane.experiments.journal import Journal, journal_beside
from driftplane.experiments.policy_file import PolicyFile
from driftplane.experiments.saving import check_result_path, save_results
from driftplane.scenario.scenario import Scenario
from driftplane.simulation.result import Result

MOST_RUNS = 20_000


@dataclass(frozen=True)
class Point:
    """One policy at one V and one place in the grid, with a result for each seed."""

    changes: dict[str, Any]
    results: list[Result]

    def summary(self) -> dict[str, Any]:
        first = self.results[0]
        figures = {
            name: [getattr(result, name) for result in self.results]
            for name in ("cost", "gap", "backlog", "yielded", "load_spread", "moves_per_s")
        }
        figures["delay_mean_ms"] = [result.delay_ms.mean for result in self.results]
        figures["delay_p99_ms"] = [result.delay_ms.p99 for result in self.results]
        figures["setup_mean_ms"] = [result.setup_ms and result.setup_ms.mean for result in self.results]
        figures["setup_p99_ms"] = [result.setup_ms and result.setup_ms.p99 for result in self.results]
        return {
            "policy": first.policy,
            "V": first.V,
            "changes": self.changes,
            "seeds": [result.seed for result in self.results],
            "optimal_cost": first.optimal_cost,
            "overloaded": any(result.overloaded for result in self.results),
            "stable": all(result.stable for result in self.results),
            **{name: _estimate(values) for name, values in figures.items()},
        }


@dataclass(frozen=True)
class Sweep:
    points: list[Point]
    resumed: int = 0
    """How many runs were taken over from an interrupted sweep."""

    @property
    def results(self) -> list[Result]:
        return [result for point in self.points for result in point.results]


def _estimate(values: list[Any]) -> dict[str, float | None]:
    """The mean, and the half-width of its 95% confidence interval by Student's t."""
    from scipy.special import stdtrit

    if None in values or len(values) == 1:
        return {"mean": None if None in values else values[0], "ci95": None}
    error = statistics.stdev(values) / math.sqrt(len(values))
    return {"mean": statistics.fmean(values), "ci95": float(stdtrit(len(values) - 1, 0.975) * error)}


def _performed(
    runs: Sequence[Run], jobs: int | None, dask: str | None, finished: Finished | None = None
) -> list[Result]:
    if dask is None or not runs:
        return run_all(runs, jobs, finished)
    from driftplane.experiments.cluster import run_on_cluster

    return run_on_cluster(runs, dask, jobs, finished)


def _resumed(
    runs: Sequence[Run], keys: Sequence[str | None], journal: Journal, jobs: int | None, dask: str | None
) -> list[Result]:
    """Every run's result: from the journal, or else performed and added to it."""
    missing = [at for at, key in enumerate(keys) if key not in journal.results]

    def keep(index: int, result: Result) -> None:
        if key := keys[missing[index]]:
            journal.add(key, result)

    fresh = iter(_performed([runs[at] for at in missing], jobs, dask, keep))
    return [journal.results[key] if key in journal.results else next(fresh) for key in keys]


def _saved(
    runs: Sequence[Run],
    outputs: Sequence[str | os.PathLike[str]],
    jobs: int | None,
    dask: str | None,
    notify: Callable[[str], None] | None,
) -> tuple[list[Result], int]:
    """The results, and how many of them were taken over."""
    keys = fingerprints(runs)
    for name in dict.fromkeys(run.name for run, key in zip(runs, keys, strict=True) if key is None):
        warn(f"{name} is given as a class, so its runs cannot be resumed; give it as FILE.py:{name}")
    with journal_beside(outputs[0], set(keys)) as journal:
        resumed = sum(key in journal.results for key in keys)
        if notify and (resumed or journal.unused):
            unused = f"; ignoring {journal.unused:,} that had other inputs, ran on other code or are damaged"
            notify(
                f"{journal.path}: taking over {resumed:,} of {len(runs):,} runs{unused if journal.unused else ''}"
            )
        results = _resumed(runs, keys, journal, jobs, dask)
        for file in outputs:
            save_results(results, file)
    return results, resumed


def sweep(
    scenario: Scenario,
    policies: Sequence[PolicyName] = ("greedy",),
    V: Sequence[float] | None = None,
    *,
    seeds: int = 3,
    grid: Mapping[str, Sequence[Any]] | None = None,
    jobs: int | None = None,
    dask: str | None = None,
    output: str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | None = None,
    notify: Callable[[str], None] | None = None,
) -> Sweep:
    """Seeds count up from the scenario's. With no V, each policy gets its own range.

    `dask` is the address of a Dask scheduler to run on. The results are saved to each `output`, and until
    then in a journal beside the first, from which an interrupted sweep resumes. `notify` is given a line that
    says what was taken over.
    """
    outputs = [output] if isinstance(output, str | os.PathLike) else list(output or ())
    for file in outputs:
        check_result_path(file)
    grid = grid or {}
    settings: list[tuple[PolicyName, float | None, PolicyFile | None]] = []
    for policy in policies:
        kind, code = policy_class(policy), PolicyFile.named_by(policy)
        weights: Sequence[float | None] = (V or kind.sweep_V) if kind.uses_V else [None]
        settings += [(policy, each, code) for each in weights]
    total = len(settings) * seeds * math.prod(map(len, grid.values()))
    if not 1 <= total <= MOST_RUNS:
        raise InputError(f"a sweep should have from 1 to {MOST_RUNS:,} runs, and this one has {total:,}")
    runs, places = [], []
    for values in itertools.product(*grid.values()):
        varied = scenario.changed(changes := dict(zip(grid, values, strict=True)))
        seeded = [varied.changed({"run.seed": varied.settings.run.seed + offset}) for offset in range(seeds)]
        runs += [Run(each, *setting) for setting in settings for each in seeded]
        places += [changes] * len(settings)
    results, resumed = (
        _saved(runs, outputs, jobs, dask, notify) if outputs else (_performed(runs, jobs, dask), 0)
    )
    return Sweep(
        [Point(changes, results[at * seeds : (at + 1) * seeds]) for at, changes in enumerate(places)], resumed
    )
