"""All that a switch keeps for each connection, kept here for each controller, since they share one connection.

That is its role, the events that it wants, its `miss_send_len`, Nicira's formats, its bundles and its monitors.
`outward` takes each request that the hot path does not, and `inward` each reply.
"""

import struct
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from driftplane.openflow import bundles, flows, masks, monitors, roles, wire
from driftplane.openflow.switch import QUIET_XID, SwitchConnection
from driftplane.openflow.wire import SLAVE, V10, Refusal
from driftplane.openflow.xids import QUESTIONS

# What Open vSwitch refuses to a slave (ofproto/ofproto.c), beside a change of a table's features.
_CHANGES = {wire.PACKET_OUT, wire.FLOW_MOD, wire.GROUP_MOD, wire.PORT_MOD, wire.TABLE_MOD, wire.METER_MOD}
_CHANGES |= {wire.NX_FLOW_MOD, wire.NX_GROUP_MOD, wire.NX_TLV_TABLE_MOD, *bundles.CONTROLS, *bundles.ADDS}
# Anything but their default, which is 0, would change what every controller is sent.
_FORMATS = (wire.NX_SET_FLOW_FORMAT, wire.NX_SET_PACKET_IN_FORMAT, wire.NX_SET_CONTROLLER_ID)
_CONFIG = struct.Struct("!HH")
_DEFAULT_MISS_LENGTH = 128
_FRAGMENT_FLAGS = 0b11
_MOST_CONFIG_REQUESTS = 2**16
# Links opened this close together count as having come at once.
_TOGETHER_S = 0.1


class Outcome(NamedTuple):
    forward: bytes = b""
    """For the switch."""
    reply: bytes = b""
    effect: Callable[[], object] | None = None
    """To be called once the switch has answered all that came before."""


class View:
    def __init__(self, switch: SwitchConnection, address: str, now: float) -> None:
        self.switch = switch
        self.address = address
        self.opened = now
        self.role = wire.EQUAL
        self.masks = masks.default_masks(switch.version)
        self.events = self.masks.master
        """The masks in force for what the switch is sending now, which lag behind the requests."""
        self.table_ids = False
        self.monitors = monitors.Monitors()
        self._bundles = bundles.Bundles()
        self._miss_length: int | None = None
        self._configs: list[tuple[int | None, int]] = []
        switch.miss_lengths[self] = _DEFAULT_MISS_LENGTH

    def holds_id(self, upper: int) -> bool:
        return any(each >> 16 == upper for each in (*self._bundles.open, *self.monitors.watching))

    def wants(self, kind: int, event: bytes) -> bool:
        return bool(self.events[masks.KINDS.index(kind)] & masks.reason_of(kind, event))

    def outward(self, kind: int, request: bytes, now: float) -> Outcome:
        """Raises Refusal for a request that gets an error."""
        version = request[0]
        if kind in (wire.ROLE_REQUEST, wire.NX_ROLE_REQUEST):
            generations = self.switch.generations
            reply, self.role, generations[self.address] = roles.answer_role(
                request, self.role, generations.get(self.address)
            )
            return Outcome(reply=reply, effect=self._new_events())
        if kind in (wire.SET_ASYNC, wire.NX_SET_ASYNC, wire.NX_SET_ASYNC_PROPERTIES):
            self.masks = masks.read_masks(request, self.masks)
            return Outcome(effect=self._new_events())
        if kind == wire.GET_ASYNC_REQUEST and len(request) == 8:
            body = masks.write_masks(version, self.masks)
            return Outcome(reply=wire.message(version, wire.GET_ASYNC_REPLY, wire.xid_of(request), body))
        if kind in _FORMATS:
            if any(request[16:]):
                raise Refusal(wire.BAD_EXPERIMENTER_TYPE)
            return Outcome()
        if kind == wire.NX_TABLE_IDS and version == V10 and len(request) == 24:
            self.table_ids = bool(request[16])
            return Outcome()
        if self.role == SLAVE and _changes_switch(kind, request):
            raise Refusal(wire.IS_SLAVE, "slave")
        self._admit_change(kind, request, now)
        out = bytearray(request)
        out[4:8] = self._translate(now, wire.xid_of(request)).to_bytes(4)
        if kind == wire.SET_CONFIG and len(request) == 12:
            return self._configure(out)
        effect, changes_ports = None, kind == wire.PORT_MOD
        if kind == wire.GET_CONFIG_REQUEST and len(request) == 8:
            length = (
                _DEFAULT_MISS_LENGTH
                if self._miss_length is None and self.switch.configured
                else self._miss_length
            )
            self._configs.append((length, self.masks.master[0] & masks.INVALID_TTL))
            del self._configs[:-_MOST_CONFIG_REQUESTS]
        elif bundles.is_bundled(kind, request):
            changes_ports = self._bundle(kind, request, out, now)
        elif kind == wire.MULTIPART_REQUEST and monitors.is_about_monitors(request):
            self.monitors.outward(request, out, partial(self._translate, now), self.switch.is_ovs)
            effect = self.monitors.commit()
        elif kind in monitors.CANCELS and len(request) >= 20:
            out[16:20] = self._translate(now, monitor := int.from_bytes(request[16:20])).to_bytes(4)
            self.monitors.watching.pop(monitor, None)
            effect = self.monitors.commit()
        if changes_ports and version < wire.V15 and len(self.switch.miss_lengths) > 1:
            return Outcome(self.switch.ports.surround(bytes(out), self))
        return Outcome(bytes(out), effect=effect)

    def inward(self, kind: int, reply: bytes, upper: int) -> bytes:
        """A reply as the controller would have had it."""
        out = bytearray(reply)
        out[4:6] = upper.to_bytes(2)
        if kind == wire.ERROR:
            self._restore_quote(reply, out)
        elif bundles.is_bundled(kind, reply):
            self._restore(out, wire.body_at(reply))
        elif kind == wire.GET_CONFIG_REPLY and self._configs and len(reply) >= 12:
            length, invalid_ttl = self._configs.pop(0)
            if length is not None:
                out[10:12] = length.to_bytes(2)
            if reply[0] == V10:
                out[9] = out[9] & ~masks.INVALID_TTL | invalid_ttl
        return bytes(out)

    def end(self, now: float) -> None:
        """Close all that the controller left open."""
        switch = self.switch
        for bundle in list(self._bundles.open):
            self._discard(bundle, now)
        for monitor in self.monitors.watching:
            switch.send(
                self.monitors.cancel(switch.version, monitor, self._translate(now, monitor), QUIET_XID)
            )
        switch.tags.forget(self)
        del switch.miss_lengths[self]
        switch.ready_since.pop(self, None)

    def _translate(self, now: float, number: int) -> int:
        switch = self.switch
        return (
            switch.tags.outward(self, number >> 16, QUESTIONS, now, switch.next_mark) << 16 | number & 0xFFFF
        )

    def _restore(self, out: bytearray, at: int) -> None:
        origin = self.switch.tags.origin(int.from_bytes(out[at : at + 2]))
        if origin and origin[0] is self and at + 2 <= len(out):
            out[at : at + 2] = origin[1].to_bytes(2)

    def _restore_quote(self, failure: bytes, out: bytearray) -> None:
        at = wire.quote_at(failure)
        quote = failure[at:]
        if quote[4:8] != failure[4:8]:
            return
        out[at + 4 : at + 8] = out[4:8]
        kind = wire.kind_of(quote)
        if kind in (*bundles.CONTROLS, *bundles.ADDS, *monitors.CANCELS):
            self._restore(out, at + wire.body_at(quote))
        if kind in bundles.ADDS:
            self._restore(out, at + bundles.inner_at(quote) + 4)
        elif kind == wire.MULTIPART_REQUEST and monitors.is_about_monitors(quote):
            original = self.monitors.refused(int.from_bytes(out[4:8]))[: len(quote)]
            out[at : at + len(original)] = original

    def _new_events(self) -> Callable[[], object]:
        self.switch.ask_for(self.masks)
        self.switch.overheard |= bool(self.masks.slave[0])
        self.switch.context.lines.armed[self.switch.key] = False
        return partial(setattr, self, "events", self.masks[self.role == SLAVE])

    def _configure(self, out: bytearray) -> Outcome:
        """The handling of fragments is the switch's own. The length of a missed packet is each connection's."""
        switch, effect = self.switch, None
        flags, length = _CONFIG.unpack_from(out, 8)
        # In 1.0, Open vSwitch has a flag that stands for this reason of packet-in.
        invalid_ttl = masks.INVALID_TTL * (switch.version == V10)
        if flags & ~(_FRAGMENT_FLAGS | invalid_ttl):
            return Outcome(bytes(out))
        self._miss_length = switch.miss_lengths[self] = length
        if (flags ^ self.masks.master[0]) & invalid_ttl:
            master = self.masks.master
            self.masks = self.masks._replace(master=(master[0] ^ invalid_ttl, *master[1:]))
            effect = self._new_events()
        if self.role == SLAVE:
            return Outcome(effect=effect)
        switch.configured = True
        _CONFIG.pack_into(out, 8, flags | switch.events[0] & invalid_ttl, max(switch.miss_lengths.values()))
        return Outcome(bytes(out), effect=effect)

    def _bundle(self, kind: int, request: bytes, out: bytearray, now: float) -> bool:
        """Rewrite a request about a bundle, and say whether it commits a change of ports."""
        bundle, places = self._bundles.follow(kind, request), [wire.body_at(request)]
        if len(self._bundles.open) > bundles.MOST_OPEN:
            # A switch drops an idle bundle by itself, so the oldest is most likely gone already.
            self._discard(next(iter(self._bundles.open)), now)
        if kind in bundles.ADDS and len(inner := request[bundles.inner_at(request) :]) >= 8:
            places.append(bundles.inner_at(request) + 4)
            try:
                self._admit_change(wire.kind_of(inner), inner, now)
            except Refusal:
                bundle.spoilt = True
                raise
            bundle.changes_ports |= wire.kind_of(inner) == wire.PORT_MOD
        committed = bundles.committed(kind, request)
        if committed is not None and bundle.spoilt:
            # A bundle is all or nothing.
            self._discard(committed, now)
            raise Refusal(wire.NOT_PERMITTED, "wipe_guard")
        for at in places:
            out[at : at + 4] = self._translate(now, int.from_bytes(request[at : at + 4])).to_bytes(4)
        return committed is not None and bundle.changes_ports

    def _discard(self, bundle: int, now: float) -> None:
        self._bundles.open.pop(bundle, None)
        self.switch.send(bundles.discard(self.switch.version, self._translate(now, bundle), QUIET_XID))

    def _admit_change(self, kind: int, request: bytes, now: float) -> None:
        """The wipe guard keeps a newcomer from a table that another has written to, or was already serving from."""
        switch = self.switch
        if flows.adds_flow(kind, request):
            switch.writers.add(self.address)
        elif now - self.opened < switch.context.wipe_guard_s and flows.wipes(kind, request):
            late = any(opened < self.opened - _TOGETHER_S for opened in switch.ready_since.values())
            if late or switch.writers - {self.address}:
                raise Refusal(wire.NOT_PERMITTED, "wipe_guard")


def _changes_switch(kind: int, request: bytes) -> bool:
    if kind == wire.MULTIPART_REQUEST and request[0] != V10:
        return wire.multipart_kind(request) == wire.TABLE_FEATURES and len(request) > 16
    return kind in _CHANGES
