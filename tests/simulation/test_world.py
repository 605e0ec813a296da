import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from driftplane import InputError, Policy, simulate
from tests.simulation.cases import having, one_queue, paper, planes, scenario_of


def test_a_finite_queue_drops_the_newest(tmp_path):
    result = simulate(
        scenario_of(tmp_path, one_queue(2), [[10], [0], [1]], controllers={"queue_limit": 3}), "static"
    )
    assert (result.arrived, result.served, result.dropped, result.queued) == (11, 6, 5, 0)
    assert result.delay_ms.mean == pytest.approx(np.mean([5, 10, 15, 20, 25, 10]))


def test_a_failed_controller_loses_its_queue_and_comes_back(tmp_path):
    scenario = scenario_of(tmp_path, one_queue(2), [[5], [4], [3]])
    result = simulate(
        having(scenario, events=[{"kind": "fail", "controller": "c0", "at": 1, "until": 2}]), "greedy"
    )
    assert (result.served, result.dropped, result.queued) == (4, 7, 1)
    assert result.cost == pytest.approx(8 / 3)


def test_priority_follows_queueing_theory(tmp_path):
    scenario = scenario_of(tmp_path, one_queue(1), traffic={"rate": 0.8}, run={"slots": 400_000})
    classes = [
        {"name": "bulk", "share": 0.5},
        {"name": "urgent", "share": 0.5, "priority": 1, "controller_only": True},
    ]
    result = simulate(having(scenario, classes=classes), "static")
    # The urgent class has the queue to itself, and priority leaves the overall mean alone.
    assert result.classes["urgent"].mean == pytest.approx(10 * (1 + 0.4 / (2 * 0.6)), rel=0.02)
    assert result.delay_ms.mean == pytest.approx(simulate(scenario, "static").delay_ms.mean, rel=1e-3)


def test_controller_only_requests_are_never_kept():
    scenario = paper(ports=4, changes={"switches.cost": 0, "traffic.hot_rate": None, "run.slots": 2000})
    classes = [{"name": "any", "share": 0.7}, {"name": "acl", "share": 0.3, "controller_only": True}]
    result = simulate(having(scenario, classes=classes), "greedy")
    assert result.devolved == pytest.approx(0.7, abs=0.01)
    assert result.gap == pytest.approx(0, abs=0.02)


def test_moves_are_counted_and_charged():
    scenario = paper(ports=4, changes={"switches.move_cost": 3, "traffic.rate": 30, "run.slots": 100})
    turns, fixed = simulate(scenario, "round-robin"), simulate(scenario, "static")
    assert (turns.moves, turns.move_cost, fixed.moves) == (20, 60, 0)
    assert turns.cost == pytest.approx(turns.communication_cost + 60)


def test_crowds_cycles_and_a_moving_hot_spot_set_the_rates():
    scenario = paper(ports=4, changes={"traffic.rate": 10, "run.slots": 4800, "run.warmup": 0})
    last = scenario.plane.switches[-1]
    events = [
        {"kind": "flash", "factor": 3, "at": 0, "until": 1200},
        {"kind": "hot", "switches": [last], "at": 2400},
    ]
    changing = having(scenario, events=events)
    assert changing.load == pytest.approx((3 * 960 + 960 + 2 * 390) / 4)
    assert simulate(changing, "static").arrived / 4800 == pytest.approx(changing.load, rel=0.003)
    timeline = simulate(
        scenario.changed({"traffic.cycle": {"period": 4800, "amplitude": 0.5}}), "static"
    ).timeline
    load = np.sum(timeline.controller_load, axis=1)
    assert (load[70:80].mean(), load[220:230].mean()) == pytest.approx((1440, 480), rel=0.02)


def test_recovery_is_the_time_to_drain(tmp_path):
    scenario = scenario_of(tmp_path, one_queue(1000), traffic={"rate": 900}, run={"slots": 6000})
    slow = {"kind": "slow", "controller": "c0", "factor": 0.5, "at": 1000, "until": 1100}
    during, after = simulate(having(scenario, events=[slow]), "static").recovery
    assert during.settle_slots is None
    assert after.settle_slots == pytest.approx(100 * 400 / 100, rel=0.07)


@pytest.mark.parametrize(
    ("lists", "message"),
    [
        ({"events": [{"kind": "fail", "at": 1}]}, r"events\[1\]: a fail event needs controller"),
        ({"events": [{"kind": "fail", "at": 1, "controller": "zzz"}]}, "no controller 'zzz'"),
        ({"events": [{"kind": "flash", "at": 5, "until": 5, "factor": 2}]}, "should come after"),
        ({"classes": [{"name": "a", "share": 0.5}]}, "add up to 0.5"),
    ],
)
def test_bad_events_and_classes(lists, message):
    with pytest.raises(InputError, match=message):
        having(paper(ports=4), **lists)


@given(planes(), st.sampled_from(["known", "request"]), st.sampled_from([None, 0, 4]), st.integers(0, 20))
def test_no_request_is_lost_uncounted(tmp_path, plane, timing, limit, at):
    arrivals = np.random.default_rng(at).integers(1, 12, (30, len(plane.switches)))
    scheduler = {"timing": timing, "pinned": 0.5 * (timing == "request")}
    limits = {"queue_limit": limit}
    scenario = scenario_of(
        tmp_path, plane, arrivals, scheduler=scheduler, controllers=limits, switches=limits
    )
    events = [{"kind": "fail", "controller": "c0", "at": at, "until": at + 5}]
    result = simulate(having(scenario, events=events), "greedy", 1)
    assert result.arrived == arrivals.sum()
    assert result.queued == result.timeline.backlog[-1]
    assert 0 <= result.served <= 30 * plane.capacities.sum()
    assert limit is None or max(result.timeline.backlog) <= limit * len(plane.capacities)


def test_request_by_request_a_policy_sees_what_it_has_placed():
    class Shortest(Policy):
        def decide(self, now):
            return now.association

        def choose(self, now, switch):
            return now.controller_backlog.argmin()

    scenario = paper(ports=4, changes={"scheduler.timing": "request", "run.slots": 6})
    result = simulate(scenario, "jsq")
    assert np.ptp(result.timeline.controller_load, axis=1).max() <= 1
    assert simulate(scenario, Shortest).cost == result.cost
    pinned = simulate(scenario.changed({"scheduler.pinned": 1, "run.slots": 400}), "jsq")
    assert np.ptp(pinned.timeline.controller_load, axis=1).mean() > 5
