"""One policy that decides, every slot, for the switches of all agents."""

import logging
import math
from collections import defaultdict

import numpy as np

from driftplane.cluster.member import SILENT_S
from driftplane.cluster.reports import Orders, Report, Roster
from driftplane.dispatch.schedule import Schedule
from driftplane.model.plane import LOCAL
from driftplane.policies.base import Policy
from driftplane.proxy.preparing import costs_of, knowledge_of, parameters_of
from driftplane.proxy.settings import ProxyFile

log = logging.getLogger(__name__)

_REPEAT_S = 0.1
_UNLISTED_S = 3.0


class Scheduler:
    def __init__(self, settings: ProxyFile, policy: type[Policy], name: str) -> None:
        self.name = name
        self.settings = settings
        self.schedule = Schedule(
            parameters_of(settings), policy, knowledge_of(settings), [costs_of(settings, "", {})] * 8
        )
        self._names = [each.name for each in settings.controllers]
        self._reports: dict[str, tuple[Report, float]] = {}
        self._owners: dict[str, tuple[str, float]] = {}
        self._told = np.zeros(0, np.int64)
        self._repeated = -math.inf
        self._news = False

    def hear(self, report: Report, now: float) -> None:
        if report.agent not in self._reports:
            log.info("agent %s joined", report.agent)
        self._reports[report.agent], self._news = (report, now), True

    def enrol(self, roster: Roster, now: float) -> None:
        costs = {}
        for switch, row in roster.costs.items():
            if len(row) == len(roster.controllers) + 1:
                by_name = dict(zip(roster.controllers, row, strict=False))
                ordered = [by_name.get(name) for name in self._names] or [None]
                ordered.append(row[-1] if self.settings.local else None)
                costs[switch] = tuple(math.inf if cost is None else cost for cost in ordered)
                self._owners[switch] = roster.agent, now
        self.schedule.set_costs(costs)

    def tick(self, now: float) -> dict[str, Orders]:
        """Each agent's orders: those that changed, and now and then all, in case some were lost."""
        if repeat := now - self._repeated >= _REPEAT_S:
            self._repeated = now
            self._forget(now)
        self._observe()
        schedule = self.schedule
        schedule.associate()
        association = schedule.observation.association
        everything = repeat or len(self._told) != len(association)
        changed = set() if everything else set(np.flatnonzero(association != self._told).tolist())
        self._told = association.copy()
        homes: dict[str, dict[str, str | None]] = defaultdict(dict)
        for switch, row in schedule.rows.items():
            if everything or row in changed:
                home = None if association[row] == LOCAL else self._names[association[row]]
                homes[self._owners[switch][0]][switch] = home
        return {agent: Orders(scheduler=self.name, homes=each) for agent, each in homes.items()}

    def _forget(self, now: float) -> None:
        for agent in [agent for agent, (_, heard) in self._reports.items() if now - heard > SILENT_S]:
            log.warning("agent %s left", agent)
            del self._reports[agent]
        for switch in [switch for switch, (_, listed) in self._owners.items() if now - listed > _UNLISTED_S]:
            del self._owners[switch]
            self.schedule.remove(switch)

    def _observe(self) -> None:
        seen, rows, slot_s = self.schedule.observation, self.schedule.rows, self.settings.slot_ms / 1000
        reports = [report for report, _ in self._reports.values()]
        rates = np.zeros(len(seen.arrivals))
        seen.switch_backlog[:] = 0
        for report in reports:
            for values, by_switch in (rates, report.rates), (seen.switch_backlog, report.kept):
                for switch, value in by_switch.items():
                    if switch in rows:
                        values[rows[switch]] = value
        # Rounded without bias, as a quiet switch has far less than one request a slot.
        seen.arrivals[:] = np.minimum(rates * slot_s, 1e8) + self.schedule.policy.rng.random(len(rates))
        seen.available[:] = False
        for index, name in enumerate(self._names):
            views = [view for report in reports if (view := report.controllers.get(name)) and view.up]
            seen.available[index] = bool(views)
            seen.controller_load[index] = seen.arrivals[seen.association == index].sum()
            if measured := [view.capacity for view in views if view.capacity]:
                seen.controller_capacity[index] = sum(measured) / len(measured) * slot_s
                # Each agent has measured only its own part of the backlog.
                if self._news:
                    seen.controller_backlog[index] = sum(view.backlog for view in views)
            elif self._news and views:
                seen.controller_backlog[index] = sum(view.backlog for view in views) / len(views)
        # A report is about a slot old when it is used, and between reports the model stands in.
        seen.controller_backlog[:] += seen.controller_load - seen.controller_capacity
        np.maximum(seen.controller_backlog, 0, out=seen.controller_backlog)
        seen.clock[0] += 1
        self._news = False
