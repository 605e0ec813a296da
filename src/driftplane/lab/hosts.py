"""Starts flows on dummy ports, and times each until its first frame leaves the far port.

A dummy port's socket carries frames, each after its length in two bytes.
"""

import selectors
import socket
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from driftplane import progress
from driftplane.calibration.hosts import SERVER, Clients
from driftplane.errors import DriftplaneError
from driftplane.lab.waiting import PunctualSelector
from driftplane.model.arrays import Floats, Ints

LONGEST_S = 10.0
"""A flow that takes longer than this is lost."""

_DISCOVERY = bytes.fromhex("0180c200000e") + SERVER + b"\x88\xcc"
_FRAME_BYTES = 60
_PATIENCE_S = 3.0


class Hosts:
    """For each bridge, clients behind one port and a server behind another."""

    def __init__(self, ports: Sequence[tuple[Path, Path]]) -> None:
        self.clients = Clients()
        self.started = 0
        """Flows so far. Each has the client of its number."""
        self._near = [_connect(near) for near, _ in ports]
        self._far = [_connect(far) for _, far in ports]
        self._unread = dict.fromkeys(self._near + self._far, b"")
        self._selector = PunctualSelector()
        for port in self._unread:
            self._selector.register(port, selectors.EVENT_READ, port)

    def close(self) -> None:
        self._selector.close()
        for each in self._unread:
            each.close()

    def announce(self) -> None:
        """LLDP reaches every controller, so those that learn from it all know where the servers are."""
        for server in self._far:
            _send(server, _DISCOVERY)

    def start_flows(self, times: Floats, bridges: Ints, advance: progress.Advance) -> Floats:
        """Each flow's set-up delay in ms, or NaN for one that never got through."""
        first, self.started = self.started, self.started + len(times)
        started, ended = np.full((2, len(times)), np.nan)
        zero = deadline = time.monotonic()
        sent = waiting = 0
        while sent < len(times) or (waiting and time.monotonic() < min(deadline, started[-1] + LONGEST_S)):
            if sent < len(times) and zero + times[sent] <= time.monotonic():
                started[sent] = time.monotonic()
                _send(self._near[bridges[sent]], self.clients.frame(first + sent))
                sent, waiting, deadline = sent + 1, waiting + 1, time.monotonic() + _PATIENCE_S
            pause = max(zero + times[sent] - time.monotonic(), 0) if sent < len(times) else 0.1
            for ready, _ in self._selector.select(pause):
                for frame in self._receive(ready.data):
                    flow = -1 if (client := self.clients.named_in(frame)) is None else client - first
                    # A flooded frame comes out of other ports too, and may come twice.
                    if 0 <= flow < sent and ready.data is self._far[bridges[flow]] and np.isnan(ended[flow]):
                        ended[flow] = time.monotonic()
                        waiting, deadline = waiting - 1, ended[flow] + _PATIENCE_S
                        advance(1)
        return np.where(ended - started < LONGEST_S, (ended - started) * 1000, np.nan)

    def _receive(self, port: socket.socket) -> list[bytes]:
        if not (more := port.recv(2**16)):
            raise DriftplaneError("Open vSwitch stopped in the middle of the experiment")
        data, frames = self._unread[port] + more, []
        while len(data) >= (end := 2 + int.from_bytes(data[:2])):
            frames.append(data[2:end])
            data = data[end:]
        self._unread[port] = data
        return frames


def _connect(path: Path) -> socket.socket:
    port = socket.socket(socket.AF_UNIX)
    port.connect(str(path))
    return port


def _send(port: socket.socket, header: bytes) -> None:
    port.sendall(_FRAME_BYTES.to_bytes(2) + header.ljust(_FRAME_BYTES, b"\0"))
