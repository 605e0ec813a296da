"""Sending each packet-in on, at once, to the one destination that the policy and the pins give it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from driftplane.model.binding import bind
from driftplane.openflow import batch, pins, wire
from driftplane.openflow.connection import Tally
from driftplane.openflow.frames import headers, rule_table
from driftplane.openflow.schedule import Schedule

if TYPE_CHECKING:
    from driftplane.openflow.switch import Switch

_DROPS = {
    batch.RATE_LIMIT: "rate_limit",
    batch.QUEUE_FULL: "queue_full",
    batch.NO_CONTROLLER: "no_controller",
}


class Steering:
    def __init__(self, schedule: Schedule, tally: Tally) -> None:
        settings = schedule.settings
        self.schedule = schedule
        self.tally = tally
        self.arrivals: dict[str, int] = {}
        """Requests by switch since the slot began."""
        self.local = len(schedule.now.available)
        pinning = settings.sharing.pin_pairs and settings.sharing.mode == "requests"
        self.pins = pins.empty_table(settings.sharing.pins * pinning)
        self.whole_switches = settings.sharing.mode == "switches" and bool(settings.controllers)
        self._rate = settings.per_second(settings.limits.rate or 0)
        self._out = np.zeros(batch.MOST_BYTES, np.uint8)
        self._sorted = self._out.data
        self._spans = np.zeros((self.local + batch.NO_CONTROLLER + 1, 3), np.int64)
        # Compiles what the learning switch will need.
        headers(b"", 0, 0)
        self._bind()
        schedule.on_rebuild = self._bind

    def _bind(self) -> None:
        sharing, seen = self.schedule.settings.sharing, self.schedule.now
        desk = batch.Desk(
            work=np.zeros((batch.MOST_REQUESTS, batch.COLUMNS), np.int64),
            rules=rule_table(self.schedule.settings.requests),
            pins=self.pins,
            pin_ms=int(sharing.pin_idle_s * 1000),
            hurry=sharing.mode == "requests",
            available=seen.available,
            backlog=seen.controller_backlog,
            kept=seen.switch_backlog,
            proposals=self.schedule.proposals,
            out=self._out,
            spans=self._spans,
        )
        takes, allowance = np.zeros(0, np.int64), np.zeros(0)
        self._survey = bind(batch.survey, desk, (b"", 0, 0, takes, allowance, 0))
        self._route = bind(batch.route, desk, (b"", 0, 0, takes, 0))
        self._retag = bind(batch.retag, desk, (b"", 0, 0))

    def retagged(self, data: bytes, at: int, tag: int) -> tuple[bytes, bool]:
        """The run of packet-outs and new flows at `at`, as the switch gets it, and whether it has a flow."""
        end, flows = self._retag((data, at, tag))
        return self._sorted[: end - at].tobytes(), flows

    def inherit(self, old: Steering, renumbered: Mapping[int, int]) -> None:
        self.arrivals = old.arrivals
        if self.pins.shape == old.pins.shape:
            numbers = np.array([renumbered.get(each, pins.NOWHERE) for each in (*range(old.local + 1), -1)])
            self.pins[:] = old.pins
            self.pins[:, pins.DESTINATION] = numbers[old.pins[:, pins.DESTINATION]]

    def relay(self, switch: Switch, data: bytes, at: int, now: float, fresh: bool = True) -> int:
        """Forward the run of packet-ins at `at`, and return where it ends. Only a fresh run is counted."""
        if self._rate:
            refill = self._rate * (now - switch.refilled)
            np.minimum(switch.allowance + refill, max(self._rate, 1), out=switch.allowance)
            switch.refilled = now
        row, takes, now_ms, tally = switch.row, switch.takes, int(now * 1000), self.tally
        if self.whole_switches and switch.home is None and now < switch.early_until:
            # It must not be served from anywhere but the home that it is about to get.
            takes = np.zeros_like(takes)
        allowance = switch.allowance if fresh else np.full(batch.KINDS, np.inf)
        end: int
        end, count, undecided = self._survey((data, at, row, takes, allowance, now_ms))
        if not count:
            raise wire.Malformed("a packet-in's match does not fit inside it")
        if undecided:
            self.schedule.propose(row, undecided, switch.home)
        used, first, pinned = self._route((data, count, row, takes, now_ms))
        tally.pinned += pinned
        if fresh:
            tally.requests += count
            switch.requests += count
            self.arrivals[switch.name] = self.arrivals.get(switch.name, 0) + count
        if used == 1:
            self._deliver(switch, first, self._sorted[: end - at].tobytes(), count, now)
            return end
        start = 0
        for destination, stop, requests in self._spans[:used].tolist():
            self._deliver(switch, destination, self._sorted[start:stop].tobytes(), requests, now)
            start = stop
        return end

    def _deliver(self, switch: Switch, destination: int, run: bytes, requests: int, now: float) -> None:
        tally, local, link = self.tally, self.local, switch.links.get(destination)
        if destination > local:
            if destination == local + batch.EVERYONE:
                self._to_everyone(switch, run, now)
            elif destination != local + batch.NO_CONTROLLER or not switch.keep_early(run, now):
                tally.drops[_DROPS[destination - local]] += requests
            return
        if link and link.full and link.past_reserve:
            tally.drops["queue_full"] += requests
            return
        switch.served[destination] = switch.served.get(destination, 0) + requests
        tally.cost += requests * switch.costs[destination]
        if destination == local:
            tally.devolved += requests
        if link:
            link.controller.sent += requests
            if link.pending is not None:
                link.pending.sent(run, now)
            link.send(run)
        elif switch.learner:
            answers = [switch.learner.answer(each, now) for each in wire.split(run)]
            if unusable := answers.count(None):
                tally.drops["incomplete_frame"] += unusable
            switch.send(b"".join(filter(None, answers)))

    def _to_everyone(self, switch: Switch, run: bytes, now: float) -> None:
        for request in wire.split(run):
            reason = request[14] if request[14] < 3 else 1
            links = [
                link
                for index, link in switch.links.items()
                if index != self.local and link.ready and link.role != wire.SLAVE
                if link.wants(wire.PACKET_IN, reason)
            ]
            for link in links:
                if link.past_reserve:
                    self.tally.drops["queue_full"] += 1
                    continue
                link.controller.sent += 1
                self.schedule.now.controller_backlog[link.controller.index] += 1
                link.send(request)
            if links:
                self.tally.discovery += 1
            elif not switch.keep_early(request, now):
                self.tally.drops["no_controller"] += 1
