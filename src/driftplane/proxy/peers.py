"""A switch and a controller as the proxy has them: the dispatcher's record of each, with its connections."""

import logging
import math
from collections.abc import Iterable

from driftplane.dispatch.controller import Controller
from driftplane.dispatch.state import MEASURED, MODEL, REASONS, REPLIES
from driftplane.dispatch.switch import Switch
from driftplane.openflow.link import Link
from driftplane.openflow.session import Session
from driftplane.proxy.backoff import Backoff
from driftplane.proxy.learning import LearningSwitch
from driftplane.proxy.settings import ControllerSettings, ProxyFile
from driftplane.proxy.versions import Versions

log = logging.getLogger(__name__)

_PROBE_S = 0.2
# A connection that ends sooner than this was not a success, however far it came.
_SHORT_LIVED_S = 2.0
_SOURCES = {None: MEASURED, "model": MODEL, "counter": MODEL, "replies": REPLIES}


class ConnectedSwitch(Switch):
    def __init__(self, session: Session, now: float) -> None:
        super().__init__(session.name, now)
        self.session = session
        self.links: dict[int, Link] = {}
        """By the number of the controller."""
        self.failed: dict[RemoteController, str] = {}
        """The controllers whose last link for it came to nothing, each with the reason."""
        self.served_at = now
        """When it last had something to serve it."""
        self.learner: LearningSwitch | None = None
        self.early = bytearray()
        """Packet-ins that wait for a controller's handshake."""
        self._whole = False

    def configure(self, settings: ProxyFile) -> None:
        self._whole = settings.sharing.mode == "switches"
        if settings.local is None or settings.local.handler is None:
            self.learner = None
        elif self.learner is None:
            self.learner = LearningSwitch(self.session.version, settings.local, settings.requests)
            # A controller's table-miss flow may be a rule to drop, and a switch would let ours replace it.
            self.session.add_table_miss(self.learner.table_miss(), replace=not settings.controllers)
        self.publish()

    def publish(self) -> None:
        """Tell the dispatcher which requests each destination takes.

        A newcomer gets none that another controller serves. Where nobody did, it has been given them at once, and
        loses them again only to one that has shown by answering that it is further along.
        """
        served = answered = 0
        local = len(self.costs) - 1
        for index, link in self.links.items():
            serves = index == self.home if self._whole else index != local and self.costs[index] < math.inf
            if serves and link.settled:
                served |= link.reasons
                answered |= link.reasons * link.has_answered
        for index, link in self.links.items():
            others = 0 if link.settled else answered if self.takes[index] & REASONS else served
            self.offer(index, link.reasons & ~others, link.full)
        if self.learner:
            self.offer(local, self.learner.reasons, self.session.full)


class RemoteController(Controller):
    def __init__(self, settings: ControllerSettings, index: int) -> None:
        super().__init__(settings.name, index, _SOURCES[settings.backlog])
        self.settings = settings
        self.links: dict[Link, None] = {}
        """Those that the dispatcher knows of."""
        self.versions = Versions()
        self.unreachable_at = -math.inf
        """When an attempt to connect last failed, unless one has succeeded since."""
        self.wipes_blocked = 0
        self.suspect = False
        """One of its connections broke, so the others may be dead too."""
        self._backoff = Backoff()
        self._complaints: set[str] = set()
        self._announced = False
        self._asked = self._all_asked = -math.inf
        self._xid = 0

    def take_up(self, settings: ControllerSettings, index: int) -> None:
        self.settings, self.name, self.index = settings, settings.name, index
        self.source = _SOURCES[settings.backlog]

    def probe(self, now: float) -> None:
        """One connection in turn, so that the cost of probing does not grow with the switches."""
        if self.suspect and now - self._all_asked >= 1:
            self.suspect, self._all_asked = False, now
            for each in list(self.links):
                each.probe(now)
        if now - self._asked >= _PROBE_S and (
            link := next((each for each in self.links if not each.holds), None)
        ):
            self.links[link] = self.links.pop(link)
            self._asked, self._xid = now, self._xid % 0xFFFF + 1
            self.probed(now)
            link.probe(now, self._xid)

    def hear_echo(self, xid: int, now: float) -> None:
        self.echoed(now, (now - self._asked) * 1000 if xid == self._xid else None)

    def to_dial(self, switches: Iterable[ConnectedSwitch], now: float) -> list[ConnectedSwitch]:
        """Those that lack a link and may have one now."""
        lacking = {each.name: each for each in switches if self.index not in each.links}
        waiting = [name for name, each in lacking.items() if self in each.failed and name in self._backoff]
        retry = self._backoff.next_retry(waiting, now)
        for name in waiting:
            if name != retry:
                del lacking[name]
        return list(lacking.values())

    def unreachable(self, now: float) -> None:
        """What comes back may be another program, so nothing that it did is held against it."""
        self.unreachable_at = now
        self.versions.forget()
        self._backoff.clear()
        self._complaints.clear()

    def link_settled(self, switch: ConnectedSwitch) -> None:
        if switch.failed.pop(self, None) == "hung up":
            # Whatever has been mended may have been mended for the other switches too.
            self._backoff.clear()
        if not self._announced:
            self._announced = True
            log.info("controller %r is up", self.name)

    def link_failed(self, switch: ConnectedSwitch, link: Link, reason: str, now: float) -> None:
        """For a link that nobody meant to end."""
        self.suspect |= link.settled
        if link.settled and now - link.opened >= _SHORT_LIVED_S and reason == "disconnected":
            self._backoff.forget(switch.name)
            return
        hung_up = reason == "disconnected" and not link.settled
        switch.failed[self] = "hung up" if hung_up else reason
        self._backoff.failed(switch.name, now)
        if reason == "handshake_timeout":
            self._complain("accepts connections, but does not finish the handshake", switch)
        elif hung_up and link.introduced:
            self._complain(
                "hangs up once it has a switch's datapath id, so it may not know that switch", switch
            )
        elif hung_up and link.offer:
            self._complain("hangs up after its hello, so it may be full", switch)
        elif hung_up:
            cause = (
                "may not accept the proxy's certificate" if self.settings.tls else "may want TLS, or be full"
            )
            self._complain(f"hung up before its hello, and {cause}", switch)

    def _complain(self, complaint: str, switch: ConnectedSwitch) -> None:
        if complaint not in self._complaints:
            self._complaints.add(complaint)
            log.warning("controller %r %s (first seen with switch %s)", self.name, complaint, switch.name)

    def report(self, state: str) -> None:
        """It counts as up from its first handshake, but that is news only once a handshake has lasted."""
        if self._announced and self.state != "down":
            super().report(state)
        self._announced &= state != "down"
