"""The little of the OpenFlow 1.3 wire format that a proxy must read or write. The rest is relayed unread."""

import struct
from collections.abc import Iterator
from typing import NamedTuple

VERSION = 4
HEADER = struct.Struct("!BBHI")

HELLO, ERROR, ECHO_REQUEST, ECHO_REPLY, EXPERIMENTER, FEATURES_REQUEST, FEATURES_REPLY = range(7)
GET_CONFIG_REQUEST, GET_CONFIG_REPLY, SET_CONFIG, PACKET_IN, FLOW_REMOVED, PORT_STATUS = range(7, 13)
PACKET_OUT, FLOW_MOD, GROUP_MOD, PORT_MOD, TABLE_MOD, MULTIPART_REQUEST, MULTIPART_REPLY = range(13, 20)
BARRIER_REQUEST, BARRIER_REPLY, QUEUE_CONFIG_REQUEST, QUEUE_CONFIG_REPLY = range(20, 24)
ROLE_REQUEST, ROLE_REPLY, GET_ASYNC_REQUEST, GET_ASYNC_REPLY, SET_ASYNC, METER_MOD = range(24, 30)

_SHORTEST = {
    ERROR: 12,
    EXPERIMENTER: 16,
    FEATURES_REPLY: 32,
    PACKET_IN: 34,
    FLOW_REMOVED: 56,
    PORT_STATUS: 80,
    PACKET_OUT: 24,
    FLOW_MOD: 56,
    GROUP_MOD: 16,
    MULTIPART_REQUEST: 16,
    MULTIPART_REPLY: 16,
    ROLE_REQUEST: 24,
    SET_ASYNC: 32,
    METER_MOD: 16,
}
SHORTEST = tuple(_SHORTEST.get(kind, HEADER.size) for kind in range(256))
"""The least length of each type of message whose fields the proxy reads."""

NO_CHANGE, EQUAL, MASTER, SLAVE = range(4)
TABLE_FEATURES, PORT_DESCRIPTION = b"\0\x0c", b"\0\x0d"
NO_BUFFER = ANY = 0xFFFFFFFF
FLOOD, CONTROLLER = 0xFFFFFFFB, 0xFFFFFFFD

# An error's type and code.
INCOMPATIBLE = (0, 0)
BAD_EXPERIMENTER_TYPE = (1, 4)
IS_SLAVE = (1, 10)
BAD_ROLE = (11, 2)

_IN_PORT = b"\x80\x00\x00\x04"


class Malformed(Exception):
    """The peer broke the protocol, so its connection ends."""


class PacketIn(NamedTuple):
    buffer_id: int
    port: int | None
    frame: bytes
    whole: bool


def switch_name(datapath_id: int) -> str:
    return f"{datapath_id:016x}"


def message(kind: int, xid: int, body: bytes = b"") -> bytes:
    return HEADER.pack(VERSION, kind, HEADER.size + len(body), xid) + body


def hello() -> bytes:
    return message(HELLO, 0, struct.pack("!HHI", 1, 8, 1 << VERSION))


def error(cause: tuple[int, int], request: bytes) -> bytes:
    return message(ERROR, xid_of(request), struct.pack("!HH", *cause) + request[:64])


def xid_of(data: bytes) -> int:
    return int.from_bytes(data[4:8])


def split(data: bytes) -> Iterator[bytes]:
    """The messages of a run whose framing has been checked already."""
    at = 0
    while at < len(data):
        end = at + (data[at + 2] << 8 | data[at + 3])
        yield data[at:end]
        at = end


def offers_our_version(greeting: bytes) -> bool:
    at = HEADER.size
    while at + 8 <= len(greeting):
        kind, length, bitmap = struct.unpack_from("!HHI", greeting, at)
        if length < 4:
            raise Malformed("an element of its hello is shorter than an element's header")
        if kind == 1 and length >= 8:
            return bool(bitmap >> VERSION & 1)
        at += (length + 7) & ~7
    return greeting[0] >= VERSION


def read_packet_in(data: bytes) -> PacketIn:
    """The match must be known to end within the message."""
    buffer_id, total, match_length = struct.unpack_from("!IH12xH", data, 8)
    frame = data[26 + ((match_length + 7) & ~7) :]
    port, at = None, 28
    while port is None and at + 8 <= 24 + match_length:
        if data[at : at + 4] == _IN_PORT:
            port = int.from_bytes(data[at + 4 : at + 8])
        at += 4 + data[at + 3]
    return PacketIn(buffer_id, port, frame, len(frame) >= total)


def read_packet_out(data: bytes) -> tuple[int, bytes]:
    """Its buffer id and frame."""
    buffer_id, actions_length = struct.unpack_from("!I4xH", data, 8)
    return buffer_id, data[24 + actions_length :]


def wipes(data: bytes) -> bool:
    """Whether a message deletes every flow of a table, every group or every meter."""
    if data[1] == FLOW_MOD:
        cookie_mask, command, port, group, match_length = struct.unpack_from("!QxB10xII6xH", data, 16)
        return bool(command == 3 and not cookie_mask and port == group == ANY and match_length <= 4)
    everything = {GROUP_MOD: b"\xff\xff\xff\xfc", METER_MOD: b"\xff\xff\xff\xff"}.get(data[1])
    return data[8:10] == b"\0\2" and data[12:16] == everything


def field(number: int, value: bytes) -> bytes:
    """A match field of the basic class."""
    return struct.pack("!HBB", 0x8000, number << 1, len(value)) + value


def _output(port: int) -> bytes:
    return struct.pack("!HHIH6x", 0, 16, port, 0xFFFF)


def packet_out(request: PacketIn, port: int) -> bytes:
    """Shorter than any packet-in that names its port, so the length field cannot overflow."""
    frame = request.frame if request.buffer_id == NO_BUFFER else b""
    body = struct.pack("!IIH6x", request.buffer_id, request.port, 16)
    return message(PACKET_OUT, 0, body + _output(port) + frame)


def list_flows(xid: int) -> bytes:
    """Asks for every flow of table 0."""
    return message(MULTIPART_REQUEST, xid, struct.pack("!H6xB3xII20xHH4x", 1, 0, ANY, ANY, 1, 4))


def lists_table_miss(reply: bytes) -> bool:
    at = 16
    while at + 56 <= len(reply):
        length, priority, match_length = struct.unpack_from("!H10xH36xH", reply, at)
        if priority == 0 and match_length <= 4:
            return True
        at += max(length, 56)
    return False


def add_flow(fields: bytes, port: int, cookie: int, priority: int, idle: int = 0, hard: int = 0) -> bytes:
    body = struct.pack("!Q10xHHHIII4x", cookie, idle, hard, priority, NO_BUFFER, ANY, ANY)
    match = struct.pack("!HH", 1, 4 + len(fields)) + fields + bytes(-(4 + len(fields)) % 8)
    return message(FLOW_MOD, 0, body + match + struct.pack("!HH4x", 4, 24) + _output(port))
