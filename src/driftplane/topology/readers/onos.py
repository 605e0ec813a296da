"""ONOS's devices and links: from its REST API, its console (with or without -j) and its network configuration."""

import re
from collections.abc import Iterator
from typing import Any

from driftplane.files.formats import Sample, Stated
from driftplane.topology.readers.assembly import Attributes, Record, edge, node, note, some
from driftplane.topology.readers.documents import is_plain, json_of, lines_of

_CONSOLE_FIELD = re.compile(r"(?<![^\s,{])([\w-]++)=([^,}\s]*+)")
# A configured link is keyed by its two ends, as in of:0000000000000001/3-of:0000000000000002/1.
_CONFIGURED_LINK = re.compile(r"([^/]+)/[^/-]+-([^/]+)/[^/]+")


def _device(key: object, known: Any) -> Record:
    return node(key, name=known.get("name"), longitude=known.get("longitude"), latitude=known.get("latitude"))


def _key(device: Any) -> object:
    return device["uri" if "uri" in device and "id" not in device else "id"]


def _end(point: Any) -> str:
    """A device and a port, apart or as in of:0000000000000001/3."""
    return str(point.rsplit("/", 1)[0] if isinstance(point, str) else point["device"])


def _latency(known: Any) -> Attributes:
    """In nanoseconds, or as Java writes a duration: PT0.005S."""
    return {"latency ns": str(known["latency"]).removeprefix("PT")} if "latency" in known else {}


def _records(devices: list[Any], links: list[Any]) -> Iterator[Record]:
    for device in devices:
        yield _device(_key(device), device.get("annotations") or {})
    if down := [str(_key(each)) for each in devices if each.get("available") in (False, "false")]:
        yield note(f"devices that are not available are kept as switches: {some(down)}")
    inactive: dict[frozenset[str], tuple[str, str]] = {}
    active = set()
    for link in links:
        if link.get("type") != "EDGE":
            ends = _end(link["src"]), _end(link["dst"])
            if link.get("state") == "INACTIVE":
                inactive.setdefault(frozenset(ends), ends)
            else:
                active.add(frozenset(ends))
                yield edge(*ends, _latency(link.get("annotations") or {}))
    if lost := [f"{a} to {b}" for pair, (a, b) in inactive.items() if pair not in active]:
        yield note(f"inactive links are left out ({len(lost):,}): {some(lost)}")


def _json_records(document: Any) -> Iterator[Record]:
    if isinstance(document, list):
        document = {"links" if "src" in document[0] else "devices": document}
    devices, links = (document.get(key) or [] for key in ("devices", "links"))
    if isinstance(devices, dict):
        yield from (_device(key, each.get("basic", {})) for key, each in devices.items())
        devices = []
    if isinstance(links, dict):
        for key, each in links.items():
            if not (ends := _CONFIGURED_LINK.fullmatch(key[:1000])):
                raise TypeError
            if each.get("basic", {}).get("allowed", True):
                yield edge(ends[1], ends[2], _latency(each.get("basic", {})))
        links = []
    yield from _records(devices, links)


def _console_records(lines: list[str]) -> Iterator[Record]:
    devices, links = [], []
    for line in lines:
        fields: dict[str, Any] = dict(_CONSOLE_FIELD.findall(line))
        if "id" in fields and "available" in fields:
            devices.append(fields | {"annotations": fields})
        elif "src" in fields and "dst" in fields:
            links.append(
                fields
                | {end: {"device": fields[end].partition("/")[0]} for end in ("src", "dst")}
                | {"annotations": fields}
            )
    return _records(devices, links)


def _is_link(entry: Any) -> bool:
    end = entry.get("src") if isinstance(entry, dict) else None
    return "device" in end if isinstance(end, dict) else bool(re.fullmatch(r"[a-z]+:\S+/\d+", str(end)[:200]))


def recognises(sample: Sample) -> bool:
    if is_plain(sample):
        return sample.has(r"^[ \t]*+(?:id=\S+, available=|src=\S+ dst=)")
    document = json_of(sample)
    if isinstance(document, list):
        return any(
            _is_link(each) or (isinstance(each, dict) and "available" in each) for each in document[:1]
        )
    if not isinstance(document, dict) or document.keys().isdisjoint(("devices", "links", "hosts")):
        return False
    links = document.get("links")
    return "devices" in document or not (isinstance(links, list) and links) or _is_link(links[0])


def records(sample: Sample, stated: Stated) -> Iterator[Record]:
    return _console_records(lines_of(sample)) if is_plain(sample) else _json_records(json_of(sample))
