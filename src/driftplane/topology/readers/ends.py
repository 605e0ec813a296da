"""Which headings name a link's two ends, and whether pairs with no such headings are links at all."""

import re
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from driftplane.files.tables import fold
from driftplane.topology.measures import measure_of

_NOUNS = (
    *("", "node", "switch", "device", "router", "site", "dpid", "id", "name", "nodeid", "switchid"),
    *("nodename", "switchname", "region", "city", "pop"),
)
_SIDES = (("source", "target"), ("source", "destination"), ("src", "dst"), ("src", "dest"), ("from", "to"))
# Folded headings of the two ends, the most telling first. Alone, "a" and "b" could be nodes.
_ENDS = [
    *((a + noun, b + noun) for noun in _NOUNS for a, b in _SIDES),
    *((noun + a, noun + b) for noun in _NOUNS[1:] for a, b in _SIDES),
    ("node1", "node2"),
    *((noun + "a", noun + b) for noun in ("node", "end", "endpoint") for b in "bz"),
    *(("a" + noun, b + noun) for noun in ("end", "node", "site", "device") for b in "bz"),
    *(("local" + noun, "remote" + noun) for noun in ("node", "switch", "device", "router", "site")),
    *((noun, far) for noun in ("node", "switch", "device") for far in ("neighbor", "neighbour", "peer")),
    ("origin", "destination"),
]
_OF_TRAFFIC = re.compile(
    r"(?:num|n|total)?(?:bytes|octets|packets|pkts|flows|requests|demands?|traffic|volume)"
    r"(?:count|value|[kmg]?bps)?|proto"
)
_OF_A_LOG = re.compile(r"(?:start|end|date)?time(?:stamp)?(?:s|ms|us|ns|utc)?|ts|slot|start|firstseen")
_OF_A_LINK = re.compile(r"(?:link)?(?:bandwidth|bw|capacity|speed|weight|cost|metric|loss|jitter).*")

_NUMBER = re.compile(r"[-+]?(?:\d+(?:[.,]\d*)?|\.\d+)(?:[eE][-+]?\d+)?")
_TIME = re.compile(r"\d{4}[-/]\d\d[-/]\d\d.*|\d\d?[-/.]\d\d?[-/.]\d{4}\b.*|\d\d?:\d\d:\d\d(?:[.,]\d+)?")
_STAMP = re.compile(r"(?<!\S)(?:\d++\.\d{3,}+|\d\d:\d\d:\d\d(?:\.\d++)?)(?!\S)")
_ADDRESS = re.compile(r"\d{1,3}(?:\.\d{1,3}){3}")
_TIER = re.compile(r"leaf|spine|tor|agg|core|edge|s(?:w|witch)?\d", re.I)
# Fewer rows than this count upwards by chance.
_LEAST_SERIES = 6


@lru_cache(256)
def end_columns(headings: tuple[str, ...]) -> tuple[int, int] | None:
    folded = [fold(each) for each in headings]
    present = set(folded)
    return next(((folded.index(a), folded.index(b)) for a, b in _ENDS if a in present and b in present), None)


def is_of_a_link(heading: str) -> bool:
    return bool(measure_of(heading) or _OF_A_LINK.fullmatch(fold(heading)))


def doubt_of_headings(headings: Sequence[str]) -> str | None:
    """Flow logs and lists of demands have a source and a destination too."""
    measures = [each for each in map(measure_of, headings) if each and not each.is_length]
    if {"protocol", "length"} <= set(map(fold, headings)):
        return "its columns Protocol and Length make it a list of packets"
    for heading in headings:
        if _OF_TRAFFIC.fullmatch(fold(heading)) and not any(map(_OF_A_LINK.fullmatch, map(fold, headings))):
            return f"its column {heading[:40]!r} is about traffic, not links"
        if _OF_A_LOG.fullmatch(fold(heading)) and not measures:
            return f"its column {heading[:40]!r} makes it a log, not a list of links"
    return None


def is_number(cell: str) -> bool:
    return len(cell) < 64 and _NUMBER.fullmatch(cell) is not None


def shape(cell: str) -> str:
    return re.sub(r"\d+", "0", cell)


def count_parts(pairs: Sequence[tuple[str, str]]) -> tuple[int, int]:
    """The nodes, and the connected parts."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    index: dict[str, int] = {}
    ends = np.array([index.setdefault(end, len(index)) for pair in pairs for end in pair], np.int32)
    graph = coo_array((np.ones(len(pairs)), (ends[::2], ends[1::2])), shape=(len(index),) * 2)
    return len(index), int(connected_components(graph, directed=False)[0])


def doubt_of_names(pairs: Sequence[tuple[str, str]]) -> str | None:
    """Why these are not the names of nodes. It holds for any first part of a file too."""
    columns = [dict.fromkeys(column) for column in zip(*pairs, strict=True)]
    for name in (name for column in columns for name in column):
        if _TIME.fullmatch(name):
            return f"{name[:40]!r} is a time, not a node"
        if name.count(" ") > 2 and _STAMP.search(name):
            return f"{name[:40]!r} holds a time, as a line of a log does"
        if name in ("=", ":", "=>") or (name.endswith(":") and not name.endswith("::")):
            return f"{name[:40]!r} belongs to a setting or a list, and is no node"
        if not name.isdecimal() and is_number(name):
            value = float(name.replace(",", "."))
            if value < 0 or not value.is_integer():
                return f"{name!r} is a measurement, not a node"
    numbers = [sum(map(is_number, column)) / len(column) for column in columns]
    if len(pairs) > 1 and max(numbers) == 1 and min(numbers) < 0.5:
        return "one column holds names and the other numbers"
    if any(numbers) and any(_ADDRESS.fullmatch(name) for column in columns for name in column):
        return "it mixes numbers and addresses"
    if (
        len(pairs) > 2
        and numbers[0] == 1
        and len({name for _, name in pairs[:2] if not is_number(name)}) == 2
    ):
        return "it lists numbered names and then links"
    return None


def is_plainly_a_network(pairs: Sequence[tuple[str, str]], beside: Sequence[str]) -> bool:
    """Whether the ends vouch for themselves, whatever the cells `beside` them are: of one kind, and all joined up."""
    firsts, seconds = (set(column) for column in zip(*pairs, strict=True))
    names = firsts | seconds
    if any(names == set(map(str, range(start, start + len(names)))) for start in (0, 1)):
        # Small whole numbers beside them could be ports or further neighbours.
        most = max(10, 2 * len(names))
        unlike = any(not cell.isdecimal() or len(cell) > 9 or int(cell) > most for cell in beside)
        one_kind = unlike and all(one != other for one, other in pairs)
    elif any(is_number(name) or _ADDRESS.fullmatch(name) for name in names):
        return False
    else:
        one_kind = bool(firsts & seconds) or all(map(_TIER.match, names))
    return one_kind and len(set(pairs)) == len(pairs) > 1 and count_parts(pairs)[1] == 1


def doubt_of_pairs(pairs: Sequence[tuple[str, str]]) -> str | None:
    """Why all these pairs together are no network. Any two columns can be drawn as one, but few hang together."""
    if doubt := doubt_of_names(pairs):
        return doubt
    nodes, parts = count_parts(pairs)
    firsts, seconds = (set(column) for column in zip(*pairs, strict=True))
    apart = f"as links, its {len(pairs):,} rows would fall into {parts:,} unconnected parts"
    if not all(map(is_number, firsts | seconds)):
        alike = len({shape(name) if len(name) > 1 else "" for name in firsts | seconds}) == 1
        return apart if parts == len(pairs) > 1 + alike else None
    ends = np.array([[float(end.replace(",", ".")) for end in pair] for pair in pairs])
    numbered_in_turn = np.ptp(ends) < 2 * nodes
    if len(pairs) < 3 and parts == len(pairs) and not numbered_in_turn:
        return "its few numbers could be anything"
    # Parts that are apart are believable when they are few, and either numbered in turn or well linked.
    few = parts <= max(2, nodes / 4) if numbered_in_turn else parts <= nodes / 4 and len(pairs) >= nodes
    if parts > 1 and not few:
        return apart
    loops, every_pair = int((ends[:, 0] == ends[:, 1]).sum()), len(set(pairs)) == len(firsts) * len(seconds)
    if loops > (0 if every_pair else max(1, len(pairs) / 20)) and not (every_pair and firsts == seconds):
        return f"{loops:,} of its rows would link a node to itself"
    if 2 * len(set(pairs)) < len(pairs):
        return "most of its rows repeat an earlier pair"
    if len(pairs) >= _LEAST_SERIES and (np.diff(ends[:, 0]) > 0).all():
        # One link from each node, in order, is how a tree or a ring is listed, and otherwise a series.
        tree_or_ring = parts == 1 and (nodes > len(pairs) or len(seconds) == len(pairs))
        return None if tree_or_ring else "its first column counts the rows, as in a series"
    return None
