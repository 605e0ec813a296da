"""What is known of one controller over all its connections: its health, round trip and counts."""

from __future__ import annotations

import logging
import math
from collections import deque
from typing import TYPE_CHECKING

from driftplane.openflow.settings import ControllerSettings

if TYPE_CHECKING:
    from driftplane.openflow.link import Link

log = logging.getLogger(__name__)

_PROBE_S = 0.2
_LATE_S = 0.3


class Controller:
    def __init__(self, settings: ControllerSettings, index: int) -> None:
        self.settings = settings
        self.index = index
        self.links: dict[Link, None] = {}
        """Those that have finished their handshake."""
        self.state = "down"
        self.sent = 0
        self.lost = 0.0
        self.wipes_blocked = 0
        self.load = 0.0
        """Requests a second from this proxy, smoothed."""
        self.counted = 0
        """`sent` as it stood when the slot began."""
        self.worked = -math.inf
        """When it last sent a switch anything."""
        self.loaded = -math.inf
        """When it was last sent a request."""
        self.offered = 0.0
        """All the requests that it has been sent, other agents' included."""
        self.alive = -math.inf
        """When it last gave any sign of life."""
        self.unheard = 0
        """The requests sent since then, once it is late with an echo. It may have hung with them."""
        self._sent_when_alive = 0
        self._echoed = -math.inf
        self._hangs_up = False
        self.suspect = False
        """One of its connections broke, so the others may be dead too."""
        self._handled = math.inf
        self._uncounted = 0.0
        self._asked = self._all_asked = -math.inf
        self._unanswered_since: float | None = None
        self._xid = 0
        self._round_trips: deque[float] = deque(maxlen=25)

    @property
    def round_trip_ms(self) -> float | None:
        """The least of the last few seconds, because the rest is queueing, which the backlog counts."""
        return min(self._round_trips, default=None)

    def echoed(self, xid: int, now: float) -> None:
        self._unanswered_since, self._echoed = None, now
        if xid == self._xid:
            self._round_trips.append((now - self._asked) * 1000)

    def backlog_from(self, handled: float, offered: float, estimate: float) -> float:
        """The backlog, given its own counter as read when it had been `offered` that many requests."""
        gap = offered - handled
        if handled < self._handled:
            # The first reading, or it has restarted, so the counter's zero is not ours.
            self._uncounted = gap - estimate
        elif handled == self._handled or gap < self._uncounted:
            # It is idle, and what it never counted it has ignored.
            self._uncounted = gap
        self._handled = handled
        return gap - self._uncounted

    def check(self, now: float, timeout: float) -> None:
        """Probe one connection in turn, so that the cost of probing does not grow with the switches."""
        if self.suspect and now - self._all_asked >= 1:
            self.suspect, self._all_asked = False, now
            for each in list(self.links):
                each.probe(now)
        readable = (each for each in self.links if not each.switch.full)
        if not self.links:
            self._unanswered_since = None
        elif now - self._asked >= _PROBE_S and (link := next(readable, None)):
            self.links[link] = self.links.pop(link)
            self._asked, self._xid = now, self._xid % 0xFFFF + 1
            if self._unanswered_since is None:
                self._unanswered_since = now
            link.probe(now, self._xid)
        # A busy controller may be late with echoes, so its other messages count as signs of life too.
        waited = 0.0 if self._unanswered_since is None else now - max(self._unanswered_since, self.worked)
        if (alive := max(self.worked, self._echoed)) > self.alive or not self.links:
            self.alive, self._sent_when_alive = alive, self.sent
        self.unheard = (self.sent - self._sent_when_alive) * (waited > _LATE_S)
        if not self.links:
            self.become("down")
        elif waited > timeout:
            self.become("silent")
        else:
            self.become("stalled" if all(link.full for link in self.links) else "up")

    def hung_up(self) -> None:
        if not self._hangs_up:
            cause = (
                "may not accept the proxy's certificate" if self.settings.tls else "may want TLS, or be full"
            )
            log.warning("controller %r hung up during a handshake, and %s", self.settings.name, cause)
        self._hangs_up = True

    def become(self, state: str) -> None:
        if state != self.state:
            self._hangs_up = False
            # A busy controller stalls and recovers many times a second, which is not news.
            routine = {state, self.state} == {"up", "stalled"}
            level = logging.DEBUG if routine else logging.INFO if state == "up" else logging.WARNING
            lost = f"; {self.lost:.0f} requests lost with it so far" if state == "down" else ""
            log.log(level, "controller %r is %s%s", self.settings.name, state, lost)
            self.state = state
