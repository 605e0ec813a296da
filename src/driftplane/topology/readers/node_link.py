"""Node-link JSON, as NetworkX, D3 and topohub write it."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from driftplane.topology.network import looks_geographic
from driftplane.topology.readers.assembly import Attributes, Record, demand, edge, node, note
from driftplane.topology.readers.locating import AXES

_ENDS = (("source", "target"), ("from", "to"), ("src", "dst"))


def _folded(entry: Any) -> Attributes:
    """Cytoscape wraps each entry in `data`, and the JSON Graph Format puts extras under `metadata`."""
    inner = [entry[key] for key in ("data", "metadata") if isinstance(entry.get(key), dict)]
    return {key.casefold(): value for each in (*inner, entry) for key, value in each.items()}


def ends(link: Any) -> tuple[Any, Any]:
    if isinstance(link, list):
        source, target, *_ = link
        return source, target
    known = _folded(link)
    first, second = next((pair for pair in _ENDS if pair[0] in known), _ENDS[0])
    # Once D3 has drawn a graph, a link holds its nodes themselves.
    source, target = (
        end.get("id", end.get("index")) if isinstance(end, dict) else end
        for end in (known[first], known[second])
    )
    return source, target


def _place(nodes: list[Attributes]) -> Iterator[Record]:
    """`pos` is on the globe in topohub's files, and within the unit square in NetworkX's layouts."""
    if any(key in each for each in nodes for key in AXES[1]):
        return
    try:
        places = np.array([each.get("pos") for each in nodes], np.float64)
    except (OverflowError, TypeError, ValueError):
        return
    if places.shape != (len(nodes), 2):
        return
    on_a_map = looks_geographic(places) and np.abs(places).max() > 1.001
    for each, at in zip(nodes, places.tolist(), strict=True):
        each.update(zip(("longitude", "latitude") if on_a_map else ("page x", "page y"), at, strict=True))
    if on_a_map:
        yield note("each node's pos is read as its longitude and latitude")


def node_link_records(document: Any) -> Iterator[Record]:
    document = {key.casefold(): value for key, value in document.items()}
    written = document["nodes"]
    if isinstance(written, dict):
        written = [{"id": key, **each} for key, each in written.items()]
    nodes = [{"id": each} if isinstance(each, str) else _folded(each) for each in written]
    ids = [str(each.get("id", position)) for position, each in enumerate(nodes)]
    labels = [each.get("name", each.get("label")) for each in nodes]
    yield from _place(nodes)
    for key, label, each in zip(ids, labels, nodes, strict=True):
        places = {name: each[name] for name in (*AXES[0], *AXES[1], "page x", "page y") if name in each}
        yield node(key, label=label, **places)

    pairs = [ends(link) for link in document.get("links") or document.get("edges") or ()]
    for key, neighbours in zip(ids, document.get("adjacency", ()), strict=False):
        pairs += [(key, each["id"]) for each in neighbours]
    named = {str(end) for pair in pairs for end in pair}
    # Older files refer to a node by its position in the list, and some by its name.
    ways = [ids, [str(label) for label in labels]]
    if all(isinstance(end, int) for pair in pairs for end in pair) and not any(map(str.isdecimal, ids)):
        ways.append([str(position) for position in range(len(ids))])
    way = next((each for each in ways if named <= set(each) and len(set(each)) == len(each)), ids)
    to_id = dict(zip(way, ids, strict=True))
    for pair in pairs:
        yield edge(*(to_id.get(str(end), end) for end in pair))

    demands = document["graph"].get("demands") if isinstance(document.get("graph"), dict) else None
    if isinstance(demands, dict) and all(isinstance(each, dict) for each in demands.values()):
        yield from (demand(source, *each) for source, row in demands.items() for each in row.items())
