"""The table of formats: what a row of it is, and how a file finds its row.

Each package of readers lists its own rows as `FORMATS`. A file is read only by a format whose test
recognises it or that the user states. There is no format of last resort.
"""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Generic, Literal, TypeVar, cast

from driftplane.errors import InputError, suggest
from driftplane.files.tables import Table, fold
from driftplane.files.text import File, head, without_opening_comments

Kind = Literal["topology", "cost table", "trace"]
Reader = TypeVar("Reader")
Parsed = TypeVar("Parsed")


class Sample:
    """A file as a format's test sees it: by its start, which is all that most tests need."""

    def __init__(self, path: File, text: str | None = None) -> None:
        self.path = path
        self.text = head(path) if text is None else text
        self.is_binary = "\0" in self.text
        self._parsed: dict[object, Any] = {}

    def parsed(self, parse: Callable[["Sample"], Parsed]) -> Parsed:
        """What several tests and then a reader need is worked out once."""
        if parse not in self._parsed:
            self._parsed[parse] = parse(self)
        return cast(Parsed, self._parsed[parse])

    @cached_property
    def body(self) -> str:
        """Without the comments at the top. Empty for a binary file, whose bytes may spell anything."""
        return "" if self.is_binary else without_opening_comments(self.text)

    def has(self, pattern: str) -> bool:
        """Whatever the letter case, and with ^ and $ at every line."""
        return re.search(pattern, self.body, re.M | re.I) is not None


Test = Callable[[Sample], bool]


def sign(pattern: str) -> Test:
    """A test for a format that gives itself away by a pattern."""
    return lambda sample: sample.has(pattern)


@dataclass(frozen=True)
class Format(Generic[Reader]):
    key: str
    """What a user writes to state it."""
    name: str
    """What `inspect` calls it."""
    kind: Kind
    summary: str
    """What is read, as a line of the manual. Empty for a second test of a format above."""
    recognises: Test
    read: Reader
    roles: tuple[str, ...] = ()
    """The columns that a user may name."""
    by_shape: bool = False
    """Its test goes by the shape of the rows alone, so it yields to any format with a mark of its own."""


@dataclass(frozen=True)
class Foreign:
    """A format that is known only so that it can be refused by name."""

    recognises: Test
    cause: str
    """What the file is, and how to convert it."""


@dataclass(frozen=True)
class Stated:
    """What the user says of a file, which overrules what it looks like."""

    format: str | None = None
    columns: Mapping[str, str | int] = field(default_factory=dict)
    """For each role, a heading, or a column's number counted from 1."""
    unit: str | None = None
    """What the numbers on a network's links are."""

    def __bool__(self) -> bool:
        return bool(self.format or self.columns)

    def positions(self, table: Table) -> dict[str, int]:
        """Where in the table each role is, counted from 0. A heading goes before a number."""
        found = {}
        for role, column in self.columns.items():
            at = None if isinstance(column, int) else table.column(column)
            if at is None and re.fullmatch(r"[0-9]{1,9}", str(column)) and 0 < int(column) <= table.width:
                at = int(column) - 1
            if at is None:
                known = suggest(str(column), table.header) if table.header else f"; it has {table.width}"
                raise InputError(f"has no column {column!r} for the {role}{known}", table.path)
            found[role] = at
        return found

    def is_header(self, folded: list[str]) -> bool:
        """Whether a row holds all the headings that were named, if any were."""
        headings = {fold(str(each)) for each in self.columns.values() if not str(each).isdecimal()}
        return bool(headings) and headings <= set(folded)


UNSTATED = Stated()


def parse_columns(written: Iterable[str]) -> dict[str, str | int]:
    """From the command line's ROLE=COLUMN, several of which may be joined by commas."""
    columns: dict[str, str | int] = {}
    for pair in (pair for each in written for pair in re.split(r",(?=\s*\w+\s*=)", each)):
        role, _, column = (part.strip() for part in pair.partition("="))
        if not role or not column:
            raise InputError(f"columns are named as ROLE=HEADING or ROLE=NUMBER (got {pair[:60]!r})")
        if role.casefold() in columns:
            raise InputError(f"the column for {role!r} is named twice")
        columns[role.casefold()] = column
    return columns


def named(formats: Sequence[Format[Reader]], key: str) -> Format[Reader]:
    """By its key, or by the name that `inspect` prints."""
    spellings = {fold(each.name): each for each in reversed(formats)} | {
        fold(each.key): each for each in formats
    }
    if fold(key) in spellings:
        return spellings[fold(key)]
    raise InputError(f"there is no format {key[:60]!r}{suggest(key, [each.key for each in formats])}")


def candidates(
    formats: Sequence[Format[Reader]], sample: Sample, stated: Stated = UNSTATED
) -> list[Format[Reader]]:
    """The formats that a file may be, in the table's order. Those with a mark shut out those without."""
    if stated.format:
        formats = [named(formats, stated.format)]
    if stated.columns:
        fitting = [each for each in formats if set(stated.columns) <= set(each.roles)]
        if not fitting:
            roles = list(dict.fromkeys(role for each in formats for role in each.roles))
            wrong = next((role for role in stated.columns if role not in roles), None)
            if not roles:
                raise InputError(f"{formats[0].name} has no columns to name", sample.path)
            if wrong:
                raise InputError(f"no column has the role {wrong!r}{suggest(wrong, roles)}", sample.path)
            raise InputError(f"no one format has the columns {', '.join(stated.columns)}", sample.path)
        formats = fitting
    if stated.format:
        return list(formats)
    for by_shape in (False, True):
        if found := [each for each in formats if each.by_shape == by_shape and each.recognises(sample)]:
            return found
    # Columns that are named say what a table is, even if it is past recognising.
    return list(formats) if stated.columns else []


def refusal(sample: Sample, wanted: str, advice: str, foreign: Iterable[Foreign] = ()) -> InputError:
    """For a file that no format recognises. `wanted` is such as "a network"."""
    for each in foreign:
        if each.recognises(sample):
            return InputError(each.cause, sample.path)
    return InputError(f"is not recognised as {wanted}: {_found(sample)}; {advice}", sample.path)


def _found(sample: Sample) -> str:
    if sample.is_binary:
        return "it is not text"
    if not (text := sample.body.strip()):
        return "it is empty"
    if text[0] in "{[":
        keys = list(dict.fromkeys(re.findall(r'"([^"\n]{1,40})"\s*:', text[:4096])))[:6]
        return f"it seems to be JSON with the keys {', '.join(keys)}" if keys else "it seems to be JSON"
    if root := re.match(r"(?:<[?!][^>]*+>\s*+)*+<([\w:-]{1,40})", text):
        return f"it seems to be XML of <{root[1]}>"
    table = Table(sample.path)
    if table.width < 2:
        return f"it seems to be text that begins {text.splitlines()[0][:60]!r}"
    cells = ", ".join(repr(cell[:24]) for cell in table.sample[0].cells[:6])
    return f"it seems to be a table of {table.width} columns that begins {cells}"


def manual(formats: Iterable[Format[Reader]]) -> str:
    """The table as the manual prints it."""
    rows = (f"| {each.name} | `{each.key}` | {each.summary} |\n" for each in formats if each.summary)
    return "| format | state it as | what is read |\n|---|---|---|\n" + "".join(rows)
