"""TOML files checked against a pydantic model, with errors that name the line, the key and the cause."""

import os
import re
import tomllib
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, Literal, TypeVar, get_args, get_origin

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator
from pydantic_core import ErrorDetails, PydanticCustomError

from driftplane.errors import InputError, suggest
from driftplane.files.text import read_text

MOST_BYTES = 16 * 2**20

Key = Sequence[str | int]
_Model = TypeVar("_Model", bound=BaseModel)

_HEADER = re.compile(r"\s*(\[\[?)([^\[\]=,]+)\]\]?\s*(#.*)?")
_ASSIGNMENT = re.compile(r"\s*([^=#\[{]+?)\s*=")
_DEEP_KEY = re.compile(r"""^[ \t\[]*(?:(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+){64}""", re.M)


def _alternatives(annotation: object) -> Iterator[object]:
    yield annotation
    for inner in get_args(annotation):
        yield from _alternatives(inner)


def _refusal(key: str, cause: str) -> PydanticCustomError:
    return PydanticCustomError("key", "{cause}", {"key": key, "cause": cause})


class Section(BaseModel):
    """A table of a settings file. Its keys, and words from a fixed choice, may be in any letter case."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        use_attribute_docstrings=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _as_people_write(cls, table: object) -> object:
        if not isinstance(table, Mapping):
            return table
        fields = {field.alias or name: field for name, field in cls.model_fields.items()}
        spelling = {name.casefold(): name for name in fields}
        tidy: dict[str, object] = {}
        for written, value in table.items():
            key = spelling.get(str(written).casefold())
            if key is None:
                raise _refusal(written, f"unknown key{suggest(str(written), fields)}")
            if key in tidy:
                raise _refusal(written, "is given twice")
            kinds = list(_alternatives(fields[key].annotation))
            # Pydantic would read true as 1.
            if isinstance(value, bool) and bool not in kinds:
                raise _refusal(written, "cannot be true or false")
            if isinstance(value, str):
                words = [word for kind in kinds if get_origin(kind) is Literal for word in get_args(kind)]
                value = next((word for word in words if word == value.strip().casefold()), value)
            tidy[key] = value
        return tidy


class Document:
    """The tables of a settings file, and where in it each key stands."""

    def __init__(
        self,
        tables: Mapping[str, Any],
        file: str | os.PathLike[str] | None = None,
        text: str = "",
        overridden: Collection[str] = (),
    ) -> None:
        self.overridden = overridden
        self.tables = tables
        self.file = file
        self.text = text

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> "Document":
        text = read_text(path, MOST_BYTES)
        try:
            # The parser takes quadratic time over the parts of one dotted key.
            if _DEEP_KEY.search(text):
                raise RecursionError
            return cls(tomllib.loads(text), path, text)
        except RecursionError:
            raise InputError("is nested too deeply to be a settings file", path) from None
        except ValueError as error:
            cause, _, place = str(error).rstrip(")").partition(" (at ")
            raise InputError(f"not valid TOML: {cause[:1].lower()}{cause[1:]}", path, place) from None

    def check(self, model: type[_Model]) -> _Model:
        try:
            return model.model_validate(self.tables)
        except ValidationError as failure:
            # A value that fits no member of a union fails once for each. The most telling one is kept.
            errors = [(self._key_of(error), error) for error in failure.errors()]
            first = errors[0][0]
            key, error = max(
                (each for each in errors if each[0][: len(first)] == first),
                key=lambda each: (len(each[0]), not each[1]["type"].endswith(("_type", "literal_error"))),
            )
            raise self.error(key, _cause(error)) from None

    def error(self, key: Key | str, cause: str) -> InputError:
        """An error about a key such as "traffic.rate", with its line where the file has one."""
        parts = key.split(".") if isinstance(key, str) else key
        name = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in parts)[1:]
        line = None if name.casefold() in self.overridden else self._line_of(parts)
        return InputError(cause, self.file, f"line {line}, {name}" if line else name)

    def _key_of(self, error: ErrorDetails) -> list[str | int]:
        """Pydantic's location, less the names it gives to the members of unions."""
        key: list[str | int] = []
        value: Any = self.tables
        for part in error["loc"]:
            if isinstance(value, Mapping):
                written = {str(name).casefold(): name for name in value}
                if (name := part if part in value else written.get(str(part).casefold())) is None:
                    continue
                value = value[name]
            elif isinstance(value, list) and isinstance(part, int):
                value = value[part]
            else:
                continue
            key.append(part)
        if error["type"] == "missing":
            key.append(error["loc"][-1])
        elif error["type"] == "key":
            key.append(error["ctx"]["key"])
        return key

    def _line_of(self, key: Key) -> int | None:
        """The line that spells out the most of `key`."""
        wanted = [part.casefold() if isinstance(part, str) else part for part in key]
        table: list[str | int] = []
        repeats: dict[str, int] = {}
        best, depth = None, 0
        for number, line in enumerate(self.text.split("\n"), 1):
            if header := _HEADER.fullmatch(line):
                here = table = _parts(header[2])
                if header[1] == "[[":
                    repeats[header[2]] = repeats.get(header[2], -1) + 1
                    table.append(repeats[header[2]])
            elif assignment := _ASSIGNMENT.match(line[:500]):
                here = table + _parts(assignment[1])
            else:
                continue
            if len(here) > depth and here == wanted[: len(here)]:
                best, depth = number, len(here)
        return best


def _parts(dotted: str) -> list[str | int]:
    return [part.strip().strip("\"'").casefold() for part in dotted.split(".")]


def _cause(error: ErrorDetails) -> str:
    kind, value = error["type"], error["input"]
    if kind == "missing":
        return "is required"
    if kind in ("model_type", "dict_type"):
        return "should be a table"
    cause = re.sub(r"^(Input |Value error, )|, unable to .*|, got a number .*", "", error["msg"])
    if isinstance(value, Mapping | list) or kind == "key":
        return cause
    return f"{cause} (got {value!r:.60})"
