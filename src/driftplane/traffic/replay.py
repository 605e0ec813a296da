"""A trace as arrivals per slot and switch. Memory follows the rows, however many slots they span."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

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


class TooManyToDeal(InputError):
    """Counts that are past replaying request by request."""


class _Cells(NamedTuple):
    """Requests at their slots and switches, in slot order. A slot and switch may repeat."""

    slot: Ints
    switch: Codes
    requests: Codes
    offset: NDArray[np.float32] | None = None
    """The share of its slot that had gone by, where the trace says."""

    def between(self, start: int, stop: int) -> Iterator["_Cells"]:
        first, last = np.searchsorted(self.slot, (start, stop))
        for at in range(first, last, _AT_ONCE):
            part = slice(at, min(last, at + _AT_ONCE))
            offset = None if self.offset is None else self.offset[part]
            yield _Cells(self.slot[part], self.switch[part], self.requests[part], offset)


class Instants(NamedTuple):
    """Single requests in order of time."""

    slot: Ints
    offset: Floats
    """The share of the slot that has gone by, from 0 to below 1."""
    switch: Codes


def _offsets(times: Ints, slot_length: int) -> NDArray[np.float32]:
    offsets = np.empty(len(times), np.float32)
    for at in range(0, len(times), _AT_ONCE):
        offsets[at : at + _AT_ONCE] = times[at : at + _AT_ONCE] % slot_length / slot_length
    return offsets


def _scatter(keys: NDArray[np.uint64]) -> Floats:
    """A number in [0, 1) that looks random and depends on its key alone, by SplitMix64's mixer."""
    for shift, factor in (0, 0x9E3779B97F4A7C15), (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB):
        keys = (keys ^ (keys >> np.uint64(shift)) if shift else keys) * np.uint64(factor)
    return (keys >> np.uint64(11)).astype(np.float64) * 2.0**-53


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
        time = rng.integers(np.repeat(begin, count), np.repeat(end, count))
        slot = time // self.slot_length
        switch = np.repeat(self.switch[rows], count)
        _choose_switches(switch, self.shares, rng)
        order = np.argsort(slot.astype(np.int16), kind="stable")
        offset = _offsets(time[order], self.slot_length) if self.tick == 1 else None
        return _Cells(slot[order] + page * PAGE, switch[order], np.ones(len(slot), np.int32), offset)


@dataclass(frozen=True, eq=False)
class Replay:
    slots: int
    """The last slot, plus one."""
    switch_count: int
    requests: int
    """In the whole trace."""
    notes: tuple[str, ...]
    """What was assumed, in reading the trace and in laying it over the network."""
    _arrivals: _Cells | _Pages
    timed: bool
    """Whether the trace says when in its slot each request came."""
    _blur: float
    """The share of a slot that the trace's clock cannot resolve."""
    _seed: int
    _skipped: int = 0

    def skipping(self, slots: int) -> "Replay":
        """The same arrivals, less the first slots."""
        return replace(self, slots=self.slots - slots, _skipped=self._skipped + slots)

    def instants(self, start: int, stop: int) -> Instants:
        """The requests that `fill` counts in slots `start` to `stop` - 1. Only for a `timed` replay."""
        parts: list[Any] = [(np.empty(0, np.int64), np.empty(0), np.empty(0, np.int32))]
        for cells in self._arrivals.between(start + self._skipped, stop + self._skipped):
            assert cells.offset is not None
            columns: Any = cells.slot, cells.offset, cells.switch
            parts.append(tuple(np.repeat(each, cells.requests) for each in columns))
        slot, offset, switch = map(np.concatenate, zip(*parts, strict=True))
        if self._blur:
            within = np.arange(len(slot)) - np.searchsorted(slot, slot)
            keys = (slot << 24 ^ within).astype(np.uint64) + np.uint64(self._seed * 2**56 % 2**64)
            offset += _scatter(keys) * np.minimum(self._blur, 1 - offset)
        offset = np.minimum(offset, 1 - 2.0**-24)
        order = np.lexsort((offset, slot))
        return Instants(slot[order] - self._skipped, offset[order], switch[order])

    def totals(self, start: int, stop: int) -> Ints:
        """Each switch's requests in slots `start` to `stop` - 1."""
        totals = np.zeros(self.switch_count, np.int64)
        for cells in self._arrivals.between(start + self._skipped, stop + self._skipped):
            totals += np.bincount(cells.switch, cells.requests, self.switch_count).astype(np.int64)
        return totals

    def totals_between(self, edges: Ints) -> Floats:
        """`totals` from each of these rising slots to the next, a row for each such stretch."""
        edges, totals = edges + self._skipped, np.zeros((len(edges) - 1, self.switch_count))
        for cells in self._arrivals.between(int(edges[0]), int(edges[-1])):
            cell = (edges.searchsorted(cells.slot, "right") - 1) * self.switch_count + cells.switch
            np.add.at(totals.reshape(-1), cell, cells.requests.astype(np.float64))
        return totals

    def fill(self, start: int, out: Block) -> None:
        """Write the arrivals from slot `start` on, a row a slot. Slots past the end have none."""
        flat = out.reshape(-1) if out.flags.c_contiguous else np.empty(out.size, np.int32)
        flat[:] = 0
        start += self._skipped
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
    timed = tick == 1 and not trace.slotted
    arrivals: _Cells | _Pages
    if not homeless and tick == 1:
        own = [_offsets(trace.times, slot_length)] if timed else []
        arrivals = _Cells(*_in_order(trace.times // slot_length, switch, count, *own))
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
        offset = _offsets(time, slot_length) if timed else None
        time //= slot_length
        _choose_switches(switch, shares, rng)
        # Sorted in place, since this is where a large trace needs the most memory.
        order = np.argsort(time)
        switch = switch[order]
        offset = None if offset is None else offset[order]
        del order
        time.sort()
        arrivals = _Cells(time, switch, count, offset)
    else:
        time, switch, count = _in_order(trace.times, switch, count)
        arrivals = _Pages(time, switch, count, tick, slot_length, shares, seed)
        _check_pages(arrivals, total, trace)
    said = tuple(f"{trace.file}: {note}" for note in notes)
    return Replay(slots, len(switches), total, said, arrivals, timed, trace.tick / slot_length, seed)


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


def _in_order(time: Ints, *columns: NDArray[Any]) -> list[NDArray[Any]]:
    if (time[:-1] <= time[1:]).all():
        return [time, *columns]
    order = np.argsort(time, kind="stable")
    return [each[order] for each in (time, *columns)]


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
        raise TooManyToDeal(
            f"has too many requests to spread: the limit is {MOST_DEALT:,}, and {MOST_DEALT_A_PAGE:,} in "
            f"{PAGE} slots; scale it down, or give it as slot,switch,requests",
            trace.file,
        )
