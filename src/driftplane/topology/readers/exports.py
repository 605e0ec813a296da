"""Telling one kind of JSON from another, and what OpenDaylight and Ryu export. Hosts are left out."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

from driftplane.errors import InputError
from driftplane.topology.readers import node_link, onos
from driftplane.topology.readers.assembly import Record, edge, node
from driftplane.topology.readers.documents import check_entries, parse_json


def _ryu(document: Any) -> Iterator[Record]:
    for each in document:
        if isinstance(each, int):
            # /stats/switches gives the ids as numbers.
            yield node(f"{each:016x}")
        elif "src" in each:
            yield edge(each["src"]["dpid"], each["dst"]["dpid"])
        elif "mac" not in each:
            yield node(each["dpid"])


def _opendaylight(document: Any) -> Iterator[Record]:
    # RESTCONF puts the module's name before the outermost key, which depends on the path that was asked for.
    while isinstance(document, dict) and "topology-id" not in document:
        document = next(value for key, value in document.items() if key.endswith("topology"))
    topologies = [document] if isinstance(document, dict) else document
    flows = [each for each in topologies if each.get("topology-id", "").startswith("flow")]
    for topology in flows or topologies:
        for each in topology.get("node", ()):
            if not each["node-id"].startswith("host:"):
                yield node(each["node-id"])
        for link in topology.get("link", ()):
            ends = link["source"]["source-node"], link["destination"]["dest-node"]
            if not any(end.startswith("host:") for end in ends):
                yield edge(*ends)


def opendaylight_xml_records(root: Element) -> Iterator[Record]:
    def texts(element: Element) -> dict[str, str]:
        return {each.tag: (each.text or "").strip() for each in element}

    ends = {"source": "source-node", "destination": "dest-node"}
    return _opendaylight(
        texts(topology)
        | {
            "node": [texts(each) for each in topology.findall("node[node-id]")],
            "link": [
                {end: {tag: link.findtext(f"{end}/{tag}", "").strip()} for end, tag in ends.items()}
                for link in topology.findall("link")
            ],
        }
        for topology in ([root] if root.tag == "topology" else root.findall(".//topology"))
    )


def _inventory(document: Any) -> Iterator[Record]:
    return (node(each["id"]) for each in document["node"])


def _pairs(document: Any) -> Iterator[Record]:
    return (edge(*node_link.ends(each)) for each in document)


def _kind(document: Any, path: Path) -> tuple[str, Callable[[Any], Iterator[Record]], Any]:
    """The format, its reader, and the part of the document to read."""
    if isinstance(document, list):
        check_entries(len(document), "entries", path)
        first = document[0] if document else 0
        if isinstance(first, int) or (isinstance(first, dict) and ("dpid" in first or "port" in first)):
            return "Ryu", _ryu, document
        end = first.get("src") if isinstance(first, dict) else None
        if isinstance(end, dict) and "dpid" in end:
            return "Ryu", _ryu, document
        if isinstance(first, dict) and (isinstance(end, dict) or "available" in first):
            return "ONOS", onos.json_records, document
        return "edge list", _pairs, document
    for key in ("nodes", "opendaylight-inventory:nodes"):
        if isinstance(document.get(key), dict) and isinstance(document[key].get("node"), list):
            return "OpenDaylight", _inventory, document[key]
    for inner in (document, document.get("elements"), document.get("graph"), document.get("topology")):
        if isinstance(inner, dict) and "nodes" in map(str.casefold, inner):
            return "node-link JSON", node_link.node_link_records, inner
    if any(key.endswith("topology") for key in document):
        return "OpenDaylight", _opendaylight, document
    if not document.keys().isdisjoint(("devices", "links", "hosts")):
        return "ONOS", onos.json_records, document
    raise InputError("is JSON, but not node-link JSON or an export of ONOS, OpenDaylight or Ryu", path)


def json_records(text: str, path: Path) -> tuple[str, list[Record]]:
    format, read, part = _kind(parse_json(text, path), path)
    subject = "a list of links" if format == "edge list" else format
    try:
        return format, list(read(part))
    except KeyError as error:
        raise InputError(f"looks like {subject}, but an entry lacks {error}", path) from None
    except (AttributeError, RuntimeError, TypeError, ValueError):
        raise InputError(f"looks like {subject}, but its entries have another shape", path) from None
