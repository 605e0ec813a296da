"""Processes for plain Python policies, of which one process can run only one at a time.

This process is the first seat, and a worker is started only when a run finds every seat taken. A run goes to
whichever is free first, so a short sweep never waits for a worker, and one that cannot start is not missed.

A worker is a new interpreter that runs this module. It never imports the calling script, which so needs no guard,
and is not forked, which the threads of a notebook or of a learning library do not survive.
"""

import contextlib
import io
import os
import pickle
import queue
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from typing import IO, Any, cast

from driftplane import progress
from driftplane.errors import DriftplaneError
from driftplane.experiments.shipping import packed_class
from driftplane.simulation.engine import simulate
from driftplane.simulation.result import Result

_REPORT_SECONDS = 0.1


class StaysHome(Exception):
    """The policy would not behave in a worker as it does in the calling program. The argument says why."""


def _send(pipe: IO[bytes], *message: object) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()


class Worker:
    def __init__(self) -> None:
        # In a process group of its own, so that Ctrl-C reaches only the caller, which then ends it.
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", f"import {__name__} as worker; worker._serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            process_group=0,
        )
        assert self._process.stdin and self._process.stdout
        self._orders, self._replies = self._process.stdin, self._process.stdout

    def becomes_ready(self) -> bool:
        with contextlib.suppress(Exception):
            return bool(pickle.load(self._replies) == ("ready",))
        return False

    def simulate(self, name: str, scenario: bytes, policy: bytes, V: float | None, watched: bool) -> Result:
        """A `watched` policy must leave its class, and all that the class refers to, as it found them."""
        with progress.task("Simulating") as advanced:
            try:
                _send(self._orders, scenario, policy, V, watched)
                while (reply := pickle.load(self._replies))[0] not in ("result", "error"):
                    (advanced if reply[0] == "advanced" else sys.stdout.write)(reply[1])
            except (EOFError, BrokenPipeError, pickle.UnpicklingError):
                self.end()
                raise DriftplaneError(
                    f"the process that ran {name} ended with status {self._process.returncode}; "
                    "with one job it runs in this one"
                ) from None
        if reply[0] == "error":
            raise reply[1]
        return cast(Result, reply[1])

    def end(self) -> None:
        self._process.kill()
        self._process.wait()
        for pipe in self._orders, self._replies:
            with contextlib.suppress(OSError):
                pipe.close()


class Seats:
    """At most `count`, this process included. Leaving the context ends every worker."""

    def __init__(self, count: int) -> None:
        self._most_workers, self._starting = count - 1, threading.Lock()
        self._workers: list[Worker] = []
        self._free: queue.SimpleQueue[Worker | None] = queue.SimpleQueue()
        self._free.put(None)

    def __enter__(self) -> "Seats":
        return self

    def __exit__(self, *_: object) -> None:
        for worker in self._workers:
            worker.end()

    @contextlib.contextmanager
    def taken(self) -> Iterator[Worker | None]:
        """Waits for a worker, or for None, which is this process."""
        try:
            seat = self._free.get_nowait()
        except queue.Empty:
            self._start_another()
            seat = self._free.get()
        usable = True
        try:
            yield seat
        except BaseException as error:
            # A worker may be dead, or still in the middle of that run.
            usable = seat is None or isinstance(error, StaysHome)
            raise
        finally:
            if usable:
                self._free.put(seat)

    def _start_another(self) -> None:
        with self._starting, contextlib.suppress(OSError):
            if len(self._workers) < self._most_workers:
                self._workers.append(worker := Worker())
                threading.Thread(target=self._seat_when_ready, args=[worker], daemon=True).start()

    def _seat_when_ready(self, worker: Worker) -> None:
        if worker.becomes_ready():
            self._free.put(worker)


class _Replies(io.TextIOBase):
    """A worker's line to its caller. It is also its standard output, so that a policy prints where the caller does."""

    def __init__(self) -> None:
        self._pipe, self._sending = open(os.dup(1), "wb"), threading.Lock()  # noqa: SIM115
        self._due = 0.0
        os.dup2(2, 1)

    def send(self, *message: object) -> None:
        with self._sending:
            _send(self._pipe, *message)

    def write(self, text: str) -> int:
        self.send("printed", text)
        return len(text)

    def advance(self, slots: float) -> None:
        if slots or time.monotonic() > self._due:
            self._due = time.monotonic() + _REPORT_SECONDS
            self.send("advanced", slots)


def _run(scenario: bytes, policy: bytes, V: float | None, watched: bool) -> Result:
    try:
        kind = pickle.loads(policy)
        before = packed_class(kind) if watched else None
    except Exception as error:
        raise StaysHome(f"cannot be loaded in another process ({error})") from None
    result = simulate(pickle.loads(scenario), kind, V)
    with contextlib.suppress(Exception):
        if not watched or packed_class(kind) == before:
            return result
    raise StaysHome("changes its class or a global variable")


def _serve() -> None:
    replies, orders = _Replies(), queue.SimpleQueue[Any]()
    pipe, sys.stdout = open(os.dup(0), "rb"), replies  # noqa: SIM115
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)

    def listen() -> None:
        # The pipe closes however the caller ends, and a run must not outlive it.
        with contextlib.suppress(Exception):
            while True:
                orders.put(pickle.load(pipe))
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    with contextlib.suppress(BrokenPipeError), progress.counted_by(replies.advance):
        replies.send("ready")
        while True:
            try:
                replies.send("result", _run(*orders.get()))
            except (Exception, SystemExit) as error:
                replies.send("error", error)
    os._exit(0)
