"""Zeek's conn log as JSON: an object a line, as Zeek writes it, or one array of them."""

import json
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from driftplane.errors import InputError
from driftplane.files.formats import Sample, Stated
from driftplane.files.text import File, head, line_blocks, read_text, without_opening_comments
from driftplane.traffic.readers.clock import Clock
from driftplane.traffic.readers.collecting import MOST_BYTES, Collector

MOST_DOCUMENT_BYTES = 128 * 2**20
"""For JSON that is not an object a line, and so has to be held whole."""

_BETWEEN = re.compile(r"[\s,\[\]]*")
# Zeek's JSON does not name its log, unless it is asked to add _path. These fields give the usual others away.
_OTHER_LOGS = {
    "trans_id": "dns",
    "trans_depth": "http",
    "established": "ssl",
    "fuid": "files",
    "notice": "weird",
}
_Records = Iterator[tuple[Sequence[int], list[Any]]]


def recognises(sample: Sample) -> bool:
    start = sample.body
    return start.lstrip().startswith(("{", "[")) and '"ts"' in start and 'orig_h"' in start


def _refusal(error: Exception, path: File, line: int) -> InputError:
    cause = "is nested too deeply" if isinstance(error, RecursionError) else "is not valid JSON"
    return InputError(cause, path, f"line {line}")


def _by_line(path: File, collector: Collector) -> _Records:
    broken: InputError | None = None
    for first, block in line_blocks(path, MOST_BYTES):
        lines, records = [], []
        for line, text in enumerate(block.split("\n"), first):
            text = text.strip().removesuffix(",")
            if text and not text.startswith(("#", "//")):
                if broken:
                    raise broken
                try:
                    records.append(json.loads(text))
                    lines.append(line)
                except (ValueError, RecursionError) as error:
                    broken = _refusal(error, path, line)
                    # Only a last line with no closing brace was cut short.
                    if text.endswith("}"):
                        raise broken from None
        yield lines, records
    if broken:
        collector.note("a line that is cut short was left out")


def _by_object(path: File) -> _Records:
    text, decoder = without_opening_comments(read_text(path, MOST_DOCUMENT_BYTES)), json.JSONDecoder()
    lines: list[int] = []
    records = []
    start, end, line = 0, 0, 1
    while (between := _BETWEEN.match(text, end)) and between.end() < len(text):
        line += text.count("\n", start, between.end())
        start = between.end()
        try:
            record, end = decoder.raw_decode(text, start)
        except (ValueError, RecursionError) as error:
            raise _refusal(error, path, line) from None
        lines.append(line)
        records.append(record)
        if len(lines) == 1000:
            yield lines, records
            lines, records = [], []
    yield lines, records


def _address(record: dict[str, Any], end: str) -> str:
    nested = record.get("id")
    found = (
        nested.get(end) if isinstance(nested, dict) else record.get(f"id.{end}") or record.get(f"id_{end}")
    )
    return found if isinstance(found, str) else ""


def _log(record: object) -> str:
    if not isinstance(record, dict) or "conn_state" in record:
        return "conn"
    return str(
        record.get("_path") or next((log for key, log in _OTHER_LOGS.items() if key in record), "conn")
    )


def _connections(batches: _Records, path: File, collector: Collector) -> _Records:
    """A stream of all Zeek's logs would otherwise count one connection many times."""
    other, any_kept = None, False
    for lines, records in batches:
        logs = list(map(_log, records))
        kept = [at for at, log in enumerate(logs) if log.startswith("conn")]
        if len(kept) < len(logs):
            other = next(log for log in logs if not log.startswith("conn"))
            collector.note("records of Zeek's other logs are left out")
            lines, records = [lines[at] for at in kept], [records[at] for at in kept]
        any_kept |= bool(kept)
        yield lines, records
    if other and not any_kept:
        raise InputError(f"is Zeek's {other[:40]} log; the flows are in conn.log", path)


def read(path: File, collector: Collector, stated: Stated) -> str:
    """Add a file's rows to the collector, and return the name of its format."""
    opening = without_opening_comments(head(path)).lstrip().partition("\n")[0].rstrip(", \t")
    one_a_line = opening.startswith("{") and opening.endswith("}")
    clock = Clock(collector)
    batches = _by_line(path, collector) if one_a_line else _by_object(path)
    for lines, records in _connections(batches, path, collector):
        stamps: list[Any] = [record.get("ts") if isinstance(record, dict) else None for record in records]
        if not stamps:
            continue
        if isinstance(stamps[0], str) and not stamps[0].replace(".", "").isdecimal():
            times = clock.from_text([str(stamp or "") for stamp in stamps], lines)
        else:
            values = []
            for line, stamp in zip(lines, stamps, strict=True):
                try:
                    values.append(float(stamp))
                except (TypeError, ValueError, OverflowError):
                    raise InputError('has no time under "ts"', path, f"line {line}") from None
            times = clock.from_numbers(np.array(values), lines)
        source, destination = ([_address(record, end) for record in records] for end in ("orig_h", "resp_h"))
        collector.add(
            times,
            lines,
            source=collector.address_codes(source),
            destination=collector.address_codes(destination),
        )
    return "Zeek conn log (JSON)"
