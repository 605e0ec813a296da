"""What a scenario, network, cost table or trace holds."""

import os
import re
from collections.abc import Sequence
from typing import Any

from driftplane.errors import InputError
from driftplane.files.text import head
from driftplane.topology.cost_table import is_cost_table, read_cost_table
from driftplane.topology.readers import HUB, is_network, read_network
from driftplane.traffic.readers import is_trace, read_trace


def _is_scenario(name: str) -> bool:
    return name.lower().endswith(".toml") or bool(re.search(r"^\[network\]", head(name), re.M | re.I))


def _kind(name: str) -> str:
    if not name.startswith(HUB) and _is_scenario(name):
        return "scenario"
    if is_network(name):
        return "topology"
    if is_trace(name):
        return "trace"
    return "cost table" if "\0" not in head(name) and is_cost_table(name) else "topology"


def sort_files(names: Sequence[str]) -> dict[str, list[str]]:
    """By kind, which is found from the content."""
    files: dict[str, list[str]] = {}
    for name in names:
        files.setdefault(_kind(name), []).append(name)
    if "scenario" in files and len(names) > 1:
        raise InputError("a scenario is inspected on its own", files["scenario"][0])
    if "cost table" in files and len(files["cost table"] + files.get("topology", [])) > 1:
        raise InputError(
            "a cost table stands for a whole network, so it goes with no other", files["cost table"][0]
        )
    return files


def inspect(*sources: str | os.PathLike[str]) -> dict[str, Any]:
    """Several files are the parts of one trace or export. A trace given with a network is under "trace"."""
    readers = {"scenario": _scenario, "topology": _network, "cost table": _cost_table, "trace": _trace}
    files = sort_files([os.fspath(source) for source in sources])
    first, *trace = [{"kind": kind} | read(files[kind]) for kind, read in readers.items() if kind in files]
    return first | {"trace": trace[0]} if trace else first


def _scenario(names: list[str]) -> dict[str, Any]:
    from driftplane.scenario.scenario import load_scenario

    scenario = load_scenario(names[0])
    return {
        "switches": len(scenario.plane.switches),
        "controllers": len(scenario.plane.controllers),
        "controller_names": list(scenario.plane.controllers),
        "mean_cost": scenario.mean_cost,
        "load": scenario.load,
        "capacity": scenario.capacity,
        "optimal_cost": scenario.optimal_cost,
        "overloaded": scenario.optimal_cost is None,
        "notes": list(scenario.notes),
    }


def _cost_table(names: list[str]) -> dict[str, Any]:
    table = read_cost_table(names[0])
    return {"switches": len(table.switches), "controllers": len(table.controllers)}


def _network(names: list[str]) -> dict[str, Any]:
    network = read_network(names)
    return {
        "format": network.format,
        "nodes": len(network.nodes),
        "links": len(network.links),
        "components": network.components,
        "coordinates": network.coordinates is not None,
        "demands": network.demands is not None,
        "notes": list(network.notes),
    }


def _trace(names: list[str]) -> dict[str, Any]:
    trace = read_trace(names)
    return {
        "format": trace.format,
        "requests": trace.requests,
        "switches": trace.switch_count,
        "seconds": trace.duration,
        "notes": list(trace.notes),
    }
