"""The datapaths and stack links of Faucet's configuration, with the files that it includes."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from driftplane.errors import InputError
from driftplane.files.formats import Sample, Stated
from driftplane.files.text import read_text
from driftplane.topology.readers.assembly import Record, edge, node, note
from driftplane.topology.readers.documents import MOST_YAML_BYTES, Walk, parse_yaml, text_of


def _datapaths(walk: Walk, document: Any) -> Iterator[Record]:
    for name, written in walk.table(walk.table(document).get("dps")).items():
        datapath = walk.table(written)
        yield node(name, dpid=_dpid(datapath.get("dp_id")))
        for ports in ("interfaces", "interface_ranges"):
            for port in walk.table(datapath.get(ports)).values():
                if isinstance(peer := walk.table(walk.table(port).get("stack")).get("dp"), str):
                    yield edge(name, peer)


def _dpid(written: object) -> str | None:
    try:
        return f"{int(str(written)[:40], 0):016x}"
    except ValueError:
        return None


def _included(name: str, beside: Path, folder: Path) -> Path | None:
    """A copy of a configuration still says /etc/faucet, so only its own folder is searched."""
    for path in (beside.parent / name, beside.parent / Path(name).name):
        try:
            if path.is_file() and path.resolve().is_relative_to(folder):
                return path
        except (OSError, ValueError):
            continue
    return None


def faucet_records(sample: Sample, stated: Stated) -> list[Record]:
    path, text = Path(sample.path), text_of(sample)
    records: list[Record] = []
    walk, pending, seen, size = Walk(path), [(path, text)], {path.resolve()}, len(text)
    while pending:
        file, text = pending.pop(0)
        document = parse_yaml(text, file)
        try:
            records += _datapaths(walk, document)
            lists = [document.get(key) or [] for key in ("include", "include-optional")]
            names = [name for each in lists for name in ([each] if isinstance(each, str) else each)]
            for name in dict.fromkeys(names):
                if (found := _included(name, file, path.parent.resolve())) is None:
                    records.append(note(f"the included {name[:80]!r} is not in its folder, and is left out"))
                elif found.resolve() not in seen:
                    seen.add(found.resolve())
                    pending.append((found, read_text(found, MOST_YAML_BYTES)))
                    size += len(pending[-1][1])
                    if size > MOST_YAML_BYTES:
                        raise InputError("is over the limit of 4 MiB for YAML, with what it includes", path)
        except (AttributeError, TypeError):
            raise InputError("should map each datapath to its interfaces", file, "dps") from None
    return records


def resolved(records: list[Record]) -> list[Record]:
    """A stack link may give its far end's dp_id in place of its name."""
    nodes = [record for kind, record in records if kind == "node"]
    names = {each["id"] for each in nodes}
    by_id = {each["dpid"]: each["id"] for each in nodes if each["dpid"]}
    return [
        edge(record["source"], by_id.get(_dpid(record["target"]), record["target"]))
        if kind == "edge" and record["target"] not in names
        else (kind, record)
        for kind, record in records
    ]
