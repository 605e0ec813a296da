"""Adjacency and latency matrices: a row and a column for each node, with or without their names."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from driftplane.errors import InputError
from driftplane.files.formats import Sample, Stated
from driftplane.files.numerals import readings
from driftplane.files.tables import Row, Table
from driftplane.files.text import composed
from driftplane.model.arrays import Floats
from driftplane.topology.measures import measure_of, quantity
from driftplane.topology.readers.assembly import Record, edge, node, note, some
from driftplane.topology.readers.documents import MOST_BYTES, is_plain, json_of

MOST_NODES = 1000

_NO_LINK = ("", "-", "--", "–", "—", "x", "inf", "infinity", "∞", "nan", "na", "n/a", "none", "null", "false")
_OTHER_QUANTITY = re.compile(
    r"(?<![a-z])(?:traffic|demands?|bandwidth|capacity|throughput|loss|jitter|hops?|bytes|packets|flows"
    r"|[kmg]b(?:it|ps)|correlation)(?![a-z])"
)
# Latency differs a little between the two directions, and traffic a lot.
_MOST_SKEW = 0.15
# Past this, a typical entry is no latency in ms on Earth.
_MOST_MS = 1000
# A matrix of measurements may lack a few, and a matrix of links lacks most.
_LEAST_MEASURED = 0.95


class _Grid(NamedTuple):
    names: list[str] | None
    rows: list[Row]
    """The entries alone, with the columns in the order of the rows."""
    corner: str = ""


def _is_entry(cell: str) -> bool:
    return cell.casefold() in (*_NO_LINK, "true") or bool(readings(cell)) or quantity(cell)[0] >= 0


def _table(sample: Sample) -> Table:
    return Table(sample.path, limit=MOST_BYTES)


def _rows(sample: Sample, whole: bool) -> list[Row]:
    document = json_of(sample)
    if isinstance(document, list) and all(isinstance(row, list) for row in document):
        return [Row(at, list(map(str, row))) for at, row in enumerate(document, 1) if row]
    if not is_plain(sample):
        return []
    table, rows = sample.parsed(_table), list[Row]()
    for line, cells in table.rows() if whole else table.sample:
        if len(rows) > MOST_NODES + 1 or len(cells) > MOST_NODES + 1:
            raise InputError(f"is over the limit of {MOST_NODES:,} nodes for a matrix", sample.path)
        # Markdown rules off its header, and may set names in bold.
        if not re.fullmatch(r":?-{3,}:?", cells[-1]):
            rows.append(Row(line, [cell.strip("*") for cell in cells]))
    return rows


def _key(name: str) -> str:
    return composed(name).casefold()


def _odd_names(rows: list[Row]) -> list[str] | None:
    """Where most names stand on both sides, as in a matrix, those that stand on one side only."""
    top = {_key(cell): cell for cell in rows[0].cells if not readings(cell)}
    side = {_key(row.cells[0]): row.cells[0] for row in rows[1:]}
    if len(top.keys() & side.keys()) < max(3, len(rows) // 2):
        return None
    columns = [name for key, name in top.items() if key not in side and name != rows[0].cells[0]]
    return [*(name for key, name in side.items() if key not in top), *columns]


def _grid(rows: list[Row]) -> _Grid | None:
    """Where the names are, if the rows make a square."""
    if len(rows) < 3:
        return None
    top, below = rows[0].cells, rows[1:]
    # Three rows of two numbers are three links.
    if len(below) == len(top) == 2 and all(map(readings, top)):
        return None
    key = _key if len(set(map(_key, top))) == len(top) else composed
    names = [key(row.cells[0]) for row in below]
    columns = {key(name): at for at, name in enumerate(top[-len(below) :], 1)}
    if len(top) - len(below) in (0, 1) and set(names) == set(columns) and len(columns) == len(below):
        # Numbers that merely repeat down the side, as in any symmetric matrix, are no names.
        numbered = top[-len(below) :] in ([str(at + start) for at in range(len(below))] for start in (0, 1))
        if not all(map(readings, top)) or (numbered and len(top) == len(below)):
            if any(len(row.cells) > len(below) + 1 for row in below):
                return None
            padded = [Row(line, cells + [""] * len(below)) for line, cells in below]
            entries = [Row(line, [cells[columns[name]] for name in names]) for line, cells in padded]
            return _Grid([row.cells[0] for row in below], entries, top[0] if len(top) > len(below) else "")
    widths = {len(row.cells) for row in rows}
    if widths == {len(below)} and (not any(map(_is_entry, top)) or top == list(map(str, range(len(top))))):
        return _Grid(top, below)
    if widths == {len(rows) + 1} and not any(_is_entry(row.cells[0]) for row in rows):
        return _Grid([row.cells[0] for row in rows], [Row(line, cells[1:]) for line, cells in rows])
    if max(widths) == len(rows) and min(widths) >= len(rows) - 1 and all(map(_is_entry, top)):
        return _Grid(None, [Row(line, cells + [""] * (len(rows) - len(cells))) for line, cells in rows])
    return None


def _numbers(grid: _Grid, sample: Sample) -> tuple[Floats, str | None]:
    """Not a number where there is no link, and the unit that the entries carry, if they do."""
    table, units = sample.parsed(_table), set()
    values = np.full((len(grid.rows),) * 2, np.nan)
    for row, (line, cells) in zip(values, grid.rows, strict=True):
        plain = []
        for at, cell in enumerate(cells):
            if cell.casefold() == "true":
                row[at] = 1
            elif cell.casefold() in _NO_LINK:
                continue
            elif cell[-1].isalpha() and (found := quantity(cell))[1]:
                row[at] = found[0]
                units.add(found[1])
            else:
                plain.append(at)
        row[plain] = table.numbers([cells[at] for at in plain], [line] * len(plain), "the entry")
    if len(units) > 1:
        raise InputError("its entries are in more than one unit", sample.path)
    # Measured sets mark a pair that did not answer with -1.
    values[values == -1] = np.nan
    # Programs write a very large number, such as 9999, for infinity.
    *_, below, top = (0, 0, *np.unique(values[values > 0]))
    if below and top > 10 * below and (top >= 1e6 or re.fullmatch("9{2,}|10{3,}|65535", f"{top:g}")):
        values[values == top] = 0
    return values, units.pop() if units else None


def _doubt(values: Floats, named: bool, vouched: bool = False) -> str | None:
    """Why a square of numbers is no network. It is `vouched` for when the file or the user says what they are."""
    given = np.nan_to_num(values)
    apart = given * ~np.eye(len(values), dtype=bool)
    if (given < 0).any() or not apart.any():
        return "it has negative entries" if apart.any() else "it has no links"
    # A site's latency to itself may be measured too, but is less than that to any other.
    nearest = np.where(apart > 0, apart, np.inf).min(axis=1)
    if (given.diagonal() > (nearest if named else 0)).any():
        return "its diagonal is not empty"
    if vouched or (named and apart.max() == apart[apart > 0].min() == 1):
        return None
    if not np.triu(apart).any() or not np.tril(apart).any():
        return None
    # A pair that was measured in one direction only has a gap in the other, and not a zero.
    both = (apart + apart.T > 0) & ~np.isnan(values + values.T)
    skew = np.abs(apart - apart.T)[both] / np.maximum(apart, apart.T)[both]
    if not len(skew) or skew.mean() > _MOST_SKEW:
        return "its two halves differ, as those of a traffic matrix do"
    return None


def recognises(sample: Sample) -> bool:
    """A square of numbers. Reading it tells whether they are links."""
    try:
        rows = _rows(sample, whole=False)
        if len(rows) < 3 or len(rows[1].cells) > 2 * MOST_NODES:
            return False
        if _odd_names(rows) is not None:
            return True
        if max(len(row.cells) for row in rows) > len(rows) + 1:
            rows = _rows(sample, whole=True)
        if (grid := _grid(rows)) is None or not all(
            _is_entry(cell) for row in grid.rows[:4] for cell in row.cells
        ):
            return False
        # Three cells a row are as likely two ends and a weight.
        return len(grid.rows) > 3 or not _doubt(_numbers(grid, sample)[0], bool(grid.names))
    except InputError as error:
        return "for a matrix" in error.cause and len(sample.parsed(_table).sample[0].cells) > MOST_NODES


def _titles(grid: _Grid, sample: Sample) -> tuple[str, str, str]:
    """The corner, the lines above and the file's name, which may say what the entries are."""
    above = "" if json_of(sample) else " ".join(sample.text.split("\n")[: grid.rows[0].line - 1][:5])[:300]
    return grid.corner, above, Path(sample.path).stem


def _other_quantity(titles: Sequence[str]) -> str | None:
    """The word for what the entries are, where the most telling title speaks of neither latency nor length."""
    for text in titles:
        if _heading([text]):
            break
        if match := _OTHER_QUANTITY.search(text.casefold()):
            return match[0]
    return None


def _heading(titles: Sequence[str]) -> str | None:
    for text in titles:
        words = re.findall(r"round.?trip|[^\W\d_]+", text.casefold())
        telling = [word for word in dict.fromkeys(words) if measure_of(word) or word in ("us", "μs")]
        for heading in (text, " ".join(sorted(telling, key=len, reverse=True))):
            if measure_of(heading):
                return heading
    return None


def records(sample: Sample, stated: Stated) -> Iterator[Record]:
    rows = _rows(sample, whole=True)
    if (grid := _grid(rows)) is None:
        cause = "is no matrix, which has as many rows as columns, and the same names on both sides or none"
        odd = rows and _odd_names(rows)
        raise InputError(f"{cause}; on one side only: {some(odd)}" if odd else cause, sample.path)
    if len(grid.rows) > MOST_NODES:
        raise InputError(f"is over the limit of {MOST_NODES:,} nodes for a matrix", sample.path)
    values, unit = _numbers(grid, sample)
    titles = _titles(grid, sample)
    heading = _heading(titles)
    if not stated.format and (doubt := _doubt(values, bool(grid.names), bool(heading or stated.unit))):
        cause = (
            f"is a square table, but no adjacency or latency matrix: {doubt}; if it is one, state its format"
        )
        raise InputError(cause, sample.path)
    np.fill_diagonal(values, np.nan)
    linked, heading = values > 0, heading or "latency"
    weighted = bool((values[linked] != 1).any() or unit or stated.unit)
    if weighted and not (unit or stated.unit or stated.format) and (other := _other_quantity(titles)):
        cause = f"is a square table of {other!r}, not of latencies; if they are latencies, state link_unit"
        raise InputError(cause, sample.path)
    measure = measure_of(heading)
    in_doubt = measure and not (unit or stated.unit or measure.unit or measure.is_length)
    if in_doubt and linked.any() and (typical := np.median(values[linked])) > _MOST_MS:
        cause = f"is a matrix, but entries of about {typical:.3g} are no latencies in ms; state link_unit"
        raise InputError(cause, sample.path)
    names = grid.names or list(map(str, range(len(values))))
    yield from map(node, names)
    if not grid.names:
        yield note("the matrix names no nodes, so they are numbered from 0")
    pairs = (linked | linked.T).sum() / (values.size - len(values))
    unlinked = ((values == 0) & (values.T == 0)).any()
    if weighted and pairs >= _LEAST_MEASURED and not unlinked:
        yield "end to end", {}
        yield note(
            "the entries are taken as measured from end to end, so every node is one hop from the others"
        )
    # Each direction is listed, so that the two are averaged.
    filled = np.where(linked, values, values.T).tolist()
    for row, column in np.argwhere(linked | linked.T).tolist():
        value = filled[row][column]
        yield edge(
            names[row], names[column], {heading: f"{value}{unit}" if unit else value} if weighted else None
        )
