"""A move that pauses its switch, beside a version that follows each request."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from driftplane import InputError, Policy, simulate
from driftplane.model.plane import ControlPlane
from driftplane.simulation.instants import Instants
from tests.simulation.cases import assert_delays, having, scenario_of

SLOT_MS = 10


def following(script):
    class Scripted(Policy):
        def decide(self, now):
            return script[now.slot]

    return Scripted


def three_ways(switches, capacity=3.0):
    costs = np.tile([1.0, 4.0], (switches, 1))
    names = tuple(f"s{i}" for i in range(switches))
    return ControlPlane(
        names, ("c0", "c1"), costs, np.full(switches, 7.0), np.full(2, capacity), np.full(switches, 2.0)
    )


def literal(plane, script, requests, pause, travel):
    """`requests` are (time, switch), and times are in slots. Gives the moves, and each request's times and cost."""
    last, until, bound, moves, sent = {}, {}, {}, 0, []
    for time, switch in sorted(requests):
        if (int(time), switch) not in bound:
            paused = until.get(switch, 0) > int(time)
            bound[int(time), switch] = last[switch] if paused else script[int(time)][switch]
        to = bound[int(time), switch]
        if last.setdefault(switch, to) != to:
            moves, last[switch], until[switch] = moves + 1, to, time + pause
        cost = plane.local_cost[switch] if to < 0 else plane.costs[switch, to]
        way = travel * cost * (to >= 0)
        sent.append((max(time, until.get(switch, 0)) + way, time, way, cost, (to, switch if to < 0 else 0)))
    free, served = {}, []
    for reached, time, way, cost, queue in sorted(sent):
        capacity = plane.switch_capacity[queue[1]] if queue[0] < 0 else plane.controller_capacity[queue[0]]
        free[queue] = max(free.get(queue, 0), reached) + 1 / capacity
        served.append((time, free[queue], way, cost))
    return moves, *np.array(served).T


def scripted(seed, switches, slots, quiet_slots):
    rng = np.random.default_rng(seed)
    arrivals = np.vstack([rng.integers(0, 4, (slots, switches)), np.zeros((quiet_slots, switches), int)])
    arrivals[0] += 1
    script = np.repeat(rng.integers(-1, 2, (len(arrivals), switches)), rng.integers(1, 5), axis=0)
    return arrivals, script


@given(
    st.integers(0, 999),
    st.integers(1, 3),
    st.sampled_from([5, 10, 30, 72]),
    st.sampled_from(["known", "request"]),
)
def test_in_slots_the_figures_are_those_of_each_request(tmp_path, seed, switches, pause_ms, timing):
    plane, (arrivals, script) = three_ways(switches), scripted(seed, switches, 25, 90)
    sections = {"switches": {"move_pause_ms": pause_ms, "move_cost": 5}, "scheduler": {"timing": timing}}
    result = simulate(scenario_of(tmp_path, plane, arrivals, **sections), following(script))
    requests = [(slot, switch) for (slot, switch), count in np.ndenumerate(arrivals) for _ in range(count)]
    moves, came, done, _, cost = literal(plane, script, requests, math.ceil(pause_ms / SLOT_MS), 0)
    assert result.moves * result.slots == pytest.approx(moves)
    assert result.cost * result.slots == pytest.approx(cost.sum() + 5 * moves)
    assert result.delay_ms.mean == pytest.approx(SLOT_MS * (done - came).mean())
    assert result.backlog * result.slots == pytest.approx((np.ceil(done - 1e-9) - 1 - came).sum())
    assert result.arrived == result.served == len(requests)
    assert np.dot(list(result.controller_use.values()), [3, 3]) * result.slots == pytest.approx(
        (cost < 7).sum()
    )


@given(st.integers(0, 999), st.sampled_from([3, 10, 37]), st.booleans())
def test_in_continuous_time_the_figures_are_those_of_each_request(tmp_path, seed, pause_ms, travels):
    plane, (arrivals, script) = three_ways(2), scripted(seed, 2, 25, 90)
    sections = {"switches": {"move_pause_ms": pause_ms}, "scheduler": {"timing": "continuous"}}
    sections |= {"network": {"metric": "latency"}} if travels else {}
    scenario = scenario_of(tmp_path, plane, arrivals, **sections)
    result = simulate(scenario, following(script))
    (drawn,) = Instants(scenario).of(0, arrivals.astype(np.int32))
    requests = list(zip(drawn.time, drawn.switch, strict=True))
    moves, came, done, way, _ = literal(plane, script, requests, pause_ms / SLOT_MS, travels / SLOT_MS)
    assert result.moves * result.slots == pytest.approx(moves)
    assert result.delay_ms.mean == pytest.approx(SLOT_MS * (done - came - way).mean(), rel=1e-4)
    assert result.backlog * result.slots == pytest.approx((done - came - way).sum(), rel=1e-4)
    if travels:
        assert result.setup_ms.mean == pytest.approx(SLOT_MS * (done - came + way).mean(), rel=1e-4)


def test_each_paused_request_has_its_own_wait_and_round_trip(tmp_path):
    sections = {"switches": {"move_pause_ms": 20}, "network": {"metric": "latency"}}
    scenario = scenario_of(tmp_path, three_ways(1, 4.0), [[1], [2], [1], [1], [0]], **sections)
    result = simulate(scenario, following([[0], [1], [0], [1], [1]]))
    assert_delays(result.delay_ms, [2.5, 22.5, 25, 17.5, 10])
    assert_delays(result.setup_ms, [4.5, 30.5, 33, 25.5, 18])


def test_a_pause_that_outlasts_the_run_counts_in_full(tmp_path):
    scenario = scenario_of(tmp_path, three_ways(1, 4.0), [[1], [2], [1]], switches={"move_pause_ms": 50})
    result = simulate(scenario, following([[0], [1], [1]]))
    assert (result.arrived, result.served, result.queued) == (4, 1, 3)
    assert_delays(result.delay_ms, [2.5, 52.5, 55, 47.5])


@pytest.mark.parametrize("timing", ["known", "continuous"])
def test_a_switch_leaves_a_controller_that_fails_in_mid_pause(tmp_path, timing):
    sections = {"switches": {"move_pause_ms": 50}, "scheduler": {"timing": timing}}
    scenario = scenario_of(tmp_path, three_ways(1), [[1]] * 4 + [[0]] * 20, **sections)
    scenario = having(scenario, events=[{"kind": "fail", "controller": "c1", "at": 3}])
    result = simulate(scenario, following([[0], [1], [1]] + [[0]] * 21))
    assert (result.served, result.dropped, result.moves * result.slots) == (2, 2, pytest.approx(2))


@pytest.mark.parametrize("policy", ["greedy", "round-robin"])
def test_no_request_goes_missing_with_classes_and_limits(tmp_path, policy):
    arrivals = np.random.default_rng(1).integers(0, 5, (200, 3))
    sections = {"controllers": {"queue_limit": 4}, "network": {"metric": "latency"}, "run": {"warmup": 50}}
    scenario = scenario_of(tmp_path, three_ways(3), arrivals, switches={"move_pause_ms": 30}, **sections)
    kinds = [{"name": "a", "share": 0.4, "controller_only": True, "priority": 1}, {"name": "b", "share": 0.6}]
    result = simulate(having(scenario, classes=kinds), policy, 0)
    assert result.arrived == arrivals.sum() == result.served + result.queued + result.dropped
    assert result.dropped and result.setup_ms.p99 > result.delay_ms.p99 > 30


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"switches": {"move_pause_ms": 1e9}}, "the limit is 50,000,000"),
        (
            {"switches": {"move_pause_ms": 1}, "scheduler": {"timing": "request", "pinned": 0.5}},
            "whole switches",
        ),
    ],
)
def test_refusals(tmp_path, sections, message):
    with pytest.raises(InputError, match=message):
        scenario_of(tmp_path, three_ways(1), [[1]], **sections)
