"""The built-in handler of devolved requests: a learning switch for one switch of a loop-free network."""

from collections import OrderedDict
from collections.abc import Sequence

from driftplane.model.requests import ABSENT
from driftplane.openflow import wire
from driftplane.openflow.frames import headers
from driftplane.proxy.settings import Local, Rule

COOKIE = 0x6472696674000000
"""Spells "drift"."""
MOST_HOSTS = 8192
_IN_PORT, _DESTINATION, _SOURCE, _ETHERTYPE, _IP_PROTOCOL = 0, 3, 4, 5, 10
_PORT_FIELDS = {6: 14, 17: 16, 132: 18}


class LearningSwitch:
    reasons = 0b011
    """The packet-ins that it takes: table misses, and those that a flow sends."""

    def __init__(self, settings: Local, rules: Sequence[Rule]) -> None:
        self._settings = settings
        self._reserved = [rule for rule in rules if rule.controller_only]
        self._hosts: OrderedDict[bytes, tuple[int, float]] = OrderedDict()

    def table_miss(self) -> bytes:
        """Sends unmatched packets to the proxy, in place of any table-miss flow that is there."""
        return wire.add_flow(b"", wire.CONTROLLER, COOKIE, priority=0)

    def answer(self, packet_in: bytes, now: float) -> bytes | None:
        """What to tell the switch, or None for a request that lacks its port or part of its frame."""
        request, settings = wire.read_packet_in(packet_in), self._settings
        if request.port is None or len(request.frame) < 14:
            return None
        if request.buffer_id == wire.NO_BUFFER and not request.whole:
            return None
        destination, source = request.frame[:6], request.frame[6:12]
        if not source[0] & 1:
            self._hosts[source] = request.port, now
            self._hosts.move_to_end(source)
            if len(self._hosts) > MOST_HOSTS:
                self._hosts.popitem(last=False)
        port, seen = self._hosts.get(destination, (wire.FLOOD, now))
        if port == wire.FLOOD or now - seen > settings.hard_timeout_s:
            return wire.packet_out(request, wire.FLOOD)
        if port == request.port:
            return b""
        fields = wire.field(_IN_PORT, request.port.to_bytes(4))
        fields += wire.field(_DESTINATION, destination) + wire.field(_SOURCE, source)
        narrower = self._narrower(request.frame)
        if narrower is None:
            return wire.packet_out(request, port)
        timeouts = settings.idle_timeout_s, settings.hard_timeout_s
        flow = wire.add_flow(fields + narrower, port, COOKIE, settings.priority, *timeouts)
        return flow + wire.packet_out(request, port)

    def _narrower(self, frame: bytes) -> bytes | None:
        """Fields that keep a flow from covering controller-only requests, or None if no fields would."""
        if not self._reserved:
            return b""
        ethertype, protocol, port = headers(frame, 0, len(frame))
        if ethertype < 0x600:
            return None
        fields = wire.field(_ETHERTYPE, ethertype.to_bytes(2))
        rules = [rule for rule in self._reserved if rule.ethertype in (None, ethertype)]
        rules = [rule for rule in rules if rule.ip_protocol is not None or rule.port is not None]
        if not rules or ethertype not in (0x0800, 0x86DD):
            return fields
        if protocol == ABSENT:
            return None
        fields += wire.field(_IP_PROTOCOL, protocol.to_bytes(1))
        if protocol not in _PORT_FIELDS or all(rule.ip_protocol not in (None, protocol) for rule in rules):
            return fields
        return None if port == ABSENT else fields + wire.field(_PORT_FIELDS[protocol], port.to_bytes(2))
