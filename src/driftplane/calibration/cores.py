"""How busy this machine's cores are. A controller that has to wait for one handles less than it can."""

import os
from pathlib import Path
from typing import NamedTuple

FULL = 0.85
"""With the cores busier than this, programs often wait for one."""

_STAT = Path("/proc/stat")


class Ticks(NamedTuple):
    """Of the cores that this process may use, since the machine started."""

    busy: int
    total: int

    def busy_since(self, before: "Ticks") -> float:
        return (self.busy - before.busy) / max(self.total - before.total, 1)


def ticks() -> Ticks:
    """Work at a lowered priority gives way, and so counts as idle. Without Linux's counters, all is zero."""
    try:
        lines = _STAT.read_text().splitlines()
    except OSError:
        return Ticks(0, 0)
    ours, busy, total = {f"cpu{core}" for core in os.sched_getaffinity(0)}, 0, 0
    for name, *counts in map(str.split, lines):
        if name in ours:
            user, nice, system, idle, disk, interrupts, soft_interrupts, stolen = map(int, counts[:8])
            busy += (used := user + system + interrupts + soft_interrupts + stolen)
            total += used + nice + idle + disk
    return Ticks(busy, total)
