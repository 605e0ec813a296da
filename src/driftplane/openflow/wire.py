"""The little of the OpenFlow wire format that a proxy must read or write. The rest is relayed unread.

Types are numbered as from OpenFlow 1.3 on. 1.0 numbers some differently, which `kind_of` and `message` mend.
"""

import struct
from collections.abc import Iterator
from typing import NamedTuple

V10, V13, V14, V15 = 1, 4, 5, 6
VERSIONS = (V13, V15, V14, V10)
"""Those that the proxy speaks, the most wanted first."""
HEADER = struct.Struct("!BBHI")

HELLO, ERROR, ECHO_REQUEST, ECHO_REPLY, EXPERIMENTER, FEATURES_REQUEST, FEATURES_REPLY = range(7)
GET_CONFIG_REQUEST, GET_CONFIG_REPLY, SET_CONFIG, PACKET_IN, FLOW_REMOVED, PORT_STATUS = range(7, 13)
PACKET_OUT, FLOW_MOD, GROUP_MOD, PORT_MOD, TABLE_MOD, MULTIPART_REQUEST, MULTIPART_REPLY = range(13, 20)
BARRIER_REQUEST, BARRIER_REPLY, QUEUE_CONFIG_REQUEST, QUEUE_CONFIG_REPLY = range(20, 24)
ROLE_REQUEST, ROLE_REPLY, GET_ASYNC_REQUEST, GET_ASYNC_REPLY, SET_ASYNC, METER_MOD = range(24, 30)
ROLE_STATUS, TABLE_STATUS, REQUEST_FORWARD, BUNDLE_CONTROL, BUNDLE_ADD, CONTROLLER_STATUS = range(30, 36)
UNKNOWN = 255

# An extension's type is its experimenter's id and its own number together.
_NICIRA, _ONF = 0x2320 << 32, 0x4F4E4600 << 32
NX_ROLE_REQUEST, NX_ROLE_REPLY, NX_SET_FLOW_FORMAT, NX_FLOW_MOD = range(_NICIRA + 10, _NICIRA + 14)
NX_TABLE_IDS, NX_SET_PACKET_IN_FORMAT = _NICIRA + 15, _NICIRA + 16
NX_SET_ASYNC, NX_SET_CONTROLLER_ID, NX_MONITOR_CANCEL = range(_NICIRA + 19, _NICIRA + 22)
NX_MONITOR_PAUSED, NX_MONITOR_RESUMED, NX_TLV_TABLE_MOD = range(_NICIRA + 22, _NICIRA + 25)
NX_SET_ASYNC_PROPERTIES, NX_GROUP_MOD, NX_REQUEST_FORWARD = _NICIRA + 27, _NICIRA + 31, _NICIRA + 132
ONF_MONITOR_CANCEL, ONF_MONITOR_PAUSED, ONF_MONITOR_RESUMED = range(_ONF + 1870, _ONF + 1873)
ONF_ROLE_STATUS, ONF_BUNDLE_CONTROL, ONF_BUNDLE_ADD = _ONF + 1911, _ONF + 2300, _ONF + 2301

# The types of multipart messages, numbered in the same way.
TABLE_FEATURES, PORT_DESCRIPTION, MONITOR = 12, 13, 16
NX_MONITOR, ONF_MONITOR = _NICIRA + 2, _ONF + 1870

_KINDS = {
    V10: (*range(15), PORT_MOD, *range(MULTIPART_REQUEST, ROLE_REQUEST)),
    V13: tuple(range(ROLE_STATUS)),
    V14: tuple(range(CONTROLLER_STATUS)),
    V15: tuple(range(CONTROLLER_STATUS + 1)),
}
_LEAST_10 = {
    ERROR: 12,
    EXPERIMENTER: 12,
    FEATURES_REPLY: 32,
    PACKET_IN: 18,
    FLOW_REMOVED: 88,
    PORT_STATUS: 64,
}
_LEAST_10 |= {PACKET_OUT: 16, FLOW_MOD: 72, MULTIPART_REQUEST: 12, MULTIPART_REPLY: 12}
_LEAST_13 = _LEAST_10 | {EXPERIMENTER: 16, PACKET_IN: 34, FLOW_REMOVED: 56, PORT_STATUS: 80, PACKET_OUT: 24}
_LEAST_13 |= {FLOW_MOD: 56, GROUP_MOD: 16, MULTIPART_REQUEST: 16, MULTIPART_REPLY: 16}
_LEAST_13 |= {ROLE_REQUEST: 24, SET_ASYNC: 32, METER_MOD: 16}
_LEAST_14 = _LEAST_13 | {PORT_STATUS: 56, SET_ASYNC: 8, TABLE_STATUS: 16, REQUEST_FORWARD: 16}
_LEAST = {V10: _LEAST_10, V13: _LEAST_13, V14: _LEAST_14, V15: _LEAST_14 | {FLOW_REMOVED: 32}}
SHORTEST = {
    version: tuple(_LEAST[version].get(kind, HEADER.size) for kind in kinds)
    + (HEADER.size,) * (256 - len(kinds))
    for version, kinds in _KINDS.items()
}
"""By version and a header's type: the least length of a message whose fields the proxy reads."""

NO_CHANGE, EQUAL, MASTER, SLAVE = range(4)
NO_BUFFER = ANY = 0xFFFFFFFF
FLOOD, CONTROLLER = 0xFFFFFFFB, 0xFFFFFFFD

# An error's type and code.
INCOMPATIBLE = (0, 0)
BAD_EXPERIMENTER_TYPE, NOT_PERMITTED, BAD_LENGTH, IS_SLAVE = (1, 4), (1, 5), (1, 6), (1, 10)
STALE, BAD_ROLE = (11, 0), (11, 2)

_IN_PORT = b"\x80\x00\x00\x04"


class Malformed(Exception):
    """The peer broke the protocol, so its connection ends."""


class Refusal(Exception):
    """A request gets this error, and its connection goes on."""

    def __init__(self, cause: tuple[int, int], reason: str = "unsupported") -> None:
        self.cause = cause
        self.reason = reason
        """Why the message counts as dropped."""


class PacketIn(NamedTuple):
    buffer_id: int
    port: int | None
    frame: bytes
    whole: bool


def switch_name(datapath_id: int) -> str:
    return f"{datapath_id:016x}"


def message(version: int, kind: int, xid: int, body: bytes = b"") -> bytes:
    if kind > UNKNOWN:
        kind, body = EXPERIMENTER, kind.to_bytes(8) + body
    elif version == V10:
        kind = _KINDS[V10].index(kind)
    return HEADER.pack(version, kind, HEADER.size + len(body), xid) + body


def kind_of(data: bytes) -> int:
    if data[1] == EXPERIMENTER:
        return kind if len(data) >= 16 and (kind := int.from_bytes(data[8:16])) > UNKNOWN else EXPERIMENTER
    kinds = _KINDS.get(data[0], ())
    return kinds[data[1]] if data[1] < len(kinds) else UNKNOWN


def body_at(data: bytes) -> int:
    """Where a message's own fields begin, after an extension's header too."""
    return 16 if data[1] == EXPERIMENTER else 8


def multipart_kind(data: bytes) -> int:
    if data[8:10] != b"\xff\xff":
        return int.from_bytes(data[8:10])
    return int.from_bytes(data[12:20] if data[0] == V10 else data[16:24])


def has_more_parts(data: bytes) -> bool:
    return bool(data[11] & 1)


def error(cause: tuple[int, int], request: bytes) -> bytes:
    if cause == IS_SLAVE and request[0] == V10:
        cause = NOT_PERMITTED
    return message(request[0], ERROR, xid_of(request), struct.pack("!HH", *cause) + request[: 0xFFFF - 12])


def quote_at(failure: bytes) -> int:
    """Where an error's copy of the request begins. An experimenter's error has more fields before it."""
    return {b"\xff\xff": 16, b"\xb0\xc2": 20}.get(failure[8:10], 12)


def xid_of(data: bytes) -> int:
    return int.from_bytes(data[4:8])


def split(data: bytes) -> Iterator[bytes]:
    """The messages of a run whose framing has been checked already."""
    at = 0
    while at < len(data):
        end = at + (data[at + 2] << 8 | data[at + 3])
        yield data[at:end]
        at = end


def padded(length: int) -> int:
    return (length + 7) & ~7


def packet_in_reason(data: bytes) -> int:
    """Its bit. 1.4 splits "action" into several reasons, which some switches report in 1.3 too."""
    reason = data[16 if data[0] == V10 else 14]
    return 1 << reason if reason < (6 if data[0] >= V14 else 3) else 2


def read_packet_in(data: bytes) -> PacketIn:
    """The match must be known to end within the message."""
    if data[0] == V10:
        buffer_id, total, port = struct.unpack_from("!IHH", data, 8)
        return PacketIn(buffer_id, port, data[18:], len(data) - 18 >= total)
    buffer_id, total, match_length = struct.unpack_from("!IH12xH", data, 8)
    frame = data[26 + padded(match_length) :]
    port, at = None, 28
    while port is None and at + 8 <= 24 + match_length:
        if data[at : at + 4] == _IN_PORT:
            port = int.from_bytes(data[at + 4 : at + 8])
        at += 4 + data[at + 3]
    return PacketIn(buffer_id, port, frame, len(frame) >= total)


def unbuffered(packet_in: bytes) -> bytes:
    """A copy for a second reader, since a buffer can be used once. One cut short still needs the buffer."""
    return (
        packet_in[:8] + NO_BUFFER.to_bytes(4) + packet_in[12:]
        if read_packet_in(packet_in).whole
        else packet_in
    )


def packet_out(version: int, request: PacketIn, port: int | None) -> bytes | None:
    """With no port, it drops the frame. None if the frame is too long for the message."""
    assert request.port is not None
    frame = request.frame if request.buffer_id == NO_BUFFER else b""
    actions = b"" if port is None else output(version, port)
    if version == V10:
        body = struct.pack("!IHH", request.buffer_id, request.port & 0xFFFF, len(actions))
    elif version == V15:
        body = struct.pack("!IH2xHH4sI4x", request.buffer_id, len(actions), 1, 12, _IN_PORT, request.port)
    else:
        body = struct.pack("!IIH6x", request.buffer_id, request.port, len(actions))
    body += actions + frame
    return message(version, PACKET_OUT, 0, body) if HEADER.size + len(body) <= 0xFFFF else None


def output(version: int, port: int) -> bytes:
    if version == V10:
        return struct.pack("!HHHH", 0, 8, port & 0xFFFF, 0xFFFF)
    return struct.pack("!HHIH6x", 0, 16, port, 0xFFFF)
