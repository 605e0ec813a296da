"""What `serve` and `scheduler` share as programs: the event loop, signals and the slot clock."""

import asyncio
import logging
import resource
import secrets
import signal
import socket
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine
from contextlib import suppress
from typing import Any

import uvloop

from driftplane.errors import DriftplaneError

log = logging.getLogger(__name__)


def run(main: Coroutine[Any, Any, None]) -> None:
    # Every switch needs a socket for itself and one for each controller.
    with suppress(ValueError, OSError):
        most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    uvloop.run(main)


def unique_name() -> str:
    host = "".join(letter for letter in socket.gethostname().partition(".")[0] if letter.isalnum())
    return f"{host[:40]}-{secrets.token_hex(3)}"


async def slots(slot_ms: Callable[[], float]) -> AsyncIterator[float]:
    """The time, once a slot. Slots that were missed are not made up."""
    due = time.monotonic()
    while True:
        due = max(due + slot_ms() / 1000, time.monotonic())
        await asyncio.sleep(due - time.monotonic())
        yield time.monotonic()


class Signals:
    """SIGHUP calls `reload`, one call at a time, and SIGTERM or SIGINT sets `stopping`."""

    def __init__(self, reload: Callable[[], Awaitable[None]]) -> None:
        self.stopping = False
        self.reloads = {"accepted": 0, "refused": 0}
        self.refusal: str | None = None
        self._asked = asyncio.Event()
        loop = asyncio.get_running_loop()
        loop.add_signal_handler(signal.SIGHUP, self._asked.set)
        for number in signal.SIGTERM, signal.SIGINT:
            loop.add_signal_handler(number, setattr, self, "stopping", True)
        self._task = loop.create_task(self._reload_when_asked(reload))

    async def _reload_when_asked(self, reload: Callable[[], Awaitable[None]]) -> None:
        while await self._asked.wait() and not self.stopping:
            self._asked.clear()
            try:
                await reload()
            except DriftplaneError as error:
                log.error("keeping the old settings: %s", error)
                self.refusal = str(error)
            else:
                log.info("reloaded")
                self.refusal = None
            self.reloads["refused" if self.refusal else "accepted"] += 1
