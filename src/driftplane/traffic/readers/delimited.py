"""Traces that are tables with a row for each request, flow or sample."""

import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import compress
from typing import Any

import numpy as np

from driftplane.errors import InputError
from driftplane.files.formats import Sample, Stated
from driftplane.files.tables import Table, fold
from driftplane.files.text import File, head
from driftplane.model.arrays import Ints
from driftplane.traffic.readers import columns, headerless, headings
from driftplane.traffic.readers.amounts import read_amounts
from driftplane.traffic.readers.clock import UNSET_TIMES, Clock, is_written_time
from driftplane.traffic.readers.collecting import MOST_BYTES, NO_TIME, Collector
from driftplane.traffic.readers.headings import Clue
from driftplane.traffic.readers.samples import FRACTIONS
from driftplane.traffic.trace import MOST_IN_A_ROW, SECOND

MOST_SLOT = 10**12
PLAIN, ZEEK, NFDUMP, VPC = "CSV", "Zeek conn log", "nfdump CSV", "VPC flow log"

# Rows that are not data, with how many rows each stands for: nfdump's summary has a header and figures.
_FOOTERS = {"Summary": 3, "No matching flows": 1, "No matched flows": 1}
_FOOTERS |= {case(word): 1 for word in ("total", "sum") for case in (str.lower, str.upper, str.title)}
TEXT_FOOTERS = ("Summary:", "Time window:", "Total flows processed", "Total records processed", "Sys:")

_Cells = dict[str, list[str]]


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
    if table.header is None and columns.has_unheaded_times(table):
        return Table(path, lambda cells: len(cells) > 1 and not cells[0], MOST_BYTES)
    return table


def _as_table(sample: Sample) -> Table | None:
    if sample.is_binary or sample.body.lstrip().startswith(("{", "[", "<")):
        return None
    try:
        return _open(sample.path)
    except InputError:
        return None


def open_table(sample: Sample) -> Table | None:
    """For the formats' tests, which share it."""
    return sample.parsed(_as_table)


def _format(table: Table) -> str:
    if table.column("id.orig_h") is not None:
        return ZEEK
    if table.column("sa", "firstSeen") is not None and table.column("td", "srcAddr") is not None:
        return NFDUMP
    if table.column("log-status", "interface-id") is not None and table.column("srcaddr") is not None:
        return VPC
    return VPC if table.header is None and headerless.is_vpc_log(table) else PLAIN


def format_of(sample: Sample) -> str | None:
    """Of a table that its header or another mark shows to be a trace."""
    if not (table := open_table(sample)):
        return None
    if table.header is None:
        return VPC if _format(table) == VPC else None
    # A lone word such as "start" or "t" may be a node of an edge list, so the rows must agree.
    fits = _format(table) != PLAIN or columns.header_fits(table, table.header)
    return _format(table) if fits and not columns.is_packet_list(table) else None


def is_packet_list(sample: Sample) -> bool:
    return bool((table := open_table(sample)) and columns.is_packet_list(table))


def is_one_column(sample: Sample) -> bool:
    """Of numbers that are not recognised as times."""
    table = open_table(sample)
    if not table or table.header or table.width != 1 or headerless.recognises(table):
        return False
    return all(columns.is_time(row.cells[0]) for row in table.sample)


def is_headerless(sample: Sample) -> bool:
    return bool((table := open_table(sample)) and table.header is None and headerless.recognises(table))


def _whole(table: Table, cells: list[str], lines: Sequence[int], what: str, most: int) -> Ints:
    values = table.numbers(cells, lines, what, whole=True)
    if len(wrong := np.flatnonzero((values < 0) | (values > most) | (values != np.floor(values)))):
        cause = f"{what} {cells[wrong[0]]!r} should be a whole number from 0 to {most:,}"
        raise table.error(lines[wrong[0]], cause)
    return values.astype(np.int64)


def _kept(lines: Sequence[int], cells: _Cells, keep: list[bool]) -> tuple[Sequence[int], _Cells]:
    return list(compress(lines, keep)), {role: list(compress(each, keep)) for role, each in cells.items()}


def data(
    table: Table, found: columns.Columns, collector: Collector, more: Mapping[str, int] | None = None
) -> Iterator[tuple[Sequence[int], _Cells]]:
    """The cells of each role, less titles, footers and the rows of a flow log that hold no flow."""
    at = dict(sorted(found.at.items(), key=lambda each: each[0] not in ("slot", "time", "gap"))) | dict(
        more or {}
    )
    format, skip = _format(table), found.titles
    # A footer starts in the first column, wherever the times are.
    at = at | {"first": 0} if format == NFDUMP else at
    for lines, batch in table.batches(list(at.values())):
        cells = dict(zip(at, batch, strict=True))
        first = cells.get("first", batch[0])
        if skip or first[-1].startswith(TEXT_FOOTERS) or not _FOOTERS.keys().isdisjoint(first):
            keep = []
            for cell in first:
                skip = skip or _FOOTERS.get(cell, 0) or cell.startswith(TEXT_FOOTERS)
                keep.append(not skip)
                skip -= bool(skip)
            lines, cells = _kept(lines, cells, keep)
        if format == ZEEK and "" in (cut := cells.get("destination", cells.get("time", []))):
            collector.note("a line that is cut short was left out")
            lines, cells = _kept(lines, cells, list(map(bool, cut)))
        if format == VPC and "-" in cells.get("source", ()):
            collector.note("rows with no flow in them (NODATA, SKIPDATA) are left out")
            lines, cells = _kept(lines, cells, [cell != "-" for cell in cells["source"]])
        if "source" in cells and not UNSET_TIMES.isdisjoint(cells.get("time", ())):
            keep = [cell not in UNSET_TIMES for cell in cells["time"]]
            collector.leave_out(NO_TIME, lines[keep.index(False)], keep.count(False))
            lines, cells = _kept(lines, cells, keep)
        if lines:
            yield lines, cells


class Times:
    """The times of a table's rows, from whichever column gives them."""

    def __init__(self, table: Table, found: columns.Columns, collector: Collector) -> None:
        self._table, self._collector = table, collector
        dated = [found.at.get("date", found.at.get("time", 0))]
        self._clock = Clock(
            collector, found.unit, lambda: (c for each in table.batches(dated) for c in each.columns[0])
        )
        self._written: bool | None = None
        self._reached = 0
        self._step = round((collector.evidence.interval or 0) * SECOND)
        self.slotted = "slot" in found.at or not (found.at.keys() & {"time", "gap"} or self._step)

    def read(self, cells: _Cells, lines: Sequence[int]) -> Ints:
        table = self._table
        if "slot" in cells:
            return _whole(table, cells["slot"], lines, "the slot", MOST_SLOT)
        if "gap" in cells:
            gaps = self._clock.from_numbers(table.numbers(cells["gap"], lines, "the gap"), lines)
            if gaps.min() < 0 or self._reached + gaps.sum(dtype=np.float64) > 9e18:
                raise table.error(lines[int(gaps.astype(np.uint64).argmax())], "the gap is out of range")
            times = self._reached + np.cumsum(gaps)
            self._reached = int(times[-1])
            return times
        if "time" not in cells:
            if self.slotted:
                self._collector.note("has counts alone; each row is one slot")
            self._reached += len(lines)
            if self._reached * self._step > 9e18:
                raise table.error(lines[-1], "at the interval stated, the time is out of range")
            return np.arange(self._reached - len(lines), self._reached) * (self._step or 1)
        text = cells["time"]
        if "date" in cells:
            text = [f"{date} {time}" for date, time in zip(cells["date"], text, strict=True)]
        if self._written is None:
            self._written = is_written_time(text[0]) or bool(re.match(r"\d{8}T", text[0]))
        if self._written:
            return self._clock.from_text(text, lines)
        return self._clock.from_numbers(table.numbers(text, lines, "the time"), lines)


def _layout(path: File, stated: Stated) -> tuple[Table, columns.Columns]:
    table = _open(path)
    if stated.columns:
        if any(not str(column).isdecimal() for column in stated.columns.values()):
            named = Table(path, stated.is_header, MOST_BYTES)
            table = named if named.header else table if table.header else Table(path, all, MOST_BYTES)
        return table, columns.from_stated(table, stated)
    return table, columns.from_header(table, table.header) if table.header else headerless.from_cells(table)


def _weigh_heading(table: Table, found: columns.Columns, collector: Collector) -> bool:
    """Record what the heading of the values says. Returns whether it speaks of counted requests."""
    evidence = collector.evidence
    heading = table.header[found.at["counts"]] if table.header else "requests"
    counted = columns.has_role(heading) or headings.counts_requests(heading)
    evidence.add(headings.clue(heading))
    evidence.unit = evidence.unit or headings.volume(heading)
    evidence.adds_up = found.pairs
    if found.metric is not None:
        collector.weigh(set(columns.cells_of(table, found.metric)))
    if (units := table.column("unit", "units")) is not None:
        collector.weigh(set(columns.cells_of(table, units)))
    evidence.may_ramp = fold(heading) in ("requests", "arrivals", "newflows")
    if counted:
        evidence.whole = Clue("counts", "they are whole numbers of requests")
    else:
        evidence.fractional = FRACTIONS
    return counted and not evidence.clues


def read(path: File, collector: Collector, stated: Stated) -> str:
    """Add a file's rows to the collector, and return the name of its format."""
    if (log := re.search(r"^#path\W+(\w+)", head(path), re.M)) and not log[1].startswith("conn"):
        raise InputError(f"is Zeek's {log[1]} log; the flows are in conn.log", path)
    table, found = _layout(path, stated)
    if found.note:
        collector.note(found.note)
    times = Times(table, found, collector)
    # Counts of flows between addresses, and counts by slot, are never a monitor's samples.
    sampled = (
        "counts" in found.at and "source" not in found.at and "gap" not in found.at and not times.slotted
    )
    whole = sampled and _weigh_heading(table, found, collector)
    multiple = collector.multiple(table.header[found.at["counts"]]) if sampled and table.header else 1.0
    for lines, cells in data(table, found, collector):
        when = times.read(cells, lines)
        more: dict[str, Any] = {
            role: collector.address_codes(cells[role]) for role in ("source", "destination") if role in cells
        }
        if "switch" in cells:
            more["switch"] = collector.switch_codes(cells["switch"], lines)
        elif "exporter" in cells:
            more["switch"] = collector.exporter_codes(cells["exporter"], lines)
        if sampled:
            more["values"] = multiple * read_amounts(
                table, cells["counts"], lines, collector.evidence, whole and multiple == 1
            )
        elif "counts" in cells:
            more["counts"] = _whole(table, cells["counts"], lines, "the count", MOST_IN_A_ROW).astype(
                np.int32
            )
        collector.add(when, lines, slotted=times.slotted, **more)
    return _format(table)
