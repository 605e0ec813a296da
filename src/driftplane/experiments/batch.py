"""Independent runs on all cores. The compiled slot loop releases the GIL, so only plain Python needs processes."""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, as_completed
from typing import NamedTuple, TypeVar

from driftplane import progress
from driftplane.errors import warn
from driftplane.experiments.policy_file import PolicyFile
from driftplane.experiments.shipping import packed_class, packed_scenario
from driftplane.experiments.workers import Seats, StaysHome
from driftplane.policies.base import Policy
from driftplane.policies.kernel import CompiledPolicy
from driftplane.policies.registry import file_and_class, find_policy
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


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _Spreader:
    """Performs runs from several threads at once, with those of plain Python policies each in a seat of its own."""

    def __init__(self, runs: Sequence[Run], seats: Seats) -> None:
        self._seats = seats
        self._packed: dict[PolicyName, bytes] = {}
        kinds = {run.policy: run.file for run in runs}
        plain = {
            policy: kind
            for policy, file in kinds.items()
            if not issubclass(kind := file.load() if file else policy_class(policy), CompiledPolicy)
        }
        if sum(run.policy in plain for run in runs) < 2:
            return
        # Before any run, which might change the class.
        for policy, kind in plain.items():
            try:
                self._packed[policy] = packed_class(kind)
            except Exception as error:
                warn(f"{kind.__name__} cannot be sent to another process ({error}), so it runs on one core")

    def perform(self, run: Run) -> Result:
        if packed := self._packed.get(run.policy):
            try:
                with self._seats.taken() as worker:
                    # Raises if the others have stopped while this one waited.
                    with progress.task("Simulating") as advanced:
                        advanced(0)
                    if worker is None:
                        return perform(run)
                    # A file is loaded afresh for each run, so nobody could see what one leaves in it.
                    watched = not (isinstance(run.policy, str) and file_and_class(run.policy))
                    result = worker.simulate(run.name, packed_scenario(run.scenario), packed, run.V, watched)
                    return result.model_copy(update={"policy": run.name})
            except StaysHome as reason:
                if self._packed.pop(run.policy, None):
                    warn(f"{run.name} {reason}, so it runs on one core")
        return perform(run)


def run_all(runs: Sequence[Run], jobs: int | None = None, finished: Finished | None = None) -> list[Result]:
    """Results in the order of `runs`."""
    jobs = jobs or _cores()

    def work(index: int) -> Result:
        result = performed(runs[index])
        # In the run's own thread, so that one which ends during an interrupt is still kept.
        if finished:
            finished(index, result)
        return result

    with Seats(jobs) as seats:
        performed = _Spreader(runs, seats).perform if jobs > 1 else perform
        return in_threads(work, len(runs), sum(run.scenario.slots for run in runs), jobs)


def in_threads(
    work: Callable[[int], _Outcome], count: int, slots: int | None, jobs: int | None
) -> list[_Outcome]:
    """`work` for each index. An error or an interrupt stops every simulation within a block of slots."""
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
        pool = ThreadPoolExecutor(jobs or _cores())
        try:
            futures = [pool.submit(counted, index) for index in range(count)]
            for future in as_completed(futures):
                future.result()
        finally:
            stopping.set()
            pool.shutdown(cancel_futures=True)
    return [future.result() for future in futures]
