"""Agents and the scheduler on the bus. Under the cluster's subject: reports, rosters and orders.AGENT."""

import asyncio
import logging
from typing import Any

from driftplane.cluster.member import Member
from driftplane.cluster.reports import Orders, Report, Roster
from driftplane.cluster.scheduler import Scheduler
from driftplane.live import process
from driftplane.live.bus import Bus
from driftplane.live.setup import Setup, load_setup
from driftplane.proxy.settings import Cluster

log = logging.getLogger(__name__)

_ROSTER_S = 0.5


async def take_part(member: Member, settings: Cluster, credentials: dict[str, Any]) -> None:
    bus = Bus(settings, credentials)
    bus.listen("reports", Report, member.hear)
    bus.listen(f"orders.{member.name}", Orders, member.obey)
    listed = 0.0
    async with asyncio.TaskGroup() as tasks:
        tasks.create_task(bus.run())
        async for now in process.slots(lambda: settings.report_ms):
            bus.send("reports", member.report(now))
            if member.centralized and now - listed >= _ROSTER_S:
                listed = now
                for roster in member.rosters():
                    bus.send("rosters", roster)


def schedule(setup: Setup) -> None:
    process.run(_Service().run(setup))


class _Service:
    _task: asyncio.Task[None] | None = None

    async def run(self, setup: Setup) -> None:
        self._name = process.unique_name()
        await self._start(setup)
        signals = process.Signals(lambda: self._start(load_setup(setup.path, scheduler=True)))
        async for now in process.slots(lambda: self._scheduler.settings.slot_ms):
            if signals.stopping:
                break
            for agent, orders in self._scheduler.tick(now).items():
                self._bus.send(f"orders.{agent}", orders)

    async def _start(self, setup: Setup) -> None:
        assert setup.settings.cluster
        bus = Bus(setup.settings.cluster, setup.broker)
        with setup.blaming_policy():
            scheduler = await asyncio.to_thread(Scheduler, setup.settings, setup.policy, self._name)
        bus.listen("reports", Report, scheduler.hear)
        bus.listen("rosters", Roster, scheduler.enrol)
        if self._task:
            self._task.cancel()
        self._scheduler, self._bus, self._task = scheduler, bus, asyncio.create_task(bus.run())
        log.info("scheduler %s runs %s", self._name, setup.settings.policy)
