"""What a scenario, network, cost table or trace holds."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

from driftplane.experiments.sorting import Files, sort_files
from driftplane.topology.cost_table import read_cost_table
from driftplane.traffic.series import Series


def inspect(
    *sources: str | os.PathLike[str],
    format: str | Sequence[str] | None = None,
    columns: Mapping[str, str | int] | None = None,
    link_unit: str | None = None,
    values: str | None = None,
    interval_s: float | None = None,
) -> dict[str, Any]:
    """Several files are the parts of one trace or export. A trace given with a network is under "trace".

    The other arguments say what the files do not, as the keys of those names do in a scenario.
    """
    names = [os.fspath(source) for source in sources]
    return describe(sort_files(names, format, columns, link_unit, values, interval_s))


def describe(files: Mapping[str, Files]) -> dict[str, Any]:
    readers = {"scenario": _scenario, "topology": _network, "cost table": _cost_table, "trace": _trace}
    first, *trace = [{"kind": kind} | read(files[kind]) for kind, read in readers.items() if kind in files]
    return first | {"trace": trace[0]} if trace else first


def _scenario(files: Files) -> dict[str, Any]:
    from driftplane.scenario.scenario import load_scenario

    scenario = load_scenario(files.names[0])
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


def _cost_table(files: Files) -> dict[str, Any]:
    table = read_cost_table(files.names[0])
    return {"switches": len(table.switches), "controllers": len(table.controllers)}


def _network(files: Files) -> dict[str, Any]:
    network = files.network
    return {
        "format": network.format,
        "nodes": len(network.nodes),
        "links": len(network.links),
        "components": network.components,
        "coordinates": network.coordinates is not None,
        "latencies": network.link_ms is not None,
        "demands": network.demands is not None,
        "notes": list(network.notes),
    }


def _series(series: Series) -> dict[str, Any]:
    rates = series.values.sum(axis=1) / series.interval if series.interval else None
    return {
        "rows": len(series.values),
        "interval_s": series.interval,
        "reading": series.reading,
        "unit": series.unit,
        "mean_per_s": None if rates is None else float(rates.mean()),
        "peak_per_s": None if rates is None else float(rates.max()),
    }


def _trace(files: Files) -> dict[str, Any]:
    trace = files.trace
    return {
        "format": trace.format,
        "requests": trace.requests,
        "switches": trace.switch_count,
        "seconds": trace.duration,
        **(_series(trace) if isinstance(trace, Series) else {}),
        "notes": list(trace.notes),
    }
