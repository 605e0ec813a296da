"""Takes requests, answers and the time, and gives parcels of requests with their destinations.

Whoever drives it writes a batch into `requests` and `senders` and calls `dispatch`, or into `answers` and `answerers`
and calls `answer`. While any request is held, it then has `dispatch` serve. `tick` ends a slot, and `check` is due
every `check_s` between ticks. Destinations are numbered as `state` says.
"""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from driftplane.dispatch import engine, pins
from driftplane.dispatch.association import Homes
from driftplane.dispatch.controller import Controller
from driftplane.dispatch.engine import Engine
from driftplane.dispatch.placing import Seat
from driftplane.dispatch.rules import rule_table
from driftplane.dispatch.schedule import Costs, Schedule
from driftplane.dispatch.serving import MOST_POSTED
from driftplane.dispatch.state import MOST_CONTROLLERS, MOST_PARCELS, MOST_SWITCHES, State
from driftplane.dispatch.switch import Switch
from driftplane.dispatch.tally import Tally
from driftplane.model.records import array, zeroed
from driftplane.model.requests import MOST_REQUESTS, Answer, empty_requests

Parcel = tuple[int, int, int, int]
"""A switch's number, a destination, a number of requests, and the end of their bytes in `out`, if they have any."""

_REVIEW_S = 0.25
_TALLY_S = 1.0
_EARLY_S = 2.0
# Without pins for pairs of hosts, only 802.1X exchanges need them.
_FEW_PINS = 2**14
# Enough to keep a controller busy through the usual delays in waking a program, and no delay to speak of.
_QUEUE_S = 0.01
# For the sake of cost, this much of the longest wait may be spent in a controller's own queue.
_COSTLY_SHARE = 0.75


class Dispatcher:
    def __init__(self, schedule: Schedule) -> None:
        self.schedule = schedule
        self.parameters = parameters = schedule.parameters
        self.requests = empty_requests()
        self.senders = np.zeros(MOST_REQUESTS, np.int64)
        self.answers = zeroed(Answer, MOST_REQUESTS)
        self.answerers = np.zeros((MOST_REQUESTS, 2), np.int64)
        self.switches: dict[str, Switch] = {}
        self.numbered: dict[int, Switch] = {}
        self.controllers: Sequence[Controller] = ()
        self.beside: Controller | None = None
        """The controller that handles devolved requests."""
        self.local = len(schedule.observation.available)
        """The number of the local handler."""
        self.foreign_load: Mapping[str, float] = {}
        """Requests a second that other agents send to each controller."""
        self._memory = zeroed(State, 1)
        self.state = self._memory[0]
        self.tally = Tally(self.state)
        self._out = np.zeros(2 * MOST_POSTED, np.uint8)
        self.out = self._out.data
        self._manifest = np.zeros((MOST_PARCELS, 4), np.int64)
        self._manifest_cells = self._manifest.reshape(-1).data
        self._active = np.zeros((MOST_SWITCHES + 1, 2), np.int64)
        self._names: dict[int, str] = {}
        self._free: list[int] = []
        self._leaving: list[int] = []
        self._pins = pins.empty_table(parameters.pins if parameters.pin_pairs else _FEW_PINS)
        self._ticked = self._tallied = self._reviewed = 0.0
        self._homes = Homes(schedule) if parameters.whole_switches else None
        self._bind()
        schedule.on_change = self._bind

    def _bind(self) -> None:
        parameters, schedule, state = self.parameters, self.schedule, self.state
        seen, knowledge = schedule.observation, schedule.knowledge
        state.local, state.slot_s, state.check_s = self.local, parameters.slot_ms / 1000, parameters.check_s
        thrifty = knowledge.objective == "cost"
        state.queue_s = max(_QUEUE_S, thrifty * _COSTLY_SHARE * parameters.max_wait_s)
        state.max_wait_s, state.stale_s, state.hold_s = (
            parameters.max_wait_s,
            parameters.stale_s,
            parameters.hold_s,
        )
        state.pin_ms, state.pin_pairs = int(parameters.pin_idle_s * 1000), parameters.pin_pairs
        state.whole_switches, state.rate = parameters.whole_switches, parameters.rate
        state.binding = parameters.whole_switches or schedule.assigns_switches
        state.continuous, state.quantum = knowledge.continuous, max(state.quantum, 1)
        # Reading a record's field takes as long as reading all of these.
        self._sent = array(state.gauges)["sent"][: self.local + 1]
        state.policy_entry, state.policy_state, _ = self._chooser = schedule.chooser
        self.engine = parts = Engine(
            memory=self._memory,
            seat=Seat(
                self._pins, schedule.with_room, seen.controller_backlog, seen.switch_backlog, schedule.instant
            ),
            requests=self.requests,
            senders=self.senders,
            answers=self.answers,
            answerers=self.answerers,
            rules=rule_table(parameters.rules),
            out=self._out,
            manifest=self._manifest,
            costs=schedule.costs,
            available=seen.available,
            capacity=seen.controller_capacity,
            load=seen.controller_load,
            arrivals=seen.arrivals,
            kept_capacity=seen.switch_capacity,
            active=self._active,
        )
        # These two are the hot path, so they are the functions of `engine` with nothing around them.
        self.dispatch, self.answer = parts.bound(engine.dispatch), parts.bound(engine.answer)
        self._check, self._depart = parts.bound(engine.check), parts.bound(engine.depart)

    @property
    def destinations(self) -> list[Controller]:
        return [*self.controllers, *([self.beside] if self.beside else [])]

    @property
    def held(self) -> int:
        return int(self.state.held)

    def start(self, controllers: Sequence[Controller], beside: Controller | None, now: float) -> None:
        self.controllers, self.beside = controllers, beside
        self._ticked = self._tallied = self._reviewed = now
        parameters, state = self.parameters, self.state
        if not state.due:
            state.wall = state.due = now
        state.gauges[0].assumed = 1.0
        stated = [*parameters.capacities, parameters.local_capacity]
        for controller, capacity in zip(self.destinations, stated, strict=False):
            gauge = controller.gauge = state.gauges[controller.index]
            if not gauge.serial:
                state.serials += 1
                gauge.serial, gauge.ramp, gauge.service = state.serials, 1.0, 1.0
            controller.assume(None if capacity is None else capacity * 1000 / parameters.slot_ms)
        self._review(now, 0.0)

    def inherit(self, old: "Dispatcher", renumbered: Mapping[int, int]) -> None:
        """Carry on from another. `renumbered` has the new number of each controller that stays."""
        if old is self:
            return
        for switch in old.switches.values():
            old._depart((engine.UNPARK, switch.number, 0, old._ticked))
        self._memory, self.state, self.tally = old._memory, old.state, old.tally
        self.foreign_load, self.numbered = old.foreign_load, old.numbered
        self._names, self._free, self._leaving = old._names, old._free, old._leaving
        gauges, before = array(self.state.gauges), array(self.state.gauges).copy()
        for controller in old.destinations:
            controller.gauge = before[controller.index]
        gauges.view(np.uint8).fill(0)
        gauges[list(renumbered.values())] = before[list(renumbered)]
        # The last stands for NOWHERE, as it is -1.
        numbers = np.full(MOST_CONTROLLERS + 2, pins.NOWHERE)
        numbers[[*renumbered, old.local]] = [*renumbered.values(), self.local]
        sent_to = array(self.state.requests)["controller"][: self.state.last_request + 1]
        sent_to[:] = numbers[sent_to]
        if len(self._pins) == len(old._pins):
            self._pins[:] = old._pins
            array(self._pins)["destinations"] = numbers[array(old._pins)["destinations"]]
        for switch in old.switches.values():
            home = switch.home if self.parameters.whole_switches else None
            switch.home = None if home is None else renumbered.get(home)
            switch.record.row = 0
            switch.start_afresh()
        if self._homes:
            self._homes.inherit(old._homes)
        for number in self._leaving:
            self.state.switches[number].row = 0
        self._bind()

    def set_costs(self, switches: Mapping[Switch, Costs]) -> None:
        """Add these switches, or change their costs. Each then needs its destinations' offers anew."""
        self.schedule.set_costs({switch.name: costs for switch, costs in switches.items()})
        parameters = self.parameters
        for switch, costs in switches.items():
            if not switch.number:
                number = self._free.pop() if self._free else len(self.numbered) + 1
                switch.seat(number, self.state.switches[number])
                self.numbered[number], self._names[number] = switch, switch.name
            self.switches[switch.name] = switch
            switch.row, switch.costs = self.schedule.rows[switch.name], costs
            switch.takes, switch.early_until = (
                array(switch.record.takes)[: len(costs)],
                self._ticked + _EARLY_S,
            )
            record = switch.record
            array(record.takes).fill(0)
            record.row = switch.row
            record.homeless_until = switch.early_until if parameters.whole_switches else -math.inf
            record.most_kept = max(parameters.local_capacity * parameters.max_wait_s / self.state.slot_s, 1)

    def remove(self, switch: Switch) -> None:
        del self.switches[switch.name]
        self.schedule.remove(switch.name)
        self.tally.drops["switch_gone"] += self._depart((engine.ABANDON, switch.number, 0, self._ticked))
        self._leaving.append(switch.number)

    def connect(self, switch: Switch, controller: Controller, now: float) -> None:
        controller.switches[switch] = None
        if controller.state == "down":
            controller.restart()
            controller.check(now, controller.sent, self.parameters.echo_timeout_s)
            self._review(now, 0.0)

    def disconnect(self, switch: Switch, controller: Controller, broke: bool, resend: bool = False) -> None:
        """`broke` says that nobody meant the connection to end. Then, or with `resend`, its requests go elsewhere.

        Only those of a controller that is measured do. The rest are lost, if it broke.
        """
        pending = 0
        if self._homes and switch.home == controller.index:
            self._homes.orphan(switch)
        if controller is not self.beside:
            step = engine.RESEND if broke or resend else engine.FORGET
            pending = self._depart((step, switch.number, controller.index, self._ticked))
        if broke and not controller.measured:
            self._write_off(switch, controller, pending)
        del controller.switches[switch]
        if not controller.switches:
            if broke:
                controller.report("down")
            controller.state = "down"
            self._review(self._ticked, 0.0)

    def parcels(self, parcels: int) -> Iterator[Parcel]:
        """Those of the last delivery."""
        cells = iter(self._manifest_cells[: 4 * parcels].tolist())
        return zip(cells, cells, cells, cells, strict=True)

    def copied(self, controller: Controller) -> None:
        """It has been sent a request that goes to everyone."""
        controller.gauge.sent += 1
        controller.gauge.modelled += 1

    def backlog(self, controller: Controller) -> float:
        if controller is self.beside:
            return float(self.schedule.observation.switch_backlog.sum())
        return controller.backlog

    def correct(self, controller: Controller, backlog: float) -> None:
        """Replace the model's estimate with better knowledge."""
        if controller in self.controllers and controller.switches and not controller.measured:
            controller.gauge.modelled = backlog

    def check(self, now: float) -> None:
        self._review(now, 0.0)
        if self._homes:
            self._homes.resume(self.state, now)

    def tick(self, now: float) -> dict[str, int]:
        """End a slot and begin the next. Returns the requests of each switch in the slot that ended."""
        elapsed, self._ticked = max(now - self._ticked, 1e-6), now
        if now - self._tallied >= _TALLY_S:
            self._tallied = now
            self._tally_switches()
        sent = self._sent.tolist()
        for controller in self.destinations:
            controller.check(now, sent[controller.index], self.parameters.echo_timeout_s)
        numbers, counts = self._active[: self._review(now, elapsed)].T.tolist()
        arrivals = dict(zip(map(self._names.__getitem__, numbers), counts, strict=True))
        self._free += self._leaving
        self._leaving.clear()
        if now - self._reviewed >= _REVIEW_S:
            self._reviewed = now
            for controller in self.controllers:
                controller.review(now, self.controllers)
        self.schedule.observation.clock[0] += 1
        self.schedule.associate()
        if self._homes:
            for switch in self._homes.review(self.state, self.switches.values(), self.controllers, now):
                self._depart((engine.UNPARK, switch.number, 0, now))
                self.tally.moves += 1
            self._homes.resume(self.state, now)
        return arrivals

    def _review(self, now: float, slot_s: float) -> int:
        """Tell the compiled code what is known here, and have it check. A `slot_s` above 0 ends a slot that long."""
        for controller in self.destinations:
            controller.publish(self.foreign_load.get(controller.name, 0.0))
        active: int = self._check((now, slot_s))
        return active

    def _tally_switches(self) -> None:
        records = array(self.state.switches)[: len(self.numbered) + 1]
        served = records["served"][:, : self.local + 1]
        rows, requests, dropped = served.tolist(), records["requests"].tolist(), records["dropped"].tolist()
        served.fill(0)
        for switch in self.switches.values():
            switch.tally(rows[switch.number], requests[switch.number], dropped[switch.number])

    def _write_off(self, switch: Switch, controller: Controller, pending: int) -> None:
        """Count the requests lost with a connection: those unanswered, or else its share of the backlog."""
        seen, gauge = self.schedule.observation, controller.gauge
        if controller is self.beside:
            gauge.lost += seen.switch_backlog[switch.row]
            seen.switch_backlog[switch.row] = 0
            return
        share = gauge.modelled / len(controller.switches)
        gauge.modelled -= share
        ours = gauge.load / (gauge.load + gauge.foreign) if gauge.foreign else 1
        gauge.lost += pending if controller.tracks_replies else share * ours
