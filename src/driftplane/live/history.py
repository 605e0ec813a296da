"""The last few minutes, a second at a time."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from driftplane.dispatch.dispatcher import Dispatcher
from driftplane.dispatch.state import BUCKETS_S, Histogram
from driftplane.model.arrays import Ints
from driftplane.model.records import array

SPAN_S = 300
_STEP_S = 1.0
_OVERLOAD_DROPS = ("overload", "queue_full")


@dataclass(frozen=True)
class Moment:
    """Rates are a second. A p99 is in ms, and is None where nothing happened."""

    time: float
    requests: float
    dropped: float
    """For want of capacity."""
    held: int
    wait_p99: float | None
    load: dict[str, float]
    capacity: dict[str, float | None]
    answer_p99: dict[str, float | None]


def p99_ms(counts: Sequence[int] | Ints) -> float | None:
    """Estimated as Prometheus does, by a straight line within the bucket."""
    below = np.cumsum([0, *counts])
    if not below[-1]:
        return None
    return 1000 * float(np.interp(0.99 * below[-1], below, [0, *BUCKETS_S, BUCKETS_S[-1]]))


class History:
    def __init__(self, now: float) -> None:
        self.moments: deque[Moment] = deque(maxlen=round(SPAN_S / _STEP_S))
        self._time = now
        self._before: dict[object, Ints] = {}

    def follow(self, dispatcher: Dispatcher, now: float) -> None:
        elapsed = now - self._time
        totals: dict[object, Ints] = {}
        if elapsed < _STEP_S:
            return

        def gain(key: object, counts: Sequence[int] | Ints) -> Ints:
            totals[key] = np.array(counts)
            return totals[key] - self._before.get(key, totals[key] * 0)

        def p99(key: object, histogram: Histogram) -> float | None:
            return p99_ms(gain(key, array(histogram.counts)))

        tally, controllers = dispatcher.tally, dispatcher.controllers
        requests, dropped = gain(
            "all", [tally.requests, sum(tally.drops[each] for each in _OVERLOAD_DROPS)]
        ).tolist()
        moment = Moment(
            time=now,
            requests=requests / elapsed,
            dropped=dropped / elapsed,
            held=dispatcher.held,
            wait_p99=p99("waits", dispatcher.state.waits),
            load={each.name: int(gain(each, [each.sent])[0]) / elapsed for each in controllers},
            capacity={
                each.name: None if each.capacity_from == "guess" else each.capacity for each in controllers
            },
            answer_p99={each.name: p99((each, "times"), each.gauge.times) for each in controllers},
        )
        self.moments.append(moment)
        self._time, self._before = now, totals
