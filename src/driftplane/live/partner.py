"""The link of a pair. Each proxy writes lines of JSON on a connection that it dials, and reads the other's."""

import asyncio
import logging
import socket
import time
from collections.abc import Callable
from contextlib import suppress

from pydantic import ValidationError

from driftplane.cluster.pair import Pairing
from driftplane.cluster.reports import Standing
from driftplane.live.setup import Setup
from driftplane.proxy.settings import host_and_port

log = logging.getLogger(__name__)

_RETRY_S = 0.1
_CONNECT_S = 2.0
# A connection that has been cut without a word is given up after this long.
_SILENT_S = 3.0
# Room for the names of as many switches as a proxy can have.
_MOST_BYTES = 2**22
_MOST_READERS = 16


class PartnerLink:
    def __init__(self, pairing: Pairing, bound: socket.socket, setup: Callable[[], Setup]) -> None:
        self._pairing = pairing
        self._setup = setup
        self._writer: asyncio.StreamWriter | None = None
        self._readers: set[asyncio.Task[None]] = set()
        self._latest: object = None
        self._complaints: set[str] = set()
        pairing.send = self._send
        bound.setblocking(False)
        bound.listen(_MOST_READERS)
        self._tasks = [asyncio.create_task(self._accept(bound)), asyncio.create_task(self._dial())]

    def close(self) -> None:
        self._pairing.leave(time.monotonic())
        for task in (*self._tasks, *self._readers):
            task.cancel()

    def _send(self, standing: Standing) -> None:
        if self._writer and not self._writer.is_closing():
            if self._writer.transport.get_write_buffer_size() > _MOST_BYTES:
                self._writer.transport.abort()
            else:
                self._writer.write(standing.model_dump_json().encode() + b"\n")

    def _complain(self, complaint: str) -> None:
        if complaint not in self._complaints and len(self._complaints) < 100:
            self._complaints.add(complaint)
            log.warning("%s", complaint)

    async def _dial(self) -> None:
        while True:
            setup = self._setup()
            pair = setup.settings.pair
            assert pair
            host, port = host_and_port(pair.peer)
            tls, name = (setup.dialling[pair.tls], pair.tls.server_name or host) if pair.tls else (None, None)
            try:
                async with asyncio.timeout(_CONNECT_S):
                    reader, writer = await asyncio.open_connection(host, port, ssl=tls, server_hostname=name)
            except OSError as error:
                self._pairing.absent = isinstance(error, ConnectionRefusedError)
                self._complain(f"cannot reach the partner at {pair.peer}: {error or 'no answer'}")
            else:
                self._writer = writer
                self._pairing.connected()
                try:
                    # The partner returns a byte for each line, which shows that this connection works.
                    with suppress(OSError):
                        while await asyncio.wait_for(reader.read(4096), _SILENT_S):
                            self._complaints.clear()
                finally:
                    self._writer = None
                    writer.close()
            await asyncio.sleep(_RETRY_S)

    async def _accept(self, bound: socket.socket) -> None:
        while True:
            try:
                accepted, _ = await asyncio.get_running_loop().sock_accept(bound)
            except OSError:
                await asyncio.sleep(_RETRY_S)
                continue
            if len(self._readers) >= _MOST_READERS:
                accepted.close()
            else:
                self._readers.add(task := asyncio.create_task(self._read(accepted)))
                task.add_done_callback(self._readers.discard)

    async def _read(self, accepted: socket.socket) -> None:
        reader, tls, transport = asyncio.StreamReader(_MOST_BYTES), self._setup().partner, None
        try:
            transport, _ = await asyncio.get_running_loop().connect_accepted_socket(
                lambda: asyncio.StreamReaderProtocol(reader),
                accepted,
                ssl=tls,
                ssl_handshake_timeout=_CONNECT_S if tls else None,
            )
            while (line := await asyncio.wait_for(reader.readline(), _SILENT_S)).endswith(b"\n"):
                self._pairing.hear(Standing.model_validate_json(line), time.monotonic())
                self._latest = reader
                if not transport.is_closing():
                    transport.write(b".")
        except (ValidationError, ValueError):
            self._complain(
                "refused a connection to the pair's address: it is no partner, or differs over TLS"
            )
        except OSError as error:
            if transport is None:
                self._complain(f"refused a connection to the pair's address: {error or 'it hung up'}")
        finally:
            if transport:
                transport.abort()
            if self._latest is reader:
                self._pairing.lost()
