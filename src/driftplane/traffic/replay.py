"""A trace as arrivals per slot and switch. Memory follows the rows, however many slots they span."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from driftplane.errors import InputError
from driftplane.model.arrays import Block, Floats, Ints
from driftplane.traffic.matching import NOWHERE, match_rows
from driftplane.traffic.trace import SECOND, Codes, Trace

MOST_IN_A_SLOT = 2**31 - 1
MOST_DEALT = 2_000_000_000
"""Requests that need a random slot or switch, in all and then in one page of slots."""
MOST_DEALT_A_PAGE = 20_000_000
PAGE = 256

_AT_ONCE = 2**20
_GOLDEN = (math.sqrt(5) - 1) / 2


class _Cells(NamedTuple):
    """Requests at their slots and switches, in slot order. A slot and switch may repeat."""

    slot: Ints
    switch: Codes
    requests: Codes

    def between(self, start: int, stop: int) -> Iterator["_Cells"]:
        first, last = np.searchsorted(self.slot, (start, stop))
        for at in range(first, last, _AT_ONCE):
            part = slice(at, min(last, at + _AT_ONCE))
            yield _Cells(self.slot[part], self.switch[part], self.requests[part])


def _choose_switches(switch: Codes, shares: Floats, rng: np.random.Generator) -> None:
    for at in range(0, len(switch), _AT_ONCE):
        part = switch[at : at + _AT_ONCE]
        free = part == NOWHERE
        part[free] = rng.choice(len(shares), np.count_nonzero(free), p=shares)


@dataclass(frozen=True, eq=False)
class _Pages:
    """Rows of many requests, dealt out to slots and switches a page at a time, the same way every time."""

    time: Ints
    switch: Codes
    count: Codes
    tick: int
    slot_length: int
    shares: Floats
    seed: int

    def between(self, start: int, stop: int) -> Iterator[_Cells]:
        span, page = PAGE * self.slot_length, start // PAGE
        while (first := int(np.searchsorted(self.time, page * span - self.tick, "right"))) < len(self.time):
            page = max(page, int(self.time[first]) // span)
            if page * PAGE >= stop:
                return
            yield from self._deal(page, first).between(start, stop)
            page += 1

    def _deal(self, page: int, first: int) -> _Cells:
        span = PAGE * self.slot_length
        rows = np.arange(first, np.searchsorted(self.time, (page + 1) * span))
        time = self.time[rows] - page * span
        begin, end = np.maximum(time, 0), np.minimum(time + self.tick, span)
        # A row that straddles pages is cut at the same places from both sides, so no request is lost.
        nudge = (rows * _GOLDEN + self.seed % 1000 / 1000) % 1 * 0.999
        due = [np.floor((edge - time) / self.tick * self.count[rows] + nudge) for edge in (begin, end)]
        count = (due[1] - due[0]).astype(np.int64)
        rng = np.random.default_rng([self.seed, page, 1])
        slot = rng.integers(np.repeat(begin, count), np.repeat(end, count)) // self.slot_length
        switch = np.repeat(self.switch[rows], count)
        _choose_switches(switch, self.shares, rng)
        order = np.argsort(slot.astype(np.int16), kind="stable")
        return _Cells(slot[order] + page * PAGE, switch[order], np.ones(len(slot), np.int32))


@dataclass(frozen=True, eq=False)
class Replay:
    slots: int
    """The last slot, plus one."""
    switch_count: int
    notes: tuple[str, ...]
    """What was assumed, in reading the trace and in laying it over the network."""
    _arrivals: _Cells | _Pages

    def totals(self, start: int, stop: int) -> Ints:
        """Each switch's requests in slots `start` to `stop` - 1."""
        totals = np.zeros(self.switch_count, np.int64)
        for cells in self._arrivals.between(start, stop):
            totals += np.bincount(cells.switch, cells.requests, self.switch_count).astype(np.int64)
        return totals

    def fill(self, start: int, out: Block) -> None:
        """Write the arrivals from slot `start` on, a row a slot. Slots past the end have none."""
        flat = out.reshape(-1) if out.flags.c_contiguous else np.empty(out.size, np.int32)
        flat[:] = 0
        for cells in self._arrivals.between(start, start + len(out)):
            np.add.at(flat, (cells.slot - start) * self.switch_count + cells.switch, cells.requests)
        if not out.flags.c_contiguous:
            out[:] = flat.reshape(out.shape)


def build_replay(
    trace: Trace,
    switches: Sequence[str],
    slot_ms: float,
    *,
    mapping: Mapping[str, str] | None = None,
    spread: ArrayLike | None = None,
    scale: float = 1,
    seed: int = 1,
    aliases: Mapping[str, int] | None = None,
) -> Replay:
    """Lay a trace over a network.

    `mapping` sends addresses, subnets or the trace's switch names to switches. With `spread`, every other
    request goes to a random switch in proportion to those weights, whatever the trace calls its switch.
    `scale` multiplies the requests and keeps their times. `aliases` are other names for the switches.
    """
    if not trace.requests:
        raise InputError("holds no requests to replay", trace.file)
    notes = list(trace.notes)
    rng = np.random.default_rng([seed, 0, 2])
    shares = _shares(spread, len(switches), trace)
    switch = match_rows(trace, switches, mapping or {}, spread is not None, notes, aliases)
    homeless = np.count_nonzero(switch == NOWHERE)
    if homeless and mapping:
        notes.append(f"{homeless:,} of {len(switch):,} rows match no switch and are spread over the network")
    elif homeless and spread is None:
        notes.append("names no switches, so its requests are spread evenly over the network")

    slot_length = 1 if trace.slotted else max(1, round(slot_ms * SECOND / 1000))
    tick = trace.tick if trace.tick > slot_length else 1
    slots = (int(trace.times.max()) + tick - 1) // slot_length + 1
    count = _scaled(trace, scale, rng)
    total = int(count.sum(dtype=np.int64))
    arrivals: _Cells | _Pages
    if not homeless and tick == 1:
        arrivals = _Cells(*_in_order(trace.times // slot_length, switch, count))
        _check_slots(arrivals, trace)
    elif total <= max(_AT_ONCE, len(count)):
        if (count == 1).all():
            time = trace.times.copy()
        else:
            time, switch = np.repeat(trace.times, count), np.repeat(switch, count)
            count = np.ones(total, np.int32)
        for at in range(0, total, _AT_ONCE):
            part = time[at : at + _AT_ONCE]
            part += rng.integers(tick, size=len(part))
        time //= slot_length
        _choose_switches(switch, shares, rng)
        # Sorted in place, since this is where a large trace needs the most memory.
        switch = switch[np.argsort(time)]
        time.sort()
        arrivals = _Cells(time, switch, count)
    else:
        arrivals = _Pages(*_in_order(trace.times, switch, count), tick, slot_length, shares, seed)
        _check_pages(arrivals, total, trace)
    return Replay(slots, len(switches), tuple(f"{trace.file}: {note}" for note in notes), arrivals)


def _shares(spread: ArrayLike | None, switch_count: int, trace: Trace) -> Floats:
    weights = np.ones(switch_count) if spread is None else np.asarray(spread, np.float64)
    if weights.shape != (switch_count,) or (weights < 0).any() or not 0 < weights.sum() < math.inf:
        raise InputError("spreading needs a weight of 0 or more for each switch, not all 0", trace.file)
    return weights / float(weights.sum())


def _scaled(trace: Trace, scale: float, rng: np.random.Generator) -> Codes:
    count = np.ones(len(trace.times), np.int32) if trace.counts is None else trace.counts
    if scale == 1:
        return count
    if not 0 <= scale * int(count.max()) < MOST_IN_A_SLOT:
        raise InputError(f"scaled by {scale:g}, a row must hold 0 to {MOST_IN_A_SLOT:,} requests", trace.file)
    # Rounding at random keeps the mean right.
    scaled = count * float(scale)
    scaled += rng.random(len(count))
    return scaled.astype(np.int32)


def _in_order(time: Ints, switch: Codes, count: Codes) -> tuple[Ints, Codes, Codes]:
    if (time[:-1] <= time[1:]).all():
        return time, switch, count
    order = np.argsort(time, kind="stable")
    return time[order], switch[order], count[order]


def _check_slots(cells: _Cells, trace: Trace) -> None:
    if cells.requests.sum(dtype=np.int64) > MOST_IN_A_SLOT:
        starts = np.flatnonzero(np.diff(cells.slot, prepend=-1))
        if np.add.reduceat(cells.requests, starts, dtype=np.int64).max() > MOST_IN_A_SLOT:
            raise InputError(f"has more than {MOST_IN_A_SLOT:,} requests in one slot", trace.file)


def _check_pages(pages: _Pages, total: int, trace: Trace) -> None:
    span = max(PAGE * pages.slot_length, pages.tick)
    starts = np.flatnonzero(np.diff(pages.time // span, prepend=-1))
    busiest = np.add.reduceat(pages.count, starts, dtype=np.int64).max() * (PAGE * pages.slot_length / span)
    if total > MOST_DEALT or busiest > MOST_DEALT_A_PAGE:
        raise InputError(
            f"has too many requests to spread: the limit is {MOST_DEALT:,}, and {MOST_DEALT_A_PAGE:,} in "
            f"{PAGE} slots; scale it down, or give it as slot,switch,requests",
            trace.file,
        )
