"""A controller's flow monitors, in the forms of Nicira, of the ONF for 1.3, and of 1.4.

An update does not say which monitor it is for. So a controller gets those of the tables and kinds of change that
it watches, whoever's match they met. And since the switch takes every change for the proxy's own, which it would
abbreviate, all monitors ask for them in full.
"""

import struct
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from driftplane.openflow import wire

CANCELS = (wire.NX_MONITOR_CANCEL, wire.ONF_MONITOR_CANCEL)
NOTICES = (wire.NX_MONITOR_PAUSED, wire.NX_MONITOR_RESUMED, wire.ONF_MONITOR_PAUSED, wire.ONF_MONITOR_RESUMED)
MOST_MONITORS = 1024

_IN_FULL = 0x20
# In the form of 1.4, Open vSwitch 3.1 refuses that flag, and takes this one (ONLY_OWN) to mean the same.
_IN_FULL_OVS = 0x40
_ALL_TABLES = 0xFF
_DELETE = 2
_REMEMBERED = 64


class _Form(NamedTuple):
    body: int
    """Where a message's entries begin. The rest are places within an entry."""
    flags: int
    match_length: int
    table: int
    changed_table: int
    added: int
    """The number of that event. "Removed" and "modified" follow it, as their flags follow its flag."""


_FORMS = {
    wire.NX_MONITOR: _Form(24, 5, 8, 10, 14, 0),
    wire.ONF_MONITOR: _Form(24, 5, 6, 12, 14, 0),
    wire.MONITOR: _Form(16, 13, 18, 14, 4, 1),
}


@dataclass
class _Monitor:
    form: int
    table: int
    flags: int
    xid: int | None
    """Of the request that made it, whose failure undoes it."""
    refused: bool = False


def is_about_monitors(multipart: bytes) -> bool:
    kind = wire.multipart_kind(multipart)
    return kind in _FORMS and (kind != wire.MONITOR or multipart[0] >= wire.V14)


class Monitors:
    def __init__(self) -> None:
        self.watching: dict[int, _Monitor] = {}
        self.active: list[_Monitor] = []
        """Those in force for what the switch is sending now, which lag behind the requests."""
        self._requests: dict[int, bytes] = {}

    def commit(self) -> Callable[[], None]:
        """To be called once the switch has got as far as the requests so far."""
        watching = list(self.watching.values())

        def activate() -> None:
            self.active = [each for each in watching if not each.refused]

        return activate

    def outward(self, request: bytes, out: bytearray, translate: Callable[[int], int], ovs: bool) -> None:
        """Rewrite a request for the switch."""
        kind, xid, watching = wire.multipart_kind(request), wire.xid_of(request), self.watching.copy()
        form, at = _FORMS[kind], _FORMS[kind].body
        while at + (24 if kind == wire.MONITOR else 16) <= len(request):
            monitor = int.from_bytes(request[at : at + 4])
            command = request[at + 15] if kind == wire.MONITOR else 0
            if command == _DELETE:
                watching.pop(monitor, None)
            elif command or monitor not in watching:
                maker = None if monitor in watching else xid
                watching[monitor] = _Monitor(kind, request[at + form.table], request[at + form.flags], maker)
            out[at : at + 4] = translate(monitor).to_bytes(4)
            out[at + form.flags] |= _IN_FULL_OVS if ovs and kind == wire.MONITOR else _IN_FULL
            at += 16 + wire.padded(int.from_bytes(request[at + form.match_length :][:2]))
        if len(watching) > MOST_MONITORS:
            raise wire.Refusal(wire.NOT_PERMITTED)
        self.watching, self._requests[xid] = watching, request
        if len(self._requests) > _REMEMBERED:
            del self._requests[next(iter(self._requests))]

    def refused(self, xid: int) -> bytes:
        """Forget what a request added. The answer is the request as the controller sent it, if that is known."""
        for number in [number for number, each in self.watching.items() if each.xid == xid]:
            self.watching.pop(number).refused = True
        return self._requests.pop(xid, b"")

    def cancel(self, version: int, monitor: int, translated: int, xid: int) -> bytes:
        form = self.watching[monitor].form
        if form == wire.MONITOR:
            entry = struct.pack(
                "!IIIHBBHH4x", translated, wire.ANY, wire.ANY, 0b1110, _ALL_TABLES, _DELETE, 1, 4
            )
            return wire.message(version, wire.MULTIPART_REQUEST, xid, struct.pack("!H6x", form) + entry)
        return wire.message(version, CANCELS[form == wire.ONF_MONITOR], xid, translated.to_bytes(4))

    def select(self, update: bytes) -> bytes:
        """The update with only the entries that may be for these monitors, or nothing if there is none."""
        form = _FORMS[wire.multipart_kind(update)]
        at, kept = form.body, b""
        while at + 8 <= len(update):
            length, event = struct.unpack_from("!HH", update, at)
            entry, change = update[at : at + max(length, 8)], event - form.added
            if not (0 <= change < 3 and len(entry) >= 24) or any(
                each.flags & 2 << change and each.table in (_ALL_TABLES, entry[form.changed_table])
                for each in self.active
            ):
                kept += entry
            at += len(entry)
        return kept and update[:2] + (form.body + len(kept)).to_bytes(2) + update[4 : form.body] + kept
