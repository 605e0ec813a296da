"""Gathers what a reader finds into a trace, and decides where its clock starts and how fine it is."""

import os
from array import array
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from driftplane.errors import InputError
from driftplane.files.formats import Stated
from driftplane.files.text import File, composed
from driftplane.model.arrays import Ints
from driftplane.traffic.readers import headings
from driftplane.traffic.readers.export import Export
from driftplane.traffic.readers.samples import Evidence
from driftplane.traffic.series import MOST_CELLS, Series
from driftplane.traffic.trace import SECOND, Codes, Trace

MOST_BYTES = 256 * 2**30
MOST_ROWS = 100_000_000
MOST_SWITCHES = 100_000
MOST_ADDRESSES = 2_000_000
MOST_NAME = 1024
NO_TIME = "rows with no time are left out"

DAY = 86_400 * SECOND
_MOST_REASONS = 6
_STRAY = 5 * 365 * DAY
"""No recording pauses this long, so a time this far from the rest comes from a clock that was not set."""


class _Numbering(dict[Any, int]):
    def __missing__(self, key: Any) -> int:
        self[key] = len(self)
        return self[key]

    def codes(self, keys: Sequence[Any]) -> Codes:
        return np.fromiter(map(self.__getitem__, keys), np.int32, len(keys))


class Collector:
    def __init__(self, paths: Sequence[File], evidence: Evidence) -> None:
        self.evidence = evidence
        self.path = paths[0]
        """The file being read."""
        self.slotted: bool | None = None
        self.time_of_day = False
        self._name = ", ".join(os.fspath(path) for path in paths[:3]) + (", ..." if len(paths) > 3 else "")
        self._notes: dict[str, None] = {}
        # Arrays grow in place, where joining a list of pieces would hold everything twice.
        self._columns: dict[str, array[Any]] = {"times": array("q")}
        self._switches, self._addresses = _Numbering(), _Numbering()
        self._places: list[tuple[str, str]] = []
        self._keeps_addresses = True
        self._exporters = False
        self._left_out: dict[str, tuple[str, int]] = {}
        self._extremes: list[tuple[int, str]] = []
        """The earliest and latest times, and where they stand."""

    def note(self, text: str) -> None:
        self._notes[text] = None

    @property
    def rows(self) -> int:
        return len(self._columns["times"])

    def _place(self, line: int) -> str:
        return f"line {line}" + ("" if os.fspath(self.path) == self._name else f" of {self.path}")

    def leave_out(self, which: str, line: int, count: int = 1) -> None:
        if which not in self._left_out and len(self._left_out) >= _MOST_REASONS:
            which = "other records are left out"
        place, so_far = self._left_out.get(which) or (self._place(line), 0)
        self._left_out[which] = place, so_far + count

    def by_column(self, names: Sequence[str], stated: Stated) -> None:
        """Take these headings for what stands in the switches' place."""
        self.evidence.by_column = True
        self.evidence.label = str(stated.columns.get("switch", "")) or None
        if not self.evidence.stated and (
            doubt := next(filter(None, map(headings.doubt_of_metric, names)), None)
        ):
            raise InputError(doubt, self.path)
        self.weigh(names)

    def weigh(self, names: Iterable[str]) -> None:
        """Note what the names of a monitor's series say of their values."""
        for name in sorted(names):
            if not self.evidence.stated and headings.is_other_quantity(name):
                cause = (
                    f"{name[:80]!r} does not seem to count requests or traffic; if it does, {headings.ASK}"
                )
                raise InputError(cause, self.path)
            self.evidence.add(headings.clue(name))
            self.evidence.unit = self.evidence.unit or headings.volume(name)

    def multiple(self, heading: str) -> float:
        if (multiple := headings.multiple(heading)) > 1:
            self.note(f"values under a heading that says so are multiplied by {multiple:,.0f}")
        return multiple

    def exporter_codes(self, names: Sequence[str], lines: Sequence[int]) -> Codes:
        self._exporters = True
        return self.switch_codes([name or "0.0.0.0" for name in names] if "" in names else names, lines)

    def switch_codes(self, names: Sequence[str], positions: Sequence[int], unit: str = "line") -> Codes:
        if not "".join(names).isascii():
            names = list(map(composed, names))
        codes = self._switches.codes(names)
        if len(self._switches) > MOST_SWITCHES:
            raise InputError(f"names more than {MOST_SWITCHES:,} switches", self.path)
        if len(self._switches) > len(self._places):
            seen, firsts = np.unique(codes, return_index=True)
            for first in firsts[seen >= len(self._places)]:
                place = f"{unit} {positions[first]}"
                if not 0 < len(names[first]) <= MOST_NAME:
                    cause = f"is longer than {MOST_NAME} characters" if names[first] else "is missing"
                    raise InputError(f"the switch's name {cause}", self.path, place)
                self._places.append((os.fspath(self.path), place))
        return codes

    def address_codes(self, addresses: Sequence[str] | Sequence[bytes]) -> Codes:
        if self._keeps_addresses and len(self._addresses) > MOST_ADDRESSES:
            self.note(f"has more than {MOST_ADDRESSES:,} addresses, so they cannot be mapped to switches")
            self._keeps_addresses = False
            self._addresses.clear()
        if not self._keeps_addresses:
            return np.zeros(len(addresses), np.int32)
        if max(map(len, addresses), default=0) > MOST_NAME:
            raise InputError(f"has an address longer than {MOST_NAME} characters", self.path)
        return self._addresses.codes(addresses)

    def add(
        self, times: Ints, lines: Sequence[int] | Ints = (), *, slotted: bool = False, **columns: NDArray[Any]
    ) -> None:
        """More rows. The columns are named as in `Trace`, but for a monitor's `values`, which are floats."""
        so_far = self.rows
        if self.evidence.by_column and so_far + len(times) > MOST_CELLS:
            raise InputError(f"has more than {MOST_CELLS:,} values, the limit for a series", self.path)
        if so_far + len(times) > MOST_ROWS:
            raise InputError(f"has more than {MOST_ROWS:,} rows, the limit for a trace", self.path)
        if so_far and (slotted != self.slotted or {"times", *columns} != set(self._columns)):
            raise InputError("does not have the same columns as the file before it", self.path)
        self.slotted = slotted
        self._columns["times"].frombytes(times.tobytes())
        for name, values in columns.items():
            self._columns.setdefault(name, array("d" if name == "values" else "i")).frombytes(
                values.tobytes()
            )
        if len(lines):
            ends = [
                (int(times[at]), self._place(int(lines[int(at)]))) for at in (times.argmin(), times.argmax())
            ]
            self._extremes = [min(self._extremes + ends), max(self._extremes + ends)]

    def finish(
        self, format: str, *, control_channel: bool = False, exact_times: bool = False
    ) -> Trace | Series:
        columns: dict[str, NDArray[Any]] = {
            name: np.frombuffer(values, values.typecode)
            for name, values in self._columns.items()
            if self._keeps_addresses or name not in ("source", "destination")
        }
        if "values" in columns and (blank := np.isnan(columns["values"])).any():
            columns = {name: each[~blank] for name, each in columns.items()}
            if blank.all():
                raise InputError("holds no values", self._name)
            if not self.evidence.by_column:
                self.note(f"{np.count_nonzero(blank):,} rows with no value are left out")
        if "values" in columns and "switch" in columns and not self.evidence.by_column:
            columns = self._without_totals(columns)
        if len(columns["times"]) and not self.slotted:
            columns = self._without_strays(columns)
        for which, (place, count) in self._left_out.items():
            self.note(f"{which}: {count:,}, the first at {place}")
        if "values" in columns:
            self._past_midnight(columns["times"])
            export = Export(self._name, format, self.evidence, tuple(self._switches), tuple(self._places))
            if series := export.as_series(columns, bool(self.slotted), self._notes):
                return series
            columns["counts"] = columns.pop("values").astype(np.int32)
        elif self.evidence.stated not in (None, "counts"):
            raise InputError(
                f"has no times with values beside them to read as {self.evidence.stated}", self._name
            )
        if self._exporters and set(self._switches) == {"0.0.0.0"}:
            del columns["switch"]
            self._switches.clear()
        times, tick = columns["times"], 0
        if len(times) and not self.slotted:
            self._past_midnight(times)
            counted = "counts" in columns and ("source" not in columns or columns["counts"].max() > 1)
            tick = 0 if exact_times else _tick(times, counted)
            self._start_clock(times, exact_times)
        if tick:
            self.note(
                f"its times come in steps of {tick / SECOND:g} s, so requests fall at random in their step"
            )
        return Trace(
            self._name,
            format,
            times,
            slotted=bool(self.slotted),
            counts=columns.get("counts"),
            switch=columns.get("switch"),
            switches=tuple(self._switches),
            places=tuple(self._places),
            source=columns.get("source"),
            destination=columns.get("destination"),
            addresses=tuple(self._addresses),
            tick=tick,
            control_channel=control_channel,
            exporters=self._exporters and "switch" in columns,
            notes=tuple(self._notes),
        )

    def _without_totals(self, columns: dict[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
        names = list(self._switches)
        real = np.array([not headings.is_summary(name) for name in names])
        if real.all() or real.sum() < 2:
            return columns
        self.note(f"the rows of {names[real.argmin()]!r} are taken for no switch's, and left out")
        columns = {name: each[real[columns["switch"]]] for name, each in columns.items()}
        columns["switch"] = (real.cumsum() - 1).astype(np.int32)[columns["switch"]]
        self._switches = _Numbering({name: at for at, name in enumerate(compress(names, real))})
        self._places = list(compress(self._places, real))
        return columns

    def _without_strays(self, columns: dict[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
        times = columns["times"]
        if int(times.max()) - int(times.min()) < _STRAY:
            return columns
        ordered = np.sort(times)
        breaks = np.flatnonzero(np.diff(ordered.astype(np.float64)) >= _STRAY) + 1
        main = max(np.split(ordered, breaks), key=len)
        if not (strays := len(times) - len(main)):
            return columns
        stray = int(ordered[0] if ordered[0] < main[0] else ordered[-1])
        place = "".join(f" at {where}" for time, where in self._extremes if time == stray)
        years = abs(stray - int(main[0])) / (365.25 * DAY)
        date = datetime.fromtimestamp(stray // SECOND, UTC).strftime("%Y-%m-%d %H:%M:%S")
        named = f"the time {date}{place} is {years:.0f} years from the rest"
        if 4 * strays > len(main) and (strays > 1 or len(main) < 2):
            cause = (
                f"{named}, as are {strays - 1:,} more; are they in different units, or was a clock not set?"
            )
            raise InputError(cause, self._name)
        self.note(f"{named}, and is left out" + (f" with {strays - 1:,} more like it" if strays > 1 else ""))
        kept = (main[0] <= times) & (times <= main[-1])
        return {name: each[kept] for name, each in columns.items()}

    def _past_midnight(self, times: Ints) -> None:
        if self.time_of_day:
            hours = np.bincount(times // (DAY // 24), minlength=24)
            if len(hours) == 24 and hours[0] and hours[23] and not hours[11:13].any():
                times[times < DAY // 2] += DAY
                self.note("its times have no date, and are taken to run through midnight")

    def _start_clock(self, times: Ints, absolute: bool) -> None:
        first, last = int(times.min()), int(times.max())
        if last - first > 100 * 365 * DAY:
            raise InputError("its times span more than 100 years; are they in different units?", self._name)
        # Times from the start of a recording keep their zero, unless most of the replay would be idle.
        if absolute or self.time_of_day or not 0 <= first <= min(DAY, max(last - first, 10 * SECOND)):
            times -= first
            if 0 < abs(first) < 365 * DAY and not absolute and not self.time_of_day:
                self.note(f"starts at its first request, at {first / SECOND:g} s")


def _tick(times: Ints, counted: bool) -> int:
    """The stretch of time that each row stands for, or 0 if the times can be taken as they are."""
    step = int(np.gcd.reduce(times))
    if not counted and step % (SECOND // 1000):
        return 0
    ordered = np.sort(times[: 2**20])
    gaps = np.diff(ordered)
    gaps = gaps[gaps > 0]
    if counted and len(gaps) >= 2:
        # Counters are polled at a steady pace, though not always to the nanosecond.
        usual = int(np.median(gaps))
        if np.mean(abs(gaps - usual) <= usual // 20) >= 0.8:
            return usual
    # A few round times may be chance. Many rows that share them are not.
    crowded = len(ordered) >= 20 and len(ordered) >= 1.5 * (len(gaps) + 1)
    if step % SECOND == 0:
        return 60 * SECOND if crowded and len(gaps) >= 2 and step % (60 * SECOND) == 0 else SECOND
    fine = (SECOND // 10, SECOND // 100, SECOND // 1000)
    return next((each for each in fine if crowded and step % each == 0), 0)
