"""`calibrate` against mock controllers of known capacity, and against where real os-ken saturates the lab.

Give "mocks" or "lab" to run only that part. The lab needs two cores with no other work on them.
"""

import json
import os
import shlex
import subprocess
import sys
import time
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from driftplane.calibration.cores import ticks
from driftplane.lab.programs import Program, free_port, is_listening

ROOT = Path(__file__).parents[1]
MOCKS = [(200, "exponential=1"), (2000, "queue_s=0.05"), (2000, "delay_s=0.1"), (20_000, "exponential=1")]
CORES = sorted(os.sched_getaffinity(0))
EXAMPLE = [sys.executable, str(ROOT / "examples/my_controller.py"), "{port}"]
# Each has its command, and the cores for driftplane itself.
APPLICATIONS = {
    "os-ken, padded to 2 ms": ([sys.executable, "-m", "driftplane.lab.controller", "{port}", "2"], CORES),
    "os-ken on any core": (EXAMPLE, CORES),
    "os-ken on a core of its own": (["taskset", "-c", str(CORES[-1]), *EXAMPLE], CORES[:-1] or CORES),
}
SWITCHES, LAB_SECONDS, OVERLOAD = 8, 10, 1.3


def driftplane(folder, *arguments, cores):
    command = ["taskset", "-c", ",".join(map(str, cores)), sys.executable, "-m", "driftplane"]
    command += [*map(str, arguments), "--json"]
    return json.loads(subprocess.run(command, cwd=folder, capture_output=True, check=True).stdout)


def calibrated(folder, command, *flags, cores=CORES):
    port = free_port()
    with Program([str(word).replace("{port}", str(port)) for word in command], folder / "log") as controller:
        controller.wait_for(partial(is_listening, port), "the controller")
        return driftplane(folder, "calibrate", f"127.0.0.1:{port}", *flags, cores=cores)["capacity_per_s"]


def mocks(folder):
    for capacity, kind in MOCKS:
        start = time.monotonic()
        found = calibrated(
            folder, [sys.executable, ROOT / "tests/calibration/mock.py", "{port}", capacity, kind]
        )
        print(f"{capacity:>6}/s {kind:<14} {found / capacity - 1:+6.1%} in {time.monotonic() - start:.0f} s")


def lab(folder):
    for name, (command, cores) in APPLICATIONS.items():
        saturate(folder, name, command, cores)


@contextmanager
def other_work(shares):
    """Appends how many cores other programs kept busy meanwhile, at an ordinary priority."""
    before, start = ticks(), os.times()
    yield
    end = os.times()
    ours = (sum(end[:4]) - sum(start[:4])) / (end.elapsed - start.elapsed)
    shares.append(max(ticks().busy_since(before) * len(CORES) - ours, 0))


def saturate(folder, name, command, cores):
    """The scenario's capacity is so large that only the controller's own speed holds it back."""
    with other_work(others := []):
        capacity = calibrated(folder, command, "--switches", SWITCHES, cores=cores)
    (folder / "costs.csv").write_text("switch,c\n" + "".join(f"s{each},1\n" for each in range(SWITCHES)))
    (folder / "one.toml").write_text(
        'network.costs = "costs.csv"\ncontrollers.capacity = "1e7/s"\n'
        f'traffic.rate = "{OVERLOAD * capacity / SWITCHES}/s"\n'
    )
    flags = "--controller", shlex.join(command), "-p", "direct", "--scale", 1, "--seconds", LAB_SECONDS
    with other_work(others):
        direct = driftplane(folder, "lab", "one.toml", *flags, cores=cores)["policies"]["direct"]
    # In an overload the wait grows evenly, so the median flow waits half of the time that the excess takes.
    handled = (direct["flows"] - direct["lost"]) / (LAB_SECONDS + 2 * direct["delay_ms"]["p50"] / 1000)
    saturated = "" if handled < 0.97 * direct["flows"] / LAB_SECONDS else " or more"
    print(
        f"{name}: {capacity:,.0f}/s calibrated, {handled:,.0f}/s{saturated} in the lab, {capacity / handled - 1:+.1%}"
        f" ({direct['lost']} lost; other work took {others[0]:.2f} and {others[1]:.2f} cores)"
    )


if __name__ == "__main__":
    for part in mocks, lab:
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            with TemporaryDirectory() as folder:
                part(Path(folder))
