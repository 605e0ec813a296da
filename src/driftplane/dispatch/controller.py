"""What is known of one controller over all its switches: its health, round trip and counts."""

import logging
import math
from collections import deque

from driftplane.dispatch.replies import Pending
from driftplane.dispatch.switch import FULL, Switch

log = logging.getLogger(__name__)

_LATE_S = 0.3


class Controller:
    def __init__(self, name: str, index: int, tracks_replies: bool = False) -> None:
        self.name = name
        self.index = index
        self.tracks_replies = tracks_replies
        """Whether its backlog is known from its answers, and not from its capacity."""
        self.switches: dict[Switch, Pending | None] = {}
        """Those that it is connected to, each with its unanswered requests where replies are tracked."""
        self.state = "down"
        self.sent = 0
        self.lost = 0.0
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
        self._handled = math.inf
        self._uncounted = 0.0
        self._unanswered_since: float | None = None
        self._round_trips: deque[float] = deque(maxlen=25)

    @property
    def round_trip_ms(self) -> float | None:
        """The least of the last few seconds, because the rest is queueing, which the backlog counts."""
        return min(self._round_trips, default=None)

    def probed(self, now: float) -> None:
        if self._unanswered_since is None:
            self._unanswered_since = now

    def echoed(self, now: float, round_trip_ms: float | None = None) -> None:
        self._unanswered_since, self._echoed = None, now
        if round_trip_ms is not None:
            self._round_trips.append(round_trip_ms)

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
        if not self.switches:
            self._unanswered_since = None
        # A busy controller may be late with echoes, so its other messages count as signs of life too.
        waited = 0.0 if self._unanswered_since is None else now - max(self._unanswered_since, self.worked)
        if (alive := max(self.worked, self._echoed)) > self.alive or not self.switches:
            self.alive, self._sent_when_alive = alive, self.sent
        self.unheard = (self.sent - self._sent_when_alive) * (waited > _LATE_S)
        if not self.switches:
            self.become("down")
        elif waited > timeout:
            self.become("silent")
        else:
            self.become("stalled" if all(each.takes[self.index] & FULL for each in self.switches) else "up")

    def become(self, state: str) -> None:
        if state != self.state:
            self.report(state)
            self.state = state

    def report(self, state: str) -> None:
        """Log the state that it is about to take."""
        # A busy controller stalls and recovers many times a second, which is not news.
        routine = {state, self.state} == {"up", "stalled"}
        level = logging.DEBUG if routine else logging.INFO if state == "up" else logging.WARNING
        lost = f"; {self.lost:.0f} requests lost with it so far" if state == "down" else ""
        log.log(level, "controller %r is %s%s", self.name, state, lost)
