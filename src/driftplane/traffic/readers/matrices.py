"""Series of traffic matrices. A switch's load is what enters there for all the other nodes."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable
from datetime import UTC, datetime
from xml.etree.ElementTree import ParseError

import numpy as np

from driftplane.errors import InputError
from driftplane.files.formats import Sample, Stated
from driftplane.files.numerals import readings
from driftplane.files.tables import Table
from driftplane.files.text import File, read_text
from driftplane.model.arrays import Floats
from driftplane.traffic.readers.amounts import MOST_VALUE, read_amounts
from driftplane.traffic.readers.collecting import MOST_BYTES, Collector
from driftplane.traffic.readers.delimited import open_table
from driftplane.traffic.readers.headings import Clue
from driftplane.traffic.trace import SECOND

SNDLIB, FLAT = "SNDlib demand matrices", "traffic matrices, one a line"
MOST_MATRIX_BYTES = 16 * 2**20

_ZHANG = 720
"""Yin Zhang's Abilene files give five values for each of 144 pairs, of which the first is the measured one."""
_USUAL_INTERVAL = 300
_FEWEST_NODES = 5
_PERSISTENCE = 0.8
"""The rank correlation of each matrix with the next. Real pairs keep their sizes, and random numbers do not."""
_DEMAND = re.compile(r"^\s*+\S++\s*+\(\s*+(\S+)\s+(\S+?)\s*\)\s*\S+\s+(\S+)", re.M)


def is_sndlib(sample: Sample) -> bool:
    dated = sample.has(r"<time>\s*\d{8}-\d{4}\s*</time>|^[ \t]*time[ \t]*=[ \t]*\d{8}-\d{4}")
    return dated and sample.has(r"<networkStructure|^[ \t]*NODES[ \t]*\(") and not sample.has(r"<link\s")


def _xml_demands(text: str, path: File) -> tuple[list[str], list[tuple[str, ...]]]:
    from defusedxml import DefusedXmlException
    from defusedxml.ElementTree import fromstring

    try:
        root = fromstring(text.lstrip(), forbid_dtd=True)
    except (ParseError, DefusedXmlException) as error:
        raise InputError(f"is not valid XML: {str(error)[:100]}", path) from None
    tags = ("{*}source", "{*}target", "{*}demandValue")
    demands = [
        tuple(each.findtext(tag, "").strip() for tag in tags) for each in root.iterfind(".//{*}demand")
    ]
    return [each.get("id", "") for each in root.iterfind(".//{*}node")], demands


def _native_demands(text: str, path: File) -> tuple[list[str], list[tuple[str, ...]]]:
    def lines(section: str) -> list[str]:
        if not (match := re.search(rf"^[ \t]*{section}[ \t]*\((.*?)^[ \t]*\)", text, re.M | re.S | re.I)):
            raise InputError(f"has no {section} section, or ends before that is closed", path)
        return [bare for line in match[1].splitlines() if (bare := line.partition("#")[0].strip())]

    demands = [
        match.groups() if (match := _DEMAND.match(line)) else ("", "", line) for line in lines("DEMANDS")
    ]
    return [line.split()[0] for line in lines("NODES")], demands


def read_sndlib(path: File, collector: Collector, stated: Stated) -> str:
    """One matrix, which is one row of the series."""
    text = read_text(path, MOST_MATRIX_BYTES)
    nodes, demands = (_xml_demands if text.lstrip().startswith("<") else _native_demands)(text, path)
    meta = {
        key.lower(): value for key, value in re.findall(r"\b(time|unit)\s*[>=]\s*([\w-]+)", text[:4096], re.I)
    }
    try:
        moment = datetime.strptime(meta.get("time", ""), "%Y%m%d-%H%M").replace(tzinfo=UTC)
        time = np.int64(int(moment.timestamp()) * SECOND)
    except (ValueError, OverflowError):
        raise InputError("has no time, such as 20040301-0005, in its meta section", path) from None
    sent = defaultdict(float, dict.fromkeys(nodes, 0.0))
    for source, target, written in demands:
        if not source or not 0 <= (amount := readings(written).get(".", -1)) <= MOST_VALUE:
            raise InputError(f"the demand {written[:60]!r} needs a source and an amount of 0 or more", path)
        sent[source] += amount * (source != target)
    _add(collector, list(sent), np.array([time]), np.array([list(sent.values())]))
    collector.evidence.add(Clue("rates", "SNDlib's demands are rates"))
    collector.evidence.unit = {"MBITPERSEC": "Mbit/s"}.get(unit := meta.get("unit", "traffic"), unit)
    return SNDLIB


def _add(collector: Collector, names: list[str], times: Iterable[int], loads: Floats) -> None:
    collector.evidence.by_column = True
    switch = np.tile(collector.switch_codes(names, [1] * len(names)), len(loads))
    collector.add(np.repeat(np.asarray(times, np.int64), len(names)), switch=switch, values=loads.ravel())


def _nodes(width: int) -> int:
    """How many a matrix of this many values is for, or 0."""
    nodes = math.isqrt(144 if width == _ZHANG else width)
    return nodes if nodes > 1 and width in (nodes**2, _ZHANG) else 0


def _sampled(sample: Sample) -> Floats | None:
    """The first few rows, if each could be a matrix."""
    table = open_table(sample)
    if not table or table.header or not _nodes(table.width):
        return None
    rows = [row.cells for row in table.sample if len(row.cells) == table.width][:6]
    values = np.array([[next(iter(readings(cell).values()), -1) for cell in row] for row in rows])
    # As many rows as columns is more likely one matrix, of a network's links.
    return values if len(rows) > 1 and len(table.sample) != table.width and values.min() >= 0 else None


def could_be_flat(sample: Sample) -> bool:
    return (values := _sampled(sample)) is not None and values.shape[1] >= 9


def is_flat(sample: Sample) -> bool:
    if (values := _sampled(sample)) is None or values.shape[1] < _FEWEST_NODES**2:
        return False
    if min(len(set(row)) for row in values.tolist()) < values.shape[1] // 4:
        return False
    ranks = values.argsort(axis=1).argsort(axis=1)
    return bool(np.median(np.diagonal(np.corrcoef(ranks), 1)) >= _PERSISTENCE)


def read_flat(path: File, collector: Collector, stated: Stated) -> str:
    table, evidence = Table(path, limit=MOST_BYTES), collector.evidence
    if not (nodes := _nodes(table.width)):
        raise InputError(f"has {table.width} values in a row, and a matrix of n nodes has n × n", path)
    if not evidence.interval:
        collector.note(
            f"has no times, so its rows are taken to be {_USUAL_INTERVAL} s apart; interval_s states otherwise"
        )
    collector.note(f"each line is read as a matrix of {nodes} nodes, row by row, less its diagonal")
    evidence.add(Clue("rates", "a traffic matrix holds rates"))
    evidence.unit = "traffic in an unknown unit"
    step = round((evidence.interval or _USUAL_INTERVAL) * SECOND)
    for lines, cells in table.batches(range(0, table.width, table.width // nodes**2)):
        flat = [cell for column in cells for cell in column]
        values = read_amounts(table, flat, list(lines) * len(cells), evidence).reshape(nodes, nodes, -1)
        if (short := np.isnan(values).any(axis=(0, 1))).any():
            raise table.error(lines[int(short.argmax())], f"has fewer than {table.width} values")
        values[np.arange(nodes), np.arange(nodes)] = 0
        # Files follow one another in the order given.
        rows = collector.rows // nodes + np.arange(len(lines))
        if int(rows[-1]) * step > 9e18:
            raise table.error(lines[-1], "at the interval stated, the time is out of range")
        _add(collector, [f"node {at + 1}" for at in range(nodes)], rows * step, values.sum(axis=1).T)
    return FLAT
