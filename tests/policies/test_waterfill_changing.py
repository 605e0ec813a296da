"""waterfill where the load changes, the wait is limited, or delay is the objective."""

import numpy as np
import pytest

from driftplane import load_scenario, simulate

TIMINGS = ["known", "request", "continuous"]
SCHEDULERS = [*({"timing": each} for each in TIMINGS), {"timing": "request", "staleness": 2}]


def germany(traffic, scheduler, slots, metric="latency", **tables):
    return load_scenario(
        {
            "network": {"file": "topohub:sndlib/germany50", "metric": metric},
            "controllers": {"capacity": 100, "count": 5},
            "switches": {"devolution": False},
            "traffic": {"demands": True} | traffic,
            "scheduler": scheduler,
            "run": {"slots": slots, "warmup": 0},
            **tables,
        }
    )


@pytest.mark.parametrize("scheduler", SCHEDULERS, ids=str)
@pytest.mark.parametrize(
    "event",
    [
        {"kind": "flash", "factor": 1.22, "until": 3600},
        {"kind": "flash", "factor": 2, "until": 3030},
        {"kind": "slow", "factor": 0.1, "until": 3600},
    ],
    ids=["burst", "overload", "wrong capacity"],
)
def test_it_is_back_to_normal_within_a_second(scheduler, event):
    calm = germany({"utilization": 0.8}, scheduler, 5000)
    if event["kind"] == "slow":
        event = event | {"controller": calm.plane.controllers[0]}
    upset = germany({"utilization": 0.8}, scheduler, 5000, events=[event | {"at": 3000}])
    # The overload leaves 9,000 requests, which a spare capacity of 100 takes 90 slots to serve.
    start = event["until"] + 100 + 90 * (event["factor"] == 2)
    changes = {"run.warmup": start, "run.slots": start + 400}
    usual, after = (simulate(each.changed(changes), "waterfill") for each in (calm, upset))
    assert after.backlog < 2 * usual.backlog + 0.05 * calm.load
    assert after.gap < usual.gap + 0.02


@pytest.mark.parametrize("timing", TIMINGS)
def test_a_tighter_limit_on_the_wait_is_kept_at_a_cost_and_reported(timing):
    scenario = germany({"process": "bursty", "peak_utilization": 0.6}, {"timing": timing}, 8000)
    tight, loose = (
        simulate(scenario.changed({"scheduler.max_wait_ms": limit}), "waterfill") for limit in (15, 200)
    )
    assert tight.delay_ms.p99 <= 15 < loose.delay_ms.p99
    assert tight.cost > loose.cost and tight.yielded > loose.yielded


def test_it_claims_to_have_yielded_only_where_it_makes_the_promise():
    scenario = germany({"utilization": 0.8}, {}, 3000)
    assert simulate(scenario, "waterfill").yielded == 0
    assert simulate(scenario, "waterfill", 1).yielded is None
    assert simulate(scenario.changed({"scheduler.objective": "delay"}), "waterfill").yielded is None


@pytest.mark.parametrize("timing", TIMINGS)
def test_the_delay_objective_is_as_quick_as_any_V(timing):
    scenario = germany({"process": "bursty", "peak_utilization": 0.7}, {"timing": timing}, 3000)
    ours = simulate(scenario.changed({"scheduler.objective": "delay"}), "waterfill")
    rivals = [("greedy", V) for V in (1, 3, 10, 30)] + [("waterfill", V) for V in (0.05, 0.2, 0.8)]
    assert ours.setup_ms.mean < 1.03 * min(simulate(scenario, *rival).setup_ms.mean for rival in rivals)


@pytest.mark.parametrize("timing", ["request", "continuous"])
def test_where_cost_is_no_time_the_delay_objective_waits_like_the_shortest_queue_for_less(timing):
    scenario = germany({"utilization": 0.8}, {"timing": timing, "objective": "delay"}, 1000, "hops")
    ours, shortest = simulate(scenario, "waterfill"), simulate(scenario, "jsq")
    assert ours.delay_ms.mean < 1.03 * shortest.delay_ms.mean and ours.cost < 0.9 * shortest.cost


def test_switches_that_decide_alone_heed_the_limit_too():
    traffic = {"process": "bursty", "peak_utilization": 0.9, "burstiness": 0.1, "slots_per_row": 10}
    scenario = germany(traffic, {"timing": "request", "staleness": 2}, 10_000)
    heeding = simulate(scenario, "waterfill")
    heedless = simulate(scenario.changed({"scheduler.max_wait_ms": 1e6}), "waterfill")
    # With old reports the limit is a guide, since a queue has grown by the time that it is heard of.
    assert heeding.delay_ms.p99 < 65 and heedless.delay_ms.p99 > 100
    assert heeding.yielded > heedless.yielded == 0


@pytest.mark.parametrize("timing", ["known", "request"])
def test_on_a_measured_series_it_holds_less_than_greedy_at_the_same_cost(shared_data, timing):
    scenario = load_scenario(
        {
            "network": {"file": "topohub:sndlib/abilene", "metric": "latency"},
            "controllers": {"capacity": 100, "count": 3},
            "switches": {"devolution": False},
            "traffic": {
                "file": str(shared_data / "series/abilene_5min_mbps.csv"),
                "peak_utilization": 0.9,
                "slots_per_row": 50,
            },
            "scheduler": {"timing": timing},
            "run": {"slots": 20_000},
        }
    )
    ours = simulate(scenario, "waterfill")
    greedy = [simulate(scenario, "greedy", V) for V in np.geomspace(1, 100, 13)]
    assert min(each.backlog for each in greedy if each.cost <= ours.cost) + 1 > 1.5 * (ours.backlog + 1)
    # These days hold spikes past all the capacity, so no policy keeps within 50 ms.
    bearable = 1.5 * min(each.delay_ms.p99 for each in greedy)
    assert ours.delay_ms.p99 <= bearable
    assert ours.cost < 1.03 * min(each.cost for each in greedy if each.delay_ms.p99 <= bearable)
