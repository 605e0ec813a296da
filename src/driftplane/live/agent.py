"""`serve`: a proxy with its sockets, from start to drain."""

import asyncio
import gc
import logging
import socket
import ssl
import time
import zlib
from collections.abc import Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from driftplane.cluster.member import Member
from driftplane.cluster.pair import Pairing
from driftplane.errors import DriftplaneError, InputError
from driftplane.live import process
from driftplane.live.counters import follow_counter
from driftplane.live.dialler import Dialler
from driftplane.live.headline import headline
from driftplane.live.history import History
from driftplane.live.listener import Listener, bind
from driftplane.live.partner import PartnerLink
from driftplane.live.precompiling import precompile
from driftplane.live.recording import Recording
from driftplane.live.setup import Setup, load_setup
from driftplane.live.status import snapshot
from driftplane.live.web import Web
from driftplane.proxy.peers import RemoteController
from driftplane.proxy.preparing import Prepared, compiling_jobs, prepare
from driftplane.proxy.proxy import Proxy

log = logging.getLogger(__name__)

_QUIET_S = 1.0
_SERVERS = ("listen", "metrics")


def serve(setup: Setup, record: Path | None = None) -> None:
    name = process.unique_name()
    with ExitStack() as stack:
        sockets = _bind(setup, _SERVERS, stack)
        if pair := setup.settings.pair:
            sockets["pair"] = stack.enter_context(bind(pair.listen))
        log.info("preparing %s", setup.settings.policy)
        precompile(compiling_jobs(setup.settings, setup.policy))
        prepared = _prepared(setup, name)
        recording = Recording(record, setup.settings, time.monotonic()) if record else None
        if recording:
            stack.callback(recording.close)
        # A full collection would otherwise walk all that Numba has loaded, and stall every switch.
        gc.freeze()

        async def run() -> None:
            await _Agent(setup, prepared, name, sockets).run(recording)

        process.run(run())


def _prepared(setup: Setup, name: str) -> Prepared:
    # Agents that drew the same numbers would make the same choices together.
    seed = zlib.crc32(name.encode()) if setup.settings.cluster else 0
    with setup.blaming_policy():
        return prepare(setup.settings, setup.policy, seed)


def _bind(setup: Setup, keys: Sequence[str], stack: ExitStack) -> dict[str, socket.socket]:
    addresses = {key: getattr(setup.settings, key) for key in keys}
    return {key: stack.enter_context(bind(address)) for key, address in addresses.items() if address}


def _ends(setup: Setup) -> object:
    return (pair := setup.settings.pair) and (pair.listen, pair.peer, pair.tls is None)


class _Agent:
    def __init__(
        self, setup: Setup, prepared: Prepared, name: str, sockets: dict[str, socket.socket]
    ) -> None:
        self._setup = setup
        self._started = time.monotonic()
        self._proxy = Proxy(prepared, self._started)
        self._proxy.on_change = self._wake_diallers
        self._proxy.dispatcher.state.epoch = time.time() - time.monotonic()
        self._history = History(self._started)
        self._member = Member(self._proxy, name, self._started)
        self._signals = process.Signals(self._reload)
        self._diallers: dict[RemoteController, tuple[Dialler, asyncio.Task[None]]] = {}
        self._servers: dict[str, Listener | Web] = {}
        self._cluster: asyncio.Task[None] | None = None
        self._pairing = Pairing(self._proxy, name, time.time(), self._started) if "pair" in sockets else None
        self._partner = self._pairing and PartnerLink(self._pairing, sockets["pair"], lambda: self._setup)
        self._apply(sockets)

    async def run(self, recording: Recording | None) -> None:
        proxy, stopped, checks = self._proxy, None, 0
        try:
            async for now in process.slots(lambda: 1000 * proxy.dispatcher.parameters.check_s):
                checks = (checks + 1) % proxy.dispatcher.parameters.checks
                if checks:
                    proxy.check(now)
                    continue
                self._member.check(now)
                arrivals = proxy.tick(now)
                self._member.count(arrivals)
                self._history.follow(proxy.dispatcher, now)
                if recording:
                    recording.add(arrivals, proxy, now)
                if (
                    self._signals.stopping
                    and stopped is None
                    and (not self._pairing or self._pairing.may_stop(now))
                ):
                    log.info("draining")
                    proxy.draining, stopped = True, now
                    self._close(["listen"])
                if self._pairing:
                    self._pairing.tick(now)
                if stopped and (self._drained(now) or now - stopped > proxy.settings.limits.drain_s):
                    break
        finally:
            proxy.close()
            if self._partner:
                self._partner.close()
            self._close(_SERVERS)
        # Lets the transports write what they still hold.
        await asyncio.sleep(0.05)
        log.info("stopped after %d requests", proxy.tally.requests)

    def _drained(self, now: float) -> bool:
        proxy = self._proxy
        ends = [end for switch in proxy.connections for end in (switch, *switch.links)]
        if proxy.dispatcher.held:
            return False
        return not any(end.transport.get_write_buffer_size() for end in ends) and all(
            not each.links or now - max(each.worked, each.loaded) > _QUIET_S for each in proxy.destinations
        )

    async def _reload(self) -> None:
        setup = await asyncio.to_thread(load_setup, self._setup.path)
        if _ends(setup) != _ends(self._setup):
            raise InputError("adding, removing or moving [pair] needs a restart", setup.path)
        prepared = await asyncio.to_thread(_prepared, setup, self._member.name)
        if self._signals.stopping:
            return
        moved = [
            key for key in _SERVERS if getattr(setup.settings, key) != getattr(self._setup.settings, key)
        ]
        # The old sockets go first, since the new ones may want the same ports.
        self._close(moved)
        try:
            with ExitStack() as stack:
                sockets = _bind(setup, moved, stack)
                stack.pop_all()
        except DriftplaneError:
            self._open(_bind(self._setup, moved, ExitStack()))
            raise
        self._setup = setup
        self._proxy.reconfigure(prepared)
        self._apply(sockets)

    def _open(self, sockets: dict[str, socket.socket]) -> None:
        if "metrics" in sockets:
            self._servers["metrics"] = Web(sockets["metrics"], self._status)
            log.info("status page at http://%s/", self._setup.settings.metrics)
        if "listen" in sockets:
            self._servers["listen"] = Listener(sockets["listen"], self._proxy, lambda: self._setup.accepting)
            log.info("listening for switches on %s", self._setup.settings.listen)

    def _close(self, keys: Sequence[str]) -> None:
        for key in self._servers.keys() & keys:
            self._servers.pop(key).close()

    def _apply(self, sockets: dict[str, socket.socket]) -> None:
        """Bring the sockets and tasks into line with the settings."""
        proxy, settings = self._proxy, self._setup.settings
        for warning in self._setup.warnings:
            log.warning("%s", warning)
        self._open(sockets)
        for gone in self._diallers.keys() - proxy.destinations:
            dialler, counter = self._diallers.pop(gone)
            dialler.task.cancel()
            counter.cancel()
        for each in proxy.destinations:
            if each not in self._diallers:
                counter = asyncio.create_task(follow_counter(each))
                self._diallers[each] = Dialler(proxy, each, partial(self._tls_for, each)), counter
        if self._cluster:
            self._cluster.cancel()
        if settings.cluster:
            from driftplane.live.cluster import take_part

            self._cluster = asyncio.create_task(take_part(self._member, settings.cluster, self._setup.broker))
        else:
            self._member = Member(proxy, self._member.name, time.monotonic())

    def _tls_for(self, controller: RemoteController) -> ssl.SSLContext | None:
        return self._setup.dialling[tls] if (tls := controller.settings.tls) else None

    def _wake_diallers(self) -> None:
        for dialler, _ in self._diallers.values():
            dialler.wake.set()

    def _status(self) -> dict[str, Any]:
        now = time.monotonic()
        status = snapshot(self._proxy, self._member, now) | {
            "pair": self._pairing and self._pairing.summary(now),
            "uptime_s": now - self._started,
            "reloads": dict(self._signals.reloads),
            "reload_error": self._signals.refusal,
        }
        history, max_wait_s = list(self._history.moments), self._proxy.dispatcher.parameters.max_wait_s
        return status | headline(status, history, 1000 * max_wait_s) | {"history": history}
