"""A first scenario for a user's network, cost table or trace, or for a network and a trace together."""

import tomllib
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

from driftplane.errors import InputError, warn
from driftplane.experiments.sorting import Files
from driftplane.files.atomic import write_text
from driftplane.files.paths import seen_from
from driftplane.files.settings import Document
from driftplane.scenario.scenario import Scenario
from driftplane.topology.cost_table import read_cost_table
from driftplane.traffic.series import Series
from driftplane.traffic.trace import Trace

_CAPACITY = 5000
_USE = 0.6


def _line(key: str, value: object, remark: str = "") -> str:
    text = tomli_w.dumps({key: value}).rstrip()
    return f"{text:32} # {remark}" if remark else text


def _file_lines(files: Files, folder: Path) -> list[str]:
    paths = [seen_from(folder, name) for name in files.names]
    keys: dict[str, Any] = {"file": paths if len(paths) > 1 else paths[0]} | files.keys
    columns = [f"columns.{_line(role, column)}" for role, column in keys.pop("columns", {}).items()]
    return [*(_line(key, value) for key, value in keys.items()), *columns]


def _size_lines(trace: Trace | Series) -> list[str]:
    scale = _line("scale", 1, "multiplies its rate")
    if not isinstance(trace, Series):
        return [scale]
    faster = "# " + _line("slots_per_row", 50, "plays it faster")
    if trace.unit:
        return [_line("peak_utilization", _USE, "a guess, since the file does not count requests"), faster]
    return [
        scale,
        "# " + _line("peak_utilization", _USE, "in place of scale, if these are not requests"),
        faster,
    ]


def write_starter(files: Mapping[str, Files], path: Path) -> None:
    first = next(iter(files.values())).names[0]
    if "scenario" in files:
        raise InputError("is a scenario already", first)
    network, controllers, traffic = ["[network]"], ["[controllers]"], ["[traffic]"]
    controllers.append(_line("capacity", f"{_CAPACITY}/s", "of each; a guess, so measure your own"))
    if "topology" in files:
        graph = files["topology"].network
        switches, count = len(graph.nodes), max(min(3, len(graph.nodes)), graph.components)
        network += _file_lines(files["topology"], path.parent)
        network.append(_line("metric", "latency" if graph.has_latency else "hops"))
        controllers.append(_line("count", count, "or sites = [names]; `plan` chooses both"))
        if graph.demands is not None and "trace" not in files:
            traffic.append(_line("demands", True, "shares the total out as the file's demands do"))
    elif "cost table" in files:
        switches, count = read_cost_table(files["cost table"].names[0]).costs.shape
        network.append(_line("costs", seen_from(path.parent, files["cost table"].names[0])))
        network.append("# " + _line("metric", "latency", "if the costs are one-way latencies in ms"))
    else:
        network += [
            _line("topology", "fat-tree", "a stand-in: inspect your network with the trace"),
            "ports = 8",
        ]
    if "trace" in files:
        traffic += _file_lines(files["trace"], path.parent)
        traffic += _size_lines(files["trace"].trace)
    else:
        rate = f"{float(f'{_USE * _CAPACITY * count / switches:.2g}'):g}/s"
        traffic.append(_line("rate", rate, "of each switch; a guess"))

    def text() -> str:
        local = ["[switches]", _line("devolution", False, "true lets a switch handle requests itself")]
        return "\n\n".join("\n".join(part) for part in (network, controllers, local, traffic)) + "\n"

    if problem := _problem(text(), path):
        traffic.append(_line("spread", True, "ignores the trace's switches; [traffic.map] can match them"))
        if "trace" not in files or _problem(text(), path):
            raise InputError(f"no scenario can be made of this: {problem.cause}", first)
        warn(f"{problem}. The starter spreads all its requests evenly, which hides any hot spot")
    if path.exists() and (not path.is_file() or path.read_bytes() != text().encode()):
        raise InputError("exists already, and a starter never overwrites a file", path)
    write_text(path, text())


def _problem(text: str, path: Path) -> InputError | None:
    try:
        # The folder may not exist yet, and paths must lead through it.
        path.parent.mkdir(parents=True, exist_ok=True)
        with warnings.catch_warnings(action="ignore"):
            Scenario(Document(tomllib.loads(text), path, text))
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror}", path) from None
    except InputError as error:
        return error
    return None
