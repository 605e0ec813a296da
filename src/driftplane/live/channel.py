"""Joins a socket to the connection logic, which does no I/O itself."""

import asyncio
import logging
import time
from collections.abc import Callable
from typing import cast

from driftplane.openflow.connection import Connection
from driftplane.proxy.proxy import Proxy

log = logging.getLogger(__name__)

_TURN_BYTES = 2**17

# What has been read in this turn of the event loop. Handled together, without system calls in between, it
# finds the processor's caches warm.
_unhandled: list[tuple[Proxy, Connection, bytes]] = []


def _handle_reads() -> None:
    now, reads = time.monotonic(), _unhandled.copy()
    _unhandled.clear()
    for proxy, connection, data in reads:
        try:
            proxy.take(connection, data, now)
        except Exception:
            log.exception("a fault in driftplane, on %s", connection.label)
            proxy.disconnected(connection, now, "internal_error")
        if len(data) >= _TURN_BYTES:
            connection.hold("turn", False)
    if reads:
        # A process runs one proxy.
        reads[0][0].serve(now)


class Channel(asyncio.Protocol):
    def __init__(
        self, proxy: Proxy, open_connection: Callable[[asyncio.Transport, float], Connection | None]
    ) -> None:
        self._proxy = proxy
        # Finding the running loop takes a system call.
        self._call_soon = asyncio.get_running_loop().call_soon
        self._open = open_connection
        self._connection: Connection | None = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        line = cast(asyncio.Transport, transport)
        self._connection = connection = self._open(line, time.monotonic())
        if connection is None:
            line.abort()
        else:
            line.set_write_buffer_limits(connection.context.queue_bytes)

    def data_received(self, data: bytes) -> None:
        if connection := self._connection:
            if not _unhandled:
                self._call_soon(_handle_reads)
            _unhandled.append((self._proxy, connection, data))
            # The loop reads one socket for as long as it has data, so a flood must be made to take turns.
            if len(data) >= _TURN_BYTES:
                connection.hold("turn", True)

    def pause_writing(self) -> None:
        if self._connection:
            self._connection.set_full(True)

    def resume_writing(self) -> None:
        if self._connection:
            self._connection.set_full(False)

    def connection_lost(self, error: Exception | None) -> None:
        if self._connection:
            _handle_reads()
            self._proxy.disconnected(self._connection, time.monotonic())
