"""Hellos, and the versions that they offer."""

import struct
from collections.abc import Iterable
from typing import NamedTuple

from driftplane.openflow import wire


def version_name(version: int) -> str:
    return f"1.{version - 1}" if 0 < version <= wire.V15 else f"version {version:#x}"


def version_names(versions: Iterable[int]) -> str:
    *others, last = [version_name(each) for each in sorted(versions)] or ["none"]
    return f"{', '.join(others)} and {last}" if others else last


class Offer(NamedTuple):
    highest: int
    listed: frozenset[int] | None
    """None for a hello with no list. Its sender may or may not speak each lower version."""

    def allows(self, version: int) -> bool:
        return version <= self.highest if self.listed is None else version in self.listed

    def promises(self, version: int) -> bool:
        return version == self.highest if self.listed is None else version in self.listed

    def __str__(self) -> str:
        if self.listed is not None:
            return version_names(self.listed)
        return "up to " * (self.highest > wire.V10) + version_name(self.highest)


def hello(*versions: int) -> bytes:
    # 1.0 has no list, and some of its speakers refuse a hello with a body.
    listed = struct.pack("!HHI", 1, 8, sum(1 << each for each in versions)) * (max(versions) > wire.V10)
    return wire.message(max(versions), wire.HELLO, 0, listed)


def refusal(version: int) -> bytes:
    """The error that ends a handshake. It is the same in every version, and in the peer's it can be read."""
    return wire.HEADER.pack(version, wire.ERROR, 12, 0) + struct.pack("!HH", *wire.INCOMPATIBLE)


def read_hello(greeting: bytes) -> Offer:
    at = wire.HEADER.size
    while at + 8 <= len(greeting):
        kind, length, bitmap = struct.unpack_from("!HHI", greeting, at)
        # In 1.0 the body has no meaning.
        if length < 4 and greeting[0] == wire.V10:
            break
        if length < 4:
            raise wire.Malformed("an element of its hello is shorter than an element's header")
        if kind == 1 and length >= 8:
            return Offer(greeting[0], frozenset(each for each in range(1, 32) if bitmap >> each & 1))
        at += wire.padded(length)
    return Offer(greeting[0], None)
