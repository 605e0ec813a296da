"""The connection on which one controller sees one switch.

Roles and asynchronous configuration belong to a connection, so they are answered here and never reach the
switch. Each controller has its own generation id, and one's claim to be master demotes no other.
"""

import logging
import math
import struct
from dataclasses import dataclass

from driftplane.openflow import wire
from driftplane.openflow.connection import Connection, Event, Transport
from driftplane.openflow.switch import SwitchConnection
from driftplane.openflow.wire import FLOW_MOD, PACKET_OUT
from driftplane.openflow.xids import KEPT_S, ORDERS, QUESTIONS

log = logging.getLogger(__name__)

MASKS = struct.Struct("!6I")
DEFAULT_MASKS = (0b011, 0, 0b111, 0b111, 0b1111, 0)
"""The reasons wanted for packet-ins, port status and flow removals: as master or equal, then as slave."""

_MASK_AT = {wire.PACKET_IN: 0, wire.PORT_STATUS: 2, wire.FLOW_REMOVED: 4}
_TAG = struct.Struct("!H")
_ROLE = struct.Struct("!I4xQ")
_CHANGES = {PACKET_OUT, FLOW_MOD, wire.GROUP_MOD, wire.PORT_MOD, wire.TABLE_MOD, wire.METER_MOD}
_INVALID_TTL = 0b100
_SETTLE_S = 0.5
_SETTLED = 0x10000
# Nicira's role, flow format, packet-in format, asynchronous configuration and controller id messages.
_CONNECTION_WIDE = {struct.pack("!II", 0x2320, subtype) for subtype in (10, 12, 16, 19, 20, 27)}
_BUNDLE_ADD = struct.pack("!II", 0x4F4E4600, 2301)


@dataclass(slots=True)
class LinkUp(Event):
    """The controller has ended its handshake."""

    link: "Link"


@dataclass(slots=True)
class LinkChanged(Event):
    """Its `reasons` or `full` may have changed."""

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
    side = "controller"
    probe_after = 10
    give_up_after = 120

    def __init__(
        self, transport: Transport, switch: SwitchConnection, name: str, address: str, now: float
    ) -> None:
        super().__init__(transport, f"controller {name!r} for switch {switch.name}", switch.context, now)
        self.switch = switch
        self.address = address
        self.role = wire.EQUAL
        self.masks: tuple[int, ...] = DEFAULT_MASKS
        self.ready = False
        self._generation = 2**64 - 1
        self._ready_at = math.inf
        self._listing = False
        self._tag = -1, 0, 0, now
        self.hold("switch", switch.full)

    @property
    def reasons(self) -> int:
        """A bit for each reason of packet-in that it can be given to answer."""
        return self.masks[0] & 0b111 if self.ready and self.role != wire.SLAVE and not self.closed else 0

    def wants(self, kind: int, reason: int) -> bool:
        mask = self.masks[_MASK_AT[kind] + (self.role == wire.SLAVE)]
        return self.introduced and bool(mask >> reason & 1)

    def deliver(self, reply: bytes, now: float) -> None:
        self.send(reply)
        # A controller ignores packet-ins until its handshake ends. For most, the list of ports ends it.
        # One that wants the list asks for it before it answers this echo.
        if reply[1] == wire.FEATURES_REPLY and not self.introduced:
            self.introduced, self._ready_at = True, now + _SETTLE_S
            self.probe(now, _SETTLED)
        elif reply[1] == wire.MULTIPART_REPLY and self.introduced:
            last_part = not reply[11] & 1
            if reply[8:10] == wire.PORT_DESCRIPTION and last_part:
                self._become_ready(now)

    def check(self, now: float) -> None:
        if not self.ready and now >= self._ready_at:
            self._become_ready(now)
        super().check(now)

    def set_full(self, full: bool) -> None:
        super().set_full(full)
        self._changed()

    def _changed(self) -> None:
        if not self.closed:
            self.context.events.append(LinkChanged(self))

    def _become_ready(self, now: float) -> None:
        if not self.closed and not self.ready:
            self.ready = True
            self.context.events.append(LinkUp(self))

    def _echoed(self, xid: int, now: float) -> None:
        self.context.events.append(Echoed(self, xid))
        if xid == _SETTLED and self.introduced and not self._listing:
            self._become_ready(now)

    def _handle(self, data: bytes, at: int, end: int, now: float) -> int:
        is_order = data[at + 1] in (PACKET_OUT, FLOW_MOD) and self.role != wire.SLAVE
        if is_order and (stop := self._relay_run(data, at, end, now)) > at:
            return stop
        request = data[at:end]
        kind, xid = request[1], wire.xid_of(request)
        if kind == wire.ROLE_REQUEST:
            self._change_role(request)
        elif kind == wire.GET_ASYNC_REQUEST:
            self.send(wire.message(wire.GET_ASYNC_REPLY, xid, MASKS.pack(*self.masks)))
        elif kind == wire.SET_ASYNC:
            self.masks = MASKS.unpack_from(request, 8)
            self._changed()
            # A switch sends everything else by default.
            if self.masks[0] & _INVALID_TTL:
                self.switch.send(wire.message(wire.SET_ASYNC, 0, MASKS.pack(0b111, *DEFAULT_MASKS[1:])))
        elif kind == wire.ERROR:
            self.context.drops["controller_error"] += 1
        elif kind == wire.EXPERIMENTER and request[8:16] in _CONNECTION_WIDE:
            self._refuse(request, wire.BAD_EXPERIMENTER_TYPE, "unsupported")
        elif self.role == wire.SLAVE and _changes_switch(request):
            self._refuse(request, wire.IS_SLAVE, "slave")
        elif wire.wipes(request) and self._guarded(now):
            self.context.events.append(WipeBlocked(self))
            self.context.drops["wipe_guard"] += 1
            log.info("kept %s from wiping a table that others use", self.label)
        else:
            out = bytearray(request)
            _TAG.pack_into(out, 4, self.switch.tags.outward(self, xid >> 16, QUESTIONS, now))
            self._listing |= kind == wire.MULTIPART_REQUEST and request[8:10] == wire.PORT_DESCRIPTION
            if kind == wire.EXPERIMENTER and request[8:16] == _BUNDLE_ADD and len(out) >= 32:
                # The message inside must bear the same id as its wrapper.
                out[28:32] = out[4:8]
            self.context.events.append(Asked(self))
            self.switch.send(bytes(out))
        return end

    def _relay_run(self, data: bytes, start: int, end: int, now: float) -> int:
        """Pass on packet-outs and new flows, which are nearly all that a controller sends, in one write."""
        switch = self.switch
        upper, tags = data[start + 4] << 8 | data[start + 5], switch.tags
        known, tag, evictions, until = self._tag
        if upper != known or evictions != tags.evictions or now > until:
            tag = tags.outward(self, upper, ORDERS, now)
            self._tag = upper, tag, tags.evictions, now + KEPT_S / 2
        if data[start + 1] == PACKET_OUT and end == len(data):
            # A lone one is not worth a compiled call.
            run, flows = data[start : start + 4] + tag.to_bytes(2) + data[start + 6 :], False
        else:
            run, flows = self.context.runs.retagged(data, start, tag)
        if flows:
            switch.writers.add(self.address)
        if run:
            self.context.events.append(Answers(self, run))
            switch.send(run)
        return start + len(run)

    def _refuse(self, request: bytes, cause: tuple[int, int], reason: str) -> None:
        self.context.drops[reason] += 1
        self.send(wire.error(cause, request))

    def _change_role(self, request: bytes) -> None:
        role, generation = _ROLE.unpack_from(request, 8)
        if role > wire.SLAVE:
            self._refuse(request, wire.BAD_ROLE, "unsupported")
            return
        if role in (wire.MASTER, wire.SLAVE):
            self._generation = generation
        self.role = role or self.role
        self._changed()
        self.send(
            wire.message(wire.ROLE_REPLY, wire.xid_of(request), _ROLE.pack(self.role, self._generation))
        )

    def _guarded(self, now: float) -> bool:
        """Whether it is newly connected, to a table that another wrote to or was already serving from."""
        switch = self.switch
        if now - self.opened >= self.context.wipe_guard_s:
            return False
        return switch.others_were_first(self.opened) or bool(switch.writers - {self.address})

    def _end(self, reason: str) -> None:
        self.switch.tags.forget(self)
        self.context.events.append(LinkDown(self, reason))


def _changes_switch(request: bytes) -> bool:
    sets_tables = request[1] == wire.MULTIPART_REQUEST and request[8:10] == wire.TABLE_FEATURES
    return request[1] in _CHANGES or request[8:16] == _BUNDLE_ADD or (sets_tables and len(request) > 16)
