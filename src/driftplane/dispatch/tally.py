"""Counts since the start, which outlive a reload."""

from collections import Counter
from dataclasses import dataclass, field

from driftplane.dispatch.state import State


@dataclass
class Tally:
    _state: State
    drops: Counter[str] = field(default_factory=Counter)
    """Messages that reached nobody, by reason."""
    closes: Counter[tuple[str, str]] = field(default_factory=Counter)
    """Connections that ended, by side and reason."""
    requests: int = 0
    devolved: int = 0
    discovery: int = 0
    moves: int = 0
    duplicates: int = 0

    @property
    def cost(self) -> float:
        return float(self._state.cost)

    @property
    def pinned(self) -> int:
        return int(self._state.pinned)
