"""The packet records of pcap and pcapng files, a few megabytes at a time.

The layouts are those of the IETF drafts draft-ietf-opsawg-pcap and draft-ietf-opsawg-pcapng. Python only hops
from one record to the next; their fields are then read for all of them at once.
"""

import io
import struct
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from driftplane.errors import InputError, warn
from driftplane.files.text import File, open_binary
from driftplane.model.arrays import Ints
from driftplane.traffic.readers.collecting import MOST_BYTES
from driftplane.traffic.trace import SECOND

MOST_RECORD = 16 * 2**20
MOST_INTERFACES = 4096
CHUNK = 4 * 2**20

_SECTION = b"\x0a\x0d\x0d\x0a"
_INTERFACE, _OLD_PACKET, _SIMPLE_PACKET, _PACKET = 1, 2, 3, 6
_RESOLUTION, _OFFSET = 9, 14
# Byte order, nanoseconds in a tick, and the size of a record's header, which one patched tcpdump made longer.
_PCAP = {
    struct.pack(order + "I", magic): (order, tick, header)
    for order in "<>"
    for magic, tick, header in ((0xA1B2C3D4, 1000, 16), (0xA1B23C4D, 1, 16), (0xA1B2CD34, 1000, 24))
}


class Frames(NamedTuple):
    data: bytes
    start: Ints
    captured: Ints
    length: Ints
    """On the wire."""
    time: Ints
    link: Ints


class _Stop(Exception):
    """Nothing past this point can be read."""


def is_capture(magic: bytes) -> bool:
    return magic == _SECTION or magic in _PCAP


def gather(data: bytes, at: Ints, kind: str) -> NDArray[np.generic]:
    """The value of a NumPy type at each offset. An offset past the end gives the last value."""
    size = np.dtype(kind).itemsize
    data = data.ljust(size, b"\0")
    every: NDArray[np.generic] = np.ndarray(len(data) - size + 1, kind, data, strides=(1,))
    return every[np.minimum(at, len(every) - 1)]


def numbers(data: bytes, at: Ints, kind: str) -> Ints:
    return gather(data, at, kind).astype(np.int64)


def _pcap(stream: io.BufferedReader) -> Iterator[Frames]:
    opening = stream.read(24)
    if len(opening) < 24:
        raise _Stop("cut short")
    order, tick, header = _PCAP[opening[:4]]
    link = struct.unpack_from(order + "I", opening, 20)[0] & 0xFFFF
    size_at = struct.Struct(order + "8xI").unpack_from
    data = b""
    while more := stream.read(CHUNK):
        data += more
        offsets, at, last, size = [], 0, len(data) - header, 0
        while at <= last:
            (size,) = size_at(data, at)
            if not size or at + size > last:
                break
            offsets.append(at)
            at += header + size
        found = np.array(offsets, np.int64)
        seconds, ticks, captured, length = (numbers(data, found + k, order + "u4") for k in (0, 4, 8, 12))
        time = seconds * SECOND + ticks * tick
        yield Frames(data, found + header, captured, length, time, np.full(len(found), link))
        if at <= last and not 0 < size <= MOST_RECORD:
            raise _Stop("damaged")
        data = data[at:]
    if data:
        raise _Stop("cut short")


class _Section:
    """What the packets of a pcapng section depend on."""

    def __init__(self, order: str) -> None:
        self.order = order
        self.interfaces: list[tuple[int, int, int]] = []
        """Each one's link type, ticks in a second, and seconds to add."""

    def add_interface(self, block: bytes) -> None:
        if len(block) < 20 or len(self.interfaces) == MOST_INTERFACES:
            raise _Stop("damaged")
        rate, offset, at = 10**6, 0, 16
        while at + 8 <= len(block):
            code, size = struct.unpack_from(self.order + "HH", block, at)
            value = block[at + 4 : at + 4 + size]
            if code == 0:
                break
            if code == _RESOLUTION and value:
                rate = (2 if value[0] & 0x80 else 10) ** (value[0] & 0x7F)
            elif code == _OFFSET and len(value) == 8:
                (offset,) = struct.unpack(self.order + "q", value)
            at += 4 + size + -size % 4
        if rate >= 2**63:
            raise _Stop("damaged")
        self.interfaces.append((struct.unpack_from(self.order + "H", block, 8)[0], rate, offset))

    def frames(self, data: bytes, offsets: list[int]) -> Iterator[Frames]:
        if not offsets:
            return
        at = np.array(offsets)
        offsets.clear()
        kind, size, interface, high, low, captured, length = (
            numbers(data, at + k, self.order + "u4") for k in range(0, 28, 4)
        )
        interface = np.where(kind == _PACKET, interface, numbers(data, at + 8, self.order + "u2"))
        sound = np.logical_and.accumulate((interface < len(self.interfaces)) & (captured <= size - 32))
        if sound.any():
            link, rate, offset = np.array(self.interfaces)[interface[sound]].T
            whole, part = np.divmod((high << 32 | low)[sound].astype(np.uint64), rate.astype(np.uint64))
            time = (whole.astype(np.int64) + offset) * SECOND + np.rint(part / rate * SECOND).astype(np.int64)
            yield Frames(data, at[sound] + 28, captured[sound], length[sound], time, link)
        if not sound.all():
            raise _Stop("damaged")


def _pcapng(stream: io.BufferedReader, path: File) -> Iterator[Frames]:
    section, data = _Section("<"), b""
    block_at = struct.Struct("<II").unpack_from
    while more := stream.read(CHUNK):
        data += more
        offsets: list[int] = []
        at, end = 0, len(data)
        while at + 12 <= end:
            kind, size = block_at(data, at)
            if kind == 0x0A0D0D0A:
                yield from section.frames(data, offsets)
                section = _Section("<" if data[at + 8] == 0x4D else ">")
                block_at = struct.Struct(section.order + "II").unpack_from
                kind, size = block_at(data, at)
            if size & 3 or not 12 <= size <= MOST_RECORD:
                yield from section.frames(data, offsets)
                raise _Stop("damaged")
            if at + size > end:
                break
            if kind in (_PACKET, _OLD_PACKET):
                offsets.append(at)
            elif kind == _INTERFACE:
                section.add_interface(data[at : at + size])
            elif kind == _SIMPLE_PACKET:
                raise InputError("its packets were saved without their times", path)
            at += size
        yield from section.frames(data, offsets)
        data = data[at:]
    if data:
        raise _Stop("cut short")


def _frames(stream: io.BufferedReader, path: File) -> Iterator[Frames]:
    return _pcapng(stream, path) if stream.peek(4)[:4] == _SECTION else _pcap(stream)


def first_time(path: File) -> int:
    """When the first packet was captured, or 0. What is wrong with the file is left for `read_frames` to say."""
    with suppress(_Stop, InputError), open_binary(path, MOST_BYTES) as stream:
        return next((int(frames.time[0]) for frames in _frames(stream, path) if len(frames.time)), 0)
    return 0


def read_frames(path: File) -> Iterator[Frames]:
    """Every whole packet. A capture that is cut short or damaged is read up to there, with a warning."""
    count = 0
    with open_binary(path, MOST_BYTES, show_progress=True, may_be_cut=True) as stream:
        try:
            for frames in _frames(stream, path):
                count += len(frames.start)
                yield frames
        except _Stop as stop:
            if not count:
                raise InputError(f"the capture is {stop} before its first packet", path) from None
            warn(f"{path}: the capture is {stop} after packet {count:,}; read up to there")
