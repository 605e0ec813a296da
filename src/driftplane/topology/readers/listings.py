"""Networks as lines of text: Mininet's `net`, and edge lists."""

import re
from collections.abc import Iterator
from pathlib import Path

from driftplane.errors import InputError, warn
from driftplane.files.numerals import readings
from driftplane.files.tables import Row, Table, fold
from driftplane.files.text import head
from driftplane.topology.readers.assembly import Record, edge, node, note

_NOUNS = ("", "node", "switch", "device", "router", "site", "dpid", "id", "name", "nodeid", "switchid")
_SIDES = (("source", "target"), ("source", "destination"), ("src", "dst"), ("src", "dest"), ("from", "to"))
# Folded headings of the two ends, the most telling first. Alone, "a" and "b" could be nodes.
_ENDS = [
    *((a + noun, b + noun) for noun in _NOUNS for a, b in _SIDES),
    *((noun + a, noun + b) for noun in _NOUNS[1:] for a, b in _SIDES),
    ("node1", "node2"),
    *((noun + "a", noun + b) for noun in ("node", "end", "endpoint") for b in "bz"),
]
_ARROWS = ("-", "--", "->", "<->", "<-->", "–", "→", "↔")
_NETWORKX_DATA = re.compile(r"^\S+ \S+ \{.*\}$", re.M)


def mininet_records(text: str) -> Iterator[Record]:
    """A line is a node and its interfaces, each with the interface that it is wired to."""
    wiring = {}
    for line in text.split("\n"):
        name, *words = line.split() or [""]
        if words and (words[0] == "lo:" or re.match(r"[^:]+-eth\d+:", words[0])):
            wiring[name] = [word.partition(":")[::2] for word in words]
    # Only switches list a loopback interface, unless they were started in namespaces of their own.
    switches = {name: pairs for name, pairs in wiring.items() if pairs[0][0] == "lo"}
    if not switches:
        switches = {name: pairs for name, pairs in wiring.items() if re.fullmatch(r"s\d+", name)}
        yield note("no node lists lo:, so those named s1, s2 and so on are taken for the switches")
    owners = {pair: name for name, pairs in switches.items() for pair in pairs}
    for name, pairs in switches.items():
        yield node(name)
        for own, far in pairs:
            # An interface is named after its node, unless the script gave it another name.
            peer = far.rpartition("-")[0]
            if peer in switches:
                yield edge(name, peer)
            elif (far, own) in owners:
                yield edge(name, owners[far, own])


def _is_header(cells: list[str]) -> bool:
    headings = set(cells)
    return any(a in headings and b in headings for a, b in _ENDS)


def _shape(cell: str) -> str:
    return re.sub(r"\d+", "0", cell)


def _is_heading(top: Row, below: list[Row]) -> bool:
    """A title, or a header in words that we do not know, looks like a link whose ends appear nowhere else."""
    ends = {cell for row in below for cell in row.cells[:2]}
    if not below or not ends.isdisjoint(top.cells[:2]):
        return False
    weighted = [len(row.cells) == 3 and bool(readings(row.cells[2])) for row in (top, below[0])]
    if weighted[1] and len(top.cells) == 3:
        return not weighted[0]
    shapes = set(map(_shape, ends))
    alike = all(_shape(cell) in shapes for cell in top.cells[:2])
    letters = all(len(cell) == 1 and cell.isalpha() for cell in (*top.cells[:2], *ends))
    return len(below) > 1 and not (alike or letters)


def _is_matrix(table: Table) -> bool:
    """Square, with a row for each column, and nothing on the diagonal."""
    rows = [row.cells for row in table.sample]
    if rows and rows[0][0] == "":
        return len(rows) > 2 and rows[0][1 : len(rows)] == [cells[0] for cells in rows[1:]]
    return 3 < len(rows) == min(table.width, 250) and all(
        len(cells) == table.width and re.fullmatch(r"[0.]+(e\+00)?", cells[at])
        for at, cells in enumerate(rows)
    )


def edge_list_records(path: Path, limit: int) -> Iterator[Record]:
    # NetworkX writes each link's attributes as a dictionary, whose commas separate nothing.
    if _NETWORKX_DATA.search(head(path)[:4096]):
        table = Table(path, _is_header, limit, " ")
    else:
        table = Table(path, _is_header, limit)
    if table.header is None and _is_matrix(table):
        raise InputError("is an adjacency matrix; list its links instead, with two nodes a row", path)
    headings = [fold(cell) for cell in table.header or ()]
    first, second = next(
        ((headings.index(a), headings.index(b)) for a, b in _ENDS if a in headings and b in headings), (0, 1)
    )
    # Matrix Market and KONECT start a comment with a percent sign.
    rows = [row for row in table.rows() if not row.cells[0].startswith("%") and row.cells != table.header]
    if table.header is None:
        if rows and all(len(cells) > 2 and cells[1] in _ARROWS for _, cells in rows[1:] or rows):
            rows = [Row(line, [cell for cell in cells if cell not in _ARROWS]) for line, cells in rows]
        if rows and _is_heading(rows[0], rows[1:]):
            warn(
                f"{path}: line {rows[0].line}: read as a header; if it is a link, put source,target above it"
            )
            del rows[0]
    widths = set()
    for line, cells in rows:
        if len(cells) <= max(first, second) or not (cells[first] and cells[second]):
            if line == rows[-1].line and fold(cells[0]) in ("total", "sum"):
                break
            raise table.error(line, "is not a known network format, nor an edge list with two nodes a row")
        widths.add(len(cells) - cells.count("") - cells.count("{}"))
        yield edge(cells[first], cells[second])
    if max(widths, default=0) > 2:
        spaced = "; put a name that holds a space in quotes" * (table.separator == " " and len(widths) > 1)
        yield note(f"a row is one link, and what it gives besides the two ends is not used{spaced}")
