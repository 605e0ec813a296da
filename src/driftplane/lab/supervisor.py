"""Runs a command and answers for all that it starts, daemons included: python supervisor.py COMMAND...

It lasts until the command fails or the last of its processes ends, and leaves none of them running.
SIGTERM asks them to end first. SIGUSR1, or the death of its own parent, kills them at once.
It imports only the standard library, so that it starts in a few milliseconds.
"""

import ctypes
import os
import signal
import sys
import time
from contextlib import suppress

KILL = signal.SIGUSR1

# From linux/prctl.h. A subreaper becomes the parent of its descendants' orphans.
_PR_SET_PDEATHSIG, _PR_SET_CHILD_SUBREAPER = 1, 36
_SIGNALS = {signal.SIGCHLD, signal.SIGTERM, KILL}
# After SIGTERM, for the command itself, and for what it left in the background.
_GRACE_S, _ORPHANS_GRACE_S = 5.0, 0.5


def _descendants() -> list[int]:
    children: dict[int, list[int]] = {}
    for name in filter(str.isdigit, os.listdir("/proc")):
        with suppress(OSError, IndexError), open(f"/proc/{name}/stat", "rb") as stat:
            children.setdefault(int(stat.read().rpartition(b")")[2].split()[1]), []).append(int(name))
    family = [os.getpid()]
    for member in family:
        family += children.pop(member, [])
    return family[1:]


def _signal_all(number: int) -> bool:
    """Whether there was any that this user may signal."""
    reached = False
    for pid in _descendants():
        with suppress(ProcessLookupError, PermissionError):
            os.kill(pid, number)
            reached = True
    return reached


def _reap(statuses: dict[int, int]) -> bool:
    """Notes how children ended, as a shell would number it. Returns whether any is left."""
    try:
        while (ended := os.waitpid(-1, os.WNOHANG))[0]:
            status = os.waitstatus_to_exitcode(ended[1])
            statuses[ended[0]] = status if status >= 0 else 128 - status
    except ChildProcessError:
        return False
    return True


def main(words: list[str]) -> int:
    signal.pthread_sigmask(signal.SIG_BLOCK, _SIGNALS)
    prctl = ctypes.CDLL(None).prctl
    prctl(_PR_SET_CHILD_SUBREAPER, ctypes.c_ulong(1))
    prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(KILL))
    try:
        # In a group of its own, a script's `kill 0` does not reach this process.
        command = os.posix_spawn(
            words[0], words, os.environ, setpgroup=0, setsigmask=(), setsigdef=(signal.SIGPIPE,)
        )
    except OSError as error:
        print(f"{words[0]} cannot be run: {error.strerror}. A script needs a #! line that names a program.")
        return 126
    statuses: dict[int, int] = {}
    caught = signal.SIGCHLD
    while caught == signal.SIGCHLD and _reap(statuses) and not statuses.get(command):
        caught = signal.Signals(signal.sigwait(_SIGNALS))
    if caught == signal.SIGTERM:
        _signal_all(signal.SIGTERM)
        asked = time.monotonic()
        while _reap(statuses) and time.monotonic() - asked < (
            _ORPHANS_GRACE_S if command in statuses else _GRACE_S
        ):
            time.sleep(0.01)
    while _reap(statuses) and _signal_all(signal.SIGKILL):
        time.sleep(0.005)
    return statuses.get(command) or next(reversed(statuses.values()), 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
