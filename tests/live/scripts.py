"""Seeded scripts of what three controllers do to one switch. They stay clear of the differences made on purpose."""

import random
import struct

from tests.openflow import dialects as d
from tests.openflow import messages as m

CONTROLLERS = 3
ADDRESSES = {port: bytes([2, 0, 0, 0, 0, port]) for port in (1, 2)}
REMOVED_PORT = 99


class Writer:
    def __init__(self, version, seed):
        self.of, self.draw = d.Dialect(version), random.Random(seed)
        self.generation, self.generations, self.counter = 0, {}, self.draw.getrandbits(32)
        self.monitors = [set() for _ in range(CONTROLLERS)]
        everywhere = {self.flow: 25, self.packet_out: 6, self.question: 14, self.role: 6, self.configure: 6}
        everywhere |= {self.port: 2, self.monitor: 3, self.nonsense: 2, self.nicira: 3}
        later = {self.group: 5, self.meter: 5, self.bundle: 25}
        self.weights = everywhere | ({} if self.of.old else later)

    def script(self, messages):
        """Steps of (what, controller, messages), with at least that many messages in all."""
        while messages > 0:
            self.who, chance = self.draw.randrange(CONTROLLERS), self.draw.random()
            if chance < 0.08:
                self.monitors[self.who].clear()
                yield "reconnect", self.who, []
            elif chance < 0.1:
                added = self.of.flow_mod(1, port=REMOVED_PORT, flags=1)
                yield "remove", self.who, [added, self.of.flow_mod(2, d.DELETE_STRICT, REMOVED_PORT)]
            else:
                kinds = self.draw.choices(
                    list(self.weights), list(self.weights.values()), k=self.draw.randint(1, 30)
                )
                messages -= len(kinds)
                yield "send", self.who, [kind() for kind in kinds]

    def pick(self, *choices):
        return self.draw.choice(choices)

    def xid(self):
        self.counter = (self.counter + 1) % 2**32
        return self.pick(self.counter, self.counter, self.draw.getrandbits(32), self.draw.randrange(6))

    def number(self):
        return self.pick(1, 1, 2, 0x10001, 0xFFFF0002)

    def flow(self, bundled=False):
        of, pick = self.of, self.pick
        if self.draw.random() < 0.03:
            return of.flow_mod(self.xid(), d.DELETE, table=pick(0, 0xFF))
        group = struct.pack("!HHI", 22, 8, pick(1, 2, 3))
        # Open vSwitch 3.1 can abort on a bundle that touches a group which a flow uses, or such a flow.
        actions = pick(b"", of.output(1), of.output(2), of.output(0xFFFFFF80), b"" if bundled else group)
        command = pick(d.ADD, d.ADD, d.ADD, d.MODIFY, d.DELETE, d.DELETE_STRICT, 9)
        options = {"table": pick(0, 0, 0, 1, 254), "priority": pick(1, 2, 3), "flags": pick(0, 0, 2)}
        meter = pick(None, None, None, 1, 2) if of.version < 6 else None
        return of.flow_mod(
            self.xid(), command, self.draw.randint(1, 6), actions=actions, meter=meter, **options
        )

    def group(self):
        return self.of.group_mod(
            self.xid(), *self.pick(*((c, n) for c in (0, 0, 1, 2) for n in (1, 2, 3)), (2, 0xFFFFFFFC))
        )

    def unused_group(self):
        return self.of.group_mod(self.xid(), self.pick(0, 1, 2), self.pick(4, 5))

    def meter(self):
        command, meter = self.pick(*((c, n) for c in (0, 0, 1, 2) for n in (0, 1, 2)), (2, d.NONE))
        return self.of.meter_mod(self.xid(), command, meter, self.pick(100, 200))

    def port(self):
        port, no_forwarding = self.pick(1, 2), 1 << 5
        address = self.pick(ADDRESSES[port], ADDRESSES[port], bytes(6))
        return self.of.port_mod(self.xid(), port, address, self.pick(0, no_forwarding), no_forwarding)

    def packet_out(self):
        frame = m.frame(2, 4).ljust(self.pick(60, 300), b"x")
        return self.of.packet_out(
            frame, self.xid(), self.pick(2, 2, 0xFFFFFF80), self.pick(d.NONE, d.NONE, 5)
        )

    def question(self):
        of, xid = self.of, self.xid()
        common = [of.barrier(xid), of.message(2, xid, b"echo"), of.message(5, xid), of.message(7, xid)]
        common += [
            of.multipart(0, xid),
            of.list_flows(xid),
            of.list_flows(xid, aggregate=True),
            of.multipart(77, xid),
        ]
        every = struct.pack("!I4x", d.NONE)
        later = [
            of.message(26, xid),
            of.multipart(10, xid, every),
            of.multipart(13, xid, every * (of.version == 6)),
        ]
        later += [of.multipart(7, xid, struct.pack("!I4x", 0xFFFFFFFC) * (of.version == 6))]
        return self.pick(*common, *([] if of.old else later))

    def role(self):
        # Only one asks to be master, since a master demotes nobody.
        role = self.pick(1, 1, 1, 1, 3, 0, 7, 1 + (self.who == 0))
        if self.of.old or self.draw.random() < 0.2:
            return self.of.nicira_role(role or 1, self.xid())
        generation = 0
        if role in (2, 3) and self.who in self.generations and self.draw.random() < 0.3:
            generation = self.generations[self.who] - 1
        elif role in (2, 3):
            generation = self.generations[self.who] = self.generation = self.generation + 1
        return self.of.role(role, generation, self.xid())

    def configure(self):
        if self.draw.random() < 0.5:
            return self.of.set_config(
                self.xid(), self.pick(0, 0, 1, 2, 4, 64), self.pick(0, 128, 200, 0xFFFF)
            )
        return self.of.set_async(self.xid(), [self.pick(0, 1, 3, 4, 7, 7, 7, 7, 7, 15) for _ in range(6)])

    def bundle(self):
        flags = self.pick(3, 3, 3, 3, 3, 3, 3, 1)
        if self.draw.random() < 0.35:
            command = self.pick(d.OPEN, d.CLOSE, d.COMMIT, d.COMMIT, d.COMMIT, d.DISCARD, 1)
            return self.of.bundle(self.xid(), self.number(), command, flags)
        inner = self.pick(
            *[lambda: self.flow(bundled=True)] * 4, self.unused_group, self.port, self.question
        )()
        return self.of.bundle_add(self.number(), inner, flags, self.pick(*[None] * 15, self.xid()))

    def monitor(self):
        # Open vSwitch 3.1 garbles its error for a monitor that it refuses, so none is asked for wrongly.
        number, watching = self.number(), self.monitors[self.who]
        watching ^= {number}
        if number not in watching:
            return self.of.cancel_monitor(self.xid(), number)
        in_full = 0x40 if self.of.version > 4 else 0x20
        flags = in_full | 0x10 | self.pick(0b1110, 0b1110, 0b0010, 0b1100)
        return self.of.monitor(self.xid(), number, flags, self.pick(0xFF, 0, 1))

    def nicira(self):
        of, xid = self.of, self.xid()
        return self.pick(
            of.nicira_flow_mod(xid, self.pick(d.ADD, d.DELETE), self.draw.randint(1, 6)),
            of.extension(d.NICIRA, 15, xid, bytes([self.pick(0, 1)]) + bytes(7)),
            of.extension(d.NICIRA, 16, xid, bytes(4)),
            of.extension(d.NICIRA, 24, xid, struct.pack("!H6x", 2)),
        )

    def nonsense(self):
        of, xid = self.of, self.xid()
        return self.pick(
            of.message(self.pick(50, 200), xid, bytes(8)),
            of.extension(0x1234, 1, xid),
            of.extension(d.NICIRA, 999, xid),
            of.message(of.BARRIER, xid, bytes(8)),
            of.message(of.BARRIER + 1, xid),
        )
