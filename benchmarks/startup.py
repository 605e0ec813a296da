"""How long the command takes to answer, beside starting Python at all. Each is the median of five."""

import statistics
import subprocess
import sys
import time
from pathlib import Path

SCENARIO = Path(__file__).parents[1] / "examples" / "germany50.toml"
COMMANDS = {
    "python alone": ["-c", ""],
    "--help": ["-m", "driftplane", "--help"],
    "run, 50 switches": ["-m", "driftplane", "run", SCENARIO, "--slots", "2000"],
}


def seconds(arguments):
    start = time.perf_counter()
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
    return time.perf_counter() - start


if __name__ == "__main__":
    for name, arguments in COMMANDS.items():
        # The first run may have to compile.
        seconds(arguments)
        print(f"{name:20}{statistics.median(seconds(arguments) for _ in range(5)):6.2f} s")
