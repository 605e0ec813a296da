"""The text formats of research data sets: Rocketfuel's maps, REPETITA's graphs and Inet's."""

import re
from collections.abc import Iterator
from pathlib import Path

from driftplane.errors import InputError
from driftplane.files.formats import Sample, Stated
from driftplane.topology.readers.assembly import Record, edge, node, note
from driftplane.topology.readers.documents import check_entries, lines_of, text_of
from driftplane.topology.readers.ends import is_number

# uid @location [+] [bb] (neighbours) [&external] -> <uid> ... {-external uid} ... =name[!] rN
_ROUTER = re.compile(
    r"[ \t]*+(\d++)[ \t]++@\S*+[ \t+b]*+\(\d++\)[ \t&\d]*+->([-<>{}\d \t]*+)=(\S*+)[ \t]++r\d"
)
_EXTERNAL = re.compile(r"\s*+-\d++\s++=")
# A router is its city and a number, with a plus for each space, as in Sydney,+Australia4241.
_CITY = re.compile(r"[^\W\d][^\s,]*+,\+[^\s,]*\d")
_WEIGHTED = re.compile(r"[ \t]*+([^\s\d]\S*+)[ \t]++([^\s\d]\S*+)[ \t]++(\d++(?:\.\d++)?)\s*+")
_SECTION = re.compile(r"[ \t]*+(NODES|EDGES)(?:[ \t]++(\d{1,9}))?[ \t]*+", re.I)
REPETITA_SIGN = r"^[ \t]*+NODES(?:[ \t]++\d++)?[ \t]*+\n(?:[ \t]*+(?:#.*+)?\n)*+[ \t]*+label\s"


def _filled(lines: list[str]) -> list[tuple[int, str]]:
    return [(at, line) for at, line in enumerate(lines, 1) if line.strip()[:1] not in ("", "#")]


def _is_weighted(line: str) -> bool:
    match = _WEIGHTED.fullmatch(line)
    return bool(match and (_CITY.fullmatch(match[1][:200]) or _CITY.fullmatch(match[2][:200])))


def is_rocketfuel(sample: Sample) -> bool:
    lines = [line for _, line in _filled(sample.body.split("\n", 1000)[:1000])]
    named = str(sample.path).endswith(".intra") and any(map(_WEIGHTED.fullmatch, lines[:2]))
    return named or any(_ROUTER.match(line) or _is_weighted(line) for line in lines)


def _map(lines: list[tuple[int, str]], path: Path) -> Iterator[Record]:
    routers: dict[str, list[str]] = {}
    for number, line in lines:
        if match := _ROUTER.match(line):
            routers.setdefault(match[1], []).extend(re.findall(r"<(\d+)>", match[2]))
            yield node(match[1], name=match[3].rstrip("!"))
        elif _EXTERNAL.match(line):
            yield note("routers of other networks are left out")
        elif number != lines[0][0]:
            raise InputError("is not a router of a Rocketfuel map", path, f"line {number}")
    for router, neighbours in routers.items():
        yield from (edge(router, each) for each in neighbours)


def rocketfuel_records(sample: Sample, stated: Stated) -> Iterator[Record]:
    path, lines = Path(sample.path), _filled(lines_of(sample))
    if any(_ROUTER.match(line) for _, line in lines[:1000]):
        check_entries(text_of(sample).count("<"), "links", path)
        yield from _map(lines, path)
        return
    links = []
    for number, line in lines:
        if match := _WEIGHTED.fullmatch(line):
            links.append(match.groups())
        elif number != lines[0][0] or _CITY.search(line[:200]):
            raise InputError(
                "should be two routers and a number, as Rocketfuel lists links", path, f"line {number}"
            )
    # latencies.intra and weights.intra look alike, but only weights come in halves.
    name = path.name.casefold()
    if "latenc" in name:
        key = "latency ms"
    elif "weight" in name or any(float(value) % 1 for _, _, value in links):
        key = "weight"
        if not stated.unit:
            yield note(
                "the numbers are taken for routing weights, and are not used; state link_unit if they are ms"
            )
    else:
        key = "latency"
    yield from (edge(source, target, {key: value}) for source, target, value in links)


def _sections(sample: Sample) -> dict[str, list[dict[str, str]]]:
    """REPETITA's sections: a line with a name and a count, a header, and that many rows."""
    sections: dict[str, list[dict[str, str]]] = {}
    counts: dict[str, str | None] = {}
    name, header = "", list[str]()
    for number, line in _filled(lines_of(sample)):
        words = line.split()
        if (opening := _SECTION.fullmatch(line)) and opening[1].upper() not in sections:
            name, header = opening[1].upper(), []
            sections[name], counts[name] = [], opening[2]
        elif name and not header:
            header = [word.casefold() for word in words]
            if len(header) > 20 or (not {"src", "dest"} <= set(header) and name == "EDGES"):
                raise InputError("should be a header such as label src dest", sample.path, f"line {number}")
        elif name:
            # Only the label may hold spaces.
            words = line.strip().rsplit(None, len(header) - 1)
            if len(words) < len(header) or not all(map(is_number, words[1:])):
                raise InputError(f"should give {' '.join(header)}", sample.path, f"line {number}")
            sections[name].append(dict(zip(header, words, strict=True)))
    for name in ("NODES", "EDGES"):
        if name not in sections:
            raise InputError(f"has no {name} section, which a REPETITA graph needs", sample.path)
        if int(counts[name] or len(sections[name])) != len(sections[name]):
            raise InputError(f"says {name} {counts[name]}, but lists {len(sections[name]):,}", sample.path)
    return sections


def repetita_records(sample: Sample, stated: Stated) -> Iterator[Record]:
    sections = _sections(sample)
    nodes, links = sections["NODES"], sections["EDGES"]
    for number, each in enumerate(nodes):
        yield node(number, label=each.get("label"), longitude=each.get("x"), latitude=each.get("y"))
    # The data set's Rocketfuel graphs keep Rocketfuel's ms, and the rest are in microseconds.
    unit = "ms" if any(_CITY.fullmatch(each.get("label", "")[:200]) for each in nodes) else "us"
    delays = {each.get("delay") for each in links}
    unlocated = len({(each.get("x"), each.get("y")) for each in nodes}) == 1
    filler = unlocated and len(delays) == 1 and len(links) > 2 and not stated.unit
    if filler:
        yield note("every link has the same delay, which stands for none, and is not used")
    elif not stated.unit and delays != {None}:
        yield note(f"the delays are read as {unit}; state link_unit if they are not")
    for each in links:
        yield edge(each["src"], each["dest"], None if filler else {f"delay {unit}": each.get("delay")})


def _inet(lines: list[str]) -> tuple[int, int, list[tuple[int, list[str]]]] | None:
    """The counts of nodes and links, and the rows below them, if the first rows number the nodes in turn."""
    rows = [(number, line.split()) for number, line in _filled(lines)]
    if (
        len(rows) < 4
        or len(counts := rows[0][1]) != 2
        or not all(re.fullmatch("[0-9]{1,9}", each) for each in counts)
    ):
        return None
    nodes, links = map(int, counts)
    first = rows[1][1][0] == "1"
    numbered = all(
        len(words) == 3 and words[0] == str(at + first) for at, (_, words) in enumerate(rows[1 : nodes + 1])
    )
    return (nodes, links, rows[1:]) if nodes > 1 and numbered else None


def is_inet(sample: Sample) -> bool:
    lines = sample.body.split("\n")
    found = _inet(lines[:-1] if len(lines) > 1000 else lines)
    # An edge list under the same counts has no more rows than links.
    return found is not None and (len(found[2]) > found[1] or len(lines) > 1000)


def inet_records(sample: Sample, stated: Stated) -> Iterator[Record]:
    if (found := _inet(lines_of(sample))) is None:
        raise InputError(
            "should begin with the counts of nodes and links, then each node and its x and y", sample.path
        )
    nodes, links, rows = found
    if len(rows) != nodes + links:
        raise InputError(
            f"counts {nodes:,} nodes and {links:,} links, but has {len(rows):,} rows", sample.path
        )
    for _, (name, x, y) in rows[:nodes]:
        yield node(name, **{"page x": x, "page y": y})
    for number, words in rows[nodes:]:
        if len(words) != 3:
            raise InputError("should be two nodes and a weight", sample.path, f"line {number}")
        yield edge(words[0], words[1], {"weight": words[2]})
