"""Delays with the way to the controller and back included, for queues of constant capacity.

The requests that join a queue in one slot stand in random order, so a switch's share of them is noted by
sampling evenly spaced places among all of them.
"""

from typing import NamedTuple

import numpy as np

from driftplane.model.arrays import Block, Floats, Ints
from driftplane.model.compiling import compiled
from driftplane.model.streams import Stream, generator, new_stream, uniform
from driftplane.scenario.scenario import Scenario
from driftplane.simulation.histogram import new_histogram, record
from driftplane.simulation.slots import Books

# This many requests get a sample each, and beyond that one sample stands for this many.
_GRAIN = 16


class Responses(NamedTuple):
    capacity: Floats
    travel: Floats
    """In slots, with a row for each controller."""
    noted: Ints
    """`Books.sent` for the controllers, as it stood a slot ago."""
    warmup: int
    stream: Stream
    histogram: Floats

    @staticmethod
    def of(scenario: Scenario, round_trip_ms: Floats) -> "Responses":
        run = scenario.settings.run
        travel = np.array(round_trip_ms.T / run.slot_ms, order="C")
        noted, stream = np.zeros(travel.shape, np.int64), new_stream(generator(run.seed, "responses"))
        return Responses(scenario.plane.capacities, travel, noted, scenario.warmup, stream, new_histogram())

    def restart_measuring(self) -> None:
        """Nothing was noted during the warm-up."""

    def finish(self, slot: int) -> Floats:
        return self.histogram[None]


@compiled
def note_responses(state: Responses, slot: int, books: Books, capacity: Block) -> None:
    for queue in range(len(books.inflow) if slot >= state.warmup else 0):
        inflow, ahead = books.inflow[queue], books.backlog[queue]
        if not inflow:
            continue
        step = 1.0 / state.capacity[queue]
        if queue >= len(state.travel):
            record(state.histogram, (ahead + 1) * step, step, float(inflow), 1.0)
            continue
        for switch in range(state.travel.shape[1]):
            count = books.sent[queue + 1, switch] - state.noted[queue, switch]
            state.noted[queue, switch] += count
            samples = min(count, _GRAIN + count // _GRAIN)
            for sample in range(samples):
                place = 1 + int((sample + uniform(state.stream)) / samples * inflow)
                delay = (ahead + place) * step + state.travel[queue, switch]
                record(state.histogram, delay, 1.0, 1.0, count / samples)
