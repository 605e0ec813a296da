"""The connection on which one controller sees one switch, as it would if it were connected directly."""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass

from driftplane.openflow import hello, wire
from driftplane.openflow.connection import Connection, Event, Transport
from driftplane.openflow.ordering import Ordering, Owed
from driftplane.openflow.switch import SwitchConnection, stage
from driftplane.openflow.view import View
from driftplane.openflow.wire import FLOW_MOD, PACKET_OUT, SLAVE
from driftplane.openflow.xids import ORDERS

log = logging.getLogger(__name__)

# How long a controller has, after the switch's features, to ask for its ports.
_PORTS_S = 0.5
_PORTS_XID = 0x10000
_QUIET_S = 0.5
# One that polls statistics may never be quiet.
_LONGEST_HANDSHAKE_S = 5.0


@dataclass(slots=True)
class LinkUp(Event):
    """The controller has learned the switch's features and ports. Most now act on packet-ins."""

    link: "Link"


@dataclass(slots=True)
class LinkChanged(Event):
    """Its `reasons`, `full` or `settled` may have changed."""

    link: "Link"


@dataclass(slots=True)
class LinkDown(Event):
    """The last event of a link, whether or not it came up."""

    link: "Link"
    reason: str


@dataclass(slots=True)
class Answers(Event):
    """Packet-outs, and flow-mods that add or modify, as they were sent to the switch."""

    link: "Link"
    data: bytes


@dataclass(slots=True)
class Asked(Event):
    """Any other message has gone to the switch."""

    link: "Link"


@dataclass(slots=True)
class Echoed(Event):
    link: "Link"
    xid: int


@dataclass(slots=True)
class WipeBlocked(Event):
    link: "Link"


class Link(Connection):
    __slots__ = (
        "_listing", "_mark", "_ordering", "_ports_due", "_quiet_from", "_ready_at",
        "_tag", "_upper", "has_answered", "ready", "settled", "switch", "view",
    )  # fmt: skip

    side = "controller"
    probe_after = 10
    give_up_after = 120

    def __init__(
        self, transport: Transport, switch: SwitchConnection, name: str, address: str, now: float
    ) -> None:
        super().__init__(transport, f"controller {name!r} for switch {switch.name}", switch.context, now)
        self.switch = switch
        self.context.lines.switch[self.key] = switch.key
        self.version = switch.version
        self.view = View(switch, address, now)
        self.ready = self.has_answered = False
        self.settled = False
        """Its handshake has gone quiet, or it has sent a packet-out. Some discard packet-ins until then."""
        self._ordering = Ordering()
        self._mark = 0
        """The mark that follows the last that it sent to the switch."""
        self._ports_due = self._quiet_from = self._ready_at = math.inf
        self._listing = False
        # The upper half of its ids, and the tag that stands for it until the next mark.
        self._upper = self._tag = -1
        switch.newcomers.add(self)
        self.send(hello.hello(self.version))
        self.hold("switch", switch.full)

    @property
    def reasons(self) -> int:
        """A bit for each reason of packet-in that it can be given to answer."""
        return self.view.masks.master[0] if self.ready and self.view.role != SLAVE and not self.closed else 0

    @property
    def busy(self) -> bool:
        """Whether it must be checked often."""
        return not self.settled or bool(self._ordering.size)

    def deliver(self, kind: int, reply: bytes, upper: int, now: float) -> None:
        ends_barrier = kind == wire.BARRIER_REPLY or (
            kind == wire.ERROR and _is_barrier(reply[wire.quote_at(reply) :])
        )
        if ends_barrier:
            self._pay(self._ordering.before_barrier_reply())
        self.send(self.view.inward(kind, reply, upper))
        self._quiet_from = now
        if ends_barrier:
            self.catch_up()
        elif kind == wire.FEATURES_REPLY and not self.introduced:
            # A controller that wants the list of ports asks for it before it answers this echo.
            self.introduced, self._ports_due = True, now + _PORTS_S
            self.probe(now, _PORTS_XID)
        elif (
            kind == wire.MULTIPART_REPLY
            and self.introduced
            and _lists_ports(reply)
            and not wire.has_more_parts(reply)
        ):
            self._become_ready(now)

    def catch_up(self) -> None:
        """Go on with what waited for the switch."""
        if self._ordering.size:
            self._pay(self._ordering.due(self.switch.answered_mark))
        if self.blocked and not self.switch.tags.crowded and self._ordering.size <= self.context.queue_bytes:
            self.unblock()

    def check(self, now: float) -> None:
        if not self.ready and now >= self._ports_due:
            self._become_ready(now)
        if self.ready and not self.settled:
            if self._mark == self.switch.next_mark:
                self.switch.mark()
            quiet = now - self._quiet_from >= _QUIET_S and self._mark <= self.switch.answered_mark
            if quiet or now - self._ready_at >= _LONGEST_HANDSHAKE_S:
                self._settle()
        if self.blocked or self._ordering.size:
            self._pay(self._ordering.late_echoes(now))
            self.catch_up()
        super().check(now)

    def set_full(self, full: bool) -> None:
        super().set_full(full)
        self._changed()

    def _steady(self) -> bool:
        """Any message but an answer resets `_upper`, so the link's role is what it was for the last of those."""
        if not self.has_answered or self._upper < 0:
            return False
        lines, key, view = self.context.lines, self.key, self.view
        lines.stage[key], lines.writes[key] = (
            stage(self._mark, view.table_ids),
            view.address in self.switch.writers,
        )
        lines.upper[key], lines.tag[key] = self._upper, self._tag
        return True

    def _greeted(self, offer: hello.Offer) -> None:
        if offer.allows(self.version):
            self._agree(self.version)
        else:
            self.refuse_version()

    def _time_out(self) -> None:
        # Its owner says so once, and not for every switch.
        self.close("handshake_timeout")

    def _changed(self) -> None:
        if not self.closed:
            self.context.events.append(LinkChanged(self))

    def _become_ready(self, now: float) -> None:
        if not self.closed and not self.ready:
            self.ready, self._ready_at = True, now
            self.switch.ready_since[self.view] = self.opened
            self.context.events.append(LinkUp(self))

    def _settle(self) -> None:
        self.settled = True
        # Once all have settled, a first answer changes nothing.
        if self.switch.newcomers:
            self.switch.newcomers.discard(self)
            self._changed()

    def _echoed(self, xid: int, now: float) -> None:
        self.context.events.append(Echoed(self, xid))
        if xid == _PORTS_XID and self.introduced and not self._listing:
            self._become_ready(now)

    def _answer_echo(self, reply: bytes, now: float) -> None:
        self._answer(reply, None, now)

    def _answer(self, reply: bytes, effect: Callable[[], object] | None, echoed: float | None = None) -> None:
        """In its turn: after the switch's answers to all that the controller has sent before."""
        switch, ordering = self.switch, self._ordering
        ordering.add(reply, effect, self._mark, echoed)
        if self._mark == switch.next_mark:
            switch.mark()
        self._pay(ordering.due(switch.answered_mark))
        if ordering.owed:
            switch.links_due = 0
            if ordering.size > self.context.queue_bytes:
                self.block()

    def _pay(self, debts: list[Owed]) -> None:
        for owed in debts:
            if owed.effect:
                owed.effect()
            if owed.reply:
                self.send(owed.reply)

    def _handle(self, data: bytes, at: int, end: int, now: float) -> int:
        switch, view, kind = self.switch, self.view, data[at + 1]
        if switch.tags.crowded:
            switch.tags.expire(now, switch.answered_mark)
            if switch.tags.crowded:
                switch.mark()
                self.block()
                return at
        if view.table_ids != switch.table_ids:
            switch.table_ids = view.table_ids
            switch.restage()
            switch.send(wire.message(self.version, wire.NX_TABLE_IDS, 0, bytes([view.table_ids]) + bytes(7)))
        is_order = PACKET_OUT <= kind <= FLOW_MOD and view.role != SLAVE
        if is_order and (stop := self._relay_run(data, at, now)) > at:
            return stop
        request = data[at:end]
        is_monitor = kind == wire.MULTIPART_REQUEST and wire.multipart_kind(request) == wire.MONITOR
        if is_monitor and self.version >= wire.V14 and not switch.described():
            self.block()
            return at
        self._relay(request, now)
        return end

    def _relay_run(self, data: bytes, start: int, now: float) -> int:
        """Pass on packet-outs and new flows, which are nearly all that a controller sends, in one write."""
        switch, upper = self.switch, data[start + 4] << 8 | data[start + 5]
        if upper != self._upper or self._mark != switch.next_mark:
            self._tag = switch.tags.outward(self.view, upper, ORDERS, now, switch.next_mark)
            self._upper, self._mark = upper, switch.next_mark
        run, flows, packet_outs = self.context.runs.retagged(data, start, self._tag)
        if run:
            if flows:
                switch.writers.add(self.view.address)
            switch.forward(run, flows, packet_outs)
            self.context.events.append(Answers(self, run))
            if not self.has_answered:
                self._quiet_from = now
                if packet_outs and self.ready:
                    self.has_answered = True
                    self._settle()
        return start + len(run)

    def _relay(self, request: bytes, now: float) -> None:
        kind, reasons = wire.kind_of(request), self.reasons
        self._quiet_from, self._upper = now, -1
        if kind == wire.ERROR:
            self.context.drops["controller_error"] += 1
            return
        try:
            forward, reply, effect = self.view.outward(kind, request, now)
        except wire.Refusal as refusal:
            self.context.drops[refusal.reason] += 1
            if refusal.reason == "wipe_guard":
                log.warning(
                    "wipe_guard_s kept %s from wiping a table, so old rules stay in force", self.label
                )
                self.context.events.append(WipeBlocked(self))
            self._answer(wire.error(refusal.cause, request), None)
            return
        if forward:
            self._ordering.barriers_sent += _is_barrier(request)
            self._listing |= kind == wire.MULTIPART_REQUEST and _lists_ports(request)
            self._mark = self.switch.next_mark
            self.switch.forward(forward, 1)
            self.context.events.append(Asked(self))
        if reply or effect:
            self._answer(reply, effect)
        if reasons != self.reasons:
            self._changed()

    def _end(self, reason: str) -> None:
        self.switch.newcomers.discard(self)
        self.view.end(self.heard)
        self.context.events.append(LinkDown(self, reason))


def _is_barrier(request: bytes) -> bool:
    return request[2:4] == b"\0\x08" and wire.kind_of(request) == wire.BARRIER_REQUEST


def _lists_ports(multipart: bytes) -> bool:
    return wire.multipart_kind(multipart) == wire.PORT_DESCRIPTION
