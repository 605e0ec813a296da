import math
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from driftplane import InputError, Policy, load_scenario, simulate
from driftplane.policies.greedy import Greedy
from driftplane.simulation import feed, instants, waiting
from tests.simulation import events
from tests.simulation.cases import assert_delays, having, one_queue, paper, planes, scenario_of

CONTINUOUS = {"timing": "continuous"}
IN_MS = {"metric": "latency"}
TWO_CLASSES = [
    {"name": "bulk", "share": 0.6},
    {"name": "urgent", "share": 0.4, "priority": 1, "controller_only": True},
]


def arrivals_of(scenario):
    """The times and rows that a short run sees."""
    source, timer = feed.Feed(scenario), instants.Instants(scenario)
    parts = list(timer.of(0, source.block(0, scenario.slots)))
    return np.concatenate([each.time for each in parts]), np.concatenate([each.switch for each in parts])


@settings(max_examples=150)
@given(
    plane=planes(capacities=st.sampled_from([0.5, 1, 2.5, 7])),
    policy=st.sampled_from(["greedy", "greedy", "static", "jsq"]),
    V=st.sampled_from([0, 0.5, 7]),
    slots=st.integers(2, 30),
    timed=st.booleans(),
    classes=st.booleans(),
    limit=st.sampled_from([None, None, 0, 3]),
    event=st.sampled_from([None, 0, 0.25]),
    lag=st.sampled_from([(0, 1), (0, 1), (2, 1), (1, 3)]),
    seed=st.integers(0, 1000),
)
def test_agrees_with_a_literal_event_loop(
    tmp_path, plane, policy, V, slots, timed, classes, limit, event, lag, seed
):
    rng = np.random.default_rng(seed)
    warmup, at = rng.integers(slots - 1, size=2).tolist()
    until, switches = at + int(rng.integers(1, 9)), len(plane.switches)
    lags = dict(zip(("staleness", "refresh"), lag, strict=True))
    scenario = scenario_of(
        tmp_path,
        plane,
        network=IN_MS if timed else {},
        traffic={"rate": rng.uniform(0.5, 5, switches).tolist()},
        scheduler=CONTINUOUS | lags,
        run={"slots": slots, "warmup": warmup, "seed": seed, "slot_ms": 4},
        **{key: {"queue_limit": limit} for key in ("controllers", "switches")},
    )
    if classes and plane.reachable.any(axis=1).all():
        scenario = having(scenario, classes=TWO_CLASSES)
    times, rows = arrivals_of(scenario)
    if event is not None:
        kind = {"kind": "slow", "factor": event} if event else {"kind": "fail"}
        scenario = having(scenario, events=[kind | {"controller": "c0", "at": at, "until": until}])

    result = simulate(scenario, policy, V)
    expected, done = events.run(
        *(policy, V, plane, zip(times, rows % switches, rows >= switches, strict=True), slots),
        warmup=warmup,
        round_trip=0.5 * timed,
        limit=limit,
        speed=lambda slot: event if event is not None and at <= slot < until else 1,
        **lags,
    )
    assert result.arrived == len(times)
    assert {key: getattr(result, key) for key in expected} == pytest.approx(expected)
    assert_delays(result.delay_ms, [4 * (each.finish - each.reached) for each in done])
    if timed:
        assert_delays(result.setup_ms, [4 * (each.finish - each.born + each.trip / 2) for each in done])
    else:
        assert result.setup_ms is None
    if result.classes:
        assert_delays(
            result.classes["urgent"], [4 * (each.finish - each.reached) for each in done if each.urgent]
        )


def single_server(tmp_path, load, **controllers):
    run = {"slots": 40_000, "warmup": 100}
    sections = {"traffic": {"rate": 100 * load}, "controllers": controllers, "network": IN_MS, "run": run}
    return scenario_of(tmp_path, one_queue(100), scheduler=CONTINUOUS, **sections)


@pytest.mark.parametrize("load", [0.3, 0.8])
def test_constant_service_is_m_d_1(tmp_path, load):
    result = simulate(single_server(tmp_path, load), "static")
    assert result.delay_ms.mean == pytest.approx(0.1 * (1 + load / (2 * (1 - load))), rel=0.02)
    assert result.setup_ms.mean == pytest.approx(result.delay_ms.mean + 2)
    # Little's law.
    assert result.backlog == pytest.approx(100 * load * result.delay_ms.mean / 10, rel=0.003)


@pytest.mark.parametrize("load", [0.3, 0.8])
def test_exponential_service_is_m_m_1(tmp_path, load):
    delay = simulate(single_server(tmp_path, load, service="poisson"), "static").delay_ms
    expected = 0.1 / (1 - load) * np.array([1, math.log(2), math.log(100)])
    assert (delay.mean, delay.p50, delay.p99) == pytest.approx(expected, rel=0.02)


def test_a_finite_queue_loses_what_m_m_1_k_does(tmp_path):
    result = simulate(single_server(tmp_path, 0.8, service="poisson", queue_limit=3), "static")
    assert result.dropped / result.arrived == pytest.approx(0.2 * 0.8**4 / (1 - 0.8**5), rel=0.02)


def test_priorities_follow_cobhams_formula(tmp_path):
    classes = [{"name": "bulk", "share": 0.75}, {"name": "urgent", "share": 0.25, "priority": 1}]
    result = simulate(having(single_server(tmp_path, 0.8), classes=classes), "static")
    assert result.classes["urgent"].mean == pytest.approx(0.1 * (1 + 0.4 / 0.8), rel=0.02)
    assert result.classes["bulk"].mean == pytest.approx(0.1 * (1 + 0.4 / 0.8 / 0.2), rel=0.02)


def test_a_trace_keeps_its_own_times(tmp_path):
    times = ["0.000000", "0.000400", "0.007123", "0.009900", "0.010100"]
    (tmp_path / "times.csv").write_text("time,switch\n" + "".join(f"{time},s0\n" for time in times))
    traffic = {"file": str(tmp_path / "times.csv")}
    scenario = scenario_of(tmp_path, one_queue(10), network=IN_MS, traffic=traffic, scheduler=CONTINUOUS)
    assert simulate(scenario, "static").setup_ms.mean == pytest.approx(
        2 + (1 + 1.6 + 1 + 1 + 1.8) / 5, abs=1e-3
    )


def test_a_renewal_process_keeps_its_gaps(tmp_path):
    (tmp_path / "even.csv").write_text("time\n" + "".join(f"{1 + 0.0137 * at:.4f}\n" for at in range(500)))
    traffic = {"process": "empirical", "gaps": str(tmp_path / "even.csv"), "rate": 9}
    scenario = scenario_of(tmp_path, one_queue(10), traffic=traffic, scheduler=CONTINUOUS)
    # Evenly spaced requests never meet.
    assert simulate(scenario, "static").delay_ms.mean == pytest.approx(1)
    cycling = scenario.changed({"traffic.rate": 6, "traffic.cycle": {"period": 100}, "run.slots": 1000})
    assert simulate(cycling, "static").delay_ms.mean == pytest.approx(1)


@pytest.mark.parametrize("process", ["poisson", "pareto", "empirical", "bursty"])
def test_a_seed_gives_the_counts_of_the_other_timings_however_the_run_is_cut(process, monkeypatch):
    scenario = paper(ports=4, changes={"traffic.process": process, "run.slots": 200, "traffic.hot_rate": 30})
    scenario = having(scenario, classes=TWO_CLASSES)
    timed = scenario.changed({"scheduler.timing": "continuous", "controllers.service": "poisson"})
    result = simulate(timed, "static")
    assert result.timeline.controller_load == simulate(scenario, "static").timeline.controller_load
    times, rows = arrivals_of(timed)
    source = feed.Feed(scenario)
    assert (np.diff(times) >= 0).all()
    assert (np.histogram2d(times, rows, (range(201), range(41)))[0] == source.block(0, 200)).all()
    monkeypatch.setattr(instants, "_REQUESTS_AT_ONCE", 100)
    assert simulate(timed, "static") == result


def test_an_overload_takes_no_more_memory_and_keeps_its_figures(tmp_path, monkeypatch):
    plane = replace(one_queue(100), switches=("s0", "s1"), costs=np.array([[1.0], [30.0]]))
    plane = replace(plane, local_cost=np.full(2, np.inf), switch_capacity=np.ones(2))
    scenario = scenario_of(tmp_path, plane, network=IN_MS, traffic={"rate": 150}, scheduler=CONTINUOUS)
    scenario = having(scenario.changed({"run.slots": 2000, "run.warmup": 500}), classes=TWO_CLASSES)
    exact = simulate(scenario, "static")
    monkeypatch.setattr(waiting, "_MERGE_FROM", 2**15)
    monkeypatch.setattr(instants, "_REQUESTS_AT_ONCE", 2**12)
    merged = simulate(scenario, "static")
    assert (merged.queued, merged.backlog) == pytest.approx((exact.queued, exact.backlog))
    assert merged.setup_ms.mean == pytest.approx(exact.setup_ms.mean)
    assert merged.setup_ms.model_dump() == pytest.approx(exact.setup_ms.model_dump(), rel=0.01)

    def peak(slots):
        tracemalloc.start()
        simulate(scenario.changed({"run.slots": slots}), "static")
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(8000) < 1.3 * peak(2000)


def test_a_plain_policy_sees_what_a_compiled_one_does():
    class Plain(Policy):
        def decide(self, now):
            assert (self.knowledge.timing, self.knowledge.continuous) == ("request", True)
            return now.association

        def choose(self, now, switch):
            score = self.V * self.plane.costs[switch] + now.controller_backlog
            local = self.V * self.plane.local_cost[switch] + now.switch_backlog[switch]
            return score.argmin() if score.min() <= local else -1

    class Nearest(Policy):
        def decide(self, now):
            return self.plane.costs.argmin(axis=1)

    changes = {"scheduler.timing": "continuous", "scheduler.pinned": 0.3, "controllers.service": "poisson"}
    scenario = paper(
        ports=4, changes=changes | {"run.slots": 4, "traffic.hot_rate": 100, "controllers.capacity": 200}
    )
    for plain, name in (Plain, "greedy"), (Nearest, "static"):
        ours, theirs = simulate(scenario, plain, 1), simulate(scenario, name, 1)
        assert (ours.cost, ours.backlog, ours.delay_ms) == (theirs.cost, theirs.backlog, theirs.delay_ms)


def test_pins_hold_requests_where_their_hosts_were_served():
    scenario = paper(ports=4, changes={"scheduler.timing": "continuous", "run.slots": 400})
    scenario = scenario.changed({"controllers.capacity": 470})
    free, pinned = (simulate(scenario.changed({"scheduler.pinned": share}), "jsq") for share in (0, 1))
    assert pinned.delay_ms.mean > 1.5 * free.delay_ms.mean


@pytest.mark.parametrize("timing", ["known", "continuous"])
def test_yielded_is_a_share_of_the_measured_slots(timing):
    class Yielding(Greedy):
        counts = iter([30, 45])

        def yielded(self):
            made.append(self.instant[0])
            return next(self.counts)

    made, scenario = [], paper(ports=4, changes={"scheduler.timing": timing, "run.slots": 120})
    assert simulate(scenario, Yielding).yielded == 0.25
    assert simulate(scenario, "greedy").yielded is None
    assert made == pytest.approx([60, 120] if timing == "continuous" else [0, 0], abs=0.05)


def test_a_slot_of_too_many_requests_is_refused():
    tables = paper(ports=4).tables | {"traffic": {"rate": 1e6}, "scheduler": CONTINUOUS}
    with pytest.raises(InputError, match=r"20,000,000 requests.*at most 10,000,000; shorten run\.slot_ms"):
        simulate(load_scenario(tables), "static")
