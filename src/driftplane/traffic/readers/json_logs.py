"""Flow logs in JSON: Zeek's, nfdump's, Google Cloud's and Azure's."""

import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from driftplane.errors import InputError
from driftplane.files.formats import Sample, Stated
from driftplane.files.tables import fold
from driftplane.files.text import File
from driftplane.model.arrays import Ints
from driftplane.traffic.readers.clock import UNSET_TIMES, Clock
from driftplane.traffic.readers.collecting import NO_TIME, Collector
from driftplane.traffic.readers.objects import has_keys, read_objects

_Record = dict[str, Any]

# Zeek's JSON does not name its log, unless it is asked to add _path. Only conn records have these fields.
_ONLY_CONN = frozenset(["conn_state", "history", "orig_bytes", "orig_pkts", "orig_ip_bytes", "resp_pkts"])
# A record cut down to fields that many logs share is a connection too, if it has nothing else.
_ALSO_CONN = frozenset(
    ["ts", "uid", "id", "proto", "service", "duration", "local_orig", "local_resp", "community_id"]
    + [f"id{joint}{end}" for joint in "._" for end in ("orig_h", "orig_p", "resp_h", "resp_p")]
)
_OTHER_LOGS = {"trans_id": "dns", "trans_depth": "http", "established": "ssl", "fuid": "files"}
# Few other logs have `proto`, and those have one of these. Any other few fields were added by a site or a shipper.
_NOT_CONN = {
    *_OTHER_LOGS,
    "query",
    "analyzer",
    "analyzer_name",
    "failure_reason",
    "note",
    "facility",
    "name",
    "is_orig",
}
_MOST_ADDED = 4


class _Flow(NamedTuple):
    time: object
    source: object
    destination: object
    exporter: object = None


@dataclass(frozen=True)
class Log:
    name: str
    keys: tuple[str, ...]
    """Patterns for the keys that give it away."""
    flows: Callable[[_Record], Sequence[_Flow | str]]
    """A record's flows, and in place of each that does not count, the kind of thing that it is."""
    has_exporters: bool = False

    def recognises(self, sample: Sample) -> bool:
        return has_keys(sample, *self.keys)

    def read(self, path: File, collector: Collector, stated: Stated) -> str:
        """Add a file's flows to the collector, and return the name of its format."""
        clock, any_kept, other = Clock(collector), False, None
        for batch in read_objects(path, collector):
            lines, flows = [], []
            for line, record in zip(*batch, strict=True):
                if not isinstance(record, dict):
                    raise InputError(f"is not a record of {self.name}", path, f"line {line}")
                for flow in self.flows(record):
                    if isinstance(flow, str) or flow.time is None or str(flow.time) in UNSET_TIMES:
                        other = flow if isinstance(flow, str) else "records with no time"
                        collector.leave_out(f"{flow} are left out" if flow is other else NO_TIME, line)
                    else:
                        lines.append(line)
                        flows.append(flow)
            if flows:
                any_kept = True
                stamps, *ends = zip(*flows, strict=True)
                sources, destinations, exporters = ([str(each or "") for each in end] for end in ends)
                more = {"switch": collector.exporter_codes(exporters, lines)} if self.has_exporters else {}
                more |= {"source": collector.address_codes(sources)}
                more |= {"destination": collector.address_codes(destinations)}
                collector.add(_times(clock, stamps, lines), lines, slotted=False, **more)
        if not any_kept:
            raise InputError(f"holds no flows{f', only {other}' if other else ''}", path)
        return self.name


def _times(clock: Clock, stamps: Sequence[Any], lines: list[int]) -> Ints:
    """Logs that were joined may write some as numbers and some as dates."""
    numbers = np.array(list(map(_number, stamps)))
    written, at, times = np.isnan(numbers), np.array(lines), np.empty(len(stamps), np.int64)
    if written.any():
        cells = [str(stamps[each])[:80] for each in np.flatnonzero(written).tolist()]
        times[written] = clock.from_text(cells, at[written].tolist())
    if not written.all():
        times[~written] = clock.from_numbers(numbers[~written], at[~written].tolist())
    return times


def _number(stamp: Any) -> float:
    try:
        return float(stamp)
    except (TypeError, ValueError, OverflowError):
        return np.nan


def _inner(record: _Record, key: str) -> _Record:
    return inner if isinstance(inner := record.get(key), dict) else {}


def _zeek(record: _Record) -> Sequence[_Flow | str]:
    if "conn_state" not in record:
        log = str(record.get("_path") or "")[:40]
        extra = {key for key in record if not key.startswith(("_", "@"))} - _ALSO_CONN
        bare = not extra or ("proto" in record and len(extra) <= _MOST_ADDED and not extra & _NOT_CONN)
        if not (log.startswith("conn") if log else bare or not _ONLY_CONN.isdisjoint(record)):
            log = log or next((name for key, name in _OTHER_LOGS.items() if key in record), "")
            return [f"records of Zeek's {f'{log} log' if log else 'other logs'} (flows are in conn.log)"]
    nested = _inner(record, "id")
    source = record.get("id.orig_h") or record.get("id_orig_h") or nested.get("orig_h")
    destination = record.get("id.resp_h") or record.get("id_resp_h") or nested.get("resp_h")
    return [_Flow(record.get("ts"), source, destination)]


def _nfdump(record: _Record) -> Sequence[_Flow | str]:
    def either(*keys: str) -> Any:
        return next(filter(None, map(record.get, keys)), None)

    if not (source := either("src4_addr", "src6_addr")):
        return ["records with no addresses"]
    exporter = either("ip4_router", "ip6_router") or (
        f"exporter {n}" if (n := either("export_sysid")) else ""
    )
    return [_Flow(either("first", "t_first"), source, either("dst4_addr", "dst6_addr"), exporter)]


def _google(record: _Record) -> Sequence[_Flow | str]:
    payload = _inner(record, "jsonPayload")
    if not (connection := _inner(payload, "connection")) or "reporter" not in payload:
        return ["entries of other logs"]
    reporter = fold(unicodedata.normalize("NFKC", str(payload["reporter"])))
    if reporter == "dest" and "src_instance" in payload:
        return ["receivers' reports of flows that a sending machine reports too"]
    return [_Flow(payload.get("start_time"), connection.get("src_ip"), connection.get("dest_ip"))]


def _tuples(record: _Record) -> Iterator[object]:
    waiting: list[object] = [record]
    while waiting:
        if isinstance(each := waiting.pop(), list):
            waiting += reversed(each)
        elif isinstance(each, dict) and isinstance(each.get("flowTuples"), list):
            yield from each["flowTuples"]
        elif isinstance(each, dict):
            waiting += reversed(each.values())


def _azure(record: _Record) -> Sequence[_Flow | str]:
    flows: list[_Flow | str] = []
    for fields in (str(each).split(",") for each in _tuples(record)):
        if len(fields) < 8:
            flows.append("tuples that are cut short")
        # The state is the eighth field for a virtual network, and the ninth for a security group.
        elif {"C", "E"}.intersection(fields[7:9]):
            flows.append("reports of flows that continue or end")
        else:
            flows.append(_Flow(*fields[:3]))
    return flows


ZEEK = Log("Zeek conn log (JSON)", ("ts", r"(?:id[._])?orig_h"), _zeek)
NFDUMP = Log("nfdump JSON", ("(?:t_)?first", "src[46]_addr"), _nfdump, has_exporters=True)
GOOGLE = Log("Google Cloud flow log", ("jsonPayload", "connection", "reporter"), _google)
AZURE = Log("Azure flow log", ("flowTuples",), _azure)
