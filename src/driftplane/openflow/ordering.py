"""The proxy's own answers to a controller, held until the switch has answered all that came before them."""

from collections.abc import Callable
from itertools import takewhile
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
        self.owed: list[Owed] = []
        self.size = 0
        self.barriers_sent = self.barriers_answered = 0

    def add(self, reply: bytes, effect: Callable[[], object] | None, mark: int, echoed: float | None) -> None:
        self.owed.append(Owed(reply, effect, mark, self.barriers_sent, echoed))
        self.size += len(reply) + _OVERHEAD_BYTES

    def due(self, answered_mark: int) -> list[Owed]:
        return self._take(lambda each: each.mark <= answered_mark and each.barriers <= self.barriers_answered)

    def before_barrier_reply(self) -> list[Owed]:
        """A barrier's reply shows that all before it is done, whatever has become of the marks."""
        found = self._take(lambda each: each.barriers <= self.barriers_answered)
        self.barriers_answered = min(self.barriers_answered + 1, self.barriers_sent)
        return found

    def late_echoes(self, now: float) -> list[Owed]:
        def is_late(each: Owed) -> bool:
            return each.echoed is not None and now - each.echoed > _ECHO_PATIENCE_S

        self.owed.sort(key=is_late, reverse=True)
        return self._take(is_late)

    def _take(self, ready: Callable[[Owed], bool]) -> list[Owed]:
        found = list(takewhile(ready, self.owed))
        del self.owed[: len(found)]
        self.size -= sum(len(each.reply) + _OVERHEAD_BYTES for each in found)
        return found
