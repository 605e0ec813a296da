"""Sending each packet-in on, at once, to the one destination that the policy and the pins give it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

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
        self._by_request = settings.sharing.mode == "requests"
        self.pins = pins.empty_table(
            settings.sharing.pins if settings.sharing.pin_pairs and self._by_request else 0
        )
        self._pin_ms = int(settings.sharing.pin_idle_s * 1000)
        self._rules = rule_table(settings.requests)
        self._rate = settings.limits.rate and settings.per_second(settings.limits.rate)
        self._work = np.zeros((batch.MOST_REQUESTS, batch.COLUMNS), np.int64)
        self._rows = np.zeros(batch.MOST_REQUESTS, np.int64)
        self._spans = np.zeros((self.local + batch.NO_CONTROLLER + 1, 3), np.int64)
        self._out = np.zeros(batch.MOST_BYTES, np.uint8)
        self._sorted = self._out.data
        self._compile()

    def _compile(self) -> None:
        nothing, now = np.frombuffer(b"", np.uint8), self.schedule.now
        state = self._rows, now.available, now.controller_backlog, now.switch_backlog
        headers(nothing, 0, 0)
        self.retagged(bytes(8), 0, 0)
        batch.survey(nothing, 0, self._work, self._rules, np.zeros(batch.KINDS), self.pins, 0, *state)
        batch.route(nothing, self._work, 0, self._rows, True, self.pins, 0, 0, *state, self._out, self._spans)

    def retagged(self, data: bytes, at: int, tag: int) -> tuple[bytes, bool]:
        """The run of packet-outs and new flows at `at`, as the switch gets it, and whether it has a flow."""
        end, flows = batch.retag(np.frombuffer(data, np.uint8), at, tag, self._out)
        return self._sorted[: end - at].tobytes(), flows

    def inherit(self, old: Steering, renumbered: Mapping[int, int]) -> None:
        self.arrivals = old.arrivals
        if self.pins.shape == old.pins.shape:
            numbers = np.array([renumbered.get(each, pins.NOWHERE) for each in (*range(old.local + 1), -1)])
            self.pins[:] = old.pins
            self.pins[:, pins.DESTINATION] = numbers[old.pins[:, pins.DESTINATION]]

    def relay(self, switch: Switch, data: bytes, at: int, now: float, fresh: bool = True) -> int:
        """Forward the run of packet-ins at `at`, and return where it ends. Only a fresh run is counted."""
        seen, row, tally, local = self.schedule.now, switch.row, self.tally, self.local
        if self._rate:
            refill = float(self._rate) * (now - switch.refilled)
            np.minimum(switch.allowance + refill, max(float(self._rate), 1), out=switch.allowance)
            switch.refilled = now
        raw, now_ms, work = np.frombuffer(data, np.uint8), int(now * 1000), self._work
        state = switch.takes, seen.available, seen.controller_backlog, seen.switch_backlog[row:]
        end, count, undecided = batch.survey(
            raw, at, work, self._rules, switch.allowance, self.pins, now_ms, *state
        )
        if not count:
            raise wire.Malformed("a packet-in's match does not fit inside it")

        proposals = self._rows
        if undecided and switch.home is None:
            rows = proposals[:undecided]
            rows.fill(row)
            proposals = self.schedule.dispatch(rows)
        elif undecided and switch.home is not None:
            proposals[:undecided] = switch.home
            if switch.home == local:
                seen.switch_backlog[row] += undecided
            else:
                seen.controller_backlog[switch.home] += undecided
        used, pinned = batch.route(
            raw,
            work,
            count,
            proposals,
            self._by_request,
            self.pins,
            now_ms,
            self._pin_ms,
            *state,
            self._out,
            self._spans,
        )

        tally.pinned += pinned
        if fresh:
            tally.requests += count
            switch.requests += count
            self.arrivals[switch.name] = self.arrivals.get(switch.name, 0) + count
        start, links, served = 0, switch.links, switch.served
        for destination, stop, requests in self._spans[:used].tolist():
            run, start = self._sorted[start:stop].tobytes(), stop
            if destination > local:
                if destination == local + batch.EVERYONE:
                    self._to_everyone(switch, run, now)
                elif destination != local + batch.NO_CONTROLLER or not switch.keep_early(run, now):
                    tally.drops[_DROPS[destination - local]] += requests
                continue
            link = links.get(destination)
            if link and link.past_reserve:
                tally.drops["queue_full"] += requests
                continue
            served[destination] = served.get(destination, 0) + requests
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
        return end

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
