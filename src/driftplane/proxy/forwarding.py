"""The way of a packet-in: from a session, past the dispatcher, to the destination that it was given."""

from driftplane.dispatch import placing
from driftplane.dispatch.rules import FIRST
from driftplane.openflow import wire
from driftplane.proxy.peers import ConnectedSwitch, RemoteController
from driftplane.proxy.preparing import Prepared

_DROPS = {
    placing.RATE_LIMIT: "rate_limit",
    placing.QUEUE_FULL: "queue_full",
    placing.NO_CONTROLLER: "no_controller",
}


class Forwarder:
    def __init__(self, prepared: Prepared, controllers: dict[int, RemoteController]) -> None:
        self._dispatcher = prepared.dispatcher
        self._runs = prepared.runs
        self._most_early = prepared.settings.limits.queue_bytes
        self._controllers = controllers
        self._drops = prepared.dispatcher.tally.drops
        self.waiting: dict[ConnectedSwitch, None] = {}
        """The switches that have early packet-ins."""

    def forward(
        self, switch: ConnectedSwitch, data: bytes, start: int, end: int, count: int, now: float, fresh: bool
    ) -> None:
        """The packet-ins from `start` to `end` must be the last that were read into the table of requests."""
        destination = self._dispatcher.dispatch(switch, count, now, fresh)
        if destination != placing.MIXED:
            self._deliver(switch, destination, data[start:end], count, now)
            return
        for destination, run, requests in self._runs.by_destination(data, count, FIRST):
            self._deliver(switch, destination, run, requests, now)

    def answered(self, switch: ConnectedSwitch, controller: RemoteController, run: bytes, now: float) -> None:
        controller.worked = now
        if controller.tracks_replies and (pending := controller.switches.get(switch)):
            for order in wire.split(run):
                if order[1] == wire.PACKET_OUT:
                    pending.answered(_key(*wire.read_packet_out(order)), now)

    def release_early(self, switch: ConnectedSwitch, now: float) -> None:
        early, start = bytes(switch.early), 0
        switch.early.clear()
        self.waiting.pop(switch, None)
        while start < len(early):
            end, count = self._runs.read((early, start))
            self.forward(switch, early, start, end, count, now, fresh=False)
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
        if outcome == placing.EVERYONE:
            self._to_everyone(switch, run, now)
        elif outcome > 0:
            if outcome != placing.NO_CONTROLLER or not self._keep_early(switch, run, now):
                self._drops[_DROPS[outcome]] += count
        elif link is None:
            self._dispatcher.sent(switch, destination, count)
            self._answer_locally(switch, run, now)
        elif link.full and link.past_reserve:
            self._drops["queue_full"] += count
        else:
            self._dispatcher.sent(switch, destination, count)
            controller = self._controllers[destination]
            if controller.tracks_replies and (pending := controller.switches[switch]) is not None:
                requests = map(wire.read_packet_in, wire.split(run))
                pending.sent((_key(each.buffer_id, each.frame) for each in requests), now)
            link.send(run)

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


def _key(buffer_id: int, frame: bytes) -> int:
    """A packet-out carries its request's buffer id or its frame."""
    return hash(frame) if buffer_id == wire.NO_BUFFER else buffer_id
