"""What is known of one controller over all its switches: its health, round trip and counts."""

import logging
import math
from collections import deque
from collections.abc import Sequence

from driftplane.dispatch import measures
from driftplane.dispatch.counter import Counter
from driftplane.dispatch.health import HUNG_S
from driftplane.dispatch.measures import FIRST_GUESS
from driftplane.dispatch.state import FULL, MEASURED, REPLIES, SHUT_OUT, TRUSTED, Gauge
from driftplane.dispatch.switch import Switch
from driftplane.model.records import zeroed

log = logging.getLogger(__name__)

_LATE_S = 0.3
# One that has restarted is slow at first, and has yet to learn the hosts.
_RESTART_RAMP = 0.25


class Controller:
    def __init__(self, name: str, index: int, source: int = MEASURED) -> None:
        self.name = name
        self.index = index
        self.source = source
        """How its backlog is known."""
        self.gauge = zeroed(Gauge, 1)[0]
        """Its record in the dispatcher's state, once it has one."""
        self.counter = Counter()
        self.switches: dict[Switch, None] = {}
        """Those that it is connected to."""
        self.state = "down"
        """Of its connections: up, stalled, silent or down."""
        self.condition = "well"
        """Of its work: well, slow, unresponsive or recovering."""
        self.stated: float | None = None
        """Requests a second, as the file has it."""
        self.worked = -math.inf
        """When it last sent a switch anything."""
        self.alive = -math.inf
        """When it last gave any sign of life."""
        self.unheard = 0
        """The requests sent since then, once it is late with an echo. It may have hung with them."""
        self._sent_when_alive = 0
        self._echoed = -math.inf
        self._published: tuple[object, ...] = ()
        self._unanswered_since: float | None = None
        self._round_trips: deque[float] = deque(maxlen=25)

    @property
    def tracks_replies(self) -> bool:
        return self.source == REPLIES

    @property
    def measured(self) -> bool:
        """Whether its answers say enough to hold requests back for it."""
        return bool(self.gauge.measured) and self.source == MEASURED

    @property
    def capacity(self) -> float:
        """Requests a second from all agents, as best known."""
        gauge = self.gauge
        return float(1 / gauge.steady_service + gauge.foreign if self.measured else gauge.assumed)

    @property
    def capacity_from(self) -> str:
        if self.measured or self.counter.capacity:
            return "answers" if self.measured else "counter"
        return "guess" if self.stated is None else "file"

    @property
    def backlog(self) -> float:
        return float(measures.backlog(self.gauge))

    @property
    def sent(self) -> int:
        return int(self.gauge.sent)

    @property
    def lost(self) -> float:
        return float(self.gauge.lost)

    @property
    def load(self) -> float:
        """Requests a second from this proxy, smoothed."""
        return float(self.gauge.load)

    @property
    def loaded(self) -> float:
        """When it was last sent a request."""
        return float(self.gauge.loaded) if self.gauge.sent else -math.inf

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

    def assume(self, stated: float | None) -> None:
        """Take this capacity, unless its counter has shown better."""
        gauge, self.stated, self._published = self.gauge, stated, ()
        known = self.counter.capacity or stated
        gauge.source, gauge.guessed, gauge.assumed = self.source, known is None, known or FIRST_GUESS

    def counted(self, handled: float, offered: float, now: float) -> None:
        """Its own counter stood at `handled` when it had been `offered` that many requests."""
        gauge = self.gauge
        backlog = self.counter.read(handled, offered, float(gauge.modelled), now)
        gauge.working = self.counter.risen_at == now
        if self.source == MEASURED:
            self.counter.learn(float(gauge.assumed))
            self.assume(self.stated)
        if self.switches and not self.measured:
            gauge.modelled = backlog

    def restart(self) -> None:
        """It has connected again. What was measured stands, but not what was made of its silence."""
        gauge = self.gauge
        gauge.verdict, gauge.credit = TRUSTED, 0.0
        if self.measured:
            gauge.ramp = _RESTART_RAMP

    def publish(self, foreign: float) -> None:
        """Tell the compiled code what has changed."""
        # Only a controller whose replies are tracked needs `alive`, which changes all the time.
        stuck, alive = self.counter.stuck, self.alive if self.source == REPLIES else 0.0
        if (news := (self.state, stuck, foreign, alive, self.unheard, self._echoed)) != self._published:
            self._published, gauge = news, self.gauge
            gauge.connected, gauge.mute = self.state != "down", self.state == "silent"
            gauge.up, gauge.foreign = self.state == "up" and not stuck, foreign
            gauge.alive, gauge.unheard = alive, self.unheard
            gauge.echo = (self.round_trip_ms or 0) / 1000

    def review(self, now: float, peers: Sequence["Controller"]) -> None:
        """Name its condition, and log a change."""
        gauge = self.gauge
        if self.source == MEASURED:
            others = [each for each in peers if each is not self and each.state == "up"]
            self.counter.judge(now, not self.measured and any(each.counter.rising(now) for each in others))
        if self.state == "down":
            condition = "well"
        elif (gauge.verdict == SHUT_OUT and gauge.silence > HUNG_S) or self.counter.stuck:
            condition = "unresponsive"
        else:
            condition = "slow" if gauge.slow else "recovering" if gauge.ramp < 1 else "well"
        if condition != self.condition and self.state != "down":
            level = logging.WARNING if condition in ("slow", "unresponsive") else logging.INFO
            log.log(level, "controller %r is %s", self.name, condition)
        self.condition = condition

    def check(self, now: float, sent: int, timeout: float) -> None:
        if not self.switches:
            self._unanswered_since = None
        # A busy controller may be late with echoes, so its other messages count as signs of life too.
        waited = 0.0 if self._unanswered_since is None else now - max(self._unanswered_since, self.worked)
        if (alive := max(self.worked, self._echoed)) > self.alive or not self.switches:
            self.alive, self._sent_when_alive = alive, sent
        self.unheard = sent - self._sent_when_alive if waited > _LATE_S else 0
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
