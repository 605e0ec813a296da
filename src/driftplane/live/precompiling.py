"""Compiling on several cores, at a first start.

Numba compiles one thing at a time in a process. So copies of this one each compile a share into the cache, where this
one then finds it. Nothing rests on them: what they fail to leave there is compiled here, as it would be without them.
"""

import ctypes
import gc
import os
import signal
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NoReturn

from numba.core import event

from driftplane import progress

Job = Callable[[], object]

_SIGNAL_AT_PARENTS_DEATH = 1
"""PR_SET_PDEATHSIG in prctl(2)."""
_NICENESS = 10


class _Missing(BaseException):
    """Not an Exception, so that it is not taken for a policy's fault."""


class _Objector(event.Listener):  # type: ignore[misc]
    def on_start(self, _: object) -> None:
        raise _Missing

    def on_end(self, _: object) -> None:
        pass


def _is_cached(job: Job) -> bool:
    with suppress(_Missing), event.install_listener("numba:compile", _Objector()):
        job()
        return True
    return False


def precompile(jobs: Sequence[Job]) -> None:
    """The first job must be the longest. There must be no other thread or event loop yet."""
    # Elsewhere a process that has loaded the system's libraries cannot safely be copied.
    if sys.platform != "linux" or len(os.sched_getaffinity(0)) < 2:
        return
    missing = [job for job in jobs if not _is_cached(job)]
    if len(missing) < 2:
        return
    progress.compiling()
    # Searching what is loaded for garbage would also make each process copy all of it.
    gc.freeze()
    children = []
    try:
        for job in missing[1:]:
            with suppress(OSError):
                children.append(os.fork() or _run_and_exit(job))
        missing[0]()
        while children:
            with suppress(ChildProcessError):
                os.waitpid(children[-1], 0)
            children.pop()
    finally:
        for child in children:
            with suppress(OSError):
                os.kill(child, signal.SIGKILL)
                os.waitpid(child, 0)


def _run_and_exit(job: Job) -> NoReturn:
    try:
        ctypes.CDLL(None).prctl(_SIGNAL_AT_PARENTS_DEATH, int(signal.SIGKILL))
        # Where cores are few, the longest job should have one to itself.
        os.nice(_NICENESS)
        gc.disable()
        job()
    finally:
        os._exit(0)
