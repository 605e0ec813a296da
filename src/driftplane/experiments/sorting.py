"""Which of a user's files are a scenario, a network, a cost table or a trace, by the one table of formats."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from driftplane.errors import InputError, suggest
from driftplane.files.formats import Format, Sample, Stated, named, refusal
from driftplane.topology import cost_table
from driftplane.topology.network import Network
from driftplane.topology.readers import HUB, matrix, read_network, sndlib
from driftplane.topology.readers import formats as networks
from driftplane.traffic import readers as traces
from driftplane.traffic.series import Series
from driftplane.traffic.trace import Trace

FORMATS: tuple[Format[Any], ...] = (*networks.FORMATS, cost_table.FORMAT, *traces.FORMATS)

# SNDlib's demand matrices belong to a network that is given with them, and otherwise make a series.
_DEMANDS = "demands"
_NAME_THEM = "name its columns, as in --columns time=1,switch=2,requests=3"


@dataclass(frozen=True)
class Files:
    """The files of one kind."""

    names: list[str]
    keys: dict[str, Any]
    """What the user has stated of them, as the keys of a scenario."""

    @cached_property
    def network(self) -> Network:
        return read_network(self.names, **self.keys)

    @cached_property
    def trace(self) -> Trace | Series:
        stated = Stated(self.keys.get("format"), self.keys.get("columns", {}))
        values, interval = self.keys.get("values"), self.keys.get("interval_s")
        return traces.read_trace(self.names, stated, values=values, interval_s=interval)


def _statements(formats: Sequence[str], columns: Mapping[str, str | int]) -> dict[str, dict[str, Any]]:
    """For each kind, its format and columns. A role belongs to one kind, but `source` goes with the others."""
    stated: dict[str, dict[str, Any]] = {}
    for format in (named(FORMATS, key) for key in formats):
        if stated.setdefault(format.kind, {"format": format.key})["format"] != format.key:
            raise InputError(f"two formats are stated for the {format.kind}")
    kinds = {role: each.kind for each in FORMATS for role in each.roles}
    if "target" in columns or (list(stated) == ["topology"] and "destination" not in columns):
        kinds["source"] = "topology"
    for role, column in columns.items():
        if role not in kinds:
            raise InputError(f"no column has the role {role!r}{suggest(role, kinds)}")
        stated.setdefault(kinds[role], {}).setdefault("columns", {})[role] = column
    return stated


def _first(formats: Sequence[Format[Any]], sample: Sample, by_shape: bool) -> Format[Any] | None:
    return next((each for each in formats if each.by_shape == by_shape and each.recognises(sample)), None)


def _either(network: Format[Any], trace: Format[Any], name: str) -> InputError:
    choice = f"--format {network.key} or --format {trace.key}"
    return InputError(
        f"could be a network ({network.name}) or a trace ({trace.name}); say which with {choice}", name
    )


def _kind_by_mark(sample: Sample, name: str) -> str | None:
    trace = _first(traces.FORMATS, sample, by_shape=False)
    # A log in JSON may be far larger than any network, and must not be parsed as one.
    if trace and (sample.is_binary or sample.body.lstrip()[:1] in "{["):
        return "trace"
    network = _first(networks.FORMATS, sample, by_shape=False)
    if network and trace and network.key == "edge-list":
        raise _either(network, trace, name)
    if network and trace and network.key == "sndlib":
        return _DEMANDS
    # Split at its space, a corner such as "RTT (us)" seems to head a column of times.
    if trace and not network and sample.has(r"\A[^\t\n]* [^\t\n]*\t") and _is_matrix(sample, name):
        return "topology"
    if network or trace:
        return "topology" if network else "trace"
    if not cost_table.FORMAT.recognises(sample):
        return None
    # With the same names on both sides it is a whole network, on which controllers can be placed.
    return "topology" if _is_matrix(sample, name) else "cost table"


def _is_matrix(sample: Sample, name: str) -> bool:
    return matrix.recognises(sample) and not _fault(name, {}, None)


def _fault(name: str, keys: Mapping[str, Any], link_unit: str | None) -> InputError | None:
    """What keeps a file from being read as a network."""
    try:
        with warnings.catch_warnings(action="ignore"):
            read_network(name, link_unit=link_unit, **keys)
    except InputError as error:
        return error
    return None


def _kind_by_shape(sample: Sample, name: str, link_unit: str | None) -> str:
    foreign = (*networks.FOREIGN, *traces.FOREIGN)
    trace = _first(traces.FORMATS, sample, by_shape=True)
    network = _first(networks.FORMATS, sample, by_shape=True)
    if any(each.recognises(sample) for each in foreign) or not (network or trace):
        advice = f"`driftplane inspect --formats` lists what is read; for a table, {_NAME_THEM}"
        raise refusal(sample, "a network, a cost table or a trace", advice, foreign)
    if network is None:
        return "trace"
    if network.key == "matrix" and not trace:
        return "topology"
    if error := _fault(name, {}, link_unit):
        if trace:
            return "trace"
        more = f". If it holds requests, {_NAME_THEM}" * ("if it is one" in error.cause)
        raise InputError(error.cause + more, error.file, error.place)
    if trace:
        raise _either(network, trace, name)
    return "topology"


def _kind(name: str, link_unit: str | None) -> str:
    if name.startswith(HUB):
        return "topology"
    if os.path.isdir(name):
        return "trace"
    sample = Sample(name)
    if name.lower().endswith(".toml") or sample.has(r"^\[network\]"):
        return "scenario"
    return _kind_by_mark(sample, name) or _kind_by_shape(sample, name, link_unit)


def _kinds(names: Sequence[str], stated: Mapping[str, dict[str, Any]], link_unit: str | None) -> list[str]:
    """A statement is about the files of its kind and those of none. Failing those, it is about them all."""
    if len(names) == len(stated) == 1:
        return list(stated)
    found, unknown = [], False
    for name in names:
        try:
            found.append(_kind(name, link_unit))
        except InputError:
            if not stated or not os.path.exists(name):
                raise
            *others, last = sorted(stated)
            found.append(last if not others or _fault(name, stated[others[0]], link_unit) else others[0])
            unknown = True
    if _DEMANDS in found:
        files = (name for name, kind in zip(names, found, strict=True) if kind == "topology")
        joined = len(names) == 1 or any(
            sndlib.recognises(Sample(name)) for name in files if os.path.isfile(name)
        )
        found = [kind if kind != _DEMANDS else "topology" if joined else "trace" for kind in found]
    if unmet := [kind for kind in stated if kind not in found]:
        if unknown or len(set(found)) > 1 or len(stated) > 1:
            raise InputError(f"none of the files is a {unmet[0]}, which the format or columns are stated for")
        return unmet * len(names)
    return found


def sort_files(
    names: Sequence[str],
    format: str | Sequence[str] | None = None,
    columns: Mapping[str, str | int] | None = None,
    link_unit: str | None = None,
    values: str | None = None,
    interval_s: float | None = None,
) -> dict[str, Files]:
    """By kind, which is found from the content where it does not follow from what is stated."""
    if not names:
        raise InputError("no file is given")
    roles = {role.casefold(): column for role, column in (columns or {}).items()}
    stated = _statements([format] if isinstance(format, str) else format or (), roles)
    files: dict[str, Files] = {}
    for name, kind in zip(names, _kinds(names, stated, link_unit), strict=True):
        files.setdefault(kind, Files([], stated.get(kind, {}))).names.append(name)
    if "scenario" in files and len(names) > 1:
        raise InputError("a scenario is inspected on its own", files["scenario"].names[0])
    if "cost table" in files and (len(files["cost table"].names) > 1 or "topology" in files):
        cause = "a cost table stands for a whole network, so it goes with no other"
        raise InputError(cause, files["cost table"].names[0])
    for kind, key, value in (
        ("topology", "link_unit", link_unit),
        ("trace", "values", values),
        ("trace", "interval_s", interval_s),
    ):
        if value is not None:
            if kind not in files:
                raise InputError(f"{key} is stated, but none of the files is a {kind}")
            files[kind].keys[key] = value
    return files
