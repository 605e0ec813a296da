"""Whole switches, for controllers that cannot share one. waterfill's migration gives each its home.

Here it is told where each switch may go and for how long it must stay. A switch that leaves a working controller is
paused until that controller has answered what it was sent, so that nothing sent to the new one overtakes it.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from driftplane.dispatch.controller import Controller
from driftplane.dispatch.departures import owes
from driftplane.dispatch.schedule import Schedule
from driftplane.dispatch.state import REASONS, State
from driftplane.dispatch.switch import Switch
from driftplane.model.arrays import Flags, Floats, Ints
from driftplane.model.plane import LOCAL
from driftplane.model.records import array
from driftplane.policies.base import Observation
from driftplane.policies.waterfill.migration import Migration, decide

# How long a new switch waits for all its controllers, so that the quickest handshake does not decide.
_CHOOSING_S = 1.0
# Long enough to count a switch's requests at its new home.
_SETTLING_S = 2.0
# Of the time after which a held request is dropped.
_LONGEST_PAUSE = 0.5
# Likewise. A controller with a wait this long will soon cost requests, so its switches need not stay.
_DROWNING = 0.25
_NEARLY_ALL = 0.9
_LEAST_CAPACITY = 1e-6


class _Pause(NamedTuple):
    left: Controller
    until: float
    for_answers: bool
    """It ends sooner, once the controller that was left owes the switch nothing."""


class Homes:
    def __init__(self, schedule: Schedule) -> None:
        self._schedule = schedule
        self._pauses: dict[Switch, _Pause] = {}
        self._orphans: list[Switch] = []
        self._start()
        # This compiles it, before any switch is waiting.
        decide(self._migration, self._seen)
        self._start()

    def _start(self) -> None:
        schedule, parameters = self._schedule, self._schedule.parameters
        self._plane = schedule.plane
        plane = replace(
            self._plane, local_cost=np.full(len(schedule.costs), np.inf), move_cost=parameters.move_cost
        )
        hold = parameters.hold_s * 1000 / parameters.slot_ms
        self._migration = Migration.of(plane, parameters.V, schedule.knowledge, hold)
        self._costs, self._seen = self._migration.costs[:, :-1].copy(), Observation.empty(plane)

    def _follow_costs(self) -> None:
        """New costs or more rows make a new policy, which is told what the old one had learned."""
        if self._plane is not self._schedule.plane:
            old = self._migration
            self._start()
            array(self._migration.switches)[: len(old.switches)] = old.switches
            self._migration.shares[: len(old.shares)] = old.shares
            array(self._migration.queues)[: len(old.queues)] = old.queues
            self._migration.state[0].slots = old.state[0].slots

    def review(
        self, state: State, switches: Collection[Switch], controllers: Sequence[Controller], now: float
    ) -> list[Switch]:
        """Once a slot. Returns the switches that it took from one home to another."""
        self._follow_costs()
        everyone, records, seen = list(switches), array(state.switches), self._seen
        numbers = np.array([each.number for each in everyone], np.int64)
        rows, homes = records["row"][numbers], records["home"][numbers]
        takes = records["takes"][numbers, : len(controllers)] & REASONS != 0
        usable = self._usable(everyone, takes, homes, controllers, now)
        self._migration.costs[:] = np.inf
        self._migration.costs[rows, :-1] = np.where(usable, self._costs[rows], np.inf)
        array(self._migration.switches)["held_until"][rows] = self._held_until(
            everyone, homes, controllers, now
        )
        self._show(controllers)
        seen.association[:] = LOCAL
        seen.association[rows] = np.maximum(homes, LOCAL)
        decide(self._migration, seen)
        chosen, moved = seen.association[rows], []
        # With nowhere to go, a switch keeps the home that it had.
        for at in np.flatnonzero((chosen != homes) & (chosen != LOCAL)).tolist():
            switch = everyone[at]
            if switch.home is not None:
                moved.append(switch)
                if usable[at, switch.home] and switch not in self._pauses:
                    self._pause(switch, controllers[switch.home], now)
            switch.home, switch.moved = int(chosen[at]), now
        for switch in self._orphans:
            switch.record.paused = switch in self._pauses
        self._orphans.clear()
        return moved

    def _usable(
        self, switches: list[Switch], takes: Flags, homes: Ints, controllers: Sequence[Controller], now: float
    ) -> Flags:
        usable = takes & self._schedule.observation.available
        for at in np.flatnonzero(homes < 0).tolist():
            usable[at] &= usable[at].all() or now >= switches[at].opened + _CHOOSING_S
        for controller in controllers:
            # A full queue is a reason to balance, not to move at once.
            for at in (
                np.flatnonzero(homes == controller.index).tolist() if controller.state == "stalled" else ()
            ):
                usable[at, controller.index] = switches[at] in controller.switches
        return usable

    def _held_until(
        self, switches: list[Switch], homes: Ints, controllers: Sequence[Controller], now: float
    ) -> Floats:
        """Either for ever or not at all, since the policy's slots fall behind the clock whenever the proxy is late."""
        longest = _DROWNING * self._schedule.parameters.stale_s
        failing = [
            each.condition == "slow" or (each.measured and each.backlog > longest * each.capacity)
            for each in controllers
        ]
        stays = np.where(failing, _SETTLING_S, np.inf)
        stay = np.minimum(stays[np.maximum(homes, 0)], self._schedule.parameters.hold_s)
        held = np.array([each.moved for each in switches]) + stay > now
        return np.where(held, np.inf, 0.0)

    def _show(self, controllers: Sequence[Controller]) -> None:
        seen, shown = self._schedule.observation, self._seen
        slot_s = self._schedule.parameters.slot_ms / 1000
        capacity = slot_s * np.array([each.capacity - each.gauge.foreign for each in controllers])
        # One that has been left idle may have become quicker. It is tried again only when the others will not do.
        if array(self._migration.switches)["recent"].sum() > _NEARLY_ALL * (capacity @ seen.available):
            capacity = np.where([each.measured for each in controllers], seen.controller_capacity, capacity)
        shown.controller_capacity[:] = np.maximum(capacity, _LEAST_CAPACITY)
        shown.controller_backlog[:], shown.arrivals[:] = seen.controller_backlog, seen.arrivals

    def _pause(self, switch: Switch, left: Controller, now: float) -> None:
        """A controller that does not answer nearly everything is given the time that its backlog should take."""
        longest = _LONGEST_PAUSE * self._schedule.parameters.stale_s
        for_answers = bool(left.gauge.measured and left.gauge.share > _NEARLY_ALL)
        expected = left.backlog / left.capacity + (left.round_trip_ms or 0.0) / 1000
        self._pauses[switch] = _Pause(
            left, now + (longest if for_answers else min(expected, longest)), for_answers
        )
        switch.record.paused = True

    def orphan(self, switch: Switch) -> None:
        """Its home has gone. Its requests wait for the next review, so that they all go to the one new home."""
        self._orphans.append(switch)
        switch.record.paused = True

    def resume(self, state: State, now: float) -> None:
        """End the pauses that are over."""
        for switch, (left, until, for_answers) in list(self._pauses.items()):
            gone = switch not in left.switches
            if gone or now >= until or (for_answers and not owes(state, left.gauge, switch.number)):
                switch.record.paused = switch in self._orphans
                del self._pauses[switch]

    def inherit(self, old: "Homes | None") -> None:
        for switch, pause in old._pauses.items() if old else ():
            self._pauses[switch], switch.record.paused = pause, True
