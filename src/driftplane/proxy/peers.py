"""A switch and a controller as the proxy has them: the dispatcher's record of each, with its connections."""

import logging
import math

from driftplane.dispatch.controller import Controller
from driftplane.dispatch.switch import Switch
from driftplane.openflow.link import Link
from driftplane.openflow.session import Session
from driftplane.proxy.learning import LearningSwitch
from driftplane.proxy.settings import ControllerSettings, ProxyFile

log = logging.getLogger(__name__)

_PROBE_S = 0.2


class ConnectedSwitch(Switch):
    def __init__(self, session: Session) -> None:
        super().__init__(session.name, session.opened)
        self.session = session
        self.links: dict[int, Link] = {}
        """By the number of the controller."""
        self.learner: LearningSwitch | None = None
        self.early = bytearray()
        """Packet-ins that wait for a controller's handshake."""

    def configure(self, settings: ProxyFile) -> None:
        if settings.local is None or settings.local.handler is None:
            self.learner = None
        elif self.learner is None:
            self.learner = LearningSwitch(settings.local, settings.requests)
            # A controller's table-miss flow may be a rule to drop, and a switch would let ours replace it.
            self.session.add_table_miss(self.learner.table_miss(), replace=not settings.controllers)
        self.publish()

    def publish(self) -> None:
        """Tell the dispatcher which requests each destination takes."""
        for index, link in self.links.items():
            self.offer(index, link.reasons, link.full)
        if self.learner:
            self.offer(-1, self.learner.reasons, self.session.full)


class RemoteController(Controller):
    def __init__(self, settings: ControllerSettings, index: int) -> None:
        super().__init__(settings.name, index, settings.backlog == "replies")
        self.settings = settings
        self.links: dict[Link, None] = {}
        """Those that have finished their handshake."""
        self.wipes_blocked = 0
        self.suspect = False
        """One of its connections broke, so the others may be dead too."""
        self._hangs_up = False
        self._asked = self._all_asked = -math.inf
        self._xid = 0

    def probe(self, now: float) -> None:
        """One connection in turn, so that the cost of probing does not grow with the switches."""
        if self.suspect and now - self._all_asked >= 1:
            self.suspect, self._all_asked = False, now
            for each in list(self.links):
                each.probe(now)
        readable = (each for each in self.links if not each.switch.full)
        if now - self._asked >= _PROBE_S and (link := next(readable, None)):
            self.links[link] = self.links.pop(link)
            self._asked, self._xid = now, self._xid % 0xFFFF + 1
            self.probed(now)
            link.probe(now, self._xid)

    def hear_echo(self, xid: int, now: float) -> None:
        self.echoed(now, (now - self._asked) * 1000 if xid == self._xid else None)

    def hung_up(self) -> None:
        if not self._hangs_up:
            cause = (
                "may not accept the proxy's certificate" if self.settings.tls else "may want TLS, or be full"
            )
            log.warning("controller %r hung up during a handshake, and %s", self.name, cause)
        self._hangs_up = True

    def report(self, state: str) -> None:
        self._hangs_up = False
        super().report(state)
