"""What OpenDaylight, Ryu and Floodlight export. Hosts are left out."""

from collections.abc import Iterator
from typing import Any
from xml.etree.ElementTree import Element

from driftplane.files.formats import Sample, Stated
from driftplane.topology.readers.assembly import Record, edge, node
from driftplane.topology.readers.documents import check_entries, json_of, text_of, xml_of


def _entries(sample: Sample) -> list[Any] | None:
    """One list, or the switches and the links that a script has saved side by side."""
    document = json_of(sample)
    if isinstance(document, dict) and "nodes" not in document:
        lists = [document[key] for key in ("switches", "links") if isinstance(document.get(key), list)]
        document = [entry for each in lists for entry in each] or None
    if not isinstance(document, list):
        return None
    check_entries(len(document), "entries", sample.path)
    return document


def is_ryu(sample: Sample) -> bool:
    if (entries := _entries(sample)) is None:
        return False
    if all(isinstance(each, int) for each in entries):
        return len(set(entries)) == len(entries) and min(entries, default=0) >= 0
    # A switch has ports, where a row of a log that names its dpid has none.
    return all(
        isinstance(each, int)
        or (
            isinstance(each, dict)
            and (
                ("dpid" in each and ("ports" in each or each.keys() <= {"dpid", "name"}))
                or any(isinstance(each.get(key), dict) and "dpid" in each[key] for key in ("src", "port"))
            )
        )
        for each in (entries[0], entries[-1])
    )


def ryu_records(sample: Sample, stated: Stated) -> Iterator[Record]:
    for each in _entries(sample) or ():
        if isinstance(each, int):
            # /stats/switches gives the ids as numbers.
            yield node(f"{each:016x}")
        elif "src" in each:
            yield edge(each["src"]["dpid"], each["dst"]["dpid"], each)
        elif "mac" not in each:
            yield node(each["dpid"])


def is_floodlight(sample: Sample) -> bool:
    entries = (_entries(sample) or ())[:1]
    return any(isinstance(each, dict) and ("src-switch" in each or "switchDPID" in each) for each in entries)


def floodlight_records(sample: Sample, stated: Stated) -> Iterator[Record]:
    for each in _entries(sample) or ():
        if "src-switch" in each:
            yield edge(each["src-switch"], each["dst-switch"], {"latency ms": each.get("latency")})
        else:
            yield node(each["switchDPID"])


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


def _opendaylight_xml(root: Element) -> Iterator[Record]:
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


def _inventory(document: Any) -> list[Any] | None:
    for key in ("nodes", "opendaylight-inventory:nodes") if isinstance(document, dict) else ():
        if isinstance(document.get(key), dict) and isinstance(nodes := document[key].get("node"), list):
            return nodes
    return None


def is_opendaylight(sample: Sample) -> bool:
    document = json_of(sample)
    if not isinstance(document, dict):
        return next(xml_of(sample).iter("topology-id"), None) is not None
    topologies = any(key.endswith("topology") for key in document) and '"topology-id"' in text_of(sample)
    return topologies or _inventory(document) is not None


def opendaylight_records(sample: Sample, stated: Stated) -> Iterator[Record]:
    if (document := json_of(sample)) is None:
        return _opendaylight_xml(xml_of(sample))
    nodes = _inventory(document)
    return _opendaylight(document) if nodes is None else (node(each["id"]) for each in nodes)
