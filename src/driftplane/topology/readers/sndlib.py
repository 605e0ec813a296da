"""SNDlib's networks and demand matrices, in its native format and in XML."""

import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element

import numpy as np

from driftplane.errors import InputError
from driftplane.files.formats import Sample, Stated
from driftplane.files.text import File
from driftplane.topology.network import looks_geographic
from driftplane.topology.readers.assembly import Record, demand, edge, node, note, with_implied_nodes
from driftplane.topology.readers.documents import is_plain, lines_of, xml_of

_SECTION = re.compile(r"\s*(META|NODES|LINKS|DEMANDS|ADMISSIBLE_PATHS)\s*\(", re.I)
_ON_A_MAP, _ON_A_PAGE = ("longitude", "latitude"), ("page x", "page y")


def _native_records(lines: list[str], path: File) -> Iterator[Record]:
    section, depth, nodes = "", 0, []
    for number, line in enumerate(lines, 1):
        line = line.partition("#")[0]
        opening = None if depth else _SECTION.match(line)
        if opening:
            section, line, depth = opening[1].upper(), line[opening.end() :], 1
        if not depth:
            continue
        depth = max(0, depth + line.count("(") - line.count(")"))
        if not (words := re.sub(r"[()]", " ", line).split()):
            continue
        if section == "NODES":
            try:
                nodes.append((words[0], [float(word) for word in words[1:3]]))
            except ValueError:
                raise InputError("the coordinates are not numbers", path, f"line {number}") from None
        elif section == "LINKS" and len(words) >= 3:
            yield edge(words[1], words[2])
        elif section == "DEMANDS" and len(words) >= 4:
            # The amount follows the routing unit.
            yield demand(words[1], words[2], words[min(4, len(words) - 1)])
        elif section in ("LINKS", "DEMANDS"):
            cause = "a link needs two ends" if section == "LINKS" else "a demand needs two ends and a value"
            raise InputError(cause, path, f"line {number}")
    if depth and section in ("NODES", "LINKS", "DEMANDS"):
        raise InputError(f"the file ends before its {section} section is closed", path, "end of file")
    places = [at for _, at in nodes if len(at) == 2]
    axes = _ON_A_MAP if places and looks_geographic(np.array(places)) else _ON_A_PAGE
    for name, at in nodes:
        yield node(name, **dict(zip(axes, at, strict=False)))


def _xml_records(root: Element) -> Iterator[Record]:
    for nodes in root.iterfind("networkStructure/nodes"):
        x, y = _ON_A_MAP if nodes.get("coordinatesType") == "geographical" else _ON_A_PAGE
        for each in nodes.iterfind("node"):
            yield "node", {**each.attrib, x: each.findtext(".//x"), y: each.findtext(".//y")}
    for link in root.iterfind("networkStructure/links/link"):
        yield edge(link.findtext("source", "").strip(), link.findtext("target", "").strip())
    for each in root.iterfind("demands/demand"):
        yield demand(*(each.findtext(tag, "").strip() for tag in ("source", "target", "demandValue")))


def recognises(sample: Sample) -> bool:
    if is_plain(sample):
        return sample.has(r"^[ \t]*+NODES[ \t]*+\(")
    return xml_of(sample).find("networkStructure") is not None


def records(sample: Sample, stated: Stated) -> Iterator[Record]:
    return (
        _native_records(lines_of(sample), sample.path) if is_plain(sample) else _xml_records(xml_of(sample))
    )


def joined(files: list[list[Record]]) -> list[Record]:
    """A demand matrix is a file with nodes and demands but no links. Matrices replace the network's demands."""
    kinds = [{kind for kind, _ in records} for records in files]
    matrices = [each for each, has in zip(files, kinds, strict=True) if "demand" in has and "edge" not in has]
    if len(files) == 1 or not matrices:
        return [record for records in files for record in records]
    networks = [each for each in files if each not in matrices]
    structure = [record for each in networks or matrices for record in each if record[0] != "demand"]
    demands = [record for each in matrices for record in each if record[0] == "demand"]
    return [*with_implied_nodes(structure), *demands, note("the demands are the sum of the matrices given")]
