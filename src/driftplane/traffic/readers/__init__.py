"""Traces and series from files. A file is read by the format that recognises it, or that the user states."""

import os
import re
from collections.abc import Callable, Sequence
from contextlib import nullcontext

from driftplane import progress
from driftplane.errors import InputError
from driftplane.files.formats import (
    UNSTATED,
    Foreign,
    Format,
    Sample,
    Stated,
    Test,
    candidates,
    named,
    refusal,
    sign,
)
from driftplane.files.text import File, open_binary
from driftplane.traffic.readers import (
    delimited,
    headerless,
    json_logs,
    matrices,
    nfdump_text,
    prometheus,
    records,
    wide,
)
from driftplane.traffic.readers.collecting import Collector
from driftplane.traffic.readers.columns import NAME_THEM, ROLES
from driftplane.traffic.readers.headings import Reading
from driftplane.traffic.readers.samples import Evidence
from driftplane.traffic.series import Series
from driftplane.traffic.trace import Trace

MOST_FILES = 100_000

Reader = Callable[[File, Collector, Stated], str] | None
"""Adds a file's rows to the collector and returns its format's name. Captures, read together, have none."""


def _is_capture(sample: Sample) -> bool:
    with open_binary(sample.path) as stream:
        return records.is_capture(stream.read(4))


def _table(name: str) -> Test:
    return lambda sample: delimited.format_of(sample) == name and not sample.parsed(_is_another_table)


def _is_another_table(sample: Sample) -> bool:
    return wide.recognises(sample) or nfdump_text.recognises(sample) or nfdump_text.is_summary(sample)


def _format(
    key: str, name: str, summary: str, test: Test, read: Reader, *roles: str, by_shape: bool = False
) -> Format[Reader]:
    return Format(key, name, "trace", summary, test, read, roles, by_shape)


def _log(key: str, summary: str, log: json_logs.Log) -> Format[Reader]:
    return _format(key, log.name, summary, log.recognises, log.read)


# fmt: off
FORMATS = (
    _format("capture", "pcap or pcapng", "each packet-in of a control channel, or else the first packet of each flow",
            _is_capture, None),
    _format("csv", delimited.PLAIN, "a row for each request, or for each count or sample of a switch",
            _table(delimited.PLAIN), delimited.read, *ROLES),
    _format("wide", wide.NAME, "a row for each interval, as Grafana exports it",
            wide.recognises, wide.read, "time", "date", "slot", "switch"),
    _format("headerless", "CSV with no header", "one to three columns, or flows between addresses",
            delimited.is_headerless, delimited.read, *ROLES, by_shape=True),
    _format("zeek", delimited.ZEEK, "each connection; Zeek's other logs are refused",
            _table(delimited.ZEEK), delimited.read, *ROLES),
    _log("zeek-json", "each connection; records of other logs are left out", json_logs.ZEEK),
    _format("nfdump-csv", delimited.NFDUMP, "each one-way flow, or as many as `flows` says, at its exporter",
            _table(delimited.NFDUMP), delimited.read, *ROLES),
    _format("nfdump-text", nfdump_text.NAME, "the same, as nfdump prints it by default or with `-o long`",
            nfdump_text.recognises, nfdump_text.read),
    _log("nfdump-json", "each one-way flow, at its exporter", json_logs.NFDUMP),
    _format("vpc", delimited.VPC, "each record of Amazon's log, with or without a header, but for those with no data",
            _table(delimited.VPC), delimited.read, *ROLES),
    _log("gcp", "each record of a VPC flow log, but for a receiver's copy of a sender's", json_logs.GOOGLE),
    _log("azure", "each flow that begins or is denied, for a security group or a virtual network", json_logs.AZURE),
    _format("prometheus", prometheus.NAME, "the JSON of `/api/v1/query_range`: counters or rates, by label",
            prometheus.recognises, prometheus.read, "switch"),
    _format("sndlib-series", matrices.SNDLIB, "a file for each interval, in XML or the native format",
            matrices.is_sndlib, matrices.read_sndlib),
    _format("matrix-series", matrices.FLAT, "n × n numbers for each interval, or the 720 of Yin Zhang's Abilene files",
            matrices.is_flat, matrices.read_flat, by_shape=True),
)
# fmt: on

FOREIGN = (
    Foreign(
        delimited.is_packet_list,
        "is Wireshark's or tshark's list of packets, and a packet is not a request; give the capture itself "
        "(pcap or pcapng). If the list was filtered down to one row a request, name its columns, as in time=2",
    ),
    Foreign(
        sign(r"\A.{0,40}\d\.\d{3,} +(?:IP6? \S+ > \S+:|[\da-f.:]{7,} +(?:→|->) +[\da-f.:]{7,} +[a-z])"),
        "is tcpdump's or tshark's list of packets, and a packet is not a request; give the capture itself",
    ),
    Foreign(
        wide.has_times_across,
        "has its times across the top; turn it, so that it has a row for each time and a column for each switch",
    ),
    Foreign(
        delimited.is_one_column,
        'is one column of numbers that do not look like times; head it "time", "gap" or "requests", or state '
        'the format "headerless"',
    ),
    Foreign(nfdump_text.is_summary, nfdump_text.TOTALS),
    Foreign(
        matrices.could_be_flat,
        "is rows of n × n numbers with nothing to say what they are; if each line is a traffic matrix, state "
        'the format "matrix-series"',
    ),
    Foreign(
        lambda sample: bool(re.search(r"^# TYPE \w+ (?:counter|gauge)$", sample.text, re.M)),
        "is one scrape of Prometheus's metrics, with no course over time; save the answer to /api/v1/query_range",
    ),
)


def _choose(path: File, stated: Stated) -> Format[Reader]:
    sample = Sample(path)
    if found := candidates(FORMATS, sample, stated):
        return found[0]
    # Such a table could be a network too, but here it is given as traffic.
    if (table := delimited.open_table(sample)) and headerless.is_grid(table):
        return named(FORMATS, "headerless")
    if not sample.body.strip() and not sample.is_binary:
        raise InputError("holds no rows", path)
    advice = f"`driftplane inspect --formats` lists what is read; for a table, {NAME_THEM}"
    if sample.is_binary:
        advice = "convert flow records with `nfdump -o csv`, and other captures with `editcap -F pcapng`"
    raise refusal(sample, "a trace or series", advice, FOREIGN)


def _files(source: File | Sequence[File]) -> list[File]:
    """A folder stands for the files in it."""
    paths: list[File] = []
    for path in [source] if isinstance(source, str | os.PathLike) else source:
        try:
            inside = sorted(each.path for each in os.scandir(path) if each.is_file() and each.name[0] != ".")
        except (OSError, ValueError):
            inside = []
        paths += inside or [path]
    if not 0 < len(paths) <= MOST_FILES:
        raise InputError(f"a trace is from 1 to {MOST_FILES:,} files (got {len(paths):,})")
    return paths


def _worth_reading(paths: list[File], collector: Collector) -> list[File]:
    """Rotation leaves empty files behind."""
    kept: dict[str, File] = {}
    for path in paths:
        with open_binary(path) as stream:
            if not stream.read(1):
                collector.note(f"{os.path.basename(path)} is empty")
            elif os.path.realpath(path) in kept:
                raise InputError("is listed twice", path)
            else:
                kept[os.path.realpath(path)] = path
    return list(kept.values()) or paths


def read_trace(
    source: File | Sequence[File],
    stated: Stated = UNSTATED,
    *,
    values: Reading | None = None,
    interval_s: float | None = None,
) -> Trace | Series:
    """One file, or several of one kind that share a clock, such as rotated logs.

    `values` says what a monitor's numbers are, and `interval_s` how long a series' rows are to be.
    """
    if values not in (None, "counts", "rates", "counters"):
        raise InputError(f"values should be counts, rates or counters (got {values!r:.40})")
    if interval_s is not None and not 1e-6 <= interval_s <= 1e9:
        raise InputError(f"the interval should be from 1e-6 to 1e9 seconds (got {interval_s:g})")
    paths = _files(source)
    collector = Collector(paths, Evidence(values, interval_s))
    if len(paths) > 1:
        paths = _worth_reading(paths, collector)
    readers = [_choose(path, stated).read for path in paths]
    if not any(readers):
        if stated.format and (wrong := [path for path in paths if not _is_capture(Sample(path))]):
            raise InputError("does not begin as a pcap or pcapng capture does", wrong[0])
        from driftplane.traffic.readers.capture import read_captures

        return read_captures(paths, collector)
    names = []
    with progress.task("Reading", len(paths)) if len(paths) > 1 else nullcontext(float) as advance:
        for path, read in zip(paths, readers, strict=True):
            if read is None:
                raise InputError("is a capture, and cannot be joined with a log or a table", path)
            collector.path = path
            names.append(read(path, collector, stated))
            advance(1)
    return collector.finish(", ".join(dict.fromkeys(names)))
