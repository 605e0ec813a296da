"""Which switches the proxy keeps, and in which version.

A switch that nothing can serve is let go, so that its own fail mode starts, as it would without the proxy.
"""

import logging
import math
from collections.abc import Sequence

from driftplane.openflow import wire
from driftplane.openflow.hello import version_name, version_names
from driftplane.openflow.link import Link
from driftplane.openflow.session import Session
from driftplane.proxy.peers import ConnectedSwitch, RemoteController
from driftplane.proxy.versions import Mismatches, choose

log = logging.getLogger(__name__)

# Open vSwitch gives a new connection one second at first.
_TRIALS_S = 0.7
# A failed attempt to connect stands for this long, which is longer than an attempt and the pause after it.
_UNREACHABLE_S = 5.0
# Open vSwitch gives up on a controller after this much silence.
_HUNG_S = 10.0
# Longer than a switch's longest wait between its attempts.
_REFUSED_S = 30.0


class Admission:
    def __init__(self) -> None:
        self.controllers: Sequence[RemoteController] = ()
        self.grace_s = math.inf
        self.stranded = False
        """No controller is there at all, so switches are turned away until one answers a trial."""
        self.mismatches = Mismatches()
        self._refused_at = -math.inf
        self._waiting: dict[Session, float] = {}

    def configure(self, controllers: Sequence[RemoteController], grace_s: float) -> None:
        self.controllers, self.grace_s, self.stranded = controllers, grace_s, False

    def refusing(self, now: float) -> bool:
        return self.stranded or now - self._refused_at < _REFUSED_S

    def greet(self, session: Session, now: float) -> None:
        if session.choices:
            self._waiting[session] = now
            self._negotiate(session, now)
        else:
            session.refuse_version()

    def negotiate(self, now: float) -> bool:
        """Go on with the switches that wait for trials, and say whether any still does."""
        for session in list(self._waiting):
            self._negotiate(session, now)
        return bool(self._waiting)

    def _negotiate(self, session: Session, now: float) -> None:
        patient = now - self._waiting[session] < _TRIALS_S
        if self.stranded and not patient:
            session.close("no_controller")
        if session.closed:
            del self._waiting[session]
        elif not self.stranded:
            reachable = [
                each.versions for each in self.controllers if now - each.unreachable_at > _UNREACHABLE_S
            ]
            if version := choose(session.choices, reachable, now, patient):
                del self._waiting[session]
                session.agree(version)

    def switch_refused(self, session: Session, now: float) -> None:
        """The session has ended over its version, before the switch named itself."""
        self._refused_at = now
        message = f"{session.label} speaks OpenFlow {session.offer}"
        if session.version:
            offers = (
                f"{each.name!r} {each.versions.offer}" for each in self.controllers if each.versions.offer
            )
            message += (
                f" and refuses {version_name(session.version)}; the controllers speak: {'; '.join(offers)}"
            )
        else:
            message += f", and the proxy speaks {version_names(wire.VERSIONS)}"
        self.mismatches.add((session.offer, session.version), message, now)

    def link_refused(
        self, switch: ConnectedSwitch, controller: RemoteController, link: Link, now: float
    ) -> None:
        controller.versions.learn(link.version, False, link.offer, now)
        self.mismatches.add(
            (controller.name, link.offer, link.version),
            f"controller {controller.name!r} speaks OpenFlow {link.offer} and refuses {version_name(link.version)}, "
            f"which switch {switch.name} uses; the switch speaks {switch.session.offer}",
            now,
        )

    def review(self, switch: ConnectedSwitch, now: float) -> None:
        """Let the switch go, if its grace is over and every controller has failed it."""
        if switch.learner:
            return
        failed = True
        for controller in self.controllers:
            link = switch.links.get(controller.index)
            if link and link.settled:
                if controller.state != "silent" or link.holds or now - link.heard < _HUNG_S:
                    switch.served_at = now
                    return
            elif link and link.ready:
                failed = False
            else:
                failed &= controller in switch.failed or now - controller.unreachable_at <= _UNREACHABLE_S
        if not failed or now - switch.served_at < self.grace_s:
            return
        if not self.refusing(now):
            log.warning(
                "letting go of the switches that nothing can serve, first of %s", switch.session.label
            )
        self._refused_at = now
        if "version" in switch.failed.values():
            switch.session.refuse_version()
        else:
            self.stranded |= all(each.state in ("down", "silent") for each in self.controllers)
            switch.session.close("no_controller")
