"""What a heading or a value says about a link's latency: whether it is a time or a length, and in what unit."""

import math
import re
from functools import lru_cache
from typing import Literal, NamedTuple, get_args

from driftplane.errors import InputError, suggest
from driftplane.files.tables import fold

KM_PER_MS = 200.0
"""Light in fibre."""

LinkUnit = Literal["ms", "us", "ns", "s", "rtt-ms", "rtt-us", "rtt-s", "km", "m", "miles"]

_TIMES = {"ms": 1.0, "us": 1e-3, "ns": 1e-6, "s": 1e3}
_LENGTHS = {"km": 1 / KM_PER_MS, "m": 1e-3 / KM_PER_MS, "miles": 1.609344 / KM_PER_MS}
_IN_MS = _TIMES | _LENGTHS
_SPELLINGS = {
    "ms": "ms msec msecs millis millisecond milliseconds",
    "us": "us μs usec μsec usecs micros microsecond microseconds",
    "ns": "ns nsec nanos nanosecond nanoseconds",
    "s": "s sec secs second seconds",
    "km": "km kms kilometers kilometres",
    "m": "m meters metres",
    "miles": "mi mile miles",
}
_UNITS = {spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings.split()}
_QUALIFIER = (
    "link|edge|avg|average|mean|min|median|p50|measured|oneway|prop|propagation|fiber|fibre|cable|geo"
)
_ROUND_TRIP = "rtt|rtd|ping|twoway|roundtrip(?:time)?"
_TIME, _LENGTH = f"latency|latencies|delay|owd|{_ROUND_TRIP}", "length|distance|dist"
_HEADING = re.compile(
    rf"((?:{_QUALIFIER}|{_TIME}|{_LENGTH}){{0,4}})(?:(lat|len)?(?:in)?({'|'.join(_UNITS)}))?"
    rf"((?:{_QUALIFIER}|{_ROUND_TRIP}){{0,2}})"
)
_QUANTITY = re.compile(r"([-+]?(?:\d+(?:[.,]\d*)?|\.\d+)(?:e[-+]?\d+)?)\s*([^\W\d]*)")


class Measure(NamedTuple):
    is_length: bool = False
    unit: str | None = None
    round_trip: bool = False

    @property
    def assumed_unit(self) -> str:
        return self.unit or ("km" if self.is_length else "ms")

    def ms(self, amount: float) -> float:
        """One way."""
        return amount * _IN_MS[self.assumed_unit] / (2 if self.round_trip else 1)

    def __str__(self) -> str:
        kind = "lengths" if self.is_length else "round trips" if self.round_trip else "one-way latencies"
        return f"{kind} in {self.assumed_unit}"


def stated_measure(unit: str) -> Measure:
    if unit not in get_args(LinkUnit):
        raise InputError(f"there is no link unit {unit[:40]!r}{suggest(unit, get_args(LinkUnit))}")
    return Measure(unit in _LENGTHS, unit.removeprefix("rtt-"), unit.startswith("rtt-"))


@lru_cache(1024)
def measure_of(heading: str) -> Measure | None:
    """For headings such as latency_ms, "Avg RTT (us)", delay and km."""
    if len(heading) > 80 or not (match := _HEADING.fullmatch(fold(heading))):
        return None
    words, unit = match[1] + match[4], _UNITS.get(match[3])
    is_time, is_length = (bool(re.search(each, words)) for each in (_TIME, _LENGTH))
    # With no word beside it, one letter is as likely a plural, and "us" a country.
    if not (is_time or is_length) and (unit is None or match[3] in ("s", "m", "us", "ns", "mi", "second")):
        return None
    if (unit in _LENGTHS and is_time) or (unit in _TIMES and is_length and not is_time):
        return None
    return Measure(unit in _LENGTHS or not (unit or is_time), unit, bool(re.search(_ROUND_TRIP, words)))


def quantity(value: object) -> tuple[float, str | None]:
    """A number, and its unit if it carries one, as "5ms" does. Not a number for anything else."""
    if isinstance(value, float):
        return value, None
    text = str(value).strip().casefold() if isinstance(value, str | int) else ""
    if len(text) > 64 or not (match := _QUANTITY.fullmatch(text)) or (match[2] and match[2] not in _UNITS):
        return math.nan, None
    # 1,200 could be either of two numbers.
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", match[1]):
        return math.nan, None
    return float(match[1].replace(",", ".")), _UNITS.get(match[2])


def is_unit_of(key: str, other: str) -> bool:
    """Whether a column or attribute gives the unit of another, as delay_unit does."""
    return fold(other).removesuffix("s") in ("unit", f"{fold(key)}unit")


def in_unit(measure: Measure, unit: str) -> Measure:
    return Measure(unit in _LENGTHS, unit, measure.round_trip and unit in _TIMES)
