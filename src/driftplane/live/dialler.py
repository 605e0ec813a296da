"""Keeps one connection to a controller for each switch."""

import asyncio
import logging
import ssl
import time
from collections.abc import Callable
from contextlib import suppress

from driftplane.live.channel import Channel
from driftplane.openflow.link import Link
from driftplane.proxy.peers import ConnectedSwitch, RemoteController
from driftplane.proxy.proxy import Proxy
from driftplane.proxy.settings import host_and_port

log = logging.getLogger(__name__)

_RETRY_S = 0.5
# Short, so that a host which drops packets while it is down is found soon after its return.
_CONNECT_S = 3.0
# Controllers listen with a short backlog.
_AT_ONCE = 32


class Dialler:
    def __init__(
        self, proxy: Proxy, controller: RemoteController, tls: Callable[[], ssl.SSLContext | None]
    ) -> None:
        self.wake = asyncio.Event()
        self._proxy = proxy
        self._controller = controller
        self._tls = tls
        self._complaint = ""
        self.task = asyncio.create_task(self._run())

    async def _run(self) -> None:
        tried: dict[ConnectedSwitch, float] = {}
        while True:
            self.wake.clear()
            now = time.monotonic()
            tried = {switch: when for switch, when in tried.items() if now - when < _RETRY_S}
            switches = self._proxy.switches.values()
            complete = len(self._controller.links) == len(switches)
            missing = (
                [] if complete else [each for each in switches if self._lacks(each) and each not in tried]
            )
            # One connection finds out whether the controller is there, before all the others try.
            size = 1
            while missing:
                batch, missing = missing[:size], missing[size:]
                made = await asyncio.gather(*map(self._dial, batch))
                tried |= dict.fromkeys(batch, time.monotonic())
                if not any(made):
                    await asyncio.sleep(_RETRY_S)
                    self.wake.set()
                    break
                size = _AT_ONCE
            with suppress(TimeoutError):
                async with asyncio.timeout(_RETRY_S):
                    await self.wake.wait()

    def _lacks(self, switch: ConnectedSwitch) -> bool:
        return not (switch.session.closed or self._proxy.draining or self._controller.index in switch.links)

    async def _dial(self, switch: ConnectedSwitch) -> bool:
        controller, tls = self._controller, self._tls()
        settings = controller.settings

        def attach(line: asyncio.Transport, now: float) -> Link | None:
            wanted = self._lacks(switch) and controller in self._proxy.destinations
            return self._proxy.attach(line, switch, controller, now) if wanted else None

        host, port = host_and_port(settings.address)
        name = (settings.tls.server_name or host) if settings.tls else None
        try:
            async with asyncio.timeout(self._proxy.settings.limits.handshake_s if tls else _CONNECT_S):
                await asyncio.get_running_loop().create_connection(
                    lambda: Channel(self._proxy, attach), host, port, ssl=tls, server_hostname=name
                )
        except OSError as error:
            complaint = str(error) or "no answer"
            if complaint != self._complaint:
                log.warning(
                    "cannot reach controller %r at %s: %s", settings.name, settings.address, complaint
                )
            self._complaint = complaint
            return False
        self._complaint = ""
        return True
