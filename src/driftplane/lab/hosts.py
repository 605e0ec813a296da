"""Starts flows on dummy ports, and times each until its first frame leaves the far port.

A dummy port's socket carries frames, each after its length in two bytes.
"""

import select
import socket
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from driftplane import progress
from driftplane.errors import DriftplaneError
from driftplane.model.arrays import Floats, Ints

_SERVER = bytes.fromhex("02ffffffffff")
_ANNOUNCEMENT = bytes.fromhex("0180c200000e") + _SERVER + b"\x88\xcc"
_EXPERIMENTAL = b"\x88\xb5"
_FRAME_BYTES = 60
_PATIENCE_S = 3.0


class Hosts:
    """For each bridge, clients behind one port and a server behind another."""

    def __init__(self, ports: Sequence[tuple[Path, Path]]) -> None:
        self._clients = [_connect(near) for near, _ in ports]
        self._servers = [_connect(far) for _, far in ports]
        self._unread = dict.fromkeys(self._servers, b"")
        self._flows = 0

    def close(self) -> None:
        for each in self._clients + self._servers:
            each.close()

    def announce(self) -> None:
        """LLDP reaches every controller, so all of them learn where the servers are."""
        for server in self._servers:
            _send(server, _ANNOUNCEMENT)

    def start_flows(self, times: Floats, bridges: Ints, advance: progress.Advance) -> Floats:
        """Each flow's set-up delay in ms, or NaN for one that never got through."""
        first, self._flows = self._flows, self._flows + len(times)
        started, ended = np.full((2, len(times)), np.nan)
        zero = active = time.monotonic()
        sent = waiting = 0
        while sent < len(times) or (waiting and time.monotonic() - active < _PATIENCE_S):
            while sent < len(times) and zero + times[sent] <= time.monotonic():
                started[sent] = active = time.monotonic()
                client = b"\x02" + (first + sent).to_bytes(5)
                _send(self._clients[bridges[sent]], _SERVER + client + _EXPERIMENTAL)
                sent, waiting = sent + 1, waiting + 1
            pause = max(zero + times[sent] - time.monotonic(), 0) if sent < len(times) else 0.1
            for server in select.select(self._servers, [], [], pause)[0]:
                for frame in self._receive(server):
                    flow = int.from_bytes(frame[7:12]) - first
                    if frame[12:14] == _EXPERIMENTAL and 0 <= flow < sent:
                        ended[flow] = active = time.monotonic()
                        waiting -= 1
                        advance(1)
        return np.asarray((ended - started) * 1000)

    def _receive(self, server: socket.socket) -> list[bytes]:
        if not (more := server.recv(2**16)):
            raise DriftplaneError("Open vSwitch stopped in the middle of the experiment")
        data, frames = self._unread[server] + more, []
        while len(data) >= (end := 2 + int.from_bytes(data[:2])):
            frames.append(data[2:end])
            data = data[end:]
        self._unread[server] = data
        return frames


def _connect(path: Path) -> socket.socket:
    port = socket.socket(socket.AF_UNIX)
    port.connect(str(path))
    return port


def _send(port: socket.socket, header: bytes) -> None:
    port.sendall(_FRAME_BYTES.to_bytes(2) + header.ljust(_FRAME_BYTES, b"\0"))
