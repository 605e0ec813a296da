"""Result files. JSON holds everything and can be opened again; CSV has a row a run."""

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from driftplane.errors import InputError
from driftplane.files.atomic import write_text
from driftplane.files.tables import write_table
from driftplane.files.text import read_text
from driftplane.simulation.result import Delay, Result

FORMAT_VERSION = 1
"""It rises when a key goes or changes its meaning. A new key has a default, and older readers pass over it."""
MOST_BYTES = 2**32


def check_result_path(path: str | os.PathLike[str]) -> None:
    if Path(path).suffix.lower() not in (".json", ".csv"):
        raise InputError("results can be saved as .json or .csv", path)


def _flattened(tables: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in tables.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, json.dumps(value) if isinstance(value, list) else value


def _row(result: Result) -> dict[str, Any]:
    tables = {**result.summary(), "format_version": FORMAT_VERSION, "scenario": result.scenario}
    # The same columns whether or not cost is a time.
    tables["setup_ms"] = tables["setup_ms"] or dict.fromkeys(Delay.model_fields)
    return dict(_flattened(tables))


def save_results(results: Sequence[Result], path: str | os.PathLike[str]) -> None:
    """The file's ending picks the format."""
    check_result_path(path)
    if Path(path).suffix.lower() == ".json":
        document = {"format_version": FORMAT_VERSION, "results": [result.model_dump() for result in results]}
        write_text(path, json.dumps(document, allow_nan=False) + "\n")
        return
    rows = [_row(result) for result in results]
    header = list(dict.fromkeys(key for row in rows for key in row))
    write_table(path, header, ([row.get(key) for key in header] for row in rows))


def load_results(path: str | os.PathLike[str]) -> list[Result]:
    text = read_text(path, MOST_BYTES)
    try:
        document = json.loads(text)
        if document["format_version"] > FORMAT_VERSION:
            raise InputError("was written by a newer driftplane", path, "format_version")
        return [Result.model_validate(result) for result in document["results"]]
    except json.JSONDecodeError as error:
        raise InputError(f"not valid JSON: {error.msg}", path, f"line {error.lineno}") from None
    except (KeyError, TypeError, RecursionError, ValidationError):
        raise InputError("is not a driftplane result file", path) from None
