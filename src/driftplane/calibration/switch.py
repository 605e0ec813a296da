"""An emulated switch with two ports and no flow table. It takes bytes and returns bytes, and does no I/O.

An answer to a request is a packet-out or a flow-mod, bundled or not, that holds its client's Ethernet address.
"""

import struct
from collections.abc import Sequence

from driftplane.calibration.hosts import CLIENT_PORT, SERVER_PORT
from driftplane.openflow import wire
from driftplane.openflow.hello import hello, read_hello, version_names

_DESCRIPTION, _AGGREGATE, _GROUP_FEATURES, _METER_FEATURES = 0, 2, 8, 11
_BAD_MULTIPART, _BAD_EXPERIMENTER = (1, 2), (1, 3)
_LIVE, _GIGABIT = 4, 1 << 5
_TO_CONTROLLER = wire.output(wire.V13, wire.CONTROLLER)[:8]
_BUNDLE_ADDS = (wire.BUNDLE_ADD, wire.ONF_BUNDLE_ADD)


def packet_in(version: int, port: int, frame: bytes, origin: bytes = bytes(10)) -> bytes:
    """With the whole frame at its end. `origin` is the reason, the table and the cookie: a miss by default."""
    if version == wire.V10:
        head = struct.pack("!IHH2x", wire.NO_BUFFER, len(frame), port)
    else:
        head = struct.pack("!IH10sHHII6x", wire.NO_BUFFER, len(frame), origin, 1, 12, 0x80000004, port)
    return wire.message(version, wire.PACKET_IN, 0, head + frame)


class EmulatedSwitch:
    def __init__(self, datapath_id: int, versions: Sequence[int], prefix: bytes) -> None:
        self.datapath_id = datapath_id
        self.version = 0
        """Zero until the controller's hello has come."""
        self.introduced = False
        """The controller has asked for its features."""
        self._origin = bytes(10)
        self._has_table_miss = False
        self._versions = versions
        self._prefix = prefix
        self._greeted = False
        self._unread = b""
        self._config = struct.pack("!HH", 0, 128)
        self._role = wire.EQUAL

    def greet(self) -> bytes:
        """Its hello, once. Sent after the controller's, it names one version, which the oldest can read too."""
        greeted, self._greeted = self._greeted, True
        return b"" if greeted else hello(*([self.version] if self.version else self._versions))

    def take(self, data: bytes) -> tuple[list[int], bytes]:
        """The clients that were answered, and what to send back."""
        data, at, answered, replies = self._unread + data, 0, [], []
        size, prefix = len(data), self._prefix
        while at + 8 <= size:
            end, kind = at + (data[at + 2] << 8 | data[at + 3]), data[at + 1]
            if end < at + 8 or not (self.version or kind in (wire.HELLO, wire.ERROR)):
                raise wire.Malformed("does not speak OpenFlow over plain TCP")
            if end > size:
                break
            if kind == wire.PACKET_OUT or kind == wire.FLOW_MOD or self._wraps_order(data[at : at + 16]):
                if (found := data.find(prefix, at + 8, end - 3)) >= 0:
                    answered.append(int.from_bytes(data[found + 3 : found + 6]))
                elif kind == wire.FLOW_MOD and _TO_CONTROLLER in data[at:end]:
                    self._ask_by(data[at:end])
            else:
                replies.append(self._reply(data[at:end]))
            at = end
        self._unread = data[at:]
        return answered, b"".join(replies)

    @staticmethod
    def _wraps_order(head: bytes) -> bool:
        return wire.kind_of(head) in (wire.NX_FLOW_MOD, *_BUNDLE_ADDS)

    def _ask_by(self, flow: bytes) -> None:
        """Requests seem to come from the table-miss flow, or else the last that sends frames to the controller.

        Faucet ignores those with another reason or cookie.
        """
        is_miss = flow[30:32] == bytes(2) and int.from_bytes(flow[50:52]) <= 4
        if is_miss or not self._has_table_miss:
            self._origin, self._has_table_miss = bytes([not is_miss]) + flow[24:25] + flow[8:16], is_miss

    def request(self, port: int, frame: bytes) -> bytes:
        return packet_in(self.version, port, frame, self._origin)

    def _reply(self, request: bytes) -> bytes:
        if not self.version:
            return self._agree(request)
        kind, body = wire.kind_of(request), request[wire.body_at(request) :]
        match kind:
            case wire.ECHO_REQUEST | wire.BARRIER_REQUEST | wire.NX_ROLE_REQUEST:
                pass
            case wire.FEATURES_REQUEST:
                self.introduced = True
                body = struct.pack("!QIB3xI", self.datapath_id, 0, 254, 0)
                # 1.0 goes on with the actions that it has, and its ports.
                body += (0xFFF).to_bytes(4) + self._ports() if self.version == wire.V10 else bytes(4)
            case wire.GET_CONFIG_REQUEST:
                body = self._config
            case wire.SET_CONFIG:
                self._config = body
                return b""
            case wire.ROLE_REQUEST:
                self._role = int.from_bytes(body[:4]) or self._role
                body = self._role.to_bytes(4) + body[4:]
            case wire.BUNDLE_CONTROL | wire.ONF_BUNDLE_CONTROL if len(body) >= 8:
                done = body[:5] + bytes([body[5] | 1]) + body[6:8]
                return wire.message(self.version, kind, wire.xid_of(request), done)
            case wire.MULTIPART_REQUEST:
                if (listing := self._listing(wire.multipart_kind(request))) is None:
                    return wire.error(_BAD_MULTIPART, request[:64])
                body = body[:2] + bytes(2 if self.version == wire.V10 else 6) + listing
            case _:
                refused = request[1] == wire.EXPERIMENTER
                return wire.error(_BAD_EXPERIMENTER, request[:64]) if refused else b""
        return wire.message(self.version, kind + 1, wire.xid_of(request), body)

    def _agree(self, greeting: bytes) -> bytes:
        ours = version_names(self._versions)
        if greeting[1] == wire.ERROR:
            raise wire.Malformed(f"refused a hello for OpenFlow {ours}")
        offer = read_hello(greeting)
        self.version = max(filter(offer.allows, self._versions), default=0)
        if not self.version:
            raise wire.Malformed(f"speaks OpenFlow {offer}, and the switches {ours}")
        return self.greet()

    def _listing(self, kind: int) -> bytes | None:
        """The body of a multipart reply. Most are lists, which may be empty."""
        if kind == _DESCRIPTION:
            return struct.pack(
                "256s256s256s32s256s", b"driftplane", b"emulated switch", b"calibrate", b"", b""
            )
        if kind == wire.PORT_DESCRIPTION:
            return self._ports()
        if kind == _AGGREGATE:
            return struct.pack("!2xH4x", 4) if self.version == wire.V15 else bytes(24)
        return None if kind in (_GROUP_FEATURES, _METER_FEATURES) or kind > wire.MONITOR else b""

    def _ports(self) -> bytes:
        described = b""
        for port in CLIENT_PORT, SERVER_PORT:
            names = b"\2\0" + self.datapath_id.to_bytes(3) + bytes([port]), b"port%d" % port
            if self.version == wire.V10:
                described += struct.pack("!H6s16s8xI12x", port, *names, _GIGABIT)
            elif self.version == wire.V13:
                described += struct.pack("!I4x6s2x16s4xII12xII", port, *names, _LIVE, _GIGABIT, 10**6, 10**6)
            else:
                described += struct.pack("!IH2x6s2x16s4xI", port, 72, *names, _LIVE)
                described += struct.pack("!HH4xI12xII", 0, 32, _GIGABIT, 10**6, 10**6)
        return described
