"""Independent runs on all cores. Threads are enough, because the compiled slot loop releases the GIL."""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, as_completed
from typing import NamedTuple, TypeVar

from driftplane import progress
from driftplane.experiments.policy_file import PolicyFile
from driftplane.policies.base import Policy
from driftplane.policies.registry import find_policy
from driftplane.scenario.scenario import Scenario
from driftplane.simulation.engine import simulate
from driftplane.simulation.result import Result

_Outcome = TypeVar("_Outcome")

PolicyName = str | type[Policy]
Finished = Callable[[int, Result], None]
"""Told of each run as it ends, with its index, perhaps from several threads at once."""


class Run(NamedTuple):
    scenario: Scenario
    policy: PolicyName
    V: float | None = None
    file: PolicyFile | None = None
    """Used in place of the file that `policy` names."""

    @property
    def name(self) -> str:
        return self.policy if isinstance(self.policy, str) else self.policy.__name__


def policy_class(policy: PolicyName) -> type[Policy]:
    return find_policy(policy) if isinstance(policy, str) else policy


def perform(run: Run) -> Result:
    policy = run.file.load() if run.file else run.policy
    return simulate(run.scenario, policy, run.V).model_copy(update={"policy": run.name})


def run_all(runs: Sequence[Run], jobs: int | None = None, finished: Finished | None = None) -> list[Result]:
    """Results in the order of `runs`."""

    def work(index: int) -> Result:
        result = perform(runs[index])
        # In the run's own thread, so that one which ends during an interrupt is still kept.
        if finished:
            finished(index, result)
        return result

    return in_threads(work, len(runs), sum(run.scenario.slots for run in runs), jobs)


def in_threads(
    work: Callable[[int], _Outcome], count: int, slots: int | None, jobs: int | None
) -> list[_Outcome]:
    """`work` for each index. An error or an interrupt stops every simulation within a block of slots."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    stopping, counting = threading.Event(), threading.Lock()

    def advance(amount: float) -> None:
        if stopping.is_set():
            raise CancelledError
        with counting:
            advanced(amount)

    def counted(index: int) -> _Outcome:
        with progress.counted_by(advance):
            return work(index)

    with progress.task("Simulating", slots) as advanced:
        pool = ThreadPoolExecutor(jobs or cores)
        try:
            futures = [pool.submit(counted, index) for index in range(count)]
            for future in as_completed(futures):
                future.result()
        finally:
            stopping.set()
            pool.shutdown(cancel_futures=True)
    return [future.result() for future in futures]
