"""Independent runs on a Dask cluster.

Every input is a task and none is scattered, so the scheduler can make again whatever a dead worker held.
"""

import asyncio
import logging
import pickle
import pkgutil
import queue
import time
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import closing, contextmanager
from typing import Any

from driftplane import progress
from driftplane.errors import DriftplaneError, InputError, warn
from driftplane.experiments.batch import Finished, Run, perform
from driftplane.experiments.shipping import packed_scenario, packed_with_code
from driftplane.scenario.scenario import Scenario
from driftplane.simulation.result import Result
from driftplane.version import __version__

CONNECT_SECONDS = 4
DESERTED_SECONDS = 120
"""How long a sweep that has lost every worker waits for a new one."""
_POLL_SECONDS = 1
_RUNS_A_THREAD = 3
"""Enough to keep workers busy, without the scheduler holding a whole sweep's inputs."""


def _one_line(error: BaseException) -> str:
    return f"{type(error).__name__}: {' '.join(str(error).split()):.200}"


def _on_a_worker(scenario: bytes, policy: bytes) -> Result:
    from distributed import get_worker

    worker = get_worker()
    task = worker.state.tasks[worker.get_current_task()]

    def advance(slots: float) -> None:
        # Dask cannot stop a thread, so an interrupted sweep's long runs would keep the cluster busy.
        if task.state == "cancelled":
            raise DriftplaneError("the sweep was interrupted")

    with progress.counted_by(advance):
        return perform(Run(pickle.loads(scenario), *pickle.loads(policy)))


@contextmanager
def _quiet_dask() -> Iterator[None]:
    """Dask logs tracebacks for failures that are reported here in one line."""
    loggers = map(logging.getLogger, ("distributed", "distributed.client"))
    levels = {logger: logger.level for logger in loggers}
    for logger in levels:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)


async def _greet(address: str) -> None:
    """A Client would wait for ever on a port that accepts the connection and then says nothing."""
    from distributed import Security
    from distributed.comm import connect

    async with asyncio.timeout(CONNECT_SECONDS):
        connection = await connect(address, **Security().get_connection_args("client"))
        await connection.close()


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("running on a cluster needs Dask: pip install 'driftplane[dask]'") from None
    malformed = InputError(f"a Dask scheduler's address should be like tcp://HOST:8786 (got {address!r})")
    # Given no address, Dask would start a cluster of its own.
    if not address.strip():
        raise malformed
    with _quiet_dask():
        try:
            # In a thread, because a notebook's own already runs an event loop.
            with ThreadPoolExecutor(1) as pool:
                pool.submit(asyncio.run, _greet(address)).result()
            client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (ValueError, OverflowError):
            raise malformed from None
        except OSError:
            cause = f"no Dask scheduler answered within {CONNECT_SECONDS} seconds"
            raise InputError(cause, place=address) from None
        except Exception as error:
            raise InputError(f"cannot connect to Dask: {_one_line(error)}", place=address) from None
        with closing(client):
            yield client


def _check_version(version: object, who: str, address: str) -> None:
    if version != __version__:
        has = f"driftplane {version}" if isinstance(version, str) else "no driftplane"
        raise InputError(f"{who} has {has}; install driftplane {__version__} there", place=address)


def _check_cluster(client: Any, address: str) -> None:
    try:
        client.wait_for_workers(1, timeout=CONNECT_SECONDS)
    except TimeoutError:
        cause = f"the Dask scheduler has no workers; start one with `dask worker {address}`"
        raise InputError(cause, place=address) from None
    # A function of the standard library, because a process without driftplane could not load one of ours.
    question = pkgutil.resolve_name, "driftplane.version:__version__"
    try:
        version = client.run_on_scheduler(*question)
    except ImportError:
        version = None
    _check_version(version, "the scheduler", address)
    for worker, version in client.run(*question, on_error="return").items():
        # Any other error is from a worker that has just died, which the sweep can do without.
        if isinstance(version, str | ImportError):
            _check_version(version, f"worker {worker}", address)


class _Workforce:
    """The cluster's threads, as workers come and go."""

    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address
        self._threads, self._asked = 0, -float("inf")
        self._deserted: float | None = None

    def threads(self) -> int:
        now = time.monotonic()
        if now - self._asked >= _POLL_SECONDS:
            if self._client.status != "running":
                raise ConnectionError
            self._threads, self._asked = sum(self._client.nthreads().values()), now
            if self._threads:
                self._deserted = None
            elif self._deserted is None:
                self._deserted = now
                warn(
                    f"{self._address}: every worker is gone; waiting {DESERTED_SECONDS} seconds for a new one"
                )
            elif now - self._deserted > DESERTED_SECONDS:
                raise DriftplaneError(f"{self._address}: every worker is gone, and no new one came")
        return self._threads


def _packed_policy(run: Run) -> bytes:
    homes = [] if isinstance(run.policy, str) else [kind.__module__ for kind in run.policy.__mro__]
    try:
        return packed_with_code(run[1:], homes)
    except (pickle.PicklingError, TypeError) as error:
        cause = f"cannot be sent to a worker ({error}); give it as FILE.py:Class"
        raise InputError(cause, place=run.name) from None


def _submitted(client: Any, runs: Sequence[Run]) -> Iterator[tuple[Any, int]]:
    """Submits a run each time it is advanced. A scenario is sent once, and let go after its last run."""
    uses = Counter(run.scenario for run in runs)
    sent: dict[Scenario, Any] = {}
    for index, run in enumerate(runs):
        if run.scenario not in sent:
            sent[run.scenario] = client.submit(bytes, packed_scenario(run.scenario), pure=False)
        uses[run.scenario] -= 1
        scenario = sent[run.scenario] if uses[run.scenario] else sent.pop(run.scenario)
        yield client.submit(_on_a_worker, scenario, _packed_policy(run), pure=False), index


def _failure(future: Any, run: Run, address: str) -> DriftplaneError:
    from distributed import KilledWorker

    error = future.exception()
    if isinstance(error, DriftplaneError):
        return error
    which = f"{run.name} with seed {run.scenario.settings.run.seed}"
    if isinstance(error, KilledWorker):
        return DriftplaneError(f"{address}: workers keep dying while they run {which}; see their logs")
    return DriftplaneError(f"{address}: {which} failed on a worker: {_one_line(error)}")


def _completed(
    client: Any, runs: Sequence[Run], address: str, jobs: int | None
) -> Iterator[tuple[int, Result]]:
    workforce, unsent = _Workforce(client, address), _submitted(client, runs)
    pending: dict[Any, int] = {}
    done: queue.SimpleQueue[Any] = queue.SimpleQueue()
    while True:
        threads = workforce.threads()
        while len(pending) < (jobs or _RUNS_A_THREAD * max(threads, 1)) and (sent := next(unsent, None)):
            future, pending[future] = sent
            future.add_done_callback(done.put)
        if not pending:
            return
        try:
            future = done.get(timeout=_POLL_SECONDS)
        except queue.Empty:
            continue
        if future.status == "error":
            raise _failure(future, runs[pending[future]], address)
        try:
            result = future.result(timeout=_POLL_SECONDS)
        except TimeoutError:
            # Its worker died before the result was fetched, and it is being made again.
            future.add_done_callback(done.put)
            continue
        _check_version(result.version, "a worker", address)
        yield pending.pop(future), result
        future.release()


def run_on_cluster(
    runs: Sequence[Run], address: str, jobs: int | None = None, finished: Finished | None = None
) -> list[Result]:
    """As `run_all`, with at most `jobs` runs on the cluster at once."""
    results: dict[int, Result] = {}
    with _connected(address) as client:
        try:
            _check_cluster(client, address)
            with progress.task("Simulating", sum(run.scenario.slots for run in runs)) as advanced:
                for index, result in _completed(client, runs, address, jobs):
                    results[index] = result
                    if finished:
                        finished(index, result)
                    advanced(result.slots)
        except DriftplaneError:
            raise
        except Exception as error:
            # What a closed client raises depends on the call that finds it closed.
            if isinstance(error, OSError | CancelledError) or client.status != "running":
                raise DriftplaneError(f"{address}: the connection to the Dask scheduler was lost") from None
            raise DriftplaneError(f"{address}: Dask failed: {_one_line(error)}") from error
    return [results[index] for index in range(len(runs))]
