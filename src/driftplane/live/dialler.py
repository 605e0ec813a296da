"""Keeps one connection to a controller for each switch, and makes the trials that switches wait for."""

import asyncio
import logging
import random
import ssl
import time
from collections.abc import Callable
from contextlib import suppress

from driftplane.live.channel import Channel
from driftplane.openflow.connection import Connection
from driftplane.openflow.link import Link
from driftplane.openflow.trial import Trial
from driftplane.openflow.wire import VERSIONS
from driftplane.proxy.peers import ConnectedSwitch, RemoteController
from driftplane.proxy.proxy import Proxy
from driftplane.proxy.settings import host_and_port

log = logging.getLogger(__name__)

_RETRY_S = 0.5
_LOOK_S = 0.1
_TRIAL_S = 2.0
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
        proxy, controller = self._proxy, self._controller
        while True:
            self.wake.clear()
            if version := controller.versions.wanted or (proxy.admission.stranded and VERSIONS[0]):
                reached = await self._try(version)
            else:
                reached = await self._dial_missing()
            if not reached:
                await asyncio.sleep(_RETRY_S * random.uniform(0.5, 1.25))
            elif not controller.versions.wanted:
                complete = len(controller.links) == len(proxy.switches)
                with suppress(TimeoutError):
                    async with asyncio.timeout(_RETRY_S if complete else _LOOK_S):
                        await self.wake.wait()

    async def _dial_missing(self) -> bool:
        proxy, controller = self._proxy, self._controller
        if len(controller.links) == len(proxy.switches) or proxy.draining:
            return True
        missing = controller.to_dial(proxy.switches.values(), time.monotonic())
        # One connection finds out whether the controller is there, before all the others try.
        size = 1
        while missing:
            batch, missing, size = missing[:size], missing[size:], _AT_ONCE
            if not any(await asyncio.gather(*map(self._dial, batch))):
                return False
        return True

    async def _dial(self, switch: ConnectedSwitch) -> bool:
        proxy, controller = self._proxy, self._controller

        def attach(transport: asyncio.Transport, now: float) -> Link | None:
            served = proxy.switches.get(switch.name) is switch and not proxy.draining
            wanted = served and controller in proxy.destinations and controller.index not in switch.links
            return proxy.attach(transport, switch, controller, now) if wanted else None

        return await self._connect(attach)

    async def _try(self, version: int) -> bool:
        proxy, controller = self._proxy, self._controller
        trials: list[Trial] = []

        def attach(transport: asyncio.Transport, now: float) -> Trial:
            trials.append(proxy.attach_trial(transport, controller, version, now))
            return trials[0]

        try:
            if not await self._connect(attach):
                return False
            (trial,) = trials
            while not trial.closed and time.monotonic() - trial.opened < _TRIAL_S:
                await asyncio.sleep(0.002)
            # One that has said hello and not objected is waiting for the switch to go on.
            trial.speaks |= not trial.closed
        finally:
            controller.versions.wanted = None
            for each in trials:
                each.close("tried")
        proxy.tried(controller, trial, time.monotonic())
        return trial.offer is not None

    async def _connect(self, attach: Callable[[asyncio.Transport, float], Connection | None]) -> bool:
        settings, tls = self._controller.settings, self._tls()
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
            self._controller.unreachable(time.monotonic())
            return False
        self._complaint = ""
        return True
