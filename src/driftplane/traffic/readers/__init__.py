"""Traces from files, with the format found from the content."""

import os
import re
from collections.abc import Sequence

from driftplane.errors import InputError
from driftplane.files.text import File, head, open_binary, without_opening_comments
from driftplane.traffic.readers import delimited, records, zeek_json
from driftplane.traffic.readers.collecting import Collector
from driftplane.traffic.trace import Trace


def _is_capture(path: File) -> bool:
    with open_binary(path) as stream:
        return records.is_capture(stream.read(4))


def is_trace(path: File) -> bool:
    """A look at the start of a file. Rows of small whole numbers with no header are taken for links."""
    if _is_capture(path):
        return True
    text = head(path)
    return zeek_json.recognises(text) or ("\0" not in text and delimited.recognises(path))


def _worth_reading(paths: list[File], collector: Collector) -> list[File]:
    """Rotation leaves empty files behind."""
    kept: dict[str, File] = {}
    for path in paths:
        with open_binary(path) as stream:
            if not stream.read(1):
                collector.note(f"{os.path.basename(path)} is empty")
            elif os.path.realpath(path) in kept:
                raise InputError("is listed twice", path)
            else:
                kept[os.path.realpath(path)] = path
    return list(kept.values()) or paths


def read_trace(source: File | Sequence[File]) -> Trace:
    """One file, or several of one kind that share a clock, such as rotated logs."""
    paths = [source] if isinstance(source, str | os.PathLike) else list(source)
    if not paths:
        raise InputError("no trace file is given")
    collector = Collector(paths)
    if len(paths) > 1:
        paths = _worth_reading(paths, collector)
    kinds = [_is_capture(path) for path in paths]
    if all(kinds):
        from driftplane.traffic.readers.capture import read_captures

        return read_captures(paths, collector)
    if any(kinds):
        raise InputError("is a capture, and cannot be joined with a log or a table", paths[kinds.index(True)])
    formats = []
    for path in paths:
        text = head(path)
        if "\0" in text:
            raise InputError(
                "is neither text nor a pcap or pcapng capture; convert flow records with `nfdump -o csv`, "
                "and other captures with `editcap -F pcapng`",
                path,
            )
        is_zeek_json = zeek_json.recognises(text)
        if not is_zeek_json and re.match(r'[\s\[]*+\{\s*+"', without_opening_comments(text)):
            raise InputError('is JSON, but not a Zeek conn log, which has "ts" and "id.orig_h"', path)
        collector.path = path
        formats.append((zeek_json if is_zeek_json else delimited).read(path, collector))
    return collector.finish(", ".join(dict.fromkeys(formats)))
