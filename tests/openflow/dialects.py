"""Messages in each version of OpenFlow, written from the specifications and not with the proxy's own code."""

import struct

NONE = 0xFFFFFFFF
NICIRA, ONF = 0x2320, 0x4F4E4600
ADD, MODIFY, DELETE, DELETE_STRICT = 0, 1, 3, 4
OPEN, CLOSE, COMMIT, DISCARD = 0, 2, 4, 6
VERSIONS = {"1.0": 1, "1.3": 4, "1.4": 5, "1.5": 6}


class Dialect:
    def __init__(self, version):
        self.version, self.old = version, version == 1
        self.PORT_MOD, self.MULTIPART, self.BARRIER = (15, 16, 18) if self.old else (16, 18, 20)

    def message(self, kind, xid=0, body=b""):
        return struct.pack("!BBHI", self.version, kind, 8 + len(body), xid) + body

    def extension(self, experimenter, kind, xid=0, body=b""):
        return self.message(4, xid, struct.pack("!II", experimenter, kind) + body)

    def hello(self, *listed):
        bitmap = sum(1 << each for each in listed or [self.version])
        return self.message(0, 0, b"" if self.old else struct.pack("!HHI", 1, 8, bitmap))

    def features(self, datapath_id, xid):
        return self.message(6, xid, struct.pack("!QIB3xII", datapath_id, 0, 254, 0, 0))

    def barrier(self, xid=0):
        return self.message(self.BARRIER, xid)

    def multipart(self, kind, xid=0, body=b"", reply=False, more=False):
        return self.message(
            self.MULTIPART + reply, xid, struct.pack("!HH", kind, more) + bytes(4 * (not self.old)) + body
        )

    def match(self, port=None):
        if self.old:
            return struct.pack("!IH34x", 0x3FFFFF - (port is not None), port or 0)
        return struct.pack("!HH4x", 1, 4) if port is None else struct.pack("!HHII4x", 1, 12, 0x80000004, port)

    def output(self, port):
        return (
            struct.pack("!HHHH", 0, 8, port & 0xFFFF, 0)
            if self.old
            else struct.pack("!HHIH6x", 0, 16, port, 0)
        )

    def packet_in(self, frame, port=1, reason=0, buffer=NONE, table=0):
        if self.old:
            return self.message(10, 0, struct.pack("!IHHBx", buffer, len(frame), port, reason) + frame)
        head = struct.pack("!IHBBQ", buffer, len(frame), reason, table, 0)
        return self.message(10, 0, head + self.match(port) + bytes(2) + frame)

    def packet_out(self, frame, xid=0, port=2, buffer=NONE):
        action = self.output(port)
        if self.version == 6:
            head = struct.pack("!IH2x", buffer, len(action)) + self.match(1)
        else:
            head = struct.pack("!IHH" if self.old else "!IIH6x", buffer, 1, len(action))
        return self.message(13, xid, head + action + frame)

    def flow_mod(self, xid=0, command=ADD, port=None, table=0, priority=5, actions=b"", flags=0, meter=None):
        """In 1.0, a table is understood only after Nicira's extension for it has been turned on."""
        if self.old:
            body = struct.pack("!QBBHHHIHH", 0, table, command, 0, 0, priority, NONE, 0xFFFF, flags)
            return self.message(14, xid, self.match(port) + body + actions)
        body = struct.pack("!QQBBHHHIIIH2x", 0, 0, table, command, 0, 0, priority, NONE, NONE, NONE, flags)
        metering = b"" if meter is None else struct.pack("!HHI", 6, 8, meter)
        applying = actions and struct.pack("!HH4x", 4, 8 + len(actions)) + actions
        return self.message(14, xid, body + self.match(port) + metering + applying)

    def nicira_flow_mod(self, xid=0, command=ADD, port=None):
        match = b"" if port is None else struct.pack("!IH", 2, port)
        body = struct.pack("!QHHHHIHHH6x", 0, command, 0, 0, 7, NONE, 0xFFFF, 0, len(match))
        return self.extension(NICIRA, 13, xid, body + match + bytes(-len(match) % 8))

    def group_mod(self, xid, command, group):
        return self.message(
            15, xid, struct.pack("!HBxI", command, 0, group) + struct.pack("!4xI", NONE) * (self.version == 6)
        )

    def meter_mod(self, xid, command, meter, rate=100):
        return self.message(
            29,
            xid,
            struct.pack("!HHI", command, 1, meter) + struct.pack("!HHII4x", 1, 16, rate, 0) * (command != 2),
        )

    def port_mod(self, xid, port, address, config, mask):
        if self.old:
            return self.message(15, xid, struct.pack("!H6sII8x", port, address, config, mask))
        return self.message(
            16, xid, struct.pack("!I4x6s2xII", port, address, config, mask) + bytes(8 * (self.version == 4))
        )

    def set_config(self, xid, flags, length):
        return self.message(9, xid, struct.pack("!HH", flags, length))

    def role(self, role, generation=0, xid=0):
        return (
            self.nicira_role(role, xid)
            if self.old
            else self.message(24, xid, struct.pack("!I4xQ", role, generation))
        )

    def nicira_role(self, role, xid=0):
        return self.extension(NICIRA, 10, xid, struct.pack("!I", role - 1))

    def set_async(self, xid, masks):
        """For packet-ins, port status and flow removals in turn: the master's, then the slave's."""
        if self.version <= 4:
            body = struct.pack("!6I", *masks)
            return self.extension(NICIRA, 19, xid, body) if self.old else self.message(28, xid, body)
        return self.message(
            28, xid, b"".join(struct.pack("!HHI", at ^ 1, 8, mask) for at, mask in enumerate(masks))
        )

    def bundle(self, xid, number, command, flags=3):
        return self._bundled(0, xid, struct.pack("!IHH", number, command, flags))

    def bundle_add(self, number, inner, flags=3, xid=None):
        xid = int.from_bytes(inner[4:8]) if xid is None else xid
        return self._bundled(1, xid, struct.pack("!I2xH", number, flags) + inner)

    def _bundled(self, add, xid, body):
        return (
            self.extension(ONF, 2300 + add, xid, body)
            if self.version == 4
            else self.message(33 + add, xid, body)
        )

    def monitor(self, xid, number, flags=0b111110, table=0xFF, command=0):
        if self.old:
            entry = struct.pack("!IHHHB5x", number, flags, 0xFFFF, 0, table)
            return self.multipart(0xFFFF, xid, struct.pack("!II4x", NICIRA, 2) + entry)
        if self.version == 4:
            entry = struct.pack("!IHHIB3x", number, flags, 8, NONE, table) + self.match()
            return self.multipart(0xFFFF, xid, struct.pack("!II", ONF, 1870) + entry)
        return self.multipart(
            16, xid, struct.pack("!IIIHBB", number, NONE, NONE, flags, table, command) + self.match()
        )

    def cancel_monitor(self, xid, number):
        if self.version > 4:
            return self.monitor(xid, number, 0b1110, command=2)
        return self.extension(*((NICIRA, 21) if self.old else (ONF, 1870)), xid, number.to_bytes(4))

    def list_flows(self, xid, aggregate=False):
        if self.old:
            return self.multipart(1 + aggregate, xid, self.match() + struct.pack("!BxH", 0xFF, 0xFFFF))
        return self.multipart(1 + aggregate, xid, struct.pack("!B3xII20x", 0xFF, NONE, NONE) + self.match())
