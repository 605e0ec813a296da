"""A switch's connection with its controllers' links, and where each message from the switch goes."""

from dataclasses import dataclass

from driftplane.openflow import flows, hello, masks, monitors, wire
from driftplane.openflow.connection import OVERFLOW, Context, Event, Transport
from driftplane.openflow.link import Link
from driftplane.openflow.ports import PORTS_XID
from driftplane.openflow.roles import ROLE_XID, OwnRole
from driftplane.openflow.switch import DESCRIPTION_XID, QUIET_XID, SwitchConnection
from driftplane.openflow.wire import PACKET_IN

_LISTING_XID = 1
_IDLE_CHECK_S = 4.0
# Both sides should say hello at once, but the proxy has to see the switch's first. It waits this long.
_HELLO_S = 0.5
# A controller that holds up its switch is closed when it has read nothing for the first, or after the second.
_STUCK_S, _SLOW_S = 5.0, 60.0
# A switch that is not being read must still hear something, or it would hang up.
_REASSURE_S = 2.0


@dataclass(slots=True)
class Greeted(Event):
    """The switch has made its offer, and waits for `agree` or `refuse_version`."""

    session: "Session"


@dataclass(slots=True)
class SwitchUp(Event):
    """The switch has named itself."""

    session: "Session"


@dataclass(slots=True)
class SwitchChanged(Event):
    """Its `full` has changed."""

    session: "Session"


@dataclass(slots=True)
class RoleChanged(Event):
    """The switch has answered a request about the proxy's own role, or has changed that role."""

    session: "Session"


@dataclass(slots=True)
class SwitchDown(Event):
    """The last event of a session, after those of its links."""

    session: "Session"
    reason: str


@dataclass(slots=True)
class PacketIns(Event):
    """They lie in `data` from `start` to `end`, and the table of requests describes them until the next event."""

    session: "Session"
    data: bytes
    start: int
    end: int
    count: int


@dataclass
class _SlowReader:
    since: float
    progressed: float
    unsent: int


class Session(SwitchConnection):
    __slots__ = (
        "_links", "_slow", "_spoke_first", "_table_miss", "active", "idle_because",
        "own_role",
    )  # fmt: skip

    own_role: OwnRole
    """Once a version has been agreed."""

    def __init__(self, transport: Transport, peer: str, context: Context, now: float) -> None:
        super().__init__(transport, peer, context, now)
        self.active = False
        """Set by its owner. Until then, all that the switch sends is dropped."""
        self.idle_because: str | None = "handshake"
        """The reason under which that is counted, if it is a loss."""
        self._links: dict[object, Link] = {}
        self._slow: dict[Link, _SlowReader] = {}
        self._spoke_first = False
        self._table_miss = b""

    @property
    def links(self) -> list[Link]:
        return [link for link in self._links.values() if not link.closed]

    def agree(self, version: int) -> None:
        if not self._spoke_first:
            self.send(hello.hello(version))
        self._agree(version)
        self.events = masks.default_masks(version).master
        self.own_role = OwnRole(version, self.send, self.mark)
        self.send(wire.message(version, wire.FEATURES_REQUEST, 0))
        self.unblock()

    @property
    def choices(self) -> list[int]:
        """The versions that can be agreed, the most wanted first."""
        possible = [each for each in wire.VERSIONS if self.offer and self.offer.allows(each)]
        return [each for each in possible if each <= wire.V13][:1] if self._spoke_first else possible

    def open_link(self, transport: Transport, name: str, address: str, now: float) -> Link:
        link = Link(transport, self, name, address, now)
        self._links, self.links_due = {each.view: each for each in (*self.links, link)}, now
        return link

    def add_table_miss(self, flow: bytes, replace: bool) -> None:
        """Unless it may replace one, the flow is added only if the switch has none, and no controller has written."""
        # In 1.0 a miss goes to the controller anyway.
        if self.version != wire.V10:
            self._table_miss = flow
            self.send(flow if replace else flows.list_flows(self.version, _LISTING_XID))

    def set_full(self, full: bool) -> None:
        """While a switch is not reading, neither are its controllers read. Their other switches go on."""
        super().set_full(full)
        self.restage()
        for link in self.links:
            link.hold("switch", full)
        if not self.closed:
            self.context.events.append(SwitchChanged(self))

    def check(self, now: float) -> None:
        if self.offer is None and not self._spoke_first and now - self.opened > _HELLO_S:
            self._spoke_first = True
            self.send(hello.hello(wire.V10, wire.V13))
        if self._slow:
            self._check_slow_readers(now)
        if now >= self.links_due:
            self.tags.expire(now, self.answered_mark)
            links = self.links
            for link in links:
                link.check(now)
            self.links_due = now + _IDLE_CHECK_S * (not any(link.busy for link in links))
        super().check(now)

    def activate(self, number: int) -> None:
        """Its requests are wanted, under this number. With 0 they no longer are."""
        self.active = bool(number)
        self.context.lines.number[self.key] = number
        self.context.lines.armed[self.key] = False

    def _steady(self) -> bool:
        return self.active and not self.overheard

    def _object(self, version: int, kind: int, length: int) -> None:
        # Open vSwitch 3.1 refuses a monitor with an error of version 1.0. One controller's slip must not cut off all.
        if not (self.introduced and kind == wire.ERROR and length >= self._shortest[kind]):
            super()._object(version, kind, length)

    def _greeted(self, offer: hello.Offer) -> None:
        self.block()
        self.context.events.append(Greeted(self))

    def _echoed(self, xid: int, now: float) -> None:
        super()._echoed(xid, now)
        if self.tags.crowded:
            self.tags.expire(now, self.answered_mark)
        for link in self.links:
            link.catch_up()
        if self.own_role.marked(self.answered_mark):
            self.context.events.append(RoleChanged(self))

    def _handle(self, data: bytes, at: int, end: int, now: float) -> int:
        if data[at + 1] == PACKET_IN and self.active:
            stop: int
            stop, count = self.context.runs.read((data, at, self.context.lines.number[self.key]))
            if not count:
                raise wire.Malformed("a packet-in's match does not fit inside it")
            if self.overheard:
                self._copy_to_slaves(data[at:stop])
            self.context.events.append(PacketIns(self, data, at, stop, count))
            return int(stop)
        message = data[at:end]
        kind, xid = wire.kind_of(message), wire.xid_of(message)
        if kind == wire.FEATURES_REPLY and not self.introduced:
            self._introduce(message)
        elif kind in (wire.ROLE_STATUS, wire.ONF_ROLE_STATUS):
            self.own_role.hear(kind, message, now)
            self.context.events.append(RoleChanged(self))
        elif xid == ROLE_XID and kind in (wire.ROLE_REPLY, wire.NX_ROLE_REPLY, wire.ERROR):
            self.own_role.hear(kind, message, now)
        elif not self.active:
            if self.idle_because:
                self.context.drops[self.idle_because] += 1
        elif kind in masks.KINDS:
            if kind == wire.PORT_STATUS:
                self.ports.told(message)
            self._announce([(link, message) for link in self.links if link.view.wants(kind, message)], now)
        elif message[0] != self.version:
            self.context.drops["switch_error"] += 1
        elif origin := self.tags.origin(xid >> 16):
            link = self._links[origin[0]]
            link.deliver(kind, message, origin[1], now)
            self._wait_for(link, now)
        else:
            self._unasked(kind, xid, message, now)
        return end

    def _unasked(self, kind: int, xid: int, message: bytes, now: float) -> None:
        """A message that answers no controller."""
        is_part = kind == wire.MULTIPART_REPLY
        if xid == 0 and is_part and monitors.is_about_monitors(message):
            watching = [link for link in self.links if link.view.monitors.active]
            self._announce([(link, link.view.monitors.select(message)) for link in watching], now)
        elif kind in monitors.NOTICES:
            self._announce([(link, message) for link in self.links if link.view.monitors.active], now)
        elif xid == PORTS_XID:
            author, changes = self.ports.hear(kind, message)
            for status in changes:
                for link in self.links:
                    if (
                        link.view is not author
                        and link.introduced
                        and link.view.wants(wire.PORT_STATUS, status)
                    ):
                        link.send(status)
        elif xid == DESCRIPTION_XID:
            self.is_ovs = b"Open vSwitch" in message
        elif xid == QUIET_XID:
            pass
        elif (message[1] == wire.EXPERIMENTER and not xid >> 16) or kind == wire.CONTROLLER_STATUS:
            self._announce([(link, message) for link in self.links], now)
        elif kind == wire.ERROR and xid <= _LISTING_XID:
            self.context.drops["switch_error"] += 1
        elif is_part and xid == _LISTING_XID:
            if flows.lists_table_miss(message) or self.writers:
                self._table_miss = b""
            elif not wire.has_more_parts(message):
                self.send(self._table_miss)
        else:
            self.context.drops["orphan_reply"] += 1

    def _introduce(self, features: bytes) -> None:
        if features[21] and self.version != wire.V10:
            self.close("auxiliary", "auxiliary connections are not supported")
            return
        self.introduced = True
        self.name = wire.switch_name(int.from_bytes(features[8:16]))
        self.label = f"switch {self.name} at {self.peer}"
        self.context.events.append(SwitchUp(self))

    def _announce(self, copies: list[tuple[Link, bytes]], now: float) -> None:
        copies = [(link, message) for link, message in copies if link.introduced and message]
        for link, message in copies:
            link.send(message)
            self._wait_for(link, now)
        if not copies:
            self.context.drops["unwanted"] += 1

    def _copy_to_slaves(self, run: bytes) -> None:
        """A slave cannot answer, so the packet-ins that it asks for are not its share, but copies of all."""
        for link in self.links:
            if link.view.role == wire.SLAVE and link.introduced and (reasons := link.view.masks.slave[0]):
                wanted = [each for each in wire.split(run) if wire.packet_in_reason(each) & reasons]
                if link.full:
                    self.context.drops["queue_full"] += len(wanted)
                elif wanted:
                    link.send(b"".join(wanted))

    def _overflows(self, link: Link) -> bool:
        return link.full and not link.closed and link.unsent > OVERFLOW * self.context.queue_bytes

    def _wait_for(self, link: Link, now: float) -> None:
        """What a controller asked for is never dropped. The switch waits while too much of it is unread."""
        if self._overflows(link):
            since = self._slow[link].since if link in self._slow else now
            self._slow[link] = _SlowReader(since, now, link.unsent)
            self.block()

    def _check_slow_readers(self, now: float) -> None:
        for link, reader in list(self._slow.items()):
            if link.closed or not link.full:
                del self._slow[link]
                continue
            if link.unsent < reader.unsent:
                reader.progressed, reader.unsent = now, link.unsent
            if self._overflows(link) and now - reader.progressed > _STUCK_S:
                link.close("overflow", "it has stopped reading")
            elif self._overflows(link) and now - reader.since > _SLOW_S:
                link.close("overflow", f"it has held up the switch for {_SLOW_S:g} s by reading slowly")
        if self.blocked and now - self._probed > _REASSURE_S:
            self.probe(now)
        if not any(map(self._overflows, self._slow)):
            self.unblock()

    def _end(self, reason: str) -> None:
        for link in self.links:
            link.close("switch_gone")
        self.context.events.append(SwitchDown(self, reason))
