"""One direction of an OpenFlow connection, put together again from captured TCP segments.

Segments may be repeated, overlap, come out of order, be cut by the snap length or be missing, and a capture
may begin in the middle of a message. Only the first bytes of each message are kept.
"""

import heapq
import re
import struct
import zlib
from array import array

HELLO, EXPERIMENTER, FEATURES_REPLY, PACKET_IN = 0, 4, 6, 10
NEWEST_VERSION, LAST_TYPE = 6, 35
MOST_WAITING = 1024
"""Segments held back for a missing one, before it is given up for lost."""

_KEPT = 256
"""Bytes of a packet-in, which is enough for its match and its packet's headers."""
_IN_PORT = b"\x80\x00\x00\x04"
_HEADER = struct.Struct(">BBH")
_PACKET_IN_START = re.compile(rb"[\x01-\x06]\x0a")

# Open vSwitch sends NXT_PACKET_IN or NXT_PACKET_IN2 instead, once a controller has asked for them.
_NICIRA_PACKET_INS = [struct.pack(">II", 0x2320, subtype) for subtype in (17, 30)]


def _is_packet_in(data: bytes, at: int) -> bool:
    """Whether the fields after a header agree that it is a packet-in's."""
    version, _, length = _HEADER.unpack_from(data, at) if len(data) >= at + 28 else (0, 0, 0)
    if version == 1:
        total, _, reason, padding = struct.unpack_from(">HHBB", data, at + 12)
        return bool(18 <= length <= total + 20 and reason <= 2 and padding == 0)
    if version == 2:
        port, physical_port, total, reason = struct.unpack_from(">IIHB", data, at + 12)
        return bool(24 <= length <= total + 26 and port == physical_port and reason <= 2)
    match_at = at + (16 if version == 3 else 24)
    kind, size = struct.unpack_from(">HH", data, match_at) if version else (0, 0)
    return bool(kind == 1 and 4 <= size < length and data[at + 14] <= 5)


def _key(message: bytes) -> int:
    """What copies of a packet-in share, whatever their version, ids and length: its port and its packet's start."""
    version, port, at = message[0], message[14:16], 18
    if message[1] != PACKET_IN:
        return zlib.crc32(message[16:])
    if version == 2:
        at = 26
    elif version > 2:
        match_at = 16 if version == 3 else 24
        at = match_at + (int.from_bytes(message[match_at + 2 : match_at + 4]) + 7) // 8 * 8 + 2
        found = message.find(_IN_PORT, match_at, at)
        port = message[found + 6 : found + 8] if found >= 0 else b""
    return zlib.crc32(port + message[at : at + 64])


def starts_with_message(data: bytes, size: int) -> bool:
    """Whether a segment of `size` bytes begins with a message, going by the headers that follow from that."""
    at = 0
    while at + 4 <= len(data):
        version, kind, length = _HEADER.unpack_from(data, at)
        if not (1 <= version <= NEWEST_VERSION and kind <= LAST_TYPE and length >= 8):
            return False
        if kind == PACKET_IN and at + 28 <= len(data):
            return _is_packet_in(data, at)
        if at:
            return True
        at += length
    return 0 < at <= size


class Stream:
    def __init__(self, first_packet: int) -> None:
        self.first_packet = self.last_packet = first_packet
        self.packet_ins = array("q")
        """The time of each."""
        self.keys = array("q")
        """For telling copies of each."""
        self.receiver: tuple[bytes, int] = (b"", 0)
        self._begun = b""
        """The last packet-in so far, while the part that its key needs is still to come."""
        self.datapath_id: int | None = None
        self.messages = 0
        self.lost = False
        self.opening: int | None = None
        """The sequence number of the SYN."""
        self._next: int | None = None
        self._waiting: list[tuple[int, int, bytes, int]] = []
        self._in_step = False
        self._held = b""
        self._skip = 0

    def overlaps(self, other: "Stream") -> bool:
        return self.first_packet <= other.last_packet and other.first_packet <= self.last_packet

    def open(self, sequence: int) -> None:
        self.opening, self._next, self._in_step = sequence, sequence + 1, True

    def add(self, sequence: int, size: int, data: bytes, time: int) -> None:
        """A segment of `size` bytes, of which `data` was captured."""
        if self._next is None:
            self._next = sequence
        ahead = (sequence - self._next + 2**31) % 2**32 - 2**31
        if ahead == 0 and not self._waiting:
            self._take(size, data, time)
        elif ahead + size > 0:
            heapq.heappush(self._waiting, (self._next + ahead, size, data, time))
            self.drain(MOST_WAITING)

    def drain(self, keep: int = 0) -> None:
        """Take the segments that are due, and give up on gaps until at most `keep` are left waiting."""
        while self._waiting and self._next is not None:
            ahead = self._waiting[0][0] - self._next
            if ahead > 0 and len(self._waiting) <= keep:
                return
            _, size, data, time = heapq.heappop(self._waiting)
            if ahead > 0:
                self._take(ahead, b"", time)
                ahead = 0
            if ahead + size > 0:
                self._take(ahead + size, data[-ahead:], time)

    def _take(self, size: int, data: bytes, time: int) -> None:
        self._next = (self._next or 0) + size
        missing = size - len(data)
        if self._begun:
            self._set_key(self._begun + data[:_KEPT])
        if not self._in_step:
            data = self._find_message(data, size)
        data, at = self._held + data, self._skip
        while self._in_step and at + 4 <= len(data):
            version, kind, length = _HEADER.unpack_from(data, at)
            # A hello may offer any version.
            if length < 8 or not (1 <= version <= NEWEST_VERSION or kind == HELLO):
                self._in_step = False
                break
            if kind == PACKET_IN:
                self._count(data[at : at + _KEPT], time)
            elif (kind == FEATURES_REPLY and length >= 32) or (kind == EXPERIMENTER and length >= 16):
                body = data[at + 8 : at + 16]
                if len(body) < 8:
                    if not missing:
                        break
                elif kind == FEATURES_REPLY:
                    self.datapath_id = int.from_bytes(body)
                elif body in _NICIRA_PACKET_INS:
                    self._count(data[at : at + _KEPT], time)
            self.messages += 1
            at += length
        self._held, self._skip = data[at:], max(0, at - len(data)) - missing
        if missing:
            self._begun = b""
        if self._skip < 0 or not self._in_step:
            self.lost |= self.messages > 0
            self._in_step, self._held, self._skip = False, b"", 0

    def _count(self, start: bytes, time: int) -> None:
        self.packet_ins.append(time)
        self.keys.append(0)
        self._set_key(start)

    def _set_key(self, start: bytes) -> None:
        wanted = min(start[2] << 8 | start[3], _KEPT)
        self.keys[-1] = _key(start[:wanted])
        self._begun = start if len(start) < wanted else b""

    def _find_message(self, data: bytes, size: int) -> bytes:
        starts = (match.start() for match in _PACKET_IN_START.finditer(data))
        at = (
            0
            if starts_with_message(data, size)
            else next((at for at in starts if _is_packet_in(data, at)), None)
        )
        self._in_step = at is not None
        return data[at:]
