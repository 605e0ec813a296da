"""What a controller's own counter of requests says of its backlog, its rate and its health."""

import math

# A backlog of this much work at both ends of an interval means that it was busy throughout.
_BUSY_S = 0.1
# Its counter stands still for this long, with this many requests waiting, before it is taken to have hung.
_STUCK_S, _STUCK_REQUESTS = 1.5, 20
_RETRY_S = 8.0


class Counter:
    def __init__(self) -> None:
        self.capacity: float | None = None
        """Requests a second, once the counter has shown it busy, or quicker than was assumed."""
        self.stuck = False
        self.risen_at = -math.inf
        self._handled = math.inf
        self._uncounted = self._backlog = self._least_backlog = self._rate = 0.0
        self._read = self._stuck_at = self._waiting_since = -math.inf
        self._offered = self._offered_when_risen = 0.0

    def read(self, handled: float, offered: float, estimate: float, now: float) -> float:
        """The backlog, given the counter as read when the controller had been `offered` that many requests."""
        gap, self._rate = offered - handled, 0.0
        if handled < self._handled:
            # The first reading, or it has restarted, so the counter's zero is not ours.
            self._uncounted = gap - estimate
        elif handled == self._handled or gap < self._uncounted:
            # It is idle, and what it never counted it has ignored.
            self._uncounted = gap
        if handled > self._handled and now > self._read:
            self.risen_at, self._rate = now, (handled - self._handled) / (now - self._read)
        if handled != self._handled:
            self._offered_when_risen, self.stuck = offered, False
        if offered - self._offered_when_risen < _STUCK_REQUESTS:
            self._waiting_since = now
        backlog = gap - self._uncounted
        self._least_backlog = min(backlog, self._backlog)
        self._handled, self._offered, self._backlog, self._read = handled, offered, backlog, now
        return backlog

    def learn(self, assumed: float) -> None:
        """From the last two readings."""
        if self._rate > assumed or (self._rate and self._least_backlog > max(_BUSY_S * self._rate, 1)):
            self.capacity = self._rate

    def rising(self, now: float) -> bool:
        return now - self.risen_at < _STUCK_S

    def judge(self, now: float, peers_work: bool) -> None:
        """One that is stuck gets no requests that could move its counter, so it is tried again after a time."""
        if self.stuck and now - self._stuck_at > _RETRY_S:
            self.stuck, self._offered_when_risen, self._waiting_since = False, self._offered, now
        elif peers_work and not self.stuck and self.risen_at > -math.inf:
            self.stuck, self._stuck_at = self._read - self._waiting_since > _STUCK_S, now
