"""Set-up times in slots, where the engine counts requests and does not tell them apart.

A sample of the measured requests, the probes, remember their round trips. Those that join a queue in one slot
stand in random order, and the queue's own bookkeeping says what delay each place got. A short run probes every
request. A long one probes about `_PROBES`, so the cost of this does not grow with it.
"""

from typing import NamedTuple

import numpy as np

from driftplane.model.arrays import Floats, Ints
from driftplane.model.compiling import compiled
from driftplane.model.plane import LOCAL
from driftplane.model.records import Int32, array, zeroed
from driftplane.model.streams import Stream, below, generator, new_stream, uniform
from driftplane.scenario.scenario import Scenario
from driftplane.simulation.histogram import Statistics
from driftplane.simulation.slots import DROPPED, Books

# With an exponential tail, this many put the 99th percentile within about 0.6%.
_PROBES = 2**17
NEVER = 2**62


class _Probe:
    round_trip: float
    delay: float
    """Not a number until it is served."""
    slot: int
    place: int
    """How many are ahead of it, among the slot's requests of its queue and kind, and later in its lane."""
    queue: Int32
    older: Int32
    newer: Int32
    controller_only: Int32


class _Tally:
    skip: int
    """The requests to pass over before the next probe."""
    taken: int
    placed: int
    """How many of those have a place."""


class Probes(NamedTuple):
    each: list[_Probe]
    tally: list[_Tally]
    spacing: int
    round_trip: Floats
    """In slots, with a row for each switch."""
    first_controller_only: int
    group: Ints
    """Working space, by queue and kind: this slot's probes, and how many of them have a place."""
    stream: Stream

    @staticmethod
    def of(scenario: Scenario, round_trip: Floats | None) -> "Probes":
        tally = zeroed(_Tally, 1)
        tally[0].skip = NEVER
        return Probes(
            each=zeroed(_Probe, 0),
            tally=tally,
            spacing=1 + int(scenario.load * (scenario.slots - scenario.warmup) // _PROBES),
            round_trip=np.zeros((0, 0)) if round_trip is None else round_trip,
            first_controller_only=len(scenario.plane.switches),
            group=np.zeros((len(scenario.policy_plane.capacities), 2, 2), np.int64),
            stream=new_stream(generator(scenario.settings.run.seed, "probes")),
        )

    def start(self) -> None:
        self.tally[0].skip = below(self.stream, self.spacing)

    def with_room(self, requests: int) -> "Probes":
        if self.tally[0].skip >= NEVER // 2:
            return self
        needed = self.tally[0].taken + requests // (self.spacing - self.spacing // 2) + 1
        if needed <= len(self.each):
            return self
        each = zeroed(_Probe, max(needed, 2 * len(self.each), 2 * _PROBES))
        each[: len(self.each)] = self.each
        return self._replace(each=each)

    def setup(self, delay: Statistics, books: Books, slot_ms: float) -> Statistics:
        """The delay's figures, which cover every request, plus what the round trip adds to the probes' own."""
        probes = array(self.each)[: self.tally[0].taken]
        served = ~np.isnan(probes["delay"])
        waits, trips = probes["delay"][served], probes["round_trip"][served]
        if not served.any():
            return dict.fromkeys(delay)
        sent = books.sent[1:].T
        mean = (
            trips.mean()
            if books.counts[DROPPED]
            else self.round_trip[sent > 0] @ sent[sent > 0] / books.sent.sum()
        )
        with_trip, without = (
            np.quantile(each, [0.5, 0.99], method="inverted_cdf") for each in (waits + trips, waits)
        )
        added = dict(zip(("mean", "p50", "p99"), (mean, *(with_trip - without)), strict=True))
        return {key: None if ms is None else ms + slot_ms * added[key] for key, ms in delay.items()}


@compiled
def take_probes(probes: Probes, slot: int, switch: int, destination: int) -> None:
    """Call it when counting a switch's requests off `skip` has taken that below zero."""
    tally, controllers = probes.tally[0], probes.round_trip.shape[1]
    while tally.skip < 0:
        probe, kept = probes.each[tally.taken], destination == LOCAL
        probe.queue = controllers + switch if kept else destination
        probe.round_trip = 0.0 if kept else probes.round_trip[switch, destination]
        probe.slot, probe.delay = slot, np.nan
        probe.controller_only = switch >= probes.first_controller_only
        tally.taken += 1
        # Uneven gaps cannot fall in step with the traffic.
        half = probes.spacing // 2
        tally.skip += probes.spacing - half + below(probes.stream, 2 * half + 1)


@compiled
def give_places(probes: Probes, books: Books) -> tuple[int, int]:
    """Spread the slot's probes over the places in their queues' inflow, in rising order. Returns their range."""
    tally, each = probes.tally[0], probes.each
    first, stop = tally.placed, tally.taken
    tally.placed = stop
    for at in range(first, stop):
        probes.group[each[at].queue, each[at].controller_only, 0] += 1
        one, other = each[at], each[first + below(probes.stream, at - first + 1)]
        one.queue, other.queue = other.queue, one.queue
        one.round_trip, other.round_trip = other.round_trip, one.round_trip
        one.controller_only, other.controller_only = other.controller_only, one.controller_only
    for at in range(first, stop):
        queue, only = each[at].queue, each[at].controller_only
        count = books.controller_only[queue] if only else books.inflow[queue] - books.controller_only[queue]
        group = probes.group[queue, only]
        each[at].place = min(int((group[1] + uniform(probes.stream)) * count / group[0]), count - 1)
        group[1] += 1
        if group[1] == group[0]:
            group[:] = 0
    return first, stop
