"""The least cost at each mean backlog, closed in on from both sides.

The curve is convex. Prices give lines under it, and schedules give points on or over it. Each search for prices
is made at the slope where the two are furthest apart at a wanted backlog, and all that it finds serves every
other backlog too.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from driftplane.simulation.hindsight.prices import PriceSearch
from driftplane.simulation.hindsight.programme import Bound, Programme

_TOLERANCE = 2e-3
"""The search stops once a schedule shows that the bound is within this share of the truth."""
_STRIDE = 4.0
"""The most that the cost of holding rises at once. Prices carry over well to one that is this near."""
_STEPS = 30
"""In a round. Fewer would spend most of the time on checking."""
_ROUNDS = 6
"""At one cost of holding, before another is chosen."""
_SMALL = 30_000
"""A programme with fewer flows than this is so quick that the search can afford to be stubborn."""


@dataclass(frozen=True)
class Frontier:
    bounds: tuple[Bound, ...]

    def cost_at(self, backlog: float, dropped: float = 0.0) -> float:
        """No schedule costs less if it holds at most this mean backlog and drops at most this many a slot."""
        return max(0.0, *(bound.at(backlog, dropped) for bound in self.bounds))


class _Tracing:
    def __init__(self, programme: Programme) -> None:
        extra = programme.costs - programme.costs.min(axis=1, keepdims=True)
        extra = extra[np.isfinite(extra) & (extra > 0)]
        scale = float(np.quantile(extra, 0.25)) if extra.size else 1.0
        slots = programme.arrivals.shape[1]
        self._search = PriceSearch(programme, scale)
        self.attempts = [self._search.attempt(0.0)]
        # At this cost of holding, a request may wait out the whole run to save a small difference in cost.
        self._holding = self._highest = scale / slots
        # At this one, a slot's wait outweighs moving a request to its dearest destination at every queue, many times.
        self._ceiling = 16 * len(programme.capacity) * float(extra.max(initial=scale))
        small = programme.costs.size * slots < _SMALL
        # Enough fruitless tries, if small, to stride across any range of costs that floats can tell apart.
        self._patience, self._most_steps = (20, 64 * _STEPS) if small else (3, _STEPS)
        self._noise = 1e-9 * scale * float(programme.arrivals.sum()) / slots

    @property
    def frontier(self) -> Frontier:
        return Frontier(tuple(attempt.bound for attempt in self.attempts))

    def _most_promising(self, backlog: float) -> tuple[float, float]:
        """The cost of holding whose line could be highest at `backlog`, for all the schedules show, and how high."""
        cost = np.array([attempt.cost for attempt in self.attempts])
        excess = np.array([attempt.backlog for attempt in self.attempts]) - backlog
        over, under = excess > 0, excess <= 0
        chords = (cost[under] - cost[over, None]) / (excess[over, None] - excess[under])
        limit = min(_STRIDE * self._highest, self._ceiling)
        slopes = np.append(chords[(chords > 0) & (chords < limit)], [0.0, limit])
        heights = (cost + slopes[:, None] * excess).min(axis=1)
        return float(slopes[heights.argmax()]), float(heights.max())

    def _try(self, holding: float, doubt: float, steps: int) -> None:
        self._search.rescale(self._holding, holding)
        self._holding, self._highest = holding, max(holding, self._highest)
        tried = [self._search.improve(holding, steps)]
        while tried[-1].doubt > doubt and len(tried) < _ROUNDS:
            tried.append(self._search.improve(holding, steps))
        self.attempts += tried

    def close_in(self, backlog: float, dropped: float, alive: Callable[[], None]) -> None:
        fruitless, steps, last_gap = 0, _STEPS, np.inf
        while fruitless < self._patience:
            alive()
            bound = self.frontier.cost_at(backlog, dropped)
            holding, height = self._most_promising(backlog)
            gap, enough = height - bound, _TOLERANCE * bound + self._noise
            # Until a schedule holds so little, a steeper line than any tried may be far higher.
            bracketed = holding < _STRIDE * self._highest
            if not holding or (bracketed and gap <= enough):
                return
            self._try(holding, max(gap / 3, enough / 2), steps)
            risen = self.frontier.cost_at(backlog, dropped) - bound
            if risen > enough / 4 or (bracketed and gap < 0.7 * last_gap):
                fruitless = 0
            else:
                fruitless, steps = fruitless + 1, min(2 * steps, self._most_steps)
            last_gap = min(gap, last_gap) if bracketed else last_gap


def trace_frontier(
    programme: Programme,
    wanted: Sequence[tuple[float, float]],
    advanced: Callable[[float], None] = lambda amount: None,
) -> Frontier:
    """A frontier that is true everywhere, and tight at each wanted pair of a mean backlog and drops a slot."""
    tracing = _Tracing(programme)
    for backlog, dropped in sorted(wanted, reverse=True):
        tracing.close_in(backlog, dropped, lambda: advanced(0))
        advanced(1)
    return tracing.frontier
