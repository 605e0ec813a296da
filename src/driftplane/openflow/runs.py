"""The hot path's reading and copying, compiled. A run is a stretch of messages that are handled alike.

Compiled code checks no bounds, so every read here does.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from driftplane.model.binding import bind
from driftplane.model.compiling import compiled
from driftplane.model.requests import ABSENT, Answer, Requests
from driftplane.openflow.answers import describe, read_answers, tag_of
from driftplane.openflow.frames import classify, headers, short
from driftplane.openflow.wire import FLOW_MOD, PACKET_IN, PACKET_OUT, V10, V14

MOST_BYTES = 2**18
MOST_FLOWS, MOST_PACKET_OUTS = 64, 512
"""In one run, and between two marks. A slow switch takes about 10 ms over a flow."""


class _Buffers(NamedTuple):
    requests: Requests
    out: NDArray[np.uint8]
    answers: list[Answer]


class Runs:
    """One set of buffers for all sessions, so what a call leaves in `requests` lasts until the next."""

    def __init__(self, requests: Requests, answers: list[Answer]) -> None:
        buffers = _Buffers(requests, np.zeros(MOST_BYTES, np.uint8), answers)
        self.out = buffers.out.data
        self.read = bind(_read, buffers, (b"", 0))
        """Describes the packet-ins at (data, start) in `requests`, and gives their end and their number."""
        self.read_answers = bind(_read_answers, buffers, (b"", 0))
        """Describes packet-outs and new flows in `answers` likewise."""
        self._retag = bind(_retag, buffers, (b"", 0, 0))
        self.read_whole = bind(_read_whole, buffers, (b"", 0))
        """If (data, version) is one run of packet-ins and no more, describes them and gives their number. Else 0."""
        self.retag_whole = bind(_retag_whole, buffers, (b"", 0, 0, 0))
        """If (data, version, upper half of ids, tag) is one run of answers and no more, copies it to `out` with the
        tag, describes it in `answers`, and gives the number of those, of flows and of packet-outs. Else -1 first."""
        # Compiles what the learning switch will need.
        headers(b"", 0, 0)

    def retagged(self, data: bytes, at: int, tag: int) -> tuple[bytes, int, int]:
        """The run of new flows and packet-outs at `at`, as the switch gets it, and how many of each it has."""
        end, flows, packet_outs = self._retag((data, at, tag))
        return self.out[: end - at].tobytes(), flows, packet_outs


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
        request["tag"] = tag_of(data, at, frame, end)
        describe(request["traits"], data, frame, end, request["in_port"])
        count += 1
        at = end
    return at, count


@compiled
def _read_answers(buffers: _Buffers, data: bytes, at: int) -> tuple[int, int]:
    return read_answers(buffers.answers, data, at)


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


@compiled
def _read_whole(buffers: _Buffers, data: bytes, version: int) -> int:
    if len(data) < 8 or data[0] != version or data[1] != PACKET_IN:
        return 0
    end, count = _read(buffers, data, int(np.int64(0)))
    return count if end == len(data) else 0


@compiled
def _retag_whole(buffers: _Buffers, data: bytes, version: int, upper: int, tag: int) -> tuple[int, int, int]:
    start = int(np.int64(0))
    if len(data) >= 8 and data[0] == version and short(data, start + 4) == upper:
        end, flows, packet_outs = _retag(buffers, data, start, tag)
        if end == len(data):
            return read_answers(buffers.answers, data, start)[1], flows, packet_outs
    return -1, 0, 0
