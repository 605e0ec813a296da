"""The control channel: a relay in front of each controller, which makes it as distant and as slow as a scenario says.

Every message is delayed by the latency between its switch and the controller. A flow's request also queues for
the controller's capacity. Other messages pass that queue, as echoes do in a real controller.
"""

import asyncio
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, cast

import numpy as np

from driftplane.calibration.hosts import ANNOUNCEMENT, SERVER_PORT, Clients
from driftplane.calibration.switch import packet_in
from driftplane.lab.programs import free_port
from driftplane.openflow import wire

# A controller is reminded of a server before it forgets it, and often while it may still be in its handshake.
_REMINDER_S, _NEW_LINK_REMINDER_S, _NEW_LINK_S = 30.0, 0.2, 0.5


class Passage(NamedTuple):
    controller: int
    held_s: float
    """The round trip, the wait and the service that the channel gave the request."""


@dataclass
class Records:
    passages: dict[int, Passage] = field(default_factory=dict)
    """By flow, of its first request."""
    requests: int = 0
    packet_outs: int = 0


class _Delay:
    """Calls things at their times, and in the order in which they were put."""

    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._waiting: deque[tuple[float, Callable[[bytes], None], bytes]] = deque()

    def put(self, due: float, deliver: Callable[[bytes], None], data: bytes) -> None:
        if not self._waiting and due <= self._loop.time():
            return deliver(data)
        if not self._waiting:
            self._loop.call_at(due, self._release)
        self._waiting.append((due, deliver, data))

    def _release(self) -> None:
        while self._waiting and self._waiting[0][0] <= self._loop.time():
            _, deliver, data = self._waiting.popleft()
            deliver(data)
        if self._waiting:
            self._loop.call_at(self._waiting[0][0], self._release)


class _End(asyncio.Protocol):
    """One of a link's two sockets. What is written in one turn of the loop, or before it is connected, goes as one."""

    def __init__(self, link: "_Link", handle: Callable[[bytes], None]) -> None:
        self._link, self._handle = link, handle
        self._transport: asyncio.Transport | None = None
        self._unread, self._unsent = b"", bytearray()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._flush()
        if self._link.closed:
            self.close()

    def write(self, data: bytes) -> None:
        if not self._unsent:
            asyncio.get_running_loop().call_soon(self._flush)
        self._unsent += data

    def _flush(self) -> None:
        if self._transport:
            data, self._unsent = self._unsent, bytearray()
            if not self._transport.is_closing():
                self._transport.write(data)

    def data_received(self, data: bytes) -> None:
        data, at = self._unread + data, 0
        while at + 8 <= len(data) and (end := at + max(data[at + 2] << 8 | data[at + 3], 8)) <= len(data):
            self._handle(data[at:end])
            at = end
        self._unread = data[at:]

    def close(self) -> None:
        if self._transport:
            self._transport.abort()

    def connection_lost(self, error: Exception | None) -> None:
        self._link.close()


class _Link:
    """One switch's connection to one controller."""

    def __init__(self, relay: "Relay") -> None:
        self.switch: int | None = None
        self.closed = False
        self.switch_end, self._controller_end = (
            _End(self, self._from_switch),
            _End(self, self._from_controller),
        )
        self._relay, self._loop = relay, asyncio.get_running_loop()
        self._up, self._down = _Delay(), _Delay()
        self._latency = self._reminder_due = 0.0
        self._opened = self._loop.time()
        self._dialling = self._loop.create_task(self._dial())
        relay.links.add(self)

    async def _dial(self) -> None:
        try:
            await self._loop.create_connection(lambda: self._controller_end, "127.0.0.1", self._relay.target)
        except OSError:
            self.close()

    def close(self) -> None:
        self.closed = True
        self._dialling.cancel()
        self._relay.links.discard(self)
        self.switch_end.close()
        self._controller_end.close()

    def _from_switch(self, message: bytes) -> None:
        if message[1] == wire.FEATURES_REPLY:
            self.switch = int.from_bytes(message[8:16]) - 1
            self._latency = self._relay.latencies_s[self.switch]
        self._up.put(self._loop.time() + self._latency, self._arrive, message)

    def _arrive(self, message: bytes) -> None:
        flow = self._relay.clients.named_in(message[8:]) if message[1] == wire.PACKET_IN else None
        if flow is None or self.closed:
            return self._controller_end.write(message)
        now = self._loop.time()
        if now >= self._reminder_due:
            # Told by a frame, only one controller would learn the server, and the others would flood.
            message = packet_in(message[0], SERVER_PORT, ANNOUNCEMENT) + message
            self._reminder_due = now + (
                _NEW_LINK_REMINDER_S if now < self._opened + _NEW_LINK_S else _REMINDER_S
            )
        self._relay.serve(flow, now, 2 * self._latency, self._controller_end.write, message)

    def _from_controller(self, message: bytes) -> None:
        if message[1] == wire.PACKET_OUT:
            if message.endswith(ANNOUNCEMENT):
                return
            self._relay.records.packet_outs += self._relay.clients.named_in(message[8:]) is not None
        self._down.put(self._loop.time() + self._latency, self.switch_end.write, message)


class Relay:
    """Stands in front of one controller. It is used only in the channel's thread."""

    def __init__(
        self, number: int, clients: Clients, records: Records, latencies_s: Sequence[float], exponential: bool
    ) -> None:
        self.port, self.target = free_port(), 0
        self.clients, self.records, self.latencies_s = clients, records, latencies_s
        self.service_s = 0.0
        self.links: set[_Link] = set()
        self._number = number
        self._rng = np.random.default_rng(number) if exponential else None
        self._server: asyncio.Server | None = None

    async def open(self, target: int) -> None:
        self.target, self._queue, self._free = target, _Delay(), 0.0
        self._server = await asyncio.get_running_loop().create_server(
            lambda: _Link(self).switch_end, "127.0.0.1", self.port, backlog=1024
        )

    async def close(self) -> None:
        if self._server:
            self._server.close()
        for link in list(self.links):
            link.close()
        # Sockets close in the loop's next turn.
        await asyncio.sleep(0.01)

    @property
    def switches(self) -> int:
        return len({link.switch for link in list(self.links)} - {None})

    def serve(
        self, flow: int, now: float, round_trip: float, deliver: Callable[[bytes], None], request: bytes
    ) -> None:
        self._free = max(self._free, now) + self.service_s * (self._rng.exponential() if self._rng else 1)
        self.records.requests += 1
        self.records.passages.setdefault(flow, Passage(self._number, round_trip + self._free - now))
        self._queue.put(self._free, deliver, request)
