"""Blocks of arrivals, with a column for each row that the policy sees."""

import numpy as np

from driftplane.model.arrays import Block
from driftplane.model.streams import generator
from driftplane.scenario.scenario import Scenario

_BLOCK_ENTRIES = 2**17


class Feed:
    def __init__(self, scenario: Scenario) -> None:
        self._arrivals = scenario.arrivals()
        self._share = scenario.controller_only_share
        self._rng = generator(scenario.settings.run.seed, "classes")
        self.slots = max(_BLOCK_ENTRIES // len(scenario.plane.capacities), 1)
        self._block = np.empty((self.slots, len(scenario.plane.switches)), np.int32)

    def block(self, start: int, stop: int) -> Block:
        block = self._block[: stop - start]
        self._arrivals.fill(start, block)
        if not self._share:
            return block
        bound = self._rng.binomial(block, self._share).astype(np.int32)
        return np.hstack([block - bound, bound])
