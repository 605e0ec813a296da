"""Offers requests to one controller at a set rate, whether or not it keeps up, and times the answers."""

import ipaddress
import math
import select
import socket
import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from driftplane import progress
from driftplane.calibration.hosts import ANNOUNCEMENT, CLIENT_PORT, MOST_CLIENTS, SERVER_PORT, Clients
from driftplane.calibration.switch import EmulatedSwitch
from driftplane.errors import DriftplaneError
from driftplane.model.arrays import Floats
from driftplane.openflow.wire import Malformed
from driftplane.proxy.settings import host_and_port

_HANDSHAKE_S = 5.0
# A controller that waits for the switch's hello gets it after this long.
_HELLO_S = 0.3
# ONOS and Floodlight discard requests until their own questions are over.
_SETTLED_S = 0.4
# Reading comes between batches, so a generator at its limit sends too few and does not misjudge the answers.
_BATCH = 256


@dataclass(frozen=True)
class Step:
    """A stretch of Poisson arrivals at one rate. Times are in seconds from its start."""

    seconds: float
    due: int
    sent: Floats
    answered: Floats
    """Not a number for a request that got no answer."""

    @property
    def delays(self) -> Floats:
        return np.asarray((self.answered - self.sent)[~np.isnan(self.answered)])


class _Line:
    def __init__(self, connection: socket.socket, switch: EmulatedSwitch) -> None:
        self.connection, self.switch, self.unsent = connection, switch, bytearray()

    def fileno(self) -> int:
        return self.connection.fileno()


class Generator:
    def __init__(self, address: str, deadline: float, advance: progress.Advance) -> None:
        self._address, self._deadline, self._advance = address, deadline, advance
        self.is_local = False
        """Whether the controller runs on this machine."""
        self._clients = Clients()
        self._lines: list[_Line] = []
        self._rng = np.random.default_rng(1)
        self._tag = b""
        self._first = 0
        self._answered: list[float] = []
        self._waiting = 0
        self._heard = self._last_answer = 0.0

    @property
    def version(self) -> int:
        return self._lines[0].switch.version

    def close(self) -> None:
        for line in self._lines:
            line.connection.close()

    def connect(self, switches: int, versions: Sequence[int], vlan: int | None) -> None:
        """Returns once the controller knows each switch and its server."""
        limit, peer = min(time.monotonic() + _HANDSHAKE_S, self._deadline), host_and_port(self._address)
        for number in range(1, switches + 1):
            try:
                connection = socket.create_connection(peer, max(limit - time.monotonic(), 0.01))
            except OSError as error:
                which = f"switch {number} " * (number > 1)
                cause = error.strerror or error
                raise DriftplaneError(f"{which}cannot connect to {self._address}: {cause}") from None
            # A name may stand for several controllers, and only one is to be measured.
            peer = connection.getpeername()[:2]
            self.is_local = (
                peer[0] == connection.getsockname()[0] or ipaddress.ip_address(peer[0]).is_loopback
            )
            connection.setblocking(False)
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._lines.append(_Line(connection, EmulatedSwitch(number, versions, self._clients.prefix)))
        start = time.monotonic()
        while (known := sum(line.switch.introduced for line in self._lines)) < switches:
            if time.monotonic() > limit:
                raise DriftplaneError(
                    f"{self._address} took only {known} of {switches} switches; try --switches {known}"
                    if known
                    else f"{self._address} takes connections, but does not answer with an OpenFlow handshake"
                )
            for line in self._lines if time.monotonic() > start + _HELLO_S else ():
                line.unsent += line.switch.greet()
            self._exchange(0.02)
        self._settle()
        self._tag = (0x8100 << 16 | vlan).to_bytes(4) if vlan else b""
        for line in self._lines:
            line.unsent += line.switch.request(SERVER_PORT, self._tagged(ANNOUNCEMENT))
        self._settle()

    def _tagged(self, frame: bytes) -> bytes:
        return frame[:12] + self._tag + frame[12:] if self._tag else frame

    def _settle(self) -> None:
        start = self._heard = time.monotonic()
        while time.monotonic() < min(self._heard + _SETTLED_S, start + 5 * _SETTLED_S, self._deadline):
            self._exchange(0.02)

    def offer(self, rate: float, seconds: float, patience: float) -> Step:
        """Afterwards it waits until all are answered, or none has been for `patience` seconds."""
        due = np.sort(self._rng.uniform(0, seconds, max(int(rate * seconds), 1)))
        if self._first + len(due) > MOST_CLIENTS:
            self._first = 0
        lines, frame, size = self._lines, self._clients.frame, len(self._tagged(ANNOUNCEMENT))
        heads = [line.switch.request(CLIENT_PORT, bytes(size))[:-size] for line in lines]
        sent, count, self._waiting = np.empty(len(due)), 0, 0
        self._answered = []
        zero = time.monotonic()
        while count < len(due):
            now = time.monotonic() - zero
            stop = min(int(due.searchsorted(now, "right")), count + _BATCH)
            for number in range(self._first + count, self._first + stop):
                at = number % len(lines)
                lines[at].unsent += heads[at] + self._tagged(frame(number))
            sent[count:stop] = now
            self._answered += [math.nan] * (stop - count)
            self._waiting, count = self._waiting + stop - count, stop
            if now > seconds:
                break
            self._exchange(due[count] + zero - time.monotonic() if count < len(due) else 0)
        self._last_answer = time.monotonic()
        while self._waiting and time.monotonic() < min(self._last_answer + patience, self._deadline):
            self._exchange(0.02)
        self._first += count
        self._advance(time.monotonic() - zero)
        return Step(seconds, len(due), sent[:count], np.array(self._answered) - zero)

    def _exchange(self, pause: float) -> None:
        try:
            for line in self._lines:
                if line.unsent:
                    self._write(line)
            full = [line for line in self._lines if line.unsent]
            for line in select.select(self._lines, full, [], max(pause, 0))[0]:
                self._read(line)
        except Malformed as fault:
            raise DriftplaneError(f"{self._address} {fault}") from None
        except OSError:
            when = (
                "under load"
                if self._first or self._answered
                else "before any load. It may want TLS, another version of OpenFlow, fewer switches, "
                f"or datapath ids other than 1 to {len(self._lines)}"
            )
            raise DriftplaneError(f"{self._address} closed a switch's connection {when}") from None

    def _write(self, line: _Line) -> None:
        try:
            del line.unsent[: line.connection.send(line.unsent)]
        except BlockingIOError:
            return

    def _read(self, line: _Line) -> None:
        if not (data := line.connection.recv(2**18)):
            raise ConnectionResetError
        self._heard = now = time.monotonic()
        clients, replies = line.switch.take(data)
        line.unsent += replies
        answered, first = self._answered, self._first
        for client in clients:
            if 0 <= client - first < len(answered) and math.isnan(answered[client - first]):
                answered[client - first] = self._last_answer = now
                self._waiting -= 1
