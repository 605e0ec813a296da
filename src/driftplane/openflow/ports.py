"""The port status that one controller's port-mod owes to the others.

Before 1.5, Open vSwitch tells every connection but the one that made the change (ofproto/connmgr.c), which
would be none of the proxy's controllers. So the ports are listed before and after, and compared.
"""

from collections import deque

from driftplane.openflow import wire

PORTS_XID = 4

_MODIFIED = b"\2" + bytes(7)
_MOST_WAITING = 2**16


class PortChanges:
    def __init__(self) -> None:
        # For each listing that is awaited: None before a change, and after it who made it.
        self._awaited: deque[object] = deque(maxlen=_MOST_WAITING)
        self._before: dict[bytes, bytes] = {}
        self._listed: dict[bytes, bytes] = {}

    def surround(self, change: bytes, author: object) -> bytes:
        self._awaited += None, author
        if (version := change[0]) == wire.V10:
            listing = wire.message(version, wire.FEATURES_REQUEST, PORTS_XID)
        else:
            body = wire.PORT_DESCRIPTION.to_bytes(2) + bytes(6)
            listing = wire.message(version, wire.MULTIPART_REQUEST, PORTS_XID, body)
        return listing + change + listing

    def told(self, status: bytes) -> None:
        """The switch has announced a port itself."""
        self._before.pop(status[16 : 18 if status[0] == wire.V10 else 20], None)

    def hear(self, kind: int, reply: bytes) -> tuple[object, list[bytes]]:
        """Who made a change, and a port status for each port that it changed."""
        version = reply[0]
        at, number, config = (32, 2, slice(24, 28)) if version == wire.V10 else (16, 4, slice(32, 36))
        while kind != wire.ERROR and at + 40 <= len(reply):
            size = {wire.V10: 48, wire.V13: 64}.get(version) or max(
                int.from_bytes(reply[at + 4 : at + 6]), 40
            )
            self._listed[reply[at : at + number]] = reply[at : at + size]
            at += size
        if kind == wire.MULTIPART_REPLY and wire.has_more_parts(reply):
            return None, []
        before, listed, self._listed = self._before, self._listed, {}
        author = self._awaited.popleft() if self._awaited else None
        self._before = {} if author else listed
        changed = [
            port for key, port in listed.items() if author and before.get(key, port)[config] != port[config]
        ]
        return author, [wire.message(version, wire.PORT_STATUS, 0, _MODIFIED + port) for port in changed]
