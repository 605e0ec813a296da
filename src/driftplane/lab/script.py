"""A scenario's measured slots, fitted to the lab's seconds and to a share of the load."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from driftplane.errors import InputError
from driftplane.model.arrays import Floats, Ints
from driftplane.scenario.scenario import Scenario
from driftplane.simulation.feed import Feed

MOST_FLOWS = 2_000_000
_STRETCHES = 4000
# With more slots times switches than this, drawing every arrival takes too long, and the rates are followed.
_MOST_DRAWN = 10**8
_PEAK_S = 0.5


class Change(NamedTuple):
    at_s: float
    speed: Floats
    """Each controller's capacity as a share of its usual one. Zero while it is down."""


class Flows(NamedTuple):
    times: Floats
    switches: Ints


@dataclass(frozen=True)
class Script:
    seconds: float
    faster: float
    """How many of the scenario's seconds pass in one of the lab's."""
    edges_s: Floats
    requests: Floats
    """The scenario's, with a row for each stretch between two edges and a column for each switch."""
    drawn: bool
    """Whether those are the arrivals themselves, or their means."""
    changes: list[Change]
    """The first is at 0."""

    @property
    def peak_per_s(self) -> float:
        """The scenario's load in the busiest half second of the lab's time."""
        so_far = np.append(0, self.requests.sum(axis=1).cumsum())
        span = min(_PEAK_S, self.seconds)
        within = np.interp(self.edges_s + span, self.edges_s, so_far) - so_far
        return float(within.max() / span / self.faster)

    def flows(self, scale: float, seed: int) -> Flows:
        rng, kept = np.random.default_rng(seed), scale / self.faster
        if (expected := self.requests.sum() * kept) > MOST_FLOWS:
            raise InputError(
                f"that makes {expected:,.0f} flows, and the limit is {MOST_FLOWS:,}", place="--scale"
            )
        counts = (
            rng.binomial(self.requests.astype(np.int64), kept)
            if self.drawn
            else rng.poisson(self.requests * kept)
        )
        stretch, switches = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), counts.shape[1])
        times = rng.uniform(self.edges_s[stretch], self.edges_s[stretch + 1])
        order = times.argsort()
        return Flows(times[order], switches[order])


def _arrivals(scenario: Scenario, edges: Ints) -> Floats:
    feed, switches = Feed(scenario), len(scenario.plane.switches)
    totals = np.zeros((len(edges) - 1, switches))
    for start in range(0, scenario.slots, feed.slots):
        slots = np.arange(start, min(start + feed.slots, scenario.slots))
        # Classes may give a switch two columns.
        block = feed.block(start, start + len(slots)).reshape(len(slots), -1, switches).sum(axis=1)
        measured = slots >= edges[0]
        np.add.at(totals, edges.searchsorted(slots[measured], "right") - 1, block[measured])
    return totals


def script_of(scenario: Scenario, seconds: float) -> Script:
    first, last, slot_s = scenario.warmup, scenario.slots, scenario.settings.run.slot_ms / 1000
    faster = max((last - first) * slot_s / seconds, 1.0)
    edges = np.unique(np.linspace(first, last, _STRETCHES + 1).astype(np.int64))
    replay, drawn = scenario.workload.replay, True
    if replay:
        requests = replay.totals_between(edges)
    elif drawn := last * len(scenario.plane.switches) <= _MOST_DRAWN:
        requests = _arrivals(scenario, edges)
    else:
        requests = scenario.world.loads(edges) * np.diff(edges)[:, None]
    moments = sorted({first, *(slot for slot, _ in scenario.world.moments(last) if slot > first)})
    changes: list[Change] = []
    for slot in moments:
        speed = next(scenario.world.stretches(slot, slot + 1)).speed
        if not changes or (speed != changes[-1].speed).any():
            changes.append(Change((slot - first) * slot_s / faster, speed))
    edges_s = (edges - first) * slot_s / faster
    return Script(float(edges_s[-1]), faster, edges_s, requests, drawn, changes)
