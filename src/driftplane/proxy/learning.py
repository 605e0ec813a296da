"""The built-in handler of devolved requests: a learning switch for one switch of a loop-free network.

It is never given a frame to a reserved address, which a bridge must not forward: those go to controllers.
"""

from collections import OrderedDict
from collections.abc import Sequence

from driftplane.model.requests import ABSENT
from driftplane.openflow import wire
from driftplane.openflow.flows import PORT_FIELDS, Match, add_flow, can_match
from driftplane.openflow.frames import headers
from driftplane.proxy.settings import Local, Rule

COOKIE = 0x6472696674000000
"""Spells "drift"."""
MOST_HOSTS = 8192


class LearningSwitch:
    reasons = 0b111011
    """The packet-ins that it takes: all but those of an invalid TTL."""

    def __init__(self, version: int, settings: Local, rules: Sequence[Rule]) -> None:
        self._version = version
        self._settings = settings
        self._reserved = [rule for rule in rules if rule.controller_only]
        self._hosts: OrderedDict[bytes, tuple[int, float]] = OrderedDict()

    def table_miss(self) -> bytes:
        """Sends unmatched packets to the proxy, in place of any table-miss flow that is there."""
        return add_flow(self._version, Match(), wire.CONTROLLER, COOKIE, priority=0)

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
            return wire.packet_out(self._version, request, wire.FLOOD)
        if port == request.port:
            return b""
        onward = wire.packet_out(self._version, request, port)
        match = self._narrowed(Match(request.port, destination, source), request.frame)
        if onward is None or match is None or not can_match(self._version, match):
            return onward
        timeouts = settings.idle_timeout_s, settings.hard_timeout_s
        return add_flow(self._version, match, port, COOKIE, settings.priority, *timeouts) + onward

    def _narrowed(self, match: Match, frame: bytes) -> Match | None:
        """With the fields that keep a flow from covering controller-only requests, or None if no fields would."""
        if not self._reserved:
            return match
        ethertype, protocol, port = headers(frame, 0, len(frame))
        if ethertype < 0x600:
            return None
        match = match._replace(ethertype=ethertype)
        rules = [rule for rule in self._reserved if rule.ethertype in (None, ethertype)]
        rules = [rule for rule in rules if rule.ip_protocol is not None or rule.port is not None]
        if not rules or ethertype not in (0x0800, 0x86DD):
            return match
        if protocol == ABSENT:
            return None
        match = match._replace(protocol=protocol)
        if protocol not in PORT_FIELDS or all(rule.ip_protocol not in (None, protocol) for rule in rules):
            return match
        return None if port == ABSENT else match._replace(port=port)
