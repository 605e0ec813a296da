"""The connection to NATS. It comes and goes by itself, and what cannot be sent at once is not sent."""

import asyncio
import logging
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from nats.aio.client import Client
from nats.aio.msg import Msg
from nats.errors import Error
from pydantic import BaseModel, ValidationError

from driftplane.proxy.settings import Cluster

log = logging.getLogger(__name__)
# Its tracebacks repeat what is logged here in a line.
logging.getLogger("nats").setLevel(logging.CRITICAL)

_Message = TypeVar("_Message", bound=BaseModel)
_RETRY_S = 0.5


class Bus:
    def __init__(self, settings: Cluster, credentials: dict[str, Any]) -> None:
        self._settings = settings
        self._credentials = credentials
        self._handlers: dict[str, Any] = {}
        self._outbox: asyncio.Queue[tuple[str, bytes]] = asyncio.Queue(4096)
        self._client: Client | None = None
        self._complaint = ""

    def listen(self, topic: str, kind: type[_Message], handler: Callable[[_Message, float], None]) -> None:
        async def receive(message: Msg) -> None:
            try:
                handler(kind.model_validate_json(message.data), time.monotonic())
            except ValidationError:
                await self._complain(f"ignoring a message on {message.subject} that is not driftplane's")

        self._handlers[f"{self._settings.subject}.{topic}"] = receive

    def send(self, topic: str, message: BaseModel) -> None:
        if self._client and not self._outbox.full():
            self._outbox.put_nowait((f"{self._settings.subject}.{topic}", message.model_dump_json().encode()))

    async def run(self) -> None:
        # The client's own reconnection gives up after a refused login, and replays old messages.
        while True:
            client = Client()
            try:
                await self._join(client)
                while client.is_connected:
                    with suppress(TimeoutError):
                        async with asyncio.timeout(_RETRY_S):
                            await client.publish(*await self._outbox.get())
                await self._complain("the connection was lost")
            except (Error, OSError) as error:
                await self._complain(error)
            finally:
                self._client = None
                while not self._outbox.empty():
                    self._outbox.get_nowait()
                with suppress(Exception):
                    await asyncio.wait_for(client.close(), _RETRY_S)
            await asyncio.sleep(_RETRY_S)

    async def _join(self, client: Client) -> None:
        await client.connect(
            self._settings.nats,
            error_cb=self._complain,
            allow_reconnect=False,
            ping_interval=1,
            max_outstanding_pings=3,
            **self._credentials,
        )
        for subject, handler in self._handlers.items():
            await client.subscribe(subject, cb=handler, pending_msgs_limit=4096)
        self._client, self._complaint = client, ""
        log.info("joined %s", self._settings.nats)

    async def _complain(self, cause: object) -> None:
        if (complaint := str(cause) or "no answer") != self._complaint:
            log.warning("%s: %s", self._settings.nats, complaint)
        self._complaint = complaint
