"""Tables with a row for each interval and a column for each switch, as dashboards export them."""

import re
from collections import Counter

import numpy as np

from driftplane.errors import InputError
from driftplane.files.formats import Sample, Stated
from driftplane.files.numerals import readings
from driftplane.files.tables import Table, fold
from driftplane.files.text import File
from driftplane.traffic.readers import columns, headings
from driftplane.traffic.readers.amounts import is_amount, read_amounts
from driftplane.traffic.readers.collecting import MOST_BYTES, Collector
from driftplane.traffic.readers.delimited import Times, data, open_table
from driftplane.traffic.readers.headings import Clue

NAME = "CSV with a column for each switch"

_SUMS = ("total", "sum", "all")


def _value_columns(table: Table, found: columns.Columns) -> list[int]:
    """All but the times, remarks, and the nameless column of row numbers that pandas and R write."""
    others = [at for at, cell in enumerate(table.header or ()) if cell and at not in found.at.values()]
    return [at for at in others if not _is_text(table, at)]


def _is_text(table: Table, column: int) -> bool:
    cells = columns.filled(table, column)[:20]
    return bool(cells) and not any(readings(cell) or is_amount(cell) for cell in cells)


def recognises(sample: Sample) -> bool:
    if not (table := open_table(sample)) or not table.header:
        return False
    try:
        found = columns.timing(table, table.header)
    except InputError:
        return False
    if not found.at.keys() & {"time", "slot"} or not columns.header_fits(table, table.header):
        return False
    others = _value_columns(table, found)
    named = [table.header[at] for at in others if fold(table.header[at]) not in _SUMS]
    rest = [cell for at, cell in enumerate(table.header) if cell and at not in found.at.values()]
    if any(map(columns.has_role, rest)) or len(named) < 1 + (len(rest) > len(others)):
        return False
    if not all(map(headings.is_switch, named)):
        return False
    filled = [at for at in others if columns.filled(table, at)]
    return bool(filled) and all(columns.is_numeric(table, at) for at in filled)


def read(path: File, collector: Collector, stated: Stated) -> str:
    timed = {role: column for role, column in stated.columns.items() if role != "switch"}
    table = open_table(Sample(path))
    if table is None or table.header is None:
        table = Table(path, Stated(None, timed).is_header, MOST_BYTES)
    if table.header is None:
        table = Table(path, lambda cells: len(cells) > 1, MOST_BYTES)
    if not table.header or all(re.fullmatch(r"\d*\.\d+", cell) for cell in table.header[1:] or [""]):
        raise InputError("has no header that names its switches", path)
    found = columns.timing(table, table.header)
    if timed:
        found = columns.from_stated(table, Stated(None, timed))
    evidence, others = collector.evidence, _value_columns(table, found)
    if not found.at and not evidence.interval:
        raise InputError("has no column of times; name it, or state the seconds in a row as interval_s", path)
    if len(others) > 1 and (sums := [at for at in others if fold(table.header[at]) in _SUMS]):
        others = [at for at in others if at not in sums]
        collector.note(f"the column {table.header[sums[0]]!r} is taken for a sum of the others, and left out")
    if text := [
        cell for at, cell in enumerate(table.header) if at not in found.at.values() and _is_text(table, at)
    ]:
        collector.note(f"columns of text are not used: {', '.join(repr(cell[:30]) for cell in text[:6])}")
    names = [table.header[at] for at in others]
    if not names:
        raise table.error(table.header_line, "has no column besides its times")
    if len(set(names)) < len(names):
        twice = Counter(names).most_common(1)[0][0]
        raise table.error(table.header_line, f"two columns are headed {twice[:80]!r}")
    if len(set(map(headings.volume, names))) > 1:
        raise table.error(table.header_line, "its columns are in different units; export one kind of value")
    collector.by_column(names, stated)
    evidence.whole = Clue("counts", "they are whole numbers and no heading speaks of a rate")
    evidence.fractional = Clue("rates", "they hold fractions")
    codes = collector.switch_codes(names, [table.header_line] * len(names))
    times, keys = Times(table, found, collector), [str(at) for at in others]
    for lines, cells in data(table, found, collector, dict(zip(keys, others, strict=True))):
        when = times.read(cells, lines)
        flat = [cell for key in keys for cell in cells[key]]
        values = read_amounts(table, flat, list(lines) * len(keys), evidence)
        collector.add(
            np.tile(when, len(keys)),
            np.tile(lines, len(keys)),
            slotted=times.slotted,
            switch=np.repeat(codes, len(lines)),
            values=values,
        )
    return NAME
