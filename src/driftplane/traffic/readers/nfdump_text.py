"""What nfdump prints by default, and with -o line, long, extended, biline or fmt:..., as padded text."""

import re

import numpy as np

from driftplane.errors import InputError
from driftplane.files.formats import Sample, Stated
from driftplane.files.text import File, line_blocks
from driftplane.traffic.readers.clock import UNSET_TIMES, Clock
from driftplane.traffic.readers.collecting import MOST_BYTES, NO_TIME, Collector
from driftplane.traffic.readers.delimited import TEXT_FOOTERS

NAME = "nfdump text"
TOTALS = "is nfdump's totals, not its flows; export them without -s or -A, as with `nfdump -R FOLDER -o csv`"

_START = r"Date (?:first seen|flow start)"
_TIME = re.compile(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d(?:\.\d+)?")
_ADDRESS_HEADING = re.compile(r"(?:x-(?:late )?)?(?:src|dst) ip|router ip|next-hop ip")
# A port follows a colon in IPv4 and a point in IPv6, whose long addresses are shortened around two points.
_ADDRESS = re.compile(
    r"(?<!\S)(\d{1,3}(?:\.\d{1,3}){3}(?=[:\s]|$)"
    r"|[\da-f:]{2,20}\.\.[\da-f:]{2,20}|[\da-f:]{0,40}::[\da-f:]{0,40}|(?:[\da-f]{1,4}:){7}[\da-f]{1,4})",
    re.I,
)
_EPOCH = "1970-01-01 00:00:00.000"
_PLAIN = ["src ip", "dst ip"]


def recognises(sample: Sample) -> bool:
    """By its header, or with -q by its arrows."""
    headed = sample.has(rf"^[\w :-]{{0,200}}{_START} [^,;\t\n]*$") and sample.has(
        r"Src IP Addr.{0,200}Dst IP Addr"
    )
    return headed or sample.has(rf"\A\s*{_TIME.pattern} [^,;\n]{{0,120}}\d +<?-> +[\da-f:]+[.:]")


def is_summary(sample: Sample) -> bool:
    """The totals of -s, or of -A with fewer than both addresses."""
    return sample.has(rf"^{_START} ")


def read(path: File, collector: Collector, stated: Stated) -> str:
    clock, order, counted, which_time = Clock(collector), _PLAIN, False, 0
    before = collector.rows
    for first, block in line_blocks(path, MOST_BYTES):
        rows = []
        for line, text in enumerate(block.split("\n"), first):
            text = text.strip()
            if not (times := _TIME.findall(text)) or text.startswith(TEXT_FOOTERS):
                if start := re.search(_START, text, re.I):
                    order, counted = _ADDRESS_HEADING.findall(text.lower()), text.lower().endswith("flows")
                    which_time = text[: start.start()].count("Date ")
                    if "XEvent" in text:
                        collector.note("each firewall event counts, also one that ends a flow")
                elif "->" in text:
                    collector.leave_out(NO_TIME, line)
                continue
            found = dict(zip(order, _ADDRESS.findall(text), strict=False))
            flows = text.rpartition(" ")[2] if counted else "1"
            if (
                not found.keys() >= {*order, *_PLAIN}
                or len(times) <= which_time
                or not re.fullmatch(r"[0-9]{1,9}", flows)
            ):
                cause = "is not a flow with a start, two addresses and any count that its header promises"
                raise InputError(f"{cause}; export with `nfdump -o csv`", path, f"line {line}")
            if int(flows) > 1 and {found["src ip"], found["dst ip"]} & {"0.0.0.0", "::"}:
                raise InputError(TOTALS, path, f"line {line}")
            if int(flows) > 1:
                collector.note("rows that stand for several flows put them all at the start of the first")
            if times[which_time] in UNSET_TIMES or times[which_time] == _EPOCH:
                collector.leave_out(NO_TIME, line)
            else:
                ends = found["src ip"], found["dst ip"], found.get("router ip", "")
                rows.append((line, times[which_time], int(flows), *ends))
        if rows:
            lines, stamps, counts, sources, destinations, exporters = zip(*rows, strict=True)
            collector.add(
                clock.from_text(stamps, lines),
                lines,
                counts=np.array(counts, np.int32),
                source=collector.address_codes(sources),
                destination=collector.address_codes(destinations),
                switch=collector.exporter_codes(exporters, lines),
            )
    if collector.rows == before:
        raise InputError("holds no flows with a time; export with `nfdump -o csv`", path)
    return NAME
