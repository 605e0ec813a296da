"""A switch's connection with its controllers' links, and where each message from the switch goes."""

from dataclasses import dataclass

from driftplane.openflow import wire
from driftplane.openflow.connection import Context, Event, Transport
from driftplane.openflow.link import Link
from driftplane.openflow.switch import SwitchConnection

_REASON_AT = {wire.PORT_STATUS: 8, wire.FLOW_REMOVED: 18}
_LISTING = 1
_SETTLED_CHECK_S = 4.0
_TOGETHER_S = 0.1


@dataclass(slots=True)
class SwitchUp(Event):
    """The switch has named itself."""

    session: "Session"


@dataclass(slots=True)
class SwitchChanged(Event):
    """Its `full` has changed."""

    session: "Session"


@dataclass(slots=True)
class SwitchDown(Event):
    """The last event of a session, after those of its links."""

    session: "Session"


@dataclass(slots=True)
class PacketIns(Event):
    """They lie in `data` from `start` to `end`, and the table of requests describes them until the next event."""

    session: "Session"
    data: bytes
    start: int
    end: int
    count: int


class Session(SwitchConnection):
    def __init__(self, transport: Transport, peer: str, context: Context, now: float) -> None:
        super().__init__(transport, peer, context, now)
        self.active = False
        """Set by its owner. Until then, all that the switch sends is dropped."""
        self._links: list[Link] = []
        self._links_due = now
        self._table_miss = b""

    @property
    def links(self) -> list[Link]:
        return [link for link in self._links if not link.closed]

    def open_link(self, transport: Transport, name: str, address: str, now: float) -> Link:
        link = Link(transport, self, name, address, now)
        self._links, self._links_due = [*self.links, link], now
        return link

    def others_were_first(self, opened: float) -> bool:
        return any(link.ready and link.opened < opened - _TOGETHER_S for link in self.links)

    def add_table_miss(self, flow: bytes, replace: bool) -> None:
        """Unless it may replace one, the flow is added only if the switch has none, and no controller has written."""
        self._table_miss = flow
        self.send(flow if replace else wire.list_flows(_LISTING))

    def set_full(self, full: bool) -> None:
        """While a switch is not reading, neither are its controllers read. Their other switches go on."""
        super().set_full(full)
        for link in self.links:
            link.hold("switch", full)
        if not self.closed:
            self.context.events.append(SwitchChanged(self))

    def check(self, now: float) -> None:
        if now >= self._links_due:
            self.tags.expire(now)
            self._links = self.links
            for link in self._links:
                link.check(now)
            self._links_due = now + _SETTLED_CHECK_S * all(link.ready for link in self._links)
        super().check(now)

    def _begin(self) -> None:
        self.send(wire.message(wire.FEATURES_REQUEST, 0))

    def _handle(self, data: bytes, at: int, end: int, now: float) -> int:
        kind = data[at + 1]
        if kind == wire.PACKET_IN and self.active:
            end, count = self.context.runs.read((data, at))
            if not count:
                raise wire.Malformed("a packet-in's match does not fit inside it")
            self.context.events.append(PacketIns(self, data, at, end, count))
            return int(end)
        message = data[at:end]
        if kind == wire.FEATURES_REPLY and not self.introduced:
            self._introduce(message, now)
        elif not self.active:
            self.context.drops["duplicate_switch" if self.introduced else "handshake"] += 1
        elif kind in _REASON_AT:
            reason = message[_REASON_AT[kind]]
            self._announce(message, [link for link in self.links if link.wants(kind, reason)])
        elif origin := self.tags.origin(wire.xid_of(message) >> 16):
            link, upper = origin
            assert isinstance(link, Link)
            link.deliver(_restored(message, upper), now)
        elif kind == wire.EXPERIMENTER and not wire.xid_of(message) >> 16:
            self._announce(message, [link for link in self.links if link.introduced])
        elif kind == wire.ERROR and wire.xid_of(message) <= _LISTING:
            self.context.drops["switch_error"] += 1
        elif kind == wire.MULTIPART_REPLY and wire.xid_of(message) == _LISTING:
            if wire.lists_table_miss(message) or self.writers:
                self._table_miss = b""
            elif not message[11] & 1:
                self.send(self._table_miss)
        else:
            self.context.drops["orphan_reply"] += 1
        return end

    def _introduce(self, features: bytes, now: float) -> None:
        if features[21]:
            self.close("auxiliary", "auxiliary connections are not supported")
            return
        self.introduced = True
        self.name = wire.switch_name(int.from_bytes(features[8:16]))
        self.label = f"switch {self.name} at {self.peer}"
        self.context.events.append(SwitchUp(self))

    def _announce(self, message: bytes, links: list[Link]) -> None:
        for link in links:
            link.send(message)
        if not links:
            self.context.drops["unwanted"] += 1

    def _end(self, reason: str) -> None:
        for link in self.links:
            link.close("switch_gone")
        self.context.events.append(SwitchDown(self))


def _restored(reply: bytes, upper: int) -> bytes:
    out = bytearray(reply)
    out[4:6] = upper.to_bytes(2)
    if reply[1] == wire.ERROR:
        # An error quotes the request, id included. An experimenter's error has one more field before that.
        quoted = 20 if reply[8:10] == b"\xff\xff" else 16
        if reply[quoted : quoted + 4] == reply[4:8]:
            out[quoted : quoted + 4] = out[4:8]
    return bytes(out)
