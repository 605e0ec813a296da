"""The proxy's own answers to a controller, held until the switch has answered all that came before them."""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

# An echo shows that the connection is alive, so it does not wait for ever behind other controllers' work.
_ECHO_PATIENCE_S = 2.0
# What it takes to remember one, beside its bytes.
_OVERHEAD_BYTES = 256


class Owed(NamedTuple):
    reply: bytes
    effect: Callable[[], object] | None
    """A change in what the controller is sent, which must come at this place among the replies."""
    mark: int
    barriers: int
    """The mark, and how many of its barriers, the switch must have answered first."""
    echoed: float | None
    """For an echo reply, when the request came."""


class Ordering:
    def __init__(self) -> None:
        self.owed: deque[Owed] = deque()
        self.size = 0
        self.barriers_sent = self.barriers_answered = 0

    def add(self, reply: bytes, effect: Callable[[], object] | None, mark: int, echoed: float | None) -> None:
        self.owed.append(Owed(reply, effect, mark, self.barriers_sent, echoed))
        self.size += len(reply) + _OVERHEAD_BYTES

    def due(self, answered_mark: int) -> list[Owed]:
        found = []
        while (
            self.owed
            and self.owed[0].mark <= answered_mark
            and self.owed[0].barriers <= self.barriers_answered
        ):
            found.append(self._pop())
        return found

    def before_barrier_reply(self) -> list[Owed]:
        """A barrier's reply shows that all before it is done, whatever has become of the marks."""
        found = []
        while self.owed and self.owed[0].barriers <= self.barriers_answered:
            found.append(self._pop())
        self.barriers_answered = min(self.barriers_answered + 1, self.barriers_sent)
        return found

    def late_echoes(self, now: float) -> list[Owed]:
        late, rest = [], deque[Owed]()
        while self.owed:
            each = self.owed[0]
            if each.echoed is not None and now - each.echoed > _ECHO_PATIENCE_S:
                late.append(self._pop())
            else:
                rest.append(self.owed.popleft())
        self.owed = rest
        return late

    def _pop(self) -> Owed:
        self.size -= len(self.owed[0].reply) + _OVERHEAD_BYTES
        return self.owed.popleft()
