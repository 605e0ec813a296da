"""The whole proxy: its switches, its controllers, and what happens when a slot ends."""

import logging
import math
from collections.abc import Callable, Mapping

import numpy as np

from driftplane.openflow.connection import Tally, Wire
from driftplane.openflow.controller import Controller
from driftplane.openflow.homes import balance, house
from driftplane.openflow.link import Link
from driftplane.openflow.schedule import Schedule, costs_of
from driftplane.openflow.settings import ControllerSettings, ProxyFile
from driftplane.openflow.steering import Steering
from driftplane.openflow.switch import Switch
from driftplane.policies.base import Knowledge, Policy

log = logging.getLogger(__name__)

_SWEEP_S = 0.25
_TALLY_S = 1.0
_CHALLENGE_S = 2.0
_SPARE_ROWS = 8


def prepare(settings: ProxyFile, policy: type[Policy], seed: int = 0) -> Steering:
    """All that is slow or can fail in taking up new settings. It touches no running proxy."""
    named = {name for each in settings.controllers if isinstance(each.cost, dict) for name in each.cost}
    costs = [costs_of(settings, name, {}) for name in sorted(named - {"default"})]
    if min(default := costs_of(settings, "", {})) < math.inf or not costs:
        costs += [default] * _SPARE_ROWS
    knowledge = Knowledge(timing="request", alone=settings.cluster is not None)
    return Steering(Schedule(settings, policy, knowledge, costs, seed), Tally())


class Proxy:
    def __init__(self, steering: Steering, now: float) -> None:
        self.steering = steering
        self.tally = steering.tally
        self.connections: dict[Switch, None] = {}
        self.switches: dict[str, Switch] = {}
        self.controllers: list[Controller] = []
        self.beside: Controller | None = None
        """The controller that handles devolved requests."""
        self.on_change: Callable[[], None] = lambda: None
        """Called when the links that switches should have may have changed."""
        self.foreign_load: Mapping[str, float] = {}
        """Requests a second that other agents send to each controller."""
        self.round_trips: dict[str, float] = {}
        self.draining = False
        self._waiting: dict[Switch, float] = {}
        self._unswept: list[Switch] = []
        self._swept = self._ticked = self._tallied = now
        self.reconfigure(steering)

    @property
    def settings(self) -> ProxyFile:
        return self.steering.schedule.settings

    @property
    def destinations(self) -> list[Controller]:
        return self.controllers + ([self.beside] if self.beside else [])

    def backlog(self, controller: Controller) -> float:
        seen = self.steering.schedule.now
        own = (
            seen.switch_backlog.sum()
            if controller is self.beside
            else seen.controller_backlog[controller.index]
        )
        return float(own)

    def reconfigure(self, steering: Steering) -> None:
        """Take up new settings. No switch is disconnected, nor any controller that is reached as before."""
        settings, old = steering.schedule.settings, self.steering
        wanted = dict(enumerate(settings.controllers))
        if (local := settings.local) and local.address:
            beside = ControllerSettings(
                name="local", address=local.address, capacity=local.capacity, tls=local.tls
            )
            wanted[steering.local] = beside
        known = {_identity(each.settings): each for each in self.destinations}
        kept = {
            index: known.pop(_identity(each)) for index, each in wanted.items() if _identity(each) in known
        }
        for switch in self.switches.values():
            for link in [link for link in switch.links.values() if link.controller in known.values()]:
                link.close("reload")
        renumbered = {each.index: index for index, each in kept.items()} | {old.local: steering.local}
        for index, each in kept.items():
            if index != steering.local:
                steering.schedule.now.controller_backlog[index] = self.backlog(each)
            each.settings, each.index = wanted[index], index
        everyone = {index: kept.get(index) or Controller(each, index) for index, each in wanted.items()}
        self.beside = everyone.pop(steering.local, None)
        self.controllers = list(everyone.values())
        steering.tally = self.tally
        steering.inherit(old, renumbered)
        self.steering = steering
        self._mark_available()
        for switch in self.switches.values():
            switch.links = {link.controller.index: link for link in switch.links.values()}
            home = switch.home if settings.sharing.mode == "switches" else None
            switch.home = None if home is None else renumbered.get(home)
            switch.served, switch.recent = {}, {}
            switch.allowance.fill(math.inf)
            if (settings.local, settings.requests) != (
                old.schedule.settings.local,
                old.schedule.settings.requests,
            ):
                switch.learner = None
        self._seat(list(self.switches.values()))

    def accept(self, line: Wire, peer: str, now: float) -> Switch:
        switch = Switch(line, peer, self, now)
        self.connections[switch] = None
        return switch

    def admit(self, switch: Switch, now: float) -> None:
        """A second switch with one datapath id waits, connected, since closing either would loop for ever."""
        if holder := self.switches.get(switch.name):
            log.warning(
                "%s has the datapath id of the switch at %s, and must wait", switch.label, holder.peer
            )
            self.tally.duplicates += 1
            self._waiting[switch] = now
            holder.probe(now)
        else:
            log.info("%s connected", switch.label)
            self.switches[switch.name] = switch
            self._seat([switch])

    def dismiss(self, switch: Switch) -> None:
        self.connections.pop(switch, None)
        self._waiting.pop(switch, None)
        if switch.active:
            log.info("%s disconnected", switch.label)
            del self.switches[switch.name]
            self.steering.schedule.release(switch.name)
            self.on_change()

    def _seat(self, switches: list[Switch]) -> None:
        schedule = self.steering.schedule
        costs = {switch.name: costs_of(self.settings, switch.name, self.round_trips) for switch in switches}
        schedule.seat(costs)
        for switch in switches:
            if min(costs[switch.name]) == math.inf:
                log.warning("%s is in no controller's cost table, so nothing will serve it", switch.label)
            switch.configure(schedule.rows[switch.name], costs[switch.name], self._ticked)
        self.on_change()

    def write_off(self, link: Link) -> None:
        """Count the requests lost with a connection: those unanswered, or else its share of the backlog."""
        controller, seen = link.controller, self.steering.schedule.now
        if controller is self.beside:
            controller.lost += seen.switch_backlog[link.switch.row]
            seen.switch_backlog[link.switch.row] = 0
            return
        share = self.backlog(controller) / len(controller.links)
        seen.controller_backlog[controller.index] -= share
        foreign = self.foreign_load.get(controller.settings.name, 0)
        ours = controller.load / (controller.load + foreign) if foreign else 1
        controller.lost += share * ours if link.pending is None else len(link.pending)

    def lose(self, controller: Controller) -> None:
        if self.draining or not self.switches:
            controller.state = "down"
        controller.become("down")
        self._mark_available()

    def review(self, controller: Controller, now: float) -> None:
        """Take a controller back at once, without waiting for the slot to end."""
        if controller.state == "down":
            controller.check(now, self.settings.limits.echo_timeout_s)
            self._mark_available()

    def _mark_available(self) -> None:
        up = [each.state == "up" for each in self.controllers]
        self.steering.schedule.now.available[:] = up or False

    def tick(self, now: float) -> dict[str, int]:
        """End a slot and begin the next. Returns the requests of each switch in the slot that ended."""
        elapsed, self._ticked = max(now - self._ticked, 1e-6), now
        swept = self._sweep(now, elapsed)
        self._settle_duplicates(now)
        if tallied := now - self._tallied >= _TALLY_S:
            self._tallied = now
            for switch in self.switches.values():
                switch.recent, switch.served = switch.served, {}
            self._follow_round_trips()
        for controller in self.destinations:
            controller.check(now, self.settings.limits.echo_timeout_s)
        self._mark_available()
        arrivals = self._serve(elapsed)
        schedule, sharing = self.steering.schedule, self.settings.sharing
        schedule.now.clock[0] += 1
        schedule.associate()
        if self.steering.whole_switches:
            everyone = self.switches.values()
            due = [each for each in everyone if each.home not in each.links]
            due += [each for each in swept if each.active and not each.closed]
            self.tally.moves += house(due, everyone, schedule.now, now)
            if tallied:
                foreign = [self.foreign_load.get(each.settings.name, 0) for each in self.controllers]
                spare = schedule.now.controller_capacity * 1000 / self.settings.slot_ms - foreign
                self.tally.moves += balance(everyone, schedule.now, spare, now, sharing.hold_s)
        return arrivals

    def correct(self, controller: Controller, backlog: float) -> None:
        """Replace the estimate with better knowledge."""
        if controller in self.controllers and controller.links:
            self.steering.schedule.now.controller_backlog[controller.index] = backlog

    def _serve(self, elapsed: float) -> dict[str, int]:
        """The model's own update: each queue loses its capacity times the time that really passed."""
        steering, schedule = self.steering, self.steering.schedule
        seen, slots = schedule.now, elapsed * 1000 / self.settings.slot_ms
        for controller in self.destinations:
            sent, controller.counted = controller.sent - controller.counted, controller.sent
            if sent:
                controller.loaded = self._ticked
            controller.load += (sent / elapsed - controller.load) * -math.expm1(-elapsed)
            if controller is self.beside:
                continue
            index, foreign = controller.index, self.foreign_load.get(controller.settings.name, 0) * elapsed
            controller.offered += sent + foreign
            seen.controller_load[index] = (sent + foreign) / max(slots, 1)
            if controller.settings.backlog == "replies":
                backlog = float(sum(len(link.pending or ()) for link in controller.links))
                # Other agents' requests wait in the same queue, in proportion to their rate.
                backlog *= 1 + foreign / elapsed / max(controller.load, 1)
            else:
                served = 0 if controller.state == "silent" else seen.controller_capacity[index] * slots
                backlog = seen.controller_backlog[index] + foreign - served
            seen.controller_backlog[index] = max(backlog, controller.unheard) if controller.links else 0
        np.maximum(seen.switch_backlog - seen.switch_capacity * slots, 0, out=seen.switch_backlog)
        arrivals, steering.arrivals = steering.arrivals, {}
        seen.arrivals.fill(0)
        for name, count in arrivals.items():
            if name in schedule.rows:
                seen.arrivals[schedule.rows[name]] = round(count / max(round(slots), 1))
        return arrivals

    def _sweep(self, now: float, elapsed: float) -> list[Switch]:
        """Check a share of the switches, since checking all at once would be felt as a pause."""
        if not self._unswept and now - self._swept >= _SWEEP_S:
            self._swept, self._unswept = now, list(self.connections)
        share = math.ceil(len(self.connections) * elapsed / _SWEEP_S) or 1
        swept, self._unswept = self._unswept[:share], self._unswept[share:]
        for switch in swept:
            switch.check(now)
        return swept

    def _settle_duplicates(self, now: float) -> None:
        for switch, since in list(self._waiting.items()):
            holder = self.switches.get(switch.name)
            if holder and holder.heard < since < now - _CHALLENGE_S:
                holder.close("replaced", "it has connected again, and its old connection does not answer")
            if switch.name not in self.switches:
                del self._waiting[switch]
                self.admit(switch, now)

    def _follow_round_trips(self) -> None:
        """New costs mean a new policy object, so only a clear change counts."""
        changed = {}
        for each in self.controllers:
            if each.settings.cost == "rtt" and (measured := each.round_trip_ms) is not None:
                known = self.round_trips.get(each.settings.name)
                if known is None or abs(measured - known) > 0.1 + 0.2 * known:
                    changed[each.settings.name] = round(measured, 3)
        if changed:
            self.round_trips |= changed
            self._seat(list(self.switches.values()))

    def close(self) -> None:
        self.draining = True
        for switch in list(self.connections):
            switch.close("shutdown")


def _identity(settings: ControllerSettings) -> object:
    return settings.address, settings.tls, settings.backlog == "replies"
