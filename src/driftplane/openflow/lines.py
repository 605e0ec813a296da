"""What the compiled short cut has to know of each connection.

With thousands of connections, what a read costs is mostly the Python objects that it touches. So the usual read,
which only goes on with packet-ins or with answers, touches none: all that it depends on or changes is in one record,
found by the connection's *key*. A connection keeps its record true, and any read that the record does not cover
goes to the connection's own `receive`.
"""

import struct
from typing import Any

from driftplane.model.records import array, zeroed

MOST_LINES = 2**21
"""Twice the most files that Linux lets a process open, unless it is told otherwise."""
LABEL = struct.Struct("!II")
"""In a batch of reads, each comes after its connection's key and its length."""


class Line:
    heard: float
    armed: bool
    """Its next read may take the short cut."""
    version: int
    number: int
    """What the owner calls its switch, or for a link its controller."""
    stage: int
    """A switch's changes whenever its links' tags may no longer do. A link's is that in which it got its tag."""

    # A switch's: what it has been sent since its last mark.
    changes: int
    packet_outs: int
    counted: float

    # A link's.
    switch: int
    """The key of its switch."""
    upper: int
    tag: int
    writes: bool
    """Its switch knows that it adds flows."""


class Lines:
    """Each field is also a column, indexed by key, as that is far quicker from Python. Key 0 is no connection's."""

    def __init__(self) -> None:
        self.records = zeroed(Line, MOST_LINES)
        self.heard, self.armed, self.version = map(self._column, ("heard", "armed", "version"))
        self.number, self.stage, self.switch = map(self._column, ("number", "stage", "switch"))
        self.changes, self.packet_outs, self.counted = map(
            self._column, ("changes", "packet_outs", "counted")
        )
        self.upper, self.tag, self.writes = map(self._column, ("upper", "tag", "writes"))
        self.connections: list[Any] = [None]
        self.transports: list[Any] = [None]
        self._free: list[int] = []

    def _column(self, field: str) -> Any:
        return array(self.records)[field].data

    def add(self, connection: object, transport: object) -> int:
        if not self._free:
            self._free.append(len(self.connections))
            self.connections.append(None)
            self.transports.append(None)
        key = self._free.pop()
        self.connections[key], self.transports[key] = connection, transport
        self.changes[key] = self.packet_outs[key] = self.switch[key] = 0
        return key

    def readers(self, batch: bytes) -> list[Any]:
        """The connections that have reads in it."""
        found, at = {}, 0
        while at < len(batch):
            key, length = LABEL.unpack_from(batch, at)
            found[key], at = self.connections[key], at + LABEL.size + length
        return list(found.values())

    def remove(self, key: int) -> None:
        self.connections[key] = self.transports[key] = None
        self._free.append(key)
