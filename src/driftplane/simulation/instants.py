"""A slot's requests at their instants. The counts are the feed's, so they are the same under every timing."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from driftplane.errors import InputError
from driftplane.model.arrays import Block, Floats, Ints
from driftplane.model.compiling import compiled
from driftplane.model.streams import Stream, below, generator, new_stream
from driftplane.scenario.scenario import Scenario
from driftplane.traffic.processes import Process, Renewal

MOST_IN_A_SLOT = 10_000_000
# Few enough to stay in the processor's cache.
_REQUESTS_AT_ONCE = 2**15
# A replay may have to deal out a whole page of slots to give any part of it, so it is asked for more.
_REPLAYED_AT_ONCE = 2**20


class Requests(NamedTuple):
    """Those of some consecutive slots, in order of arrival."""

    counts: Block
    first: Ints
    """Where each slot's requests start, and then where the last slot's end."""
    time: Floats
    """In slots, from the start of the run."""
    switch: Ints

    def between(self, at: int, stop: int) -> "Requests":
        first, part = self.first[at : stop + 1], slice(self.first[at], self.first[stop])
        return Requests(self.counts[at:stop], first - first[0], self.time[part], self.switch[part])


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


class _Timed(Process):
    """Stands in for a renewal process, and writes down how far into its slot each request comes."""

    def __init__(self, process: Renewal) -> None:
        self._process, self.offsets = process, np.empty(0)

    def set_rates(self, rates: Floats) -> None:
        self._process.set_rates(rates)

    def fill(self, start: int, out: Block) -> None:
        self._process.fill_timed(out, self.offsets)
        self.offsets = self.offsets[out.sum() :]


def _parts(first: Ints, most: int) -> Iterator[tuple[int, int]]:
    """Runs of slots with at most so many requests, or else single slots."""
    at = 0
    while at < len(first) - 1:
        stop = max(int(first.searchsorted(first[at] + most, "right")) - 1, at + 1)
        yield at, stop
        at = stop


class Instants:
    """A trace and a renewal process have instants of their own. Other requests fall anywhere in their slot."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._switches = scenario, len(scenario.plane.switches)
        self._rng = generator(scenario.settings.run.seed, "instants")
        self._stream = new_stream(self._rng)
        replay = scenario.workload.replay
        self._replay = replay if replay and replay.timed else None
        # It repeats the feed's draws a few slots at a time, once their number is known.
        self._twin = scenario.arrivals() if scenario.workload.gaps is not None else None
        if self._twin and isinstance(self._twin.process, Renewal):
            self._twin.process = _Timed(self._twin.process)

    def of(self, start: int, counts: Block) -> Iterator[Requests]:
        """The requests of the slots from `start` on, in a few parts."""
        totals = counts.sum(axis=1, dtype=np.int64)
        check_size(self._scenario, totals.max())
        first = np.append(0, totals.cumsum())
        for at, stop in _parts(first, _REPLAYED_AT_ONCE if self._replay else _REQUESTS_AT_ONCE):
            requests = self._timed(start + at, counts[at:stop], first[at : stop + 1] - first[at])
            for part in _parts(requests.first, _REQUESTS_AT_ONCE):
                yield requests.between(*part)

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
        if self._replay:
            own = self._replay.instants(start, start + slots)
            return own.slot + own.offset, own.switch.astype(np.int64)
        if not (self._twin and isinstance(self._twin.process, _Timed)):
            return None
        counts = np.empty((slots, self._switches), np.int32)
        self._twin.process.offsets = offsets = np.empty(total)
        self._twin.fill(start, counts)
        slot, switch = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), self._switches)
        time = np.float64(start) + slot + offsets
        order = time.argsort()
        return time[order], switch[order]
