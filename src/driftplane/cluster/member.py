"""A proxy's part in a cluster: what it reports, and what it makes of others' reports and of orders.

Nothing here is needed to forward a request. Without news, the proxy goes on from what it last heard.
"""

import logging
import math
from collections import Counter
from collections.abc import Mapping

from driftplane.cluster.reports import Orders, Report, Roster, View
from driftplane.proxy.proxy import Proxy

log = logging.getLogger(__name__)

SILENT_S = 1.0
_ORDERS_LAST_S = 0.25
# Out of touch, each agent assumes that the others send a little more than they did, so that errors drain.
_MARGIN = 1.1
_PULL = 0.2
_ROSTER_SIZE = 500


class Member:
    def __init__(self, proxy: Proxy, name: str, now: float) -> None:
        self.proxy = proxy
        self.name = name
        self.peers: dict[str, tuple[Report, float]] = {}
        self.scheduler: str | None = None
        self._ordered = self._reported = now
        self._echoed = self._echoing_since = -math.inf
        self._arrivals: Counter[str] = Counter()
        self._sent: dict[str, int] = {}

    @property
    def centralized(self) -> bool:
        return bool((cluster := self.proxy.settings.cluster) and cluster.mode == "centralized")

    def connected(self, now: float) -> bool:
        """Its own reports come back through a working broker."""
        return now - self._echoed < SILENT_S

    def count(self, arrivals: Mapping[str, int]) -> None:
        if self.centralized:
            self._arrivals.update(arrivals)

    def report(self, now: float) -> Report:
        proxy, elapsed = self.proxy, max(now - self._reported, 1e-3)
        views = {}
        for each in proxy.controllers:
            name = each.settings.name
            rate = max(each.sent - self._sent.get(name, each.sent), 0) / elapsed
            self._sent[name] = each.sent
            backlog = max(proxy.dispatcher.backlog(each), 0)
            views[name] = View(
                up=each.state == "up" and each.condition != "unresponsive",
                backlog=backlog,
                rate=rate,
                load=each.load,
                capacity=each.capacity if each.measured else None,
            )
        rates = {name: count / elapsed for name, count in self._arrivals.items()}
        backlogs = proxy.dispatcher.schedule.observation.switch_backlog
        rows = {name: proxy.switches[name].row for name in rates if name in proxy.switches}
        kept = {name: backlogs[row] for name, row in rows.items() if backlogs[row] > 0}
        self._reported, self._arrivals = now, Counter()
        return Report(agent=self.name, controllers=views, rates=rates, kept=kept)

    def rosters(self) -> list[Roster]:
        """In parts, since a broker limits the size of a message."""
        names = [each.settings.name for each in self.proxy.controllers]
        rows = [
            (
                name,
                [None if cost == math.inf else cost for cost in (*each.costs[: len(names)], each.costs[-1])],
            )
            for name, each in self.proxy.switches.items()
        ]
        return [
            Roster(agent=self.name, controllers=names, costs=dict(rows[start : start + _ROSTER_SIZE]))
            for start in range(0, len(rows), _ROSTER_SIZE)
        ]

    def hear(self, report: Report, now: float) -> None:
        if report.agent == self.name:
            if not self.connected(now):
                self._echoing_since = now
            self._echoed = now
            return
        if report.agent not in self.peers:
            log.info("agent %s joined", report.agent)
        self.peers[report.agent] = report, now
        # Each agent models every queue. Pulling the models together stops them drifting apart.
        for each in self.proxy.controllers:
            if (view := report.controllers.get(each.settings.name)) and view.up and view.capacity is None:
                own = self.proxy.dispatcher.backlog(each)
                self.proxy.dispatcher.correct(each, own + (view.backlog - own) * _PULL / len(self.peers))

    def obey(self, orders: Orders, now: float) -> None:
        """A second scheduler is a standby: it is followed only once the first has gone silent."""
        if not self.centralized or self.scheduler not in (None, orders.scheduler):
            return
        if self.scheduler is None:
            log.info("following scheduler %s", orders.scheduler)
        self.scheduler, self._ordered = orders.scheduler, now
        proxy = self.proxy
        numbers: dict[str | None, int] = {each.settings.name: each.index for each in proxy.controllers}
        numbers[None] = proxy.dispatcher.local
        for name, home in orders.homes.items():
            if switch := proxy.switches.get(name):
                switch.home = numbers.get(home)

    def check(self, now: float) -> None:
        if self.scheduler and now - self._ordered > _ORDERS_LAST_S:
            log.warning("scheduler %s is silent, so this agent decides alone", self.scheduler)
            self.scheduler = None
            for switch in self.proxy.switches.values():
                switch.home = None
        foreign: dict[str, float] = {}
        for name, (report, heard) in list(self.peers.items()):
            # Only a broker that worked all through an agent's silence shows that the agent is gone.
            if self._echoed - max(heard, self._echoing_since) > SILENT_S:
                log.warning("agent %s left", name)
                del self.peers[name]
                continue
            age = now - heard
            for controller, view in report.controllers.items():
                rate = view.rate if age < 0.3 else view.load * _MARGIN
                foreign[controller] = foreign.get(controller, 0) + rate
        self.proxy.dispatcher.foreign_load = foreign
