"""Times as logs and spreadsheets write them, turned into nanoseconds."""

import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone

import numpy as np

from driftplane.errors import InputError
from driftplane.model.arrays import Floats, Ints
from driftplane.traffic.readers.collecting import Collector

UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "day": 86_400.0}
UNSET_TIMES = frozenset(
    ["", "-", *(f"0000-00-00{joint}00:00:00{end}" for joint in " T" for end in ("", ".000"))]
)
"""What flow logs write for a record with no time."""

_EPOCH = datetime(1970, 1, 1)
_ZONED_EPOCH = _EPOCH.replace(tzinfo=UTC)
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_WRITTEN = re.compile(
    r"(?:(?P<date>.*?\w)(?:,?\s+|(?<=\d)[T_]))??"
    r"(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d))?(?:[.,](?P<fraction>\d+))?"
    r"\s*(?:(?P<half>[ap])\.?m\.?)?\s*(?P<zone>[a-z]{1,5})?\s*(?:(?P<sign>[-+])(?P<east>\d\d?):?(?P<more>\d\d)?)?",
    re.I,
)
_NUMERIC_DATE = re.compile(r"(\d{1,2})([-/.])(\d{1,2})\2(\d{4}|\d\d)(?!\d)")
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d{1,2})[-/.](\d{1,2})")


def is_written_time(cell: str) -> bool:
    """Whether a cell looks like a date or a time of day, as against a number."""
    return len(cell) < 64 and any(each.fullmatch(cell) for each in (_WRITTEN, _YEAR_FIRST, _NUMERIC_DATE))


def _are_spreadsheet_dates(values: Floats) -> bool:
    """Days since 1900, from 1990 to 2064. Their long fractions come to round times, as those of seconds do not."""

    def near_whole(numbers: Floats, tolerance: float) -> bool:
        return bool((abs(numbers - np.rint(numbers)) <= tolerance).all())

    if not ((values > 32_874) & (values < 60_000)).all() or near_whole(values * 1e6, 1e-4):
        return False
    return near_whole(values * 86_400, 5e-4) or near_whole(values * 86_400_000, 0.01)


class Clock:
    """Reads one column of one file. `column` goes through all of it, should 01/02/2024 need explaining."""

    def __init__(
        self, collector: Collector, unit: str | None = None, column: Callable[[], Iterable[str]] = tuple
    ) -> None:
        self.collector = collector
        self.unit = unit
        self.column = column
        self._day_first: bool | None = None
        self._zones: set[str] = set()

    def _error(self, line: int, cause: str) -> InputError:
        return InputError(cause, self.collector.path, f"line {line}")

    def from_numbers(self, values: Floats, lines: Sequence[int]) -> Ints:
        if self.unit is None and _are_spreadsheet_dates(values):
            self.unit = "day"
            self.collector.note("its times are read as a spreadsheet's dates; if not, head the column time_s")
        if self.unit == "day":
            return self._nanoseconds(np.round(values * UNITS["day"], 3), lines)
        if self.unit is None:
            # Seconds since 1970 stay below 1e10 until the year 2286.
            size = float(np.median(abs(values)))
            self.unit = "s" if size < 1e11 else "ms" if size < 1e14 else "us" if size < 1e17 else "ns"
            if self.unit != "s":
                self.collector.note(f"its times are read as {self.unit} since 1970")
        return self._nanoseconds(values * UNITS[self.unit], lines)

    def _nanoseconds(self, seconds: Floats, lines: Sequence[int]) -> Ints:
        if len(beyond := np.flatnonzero(~(abs(seconds) < 9e9))):
            cause = "the time is out of range; if it is not in seconds, head its column time_ms or time_us"
            raise self._error(lines[beyond[0]], cause)
        # A float holds a date to the microsecond. Its last digits are noise that would cross slot boundaries.
        fine = np.rint(seconds * 1e9).astype(np.int64)
        return np.where(abs(seconds) < 1e6, fine, np.rint(seconds * 1e6).astype(np.int64) * 1000)

    def from_text(self, cells: Sequence[str], lines: Sequence[int]) -> Ints:
        try:
            moments = list(map(datetime.fromisoformat, cells))
        except ValueError:
            moments = [self._moment(cell, line) for cell, line in zip(cells, lines, strict=True)]
        if len({moment.tzinfo is None for moment in moments}) > 1:
            self.collector.note(
                "some of its times have a zone and some do not; those without are read as UTC"
            )
        seconds = [(each - (_ZONED_EPOCH if each.tzinfo else _EPOCH)).total_seconds() for each in moments]
        return self._nanoseconds(np.array(seconds), lines)

    def _moment(self, cell: str, line: int) -> datetime:
        with suppress(ValueError):
            return datetime.fromisoformat(cell)
        try:
            if not is_written_time(cell):
                raise ValueError
            if not (match := _WRITTEN.fullmatch(cell)):
                return self._date(cell, line)
            hour, minute, second = (int(match[name] or 0) for name in ("hour", "minute", "second"))
            if match["fraction"] and not match["second"]:
                # A spreadsheet shows a time with a fraction as minutes and seconds.
                hour, minute, second = 0, hour, minute
                self.collector.note("times such as 12:34.5 are read as minutes and seconds")
            if match["half"]:
                hour = hour % 12 + 12 * (match["half"].lower() == "p")
            self.collector.time_of_day |= not match["date"]
            day = self._date(match["date"], line) if match["date"] else _EPOCH
            micro = int((match["fraction"] or "")[:6].ljust(6, "0"))
            zone = self._zone(match, line)
            return day.replace(hour=hour, minute=minute, second=second, microsecond=micro, tzinfo=zone)
        except InputError:
            raise
        except ValueError:
            cause = f"{cell[:40]!r} is not a time; write seconds, or a date as 2024-05-31 14:00:00.25"
            raise self._error(line, cause if cell else "the time is missing") from None

    def _zone(self, match: re.Match[str], line: int) -> timezone | None:
        if match["sign"]:
            east = timedelta(hours=int(match["east"]), minutes=int(match["more"] or 0))
            return timezone(east if match["sign"] == "+" else -east)
        name = (match["zone"] or "").upper()
        if name in ("Z", "UTC", "GMT"):
            return UTC
        # Only differences between times matter, so one zone need not be known. Abbreviations are not unique.
        self._zones.add(name)
        if len(self._zones) > 1:
            raise self._error(line, "the time zone changes here; write zones as offsets such as +02:00")
        return None

    def _date(self, text: str, line: int) -> datetime:
        if match := _YEAR_FIRST.fullmatch(text):
            return datetime(int(match[1]), int(match[2]), int(match[3]))
        if match := _NUMERIC_DATE.fullmatch(text):
            if self._day_first is None:
                self._day_first = match[2] == "." or self._find_order(text, line)
            day, month = (match[1], match[3]) if self._day_first else (match[3], match[1])
            year = match[4]
        else:
            words = [word[:3] for word in re.findall("[a-z]{3,}", text.lower()) if word[:3] in _MONTHS]
            numbers = re.findall(r"\d+", text)
            if len(words) != 1 or len(numbers) != 2:
                raise ValueError
            day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
            month = str(_MONTHS.index(words[0]) + 1)
        if len(year) > 4 or len(day) > 2:
            raise ValueError
        return datetime(int(year) + 2000 * (len(year) == 2), int(month), int(day))

    def _find_order(self, text: str, line: int) -> bool:
        days = set()
        for cell in self.column():
            if match := _NUMERIC_DATE.match(cell):
                if max(int(match[1]), int(match[3])) > 12:
                    return int(match[1]) > 12
                days.add(match[0])
        if len(days) > 1:
            raise self._error(line, f"{text!r} could be day or month first; write dates as 2024-05-31")
        # Within one day the order changes nothing.
        return True
