"""GML and GraphML, with the Internet Topology Zoo's repeated labels and parallel links."""

import html
import re
from collections.abc import Iterator
from itertools import islice
from xml.etree.ElementTree import Element

from driftplane.errors import InputError
from driftplane.files.formats import Sample, Stated
from driftplane.topology.measures import measure_of, quantity
from driftplane.topology.readers.assembly import Record, note
from driftplane.topology.readers.documents import MOST_DEPTH, check_entries, check_values, text_of, xml_of
from driftplane.topology.readers.locating import AXES

_GML_TOKEN = re.compile(r'"[^"]*"|#[^\n]*|[\[\]]|[^\s\[\]]+')
# HTML would also replace the "&reg" of "east&region", which has no semicolon.
_GML_ENTITY = re.compile(r"&#?\w{1,12};")
# Each is copied to every edge.
_MOST_DEFAULTS = 8
_NODE_KEYS = {"label", "name", *AXES[0], *AXES[1]}


def gml_records(sample: Sample, stated: Stated) -> Iterator[Record]:
    """The nodes and edges directly inside `graph`. NetworkX refuses most of the Zoo's files, hence this parser."""
    text, path = text_of(sample), sample.path
    check_entries(text.count("["), "lists", path)
    open_lists: list[Record] = []
    key = None
    for count, match in enumerate(_GML_TOKEN.finditer(text)):
        if not count % 4096:
            check_values(count, path)
        token = match[0]
        if token.startswith("#"):
            continue
        if token == "[" and key is not None and len(open_lists) < MOST_DEPTH:
            open_lists.append((key, {}))
            key = None
        elif token == "]" and key is None and open_lists:
            kind, record = open_lists.pop()
            if len(open_lists) == 1 and kind == "node" and record.get("isgroup") == "1":
                yield note("groups of nodes are not switches, and are left out")
            elif len(open_lists) == 1 and kind in ("node", "edge"):
                yield kind, record | {"given": record}
        elif token in ("[", "]"):
            line = text.count("\n", 0, match.start()) + 1
            raise InputError(f"a {token} is out of place or nested too deeply", path, f"line {line}")
        elif key is None:
            key = token.casefold()
        else:
            if open_lists:
                open_lists[-1][1][key] = _GML_ENTITY.sub(
                    lambda each: html.unescape(each[0]), token.strip('"')
                )
            key = None
    if open_lists:
        raise InputError("the file ends before its last list is closed", path, "end of file")


def _graphml_edges(root: Element) -> Iterator[Record]:
    keys = [key for key in root.iter("key") if key.get("for", "all") in ("edge", "all")]
    names = {key.get("id"): key.get("attr.name", key.get("id", "")).casefold() for key in keys}
    usual = {names[key.get("id")]: text for key in keys if (text := key.findtext("default", "").strip())}
    # Some writers give every number the default 0, which is no measurement.
    defaults = {name: text for name, text in usual.items() if measure_of(name) and quantity(text)[0] > 0}
    defaults = dict(islice(defaults.items(), _MOST_DEFAULTS))
    for element in root.iter("edge"):
        given = {
            names.get(data.get("key"), data.get("key", "")): data.text for data in element.findall("data")
        }
        yield "edge", {**element.attrib, "given": defaults | element.attrib | given}


def graphml_records(sample: Sample, stated: Stated) -> Iterator[Record]:
    root = xml_of(sample)
    names, defaults = {}, {}
    for key in root.iter("key"):
        name = key.get("attr.name", key.get("id", "")).casefold()
        if key.get("for", "all") in ("node", "all") and name in _NODE_KEYS:
            names[key.get("id")] = name
            if default := key.findtext("default", "").strip():
                defaults[name] = default
    # Some writers give every number the default 0, which is no place.
    if all(re.fullmatch(r"[-+]?[0.]+", defaults.get(name, "0")) for axis in AXES for name in axis):
        defaults = {name: value for name, value in defaults.items() if name in ("label", "name")}
    edges = list(_graphml_edges(root))
    linked = {each.get(end) for _, each in edges for end in ("source", "target")}
    for element in root.iter("node"):
        if element.find("graph") is not None and element.get("id") not in linked:
            yield note("groups of nodes are not switches, and are left out")
            continue
        given = {
            names.get(data.get("key"), ""): (data.text or "").strip() for data in element.findall("data")
        }
        # yEd keeps the label with the node's shape.
        if drawn := element.findtext("data/*/NodeLabel", "").strip():
            given.setdefault("name", drawn)
        yield "node", defaults | given | element.attrib
    yield from edges
    if next(root.iter("hyperedge"), None) is not None:
        yield note("hyperedges are left out")
