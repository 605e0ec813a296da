"""Every benchmark in turn, each in a process of its own. Name some to run only those."""

import subprocess
import sys
import time
from pathlib import Path

NAMES = (
    "engine",
    "peers",
    "environment",
    "plan",
    "sweep",
    "startup",
    "proxy",
    "faults",
    "failover",
    "calibrate",
    "placement",
    "readers",
    "recovery",
    "gain",
    "changing",
    "migration",
    "hindsight",
)

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(NAMES):
        sys.exit(f"there is no benchmark {min(unknown)!r}; choose from {', '.join(NAMES)}")
    failed = False
    for name in sys.argv[1:] or NAMES:
        print(f"\n== {name}", flush=True)
        start = time.perf_counter()
        failed |= bool(
            subprocess.run([sys.executable, "-u", Path(__file__).with_name(f"{name}.py")]).returncode
        )
        print(f"({time.perf_counter() - start:.0f} s)")
    sys.exit(failed)
