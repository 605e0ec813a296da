"""How long new flows wait when the active proxy of a pair is stopped, killed or frozen.

Three bridges of real Open vSwitch start 100 flows a second, for os-ken and then for Faucet, which `make test`
installs. It uses the rig of the tests, which taps the link to the controller.
"""

import asyncio
import itertools
import signal
import statistics
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

sys.path.insert(0, str(Path(__file__).parents[1]))

from tests.live.harness import Site
from tests.live.pairs import BRIDGES, Rig

ROUNDS = 3
FATES = {"stopped": signal.SIGTERM, "killed": signal.SIGKILL, "frozen": signal.SIGSTOP}


async def fail(rig, fate):
    """In ms: until the controller had every switch's features again, and a switch's longest gap in requests."""
    await asyncio.sleep(1)
    index, first, start = rig.busier, len(rig.tap.requests), time.monotonic()
    rig.proxies[index].process.send_signal(FATES[fate])
    await asyncio.sleep(1)
    await rig.flowing()
    gaps = []
    for bridge in range(len(BRIDGES)):
        times = [
            when
            for when, flow in rig.tap.requests[first - 3 * len(BRIDGES) :]
            if flow % len(BRIDGES) == bridge
        ]
        gaps += [later - earlier for earlier, later in itertools.pairwise(times)]
    row = (rig.tap.opened[-1] - start) * 1000, max(gaps) * 1000
    if fate == "frozen":
        rig.proxies[index].process.send_signal(signal.SIGCONT)
    else:
        await asyncio.to_thread(rig.proxies[index].process.wait)
        await rig.start_proxy(index)
    await rig.steady()
    return row


async def measure(kind):
    with TemporaryDirectory() as folder, Site(Path(folder)) as site:
        rig = await Rig().start(site, kind)
        await asyncio.sleep(1)
        connections, handled = len(rig.tap.opened), len(rig.tap.requests)
        await asyncio.sleep(10)
        print(
            f"{kind}, steady for 10 s: {len(rig.tap.requests) - handled} requests, "
            f"{len(rig.tap.opened) - connections} reconnections"
        )
        for fate in FATES:
            known, gaps = zip(*[await fail(rig, fate) for _ in range(ROUNDS)], strict=True)
            print(
                f"  {fate:8} switches back after {statistics.median(known):4.0f} ms "
                f"(worst {max(known):4.0f}); gap {statistics.median(gaps):4.0f} ms (worst {max(gaps):4.0f})",
                flush=True,
            )
        print(f"  {rig.doubled} of {len(rig.tap.requests)} requests doubled")
        rig.load.cancel()


if __name__ == "__main__":
    for kind in sys.argv[1:] or ("os-ken", "Faucet"):
        asyncio.run(measure(kind))
