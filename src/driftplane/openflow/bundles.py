"""A controller's bundles. Their ids belong to its connection, and they end with it."""

import struct
from dataclasses import dataclass

from driftplane.openflow import wire

CONTROLS = (wire.BUNDLE_CONTROL, wire.ONF_BUNDLE_CONTROL)
ADDS = (wire.BUNDLE_ADD, wire.ONF_BUNDLE_ADD)
MOST_OPEN = 1024

_OPEN, _COMMIT, _DISCARD = 0, 4, 6


def is_bundled(kind: int, message: bytes) -> bool:
    """Whether it has a bundle's id, at the start of its body."""
    return (kind in CONTROLS or kind in ADDS) and len(message) >= wire.body_at(message) + 8


def inner_at(add: bytes) -> int:
    """Where the message that is being added begins."""
    return wire.body_at(add) + 8


def discard(version: int, bundle: int, xid: int) -> bytes:
    kind = wire.ONF_BUNDLE_CONTROL if version == wire.V13 else wire.BUNDLE_CONTROL
    return wire.message(version, kind, xid, struct.pack("!IH2x", bundle, _DISCARD))


@dataclass
class Bundle:
    changes_ports: bool = False
    spoilt: bool = False
    """The proxy has refused a part of it."""


class Bundles:
    def __init__(self) -> None:
        self.open: dict[int, Bundle] = {}
        """By the controller's id, the least recently used first."""

    def follow(self, kind: int, request: bytes) -> Bundle:
        """Note a request, and give the bundle that it is about."""
        number, command = _read(request)
        bundle = self.open.pop(number, None)
        ends = kind in CONTROLS and command in (_COMMIT, _DISCARD)
        if not ends and (bundle or kind in ADDS or command == _OPEN):
            bundle = self.open[number] = bundle or Bundle()
        return bundle or Bundle()


def committed(kind: int, request: bytes) -> int | None:
    """The id of the bundle, if this is a commit."""
    number, command = _read(request)
    return number if kind in CONTROLS and command == _COMMIT else None


def _read(request: bytes) -> tuple[int, int]:
    bundle, command = struct.unpack_from("!IH", request, wire.body_at(request))
    return bundle, command
