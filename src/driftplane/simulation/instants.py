"""A slot's requests at their instants. The counts are the feed's, so they are the same under every timing."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from driftplane.errors import InputError
from driftplane.model.arrays import Block, Floats, Ints
from driftplane.model.compiling import compiled
from driftplane.model.streams import Stream, below, generator, new_stream
from driftplane.scenario.scenario import Scenario
from driftplane.scenario.world import Phase
from driftplane.traffic.processes import Renewal

MOST_IN_A_SLOT = 10_000_000
# Few enough to stay in the processor's cache.
_REQUESTS_AT_ONCE = 2**15


class Requests(NamedTuple):
    """Those of some consecutive slots, in order of arrival."""

    counts: Block
    first: Ints
    """Where each slot's requests start, and then where the last slot's end."""
    time: Floats
    """In slots, from the start of the run."""
    switch: Ints


@compiled
def _scatter(requests: Requests, start: int, gaps: Floats, stream: Stream) -> None:
    """Uniformly within each slot: n + 1 exponential gaps, scaled to fill it, part n sorted uniform draws."""
    time, switch = requests.time, requests.switch
    for slot in range(len(requests.counts)):
        first, at, elapsed = requests.first[slot], requests.first[slot], 0.0
        for row in range(requests.counts.shape[1]):
            for _ in range(requests.counts[slot, row]):
                other = first + below(stream, at - first + 1)
                switch[at] = switch[other]
                switch[other] = row
                elapsed += gaps[at + slot]
                time[at] = elapsed
                at += 1
        scale = 1 / (elapsed + gaps[at + slot])
        for each in range(first, at):
            time[each] = start + slot + time[each] * scale


@compiled
def _pick_controller_only(requests: Requests, left: Block, stream: Stream) -> None:
    """Move to each switch's second row as many of its requests as the counts have there, chosen at random."""
    switches = len(left) // 2
    for slot in range(len(requests.counts)):
        for row in range(len(left)):
            left[row] = requests.counts[slot, row]
        for at in range(requests.first[slot], requests.first[slot + 1]):
            row = requests.switch[at]
            if below(stream, left[row] + left[row + switches]) >= left[row]:
                row += switches
            left[row] -= 1
            requests.switch[at] = row


def check_size(scenario: Scenario, requests: float) -> None:
    if requests > MOST_IN_A_SLOT:
        raise InputError(
            f"a slot has {requests:,.0f} requests, and continuous time takes at most {MOST_IN_A_SLOT:,}; "
            "shorten run.slot_ms, or use another timing",
            scenario.file,
            "scheduler.timing",
        )


class Instants:
    """A trace and a renewal process have instants of their own. Other requests fall anywhere in their slot."""

    def __init__(self, scenario: Scenario) -> None:
        seed, workload = scenario.settings.run.seed, scenario.workload
        self._scenario, self._switches = scenario, len(scenario.plane.switches)
        self._rng = generator(seed, "instants")
        self._stream = new_stream(self._rng)
        # It repeats the feed's draws a few slots at a time, once their number is known.
        twin = None if workload.replay else workload.process_for(seed)
        self._renewal = twin if isinstance(twin, Renewal) else None

    def enter(self, phase: Phase) -> None:
        if self._renewal:
            self._renewal.set_rates(phase.rates)

    def of(self, start: int, counts: Block) -> Iterator[Requests]:
        """The requests of the slots from `start` on, in a few parts."""
        totals = counts.sum(axis=1, dtype=np.int64)
        check_size(self._scenario, totals.max())
        first, at = np.append(0, totals.cumsum()), 0
        while at < len(counts):
            stop = max(int(first.searchsorted(first[at] + _REQUESTS_AT_ONCE, "right")) - 1, at + 1)
            yield self._timed(start + at, counts[at:stop], first[at : stop + 1] - first[at])
            at = stop

    def _timed(self, start: int, counts: Block, first: Ints) -> Requests:
        total = int(first[-1])
        if own := self._own_times(start, len(counts), total):
            requests = Requests(counts, first, *own)
            if counts.shape[1] > self._switches:
                _pick_controller_only(requests, np.empty(counts.shape[1], np.int32), self._stream)
        else:
            requests = Requests(counts, first, np.empty(total), np.empty(total, np.int64))
            _scatter(requests, start, self._rng.standard_exponential(total + len(counts)), self._stream)
        return requests

    def _own_times(self, start: int, slots: int, total: int) -> tuple[Floats, Ints] | None:
        replay = self._scenario.workload.replay
        if replay and replay.timed:
            own = replay.instants(start, start + slots)
            return own.slot + own.offset, own.switch.astype(np.int64)
        if not self._renewal:
            return None
        counts, offsets = np.empty((slots, self._switches), np.int32), np.empty(total)
        self._renewal.fill_timed(counts, offsets)
        slot, switch = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), self._switches)
        time = np.float64(start) + slot + offsets
        order = time.argsort()
        return time[order], switch[order]
