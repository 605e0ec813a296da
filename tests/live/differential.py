"""One script against real Open vSwitch twice, directly and through the proxy. All that is seen must agree.

For a long run: python -m tests.live.differential MESSAGES [SEED]
"""

import asyncio
import itertools
import socket
import sys
import tempfile
import time
from contextlib import asynccontextmanager, contextmanager
from pathlib import Path

from driftplane.lab.ovs import private_ovs
from driftplane.lab.programs import free_port, is_listening
from driftplane.live.channel import Channel
from driftplane.live.listener import Listener, bind
from driftplane.proxy.proxy import Proxy
from tests.live.harness import until
from tests.live.scripts import ADDRESSES, CONTROLLERS, Writer
from tests.openflow import dialects as d
from tests.openflow import messages as m
from tests.proxy.bench import prepared_of, settings_of

SYNC = 0x5EED5EED
WITNESS = CONTROLLERS
"""A controller that changes nothing and never leaves."""


class Player(asyncio.Protocol):
    def __init__(self, of, seen):
        self.of, self.seen, self.unread = of, seen, bytearray()
        self.synced = None

    def connection_made(self, transport):
        self.transport = transport
        transport.write(self.of.hello() + self.of.message(m.FEATURES_REQUEST, 1))

    def connection_lost(self, error):
        if self.synced and not self.synced.done():
            self.synced.set_exception(ConnectionError("it was hung up on"))

    def data_received(self, data):
        self.unread += data
        for each in m.take_whole(self.unread):
            if each[1] == m.ECHO_REQUEST:
                self.transport.write(self.of.message(m.ECHO_REPLY, m.xid_of(each), each[8:]))
            elif each == self.of.message(self.of.BARRIER + 1, SYNC):
                self.synced.set_result(None)
            elif each[1] != m.HELLO:
                self.seen.append(timeless(each))

    async def send(self, *messages):
        self.synced = asyncio.get_running_loop().create_future()
        self.transport.write(b"".join(messages) + self.of.barrier(SYNC))
        await asyncio.wait_for(self.synced, 30)


def timeless(message):
    """Without the ages of flows, the order of listings, and a generation id that another may have set."""
    version, kind, out = message[0], message[1], bytearray(message)
    if kind == m.FLOW_REMOVED:
        return bytes(out[: {1: 60, 6: 40}.get(version, 20)])
    if kind == m.ROLE_REPLY:
        return bytes(out[:16])
    if kind == (17 if version == 1 else 19) and (listed := int.from_bytes(message[8:10])) in (
        1,
        7,
        10,
        16,
        0xFFFF,
    ):
        at, entries = 24 if listed == 0xFFFF else 12 if version == 1 else 16, []
        while at < len(out):
            entry = out[at : at + int.from_bytes(out[at : at + 2])]
            at += len(entry)
            if listed == 1 and version == 6:
                ages = 24 + (int.from_bytes(entry[26:28]) + 7) // 8 * 8
                del entry[ages : ages + (int.from_bytes(entry[ages + 2 : ages + 4]) + 7) // 8 * 8]
            elif listed == 1:
                del entry[slice(44, 52) if version == 1 else slice(4, 12)]
            entries.append(bytes(entry))
        return message[:12] + b"".join(sorted(entries))
    return message


@contextmanager
def fresh_bridge(ovs, name):
    ovs.add_bridge("br", 1, name)
    ovs.vsctl("set", "bridge", "br", "other-config:hwaddr=02:00:00:00:00:99")
    for port, address in ADDRESSES.items():
        ovs.add_port("br", f"p{port}", "type=internal", f"ofport_request={port}", f'mac="{address.hex(":")}"')
    yield
    ovs.vsctl("del-br", "br")


@asynccontextmanager
async def directly(ovs):
    # The switch listens, so that a controller can come back at once.
    port = free_port()
    ovs.vsctl(
        "set-controller", "br", f"ptcp:{port}:127.0.0.1", "--", "set", "controller", "br", "type=primary"
    )
    await until(lambda: is_listening(port))

    async def connect(_):
        return socket.create_connection(("127.0.0.1", port))

    yield connect


@asynccontextmanager
async def proxied(ovs):
    """All of the proxy but its dialling, which would wait between a controller's connections."""
    loop, port = asyncio.get_running_loop(), free_port()
    proxy = Proxy(prepared_of(settings_of(CONTROLLERS + 1)), time.monotonic())
    listener = Listener(bind(f"127.0.0.1:{port}"), proxy, lambda: None)

    async def tick():
        while True:
            proxy.tick(time.monotonic())
            await asyncio.sleep(0.01)

    async def connect(who):
        (switch,), (ours, theirs) = proxy.switches.values(), socket.socketpair()
        while who in switch.links:
            await asyncio.sleep(0)
        channel = Channel(proxy, lambda line, now: proxy.attach(line, switch, proxy.controllers[who], now))
        await loop.connect_accepted_socket(lambda: channel, ours)
        return theirs

    ticking = asyncio.create_task(tick())
    ovs.vsctl("set-controller", "br", f"tcp:127.0.0.1:{port}")
    await until(lambda: proxy.switches)
    yield connect
    assert not ticking.done()
    ticking.cancel()
    listener.close()
    proxy.close()


async def play(ovs, name, steps, way):
    """What each controller saw after each step, and last the switch's tables."""
    of, loop = d.Dialect(d.VERSIONS[name]), asyncio.get_running_loop()
    seen, players, record = [[] for _ in range(CONTROLLERS + 1)], {}, []
    with fresh_bridge(ovs, name):
        async with way(ovs) as connect:

            async def join(who):
                _, players[who] = await loop.create_connection(
                    lambda: Player(of, seen[who]), sock=await connect(who)
                )
                await players[who].send()

            for who in range(CONTROLLERS + 1):
                await join(who)
            for what, who, messages in steps:
                if what == "reconnect":
                    players[who].transport.close()
                    await join(who)
                elif what == "remove":
                    # The switch reports a removal a little later, outside the order of replies.
                    await players[WITNESS].send(*messages)
                    await until(lambda: any(each[1] == m.FLOW_REMOVED for each in seen[WITNESS]))
                else:
                    await players[who].send(*messages)
                await asyncio.gather(*(player.send() for player in players.values()))
                record.append([each.copy() for each in seen])
                for each in seen:
                    each.clear()
            dumps = ["dump-flows --no-stats"] + ["dump-groups", "dump-meters"] * (not of.old)
            protocol = "OpenFlow" + name.replace(".", "")
            tables = [
                sorted(ovs.run("ovs-ofctl", "-O", protocol, *each.split(), "br").splitlines())
                for each in dumps
            ]
            for player in players.values():
                player.transport.close()
    return record, tables


async def compare(ovs, name, messages, seed):
    """Raises at the first difference. Returns the messages sent, and those received."""
    steps = list(Writer(d.VERSIONS[name], seed).script(messages))
    (wanted, wanted_tables), (got, tables) = [
        await play(ovs, name, steps, way) for way in (directly, proxied)
    ]
    for number, (step, *both) in enumerate(zip(steps, wanted, got, strict=True)):
        for who, lists in enumerate(zip(*both, strict=True)):
            for direct, through in itertools.zip_longest(*lists, fillvalue=b""):
                causes = [each.hex() for each in step[2] if each[4:8] in (direct[4:8], through[4:8])]
                assert direct == through, (
                    f"OpenFlow {name}, seed {seed}, step {number} ({step[0]} by {step[1]}), controller {who}:\n"
                    f"directly {direct.hex()}\nproxied  {through.hex()}\nwith that id: {causes}"
                )
    assert tables == wanted_tables
    return sum(len(step[2]) for step in steps), [each for step in got for seen in step for each in seen]


@contextmanager
def patient_ovs():
    with tempfile.TemporaryDirectory(dir="/tmp") as folder, private_ovs(Path(folder)) as ovs:
        # The two runs do not take the same time, so no bundle may end by itself.
        ovs.vsctl("set", "open_vswitch", ".", "other_config:bundle-idle-timeout=3600")
        yield ovs


if __name__ == "__main__":
    total, first_seed = int(sys.argv[1]), int((sys.argv[2:] or [1])[0])
    sent = received = 0
    with patient_ovs() as ovs:
        for seed, name in zip(itertools.count(first_seed), itertools.cycle(d.VERSIONS)):
            if sent >= total:
                break
            count, replies = asyncio.run(compare(ovs, name, min(total // 4, 5000), seed))
            sent, received = sent + count, received + len(replies)
            print(
                f"OpenFlow {name}, seed {seed}: no difference so far in {sent:,} sent and {received:,} received"
            )
