"""XML, JSON and YAML, parsed within limits that a small file cannot get around by nesting or expanding."""

import json
import re
from typing import Any
from xml.etree.ElementTree import Element, ParseError, TreeBuilder

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser

from driftplane.errors import InputError
from driftplane.files.formats import Sample
from driftplane.files.text import File, read_text, without_opening_comments

MOST_BYTES = 64 * 2**20
MOST_YAML_BYTES = 4 * 2**20
MOST_ENTRIES = 2_000_000
"""Lines, lists, objects or elements, whichever a format is made of."""
MOST_VALUES = 5_000_000
MOST_DEPTH = 100

_XML = re.compile(r"\s*+<[?!a-z]", re.I)
_JSON = re.compile(r'\s*+(?:\{|\[\s*+(?:[\[\]{"]|\d++\s*+[,\]]|\Z))')
# The parser copies a default attribute, or the name of a namespace, into every element that it applies to.
_REPEATED_XML = re.compile(r"""<!ATTLIST|xmlns[^\s=]{0,256}+\s*+=\s*+(?:"[^"]{1024}|'[^']{1024})""")


def check_entries(count: int, what: str, path: File) -> None:
    if count > MOST_ENTRIES:
        raise InputError(f"has more than {MOST_ENTRIES:,} {what}, the limit for a network", path)


def check_values(count: int, path: File) -> None:
    if count > MOST_VALUES:
        raise InputError(f"has more than {MOST_VALUES:,} values, the limit for a network", path)


def too_deep(path: File) -> InputError:
    return InputError(f"is nested too deeply; the limit is {MOST_DEPTH} levels", path)


class _Builder(TreeBuilder):
    """Drops namespaces, which writers of one format do not agree on."""

    depth = 0

    def start(self, tag: Any, attributes: Any, /) -> Element:
        self.depth += 1
        if self.depth > MOST_DEPTH:
            raise RecursionError
        return super().start(tag.rpartition("}")[2], attributes)

    def end(self, tag: Any, /) -> Element:
        self.depth -= 1
        return super().end(tag.rpartition("}")[2])


def parse_xml(text: str, path: File) -> Element:
    check_entries(text.count("<") - text.count("</"), "elements", path)
    if _REPEATED_XML.search(text):
        raise InputError("XML attribute lists, and namespaces over 1,023 characters, are not accepted", path)
    parser = DefusedXMLParser(target=_Builder())
    try:
        parser.feed(text.lstrip())
        root: Element = parser.close()
    except ParseError as error:
        line = error.position[0] + text.count("\n", 0, len(text) - len(text.lstrip()))
        raise InputError(
            f"not valid XML: {str(error).partition(': line')[0]}", path, f"line {line}"
        ) from None
    except DefusedXmlException:
        raise InputError("XML entities are not accepted", path) from None
    except RecursionError:
        raise too_deep(path) from None
    return root


def parse_json(text: str, path: File) -> Any:
    check_entries(text.count("{") + text.count("["), "objects and lists", path)
    check_values(text.count(","), path)
    try:
        return json.loads(without_opening_comments(text))
    except json.JSONDecodeError as error:
        raise InputError(f"not valid JSON: {error.msg}", path, f"line {error.lineno}") from None
    except (RecursionError, ValueError):
        raise InputError("is nested too deeply, or holds an absurd number", path) from None


def parse_yaml(text: str, path: File) -> Any:
    """Every scalar stays text, and an alias shares its anchor's value instead of copying it."""
    import yaml

    if len(text) > MOST_YAML_BYTES:
        raise InputError(f"is over the limit of {MOST_YAML_BYTES // 2**20} MiB for YAML", path)
    loader = yaml.CBaseLoader if yaml.__with_libyaml__ else yaml.BaseLoader
    try:
        depth = 0
        for count, event in enumerate(yaml.parse(text, loader)):
            check_entries(count, "entries", path)
            depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
            if depth > MOST_DEPTH:
                raise too_deep(path)
        return next((document for document in yaml.load_all(text, loader) if document), {})
    except yaml.MarkedYAMLError as error:
        # Newer releases of libyaml have a limit of their own, which they reach by reading ahead.
        if "nesting depth" in str(error.problem):
            raise too_deep(path) from None
        place = f"line {error.problem_mark.line + 1}" if error.problem_mark else None
        raise InputError(f"not valid YAML: {error.problem}", path, place) from None
    except yaml.YAMLError as error:
        raise InputError(f"not valid YAML: {' '.join(str(error).split())[:200]}", path) from None
    except RecursionError:
        raise too_deep(path) from None


class Walk:
    """Counts the YAML entries visited, since aliases let a small file hold the same large table many times."""

    def __init__(self, path: File) -> None:
        self.path = path
        self.visited = 0

    def table(self, value: Any) -> dict[str, Any]:
        """A mapping with its merge keys (<<) applied. The first to give a key wins."""
        found: dict[str, Any] = {}
        pending = [value]
        while pending:
            each = pending.pop() or {}
            self.visited += 1 + len(each)
            check_entries(self.visited, "entries once its aliases are expanded", self.path)
            if isinstance(each, list):
                pending += reversed(each)
            elif each not in ("null", "~"):
                for key, inner in each.items():
                    found.setdefault(key, inner)
                if "<<" in each:
                    pending.append(each["<<"])
        found.pop("<<", None)
        return found


def _text(sample: Sample) -> str:
    return read_text(sample.path, MOST_BYTES)


def _json(sample: Sample) -> Any:
    return parse_json(text_of(sample), sample.path) if _JSON.match(sample.body) else None


def _xml(sample: Sample) -> Element | None:
    return parse_xml(text_of(sample), sample.path) if _XML.match(sample.body) else None


def text_of(sample: Sample) -> str:
    return sample.parsed(_text)


def lines_of(sample: Sample) -> list[str]:
    check_entries(text_of(sample).count("\n"), "lines", sample.path)
    return text_of(sample).split("\n")


def json_of(sample: Sample) -> Any:
    """None for a file that does not begin like JSON."""
    return sample.parsed(_json)


def xml_of(sample: Sample) -> Element:
    """An empty element for a file that does not begin like XML."""
    root = sample.parsed(_xml)
    return Element("") if root is None else root


def is_plain(sample: Sample) -> bool:
    """Text, and neither JSON nor XML."""
    return not (sample.is_binary or _JSON.match(sample.body) or _XML.match(sample.body))
