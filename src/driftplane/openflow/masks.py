"""Which of a switch's own messages a connection wants: its asynchronous configuration.

Defaults and refusals are those of Open vSwitch (lib/ofp-connection.c).
"""

import functools
import struct
from typing import NamedTuple

from driftplane.openflow import wire
from driftplane.openflow.wire import V10, V13, V14, V15, Refusal

KINDS = (
    wire.PACKET_IN,
    wire.PORT_STATUS,
    wire.FLOW_REMOVED,
    wire.ROLE_STATUS,
    wire.TABLE_STATUS,
    wire.REQUEST_FORWARD,
)
INVALID_TTL = 0b100

_LATER = (0b111111, 0b111, 0b111111, 0b111, 0b11000, 0b11)
_REASONS = {
    V10: (0b111, 0b111, 0b111, 0, 0, 0),
    V13: (0b111, 0b111, 0b1111, 0, 0, 0),
    V14: _LATER,
    V15: _LATER,
}
_FIXED = struct.Struct("!6I")
_PROPERTY = struct.Struct("!HHI")
_INVALID, _UNSUPPORTED, _BAD_PROPERTY_LENGTH = (15, 0), (15, 1), (14, 1)


class Masks(NamedTuple):
    """For each of KINDS, a bit for each reason that is wanted."""

    master: tuple[int, ...]
    """As master or equal."""
    slave: tuple[int, ...]


@functools.cache
def default_masks(version: int) -> Masks:
    packet_in, port_status, flow_removed = _REASONS[version][:3]
    return Masks((packet_in & ~INVALID_TTL, port_status, flow_removed, 0, 0, 0), (0, port_status, 0, 0, 0, 0))


def reason_of(kind: int, message: bytes) -> int:
    """Its bit."""
    if kind == wire.PACKET_IN:
        return wire.packet_in_reason(message)
    if kind == wire.REQUEST_FORWARD:
        return 1 << (message[9] == wire.METER_MOD)
    return 1 << message[{V10: 58, V15: 9}.get(message[0], 18) if kind == wire.FLOW_REMOVED else 8]


def read_masks(request: bytes, before: Masks) -> Masks:
    version, kind, body = request[0], wire.kind_of(request), request[wire.body_at(request) :]
    reasons = _REASONS[version]
    if kind == wire.NX_SET_ASYNC or (kind == wire.SET_ASYNC and version == V13):
        if len(body) != _FIXED.size:
            raise Refusal(wire.BAD_LENGTH)
        given = _FIXED.unpack(body) + (0,) * 6
        return Masks(*(tuple(map(int.__and__, given[role::2], reasons)) for role in (0, 1)))
    # A property's type counts through KINDS, with the slave's mask before the master's.
    masks = [list(before.slave), list(before.master)]
    if len(body) % _PROPERTY.size:
        raise Refusal(wire.BAD_LENGTH)
    for number, length, mask in _PROPERTY.iter_unpack(body):
        if number >= 2 * len(KINDS):
            raise Refusal(_UNSUPPORTED)
        if length != _PROPERTY.size:
            raise Refusal(_BAD_PROPERTY_LENGTH)
        if mask & ~reasons[number // 2]:
            raise Refusal(_INVALID)
        masks[number % 2][number // 2] = mask
    return Masks(tuple(masks[1]), tuple(masks[0]))


def write_masks(version: int, masks: Masks) -> bytes:
    if version < V14:
        return _FIXED.pack(*(role[kind] for kind in range(3) for role in masks))
    return b"".join(
        _PROPERTY.pack(2 * kind + master, _PROPERTY.size, masks[not master][kind])
        for kind in range(len(KINDS))
        for master in (0, 1)
    )
