"""Set-up time where time passes in slots."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from driftplane import simulate
from driftplane.model.plane import ControlPlane
from driftplane.simulation import probes
from tests.simulation.cases import assert_delays, having, one_queue, planes, scenario_of

IN_MS = {"metric": "latency"}


def near_and_far(capacity):
    costs = np.array([[1.0], [20.0]])
    return ControlPlane(("s0", "s1"), ("c0",), costs, np.full(2, np.inf), np.full(1, capacity), np.ones(2))


@pytest.mark.parametrize("timing", ["known", "hidden", "request"])
@pytest.mark.parametrize("limit", [None, 1000, 6])
def test_each_request_gets_its_own_round_trip(tmp_path, timing, limit):
    """The near switch's burst waits long, and the far switch's requests come to an empty queue."""
    arrivals = [[12, 0], [0, 0], [0, 0], [0, 0], [0, 3]]
    sections = {"network": IN_MS, "scheduler": {"timing": timing}, "controllers": {"queue_limit": limit}}
    result = simulate(scenario_of(tmp_path, near_and_far(4), arrivals, **sections), "static")
    near = 2 + 2.5 * np.arange(1, 11 if limit == 6 else 13)
    assert_delays(result.setup_ms, [*near, 42.5, 45, 47.5])


@given(
    planes(),
    st.sampled_from(["known", "request"]),
    st.sampled_from([None, 2]),
    st.booleans(),
    st.integers(0, 99),
)
def test_probes_wait_as_long_as_the_requests_they_stand_for(
    tmp_path, monkeypatch, plane, timing, limit, classes, seed
):
    arrivals = np.random.default_rng(seed).integers(1, 9, (25, len(plane.switches)))
    sections = {
        "scheduler": {"timing": timing},
        "controllers": {"queue_limit": limit},
        "run": {"warmup": seed % 9},
    }
    scenario = scenario_of(tmp_path, plane, arrivals, **sections)
    if classes and plane.reachable.any(axis=1).all():
        kinds = [
            {"name": "a", "share": 0.3, "priority": 1},
            {"name": "b", "share": 0.3, "controller_only": True},
            {"name": "c", "share": 0.4},
        ]
        scenario = having(
            scenario, classes=kinds, events=[{"kind": "fail", "controller": "c0", "at": 12, "until": 14}]
        )
    seen = []
    with monkeypatch.context() as patch:
        patch.setattr(probes.Probes, "setup", lambda self, delay, *_: seen.append(self) or delay)
        timed = simulate(scenario.changed({"network.metric": "latency"}), "greedy", 1)
    delays = 10 * seen[0].each["delay"][: seen[0].tally["taken"][0]]
    assert_delays(timed.delay_ms, delays[~np.isnan(delays)])
    plain = simulate(scenario, "greedy", 1)
    assert plain == timed.model_copy(update={"setup_ms": None, "scenario": plain.scenario})


@pytest.mark.parametrize("capacity", [100, 99.5])
def test_a_sample_gives_the_figures_of_all_requests(tmp_path, monkeypatch, capacity):
    traffic = {"rate": [85, 10], "process": "empirical"}
    scenario = scenario_of(tmp_path, near_and_far(capacity), network=IN_MS, traffic=traffic)
    sampled = simulate(scenario, "static").setup_ms
    monkeypatch.setattr(probes, "_PROBES", 10**6)
    whole = simulate(scenario, "static").setup_ms
    assert sampled != whole and sampled.mean == pytest.approx(whole.mean)
    assert sampled.model_dump() == pytest.approx(whole.model_dump(), rel=0.01)


@pytest.mark.parametrize("timing", ["known", "continuous"])
def test_a_kept_request_does_not_travel_and_no_request_gives_no_figure(tmp_path, timing):
    plane = replace(one_queue(5), local_cost=np.full(1, 0.5), switch_capacity=np.full(1, 50.0))
    scenario = scenario_of(tmp_path, plane, network=IN_MS, scheduler={"timing": timing}, run={"slots": 50})
    result = simulate(scenario, "greedy")
    assert result.devolved == 1 and result.setup_ms == result.delay_ms
    assert simulate(scenario.changed({"traffic.rate": 0}), "greedy").setup_ms.p99 is None
