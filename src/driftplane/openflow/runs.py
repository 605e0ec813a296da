"""The hot path's reading and copying, compiled. A run is a stretch of messages that are handled alike.

Compiled code checks no bounds, so every read here does.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from driftplane.model.arrays import Ints
from driftplane.model.binding import bind
from driftplane.model.compiling import compiled
from driftplane.model.requests import ABSENT, Requests
from driftplane.openflow.frames import classify, headers, short
from driftplane.openflow.wire import FLOW_MOD, PACKET_IN, PACKET_OUT, V10, V14

MOST_BYTES = 2**18
MOST_FLOWS, MOST_PACKET_OUTS = 64, 512
"""In one run, and between two marks. A slow switch takes about 10 ms over a flow."""


class _Buffers(NamedTuple):
    requests: Requests
    out: NDArray[np.uint8]
    spans: Ints
    """For each destination, where its requests end in `out` and how many they are."""


class Runs:
    """One set of buffers for all sessions, so what a call leaves in `requests` lasts until the next."""

    def __init__(self, requests: Requests, destinations: int) -> None:
        buffers = _Buffers(requests, np.zeros(MOST_BYTES, np.uint8), np.zeros((destinations, 2), np.int64))
        self._out, self._spans = buffers.out.data, buffers.spans
        self.read = bind(_read, buffers, (b"", 0))
        """Describes the packet-ins at (data, start) in `requests`, and gives their end and their number."""
        self._sort = bind(_sort, buffers, (b"", 0, 0))
        self._retag = bind(_retag, buffers, (b"", 0, 0))
        # Compiles what the learning switch will need.
        headers(b"", 0, 0)

    def by_destination(self, data: bytes, count: int, first: int) -> Iterator[tuple[int, bytes, int]]:
        """Each destination with its packet-ins, those with the mark `first` leading, and their number."""
        self._sort((data, count, first))
        start = 0
        for destination, (stop, requests) in enumerate(self._spans.tolist()):
            if requests:
                yield destination, self._out[start:stop].tobytes(), requests
                start = stop

    def retagged(self, data: bytes, at: int, tag: int) -> tuple[bytes, int, int]:
        """The run of new flows and packet-outs at `at`, as the switch gets it, and how many of each it has."""
        end, flows, packet_outs = self._retag((data, at, tag))
        return self._out[: end - at].tobytes(), flows, packet_outs


@compiled
def _in_port(data: bytes, at: int, end: int) -> int:
    """From the fields of a match."""
    while at + 8 <= end:
        if short(data, at) == 0x8000 and short(data, at + 2) == 4:
            return short(data, at + 4) << 16 | short(data, at + 6)
        at += 4 + (short(data, at + 2) & 255)
    return ABSENT


@compiled
def _read(buffers: _Buffers, data: bytes, at: int) -> tuple[int, int]:
    count, stop, version = 0, min(len(data), at + MOST_BYTES), data[at]
    while count < len(buffers.requests) and at + (18 if version == V10 else 34) <= stop:
        end, request = at + short(data, at + 2), buffers.requests[count]
        if data[at] != version or data[at + 1] != PACKET_IN or end > stop:
            break
        if version == V10:
            frame, reason = at + 18, short(data, at + 16) >> 8
            request["in_port"], request["table"] = short(data, at + 14), 0
        else:
            match_length = short(data, at + 26)
            frame = at + 26 + ((match_length + 7) & ~7)
            if match_length < 4 or frame > end:
                break
            reason, request["table"] = divmod(short(data, at + 14), 256)
            request["in_port"] = _in_port(data, at + 28, at + 24 + match_length)
        if frame > end:
            break
        # As in wire.packet_in_reason.
        request["reason"] = 1 << reason if reason < (6 if version >= V14 else 3) else 2
        ethertype, protocol, request["port"] = headers(data, frame, end)
        request["kind"], request["key"] = classify(data, frame, end, ethertype, protocol)
        request["ethertype"], request["protocol"] = ethertype, protocol
        request["start"], request["length"] = at, end - at
        count += 1
        at = end
    return at, count


@compiled
def _sort(buffers: _Buffers, data: bytes, count: int, first: int) -> None:
    requests, spans = buffers.requests, buffers.spans
    spans[:] = 0
    for index in range(count):
        spans[requests[index]["destination"], 0] += requests[index]["length"]
        spans[requests[index]["destination"], 1] += 1
    start = 0
    for destination in range(len(spans)):
        spans[destination, 0], start = start, start + spans[destination, 0]
    for wanted in (first, 0):
        for index in range(count):
            request = requests[index]
            if request["marks"] & first == wanted:
                source, target = data[request["start"] :], buffers.out[spans[request["destination"], 0] :]
                for offset in range(request["length"]):
                    target[offset] = source[offset]
                spans[request["destination"], 0] += request["length"]


@compiled
def _retag(buffers: _Buffers, data: bytes, start: int, tag: int) -> tuple[int, int, int]:
    """Copy a run of packet-outs and new flows whose ids share their upper half, with `tag` in its place."""
    at, out, version, upper = start, buffers.out, data[start], short(data, start + 4)
    least_out, least_flow, command = (16, 72, 57) if version == V10 else (24, 56, 25)
    stop = min(len(data), start + len(out))
    flows = packet_outs = 0
    while at + least_out <= stop and data[at] == version and short(data, at + 4) == upper:
        length = short(data, at + 2)
        if at + length > stop or flows == MOST_FLOWS or packet_outs == MOST_PACKET_OUTS:
            break
        # Commands 0 to 2 add or modify. A deletion may be a wipe, which needs a closer look.
        if data[at + 1] == FLOW_MOD and length >= least_flow and data[at + command] <= 2:
            flows += 1
        elif data[at + 1] == PACKET_OUT and length >= least_out:
            packet_outs += 1
        else:
            break
        source, target = data[at:], out[at - start :]
        for index in range(length):
            target[index] = source[index]
        target[4], target[5] = tag >> 8, tag & 255
        at += length
    return at, flows, packet_outs
