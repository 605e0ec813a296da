"""What every queue can serve in each slot, and how much it can hold."""

import numpy as np

from driftplane.model.arrays import Block
from driftplane.model.streams import generator
from driftplane.scenario.scenario import Scenario
from driftplane.scenario.world import Phase
from driftplane.traffic.poisson import Poisson


class Capacity:
    def __init__(self, scenario: Scenario) -> None:
        settings, plane = scenario.settings, scenario.policy_plane
        sections, counts = (settings.controllers, settings.switches), plane.costs.shape[::-1]
        self._usual = np.append(plane.controller_capacity, plane.switch_capacity * plane.can_devolve)
        self.drawn = np.repeat([section.service == "poisson" for section in sections], counts)
        self._limit = np.repeat(
            [np.inf if each.queue_limit is None else each.queue_limit for each in sections], counts
        )
        self._poisson = Poisson(generator(settings.run.seed, "capacity"))
        self._speed = np.zeros(0)
        self._row = self._usual.astype(np.int32)[None]
        varies = self.drawn.any() or (self._usual % 1).any() or scenario.world.alters_controllers
        self.steady = not (varies or np.isfinite(self._limit).any() or settings.classes)

    def enter(self, phase: Phase) -> None:
        self.mean = self._usual.copy()
        self.mean[: len(phase.speed)] *= phase.speed
        # A queue that cannot serve holds nothing: a failed controller's requests are lost with it.
        self.limit = np.where(self.mean > 0, self._limit, 0.0)
        if self.drawn.any() and not np.array_equal(phase.speed, self._speed):
            self._poisson.set_rates(self.mean[self.drawn])
        self._speed = phase.speed

    def block(self, start: int, stop: int) -> Block:
        """A row a slot, or a single row when all slots are alike."""
        if self.steady:
            return self._row
        # A fractional capacity is saved up: 2.5 serves 2, 3, 2, 3 and so on.
        block = np.diff(np.floor(np.arange(start, stop + 1)[:, None] * self.mean), axis=0).astype(np.int32)
        if self.drawn.any():
            drawn = np.empty((stop - start, self.drawn.sum()), np.int32)
            self._poisson.fill(start, drawn)
            block[:, self.drawn] = drawn
        return block
