"""How long the command takes to answer: once it has compiled, and the first time, with an empty cache.

With --baseline FOLDER, each first use is also timed in another checkout, straight after this one's. Processor time
includes that of child processes. A first `serve` lasts until a switch's first request has reached a controller.
"""

import argparse
import asyncio
import os
import resource
import signal
import statistics
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import tomli_w
from proxy import Load, Peer

from driftplane.lab.programs import free_port

HERE = Path(__file__).resolve().parents[1]
RUN = ["-m", "driftplane", "run", HERE / "examples" / "germany50.toml", "--slots", "2000"]
WARM = {"python alone": ["-c", ""], "--help": ["-m", "driftplane", "--help"], "run, 50 switches": RUN}
# The runs of one list share a cache, so those after the first show what one more policy costs.
FIRST_RUNS = [
    {"waterfill": [], "then greedy": ["-p", "greedy"], "then jsq": ["-p", "jsq"]},
    {"waterfill, hidden": ["--set", "scheduler.timing=hidden"]},
    {"waterfill, request": ["--set", "scheduler.timing=request"]},
    {"waterfill, continuous": ["--set", "scheduler.timing=continuous"]},
    {"waterfill, alone": ["--staleness", "2"]},
]
PATIENCE_S = 600


def run(arguments, environment=None):
    subprocess.run([sys.executable, *arguments], env=environment, check=True, capture_output=True)


class Controller(Peer):
    def __init__(self, reached):
        super().__init__(Load())
        self.reached = reached

    def read_slowly(self, data):
        at, requests = super().read_slowly(data)
        if requests:
            self.reached.set()
        return at, requests

    def data_received(self, data):
        data = self.rest + data
        self.rest = data[self.read_slowly(data)[0] :]


async def ask_until(reached, port):
    """A switch that dials until it is let in, and sends a request every 20 ms from when the controller knows it."""
    loop, load, switch = asyncio.get_running_loop(), Load(), None
    while not reached.is_set():
        if switch is None or switch.transport.is_closing():
            try:
                switch = (await loop.create_connection(lambda: Peer(load, 1), "127.0.0.1", port))[1]
            except OSError:
                switch = None
        else:
            switch.ask(1)
        await asyncio.sleep(0.02)
    switch.transport.close()


async def serve(environment):
    reached, port = asyncio.Event(), free_port()
    server = await asyncio.get_running_loop().create_server(lambda: Controller(reached), "127.0.0.1", 0)
    address = f"127.0.0.1:{server.sockets[0].getsockname()[1]}"
    settings = {
        "listen": f"127.0.0.1:{port}",
        "controllers": [{"name": "c", "address": address, "capacity": "5000/s"}],
    }
    file = Path(environment["NUMBA_CACHE_DIR"], "proxy.toml")
    file.write_text(tomli_w.dumps(settings))
    command = [sys.executable, "-m", "driftplane", "serve", file]
    with subprocess.Popen(command, env=environment, stderr=subprocess.DEVNULL) as proxy:
        try:
            asking = asyncio.create_task(ask_until(reached, port))
            async with asyncio.timeout(PATIENCE_S):
                while not asking.done():
                    assert proxy.poll() is None, f"the proxy ended with status {proxy.returncode}"
                    await asyncio.wait([asking], timeout=0.5)
            asking.result()
        finally:
            proxy.send_signal(signal.SIGKILL)
            server.close()


def timed(work, *arguments):
    """Seconds on the clock, and on the processor in the programs that it ran."""

    def now():
        used = resource.getrusage(resource.RUSAGE_CHILDREN)
        return time.perf_counter(), used.ru_utime + used.ru_stime

    before = now()
    work(*arguments)
    return [after - start for start, after in zip(before, now(), strict=True)]


def first_uses(checkouts, uses):
    with TemporaryDirectory() as folder:
        caches = [Path(folder, str(index)) for index in range(len(checkouts))]
        for cache in caches:
            cache.mkdir()
        for name, flags in uses.items():
            times = []
            for checkout, cache in zip(checkouts, caches, strict=True):
                environment = os.environ | {
                    "PYTHONPATH": str(checkout / "src"),
                    "NUMBA_CACHE_DIR": str(cache),
                }
                if flags is None:
                    times.append(timed(asyncio.run, serve(environment)))
                    continue
                try:
                    times.append(timed(run, [*RUN, *flags], environment))
                except subprocess.CalledProcessError as error:
                    # An older checkout refuses a timing that it does not have.
                    if not times or error.returncode != 2:
                        raise
            line = "".join(f"{clock:9.1f}{busy:9.1f}" for clock, busy in times)
            shares = (
                "".join(f"{ours / theirs:9.0%}" for ours, theirs in zip(*times, strict=True))
                if times[1:]
                else ""
            )
            print(f"{name:24}{line}{shares}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--baseline", type=Path, metavar="FOLDER", help="another checkout")
    parser.add_argument("--quick", action="store_true", help="only the usual timing, and serve")
    options = parser.parse_args()
    checkouts = [HERE, *([options.baseline.resolve()] if options.baseline else [])]
    if not all((each / "src" / "driftplane").is_dir() for each in checkouts):
        parser.error(f"{options.baseline} is not a checkout of driftplane")
    for name, arguments in WARM.items():
        # The first run may have to compile.
        run(arguments)
        print(
            f"{name:24}{statistics.median(timed(run, arguments)[0] for _ in range(5)):9.2f} s, the median of five"
        )
    titles = ["this checkout", *["the baseline", "share of it"] * bool(options.baseline)]
    print(f"\n{'first use, in seconds':24}" + "".join(f"{title:>18}" for title in titles))
    print(" " * 24 + f"{'clock':>9}{'CPU':>9}" * len(titles))
    for uses in [{"serve": None}, *FIRST_RUNS[: 1 if options.quick else None]]:
        first_uses(checkouts, uses)


if __name__ == "__main__":
    main()
