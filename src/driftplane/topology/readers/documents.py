"""XML, JSON and YAML, parsed within limits that a small file cannot get around by nesting or expanding."""

import json
import re
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError, TreeBuilder

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser

from driftplane.errors import InputError
from driftplane.files.text import without_opening_comments

MOST_BYTES = 64 * 2**20
MOST_YAML_BYTES = 4 * 2**20
MOST_ENTRIES = 2_000_000
"""Lines, lists, objects or elements, whichever a format is made of."""
MOST_VALUES = 5_000_000
MOST_DEPTH = 100

# The parser copies a default attribute, or the name of a namespace, into every element that it applies to.
_REPEATED_XML = re.compile(r"""<!ATTLIST|xmlns[^\s=]{0,256}+\s*+=\s*+(?:"[^"]{1024}|'[^']{1024})""")


def check_entries(count: int, what: str, path: Path) -> None:
    if count > MOST_ENTRIES:
        raise InputError(f"has more than {MOST_ENTRIES:,} {what}, the limit for a network", path)


def check_values(count: int, path: Path) -> None:
    if count > MOST_VALUES:
        raise InputError(f"has more than {MOST_VALUES:,} values, the limit for a network", path)


def _too_deep(path: Path) -> InputError:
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


def parse_xml(text: str, path: Path) -> Element:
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
        raise _too_deep(path) from None
    return root


def parse_json(text: str, path: Path) -> Any:
    check_entries(text.count("{") + text.count("["), "objects and lists", path)
    check_values(text.count(","), path)
    try:
        return json.loads(without_opening_comments(text))
    except json.JSONDecodeError as error:
        raise InputError(f"not valid JSON: {error.msg}", path, f"line {error.lineno}") from None
    except (RecursionError, ValueError):
        raise InputError("is nested too deeply, or holds an absurd number", path) from None


def parse_yaml(text: str, path: Path) -> Any:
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
                raise _too_deep(path)
        return next((document for document in yaml.load_all(text, loader) if document), {})
    except yaml.MarkedYAMLError as error:
        # Newer releases of libyaml have a limit of their own, which they reach by reading ahead.
        if "nesting depth" in str(error.problem):
            raise _too_deep(path) from None
        place = f"line {error.problem_mark.line + 1}" if error.problem_mark else None
        raise InputError(f"not valid YAML: {error.problem}", path, place) from None
    except yaml.YAMLError as error:
        raise InputError(f"not valid YAML: {' '.join(str(error).split())[:200]}", path) from None
    except RecursionError:
        raise _too_deep(path) from None
