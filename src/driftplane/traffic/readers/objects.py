"""The objects of a JSON file of any size: one a line, one after another, or in one array."""

import json
import re
from collections.abc import Callable, Iterator
from typing import Any

from driftplane.errors import InputError
from driftplane.files.formats import Sample
from driftplane.files.text import File, text_pieces
from driftplane.traffic.readers.collecting import MOST_BYTES, Collector

MOST_OBJECT = 256 * 2**20
"""Characters in one object, which has to be held whole."""

_BETWEEN = re.compile(r"(?:[\s,\]]++|\[(?=\s*+[{\]])|(?:#|//)[^\n]*+\n)*+")
_NEAR_THE_END = 4096
"""An error this close to the end of what has been read may be only a value that is not all there yet."""
_BATCH = 2000

Batch = tuple[list[int], list[Any]]
"""Objects, and the line on which each begins."""


def has_keys(sample: Sample, *patterns: str) -> bool:
    """Whether the file starts as JSON does, and has a key to match each pattern."""
    return sample.body.lstrip().startswith(("{", "[")) and all(
        re.search(rf'"(?:{each})"\s*:', sample.body) for each in patterns
    )


def read_objects(
    path: File, collector: Collector, hook: Callable[[dict[str, Any]], Any] | None = None
) -> Iterator[Batch]:
    """`hook` turns each object, inner ones too, into something smaller as soon as it is complete."""
    decoder, pieces = json.JSONDecoder(object_hook=hook), text_pieces(path, MOST_BYTES)
    text, end, counted, line, ended, any_read = "", 0, 0, 1, False, False
    batch: Batch = [], []
    while True:
        start = between.end() if (between := _BETWEEN.match(text, end)) else end
        if ended and start == len(text):
            break
        try:
            found, end = decoder.raw_decode(text, start)
        except json.JSONDecodeError as error:
            unfinished = len(text) - error.pos < _NEAR_THE_END or error.msg.startswith("Unterminated")
            rest = text[start:].rstrip()
            if ended and any_read and "\n" not in rest and not rest.endswith("}"):
                collector.note("a line that is cut short was left out")
                break
            line += text.count("\n", counted, start)
            if ended or not unfinished:
                line += text.count("\n", start, min(error.pos, start + len(rest)))
                raise InputError("is not valid JSON", path, f"line {line}") from None
            if len(rest) > MOST_OBJECT:
                cause = f"has a JSON object of more than {MOST_OBJECT // 2**20} MiB; export it in parts"
                raise InputError(cause, path, f"line {line}") from None
            # Reading on in growing steps keeps the failed attempts to a share of the work.
            text, ended = _extended(text[start:], pieces)
            end = counted = 0
            continue
        except InputError:
            raise
        except (RecursionError, ValueError) as error:
            cause = "is nested too deeply" if isinstance(error, RecursionError) else "holds an absurd number"
            raise InputError(cause, path, f"line {line + text.count(chr(10), counted, start)}") from None
        line, counted, any_read = line + text.count("\n", counted, start), start, True
        batch[0].append(line)
        batch[1].append(found)
        if len(batch[0]) == _BATCH:
            yield batch
            batch = [], []
    yield batch


def _extended(text: str, pieces: Iterator[str]) -> tuple[str, bool]:
    """With more of the file, and whether that is the last of it."""
    parts, wanted = [text], min(7 * len(text), MOST_OBJECT + _NEAR_THE_END - len(text))
    for piece in pieces:
        parts.append(piece)
        if (wanted := wanted - len(piece)) < 0:
            return "".join(parts), False
    return "".join(parts) + "\n", True
