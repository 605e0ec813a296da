"""A column of a monitor's values, which a dashboard may have written with gaps and units, as in 1.2K req/s."""

import re
from collections.abc import Sequence

import numpy as np

from driftplane.files.tables import Table
from driftplane.model.arrays import Floats
from driftplane.traffic.readers import headings
from driftplane.traffic.readers.samples import Evidence

MOST_VALUE = 2.0**64
BLANKS = frozenset(["", "-", "null", "undefined", "nan", "none", "na", "n/a", "no data"])

_THOUSANDS = re.compile(r"[1-9]\d{0,2}(?:\.\d{3})+")
_PREFIXES = {"": 1.0, "k": 1e3, "K": 1e3, "M": 1e6, "Mil": 1e6, "G": 1e9, "Bil": 1e9, "T": 1e12, "m": 1e-3}
_WITH_UNIT = re.compile(
    r"(?P<number>\d[\d.,]*)\s?(?P<prefix>Mil|Bil|[kKMGTm]?)\s?"
    r"(?P<unit>(?:reqs?|requests|ops|c|p|flows?|pkts?|packets|events|msg|b|B|bit)?/(?:s|sec|m|min|h)|[prbqf]ps|ops)?"
)


def is_amount(cell: str) -> bool:
    return len(cell) < 64 and bool(_WITH_UNIT.fullmatch(cell))


def read_amounts(
    table: Table, cells: list[str], lines: Sequence[int], evidence: Evidence, whole: bool = False
) -> Floats:
    """NaN where there is no value. The units that are found go into `evidence`."""
    if not whole and evidence.stated != "rates":
        _refuse_unclear_points(table, cells, lines)
    factors: Floats | float = 1.0
    if odd := {cell for cell in set(cells) if not cell[-1:].isdigit()}:
        plain = {cell: _split(cell, evidence) for cell in sorted(odd)}
        factors = np.array([plain[cell][1] if cell in plain else 1.0 for cell in cells])
        cells = [plain[cell][0] if cell in plain else cell for cell in cells]
    values = table.numbers(cells, lines, "the value", whole=whole) * factors
    # 1.001 K is a whole number, which floating point just misses.
    values = np.where(np.asarray(factors) > 1, values.round(6), values)
    if len(wrong := np.flatnonzero((values < 0) | (values > MOST_VALUE))):
        cause = "is negative" if values[wrong[0]] < 0 else "is too large"
        raise table.error(
            lines[wrong[0]], f"the value {cells[wrong[0]]!r} {cause}, so it is no count or rate"
        )
    return values


def _refuse_unclear_points(table: Table, cells: list[str], lines: Sequence[int]) -> None:
    """A program that writes three decimals writes them for whole numbers too, so 1.200 beside 300 is suspect."""
    if not any("." in cell for cell in cells[:1000]):
        return
    first = [cell for row in table.sample for cell in row.cells if cell.replace(".", "").isdecimal()]
    pointed = [cell for cell in first if "." in cell]
    if (
        pointed
        and all(map(_THOUSANDS.fullmatch, pointed))
        and any(len(cell) < 4 for cell in {*cells} & {*first})
    ):
        at = next(at for at, cell in enumerate(cells) if "." in cell)
        cause = f"the point in {cells[at][:40]!r} may mark thousands; write counts without it, or state"
        raise table.error(lines[at], f'{cause} values = "rates" if it is a decimal point')


def _split(cell: str, evidence: Evidence) -> tuple[str, float]:
    if cell.lower() in BLANKS:
        return "0", np.nan
    if len(cell) >= 64 or not (match := _WITH_UNIT.fullmatch(cell)):
        return cell, 1.0
    if unit := match["unit"]:
        evidence.add(headings.clue(unit))
        evidence.unit = evidence.unit or {"b": "bits", "B": "bytes"}.get(unit[0])
    return match["number"], _PREFIXES[match["prefix"]]
