"""A scenario's switches on a private Open vSwitch, with the user's controllers behind the control channel."""

import asyncio
import resource
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tomli_w

from driftplane import progress
from driftplane.calibration import cores
from driftplane.errors import DriftplaneError
from driftplane.export.testbed import links_of, proxy_tables, spanning_forest
from driftplane.lab.channel import Passage, Records, Relay
from driftplane.lab.copies import Copy
from driftplane.lab.hosts import Hosts
from driftplane.lab.ovs import private_ovs
from driftplane.lab.prediction import SLOT_MS, latencies_s, nearest
from driftplane.lab.programs import Program, free_port
from driftplane.lab.script import Change, Flows
from driftplane.lab.waiting import background
from driftplane.model.arrays import Floats, Ints
from driftplane.scenario.scenario import Scenario

_CONNECT_S = 20
# For controllers to install their first flows, and for the proxy to see their handshakes go quiet.
_SETTLE_S = 1.0


class Played(NamedTuple):
    delays: Floats
    """In ms, for each flow. Not a number for one that was lost."""
    passages: list[Passage | None]
    requests: int
    packet_outs: int
    cores_busy: float = 0.0


class Bench:
    def __init__(self, stack: ExitStack, folder: Path, scenario: Scenario, words: list[str]) -> None:
        """All that it starts is stopped by `stack`."""
        self._folder, self._scenario, self._words = folder, scenario, words
        self._switches, controllers = scenario.plane.costs.shape
        # Each pair of a switch and a controller takes two sockets here.
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
        self._ovs = stack.enter_context(private_ovs(folder))
        self._copies: list[Copy] = []
        self._spares: list[Copy] = []
        self._started = stack.enter_context(ExitStack())
        stack.callback(self._ask_copies_to_end)
        self._provide(controllers)
        self._copies, self._spares = self._spares, []
        self._background = stack.enter_context(background())
        links = links_of(scenario)
        forest = spanning_forest(self._switches, links)
        self.links_left_out = len(links) - len(forest)
        self._hosts = stack.enter_context(closing(Hosts(self._ovs.build(self._switches, sorted(forest)))))
        self._records = Records()
        exponential = scenario.settings.controllers.service == "poisson"
        self._relays = [
            Relay(number, self._hosts.clients, self._records, latencies, exponential)
            for number, latencies in enumerate(latencies_s(scenario).T.tolist())
        ]
        self._services_s = np.zeros(controllers)

    def _provide(self, count: int) -> None:
        """Copies are started ahead, so that one can take a dead one's place on time."""
        while len(self._spares) < count:
            self._spares.append(
                self._started.enter_context(Copy(self._words, self._folder, self._ovs.environment))
            )
        for copy in self._spares:
            copy.wait_until_listening()

    def _ask_copies_to_end(self) -> None:
        """All at once, so that those that are slow to end are not waited for in turn."""
        for copy in self._copies + self._spares:
            copy.process.terminate()

    def limit(self, scale: float) -> None:
        """From now on each controller has this share of its capacity in the scenario. Until now it had no limit."""
        slot_s = self._scenario.settings.run.slot_ms / 1000
        self._services_s = slot_s / (scale * self._scenario.plane.controller_capacity)

    @contextmanager
    def _connected(self, ports: list[int], expected: Ints) -> Iterator[None]:
        self._ovs.point_at(ports)
        try:
            deadline = time.monotonic() + _CONNECT_S + self._switches / 4
            for relay, copy, count in zip(self._relays, self._copies, expected, strict=True):
                while relay.switches < count:
                    copy.check_alive()
                    if time.monotonic() > deadline:
                        raise DriftplaneError(
                            f"a controller took only {relay.switches} of its {count} switches. {copy.last_words()}"
                        )
                    time.sleep(0.05)
            time.sleep(_SETTLE_S)
            yield
        except DriftplaneError:
            for copy in self._copies:
                copy.check_alive()
            raise
        # This empties the flow tables too.
        self._ovs.point_at([])

    @contextmanager
    def _relaying(self) -> Iterator[None]:
        self._provide(sum(copy.killed for copy in self._copies))
        self._copies = [self._spares.pop() if copy.killed else copy for copy in self._copies]
        try:
            for relay, copy, service_s in zip(self._relays, self._copies, self._services_s, strict=True):
                relay.service_s = float(service_s)
                self._background.run(relay.open(copy.port))
            yield
        finally:
            for relay in self._relays:
                self._background.run(relay.close())

    @contextmanager
    def direct(self) -> Iterator[None]:
        """Each switch is connected to its nearest controller, and no other."""
        homes = nearest(self._scenario)
        expected = np.bincount(homes, minlength=len(self._relays))
        with self._relaying(), self._connected([self._relays[home].port for home in homes], expected):
            yield

    @contextmanager
    def proxied(self, choice: dict[str, Any], scale: float) -> Iterator[None]:
        """Every switch is connected to `driftplane serve`, whose file has `choice` at its top."""
        port = free_port()
        tables = proxy_tables(self._scenario, [relay.port for relay in self._relays], scale)
        path = self._folder / f"proxy-{port}.toml"
        tables |= choice | {"listen": f"127.0.0.1:{port}", "slot_ms": SLOT_MS}
        path.write_text(tomli_w.dumps(tables), encoding="utf-8")
        command = [sys.executable, "-m", "driftplane", "serve", path]
        with self._relaying(), Program(command, path.with_suffix(".log")) as proxy:
            proxy.wait_for(lambda: b"listening for switches" in proxy.log.read_bytes(), "the proxy", 300)
            with self._connected([port] * self._switches, self._scenario.plane.reachable.sum(axis=0)):
                yield
                if proxy.process.poll() is not None:
                    raise DriftplaneError(f"the proxy ended by itself. {proxy.last_words()}")

    def prepare(self, changes: list[Change]) -> None:
        down = np.array([change.speed == 0 for change in changes])
        self._provide(int((down[:-1] & ~down[1:]).sum()) + sum(copy.killed for copy in self._copies))

    async def _carry_out(self, changes: list[Change]) -> None:
        zero = time.monotonic()
        for at_s, speeds in changes:
            await asyncio.sleep(zero + at_s - time.monotonic())
            for number, (relay, speed) in enumerate(zip(self._relays, speeds, strict=True)):
                if not speed:
                    self._copies[number].kill()
                    await relay.close()
                    continue
                relay.service_s = float(self._services_s[number] / speed)
                if self._copies[number].killed:
                    self._copies[number] = self._spares.pop()
                    await relay.open(self._copies[number].port)

    def play(self, flows: Flows, changes: list[Change], advance: progress.Advance = lambda _: None) -> Played:
        """Controllers that come back in `changes` need `prepare` first."""
        records, first = self._records, self._hosts.started
        records.passages.clear()
        records.requests = records.packet_outs = 0
        with self._ovs.sweeping_seldom():
            before = cores.ticks()
            events = asyncio.run_coroutine_threadsafe(self._carry_out(changes), self._background.loop)
            try:
                delays = self._hosts.start_flows(flows.times, flows.switches, advance)
                busy = cores.ticks().busy_since(before)
                events.result()
            finally:
                events.cancel()
        for copy in self._copies:
            copy.check_alive()
        passages = [records.passages.get(first + flow) for flow in range(len(delays))]
        return Played(delays, passages, records.requests, records.packet_outs, busy)

    def last_words(self) -> str:
        return self._copies[int(nearest(self._scenario)[0])].last_words()
