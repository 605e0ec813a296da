"""The one object that joins sessions to the dispatcher.

Whoever has the sockets calls `accept`, `attach`, `receive`, `disconnected` and `tick`. Each acts on
all the events that it causes before it returns.
"""

import logging
import math
from collections.abc import Callable, Iterator
from typing import Any

from driftplane.dispatch.state import REASONS
from driftplane.openflow import link as links
from driftplane.openflow import session as sessions
from driftplane.openflow.connection import Connection, Context, Resumed, Transport
from driftplane.openflow.hello import version_name
from driftplane.openflow.lines import LABEL
from driftplane.openflow.link import Link
from driftplane.openflow.session import Session
from driftplane.openflow.trial import Trial
from driftplane.proxy.admission import Admission
from driftplane.proxy.forwarding import Forwarder
from driftplane.proxy.peers import ConnectedSwitch, RemoteController
from driftplane.proxy.preparing import Prepared, costs_of
from driftplane.proxy.settings import ControllerSettings

log = logging.getLogger(__name__)

_SWEEP_S = 0.25
_ROUND_TRIPS_S = 1.0
_CHALLENGE_S = 2.0
_MEANT = ("switch_gone", "reload", "shutdown", "standby")


class Proxy:
    def __init__(self, prepared: Prepared, now: float) -> None:
        self.settings, self.dispatcher = prepared.settings, prepared.dispatcher
        self.tally = self.dispatcher.tally
        self.connections: dict[Session, None] = {}
        self.switches: dict[str, ConnectedSwitch] = {}
        self.controllers: list[RemoteController] = []
        self.destinations: list[RemoteController] = []
        """The controllers, and the one beside the switches if there is one."""
        self.on_change: Callable[[], None] = lambda: None
        """Called when the links that switches should have may have changed."""
        self.on_role: Callable[[Session, float], None] | None = None
        """In a pair, called when a switch has named itself or told of the proxy's role. It decides who is admitted."""
        self.admission = Admission()
        self.round_trips: dict[str, float] = {}
        self.draining = False
        self._context = Context(prepared.runs, self.tally.drops, self.tally.closes)
        self._ends: dict[Link, tuple[ConnectedSwitch, RemoteController]] = {}
        self._duplicates: dict[Session, float] = {}
        self._unswept: list[Session] = []
        self._swept = self._ticked = self._measured = now
        self._handlers: dict[type, Callable[[Any, float], None]] = {
            Resumed: self._resumed,
            sessions.Greeted: self._greeted,
            sessions.RoleChanged: self._role_changed,
            sessions.SwitchUp: self._switch_up,
            sessions.SwitchDown: self._switch_down,
            sessions.SwitchChanged: self._switch_changed,
            sessions.PacketIns: self._packet_ins,
            links.LinkUp: self._link_up,
            links.LinkDown: self._link_down,
            links.LinkChanged: self._link_changed,
            links.Answers: self._answers,
            links.Asked: self._asked,
            links.Echoed: self._echoed,
            links.WipeBlocked: self._wipe_blocked,
        }
        self.reconfigure(prepared)

    def accept(self, transport: Transport, peer: str, now: float) -> Session:
        session = Session(transport, peer, self._context, now)
        self.connections[session] = None
        return session

    def attach(
        self, transport: Transport, switch: ConnectedSwitch, controller: RemoteController, now: float
    ) -> Link:
        link = switch.session.open_link(transport, controller.name, controller.settings.address, now)
        controller.unreachable_at = -math.inf
        switch.links[controller.index], self._ends[link] = link, (switch, controller)
        self._context.lines.number[link.key] = controller.index
        return link

    def attach_trial(
        self, transport: Transport, controller: RemoteController, version: int, now: float
    ) -> Trial:
        return Trial(transport, controller.name, version, self._context, now)

    def tried(self, controller: RemoteController, trial: Trial, now: float) -> None:
        if trial.offer is None:
            controller.unreachable_at = now
            return
        controller.unreachable_at, self.admission.stranded = -math.inf, False
        controller.versions.learn(trial.version, trial.speaks, trial.offer, now)
        self._negotiate(now)

    def receive(self, connection: Connection, data: bytes, now: float) -> None:
        for _, rest in self.take_usual(LABEL.pack(connection.key, len(data)) + data, now):
            self.take(connection, rest, now)
        self.serve(now)

    def take_usual(self, batch: bytes, now: float) -> Iterator[tuple[Connection, bytes]]:
        """Deal with the usual reads in a batch. Each of the others must go to `take` before the next is asked for.

        Held requests stay so until `serve`. That way several reads can make room first.
        """
        runs, lines, at = self._context.runs, self._context.lines, 0
        while at < len(batch):
            self._settle(now)
            at, requests, answers, relayed, left = runs.take_reads(
                (lines.records, batch, at, not self.draining, now)
            )
            if relayed:
                self._forwarder.relay(relayed, answers, now)
            if requests:
                self._forwarder.forward(batch, requests, now, fresh=True)
            if left:
                for key, start, end in runs.left(left):
                    yield lines.connections[key], batch[start:end]

    def readers(self, batch: bytes) -> list[Connection]:
        return self._context.lines.readers(batch)

    def take(self, connection: Connection, data: bytes, now: float) -> None:
        for event in connection.receive(data, now):
            self._handlers[type(event)](event, now)

    def serve(self, now: float, thorough: bool = False) -> None:
        self._settle(now)
        if self._forwarder.held:
            self._forwarder.serve(now, thorough)
            self._settle(now)

    def disconnected(self, connection: Connection, now: float, reason: str = "disconnected") -> None:
        connection.close(reason)
        self.serve(now)

    def check(self, now: float) -> None:
        """Between the ticks of a long slot."""
        self.dispatcher.check(now)
        self.serve(now, thorough=True)

    def tick(self, now: float) -> dict[str, int]:
        """End a slot and begin the next. Returns the requests of each switch in the slot that ended."""
        elapsed, self._ticked = max(now - self._ticked, 1e-6), now
        self._sweep(now, elapsed)
        self._negotiate(now)
        self._settle_duplicates(now)
        for controller in self.destinations:
            controller.probe(now)
        self._settle(now)
        if now - self._measured >= _ROUND_TRIPS_S:
            self._measured = now
            self._follow_round_trips()
        arrivals = self.dispatcher.tick(now)
        for switch in list(self._forwarder.waiting):
            if now >= switch.early_until or switch.moved == now:
                self._forwarder.release_early(switch, now)
        self.serve(now, thorough=True)
        return arrivals

    def reconfigure(self, prepared: Prepared) -> None:
        """Take up new settings. No switch is disconnected, nor any controller that is reached as before."""
        settings, dispatcher = prepared.settings, prepared.dispatcher
        wanted = dict(enumerate(settings.controllers))
        if (local := settings.local) and local.address:
            wanted[dispatcher.local] = ControllerSettings(
                name="local", address=local.address, capacity=local.capacity, tls=local.tls
            )
        known = {_identity(each.settings): each for each in self.destinations}
        kept = {
            index: known.pop(_identity(each)) for index, each in wanted.items() if _identity(each) in known
        }
        for link, (_, controller) in list(self._ends.items()):
            if controller in known.values():
                link.close("reload")
        self._settle(self._ticked)
        dispatcher.inherit(self.dispatcher, {each.index: index for index, each in kept.items()})
        for index, each in kept.items():
            each.take_up(wanted[index], index)
        everyone = {index: kept.get(index) or RemoteController(each, index) for index, each in wanted.items()}
        self.destinations = list(everyone.values())
        self.controllers = self.destinations[: len(settings.controllers)]
        dispatcher.start(self.controllers, everyone.get(dispatcher.local), self._ticked)
        relearn = (settings.local, settings.requests) != (self.settings.local, self.settings.requests)
        self.settings, self.dispatcher = settings, dispatcher
        self._forwarder = Forwarder(prepared, everyone, self._context)
        context, limits = self._context, settings.limits
        context.runs, context.wipe_guard_s = prepared.runs, settings.sharing.wipe_guard_s
        self.admission.configure(self.destinations, limits.grace_s)
        context.queue_bytes, context.handshake_s = limits.queue_bytes, limits.handshake_s
        for link, (_, controller) in self._ends.items():
            context.lines.number[link.key] = controller.index
        for switch in self.switches.values():
            switch.links = {self._ends[link][1].index: link for link in switch.links.values()}
            switch.failed = {each: why for each, why in switch.failed.items() if each in self.destinations}
            if relearn:
                switch.learner = None
            if switch.early:
                self._forwarder.waiting[switch] = None
        self._set_costs(list(self.switches.values()))

    def close(self) -> None:
        self.draining = True
        for session in list(self.connections):
            self.disconnected(session, self._ticked, "shutdown")

    def _settle(self, now: float) -> None:
        events = self._context.events
        while events:
            event = events.popleft()
            self._handlers[type(event)](event, now)

    def _negotiate(self, now: float) -> None:
        if self.admission.negotiate(now):
            self.on_change()
        self._settle(now)

    def _resumed(self, event: Resumed, now: float) -> None:
        self.take(event.connection, b"", now)

    def _greeted(self, event: sessions.Greeted, now: float) -> None:
        self.admission.greet(event.session, now)
        self.on_change()

    def _role_changed(self, event: sessions.RoleChanged, now: float) -> None:
        if self.on_role and event.session.introduced:
            self.on_role(event.session, now)

    def _packet_ins(self, event: sessions.PacketIns, now: float) -> None:
        if self.draining:
            self.tally.requests += event.count
            self.tally.drops["draining"] += event.count
        else:
            self._forwarder.forward(event.data, event.count, now, fresh=True)

    def _answers(self, event: links.Answers, now: float) -> None:
        switch, controller = self._ends[event.link]
        self._forwarder.answered(switch, controller, event.data, now)

    def _asked(self, event: links.Asked, now: float) -> None:
        self._ends[event.link][1].worked = now

    def _echoed(self, event: links.Echoed, now: float) -> None:
        self._ends[event.link][1].hear_echo(event.xid, now)

    def _wipe_blocked(self, event: links.WipeBlocked, now: float) -> None:
        self._ends[event.link][1].wipes_blocked += 1

    def _link_up(self, event: links.LinkUp, now: float) -> None:
        switch, controller = self._ends[event.link]
        controller.versions.learn(event.link.version, True, event.link.offer, now)
        self._publish(switch, now)

    def _link_changed(self, event: links.LinkChanged, now: float) -> None:
        switch, controller = self._ends[event.link]
        if event.link.settled:
            self.admission.stranded = False
            controller.link_settled(switch)
        self._publish(switch, now)

    def _link_down(self, event: links.LinkDown, now: float) -> None:
        link, broke = event.link, event.reason not in _MEANT
        switch, controller = self._ends.pop(link)
        del switch.links[controller.index]
        switch.offer(controller.index, 0, False)
        if link in controller.links:
            del controller.links[link]
            self.dispatcher.disconnect(switch, controller, broke, resend=event.reason == "reload")
            self._forwarder.held = 1
        if event.reason == "version":
            self.admission.link_refused(switch, controller, link, now)
        if broke:
            controller.link_failed(switch, link, event.reason, now)
        self._publish(switch, now)

    def _publish(self, switch: ConnectedSwitch, now: float) -> None:
        """Bring the dispatcher up to date with a switch's links. It learns of one when that can be used."""
        switch.publish()
        self._forwarder.follow(switch)
        for index, link in switch.links.items():
            controller = self._ends[link][1]
            usable = (link.settled and not link.closed) or switch.takes[index] & REASONS
            if usable and link not in controller.links:
                controller.links[link] = None
                self.dispatcher.connect(switch, controller, now)
        if switch.early and switch.session.active and not switch.session.closed:
            self._forwarder.release_early(switch, now)

    def _switch_up(self, event: sessions.SwitchUp, now: float) -> None:
        if self.on_role:
            event.session.idle_because = None
            self.on_role(event.session, now)
        else:
            self.admit(event.session, now)

    def stand_down(self, session: Session, now: float) -> None:
        """Leave a switch to the partner of a pair, and stay connected to it."""
        was_active, session.idle_because = session.active, None
        session.activate(0)
        for link in session.links:
            link.close("standby")
        self._settle(now)
        self._dismiss(session, was_active)

    def admit(self, session: Session, now: float) -> None:
        """A second switch with one datapath id waits, connected, since closing either would loop for ever."""
        if holder := self.switches.get(session.name):
            peer = holder.session.peer
            log.warning("%s has the datapath id of the switch at %s, and must wait", session.label, peer)
            self.tally.duplicates += 1
            self._duplicates[session], session.idle_because = now, "duplicate_switch"
            holder.session.probe(now)
        else:
            level = logging.DEBUG if self.admission.refusing(now) else logging.INFO
            log.log(level, "%s connected, in OpenFlow %s", session.label, version_name(session.version))
            switch = self.switches[session.name] = ConnectedSwitch(session, now)
            self._set_costs([switch])
            session.activate(switch.number)

    def _switch_changed(self, event: sessions.SwitchChanged, now: float) -> None:
        if event.session.active:
            self.switches[event.session.name].publish()

    def _switch_down(self, event: sessions.SwitchDown, now: float) -> None:
        session = event.session
        del self.connections[session]
        if event.reason == "version" and not session.introduced:
            self.admission.switch_refused(session, now)
        if session.active:
            meant = event.reason in ("no_controller", "version")
            log.log(logging.DEBUG if meant else logging.INFO, "%s disconnected", session.label)
        self._dismiss(session, session.active)

    def _dismiss(self, session: Session, was_active: bool) -> None:
        self._duplicates.pop(session, None)
        if was_active:
            switch = self.switches.pop(session.name)
            self._forwarder.drop_early(switch)
            self.dispatcher.remove(switch)
            self.on_change()

    def _set_costs(self, switches: list[ConnectedSwitch]) -> None:
        self.dispatcher.set_costs(
            {switch: costs_of(self.settings, switch.name, self.round_trips) for switch in switches}
        )
        for switch in switches:
            if min(switch.costs) == math.inf:
                label = switch.session.label
                log.warning("%s is in no controller's cost table, so nothing will serve it", label)
            switch.configure(self.settings)
        for switch in switches:
            self._publish(switch, self._ticked)
        self.on_change()

    def _sweep(self, now: float, elapsed: float) -> None:
        """Check a share of the switches, since checking all at once would be felt as a pause."""
        if not self._unswept and now - self._swept >= _SWEEP_S:
            self._swept, self._unswept = now, list(self.connections)
        share = math.ceil(len(self.connections) * elapsed / _SWEEP_S) or 1
        swept, self._unswept = self._unswept[:share], self._unswept[share:]
        for session in swept:
            session.check(now)
            if session.active and not session.closed:
                self.admission.review(self.switches[session.name], now)

    def _settle_duplicates(self, now: float) -> None:
        for session, since in list(self._duplicates.items()):
            holder = self.switches.get(session.name)
            if holder and holder.session.heard < since < now - _CHALLENGE_S:
                holder.session.close(
                    "replaced", "it has connected again, and its old connection does not answer"
                )
            self._settle(now)
            if session.name not in self.switches and not session.closed:
                del self._duplicates[session]
                self.admit(session, now)

    def _follow_round_trips(self) -> None:
        """New costs mean a new policy object, so only a clear change counts."""
        changed = {}
        for each in self.controllers:
            if each.settings.cost == "rtt" and (measured := each.round_trip_ms) is not None:
                known = self.round_trips.get(each.name)
                if known is None or abs(measured - known) > 0.1 + 0.2 * known:
                    changed[each.name] = round(measured, 3)
        if changed:
            self.round_trips |= changed
            self._set_costs(list(self.switches.values()))


def _identity(settings: ControllerSettings) -> object:
    return settings.address, settings.tls
