"""The requests of one switch that a controller has yet to answer, each known by a key that its answer shares.

Controllers work in order, so an answer also settles every earlier request, which the controller chose to ignore.
"""

from collections import Counter, deque
from collections.abc import Iterable

MOST_PENDING = 50_000
_PATIENCE_S = 1.0


class Pending:
    def __init__(self) -> None:
        self._order: deque[tuple[int, float]] = deque()
        self._counts: Counter[int] = Counter()
        self._answered = 0.0

    def __len__(self) -> int:
        return len(self._order)

    def sent(self, keys: Iterable[int], now: float) -> None:
        for key in keys:
            self._order.append((key, now))
            self._counts[key] += 1
        while len(self._order) > MOST_PENDING:
            self._settle()

    def answered(self, key: int, now: float) -> None:
        if key in self._counts:
            self._answered = now
            while self._settle() != key:
                pass

    def expire(self, alive: float) -> None:
        """A controller that was `alive` long after it last answered has ignored the rest, which is no fault."""
        while self._order and alive - max(self._order[0][1], self._answered) > _PATIENCE_S:
            self._settle()

    def _settle(self) -> int:
        key = self._order.popleft()[0]
        self._counts[key] -= 1
        if not self._counts[key]:
            del self._counts[key]
        return key
