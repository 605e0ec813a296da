"""Networks from topohub and from files, with the format found from the content."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from driftplane.errors import InputError
from driftplane.files.text import HEAD_BYTES, head, read_text, without_opening_comments
from driftplane.topology.network import Network
from driftplane.topology.readers import exports, faucet, graphs, listings, onos, sndlib
from driftplane.topology.readers.assembly import Record, assemble, with_implied_nodes
from driftplane.topology.readers.documents import MOST_BYTES, check_entries, parse_xml

HUB = "topohub:"

_SIGNS = {
    "XML": r"\A\s*+<[?!a-z]",
    "JSON": r'\A\s*+(?:\{|\[\s*+(?:[\[\]{"]|\d++\s*+[,\]]|\Z))',
    "Faucet": r"""^[ \t]*+["']?(?:dps|include|include-optional)["']?[ \t]*+:(?:\s|$)""",
    "SNDlib": r"^[ \t]*+NODES[ \t]*+\(",
    "GML": r"(?<!\S)graph\s*+\[",
    "Mininet": r"^[ \t]*+\S++[ \t]++(?:lo:|[^\s:]+-eth\d++:)",
    "ONOS": r"^[ \t]*+(?:id=\S+, available=|src=\S+ dst=)",
}
# These would otherwise pass for edge lists of nonsense.
_FOREIGN = {
    "is Graphviz's DOT; convert it with gv2gml": r'^[ \t]*+(?:strict )?(?:di)?graph\b[\w" \t]*+\s*+\{',
    "is a Pajek file; save it as GraphML or GML": r"^\*vertices\s++\d",
    "is the output of Mininet's links; give that of net": r"^\S+-eth\d++<->",
}


def _format(text: str) -> str:
    text = without_opening_comments(text)
    return next((name for name, sign in _SIGNS.items() if re.search(sign, text, re.M | re.I)), "edge list")


def is_network(source: str | Path) -> bool:
    """Whether it plainly is one. JSON could be a log, and an edge list any table."""
    if str(source).startswith(HUB):
        return True
    # The packets in a capture may hold any text.
    text = head(source)
    return "\0" not in text and _format(text) not in ("JSON", "edge list")


def _xml_records(text: str, path: Path) -> tuple[str, list[Record]]:
    root = parse_xml(text, path)
    if root.tag == "graphml":
        return "GraphML", list(graphs.graphml_records(root))
    if root.find("networkStructure") is not None:
        return "SNDlib", list(sndlib.xml_records(root))
    if next(root.iter("topology-id"), None) is not None:
        return "OpenDaylight", list(exports.opendaylight_xml_records(root))
    raise InputError(f"is XML of <{root.tag[:40]}>, not GraphML, SNDlib or an OpenDaylight topology", path)


def _records(path: Path) -> tuple[str, list[Record]]:
    text = read_text(path, MOST_BYTES)
    format = _format(text[:HEAD_BYTES])
    # Comments, or a long list of hosts or VLANs, may come before the first sign.
    if format == "edge list" and len(text) > HEAD_BYTES:
        check_entries(text.count("\n"), "lines", path)
        format = _format(text)
    for cause, sign in _FOREIGN.items() if format in ("GML", "edge list") else ():
        if re.search(sign, text[:4096], re.M | re.I):
            raise InputError(cause, path)
    match format:
        case "JSON":
            return exports.json_records(text, path)
        case "XML":
            return _xml_records(text, path)
        case "GML":
            return format, list(graphs.gml_records(text, path))
        case "Faucet":
            return format, faucet.faucet_records(text, path)
    check_entries(text.count("\n"), "lines", path)
    match format:
        case "Mininet":
            check_entries(text.count(":"), "interfaces", path)
            return format, list(listings.mininet_records(text))
        case "ONOS":
            return format, list(onos.console_records(text))
        case "SNDlib":
            return format, list(sndlib.native_records(text, path))
    return format, list(listings.edge_list_records(path, MOST_BYTES))


def _read_files(sources: Sequence[str | Path]) -> Network:
    if not sources:
        raise InputError("no network file is given")
    # A controller that has found no links exports an empty list, which could be any format.
    parts = [(Path(source), *_records(Path(source))) for source in sources]
    parts = [part for part in parts if part[2]] or parts
    first, format, _ = parts[0]
    for path, other, _ in parts:
        if other != format:
            raise InputError(f"is {other}, and cannot be joined with {format}", path)
    records = [record for _, _, part in parts for record in part]
    if format == "SNDlib":
        records = sndlib.joined([part for _, _, part in parts])
    elif format == "Faucet":
        records = with_implied_nodes(faucet.resolved(records))
    elif format in ("ONOS", "Ryu", "OpenDaylight", "Mininet", "edge list"):
        records = with_implied_nodes(records)
    return assemble(records, format, first)


def read_network(sources: str | Path | Sequence[str | Path]) -> Network:
    """From a file, the files of one export, or a name such as topohub:sndlib/germany50."""
    sources = [sources] if isinstance(sources, str | Path) else sources
    if len(sources) == 1 and str(sources[0]).startswith(HUB):
        from driftplane.topology.readers.hub import read_hub

        network = read_hub(str(sources[0]).removeprefix(HUB))
    else:
        network = _read_files(sources)
    if len(network.nodes) > 1 and not len(network.links):
        remark = "the network has no links; if they are in a second file, give both"
    elif network.components > 1:
        remark = f"the network is in {network.components:,} parts with no links between them"
    else:
        return network
    return replace(network, notes=(*network.notes, remark))
