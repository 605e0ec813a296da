"""Flow-mods and flow listings in each version: those that the proxy writes, and what it reads of others'."""

import struct
from typing import NamedTuple

from driftplane.openflow import wire
from driftplane.openflow.wire import ANY, NO_BUFFER, V10, V15

PORT_FIELDS = {6: 14, 17: 16, 132: 18}
"""By IP protocol, the match field of the destination port."""

_IN_PORT, _DESTINATION, _SOURCE, _ETHERTYPE, _IP_PROTOCOL = 0, 3, 4, 5, 10
_DELETE = 3
_ALL_GROUPS, _ALL_METERS = b"\xff\xff\xff\xfc", b"\xff\xff\xff\xff"
# OpenFlow 1.0 has a fixed match, with a bit for each field that is left open.
_OPEN_10 = 0x3FFFFF
_BITS_10 = (0x1, 0x8, 0x4, 0x10, 0x20, 0x80)
# The port and the Ethernet fields. While they are open, the others mean nothing.
_LINK_LAYER_10 = 0x10001F


class Match(NamedTuple):
    """A field that is None matches anything."""

    in_port: int | None = None
    destination: bytes | None = None
    source: bytes | None = None
    ethertype: int | None = None
    protocol: int | None = None
    port: int | None = None


def can_match(version: int, match: Match) -> bool:
    """1.0 looks inside neither IPv6 nor SCTP."""
    if version != V10 or match.protocol is None:
        return True
    return match.ethertype == 0x0800 and (match.port is None or match.protocol in (6, 17))


def add_flow(
    version: int, match: Match, port: int, cookie: int, priority: int, idle: int = 0, hard: int = 0
) -> bytes:
    action = wire.output(version, port)
    if version == V10:
        closed = sum(bit for bit, value in zip(_BITS_10, match, strict=True) if value is not None)
        body = struct.pack(
            "!IH6s6s", _OPEN_10 - closed, match.in_port or 0, match.source or b"", match.destination or b""
        )
        body += struct.pack("!4xHxB12xH", match.ethertype or 0, match.protocol or 0, match.port or 0)
        body += struct.pack("!Q2xHHHIH2x", cookie, idle, hard, priority, NO_BUFFER, 0xFFFF)
        return wire.message(version, wire.FLOW_MOD, 0, body + action)
    numbers = (
        _IN_PORT,
        _DESTINATION,
        _SOURCE,
        _ETHERTYPE,
        _IP_PROTOCOL,
        PORT_FIELDS.get(match.protocol or 0, 0),
    )
    fields = b"".join(
        struct.pack("!HBB", 0x8000, number << 1, size)
        + (value if isinstance(value, bytes) else value.to_bytes(size))
        for number, size, value in zip(numbers, (4, 6, 6, 2, 1, 2), match, strict=True)
        if value is not None
    )
    body = struct.pack("!Q10xHHHIII4x", cookie, idle, hard, priority, NO_BUFFER, ANY, ANY)
    body += struct.pack("!HH", 1, 4 + len(fields)) + fields + bytes(-(4 + len(fields)) % 8)
    return wire.message(version, wire.FLOW_MOD, 0, body + struct.pack("!HH4x", 4, 24) + action)


def _matches_all(data: bytes, at: int, end: int) -> bool:
    """Whether each field of an extensible match has a mask of zeros."""
    while at + 4 <= min(end, len(data)):
        # An experimenter's field begins with the experimenter's id.
        payload = data[at + (8 if data[at : at + 2] == b"\xff\xff" else 4) : at + 4 + data[at + 3]]
        if not data[at + 2] & 1 or any(payload[len(payload) // 2 :]):
            return False
        at += 4 + data[at + 3]
    return True


def adds_flow(kind: int, data: bytes) -> bool:
    """Whether it is a flow-mod that adds or modifies."""
    at = 57 if data[0] == V10 and kind == wire.FLOW_MOD else 25
    return kind in (wire.FLOW_MOD, wire.NX_FLOW_MOD) and len(data) > at and data[at] < _DELETE


def wipes(kind: int, data: bytes) -> bool:
    """Whether a message deletes every flow of a table, every group or every meter."""
    if kind == wire.FLOW_MOD and data[0] == V10 and len(data) >= 72:
        left_open, command, port = struct.unpack_from("!I45xB10xH", data, 8)
        return bool(command == _DELETE and port == 0xFFFF and left_open & _LINK_LAYER_10 == _LINK_LAYER_10)
    if kind == wire.FLOW_MOD and len(data) >= 56:
        cookie_mask, command, port, group, length = struct.unpack_from("!QxB10xII6xH", data, 16)
        unfiltered = not cookie_mask and port == group == ANY
        return bool(command == _DELETE and unfiltered and _matches_all(data, 52, 48 + length))
    if kind == wire.NX_FLOW_MOD and len(data) >= 48:
        command, port, length = struct.unpack_from("!B10xH2xH", data, 25)
        return bool(command == _DELETE and port == 0xFFFF and _matches_all(data, 48, 48 + length))
    everything = {wire.GROUP_MOD: _ALL_GROUPS, wire.NX_GROUP_MOD: _ALL_GROUPS, wire.METER_MOD: _ALL_METERS}
    body = data[wire.body_at(data) :]
    return body[:2] == b"\0\2" and body[4:8] == everything.get(kind)


def list_flows(version: int, xid: int) -> bytes:
    """Asks for every flow of table 0, from 1.3 on."""
    body = struct.pack("!H6xB3xII20xHH4x", 1, 0, ANY, ANY, 1, 4)
    return wire.message(version, wire.MULTIPART_REQUEST, xid, body)


def lists_table_miss(reply: bytes) -> bool:
    entry, at = struct.Struct("!H4xH18xH4x" if reply[0] == V15 else "!H10xH36xH4x"), 16
    while at + entry.size <= len(reply):
        length, priority, match_length = entry.unpack_from(reply, at)
        if priority == 0 and match_length <= 4:
            return True
        at += max(length, entry.size)
    return False
