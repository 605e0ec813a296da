"""The way of a packet-in: from a session, past the dispatcher, to the destination that it was given."""

from typing import cast

from driftplane.dispatch import state
from driftplane.dispatch.engine import ADMIT, READMIT, SERVE, SERVE_ALL
from driftplane.openflow import wire
from driftplane.openflow.connection import Context, Transport
from driftplane.proxy.peers import ConnectedSwitch, RemoteController
from driftplane.proxy.preparing import Prepared

_DROPS = {
    state.RATE_LIMIT: "rate_limit",
    state.QUEUE_FULL: "queue_full",
    state.NO_CONTROLLER: "no_controller",
    state.OVERLOAD: "overload",
}


class Forwarder:
    def __init__(
        self, prepared: Prepared, controllers: dict[int, RemoteController], context: Context
    ) -> None:
        self._context = context
        self._dispatcher = prepared.dispatcher
        self._switches = cast(dict[int, ConnectedSwitch], prepared.dispatcher.numbered)
        self._runs = prepared.runs
        self._most_early = prepared.settings.limits.queue_bytes
        self._controllers = controllers
        self._drops = prepared.dispatcher.tally.drops
        self._width = prepared.dispatcher.local
        self._ready: list[Transport | None] = []
        """For each switch and controller, the transport if it has room. Finding it by the link takes far longer."""
        self.held = 1
        """The requests that wait in the dispatcher, or 1 if that is not known."""
        self.waiting: dict[ConnectedSwitch, None] = {}
        """The switches that have early packet-ins."""

    def follow(self, switch: ConnectedSwitch) -> None:
        """Its links may have changed."""
        first, links = switch.number * self._width, switch.links
        self._ready += [None] * (first + self._width - len(self._ready))
        self._ready[first : first + self._width] = [
            link.transport if (link := links.get(index)) and not (link.full or link.closed) else None
            for index in range(self._width)
        ]

    def forward(self, data: bytes, count: int, now: float, fresh: bool) -> None:
        """The packet-ins must be the last that were read into the table of requests."""
        self._dispatcher.tally.requests += count * fresh
        _, parcels, self.held = self._dispatcher.dispatch((ADMIT if fresh else READMIT, data, count, now))
        if parcels:
            self._hand_out(parcels, now)

    def relay(self, reads: int, answers: int, now: float) -> None:
        """The answers that the short cut has taken."""
        transports, out, start = self._context.lines.transports, self._runs.out, 0
        for key, controller, end in self._runs.relayed(reads):
            transports[key].write(out[start:end].tobytes())
            self._controllers[controller].worked, start = now, end
        self._dispatcher.answer((answers, now))

    def serve(self, now: float, thorough: bool = False) -> None:
        """Send on the held requests that there is room for."""
        more = True
        while more:
            more, parcels, self.held = self._dispatcher.dispatch(
                (SERVE_ALL if thorough else SERVE, b"", 0, now)
            )
            self._hand_out(parcels, now)

    def _hand_out(self, parcels: int, now: float) -> None:
        ready, width, events = self._ready, self._width, self._context.events
        out, start = self._dispatcher.out, 0
        for number, destination, count, end in self._dispatcher.parcels(parcels):
            run, start = out[start:end].tobytes(), end
            # While there are events, a link may have changed since it was last followed.
            if destination < width and not events and (transport := ready[number * width + destination]):
                transport.write(run)
            else:
                self._deliver(self._switches[number], destination, run, count, now)

    def answered(self, switch: ConnectedSwitch, controller: RemoteController, run: bytes, now: float) -> None:
        controller.worked, at = now, 0
        while at < len(run):
            at, count = self._runs.read_answers((run, at, switch.number, controller.index))
            self._dispatcher.answer((count, now))

    def release_early(self, switch: ConnectedSwitch, now: float) -> None:
        early, start = bytes(switch.early), 0
        switch.early.clear()
        self.waiting.pop(switch, None)
        while start < len(early):
            end, count = self._runs.read((early, start, switch.number))
            self.forward(early, count, now, fresh=False)
            start = end

    def drop_early(self, switch: ConnectedSwitch) -> None:
        self.waiting.pop(switch, None)
        if switch.early:
            self._drops["no_controller"] += sum(1 for _ in wire.split(bytes(switch.early)))

    def _keep_early(self, switch: ConnectedSwitch, run: bytes, now: float) -> bool:
        """Requests that come while its controllers still shake hands wait for one that can take them."""
        if now >= switch.early_until or len(switch.early) + len(run) > self._most_early:
            return False
        switch.early += run
        self.waiting[switch] = None
        return True

    def _deliver(self, switch: ConnectedSwitch, destination: int, run: bytes, count: int, now: float) -> None:
        outcome, link = destination - self._dispatcher.local, switch.links.get(destination)
        if outcome == state.EVERYONE:
            self._to_everyone(switch, run, now)
        elif outcome > 0:
            if outcome != state.NO_CONTROLLER or not self._keep_early(switch, run, now):
                self._drops[_DROPS[outcome]] += count
        elif link and link.full and link.past_reserve:
            self._drops["queue_full"] += count
        else:
            if not outcome:
                self._dispatcher.tally.devolved += count
            if link:
                link.send(run)
            else:
                self._answer_locally(switch, run, now)

    def _answer_locally(self, switch: ConnectedSwitch, run: bytes, now: float) -> None:
        assert switch.learner
        answers = [switch.learner.answer(each, now) for each in wire.split(run)]
        if unusable := answers.count(None):
            self._drops["incomplete_frame"] += unusable
        switch.session.send(b"".join(filter(None, answers)))

    def _to_everyone(self, switch: ConnectedSwitch, run: bytes, now: float) -> None:
        dispatcher = self._dispatcher
        for request in wire.split(run):
            reason = wire.packet_in_reason(request)
            links = {index: link for index, link in switch.links.items() if link.reasons & reason}
            # The controller beside the switch gets these only where it is the only one.
            if dispatcher.controllers:
                links.pop(dispatcher.local, None)
            for index, link in links.items():
                if link.past_reserve:
                    self._drops["queue_full"] += 1
                    continue
                dispatcher.copied(self._controllers[index])
                link.send(request)
                request = wire.unbuffered(request)
            if links:
                dispatcher.tally.discovery += 1
            elif not self._keep_early(switch, request, now):
                self._drops["no_controller"] += 1
