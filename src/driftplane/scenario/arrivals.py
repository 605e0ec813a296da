"""A run's arrivals, whatever their source."""

from collections.abc import Iterator

import numpy as np

from driftplane.model.arrays import Block
from driftplane.scenario.workload import Workload
from driftplane.scenario.world import Phase, World


class Arrivals:
    """Follows the world's rates by itself. What it draws does not depend on how slots are cut into blocks."""

    def __init__(self, workload: Workload, world: World, seed: int, slots: int) -> None:
        self.replay = workload.replay
        self.process = None if self.replay else workload.process_for(seed)
        self._course = world.course if workload.changes_quickly else None
        cut = world.without_course().phases if self._course else world.phases
        self._phases: Iterator[Phase] = cut(0, slots)
        self._stop = 0

    def fill(self, start: int, out: Block) -> None:
        """Write the counts from slot `start` on, a row a slot. Each call takes up where the last left off."""
        if self.replay:
            return self.replay.fill(start, out)
        assert self.process
        while len(out):
            while start >= self._stop:
                _, self._stop, self._rates, _ = next(self._phases)
                if not self._course:
                    self.process.set_rates(self._rates)
            count = min(len(out), self._stop - start)
            if self._course:
                self.process.set_rates(self._rates * self._course.at(np.arange(start, start + count)))
            self.process.fill(start, out[:count])
            start, out = start + count, out[count:]
