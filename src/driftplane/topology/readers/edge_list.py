"""Edge lists: a link a row. With no header that names the ends, every cell must fit that reading."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from driftplane.errors import InputError, warn
from driftplane.files.formats import Sample, Stated
from driftplane.files.numerals import readings
from driftplane.files.tables import Row, Table, fold
from driftplane.files.text import composed
from driftplane.topology.measures import is_unit_of, measure_of, quantity
from driftplane.topology.readers import ends
from driftplane.topology.readers.assembly import Record, edge, note, some
from driftplane.topology.readers.documents import MOST_BYTES, check_values, is_plain, json_of, lines_of
from driftplane.topology.readers.latencies import ROLES as MEASURED
from driftplane.topology.readers.node_link import link_record

ROLES = ("source", "target", *MEASURED)

_ADVICE = "if it is one, put source,target above the two ends, or name those columns"
_GROUPS = (
    "site",
    "region",
    "city",
    "location",
    "rack",
    "pod",
    "role",
    "type",
    "vendor",
    "model",
    "controller",
)
_ARROW = re.compile(r"(?<=\S)[ \t]++(?:--?|--?>|<--?>|[–→↔])[ \t]++(?=\S)")
_ARROWS = ("-", "--", "->", "<->", "<-->", "–", "→", "↔")
_NODES_SECTION = re.compile(r"^[#%*\[ ]*+(?:nodes|devices|switches|routers|vertices)[]: ]*+\n\w", re.I | re.M)
_LINKS_SECTION = re.compile(r"^[#%*\[ ]*+(?:links|edges)[]: ]*+$", re.I | re.M)
_NETWORKX_DATA = re.compile(r"^\S+ \S+ \{.*\}$", re.M)
_NETWORKX_ENTRY = re.compile(r"""['"]([^'"]{1,80})['"]: (?:np\.\w+\()?['"]?([^,'"})]{1,64})""")


class _Listing(NamedTuple):
    table: Table
    rows: list[Row]
    headings: list[str]
    """Empty where the file has none."""
    guessed_header: int = 0
    """The line of a header that is in words we do not know."""


def _is_header(cells: list[str]) -> bool:
    return ends.end_columns(tuple(cells)) is not None


def _table(sample: Sample, stated: Stated, separators: str = "\t;|, ") -> Table:
    # NetworkX writes each link's attributes as a dictionary, whose commas separate nothing.
    if _NETWORKX_DATA.search(sample.text[:4096]):
        separators = " "
    by_name = any(not str(each).isdecimal() for each in stated.columns.values())
    return Table(sample.path, stated.is_header if by_name else _is_header, MOST_BYTES, separators)


def _json_links(sample: Sample) -> list[Any] | None:
    document = json_of(sample)
    if isinstance(document, dict):
        # Any other list may hold nodes or hosts, which would go unseen.
        alone = sum(isinstance(each, list) for each in document.values()) == 1
        document = document.get("links", document.get("edges")) if alone else None
    return document if isinstance(document, list) and document else None


def has_header(sample: Sample) -> bool:
    if links := _json_links(sample):
        headings = list(links[0]) if isinstance(links[0], dict) else []
    else:
        headings = (_table(sample, Stated()).header or []) if is_plain(sample) else []
    return _is_header(headings) and not ends.doubt_of_headings(headings)


def has_shape(sample: Sample) -> bool:
    """Rows of two cells or more. Only reading them all can tell whether they are links."""
    if links := _json_links(sample):
        return isinstance(links[0], list) or (isinstance(links[0], dict) and _is_header(list(links[0])))
    return is_plain(sample) and _table(sample, Stated()).width > 1


def _is_heading(top: Row, below: list[Row]) -> bool:
    """A title, or a header in words that we do not know, looks like a link whose ends appear nowhere else."""
    names = {composed(cell) for row in below for cell in row.cells[:2]}
    if (
        not below
        or not names.isdisjoint(map(composed, top.cells[:2]))
        or all(map(ends.is_number, top.cells[:2]))
    ):
        return False
    weighted = [len(row.cells) > 2 and ends.is_number(row.cells[-1]) for row in (top, below[0])]
    if weighted[1] and len(top.cells) == len(below[0].cells):
        return not weighted[0]
    shapes = set(map(ends.shape, names))
    alike = all(ends.shape(cell) in shapes for cell in top.cells[:2])
    letters = all(len(cell) == 1 and cell.isalpha() for cell in (*top.cells[:2], *names))
    return len(below) > 1 and not (alike or letters)


def _is_tally(top: Row, below: list[Row]) -> bool:
    """A first row that counts the nodes and the links, as Matrix Market's does."""
    if not (2 <= len(top.cells) <= 3 and all(each.isdecimal() and len(each) < 10 for each in top.cells)):
        return False
    *nodes, links = map(int, top.cells)
    names = {cell for row in below for cell in row.cells[:2]}
    return links in (len(below), len(below) / 2) and links > 1 and set(nodes) == {len(names)}


def _spaced(row: Row) -> Row:
    """Less a comment at the end, and with NetworkX's dictionary in one cell."""
    for at, cell in enumerate(row.cells[2:], 2):
        if cell.startswith(("#", "{")):
            return Row(row.line, row.cells[:at] + [" ".join(row.cells[at:])] * (cell[0] == "{"))
    return row


def _around_arrow(row: Row) -> Row:
    """An arrow shows where the first name ends, so names need no quotes around their spaces."""
    at = next((at for at, cell in enumerate(row.cells) if cell in _ARROWS), None)
    if at is None:
        return row
    second = row.cells[at + 1 :]
    # In "Site 1 -- Site 2" the last number is part of the name.
    weighted = len(second) > 1 and quantity(second[-1])[0] >= 0 and not ends.is_number(row.cells[1])
    weight = [second.pop()] if weighted else []
    return Row(row.line, [" ".join(row.cells[:at]), " ".join(second), *weight])


def _listing(table: Table) -> _Listing:
    rows, values = [], 0
    for row in table.rows():
        check_values(values := values + len(row.cells[3:]), table.path)
        # Matrix Market and KONECT start a comment with a percent sign, and Markdown rules off its header.
        if not row.cells[0].startswith(("%", "---", ":--")) and row.cells != table.header:
            rows.append(_spaced(row) if table.separator == " " and not table.header else row)
    if len(rows) > 1 and fold(rows[-1].cells[0]) in ("total", "sum") and not any(rows[-1].cells[1:2]):
        rows.pop()
    if table.header or not rows:
        return _Listing(table, rows, table.header or [])
    if all(any(cell in _ARROWS for cell in cells[1:-1]) for _, cells in rows[1:] or rows):
        rows = list(map(_around_arrow, rows))
    if _is_tally(rows[0], rows[1:]):
        return _Listing(table, rows[1:], [], rows[0].line)
    if _is_heading(rows[0], rows[1:]):
        fits = len(rows[0].cells) == max(len(row.cells) for row in rows[1:])
        return _Listing(table, rows[1:], rows[0].cells if fits else [], rows[0].line)
    return _Listing(table, rows, [])


def _pairs(rows: Sequence[Row]) -> list[tuple[str, str]]:
    return [(composed(cells[0]), composed(cells[1])) for _, cells in rows if len(cells) > 1]


def _doubt(rows: list[Row], headings: list[str], spaced: bool) -> tuple[str, int | None] | None:
    """Why rows whose ends no header names are not links, and the line that shows it, if one does."""
    pairs, first = _pairs(rows), rows[0]
    if short := next((line for line, cells in rows if len(cells) < 2 or not all(cells[:2])), None):
        return "it does not have two nodes a row", short
    if doubt := ends.doubt_of_headings(headings) or ends.doubt_of_names(pairs):
        return doubt, None
    if port := next((each for each in headings[:2] if re.search("port|interface|intf", each, re.I)), None):
        return f"its column {port[:40]!r} holds ports, not nodes", None
    names = {name for pair in pairs for name in pair}
    of_links = any(map(ends.is_of_a_link, headings[2:]))
    weighted = any(map(ends.is_number, first.cells[2:]))
    plain = (
        len(first.cells) > 3
        and first.cells[2][:1].isdecimal()
        and ends.is_plainly_a_network(pairs, first.cells[2:])
    )
    for line, cells in rows:
        rest = [cell for cell in cells[2:] if cell and cell[0] != "{"]
        words = [cell for cell in rest if not re.match(r"[-+]?\.?\d", cell) or cell.count(".") > 1]
        if spaced and len(words) > ("".join(words) in ("ms", "us", "km")) and not (headings or plain):
            return "this row has more than two names; put a name that holds a space in quotes", line
        if not names.isdisjoint(words) or (len(rows) == 1 and len(words) > 1):
            return "this row has more than two names", line
        if len(cells) != len(first.cells) and not headings and (spaced or weighted or len(words) < len(rest)):
            return f"this row has {len(cells)} cells, and line {first.line} has {len(first.cells)}", line
        explained = plain or (headings and (not ends.is_number(cells[0]) or of_links))
        if len(rest) - len(words) > 1 and not explained:
            return f"{len(rest) - len(words)} columns of numbers would go unused", line
    sorts = headings and len({one for one, _ in pairs}) == len(pairs) and fold(headings[1]) in _GROUPS
    if sorts and len(names) == len(pairs) + len({other for _, other in pairs}):
        return f"it gives the {headings[1][:40]!r} of each node, and no links", None
    return (doubt, None) if (doubt := ends.doubt_of_pairs(pairs)) else None


def _refusal(sample: Sample, doubt: str, line: int | None = None) -> InputError:
    cause = f"seems to be a table, but is no edge list or matrix: {doubt}; {_ADVICE}"
    return InputError(cause, sample.path, f"line {line}" if line else None)


def _best_listing(sample: Sample, stated: Stated) -> _Listing:
    """Commas may be part of names that spaces separate. Then that reading leaves fewer nodes."""
    listing = _listing(_table(sample, stated))
    if listing.table.header or listing.table.separator != "," or not listing.rows:
        return listing
    if _ARROW.search(sample.text[:4096]) or all(" " in ",".join(row.cells) for row in listing.rows):
        with suppress(InputError):
            other = _listing(_table(sample, stated, " "))
            pairs = _pairs(listing.rows)
            if other.rows and not _doubt(other.rows, other.headings, True):
                (nodes, _), (rival, _) = (
                    ends.count_parts(_pairs(other.rows)),
                    ends.count_parts(pairs or [("", "")]),
                )
                if nodes < rival or _doubt(listing.rows, listing.headings, False):
                    return other
    return listing


def _given(listing: _Listing, columns: dict[str, int], row: Row) -> dict[str, Any]:
    given: dict[str, Any] = {}
    for name, at in columns.items():
        cell = row.cells[at] if at < len(row.cells) else ""
        if cell.startswith("{"):
            given |= dict(_NETWORKX_ENTRY.findall(cell))
        elif not listing.headings and row.cells[at + 1 :] in (["ms"], ["us"], ["km"]):
            given[name] = cell + row.cells[-1]
        else:
            given[name] = listing.table.number(cell, row.line, name) if readings(cell) else cell
    return given


def _weight(others: dict[str, int], headings: list[str], pair: tuple[int, int]) -> dict[str, int]:
    """The column that a stated unit is for, where no heading tells of a latency or a length."""
    weights = [at for heading, at in others.items() if fold(heading) in ("weight", "cost", "value")]
    spare = weights[:1] or [at for at in range(len(headings) or 3) if at not in pair]
    return {"weight": spare[0]} if len(spare) == 1 else {}


def _json_records(links: list[Any], sample: Sample, stated: Stated) -> Iterator[Record]:
    if not stated:
        if isinstance(links[0], dict):
            doubt = ends.doubt_of_headings(list(links[0]))
        else:
            rows = [Row(0, [str(cell) for cell in link]) for link in links]
            doubt = found[0] if (found := _doubt(rows, [], False)) else None
        if doubt:
            raise InputError(
                f"is a JSON list, but not of links: {doubt}; if it is, state its format", sample.path
            )
    return (link_record(link, stated) for link in links)


def records(sample: Sample, stated: Stated) -> Iterator[Record]:
    if links := _json_links(sample):
        yield from _json_records(links, sample, stated)
        return
    lines_of(sample)
    table, rows, headings, guessed_header = listing = _best_listing(sample, stated)
    at = stated.positions(table)
    named = ends.end_columns(tuple(table.header or ()))
    first, second = (at.get(role, default) for role, default in zip(ROLES, named or (0, 1), strict=False))
    if first == second:
        raise InputError("the source and the target are the same column", sample.path)
    if rows and not (stated.format or "source" in at):
        pairs = _pairs([Row(line, [cells[first], cells[second]]) for line, cells in rows]) if named else []
        if named and (doubt := ends.doubt_of_headings(headings)):
            raise InputError(f"is no edge list: {doubt}; if it is one, state its format", sample.path)
        if named and len(rows) > 3 and ends.count_parts(pairs)[1] == len(rows):
            cause = "no two of its rows share a node; if it is one, state its format"
            raise InputError(f"is no edge list: {cause}", sample.path)
        if not named and _NODES_SECTION.search(sample.text) and _LINKS_SECTION.search(sample.text):
            raise _refusal(sample, "it lists nodes and then links")
        if not named and (found := _doubt(rows, headings, table.separator == " ")):
            raise _refusal(sample, *found)
    if guessed_header:
        warn(
            f"{sample.path}: line {guessed_header}: read as a header; if it is a link, put source,target above it"
        )
    others = {heading: at for at, heading in enumerate(headings) if heading and at not in (first, second)}
    columns = {str(stated.columns[role]): at[role] for role in MEASURED if role in at}
    columns = columns or {heading: at for heading, at in others.items() if measure_of(heading)}
    weight = {} if columns else _weight(others, headings, (first, second))
    columns |= {each: at for each, at in others.items() if any(is_unit_of(key, each) for key in columns)}
    more = rows[0].cells[2:] if rows and not headings and (first, second) == (0, 1) and not columns else []
    if len(timed := [at for at, cell in enumerate(more, 2) if quantity(cell)[1] in ("ms", "us", "km")]) == 1:
        weight = {"weight": timed[0]}
    bare = False
    for row in rows:
        line, cells = row
        if len(cells) <= max(first, second) or not (cells[first] and cells[second]):
            raise table.error(line, "a link needs two ends, and this row lacks one")
        if table.header and len(cells) > table.width:
            hint = "; put a name that holds a space in quotes" * (table.separator == " ")
            raise table.error(line, f"has {len(cells)} cells where {table.width} are expected{hint}")
        given = _given(listing, columns or weight, row)
        bare |= bool(given.get("weight")) and not quantity(given["weight"])[1]
        yield edge(cells[first], cells[second], given)
    used = (columns or (weight if stated.unit or not bare else {})).values()
    if unused := [repr(heading) for heading, at in others.items() if at not in used]:
        yield note(f"columns not used: {some(unused)}")
    elif sum(cell[:1].isdecimal() for cell in more) > 1:
        yield note("its further columns are not used; name any that holds latencies or lengths")
    elif bare and not used and not _NETWORKX_DATA.search(sample.text[:4096]):
        yield note("the third column is not used; if it holds latencies or lengths, state link_unit")
