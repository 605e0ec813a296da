"""From a monitor's samples to a series: whether they are counts, rates or counters, and their steady pace."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from driftplane.errors import InputError
from driftplane.model.arrays import Floats, Ints
from driftplane.traffic.readers.headings import ASK, Clue, Reading
from driftplane.traffic.series import check_size
from driftplane.traffic.trace import SECOND, Codes

_HIGH_ABOVE_ITS_STEPS = 200
"""Counts that stand this many of their own steps above zero and never fall would be smoother than any traffic."""
_LONG_CLIMB = 30
"""Uneven rises with no fall, past what chance or a morning's rising load gives."""
_SHORT_CLIMB = 5
"""Fewer rises than this in each switch are too few to suspect a counter."""
_RISES_TO_A_RESET = 4
_FOOT_OF_A_RAMP = 50
"""A planned ramp starts within this many of its own steps from zero."""

FRACTIONS = Clue("rates", "they hold fractions")


@dataclass
class Evidence:
    """What is known of the values, besides the numbers themselves."""

    stated: Reading | None = None
    interval: float | None = None
    """In seconds, as the user states it."""
    clues: dict[tuple[Reading, float], Clue] = field(default_factory=dict)
    whole: Clue | None = None
    """How to read whole numbers when nothing else tells. None is to ask."""
    fractional: Clue | None = None
    unit: str | None = None
    """What is measured, if not requests."""
    by_column: bool = False
    """The names are headings, each of which has one value at a time."""
    adds_up: bool = False
    """Rows of one switch and time are parts of its traffic."""
    may_ramp: bool = False
    """The heading is one that people give to the counts of a load that they plan."""
    label: str | None = None
    """The label that names the switch, as the user states it."""

    def add(self, clue: Clue | None) -> None:
        if clue:
            self.clues.setdefault((clue.reading, clue.per), clue)


class Samples(NamedTuple):
    """In order of switch and then time, with one value for each pair."""

    switch: Codes
    time: Ints
    value: Floats
    repeated: int | None
    """A switch that had two different values at one time."""

    @classmethod
    def of(cls, switch: Codes, time: Ints, value: Floats, adds_up: bool) -> "Samples":
        order = np.lexsort((time, switch))
        switch, time, value = switch[order], time[order], value[order]
        again = np.append(False, (switch[1:] == switch[:-1]) & (time[1:] == time[:-1]))
        if not again.any():
            return cls(switch, time, value, None)
        differs = again & (value != np.roll(value, 1))
        repeated = int(switch[differs.argmax()]) if differs.any() else None
        # Exports that overlap repeat their samples exactly.
        value = np.add.reduceat(value, np.flatnonzero(~again)) if adds_up else value[~again]
        return cls(switch[~again], time[~again], value, repeated)


def _climbing(samples: Samples) -> str:
    """How like running counters the values are: "surely", "maybe", "could be", "some" of them, or "no"."""
    same = samples.switch[1:] == samples.switch[:-1]
    switch, before, after = samples.switch[1:][same], samples.value[:-1][same], samples.value[1:][same]
    step = after - before
    rises, falls = np.bincount(switch, step > 0), np.bincount(switch, step < 0)
    if not rises.any():
        return "no" if falls.any() else "could be"
    # A counter that starts again holds about one step's worth, or else far less than it did.
    usual = np.bincount(switch, np.maximum(step, 0)) / np.maximum(rises, 1)
    dips = np.bincount(switch, (step < 0) & (after > np.maximum(before / 2, 2 * usual[switch])))
    if dips.any() or (falls > 1 + rises // _RISES_TO_A_RESET).any():
        return "some" if (rises[falls == 0] >= 10 * _LONG_CLIMB).any() else "no"
    if falls.sum() * _RISES_TO_A_RESET > rises.sum():
        return "could be"
    rising = step[step > 0]
    height = np.median(before[step > 0] / rising)
    high = height >= _HIGH_ABOVE_ITS_STEPS
    # A planned ramp or a smooth curve changes its step gently. Traffic does not.
    uneven = len(rising) > 2 and np.median(abs(np.diff(rising, 2))) > 1
    long = rises.max() >= _LONG_CLIMB and falls.sum() * _LONG_CLIMB <= rises.sum()
    if (high and rises.max() >= 3) or (long and uneven):
        return "surely"
    # Counters start again seldom, so a sawtooth is a load.
    enough = 3 if height >= _HIGH_ABOVE_ITS_STEPS / 10 else _SHORT_CLIMB
    climbs = rises.max() >= enough and (falls <= 1 + rises // _LONG_CLIMB).all()
    return "maybe" if climbs or (high and rises.sum() >= 3) else "could be"


def _is_ramp(samples: Samples) -> bool:
    """Whether each switch's values rise from low down by one step, to within rounding, as no real counter does."""
    for values in np.split(samples.value, np.flatnonzero(np.diff(samples.switch)) + 1):
        rises = (steps := np.diff(values))[steps != 0]
        if len(rises) and (np.ptp(rises) > 1 or values[0] > _FOOT_OF_A_RAMP * rises.max()):
            return False
    return True


def decide(samples: Samples, evidence: Evidence, file: str) -> Clue:
    clues = list(evidence.clues.values())
    if evidence.stated:
        per = next((each.per for each in clues if each.reading == evidence.stated), 1.0)
        return Clue(evidence.stated, "that is stated", per)
    firm = [each for each in clues if each.reading != "counters"]
    if firm and len(clues) > 1:
        raise InputError(f"mixes kinds of value: {clues[0].why} and {clues[1].why}; export one kind", file)
    if firm:
        return firm[0]
    climbing = _climbing(samples)
    # "Total" may only mean a sum, so a counter's name counts where the numbers bear it out.
    if clues and climbing not in ("no", "some"):
        return clues[0]
    if climbing == "surely":
        return Clue("counters", "they only climb, but for any resets")
    if climbing == "maybe" and evidence.may_ramp and _is_ramp(samples):
        return Clue(
            "counts", "they rise in equal steps, as a planned load does and a running counter does not"
        )
    if climbing == "maybe":
        raise InputError(f"its values climb as running counters do, but may be a rising load; {ASK}", file)
    if climbing == "some":
        raise InputError(
            f"some switches' values climb as running counters do, and others do not; {ASK}", file
        )
    if clues:
        raise InputError(f"{clues[0].why}, as of running counters, but its values rise and fall; {ASK}", file)
    if found := evidence.fractional if (samples.value % 1).any() else evidence.whole:
        return found
    if _pace(samples) == SECOND:
        return Clue("rates", "at one sample a second counts are the same")
    raise InputError(f"does not say whether its values are counts for each interval or rates; {ASK}", file)


def _gaps(samples: Samples) -> Ints:
    gaps: Ints = np.diff(samples.time)[np.diff(samples.switch) == 0]
    return gaps


def _pace(samples: Samples) -> int:
    """The usual nanoseconds between one switch's samples."""
    gaps = _gaps(samples)
    return int(np.quantile(gaps, 0.5, method="lower")) if len(gaps) else 0


def is_steady(gaps: Ints, pace: int) -> bool:
    """Whether most gaps are the usual one, give or take a late poll, and few are shorter."""
    return bool(np.mean(abs(gaps - pace) <= pace // 5) >= 0.6 and np.mean(gaps < pace // 2) <= 0.05)


def by_interval(
    samples: Samples, clue: Clue, stated: float | None, columns: int, file: str, notes: list[str]
) -> tuple[Floats, float]:
    """The requests in each of a run of equal intervals, and their length in seconds.

    A count or rate holds from its sample on. Samples that fall between the intervals' edges are shared out.
    """
    counters = clue.reading == "counters"
    pace = _pace(samples) or (0 if counters else round((stated or 0) * SECOND))
    if not pace:
        raise InputError("has one sample for each switch, and a series needs two or more", file)
    if not counters and len(gaps := _gaps(samples)) and not is_steady(gaps, pace):
        raise InputError(
            "its times do not come at a steady pace, as those of a series do; if each row is one request, "
            "name its columns, as in time=1",
            file,
        )
    length = max(round(stated * SECOND), 1) if stated else pace
    time = samples.time - samples.time.min()
    # A last poll that is a little late makes no interval of its own.
    end = int(time.max()) + pace * (not counters)
    rows = max(-(-(end - min(pace, length) // 5) // length), 1)
    check_size(rows, columns, file)
    edges = np.append(np.arange(rows) * length, max(end, rows * length))
    table, resets, missed = np.zeros((rows, columns)), 0, 0
    bounds = np.searchsorted(samples.switch, np.arange(columns + 1))
    for column in np.flatnonzero(np.diff(bounds)):
        when, value = (each[bounds[column] : bounds[column + 1]] for each in (time, samples.value))
        if counters:
            step = np.diff(value)
            resets += int((step < 0).sum())
            so_far = np.append(0, np.where(step < 0, value[1:], step).cumsum())
        else:
            gap = np.diff(when, append=when[-1] + pace)
            held = np.where(2 * gap > 3 * pace, pace, gap)
            missed += max(round(end / pace) - len(when), 0)
            amount = value * (held / SECOND / clue.per) if clue.reading == "rates" else value
            when = np.column_stack([when, when + held]).ravel()
            so_far = np.append(0, np.repeat(amount.cumsum(), 2)[:-1])
        table[:, column] = np.diff(np.interp(edges, when, so_far))
    if resets:
        notes.append(f"a counter falls {resets:,} times, and is taken to have started again from 0")
    if missed:
        notes.append(f"{missed:,} samples are missing, and are taken for no requests")
    return np.maximum(table, 0, out=table), length / SECOND


def describe(clue: Clue, interval: float) -> str:
    per = {1: "a second", 60: "a minute", 3600: "an hour"}.get(round(clue.per), f"per {clue.per:g} s")
    what = {"counts": "counts for each interval", "rates": f"rates {per}", "counters": "running counters"}
    said = f"its values, at intervals of {interval:g} s, are read as {what[clue.reading]}, because {clue.why}"
    return said if clue.why == "that is stated" else f"{said}; `values` states otherwise"
