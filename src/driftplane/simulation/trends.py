"""The backlog over time: whether it keeps growing, and how soon it settles after an event."""

from typing import NamedTuple

import numpy as np

from driftplane.model.arrays import Floats, Ints
from driftplane.scenario.scenario import Scenario

_BUCKETS = 300


def bucket_ends(scenario: Scenario) -> Ints:
    """Even stretches, with enough after the warm-up to show a trend, and short ones after each event."""
    slots, warmup = scenario.slots, scenario.warmup
    ends = [
        np.linspace(0, warmup, 2 + _BUCKETS * warmup // slots),
        np.linspace(warmup, slots, 1 + max(_BUCKETS * (slots - warmup) // slots, 32)),
    ]
    for slot, _ in scenario.world.moments(slots):
        ends.append(
            np.minimum(slot + np.append(0, np.geomspace(1, max(10 * slots // _BUCKETS, 10), 50)), slots)
        )
    return np.unique(np.concatenate(ends).round().astype(np.int64))[1:]


class Trend(NamedTuple):
    """The total backlog in consecutive stretches of slots."""

    end: Ints
    width: Ints
    mean: Floats
    mean_square: Floats

    def between(self, start: int, stop: int) -> "Trend":
        inside = (start < self.end) & (self.end <= stop)
        return Trend(self.end[inside], self.width[inside], self.mean[inside], self.mean_square[inside])

    def quarters(self) -> tuple[Floats, Floats]:
        """The mean in each quarter that has a stretch, and when that is."""
        end, width, mean, _ = self
        middle = end - width / 2
        quarter = 4 * (middle - end[0] + width[0]) // width.sum()
        parts = [quarter == each for each in np.unique(quarter)]
        level = np.array([np.average(mean[part], weights=width[part]) for part in parts])
        return level, np.array([np.average(middle[part], weights=width[part]) for part in parts])

    def keeps_growing(self) -> bool:
        """Whether it rises in each quarter, by more than its noise.

        The last rise must also be a tenth of the pace that built the backlog, so levelling off is not growth.
        """
        end, width, mean, mean_square = self
        middle, (level, time) = end - width / 2, self.quarters()
        if len(level) < 2:
            return False
        pace = np.diff(level) / np.diff(time)
        slope, offset = np.polyfit(middle - middle[0], mean, 1, w=np.sqrt(width))
        within = np.maximum(mean_square - mean**2 - slope**2 * (width**2 - 1) / 12, 0)
        noise = np.sqrt(
            np.average(within + (mean - slope * (middle - middle[0]) - offset) ** 2, weights=width)
        )
        return bool(
            pace.min() > 0 and pace[-1] > 0.1 * level[-1] / time[-1] and level[-1] - level[0] > 3 * noise
        )

    def settling(self, start: int, stop: int, load: float) -> int | None:
        """Slots from `start` until it stays near its level in the last half, or None if it is still moving there.

        Near means within a fifth of that level, three of its standard deviations, or a tenth of a slot's load.
        """
        whole, late = self.between(start, stop), self.between((start + stop) // 2, stop)
        level = np.average(late.mean, weights=late.width)
        deviation = np.sqrt(max(np.average(late.mean_square, weights=late.width) - level**2, 0))
        draining = late._replace(mean=late.mean[::-1], mean_square=late.mean_square[::-1]).keeps_growing()
        if late.keeps_growing() or draining:
            return None
        outside = np.abs(whole.mean - level) > max(0.2 * level, 3 * deviation, 0.1 * load)
        return int(whole.end[outside][-1] - start) if outside.any() else 0
