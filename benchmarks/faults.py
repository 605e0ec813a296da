"""The proxy with wrong capacities, sick controllers and a flood, beside one that is told the true capacities.

This process plays seven switches. The controllers are three programs of unequal speed: mocks, or os-ken.
The informed proxy has `backlog = "model"`, so it measures nothing and holds nothing back.

    python benchmarks/faults.py [mock|os-ken] [CASE...]
"""

import asyncio
import json
import signal
import struct
import sys
import time
from collections import Counter
from contextlib import ExitStack, asynccontextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import tomli_w

from driftplane.lab.programs import Program, free_port, is_listening
from driftplane.live.counters import open_directly

HEADER = struct.Struct("!BBHI")
REQUEST = HEADER.pack(4, 10, 102, 0) + struct.pack("!IH10xHHII6x", 2**32 - 1, 60, 1, 12, 0x80000004, 1)
CAPACITIES = {"mock": (500, 900, 700), "mute": (500, 900, 700), "os-ken": (200, 360, 280)}
QUIET, FLOODER = range(6), 6


class Switch(asyncio.Protocol):
    rest = b""

    def __init__(self, network, number):
        self.network, self.number = network, number

    def connection_made(self, transport):
        self.transport = transport
        transport.write(HEADER.pack(4, 0, 8, 0))

    def data_received(self, data):
        data, network = self.rest + data, self.network
        while len(data) >= 8 and (header := HEADER.unpack_from(data))[2] <= len(data):
            _, kind, length, xid = header
            message, data = data[:length], data[length:]
            if kind == 13:
                network.answers.setdefault(int.from_bytes(message[-54:-48]), []).append(time.monotonic())
            elif kind in (2, 20):
                self.transport.write(HEADER.pack(4, kind + 1, 8, xid))
            elif kind == 5:
                self.transport.write(HEADER.pack(4, 6, 32, xid) + (self.number + 1).to_bytes(8) + bytes(16))
            elif kind == 18:
                self.transport.write(HEADER.pack(4, 19, 16, xid) + message[8:10] + bytes(6))
        self.rest = data


class Network:
    def __init__(self, kind):
        self.capacity, self.rng = sum(CAPACITIES[kind]), np.random.default_rng(1)
        self.sent, self.answers, self.switches, self.controllers = [], {}, [], []
        self.metrics = f"127.0.0.1:{free_port()}"

    async def offer(self, seconds, load, flood=0.0):
        """Poisson arrivals, as shares of the total capacity. Returns the numbers of the quiet switches' requests."""
        rates = np.array([load / len(QUIET)] * len(QUIET) + [flood]) * self.capacity
        times = np.sort(self.rng.uniform(0, seconds, self.rng.poisson(rates.sum() * seconds)))
        sources = self.rng.choice(len(rates), len(times), p=rates / rates.sum()).tolist()
        first, zero = len(self.sent), time.monotonic()
        for due, source in zip((zero + times).tolist(), sources, strict=True):
            if due > time.monotonic():
                await asyncio.sleep(due - time.monotonic())
            frame = b"\2" * 6 + len(self.sent).to_bytes(6) + b"\x88\xb5"
            self.sent.append(time.monotonic())
            self.switches[source].transport.write(REQUEST + frame.ljust(60, b"\0"))
        return [first + at for at, source in enumerate(sources) if source != FLOODER]

    async def status(self):
        return await asyncio.to_thread(
            lambda: json.load(open_directly(f"http://{self.metrics}/status.json", 5))
        )

    async def share_of_first(self, seconds, load):
        before = [each["requests"] for each in (await self.status())["controllers"]]
        await self.offer(seconds, load)
        sent = np.subtract([each["requests"] for each in (await self.status())["controllers"]], before)
        return sent[0] / sent.sum()

    def outcome(self, numbers):
        delays = [
            1000 * (self.answers[each][0] - self.sent[each]) for each in numbers if each in self.answers
        ]
        return f"p99 {np.percentile(delays, 99):6.1f} ms, {100 - 100 * len(delays) / len(numbers):5.2f}% unanswered"

    def megabytes(self):
        return int(Path(f"/proc/{self.proxy.process.pid}/statm").read_text().split()[1]) * 4096 / 1e6


@asynccontextmanager
async def network(kind, told=None, informed=False):
    net, listen, tables = Network(kind), free_port(), []
    with TemporaryDirectory() as folder, ExitStack() as stack:
        for index, rate in enumerate(CAPACITIES[kind]):
            command = [
                sys.executable,
                Path(__file__).with_name("faulty.py"),
                port := free_port(),
                1000 / rate,
                kind,
            ]
            net.controllers.append(stack.enter_context(Program(command, Path(folder, f"{index}.log"))))
            net.controllers[-1].wait_for(partial(is_listening, port), kind)
            tables.append({"name": "abc"[index], "address": f"127.0.0.1:{port}"})
            if informed or told:
                tables[-1] |= {"capacity": f"{rate * (told or 1)}/s"} | (
                    {"backlog": "model"} if informed else {}
                )
        file = Path(folder, "proxy.toml")
        file.write_text(
            tomli_w.dumps({"listen": f"127.0.0.1:{listen}", "metrics": net.metrics, "controllers": tables})
        )
        net.proxy = Program([sys.executable, "-m", "driftplane", "serve", file], Path(folder, "log"))
        stack.enter_context(net.proxy).wait_for(
            lambda: "listening for" in net.proxy.log.read_text(), "the proxy", 300
        )
        for number in (*QUIET, FLOODER):
            connecting = asyncio.get_running_loop().create_connection(
                partial(Switch, net, number), "127.0.0.1", listen
            )
            net.switches.append((await connecting)[1])
        async with asyncio.timeout(30):
            while any(each["switches"] < len(net.switches) for each in (await net.status())["controllers"]):
                await asyncio.sleep(0.1)
        try:
            yield net
        finally:
            for each in net.switches:
                each.transport.abort()
            for each in net.proxy, *net.controllers:
                each.process.kill()


async def steady(net, informed):
    numbers = await net.offer(5, 0.75)
    await asyncio.sleep(1)
    learned = [round(each["capacity"]) for each in (await net.status())["controllers"]]
    return net.outcome(numbers) + ("" if informed else f"; learned {learned}")


async def sickness(number, net, informed):
    """Of the first controller, at 60% load, which is 79% of what the others take."""
    usual = await net.share_of_first(1.5, 0.6)
    net.controllers[0].process.send_signal(number)
    numbers = await net.offer(6, 0.6)
    await net.offer(0.3, 0.6)
    outcome, headline = net.outcome(numbers), (await net.status())["headline"]
    if informed:
        return outcome
    net.controllers[0].process.send_signal(signal.SIGHUP)
    cured = time.monotonic()
    while await net.share_of_first(0.5, 0.6) < 0.8 * usual and time.monotonic() - cured < 12:
        pass
    return f"{outcome}; {headline}; 80% of its share back in {time.monotonic() - cured:.1f} s"


async def flood(net, informed):
    """The figures are the quiet switches'."""
    await net.offer(1, 0.15)
    start, numbers, sizes = time.monotonic(), [], []
    for _ in range(1 if informed else 3):
        numbers += await net.offer(3, 0.15, 2.4)
        sizes.append(f"{net.megabytes():.1f}")
    end, headline = time.monotonic(), (await net.status())["headline"]
    busy = sum(start < times[0] < end for times in net.answers.values()) / (end - start) / net.capacity
    await asyncio.sleep(1)
    return f"{net.outcome(numbers)}; {headline}; {busy:.0%} busy; {', '.join(sizes)} MB"


async def kill(net, informed):
    """Of the quickest controller."""
    asyncio.get_running_loop().call_later(1.5, net.controllers[1].process.kill)
    numbers = await net.offer(2.5, 0.5)
    await asyncio.sleep(1)
    twice = sum(len(times) > 1 for times in net.answers.values())
    resent = sum(each["resent"] for each in (await net.status())["controllers"])
    lost = len(numbers) - len(net.answers)
    return f"{net.outcome(numbers)}; {lost} lost, {resent} sent again, {twice} answered twice"


async def mute(net, informed):
    numbers = await net.offer(3, 0.5)
    await asyncio.sleep(1.5)
    got = Counter(word for each in net.controllers for word in each.log.read_text().split())
    return f"{sum(got[str(each)] == 1 for each in numbers)} of {len(numbers)} requests arrived exactly once"


CASES = {
    "unstated": (steady, None),
    "5x-too-high": (steady, 5),
    "5x-too-low": (steady, 0.2),
    "slower": (partial(sickness, signal.SIGUSR1), None),
    "hung": (partial(sickness, signal.SIGUSR2), None),
    "flood": (flood, None),
    "killed": (kill, None),
    "mute": (mute, None),
}


async def main(words):
    for kind in [each for each in ("mock", "os-ken") if each in words] or ("mock", "os-ken"):
        print(f"{kind} controllers of {CAPACITIES[kind]} requests a second")
        for name in [each for each in CASES if each in words] or CASES:
            case, told = CASES[name]
            if name == "mute" and kind != "mock":
                continue
            for informed in (False,) if told or name == "mute" else (True, False):
                async with network("mute" if name == "mute" else kind, told, informed) as net:
                    print(
                        f"  {name:12} {'informed' if informed else 'measuring':9} {await case(net, informed)}",
                        flush=True,
                    )


if __name__ == "__main__":
    asyncio.run(main(sys.argv[1:]))
