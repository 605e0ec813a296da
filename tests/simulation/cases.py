"""Small control planes and scenarios for tests."""

import math

import numpy as np
import pytest
from hypothesis import strategies as st

from driftplane.model.plane import ControlPlane
from driftplane.scenario.scenario import load_scenario

COSTS = st.one_of(st.integers(0, 5).map(float), st.floats(0.01, 9).map(lambda cost: round(cost, 3)))


@st.composite
def planes(draw, most_switches=5, most_controllers=3, capacities=None):
    switches, controllers = draw(st.integers(1, most_switches)), draw(st.integers(1, most_controllers))
    capacities = st.integers(1, 12) if capacities is None else capacities
    costs = np.array(
        [
            [draw(st.one_of(COSTS, COSTS, st.just(math.inf))) for _ in range(controllers)]
            for _ in range(switches)
        ]
    )
    devolution = draw(st.booleans()) or np.isinf(costs).all(axis=1).any()
    costs[0, 0] = min(costs[0, 0], 9)
    return ControlPlane(
        tuple(f"s{i}" for i in range(switches)),
        tuple(f"c{j}" for j in range(controllers)),
        costs,
        np.array([draw(COSTS) if devolution else math.inf for _ in range(switches)]),
        np.array([float(draw(capacities)) for _ in range(controllers)]),
        np.array([float(draw(capacities)) for _ in range(switches)]),
    )


def scenario_of(folder, plane, arrivals=None, **sections):
    """Goes through real files, as a user's scenario would."""
    rows = [["switch", *plane.controllers]]
    for name, costs in zip(plane.switches, plane.costs, strict=True):
        rows.append([name, *("" if math.isinf(cost) else f"{cost:.6f}" for cost in costs)])
    (folder / "costs.csv").write_text("".join(",".join(row) + "\n" for row in rows))
    devolution = bool(plane.can_devolve.all())
    tables = {
        "network": {"costs": str(folder / "costs.csv")},
        "controllers": {"capacity": plane.controller_capacity.tolist()},
        "switches": {
            "capacity": plane.switch_capacity.tolist(),
            "cost": plane.local_cost.tolist() if devolution else "mean",
            "devolution": devolution,
        },
        "traffic": {},
    }
    if arrivals is not None:
        lines = [f"{t},s{i},{count}\n" for t, row in enumerate(arrivals) for i, count in enumerate(row)]
        (folder / "trace.csv").write_text("slot,switch,requests\n" + "".join(lines))
        tables["traffic"] = {"file": str(folder / "trace.csv")}
    for name, section in sections.items():
        tables[name] = tables.get(name, {}) | section
    return load_scenario(tables)


def having(scenario, **lists):
    return load_scenario(scenario.tables | lists)


def assert_delays(figures, delays):
    """The mean is exact, and quantiles are as good as the histogram's bins."""
    if not len(delays):
        assert figures.mean is figures.p50 is figures.p99 is None
        return
    assert figures.mean == pytest.approx(np.mean(delays))
    quantiles = np.quantile(delays, [0.5, 0.99], method="inverted_cdf")
    assert (figures.p50, figures.p99) == pytest.approx(quantiles, rel=0.008)


def one_queue(capacity):
    return ControlPlane(
        ("s0",), ("c0",), np.ones((1, 1)), np.full(1, math.inf), np.full(1, capacity), np.ones(1)
    )


def paper(topology="fat-tree", ports=24, changes=None):
    tables = {
        "network": {"topology": topology, "ports": ports},
        "controllers": {"capacity": 600},
        "traffic": {"hot_rate": 200},
    }
    return load_scenario(tables, changes)
