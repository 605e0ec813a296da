"""The hot path's reading and copying, compiled. A run is a stretch of messages that are handled alike.

Compiled code checks no bounds, so every read here does.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from driftplane.model.arrays import Ints
from driftplane.model.binding import bind
from driftplane.model.compiling import compiled
from driftplane.model.records import Bytes, copy, zeroed
from driftplane.model.requests import ABSENT, Answer, Requests
from driftplane.openflow.answers import describe, read_answers, tag_of
from driftplane.openflow.frames import classify, headers
from driftplane.openflow.lines import LABEL, Line
from driftplane.openflow.numbers import long, short
from driftplane.openflow.wire import FLOW_MOD, PACKET_IN, PACKET_OUT, V10, V14

MOST_BYTES = 2**18
MOST_FLOWS, MOST_PACKET_OUTS = 64, 512
"""In one run, and between two marks. A slow switch takes about 10 ms over a flow."""

# A longer read mostly ends within a message, so it is not worth trying to take it in one step.
_SHORT_READ_BYTES = 2**15
_LEAST_ANSWER_BYTES = 16
_MOST_READS = 2048
_LABEL_BYTES = LABEL.size


class _Buffers(NamedTuple):
    requests: Requests
    senders: Ints
    answers: list[Answer]
    answerers: Ints
    out: Bytes
    relayed: Ints
    left: Ints


class Runs:
    """One set of buffers for all sessions, so what a call leaves in them lasts until the next.

    `senders` gets the number of each request's switch, and `answerers` those of each answer's switch and controller.
    """

    def __init__(self, requests: Requests, senders: Ints, answers: list[Answer], answerers: Ints) -> None:
        relayed, left = np.zeros((2, 3 * _MOST_READS), np.int64)
        buffers = _Buffers(
            requests, senders, answers, answerers, np.zeros(MOST_BYTES, np.uint8), relayed, left
        )
        self.out, self._relayed, self._left = buffers.out.data, relayed.data, left.data
        self.read = bind(_read_all, buffers, (b"", 0, 0))
        """Describes the packet-ins at (data, start, switch) in `requests`, and gives their end and their number."""
        self.read_answers = bind(_read_all_answers, buffers, (b"", 0, 0, 0))
        """Describes the packet-outs and new flows at (data, start, switch, controller) in `answers` likewise."""
        self._retag = bind(_retag_all, buffers, (b"", 0, 0))
        self.take_reads = bind(_take_reads, buffers, (zeroed(Line, 1), b"", 0, True, 0.0))

    def retagged(self, data: bytes, at: int, tag: int) -> tuple[bytes, int, int]:
        """The run of new flows and packet-outs at `at`, as the switch gets it, and how many of each it has."""
        end, flows, packet_outs = self._retag((data, at, tag))
        return self.out[: end - at].tobytes(), flows, packet_outs

    def relayed(self, count: int) -> Iterator[tuple[int, int, int]]:
        """For each read of answers that was taken: its switch's key, its controller, and its end in `out`."""
        cells = iter(self._relayed[: 3 * count].tolist())
        return zip(cells, cells, cells, strict=True)

    def left(self, count: int) -> Iterator[tuple[int, int, int]]:
        """For each read that was not taken: its key, start and end."""
        cells = iter(self._left[: 3 * count].tolist())
        return zip(cells, cells, cells, strict=True)


@compiled
def _in_port(data: bytes, at: int, end: int) -> int:
    """From the fields of a match."""
    while at + 8 <= end:
        if short(data, at) == 0x8000 and short(data, at + 2) == 4:
            return long(data, at + 4)
        at += 4 + (short(data, at + 2) & 255)
    return ABSENT


@compiled
def _read(buffers: _Buffers, data: bytes, at: int, stop: int, count: int, switch: int) -> tuple[int, int]:
    """Describe packet-ins after the first `count` requests, and give where they end and the new count."""
    version = data[at]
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
        buffers.senders[count] = switch
        count += 1
        at = end
    return at, count


@compiled
def _read_all(buffers: _Buffers, data: bytes, at: int, switch: int) -> tuple[int, int]:
    return _read(buffers, data, at, min(len(data), at + MOST_BYTES), 0, switch)


@compiled
def _read_answers(
    buffers: _Buffers, data: bytes, at: int, stop: int, first: int, switch: int, controller: int
) -> tuple[int, int]:
    at, count = read_answers(buffers.answers, data, at, stop, first)
    for index in range(first, count):
        buffers.answerers[index, 0], buffers.answerers[index, 1] = switch, controller
    return at, count


@compiled
def _read_all_answers(
    buffers: _Buffers, data: bytes, at: int, switch: int, controller: int
) -> tuple[int, int]:
    return _read_answers(buffers, data, at, len(data), 0, switch, controller)


@compiled
def _retag(buffers: _Buffers, data: bytes, start: int, stop: int, to: int, tag: int) -> tuple[int, int, int]:
    """Copy a run of packet-outs and new flows whose ids share their upper half, with `tag` in its place."""
    at, out, version, upper = start, buffers.out, data[start], short(data, start + 4)
    least_out, least_flow, command = (16, 72, 57) if version == V10 else (24, 56, 25)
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
        copy(out, to, data, at, length)
        out[to + 4], out[to + 5] = tag >> 8, tag & 255
        at, to = at + length, to + length
    return at, flows, packet_outs


@compiled
def _retag_all(buffers: _Buffers, data: bytes, at: int, tag: int) -> tuple[int, int, int]:
    return _retag(buffers, data, at, min(len(data), at + MOST_BYTES), 0, tag)


@compiled
def _needs_no_mark(switch: Line, flows: int, packet_outs: int) -> bool:
    """If so, they are counted, as in `SwitchConnection.forward`."""
    flows += switch.changes
    packet_outs += switch.packet_outs if switch.counted == switch.heard else 0
    if flows >= MOST_FLOWS or packet_outs >= MOST_PACKET_OUTS:
        return False
    switch.changes, switch.packet_outs, switch.counted = flows, packet_outs, switch.heard
    return True


@compiled
def _take_reads(
    buffers: _Buffers, lines: list[Line], batch: bytes, at: int, serving: bool, now: float
) -> tuple[int, int, int, int, int]:
    """Go through a batch from `at` until a buffer may be full. Packet-ins are taken only while `serving`.

    A read is taken if its line is armed, and it is one whole run of packet-ins, or of answers with the line's tag.
    The result is where it stopped, and the numbers of requests, of answers, and of reads `relayed` and `left`.
    """
    requests = answers = relayed = left = written = 0
    last = min(len(batch), at + MOST_BYTES - _SHORT_READ_BYTES)
    while at < last and relayed + left < _MOST_READS:
        key, start = long(batch, at), at + _LABEL_BYTES
        line, end, taken = lines[key], start + long(batch, at + 4), False
        if line.armed and 8 <= end - start <= _SHORT_READ_BYTES and batch[start] == line.version:
            switch = lines[line.switch]
            if not line.switch:
                stop, count = _read(buffers, batch, start, end, requests, line.number)
                if stop < end and requests and count == len(buffers.requests):
                    break
                taken = serving and stop == end
                requests = count if taken else requests
            elif line.stage == switch.stage and short(batch, start + 4) == line.upper:
                if answers + (end - start) // _LEAST_ANSWER_BYTES > len(buffers.answers):
                    break
                stop, flows, packet_outs = _retag(buffers, batch, start, end, written, line.tag)
                taken = (
                    stop == end and (line.writes or not flows) and _needs_no_mark(switch, flows, packet_outs)
                )
                if taken:
                    answers = _read_answers(buffers, batch, start, end, answers, switch.number, line.number)[
                        1
                    ]
                    written += end - start
                    _add_row(buffers.relayed, relayed, line.switch, line.number, written)
                    relayed += 1
        if taken:
            line.heard = now
        else:
            # Its later reads must not overtake this one.
            line.armed = False
            _add_row(buffers.left, left, key, start, end)
            left += 1
        at = end
    return at, requests, answers, relayed, left


@compiled
def _add_row(cells: Ints, row: int, first: int, second: int, third: int) -> None:
    cells[3 * row], cells[3 * row + 1], cells[3 * row + 2] = first, second, third
