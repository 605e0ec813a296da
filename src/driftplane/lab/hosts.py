"""Starts flows on dummy ports, and times each until its first frame leaves the server's port.

A dummy port's socket carries frames, each after its length in two bytes. It sends only one in each turn of
Open vSwitch's loop, and drops the end of a burst. So what leaves a server's port is read from a capture file,
which holds every frame and the time at which it left.
"""

import math
import os
import socket
import struct
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import NamedTuple

import numpy as np

from driftplane import progress
from driftplane.calibration.hosts import SERVER, Clients
from driftplane.errors import DriftplaneError
from driftplane.model.arrays import Floats, Ints

LONGEST_S = 10.0
"""A flow that takes longer than this is lost."""

_FRAME_BYTES = 60
_DISCOVERY = (bytes.fromhex("0180c200000e") + SERVER + b"\x88\xcc").ljust(_FRAME_BYTES, b"\0")
_PATIENCE_S = 3.0
_READ_EVERY_S = 0.05
# A frame that goes out later than this is timed as if it had not. A machine that cannot keep up then shows as
# delay, where it would otherwise pass for one that carries a lighter load with ease.
_MOST_LATE_S = 0.02
# A pcap file's header, and a record's: seconds, microseconds and two lengths, in this machine's byte order.
_HEADER_BYTES, _RECORD = 24, struct.Struct("=4I")


class Edge(NamedTuple):
    """A bridge's two ports for hosts."""

    clients: socket.socket
    server_capture: Path
    send_as_server: Callable[[bytes], object]


class _Capture:
    """The frames that are added to a pcap file from now on."""

    def __init__(self, path: Path) -> None:
        os.truncate(path, _HEADER_BYTES)
        self._file, self._unread = path.open("rb", buffering=0), b""
        self._file.seek(_HEADER_BYTES)

    def close(self) -> None:
        self._file.close()

    def read(self) -> Iterator[tuple[float, bytes]]:
        """Each with its time by the wall clock."""
        data, at = self._unread + self._file.read(), 0
        while at + _RECORD.size <= len(data):
            seconds, microseconds, size, _ = _RECORD.unpack_from(data, at)
            if (end := at + _RECORD.size + size) > len(data):
                break
            yield seconds + microseconds / 1e6, data[end - size : end]
            at = end
        self._unread = data[at:]


class Hosts:
    """For each bridge, clients behind one port and a server behind another."""

    def __init__(self, edges: Sequence[Edge]) -> None:
        self.clients = Clients()
        self.started = 0
        """Flows so far. Each has the client of its number."""
        self._edges = edges

    def close(self) -> None:
        for edge in self._edges:
            edge.clients.close()

    def announce(self) -> None:
        """LLDP reaches every controller, so those that learn from it all know where the servers are."""
        for edge in self._edges:
            edge.send_as_server(_DISCOVERY)

    def start_flows(self, times: Floats, bridges: Ints, advance: progress.Advance) -> Floats:
        """Each flow's set-up delay in ms, or NaN for one that never got through."""
        first, self.started = self.started, self.started + len(times)
        started, ended = np.full((2, len(times)), np.nan)
        with ExitStack() as stack:
            captures = [stack.enter_context(closing(_Capture(edge.server_capture))) for edge in self._edges]
            zero = deadline = time.monotonic()
            sent, through, read_at = 0, 0, zero + _READ_EVERY_S
            while True:
                if sent < len(times) and (due := zero + times[sent]) < read_at:
                    if (early := due - time.monotonic()) > 0:
                        time.sleep(early)
                    started[sent] = min(now := time.monotonic(), due + _MOST_LATE_S)
                    self._send(bridges[sent], self.clients.frame(first + sent))
                    sent, deadline = sent + 1, now + _PATIENCE_S
                    continue
                time.sleep(max(read_at - time.monotonic(), 0))
                now, clock, before = time.monotonic(), _wall_clock_ahead_s(), through
                for bridge, capture in enumerate(captures):
                    for left, frame in capture.read():
                        flow = -1 if (client := self.clients.named_in(frame)) is None else client - first
                        # A flooded frame comes out of other ports too, and may come twice.
                        if 0 <= flow < sent and bridges[flow] == bridge and math.isnan(ended[flow]):
                            ended[flow], through, deadline = left - clock, through + 1, now + _PATIENCE_S
                advance(through - before)
                if sent == len(times) and (through == sent or now > min(deadline, started[-1] + LONGEST_S)):
                    return np.where(ended - started < LONGEST_S, (ended - started) * 1000, np.nan)
                read_at += _READ_EVERY_S

    def _send(self, bridge: int, frame: bytes) -> None:
        try:
            self._edges[bridge].clients.sendall(len(frame).to_bytes(2) + frame)
        except OSError:
            raise DriftplaneError("Open vSwitch stopped in the middle of the experiment") from None


def _wall_clock_ahead_s() -> float:
    """Of a few readings, the one least spoilt by a pause between the two clocks."""
    return min(-time.monotonic() + time.time() for _ in range(3))
