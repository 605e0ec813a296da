"""Joins a socket to the connection logic, which does no I/O itself."""

import asyncio
import logging
import time
from collections.abc import Callable
from typing import cast

from driftplane.openflow.connection import Connection
from driftplane.openflow.lines import LABEL
from driftplane.proxy.proxy import Proxy

log = logging.getLogger(__name__)

_TURN_BYTES = 2**17

# What has been read in this turn of the event loop. Handled together, without system calls in between, it
# finds the processor's caches warm.
_unhandled: list[bytes] = []
_taking_turns: list[Connection] = []


def _handle_reads(proxy: Proxy) -> None:
    """A process runs one proxy."""
    now, batch = time.monotonic(), b"".join(_unhandled)
    _unhandled.clear()
    while _taking_turns:
        _taking_turns.pop().hold("turn", False)
    try:
        for connection, data in proxy.take_usual(batch, now):
            try:
                proxy.take(connection, data, now)
            except Exception:
                _give_up(proxy, [connection], now)
    except Exception:
        # Any of them may have lost a read.
        _give_up(proxy, proxy.readers(batch), now)
    proxy.serve(now)


def _give_up(proxy: Proxy, connections: list[Connection], now: float) -> None:
    log.exception("a fault in driftplane, on %s", ", ".join(each.label for each in connections[:3]))
    for connection in connections:
        proxy.disconnected(connection, now, "internal_error")


class Channel(asyncio.Protocol):
    __slots__ = ("_call_soon", "_connection", "_key", "_open", "_proxy")

    def __init__(
        self, proxy: Proxy, open_connection: Callable[[asyncio.Transport, float], Connection | None]
    ) -> None:
        self._proxy = proxy
        # Finding the running loop takes a system call.
        self._call_soon = asyncio.get_running_loop().call_soon
        self._open = open_connection
        self._connection: Connection | None = None
        self._key = 0

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        line = cast(asyncio.Transport, transport)
        self._connection = connection = self._open(line, time.monotonic())
        if connection is None:
            line.abort()
        else:
            self._key = connection.key
            line.set_write_buffer_limits(connection.context.queue_bytes)

    def data_received(self, data: bytes) -> None:
        if not self._key:
            return
        if not _unhandled:
            self._call_soon(_handle_reads, self._proxy)
        _unhandled.append(LABEL.pack(self._key, len(data)))
        _unhandled.append(data)
        # The loop reads one socket for as long as it has data, so a flood must be made to take turns.
        if len(data) >= _TURN_BYTES and self._connection:
            self._connection.hold("turn", True)
            _taking_turns.append(self._connection)

    def pause_writing(self) -> None:
        if self._connection:
            self._connection.set_full(True)

    def resume_writing(self) -> None:
        if self._connection:
            self._connection.set_full(False)

    def connection_lost(self, error: Exception | None) -> None:
        if self._connection:
            _handle_reads(self._proxy)
            self._proxy.disconnected(self._connection, time.monotonic())
            self._connection.release()
