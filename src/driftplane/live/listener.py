"""Accepting switches. A connection counts toward the limit from before its TLS handshake."""

import asyncio
import logging
import socket
import ssl
from collections.abc import Callable

from driftplane.errors import DriftplaneError
from driftplane.live.channel import Channel
from driftplane.openflow.connection import Connection
from driftplane.proxy.proxy import Proxy
from driftplane.proxy.settings import host_and_port

log = logging.getLogger(__name__)


def bind(address: str) -> socket.socket:
    """Bound but not yet listening, so that a port in use is found before any slow work."""
    try:
        family, kind, _, _, place = socket.getaddrinfo(*host_and_port(address), type=socket.SOCK_STREAM)[0]
        bound = socket.socket(family, kind)
        try:
            bound.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            bound.bind(place)
        except OSError:
            bound.close()
            raise
    except OSError as error:
        raise DriftplaneError(f"cannot listen on {address}: {error.strerror}") from None
    return bound


class Listener:
    def __init__(self, bound: socket.socket, proxy: Proxy, tls: Callable[[], ssl.SSLContext | None]) -> None:
        self._socket = bound
        self._proxy = proxy
        self._tls = tls
        self._opening: set[asyncio.Task[None]] = set()
        self._loop = asyncio.get_running_loop()
        self._refusing = False
        bound.setblocking(False)
        bound.listen(4096)
        self._watch()

    def close(self) -> None:
        if self._socket.fileno() >= 0:
            self._loop.remove_reader(self._socket.fileno())
            self._socket.close()
        for task in self._opening:
            task.cancel()

    def _watch(self) -> None:
        if self._socket.fileno() >= 0:
            self._loop.add_reader(self._socket.fileno(), self._accept)

    def _accept(self) -> None:
        try:
            accepted, peer = self._socket.accept()
        except (BlockingIOError, ConnectionError):
            return
        except OSError as error:
            log.error("cannot accept a switch: %s", error.strerror)
            self._loop.remove_reader(self._socket.fileno())
            self._loop.call_later(1, self._watch)
            return
        most = self._proxy.settings.limits.connections
        refused_last, self._refusing = (
            self._refusing,
            len(self._proxy.connections) + len(self._opening) >= most,
        )
        if self._refusing:
            if not refused_last:
                log.warning("refusing switches: limits.connections is %d", most)
            self._proxy.tally.closes["switch", "connection_limit"] += 1
            accepted.close()
        else:
            self._opening.add(self._loop.create_task(self._open(accepted, f"{peer[0]}:{peer[1]}")))

    async def _open(self, accepted: socket.socket, peer: str) -> None:
        proxy, tls, task = self._proxy, self._tls(), asyncio.current_task()

        def introduce(line: asyncio.Transport, now: float) -> Connection:
            self._opening.discard(task)
            return proxy.accept(line, peer, now)

        try:
            accepted.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            await self._loop.connect_accepted_socket(
                lambda: Channel(proxy, introduce),
                accepted,
                ssl=tls,
                ssl_handshake_timeout=proxy.settings.limits.handshake_s if tls else None,
            )
        except OSError as error:
            log.warning("refused the switch at %s: %s", peer, str(error) or "it hung up")
            proxy.tally.closes["switch", "tls" if tls else "disconnected"] += 1
        finally:
            self._opening.discard(task)
