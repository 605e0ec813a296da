"""Traces that are tables: plain CSV, Zeek's tab-separated conn log, and nfdump's CSV."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from driftplane.errors import InputError
from driftplane.files.tables import Table
from driftplane.files.text import File, head
from driftplane.model.arrays import Ints
from driftplane.traffic.readers import columns
from driftplane.traffic.readers.clock import Clock, is_written_time
from driftplane.traffic.readers.collecting import MOST_BYTES, Collector
from driftplane.traffic.trace import Codes

MOST_SLOT = 10**12
MOST_IN_A_ROW = 10**9

# Rows that are not data, with how many rows each stands for: nfdump's summary has a header and figures.
_FOOTERS = {"Summary": 3, "No matching flows": 1, "No matched flows": 1}
_FOOTERS |= {case(word): 1 for word in ("total", "sum") for case in (str.lower, str.upper, str.title)}
_TEXT_FOOTERS = ("Summary:", "Time window:", "Total flows processed", "Total records processed", "Sys:")


def _open(path: File) -> Table:
    table = Table(path, columns.is_header, MOST_BYTES)
    if table.header is None and table.width == 2 and table.separator in ", ":
        cells = [row.cells for row in table.sample if len(row.cells) == 2]
        # One column that was split by mistake: no count is written 005, and no switch is called 14:00:00.
        padded = any(re.fullmatch(r"0\d+", second) for _, second in cells)
        if table.separator == "," and padded and all(second.isdecimal() for _, second in cells):
            return Table(path, limit=MOST_BYTES, separators=";")
        if table.separator == " " and all(is_written_time(" ".join(each)) for each in cells):
            return Table(path, limit=MOST_BYTES, separators=";")
    return table


def _columns(table: Table) -> columns.Columns:
    return columns.from_header(table, table.header) if table.header else columns.from_cells(table)


def recognises(path: File) -> bool:
    if head(path).lstrip().startswith(("{", "[", "<")):
        return False
    try:
        table = _open(path)
        if table.header:
            # A lone word such as "start" or "t" may be a node of an edge list, so the rows must agree.
            return columns.header_fits(table, table.header)
        return _columns(table).titles < 4 and not columns.could_be_links(table)
    except InputError:
        return False


def _format(table: Table) -> str:
    if table.column("id.orig_h") is not None:
        return "Zeek conn log"
    if table.column("sa", "firstSeen") is not None and table.column("td", "srcAddr") is not None:
        return "nfdump CSV"
    return "CSV"


def _whole(table: Table, cells: list[str], lines: Sequence[int], what: str, most: int) -> Ints:
    values = table.numbers(cells, lines, what, whole=True)
    if len(wrong := np.flatnonzero((values < 0) | (values > most) | (values != np.floor(values)))):
        cause = f"{what} {cells[wrong[0]]!r} should be a whole number from 0 to {most:,}"
        raise table.error(lines[wrong[0]], cause)
    return values.astype(np.int64)


def _data(
    table: Table, found: columns.Columns, is_zeek: bool, collector: Collector
) -> Iterator[tuple[Sequence[int], dict[str, list[str]]]]:
    """The cells of each role, less titles and footers."""
    roles = sorted(found.at, key=lambda role: role not in ("slot", "time", "gap"))
    skip = found.titles
    for lines, cells in table.batches([found.at[role] for role in roles]):
        cut = cells[roles.index("destination")] if is_zeek and "destination" in roles else cells[0]
        footed = cells[0][-1].startswith(_TEXT_FOOTERS) or not _FOOTERS.keys().isdisjoint(cells[0])
        if skip or footed or (is_zeek and "" in cut):
            kept = []
            for at, cell in enumerate(cells[0]):
                skip = skip or _FOOTERS.get(cell, 0) or cell.startswith(_TEXT_FOOTERS)
                if skip:
                    skip -= 1
                elif is_zeek and not cut[at]:
                    collector.note("a line that is cut short was left out")
                else:
                    kept.append(at)
            lines, cells = [lines[at] for at in kept], [[each[at] for at in kept] for each in cells]
        if lines:
            yield lines, dict(zip(roles, cells, strict=True))


def read(path: File, collector: Collector) -> str:
    """Add a file's rows to the collector, and return the name of its format."""
    table = _open(path)
    found, format = _columns(table), _format(table)
    if found.note:
        collector.note(found.note)
    if (log := re.search(r"^#path\s+(\w+)", head(path), re.M)) and not log[1].startswith("conn"):
        raise InputError(f"is Zeek's {log[1]} log; the flows are in conn.log", path)
    dated = [found.at.get("date", found.at.get("time", 0))]
    clock = Clock(
        collector, found.unit, lambda: (c for each in table.batches(dated) for c in each.columns[0])
    )
    written: bool | None = None
    reached = 0
    for lines, cells in _data(table, found, format.startswith("Zeek"), collector):
        if "slot" in cells:
            times = _whole(table, cells["slot"], lines, "the slot", MOST_SLOT)
        elif "gap" in cells:
            gaps = clock.from_numbers(table.numbers(cells["gap"], lines, "the gap"), lines)
            if gaps.min() < 0 or reached + gaps.sum(dtype=np.float64) > 9e18:
                raise table.error(lines[int(gaps.astype(np.uint64).argmax())], "the gap is out of range")
            times = reached + np.cumsum(gaps)
            reached = int(times[-1])
        elif "time" in cells:
            text = cells["time"]
            if "date" in cells:
                text = [f"{date} {time}" for date, time in zip(cells["date"], text, strict=True)]
            if written is None:
                written = is_written_time(text[0]) or bool(re.match(r"\d{8}T", text[0]))
            if written:
                times = clock.from_text(text, lines)
            else:
                times = clock.from_numbers(table.numbers(text, lines, "the time"), lines)
        else:
            collector.note("has counts alone; each row is one slot")
            times = np.arange(reached, reached + len(lines))
            reached += len(lines)
        more: dict[str, Codes] = {
            role: collector.address_codes(cells[role]) for role in ("source", "destination") if role in cells
        }
        if "switch" in cells:
            more["switch"] = collector.switch_codes(cells["switch"], lines)
        if "counts" in cells:
            more["counts"] = _whole(table, cells["counts"], lines, "the count", MOST_IN_A_ROW).astype(
                np.int32
            )
        collector.add(times, slotted="time" not in cells and "gap" not in cells, **more)
    return format
