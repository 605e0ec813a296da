"""Tables with a row for each interval and a column for each switch, as dashboards export them."""

import re
from collections import Counter
from pathlib import Path

import numpy as np

from driftplane.errors import InputError
from driftplane.files.formats import Sample, Stated
from driftplane.files.numerals import readings
from driftplane.files.tables import Table, fold
from driftplane.files.text import File, head
from driftplane.traffic.readers import columns, headings
from driftplane.traffic.readers.amounts import is_amount, read_amounts
from driftplane.traffic.readers.clock import is_written_time
from driftplane.traffic.readers.collecting import MOST_BYTES, Collector
from driftplane.traffic.readers.delimited import Times, data, open_table
from driftplane.traffic.readers.headings import Clue
from driftplane.traffic.readers.samples import FRACTIONS

NAME = "CSV with a column for each switch"

_ROW_NUMBERS = ("", "id", "index", "row", "no", "unnamed0")


def _value_columns(table: Table, found: columns.Columns) -> list[int]:
    return [at for at in _other_columns(table, found) if not _is_text(table, at)]


def _other_columns(table: Table, found: columns.Columns) -> list[int]:
    """All but the times, in however many forms, and the rows' numbers."""
    return [
        at
        for at, cell in enumerate(table.header or ())
        if at not in found.at.values()
        and cell
        and not (at == 0 and fold(cell) in _ROW_NUMBERS)
        and not (len(cell) > 3 and columns.is_timing(cell))
    ]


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
    named = [table.header[at] for at in others if not headings.is_summary(table.header[at])]
    rest = [table.header[at] for at in _other_columns(table, found)]
    if any(map(columns.has_role, rest)) or len(named) < 1 + (len(rest) > len(others)):
        return False
    if not all(map(headings.is_switch, named)):
        return False
    filled = [at for at in others if columns.filled(table, at)]
    return bool(filled) and all(columns.is_numeric(table, at) for at in filled)


def _weigh_titles(table: Table, collector: Collector) -> None:
    """Headings that are switches' names leave the unit to a title, or to the panel's name on the file."""
    evidence, name = collector.evidence, Path(table.path).stem
    above = head(table.path).split("\n")[: table.header_line - 1]
    for text in (name, *above):
        if text is not name and headings.multiple(text) > 1:
            cause = (
                f"its title {text[:60]!r} gives a multiple; put that in each heading, or set a scale instead"
            )
            raise InputError(cause, table.path)
        if (clue := headings.clue(text)) and clue.reading == "rates":
            # A rate that is not said to be of traffic may be that of the polls.
            said = headings.mentions_requests(text) or headings.volume(text)
            evidence.whole = clue if said and headings.multiple(text) == 1 else None
            evidence.fractional = evidence.whole or (evidence.fractional if text is name else None)
        other = headings.volume(text) or headings.is_other_quantity(text)
        if other and not (headings.mentions_requests(text) or evidence.unit):
            collector.note(
                f"{text[:60]!r} suggests that its values are not requests; they count as such unless scaled"
            )


def has_times_across(sample: Sample) -> bool:
    """A row for each switch, under a header of dates."""
    rows = table.sample if (table := open_table(sample)) and not table.header else []
    return len(rows) > 1 and len(rows[0].cells) > 3 and all(map(is_written_time, rows[0].cells[1:20]))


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
        found = columns.from_stated(table, Stated("wide", timed))
    evidence, others = collector.evidence, _value_columns(table, found)
    if not found.at and not evidence.interval:
        raise InputError("has no column of times; name it, or state the seconds in a row as interval_s", path)
    if len(others) > 1 and (sums := [at for at in others if headings.is_summary(table.header[at])]):
        others = [at for at in others if at not in sums]
        collector.note(
            f"taken for no switch, and left out: {', '.join(repr(table.header[at]) for at in sums[:6])}"
        )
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
    evidence.fractional = FRACTIONS
    _weigh_titles(table, collector)
    multiples = [collector.multiple(name) for name in names]
    codes = collector.switch_codes(names, [table.header_line] * len(names))
    times, keys = Times(table, found, collector), [str(at) for at in others]
    for lines, cells in data(table, found, collector, dict(zip(keys, others, strict=True))):
        when = times.read(cells, lines)
        flat = [cell for key in keys for cell in cells[key]]
        values = read_amounts(table, flat, list(lines) * len(keys), evidence) * np.repeat(
            multiples, len(lines)
        )
        collector.add(
            np.tile(when, len(keys)),
            np.tile(lines, len(keys)),
            slotted=times.slotted,
            switch=np.repeat(codes, len(lines)),
            values=values,
        )
    return NAME
