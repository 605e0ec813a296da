"""How near `calibrate` comes to mock controllers of known capacity, and how long it takes."""

import json
import subprocess
import sys
import time
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from driftplane.lab.programs import Program, free_port, is_listening

MOCK = Path(__file__).parents[1] / "tests/calibration/mock.py"
CASES = [(200, "exponential=1"), (2000, "queue_s=0.05"), (2000, "delay_s=0.1"), (20_000, "exponential=1")]

if __name__ == "__main__":
    for capacity, kind in CASES:
        port = free_port()
        with (
            TemporaryDirectory() as folder,
            Program([sys.executable, MOCK, port, capacity, kind], Path(folder, "log")) as mock,
        ):
            mock.wait_for(partial(is_listening, port), "the mock")
            start = time.monotonic()
            command = [sys.executable, "-m", "driftplane", "calibrate", f"127.0.0.1:{port}", "--json"]
            found = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
        error = found["capacity_per_s"] / capacity - 1
        print(
            f"{capacity:>6}/s {kind:<14} {error:+6.1%} in {time.monotonic() - start:.0f} s, {found['limited_by']}"
        )
