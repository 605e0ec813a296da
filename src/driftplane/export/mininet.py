"""A Mininet topology and the proxy file that goes with it.

Mininet puts the names of nodes into shell commands, so they are s1, h1 and so on. The scenario's own names
appear in the script only as string literals.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w
from jinja2 import Environment, PackageLoader, StrictUndefined
from pydantic import ValidationError

from driftplane.errors import InputError, warn
from driftplane.export.testbed import check_size, links_of, per_second, proxy_tables, spanning_forest
from driftplane.files.atomic import set_aside, write_text
from driftplane.proxy.settings import Limits, ProxyFile
from driftplane.scenario.proxied import sharing_table
from driftplane.scenario.scenario import Scenario

PROXY_PORT, _METRICS_PORT = 6653, 9653
_DEAREST = 1e12


@dataclass(frozen=True)
class Export:
    """The field names are the keys of its JSON."""

    files: list[str]
    switches: dict[str, str]
    """The scenario's name for each of Mininet's."""
    controllers: dict[str, str]
    """Where each is to listen."""
    links: int
    spare_links: int
    """Those of the links that would close a loop."""


def _local(scenario: Scenario) -> dict[str, Any]:
    plane = scenario.plane
    if not plane.can_devolve.any():
        return {}
    costs, capacities = plane.local_cost[plane.can_devolve], plane.switch_capacity[plane.can_devolve]
    if np.ptp(costs) or np.ptp(capacities) or not plane.can_devolve.all():
        warn(
            "the proxy has one cost and one capacity for all switches that keep requests, so they get the means"
        )
    cost, capacity = min(float(costs.mean()), _DEAREST), per_second(scenario, capacities.mean())
    return {"local": {"handler": "learning-switch", "cost": cost, "capacity": capacity}}


def _proxy_file(scenario: Scenario) -> dict[str, Any]:
    ports = range(PROXY_PORT + 1, PROXY_PORT + 1 + len(scenario.plane.controllers))
    tables: dict[str, Any] = {"listen": f"127.0.0.1:{PROXY_PORT}", "metrics": f"127.0.0.1:{_METRICS_PORT}"}
    tables |= {"policy": "waterfill"} | proxy_tables(scenario, ports) | _local(scenario)
    if sharing := sharing_table(scenario.settings):
        tables["sharing"] = sharing
    try:
        ProxyFile.model_validate(tables)
    except ValidationError as error:
        first = error.errors()[0]
        key = ".".join(map(str, first["loc"]))
        raise InputError(f"does not fit a proxy file: {key}: {first['msg']}", scenario.file) from None
    return tables


def _write(path: Path, text: str) -> None:
    if path.is_file() and path.read_bytes() != text.encode():
        warn(f"{path} was different, and is kept as {set_aside(path)}")
    write_text(path, text)


def export_mininet(scenario: Scenario, folder: Path) -> Export:
    check_size(scenario, Limits().connections)
    names, network, links = scenario.plane.switches, scenario.network, links_of(scenario)
    tables = _proxy_file(scenario)
    if network is None:
        warn("a cost table has no links, so each switch is joined to the first")
        links = [(0, switch) for switch in range(1, len(names))]
    elif network.components > 1:
        warn(f"the network is in {network.components} parts, and hosts reach only those in their own")
    delays = network.latencies().round(4).tolist() if network and network.has_latency else [None] * len(links)
    forest = spanning_forest(len(names), links)
    templates = Environment(
        loader=PackageLoader("driftplane.export"),
        undefined=StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    script = templates.get_template("topology.py.jinja").render(
        port=PROXY_PORT,
        switches=map(ascii, names),
        links=[(a + 1, b + 1, ms, (a, b) not in forest) for (a, b), ms in zip(links, delays, strict=True)],
    )
    files = {folder / "topology.py": script, folder / "proxy.toml": tomli_w.dumps(tables)}
    for path, text in files.items():
        _write(path, text)
    return Export(
        [str(path) for path in files],
        {f"s{number}": name for number, name in enumerate(names, 1)},
        {each["name"]: each["address"] for each in tables["controllers"]},
        len(links),
        len(links) - len(forest),
    )
