"""The scenario and the proxy file for a plan's answer."""

import shlex
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from driftplane.errors import InputError, warn
from driftplane.files.atomic import set_aside, write_text
from driftplane.files.paths import seen_from
from driftplane.openflow.wire import switch_name
from driftplane.planning.question import Question
from driftplane.planning.trial import Trial
from driftplane.policies.registry import file_and_class
from driftplane.scenario.proxied import sharing_table
from driftplane.scenario.scenario import Scenario
from driftplane.traffic.matching import datapath_id

_FIRST_PORT = 6701
_FILE_KEYS = (
    ("network", "file"),
    ("network", "costs"),
    ("traffic", "file"),
    ("traffic", "gaps"),
    ("traffic", "bursts"),
)


def _seal(text: bytes) -> bytes:
    return f"# Unless it is edited, the next plan replaces this file. {zlib.crc32(text):08x}\n".encode()


def _write(path: Path, text: str) -> None:
    write_text(path, _seal(text.encode()).decode() + text)


def clear(path: Path) -> None:
    """Remove an earlier plan's file. One that the user wrote or edited is kept under another name."""
    try:
        if path.is_file():
            first, newline, rest = path.read_bytes().partition(b"\n")
            if first + newline == _seal(rest):
                path.unlink()
            else:
                warn(f"{path} was edited, so it is kept as {set_aside(path)}")
    except OSError as error:
        raise InputError(f"cannot be replaced: {error.strerror}", path) from None


def _policy(answer: Trial, folder: Path) -> str:
    parts = file_and_class(answer.policy)
    return f"{seen_from(folder, parts[0])}:{parts[1]}" if parts else answer.policy


def _tables(scenario: Scenario, folder: Path) -> dict[str, Any]:
    tables = scenario.settings.model_dump(exclude_unset=True, exclude_none=True)
    old = Path(scenario.file or "x").parent
    for section, key in _FILE_KEYS:
        if isinstance(names := tables[section].get(key), list):
            tables[section][key] = [seen_from(folder, name, old) for name in names]
        elif names:
            tables[section][key] = seen_from(folder, names, old)
    return tables


def write_scenario(question: Question, answer: Trial, path: Path) -> None:
    flags = f"--policy {shlex.quote(_policy(answer, path.parent))}" + (
        "" if answer.V is None else f" -V {answer.V:.6g}"
    )
    scenario, load = question.scenario_with(answer.indices), question.load
    remark = f"# The plan holds with {flags}.\n"
    if question.round_trip_ms and not scenario.round_trip_ms:
        remark += "# The delay that `run` gives leaves out travel, since costs are in hops.\n"
    if question.busiest_hour != load.whole and scenario.settings.traffic.file:
        start, stop = load.edges[list(answer._cases[answer.worst_failure].hours[0])].tolist()
        skip = start + (scenario.settings.traffic.skip or 0)
        scenario = scenario.changed({"traffic.skip": skip, "run.slots": stop - start, "run.warmup": None})
        remark += (
            "# traffic.skip and run.slots pick the busiest stretch. Remove them for all of the traffic.\n"
        )
    _write(path, remark + tomli_w.dumps(_tables(scenario, path.parent)))


def _datapath_ids(question: Question) -> list[str] | None:
    """Only where the network's file leaves no doubt about any switch."""
    switches, network, ids = question.base.plane.switches, question.ground.network, {}
    for name, node in [
        *zip(switches, range(len(switches)), strict=True),
        *(network.aliases if network else {}).items(),
    ]:
        if (spelt := datapath_id(name)) and spelt[1] and spelt[0] < 2**64:
            ids[node] = switch_name(spelt[0])
    return [ids[node] for node in sorted(ids)] if len(set(ids.values())) == len(switches) else None


def write_proxy_file(question: Question, answer: Trial, path: Path) -> None:
    scenario, ids = question.scenario_with(answer.indices), _datapath_ids(question)
    plane, a_second = scenario.plane, 1000 / question.slot_ms
    # With measured costs, V keeps its meaning if it is scaled from the plan's unit to a millisecond of round trip.
    unit = 1.0 if ids else question.round_trip_ms or 1.0
    policy = _policy(answer, path.parent)
    head: dict[str, Any] = {"listen": "127.0.0.1:6653", "metrics": "127.0.0.1:9653", "policy": policy}
    # The proxy's own default is the delay objective.
    scheduler = scenario.settings.scheduler
    head |= {"objective": scheduler.objective} | scheduler.model_dump(
        include={"max_wait_ms"}, exclude_none=True
    )
    head |= {} if answer.V is None else {"V": float(f"{answer.V / unit:.6g}")}
    parts = [
        "# Give each controller its real address.\n",
        tomli_w.dumps(head | {"slot_ms": min(max(question.slot_ms, 1), 1000)}),
    ]
    if not ids:
        parts.insert(
            1, "# Costs are round trips measured from the proxy, so run one beside each group of switches.\n"
        )
    for index, (name, costs) in enumerate(zip(plane.controllers, plane.costs.T, strict=True)):
        table = {
            "name": name[:200],
            "address": f"127.0.0.1:{_FIRST_PORT + index}",
            "capacity": f"{question.capacity * a_second:.10g}/s",
        }
        parts.append("\n[[controllers]]\n" + tomli_w.dumps(table if ids else table | {"cost": "rtt"}))
        if ids:
            by_switch = {
                key: round(cost, 4) for key, cost in zip(ids, costs.tolist(), strict=True) if cost < np.inf
            }
            parts.append("[controllers.cost]\n" + tomli_w.dumps(by_switch))
    if sharing := sharing_table(scenario.settings, unit):
        parts.append(
            "\n# The plan moves whole switches, since its scenario gives a move a price or a pause.\n"
        )
        parts.append(tomli_w.dumps({"sharing": sharing}))
    if question.devolves:
        able = plane.can_devolve
        local = {"handler": "learning-switch", "cost": round(float(plane.local_cost[able].mean()) * unit, 4)}
        local["capacity"] = f"{plane.switch_capacity[able].min() * a_second:.10g}/s"
        parts.append(
            "\n# The plan allows devolution. The learning switch needs a loop-free network and ignores access\n"
        )
        parts.append(
            "# rules, so choose it, or the address of a controller beside the switch, and remove the marks.\n"
        )
        parts += [f"# {line}\n" for line in tomli_w.dumps({"local": local}).splitlines()]
    _write(path, "".join(parts))
