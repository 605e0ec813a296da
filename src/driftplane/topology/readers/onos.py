"""ONOS's devices and links: from its REST API, its console (with or without -j) and its network configuration."""

import re
from collections.abc import Iterator
from typing import Any

from driftplane.topology.readers.assembly import Record, edge, node, note, some

_CONSOLE_FIELD = re.compile(r"(?<![^\s,{])([\w-]++)=([^,}\s]*+)")
# A configured link is keyed by its two ends, as in of:0000000000000001/3-of:0000000000000002/1.
_CONFIGURED_LINK = re.compile(r"([^/]+)/[^/-]+-([^/]+)/[^/]+")


def _device(key: object, known: Any) -> Record:
    return node(key, name=known.get("name"), longitude=known.get("longitude"), latitude=known.get("latitude"))


def _records(devices: list[Any], links: list[Any]) -> Iterator[Record]:
    for device in devices:
        yield _device(device["id"], device.get("annotations") or {})
    if down := [str(each["id"]) for each in devices if each.get("available") in (False, "false")]:
        yield note(f"devices that are not available are kept as switches: {some(down)}")
    inactive: dict[frozenset[str], tuple[str, str]] = {}
    active = set()
    for link in links:
        if link.get("type") != "EDGE":
            ends = link["src"]["device"], link["dst"]["device"]
            if link.get("state") == "INACTIVE":
                inactive.setdefault(frozenset(ends), ends)
            else:
                active.add(frozenset(ends))
                yield edge(*ends)
    if lost := [f"{a} to {b}" for pair, (a, b) in inactive.items() if pair not in active]:
        yield note(f"inactive links are left out ({len(lost):,}): {some(lost)}")


def json_records(document: Any) -> Iterator[Record]:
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
                yield edge(ends[1], ends[2])
        links = []
    yield from _records(devices, links)


def console_records(text: str) -> Iterator[Record]:
    devices, links = [], []
    for line in text.split("\n"):
        fields: dict[str, Any] = dict(_CONSOLE_FIELD.findall(line))
        if "id" in fields and "available" in fields:
            devices.append(fields | {"annotations": fields})
        elif "src" in fields and "dst" in fields:
            links.append(fields | {end: {"device": fields[end].partition("/")[0]} for end in ("src", "dst")})
    return _records(devices, links)
