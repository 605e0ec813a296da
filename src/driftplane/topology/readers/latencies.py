"""Each link's one-way latency, from the latencies or lengths that a file gives."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from driftplane.errors import InputError, suggest
from driftplane.files.formats import Stated
from driftplane.files.tables import fold
from driftplane.model.arrays import Floats, Ints
from driftplane.topology.measures import Measure, in_unit, is_unit_of, measure_of, quantity, stated_measure

ROLES = ("latency", "length")

# These hold anything, so they count only with a unit. Of the units, 10M would be a speed.
_UNNAMED = ("weight", "label", "value", "cost")
_PLAIN_UNITS = ("ms", "us", "km", "miles")
_MOST_MS = 1e9
_LIGHT_IN_FIBRE = 2 / 3
# Units are a factor of 1,000 apart, and no route is a hundred times the straight line.
_BELIEVABLE = (0.1, 100.0)
# Over less than 50 km, the equipment may well take far longer than the fibre.
_FAR_MS = 0.25


def _keys(given: Sequence[Mapping[str, Any]], stated: Stated, path: Path) -> dict[str, Measure | None]:
    """The attributes to look at, the most telling first. None for one that needs a unit in each value."""
    keys = list(dict.fromkeys(key for each in given for key in each))
    named: dict[str, Measure | None] = {}
    for role in filter(stated.columns.__contains__, ROLES):
        wanted = str(stated.columns[role])
        if (key := next((key for key in keys if fold(key) == fold(wanted)), None)) is None:
            raise InputError(f"no link has the attribute {wanted!r}{suggest(wanted, keys)}", path)
        known = measure_of(key)
        named[key] = known if known and known.is_length == (role == "length") else Measure(role == "length")
    if not named:
        found = {key: measure for key in keys if (measure := measure_of(key))}
        order = sorted(found, key=lambda key: (found[key].is_length, "min" in fold(key), not found[key].unit))
        named = {key: found[key] for key in order} | {key: None for key in _UNNAMED if key in keys}
    if not stated.unit:
        return named
    measure = stated_measure(stated.unit)
    for key, known in named.items():
        if known is None or known.is_length == measure.is_length:
            return {key: measure._replace(round_trip=measure.round_trip or bool(known and known.round_trip))}
    what = "lengths" if measure.is_length else "latencies"
    raise InputError(f"has no {what} or weights on its links for the unit {stated.unit} to apply to", path)


def _unit(link: Mapping[str, Any], key: str) -> str | None:
    return quantity(f"1 {link.get(key, '')}")[1]


def _values(given: Sequence[Mapping[str, Any]], key: str, measure: Measure | None) -> tuple[Floats, bool]:
    """In one-way ms, and whether any unit had to be assumed."""
    values, assumed = np.full(len(given), np.nan), False
    units = [other for other in {other for each in given for other in each} if is_unit_of(key, other)]
    beside = max(units, key=len) if units and measure and not measure.unit else ""
    # It may be the unit of something else, such as the bandwidth.
    if beside and not any(_unit(each, beside) for each in given):
        beside = ""
    for at, each in enumerate(given):
        if key not in each:
            continue
        amount, unit = quantity(each[key])
        if beside and not (unit := unit or _unit(each, beside)):
            continue
        if unit and (measure or unit in _PLAIN_UNITS):
            values[at] = in_unit(measure or Measure(), unit).ms(amount)
        elif measure:
            values[at] = measure.ms(amount)
            assumed |= not measure.unit and amount > 0
    values[~((values >= 0) & (values <= _MOST_MS))] = np.nan
    return values, assumed


def _by_link(ends: Ints, values: Floats, links: Ints) -> Floats:
    """The least of parallel links. Where every link is listed both ways, the mean of the two."""
    size = int(ends.max()) + 1
    real = ends[:, 0] != ends[:, 1]
    ends, values = ends[real], values[real]
    link = np.searchsorted(links @ [size, 1], np.sort(ends, axis=1) @ [size, 1])
    way = (ends[:, 0] > ends[:, 1]).astype(np.int64)
    least, listed = np.full((2, len(links)), np.nan), np.zeros((2, len(links)), bool)
    np.fmin.at(least, (way, link), values)
    listed[way, link] = True
    lower: Floats = np.fmin(*least)
    return (lower + np.fmax(*least)) / 2 if listed.all() else lower


def _against_the_map(found: Floats, straight: Floats | None) -> float:
    """How many times the straight line's latency a typical link has. 1 where the map cannot tell."""
    if straight is None or not (far := (straight > _FAR_MS) & ~np.isnan(found)).any():
        return 1.0
    return float(np.median(found[far] / straight[far]))


def link_latencies(
    ends: Ints,
    given: Sequence[Mapping[str, Any]],
    links: Ints,
    straight: Floats | None,
    stated: Stated,
    path: Path,
) -> tuple[Floats | None, list[str]]:
    """For each of `links`, from the attributes `given` with each of `ends`; not a number where there is none.

    `straight` is what the coordinates make of the links, if there are any.
    """
    found, notes = np.full(len(links), math.nan), []
    for key, measure in _keys(given, stated, path).items() if len(links) else ():
        if not (missing := np.isnan(found)).any():
            break
        values, assumed = _values(given, key, measure)
        values = _by_link(ends, values, links)
        # Zeros throughout are a default that nobody filled in.
        if not (values[missing] > 0).any():
            continue
        ratio = _against_the_map(values, straight)
        if assumed and not _BELIEVABLE[0] < ratio < _BELIEVABLE[1]:
            notes.append(
                f"{key!r} does not fit the coordinates as {measure}, and is not used; state link_unit"
            )
            continue
        if assumed:
            notes.append(f"the {key} has no unit, and is read as {measure}; state link_unit if it is not")
        elif measure and measure.round_trip:
            notes.append(f"{key!r} is a round trip, so half of it is a link's latency")
        if ratio < _LIGHT_IN_FIBRE:
            notes.append(
                "the latencies given are less than light needs between the coordinates, but are used"
            )
        found[missing] = values[missing]
    if (missing := np.isnan(found)).all():
        return None, notes
    if missing.any():
        outcome = "only hops can be measured" if straight is None else "coordinates are used for those"
        notes.append(
            f"{missing.sum():,} of {len(links):,} links have no usable latency or length, so {outcome}"
        )
    return found, notes
