"""Graphviz's DOT. The time that pydot takes doubles with each level of braces, hence this parser."""

import re
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from driftplane.errors import InputError
from driftplane.files.formats import Sample, Stated
from driftplane.files.text import composed
from driftplane.topology.readers.assembly import Attributes, Record, edge, node, note
from driftplane.topology.readers.documents import MOST_DEPTH, check_entries, check_values, text_of, too_deep
from driftplane.topology.readers.locating import AXES

MOST_ATTRIBUTES = 100

SIGN = (
    r'^[ \t]*+(?:/\*[^\n]{0,200}?\*/[ \t]*+)?(?:strict\s++)?(?:di)?graph\b\s*+(?:"[^"\n]*+"|[\w.]++)?\s*+\{'
)
_TOKEN = re.compile(
    r"""(?P<skip>\s++|//[^\n]*+|\#[^\n]*+|/\*.*?\*/)
    |"(?P<quoted>(?:[^"\\]++|\\.)*+)"
    |(?P<mark>--|->|[{}\[\];,=:+<])
    |(?P<word>-?[\w.\x80-\U0010ffff]++)""",
    re.S | re.X,
)
_KEYWORDS = ("strict", "graph", "digraph", "subgraph", "node", "edge")
_ANGLE = re.compile("[<>]")


class _Token(NamedTuple):
    kind: str
    """A mark, a keyword, "name" or "end"."""
    text: str
    at: int


class _Parser:
    def __init__(self, sample: Sample) -> None:
        self.path, self.text = sample.path, text_of(sample)
        self.nodes: dict[str, Attributes] = {}
        self.links: list[Record] = []
        self.subgraphs: dict[str, dict[str, None]] = {}
        self.work = 0
        self.tokens = self._tokens()
        self.next = next(self.tokens)

    def _error(self, cause: str, at: int) -> InputError:
        line = self.text.count("\n", 0, at) + 1
        return InputError(f"not valid DOT: {cause}", self.path, f"line {line}")

    def _spend(self, work: int) -> None:
        """Braces and defaults let a short file stand for a great many links and attributes."""
        self.work += work
        check_values(self.work, self.path)

    def _tokens(self) -> Iterator[_Token]:
        # A title or a command may stand above the graph, but a comment there may hold another.
        opening = re.search(SIGN, self.text, re.M | re.I)
        at = opening.start() if opening and "/*" not in self.text[: opening.start()] else 0
        while at < len(self.text):
            if not (match := _TOKEN.match(self.text, at)):
                raise self._error(
                    f"{self.text[at]!r} is out of place; put a name that holds it in quotes", at
                )
            start, at = at, match.end()
            if match["mark"] == "<":
                at = self._end_of_html(start)
                yield _Token("name", self.text[start:at], start)
            elif match["quoted"] is not None:
                yield _Token("name", match["quoted"].replace("\\\n", "").replace('\\"', '"'), start)
            elif not match["skip"]:
                word = match[0].casefold()
                yield _Token(word if match["mark"] or word in _KEYWORDS else "name", match[0], start)
        while True:
            yield _Token("end", "", at)

    def _end_of_html(self, start: int) -> int:
        depth = 0
        for match in _ANGLE.finditer(self.text, start):
            if not (depth := depth + (1 if match[0] == "<" else -1)):
                return match.end()
        raise self._error("a < is never closed", start)

    def _take(self, *kinds: str) -> _Token | None:
        if (token := self.next).kind not in kinds:
            return None
        self._spend(1)
        self.next = next(self.tokens)
        return token

    def _expect(self, *kinds: str) -> str:
        if (token := self._take(*kinds)) is None:
            found = repr(self.next.text[:40]) if self.next.kind != "end" else "the end of the file"
            wanted = {"name": "a name", "end": "the end of the file"}.get(kinds[0], kinds[0])
            raise self._error(f"{wanted} was expected, not {found}", self.next.at)
        return token.text

    def _name(self) -> str:
        parts = [self._expect("name")]
        while self._take("+"):
            parts.append(self._expect("name"))
        return "".join(parts)

    def _attributes(self, defaults: Attributes) -> Attributes:
        found = dict(defaults) if self.next.kind == "[" else defaults
        while self._take("["):
            while not self._take("]"):
                key = self._name().casefold()
                found[key] = self._name() if self._take("=") else "true"
                self._take(",", ";")
                if len(found) > MOST_ATTRIBUTES:
                    raise self._error(f"the limit is {MOST_ATTRIBUTES} attributes", self.next.at)
        return found

    def graph(self) -> None:
        self._take("strict")
        self._expect("graph", "digraph")
        self._take("name")
        self._block({"node": {}, "edge": {}}, 0)
        self._take(";")
        self._expect("end")

    def _block(self, defaults: dict[str, Attributes], depth: int) -> dict[str, None]:
        """The nodes inside a pair of braces."""
        if depth > MOST_DEPTH:
            raise too_deep(self.path)
        defaults, inside = dict(defaults), dict[str, None]()
        self._expect("{")
        while not self._take("}"):
            if keyword := self._take("graph", "node", "edge"):
                defaults[keyword.kind] = self._attributes(defaults.get(keyword.kind, {}))
            elif not self._take(";"):
                inside |= dict.fromkeys(self._statement(defaults, depth))
        return inside

    def _statement(self, defaults: dict[str, Attributes], depth: int) -> list[str]:
        plain = self.next.kind == "name"
        groups = [self._group(defaults, depth)]
        while self._take("--", "->"):
            groups.append(self._group(defaults, depth))
        if len(groups) == 1:
            given = self._attributes({})
            for name in groups[0] if plain and given else ():
                self._spend(len(self.nodes[name]) // 10)
                self.nodes[name] = self.nodes[name] | given
        else:
            given = self._attributes(defaults["edge"])
            for sources, targets in pairwise(groups):
                check_entries(len(self.links) + len(sources) * len(targets), "links", self.path)
                self.links += [edge(source, target, given) for source in sources for target in targets]
        return [name for group in groups for name in group]

    def _group(self, defaults: dict[str, Attributes], depth: int) -> list[str]:
        """One side of a link: a subgraph, or nodes with commas between. Empty for a setting of the graph."""
        if self.next.kind in ("subgraph", "{"):
            named = self._take("subgraph") and self._take("name")
            inside = self.subgraphs.setdefault(named.text, {}) if named else {}
            inside |= self._block(defaults, depth + 1)
            self._spend(len(inside))
            return list(inside)
        names: list[str] = []
        while not names or self._take(","):
            name = composed(self._name())
            if not names and self._take("="):
                self._name()
                break
            # A port, and a point of the compass.
            while self._take(":"):
                self._name()
            self.nodes.setdefault(name, defaults["node"])
            names.append(name)
        return names


def _node(name: str, given: Attributes) -> Record:
    places = {key: given[key] for axis in AXES for key in axis if key in given}
    if at := re.fullmatch(r"(-?[\d.]{1,20}), ?(-?[\d.]{1,20})!?", given.get("pos", "")):
        places |= {"page x": at[1], "page y": at[2]}
    # A label of several lines or fields is a drawing, and no name.
    label = given.get("label", "")
    return node(name, label=None if re.search(r"[\\<|\n]", label) else label, name=name, **places)


def records(sample: Sample, stated: Stated) -> Iterator[Record]:
    parser = _Parser(sample)
    parser.graph()
    yield from (_node(name, given) for name, given in parser.nodes.items())
    for link in parser.links:
        if "invis" in link[1]["given"].get("style", ""):
            yield note("invisible edges only arrange the drawing, and are left out")
        else:
            yield link
