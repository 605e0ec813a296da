"""From the records that every reader produces, to a network."""

import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from driftplane.errors import InputError
from driftplane.files.formats import UNSTATED, Stated
from driftplane.files.text import composed
from driftplane.model.arrays import Floats
from driftplane.topology.network import Network, distinct_links, straight_ms, unique_names
from driftplane.topology.readers.latencies import link_latencies
from driftplane.topology.readers.locating import locate

Attributes = dict[str, Any]
Record = tuple[str, Attributes]
"""A kind and its attributes:

- "node": an id, and perhaps a label, another `name`, a datapath's `dpid`, and coordinates
- "edge": a source, a target, and what else is `given` of it, which may hold a latency or a length
- "end to end": says that the edges are measured paths, which no other path can undercut
- "demand": a source, a target and an amount
- "note": a text that says what was assumed or left out
"""
_NOTHING: Attributes = {}


def node(key: object, **attributes: object) -> Record:
    return "node", {"id": str(key), **attributes}


def edge(source: object, target: object, given: Attributes | None = None) -> Record:
    return "edge", {"source": str(source), "target": str(target), "given": given or _NOTHING}


def demand(source: object, target: object, amount: object) -> Record:
    return "demand", {"source": str(source), "target": str(target), "amount": amount}


def note(text: str) -> Record:
    return "note", {"text": text}


def some(names: Sequence[str]) -> str:
    return ", ".join(name[:60] for name in names[:3]) + (", ..." if len(names) > 3 else "")


def with_implied_nodes(records: list[Record]) -> list[Record]:
    """For exports, whose files may repeat a node, or name one only in a link."""
    nodes: dict[str, Attributes] = {}
    for kind, record in records:
        if kind == "node":
            given = {key: value for key, value in record.items() if value is not None}
            nodes.setdefault(composed(record["id"]), {}).update(given)
    ends = (record[end] for kind, record in records if kind == "edge" for end in ("source", "target"))
    implied = list({composed(end): end for end in dict.fromkeys(ends) if composed(end) not in nodes}.values())
    rest = [record for record in records if record[0] != "node"]
    if nodes and implied:
        rest.append(note(f"switches that only a link names were added: {some(implied)}"))
    spellings: dict[str, str] = {}
    for name in implied:
        plain = " ".join(unicodedata.normalize("NFKC", name).casefold().rstrip(".,;").split())
        if (first := spellings.setdefault(plain, name)) != name:
            rest.append(note(f"{first[:60]!r} and {name[:60]!r} look alike, but are two switches"))
            break
    return [*(("node", each) for each in nodes.values()), *map(node, implied), *rest]


def demands_at_nodes(count: int, demands: Iterable[tuple[int, int, float]]) -> Floats | None:
    """SNDlib often lists a pair of nodes once, for both directions, so a demand counts at both its ends."""
    totals = [0.0] * count
    for source, target, amount in demands:
        totals[source] += amount / 2
        totals[target] += amount / 2
    return np.array(totals) if any(totals) else None


def _amount(record: Attributes, path: Path) -> float:
    try:
        if 0 <= (amount := float(record["amount"])) < 1e100:
            return amount
    except (OverflowError, TypeError, ValueError):
        pass
    place = f"the demand from {record['source']!r} to {record['target']!r}"
    raise InputError(f"{record['amount']!r:.40} is not a number of 0 or more", path, place)


def _index(nodes: list[Attributes], path: Path) -> dict[str, int]:
    if not nodes:
        raise InputError("holds no nodes", path)
    index: dict[str, int] = {}
    for position, each in enumerate(nodes):
        if "id" not in each or index.setdefault(composed(each["id"]), position) != position:
            cause = f"repeats the id {each['id']!r:.60}" if "id" in each else "has no id"
            raise InputError(f"{cause}; each node needs an id of its own", path, f"node {position + 1}")
    return index


def _ends(kind: str, record: Attributes, index: dict[str, int], path: Path) -> tuple[int, int]:
    try:
        return index[composed(record["source"])], index[composed(record["target"])]
    except KeyError:
        subject = "an edge" if kind == "edge" else "a demand"
    if end := next((end for end in ("source", "target") if end not in record), None):
        raise InputError(f"{subject} has no {end}", path)
    stranger = record["target" if composed(record["source"]) in index else "source"]
    raise InputError(f"{subject} ends at node {stranger!r:.60}, which is not in the file", path)


def _aliases(nodes: list[Attributes], names: Sequence[str]) -> dict[str, int]:
    pairs = [
        (alias, position)
        for position, each in enumerate(nodes)
        for alias in (each.get("name"), each.get("dpid"))
        if alias and isinstance(alias, str)
    ]
    uses = Counter([*names, *(alias for alias, _ in pairs)])
    return {alias: position for alias, position in pairs if uses[alias] == 1}


def _printable(name: object) -> str:
    """JSON can spell half of a surrogate pair, which no output takes."""
    return "" if name is None else str(name).encode(errors="backslashreplace").decode()


def assemble(records: list[Record], format: str, path: Path, stated: Stated = UNSTATED) -> Network:
    nodes = [record for kind, record in records if kind == "node"]
    index = _index(nodes, path)
    edges = [record for kind, record in records if kind == "edge"]
    ends = np.array([_ends("edge", each, index, path) for each in edges], np.int64).reshape(-1, 2)
    links = distinct_links(ends)
    names = unique_names(
        [_printable(each["id"]) for each in nodes],
        [_printable(each.get("label")).strip() for each in nodes],
    )
    demands = demands_at_nodes(
        len(nodes),
        (
            (*_ends(kind, each, index, path), _amount(each, path))
            for kind, each in records
            if kind == "demand"
        ),
    )
    coordinates, drawing, remarks, guessed = locate(nodes, names, links, path)
    straight = None if coordinates is None else straight_ms(coordinates, links)
    link_ms, more = link_latencies(ends, [each["given"] for each in edges], links, straight, stated, path)
    if link_ms is not None:
        # A guessed position matters only where a latency rests on it.
        guessed = tuple(np.intersect1d(guessed, links[np.isnan(link_ms)]).astype(int).tolist())
    notes = dict.fromkeys([*(record["text"] for kind, record in records if kind == "note"), *remarks, *more])
    return Network(
        path.stem,
        names,
        links,
        format,
        coordinates,
        demands,
        tuple(notes),
        drawing,
        _aliases(nodes, names),
        link_ms,
        guessed,
        end_to_end=any(kind == "end to end" for kind, _ in records),
    )
