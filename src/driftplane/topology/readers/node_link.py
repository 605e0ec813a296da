"""Node-link JSON, as NetworkX, D3 and topohub write it."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from driftplane.files.formats import UNSTATED, Sample, Stated
from driftplane.files.text import composed
from driftplane.topology.network import looks_geographic
from driftplane.topology.readers.assembly import Attributes, Record, demand, edge, node, note
from driftplane.topology.readers.documents import json_of
from driftplane.topology.readers.ends import end_columns
from driftplane.topology.readers.locating import AXES


def _folded(entry: Any) -> Attributes:
    """Cytoscape wraps each entry in `data`, and other writers put extras under a key of their own."""
    inner = [
        entry[key]
        for key in ("data", "metadata", "properties", "attributes")
        if isinstance(entry.get(key), dict)
    ]
    return {key.casefold(): value for each in (*inner, entry) for key, value in each.items()}


def _link(link: Any, stated: Stated = UNSTATED) -> tuple[Any, Any, Attributes]:
    """Its two ends as they are written, and what else is given."""
    if isinstance(link, list):
        source, target, *rest = link
        return (
            source,
            target,
            {} if not rest else rest[0] if isinstance(rest[0], dict) else {"weight": rest[0]},
        )
    known = _folded(link)
    keys = tuple(known)
    usual = [keys[at] for at in end_columns(keys) or ()] or ["source", "target"]
    # Once D3 has drawn a graph, a link holds its nodes themselves.
    source, target = (
        end["id" if "id" in end else "index"] if isinstance(end, dict) else end
        for end in (
            known[str(stated.columns.get(role, key)).casefold()]
            for role, key in zip(("source", "target"), usual, strict=True)
        )
    )
    # topohub's lengths are its positions over again, rounded, even where those are on a page.
    return source, target, {} if "ecmp_fwd" in known else known


def link_record(link: Any, stated: Stated) -> Record:
    return edge(*_link(link, stated))


def _links(document: Attributes) -> list[Any]:
    """Under the usual keys, or else in whichever list has entries with two ends."""
    if "links" in document or "edges" in document:
        return document.get("links") or document.get("edges") or []
    lists = (each for each in document.values() if isinstance(each, list) and each)
    return next((each for each in lists if isinstance(each[0], dict) and end_columns(tuple(each[0]))), [])


def _graph(sample: Sample) -> Attributes | None:
    """The part of the document that holds the nodes."""
    document = json_of(sample)
    elements = document.get("elements") if isinstance(document, dict) else document
    # Cytoscape also takes nodes and edges in one list.
    if isinstance(elements, list) and elements:
        if not all(isinstance(each, dict) and isinstance(each.get("data"), dict) for each in elements):
            return None
        edges = [each for each in elements if "source" in each["data"]]
        groups = {
            each["data"].get("parent") for each in elements if isinstance(each["data"].get("parent"), str)
        }
        nodes = [
            each
            for each in elements
            if "source" not in each["data"] and str(each["data"].get("id")) not in groups
        ]
        return {"nodes": nodes, "edges": edges} if edges and nodes else None
    if isinstance(document, dict):
        for inner in (document, elements, document.get("graph"), document.get("topology")):
            if isinstance(inner, dict) and "nodes" in map(str.casefold, inner):
                return {key.casefold(): value for key, value in inner.items()}
        if "switches" in document and _links(document):
            return document | {"nodes": document["switches"]}
    return None


def recognises(sample: Sample) -> bool:
    return _graph(sample) is not None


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


def records(sample: Sample, stated: Stated) -> Iterator[Record]:
    document = _graph(sample) or {}
    written = document["nodes"]
    if isinstance(written, dict):
        written = [{"id": key, **each} for key, each in written.items()]
    nodes = [{"id": each} if isinstance(each, str) else _folded(each) for each in written]
    ids = [
        str(each.get("id", each.get("dpid", position) if "switches" in document else position))
        for position, each in enumerate(nodes)
    ]
    labels = [each.get("name", each.get("label")) for each in nodes]
    yield from _place(nodes)
    for key, label, each in zip(ids, labels, nodes, strict=True):
        places = {name: each[name] for name in (*AXES[0], *AXES[1], "page x", "page y") if name in each}
        yield node(key, label=label, **places)

    links = [_link(link, stated) for link in _links(document)]
    if "switches" in document:
        hosts = {
            str(each.get("id") if isinstance(each, dict) else each) for each in document.get("hosts", ())
        }
        links = [link for link in links if hosts.isdisjoint(map(str, link[:2]))]
    for key, neighbours in zip(ids, document.get("adjacency", ()), strict=False):
        links += [(key, each["id"], each) for each in neighbours]
    ends = [end for link in links for end in link[:2]]
    # Older files refer to a node by its position in the list, and some by its name.
    ways = [ids, [str(label) for label in labels]]
    if all(isinstance(end, int) for end in ends):
        positions = [str(position) for position in range(len(ids))]
        if all(isinstance(each.get("id"), str) for each in nodes):
            ways.insert(0, positions)
        elif "multigraph" in document or not any(map(str.isdecimal, ids)):
            ways.append(positions)
    named, ways = {composed(str(end)) for end in ends}, [list(map(composed, each)) for each in ways]
    way = next((each for each in ways if named <= set(each) and len(set(each)) == len(each)), ids)
    to_id = dict(zip(way, ids, strict=True))
    for source, target, given in links:
        yield edge(to_id.get(composed(str(source)), source), to_id.get(composed(str(target)), target), given)

    demands = document["graph"].get("demands") if isinstance(document.get("graph"), dict) else None
    if isinstance(demands, dict) and all(isinstance(each, dict) for each in demands.values()):
        yield from (demand(source, *each) for source, row in demands.items() for each in row.items())
