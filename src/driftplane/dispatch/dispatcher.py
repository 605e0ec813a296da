"""Takes requests, answers and the time, and gives destinations.

Whoever drives it writes a batch of one switch's requests into `requests`, calls `dispatch`, and reports what
it then did with `sent`. `tick` ends a slot. Destinations are numbered as `placing` says.
"""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from driftplane.dispatch import pins, placing
from driftplane.dispatch.association import assign, rebalance
from driftplane.dispatch.controller import Controller
from driftplane.dispatch.replies import Pending
from driftplane.dispatch.rules import rule_table
from driftplane.dispatch.schedule import Costs, Schedule
from driftplane.dispatch.switch import Switch
from driftplane.dispatch.tally import Tally
from driftplane.model.binding import bind
from driftplane.model.requests import KINDS, empty_requests

_REVIEW_S = 0.25
_TALLY_S = 1.0
_EARLY_S = 2.0
# Without pins for pairs of hosts, only 802.1X exchanges need them.
_FEW_PINS = 2**14


class Dispatcher:
    def __init__(self, schedule: Schedule) -> None:
        self.schedule = schedule
        self.parameters = parameters = schedule.parameters
        self.requests = empty_requests()
        self.tally = Tally()
        self.switches: dict[str, Switch] = {}
        self.controllers: Sequence[Controller] = ()
        self.beside: Controller | None = None
        """The controller that handles devolved requests."""
        self.local = len(schedule.observation.available)
        """The number of the local handler."""
        self.foreign_load: Mapping[str, float] = {}
        """Requests a second that other agents send to each controller."""
        self._arrivals: dict[str, int] = {}
        self._pins = pins.empty_table(parameters.pins if parameters.pin_pairs else _FEW_PINS)
        self._ticked = self._tallied = self._reviewed = 0.0
        self._bind()
        schedule.on_rebuild = self._bind

    def _bind(self) -> None:
        parameters, seen = self.parameters, self.schedule.observation
        state = placing.State(
            requests=self.requests,
            rules=rule_table(parameters.rules),
            pins=self._pins,
            pin_ms=int(parameters.pin_idle_s * 1000),
            pin_pairs=parameters.pin_pairs,
            hurry=not parameters.whole_switches,
            available=seen.available,
            backlog=seen.controller_backlog,
            kept=seen.switch_backlog,
            proposals=self.schedule.proposals,
        )
        takes, allowance = np.zeros(0, np.int64), np.zeros(0)
        self._admit = bind(placing.admit, state, (0, 0, takes, allowance, 0))
        self._place = bind(placing.place, state, (0, 0, takes, 0))

    @property
    def destinations(self) -> list[Controller]:
        return [*self.controllers, *([self.beside] if self.beside else [])]

    def start(self, controllers: Sequence[Controller], beside: Controller | None, now: float) -> None:
        self.controllers, self.beside = controllers, beside
        self._ticked = self._tallied = self._reviewed = now
        self._mark_available()

    def inherit(self, old: "Dispatcher", renumbered: Mapping[int, int]) -> None:
        """Carry on from another. `renumbered` has the new number of each controller that stays."""
        renumbered = {**renumbered, old.local: self.local}
        self.tally, self.foreign_load, self._arrivals = old.tally, old.foreign_load, old._arrivals
        backlogs = [each.schedule.observation.controller_backlog for each in (old, self)]
        for before, after in renumbered.items():
            if after != self.local:
                backlogs[1][after] = backlogs[0][before]
        if self._pins.shape == old._pins.shape:
            numbers = np.array([renumbered.get(each, pins.NOWHERE) for each in (*range(old.local + 1), -1)])
            self._pins[:] = old._pins
            self._pins[:, pins.DESTINATION] = numbers[old._pins[:, pins.DESTINATION]]
        for switch in old.switches.values():
            home = switch.home if self.parameters.whole_switches else None
            switch.home = None if home is None else renumbered.get(home)
            switch.served, switch.recent = {}, {}
            switch.allowance.fill(math.inf)

    def set_costs(self, switches: Mapping[Switch, Costs]) -> None:
        """Add these switches, or change their costs. Each then needs its destinations' offers anew."""
        self.schedule.set_costs({switch.name: costs for switch, costs in switches.items()})
        for switch, costs in switches.items():
            self.switches[switch.name] = switch
            switch.row, switch.costs = self.schedule.rows[switch.name], costs
            switch.takes, switch.early_until = np.zeros(len(costs), np.int64), self._ticked + _EARLY_S

    def remove(self, switch: Switch) -> None:
        del self.switches[switch.name]
        self.schedule.remove(switch.name)

    def connect(self, switch: Switch, controller: Controller, now: float) -> None:
        controller.switches[switch] = Pending() if controller.tracks_replies else None
        if controller.state == "down":
            controller.check(now, self.parameters.echo_timeout_s)
            self._mark_available()

    def disconnect(self, switch: Switch, controller: Controller, broke: bool) -> None:
        """`broke` says that nobody meant the connection to end, so that its requests are lost."""
        if broke:
            self._write_off(switch, controller)
        del controller.switches[switch]
        if not controller.switches:
            if broke:
                controller.report("down")
            controller.state = "down"
            self._mark_available()

    def dispatch(self, switch: Switch, count: int, now: float, fresh: bool = True) -> int:
        """Write the destinations of the first `count` requests, and return the one they share, or MIXED.

        Only fresh requests are counted and limited. The others have been here before.
        """
        if rate := self.parameters.rate:
            np.minimum(switch.allowance + rate * (now - switch.refilled), max(rate, 1), out=switch.allowance)
            switch.refilled = now
        row, takes, now_ms, tally = switch.row, switch.takes, int(now * 1000), self.tally
        if now < switch.early_until and switch.home is None and self.parameters.whole_switches:
            # It must not be served from anywhere but the home that it is about to get.
            takes = np.zeros_like(takes)
        if fresh:
            tally.requests += count
            switch.requests += count
            self._arrivals[switch.name] = self._arrivals.get(switch.name, 0) + count
        allowance = switch.allowance if fresh else np.full(KINDS, np.inf)
        if undecided := self._admit((count, row, takes, allowance, now_ms)):
            self.schedule.propose(row, undecided, switch.home)
        destination, pinned = self._place((count, row, takes, now_ms))
        tally.pinned += pinned
        return int(destination)

    def sent(self, switch: Switch, destination: int, count: int) -> None:
        switch.served[destination] = switch.served.get(destination, 0) + count
        self.tally.cost += count * switch.costs[destination]
        if destination != self.local:
            self.controllers[destination].sent += count
            return
        self.tally.devolved += count
        if self.beside:
            self.beside.sent += count

    def copied(self, controller: Controller) -> None:
        """It has been sent a request that goes to everyone."""
        controller.sent += 1
        if controller is not self.beside:
            self.schedule.observation.controller_backlog[controller.index] += 1

    def backlog(self, controller: Controller) -> float:
        seen = self.schedule.observation
        if controller is self.beside:
            return float(seen.switch_backlog.sum())
        return float(seen.controller_backlog[controller.index])

    def correct(self, controller: Controller, backlog: float) -> None:
        """Replace the estimate with better knowledge."""
        if controller in self.controllers and controller.switches:
            self.schedule.observation.controller_backlog[controller.index] = backlog

    def tick(self, now: float) -> dict[str, int]:
        """End a slot and begin the next. Returns the requests of each switch in the slot that ended."""
        elapsed, self._ticked = max(now - self._ticked, 1e-6), now
        if tallied := now - self._tallied >= _TALLY_S:
            self._tallied = now
            for switch in self.switches.values():
                switch.recent, switch.served = switch.served, {}
        if reviewed := now - self._reviewed >= _REVIEW_S:
            self._reviewed = now
        for controller in self.destinations:
            controller.check(now, self.parameters.echo_timeout_s)
            if reviewed and controller.tracks_replies:
                for pending in filter(None, controller.switches.values()):
                    pending.expire(controller.alive)
        self._mark_available()
        arrivals = self._serve(elapsed)
        self.schedule.observation.clock[0] += 1
        self.schedule.associate()
        if self.parameters.whole_switches:
            self._move_switches(self.switches.values() if reviewed else self._homeless(), tallied, now)
        return arrivals

    def _homeless(self) -> list[Switch]:
        return [
            each
            for each in self.switches.values()
            if each.home is None or each not in self.controllers[each.home].switches
        ]

    def _move_switches(self, due: Iterable[Switch], balance: bool, now: float) -> None:
        everyone, seen = self.switches.values(), self.schedule.observation
        self.tally.moves += assign(due, everyone, self.controllers, seen, now)
        if balance:
            foreign = [self.foreign_load.get(each.name, 0) for each in self.controllers]
            spare = seen.controller_capacity * 1000 / self.parameters.slot_ms - foreign
            self.tally.moves += rebalance(everyone, seen, spare, now, self.parameters.hold_s)

    def _mark_available(self) -> None:
        up = [each.state == "up" for each in self.controllers]
        self.schedule.observation.available[:] = up or False

    def _write_off(self, switch: Switch, controller: Controller) -> None:
        """Count the requests lost with a connection: those unanswered, or else its share of the backlog."""
        seen, pending = self.schedule.observation, controller.switches[switch]
        if controller is self.beside:
            controller.lost += seen.switch_backlog[switch.row]
            seen.switch_backlog[switch.row] = 0
            return
        share = self.backlog(controller) / len(controller.switches)
        seen.controller_backlog[controller.index] -= share
        foreign = self.foreign_load.get(controller.name, 0)
        ours = controller.load / (controller.load + foreign) if foreign else 1
        controller.lost += share * ours if pending is None else len(pending)

    def _serve(self, elapsed: float) -> dict[str, int]:
        """The model's own update: each queue loses its capacity times the time that really passed."""
        schedule = self.schedule
        seen, slots = schedule.observation, elapsed * 1000 / self.parameters.slot_ms
        for controller in self.destinations:
            sent, controller.counted = controller.sent - controller.counted, controller.sent
            if sent:
                controller.loaded = self._ticked
            controller.load += (sent / elapsed - controller.load) * -math.expm1(-elapsed)
            if controller is self.beside:
                continue
            index, foreign = controller.index, self.foreign_load.get(controller.name, 0) * elapsed
            controller.offered += sent + foreign
            seen.controller_load[index] = (sent + foreign) / max(slots, 1)
            if controller.tracks_replies:
                backlog = float(sum(len(pending or ()) for pending in controller.switches.values()))
                # Other agents' requests wait in the same queue, in proportion to their rate.
                backlog *= 1 + foreign / elapsed / max(controller.load, 1)
            else:
                served = 0 if controller.state == "silent" else seen.controller_capacity[index] * slots
                backlog = seen.controller_backlog[index] + foreign - served
            seen.controller_backlog[index] = max(backlog, controller.unheard) if controller.switches else 0
        np.maximum(seen.switch_backlog - seen.switch_capacity * slots, 0, out=seen.switch_backlog)
        arrivals, self._arrivals = self._arrivals, {}
        seen.arrivals.fill(0)
        for name, count in arrivals.items():
            if name in schedule.rows:
                seen.arrivals[schedule.rows[name]] = round(count / max(round(slots), 1))
        return arrivals
