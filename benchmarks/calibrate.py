"""`calibrate` against mock controllers of known capacity, and against where real os-ken saturates the lab.

Give "mocks" or "lab" to run only that part.
"""

import json
import shlex
import subprocess
import sys
import time
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from driftplane.lab.programs import Program, free_port, is_listening

ROOT = Path(__file__).parents[1]
MOCKS = [(200, "exponential=1"), (2000, "queue_s=0.05"), (2000, "delay_s=0.1"), (20_000, "exponential=1")]
APPLICATIONS = {
    "os-ken, padded to 2 ms": [sys.executable, "-m", "driftplane.lab.controller", "{port}", "2"],
    "os-ken at full speed": [sys.executable, str(ROOT / "examples/my_controller.py"), "{port}"],
}
SWITCHES, LAB_SECONDS, OVERLOAD = 2, 10, 1.3


def driftplane(folder, *arguments):
    command = [sys.executable, "-m", "driftplane", *map(str, arguments), "--json"]
    return json.loads(subprocess.run(command, cwd=folder, capture_output=True, check=True).stdout)


def calibrated(folder, command, *flags):
    port = free_port()
    with Program([str(word).replace("{port}", str(port)) for word in command], folder / "log") as controller:
        controller.wait_for(partial(is_listening, port), "the controller")
        return driftplane(folder, "calibrate", f"127.0.0.1:{port}", *flags)["capacity_per_s"]


def mocks(folder):
    for capacity, kind in MOCKS:
        start = time.monotonic()
        found = calibrated(
            folder, [sys.executable, ROOT / "tests/calibration/mock.py", "{port}", capacity, kind]
        )
        print(f"{capacity:>6}/s {kind:<14} {found / capacity - 1:+6.1%} in {time.monotonic() - start:.0f} s")


def lab(folder):
    for name, command in APPLICATIONS.items():
        saturate(folder, name, command)


def saturate(folder, name, command):
    """The scenario's capacity is so large that only the controller's own speed holds it back."""
    capacity = calibrated(folder, command, "--switches", SWITCHES)
    (folder / "costs.csv").write_text("switch,c\n" + "".join(f"s{each},1\n" for each in range(SWITCHES)))
    (folder / "one.toml").write_text(
        'network.costs = "costs.csv"\ncontrollers.capacity = "1e7/s"\n'
        f'traffic.rate = "{OVERLOAD * capacity / SWITCHES}/s"\n'
    )
    flags = "--controller", shlex.join(command), "-p", "direct", "--scale", 1, "--seconds", LAB_SECONDS
    direct = driftplane(folder, "lab", "one.toml", *flags)["policies"]["direct"]
    # In an overload the wait grows evenly, so the median flow waits half of the time that the excess takes.
    handled = (direct["flows"] - direct["lost"]) / (LAB_SECONDS + 2 * direct["delay_ms"]["p50"] / 1000)
    saturated = "" if handled < 0.97 * direct["flows"] / LAB_SECONDS else " or more"
    print(
        f"{name}: {capacity:,.0f}/s calibrated, {handled:,.0f}/s{saturated} in the lab, {capacity / handled - 1:+.1%}"
    )


if __name__ == "__main__":
    for part in mocks, lab:
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            with TemporaryDirectory() as folder:
                part(Path(folder))
