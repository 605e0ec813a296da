"""The proxy, with waterfill and pins on, beside a bare relay. Linux only, and it wants two idle cores.

This process plays all the switches and controllers. Every packet-in is from a new pair of hosts and is
answered by a packet-out with its frame, so the controllers are measured. Each switch keeps a fixed number of
them outstanding.

With --baseline FOLDER, the proxy of another checkout runs beside this one. Both are started together, and take
the load in turns of a second, so that whatever else the machine does falls on them alike.
"""

import argparse
import asyncio
import os
import resource
import statistics
import struct
import sys
import time
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import tomli_w
import uvloop

from driftplane.lab.programs import Program, free_port, is_listening

HEADER = struct.Struct("!BBHI")
SIZE = 102
POOL = 2**20
REQUEST = HEADER.pack(4, 10, SIZE, 0) + struct.pack("!IH10xHHII6x", 2**32 - 1, 60, 1, 12, 0x80000004, 1)
REQUESTS = b"".join(REQUEST + (b"\2" * 7 + number.to_bytes(5)).ljust(60, b"\0") for number in range(POOL))
REPLY = HEADER.pack(4, 13, 100, 1) + struct.pack("!IIH6xHHIH6x", 2**32 - 1, 1, 16, 0, 16, 2, 0)
# Switches, controllers, and the requests that each switch keeps outstanding.
CASES = [(16, 3, 256), (16, 3, 16), (16, 3, 1), (720, 12, 64), (720, 12, 1)]


class Load:
    answered = sent = links = 0
    running = False


class Peer(asyncio.Protocol):
    rest = b""

    def __init__(self, load, datapath_id=None):
        self.load, self.datapath_id = load, datapath_id
        self.awaited, self.size = (b"\x0d", 100) if datapath_id else (b"\x0a", SIZE)

    def connection_made(self, transport):
        self.transport = transport
        transport.write(HEADER.pack(4, 0, 8, 0) + (b"" if self.datapath_id else HEADER.pack(4, 5, 8, 1)))

    def data_received(self, data):
        data = self.rest + data
        count = len(data) // self.size
        at = count * self.size
        if data[1 :: self.size].strip(self.awaited):
            at, wanted = self.read_slowly(data)
            count = len(wanted) // self.size
        else:
            wanted = data[:at]
        self.rest = data[at:]
        if not self.datapath_id:
            self.transport.write(wanted.replace(REQUEST, REPLY))
        else:
            self.load.answered += count
            if self.load.running:
                self.ask(count)

    def read_slowly(self, data):
        at, wanted = 0, []
        while len(data) - at >= 8 and (header := HEADER.unpack_from(data, at))[2] <= len(data) - at:
            _, kind, length, xid = header
            if kind in (10, 13):
                wanted.append(data[at : at + length])
            at += length
            self.load.links += kind == 6
            if kind == 2:
                self.transport.write(HEADER.pack(4, 3, 8, xid))
            elif kind == 5:
                self.transport.write(HEADER.pack(4, 6, 32, xid) + self.datapath_id.to_bytes(8) + bytes(16))
        return at, b"".join(wanted)

    def ask(self, count):
        start = self.load.sent % (POOL - 4096)
        self.load.sent += count
        self.transport.write(REQUESTS[start * SIZE : (start + count) * SIZE])


@asynccontextmanager
async def network(kind, switches, controllers):
    """`kind` is "relay", "proxy" or a checkout's folder."""
    loop, load = asyncio.get_running_loop(), Load()
    servers = [
        await loop.create_server(lambda: Peer(load), "127.0.0.1", 0, backlog=4096) for _ in range(controllers)
    ]
    ports, port = [server.sockets[0].getsockname()[1] for server in servers], free_port()
    with TemporaryDirectory() as folder:
        file = Path(folder, "proxy.toml")
        # A first guess that is less than the load in every case. An older checkout cannot do without it.
        capacity = f"{12_000 // controllers}/s"
        tables = [
            {"name": f"c{index}", "address": f"127.0.0.1:{each}", "capacity": capacity, "cost": 1 + index % 2}
            for index, each in enumerate(ports)
        ]
        file.write_text(tomli_w.dumps({"listen": f"127.0.0.1:{port}", "controllers": tables}))
        command = ["-m", "driftplane", "serve", file]
        if kind == "relay":
            command = [Path(__file__).with_name("relay.py"), port, *ports]
        environment = os.environ | ({"PYTHONPATH": str(kind / "src")} if isinstance(kind, Path) else {})
        with Program([sys.executable, *command], Path(folder, "log"), environment) as program:
            await asyncio.to_thread(program.wait_for, lambda: is_listening(port), str(kind), 300)
            peers = [
                (await loop.create_connection(lambda number=number: Peer(load, number), "127.0.0.1", port))[1]
                for number in range(1, switches + 1)
            ]
            wanted = switches * controllers
            await asyncio.to_thread(program.wait_for, lambda: load.links >= wanted, "all connections", 60)
            await asyncio.sleep(1.5)
            yield load, peers, program.process.pid
            program.process.kill()
    for each in servers + [peer.transport for peer in peers]:
        each.close()


def used(pid):
    """CPU seconds, and resident megabytes."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK"), int(
        fields[21]
    ) * resource.getpagesize() / 1e6


async def flowing(load, peers, window):
    load.running = True
    for peer in peers:
        peer.ask(window)
    await asyncio.sleep(0.25)


async def finish(load):
    load.running = False
    async with asyncio.timeout(30):
        while load.answered < load.sent:
            await asyncio.sleep(0.01)


async def throughput(kinds, switches, controllers, window, turns):
    """For each kind: requests a second, CPU microseconds a request, and megabytes, each a median over its turns."""
    async with AsyncExitStack() as stack:
        running = [await stack.enter_async_context(network(kind, switches, controllers)) for kind in kinds]
        rows = [[] for _ in kinds]
        for _ in range(turns):
            for (load, peers, pid), measured in zip(running, rows, strict=True):
                await flowing(load, peers, window)
                start, before, (cpu, _) = time.monotonic(), load.answered, used(pid)
                await asyncio.sleep(1)
                done, (later, size) = load.answered - before, used(pid)
                measured.append((done / (time.monotonic() - start), (later - cpu) / done * 1e6, size))
                await finish(load)
    return [[statistics.median(column) for column in zip(*each, strict=True)] for each in rows]


async def round_trips(peers):
    """The median and the 99th percentile in ms, of one request at a time with 1 ms between them."""
    loop, times = asyncio.get_running_loop(), []
    for turn in range(2000):
        peer, answer = peers[turn % len(peers)], loop.create_future()
        peer.load.running, peer.ask = (
            True,
            lambda count, answer=answer: count and answer.set_result(time.perf_counter()),
        )
        start = time.perf_counter()
        Peer.ask(peer, 1)
        times.append((await answer - start) * 1000)
        del peer.ask
        await asyncio.sleep(0.001)
    return statistics.median(times), statistics.quantiles(times, n=100)[-1]


async def latency(kinds):
    loop, load = asyncio.get_running_loop(), Load()
    server = await loop.create_server(lambda: Peer(load), "127.0.0.1", 0)
    _, peer = await loop.create_connection(lambda: Peer(load, 1), *server.sockets[0].getsockname())
    direct = await round_trips([peer])
    print(f"round trip with no proxy: median {direct[0]:.3f} ms, p99 {direct[1]:.3f} ms")
    for kind in kinds:
        async with network(kind, 720, 12) as (_, peers, _):
            median, tail = await round_trips(peers)
        print(
            f"  {kind}, 720 switches: adds {median - direct[0]:.3f} ms at the median, {tail - direct[1]:.3f} at p99"
        )


async def memory():
    async with network("proxy", 720, 12) as (load, peers, pid):
        await flowing(load, peers, 64)
        sizes = []
        for millions in 1, 2, 5, 10:
            while load.answered < millions * 10**6:
                await asyncio.sleep(0.02)
            sizes.append(f"{used(pid)[1]:.0f} MB after {millions}")
        await finish(load)
    print(f"memory by millions of requests, 720 switches: {', '.join(sizes)}")


async def main(options):
    kinds = ["relay", "proxy", *([options.baseline.resolve()] if options.baseline else [])]
    heading = "switches controllers outstanding | relay/s  µs each | proxy/s  µs each    MB | ratio"
    print(heading + " | baseline/s  µs each | proxy's rate and CPU against it" * bool(options.baseline))
    for case in CASES:
        # Three at once would need more than 20,000 file descriptors.
        (relay,) = await throughput(kinds[:1], *case, options.turns)
        proxy, *baseline = await throughput(kinds[1:], *case, options.turns)
        against = "".join(
            f" | {rate:10.0f} {cpu:8.2f} | {proxy[0] / rate:5.2f} {proxy[1] / cpu:5.2f}"
            for rate, cpu, _ in baseline
        )
        print(
            f"{case[0]:8} {case[1]:11} {case[2]:11} | {relay[0]:7.0f} {relay[1]:8.2f} | "
            f"{proxy[0]:7.0f} {proxy[1]:8.2f} {proxy[2]:5.0f} | {proxy[0] / relay[0]:5.2f}{against}",
            flush=True,
        )
    if not options.rates_only:
        await latency(kinds)
        await memory()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--baseline", type=Path, help="a checkout of another commit, to run beside this one")
    parser.add_argument(
        "--turns", type=int, default=5, help="the seconds for which each is measured in a row"
    )
    parser.add_argument("--rates-only", action="store_true", help="leave out latency and memory")
    options = parser.parse_args()
    if options.baseline and not (options.baseline / "src/driftplane").is_dir():
        parser.error(f"{options.baseline} is not a checkout of driftplane")
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    uvloop.run(main(options))
