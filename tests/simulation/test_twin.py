"""The simulator with the proxy's dispatcher, against queueing theory and against the proxy itself."""

import numpy as np
import pytest

from driftplane import Policy, load_scenario, simulate
from driftplane.errors import InputError
from driftplane.policies.registry import find_policy
from driftplane.simulation.engine import Simulation
from driftplane.simulation.histogram import statistics
from tests.proxy.network import Mock, Network, spread


def scenario(tmp_path, capacities, rate, slots=3000, **tables):
    names = "abc"[: len(capacities)]
    rows = [["switch", *names]] + [[f"s{number}", *"1" * len(names)] for number in range(6)]
    (tmp_path / "costs.csv").write_text("\n".join(map(",".join, rows)))
    base = {
        "network": {"costs": str(tmp_path / "costs.csv")},
        "controllers": {"capacity": [f"{each}/s" for each in capacities]},
        "switches": {"devolution": False},
        "traffic": {"rate": f"{rate / 6}/s"},
        "scheduler": {"timing": "continuous", "proxy": True, "objective": "delay"},
        "run": {"slots": slots, "warmup": 200},
    }
    return load_scenario(base | {key: base[key] | new if key in base else new for key, new in tables.items()})


@pytest.mark.parametrize(("service", "mean_ms"), [("constant", 1 + 0.7 / 0.6), ("poisson", 1 / 0.3)])
def test_holding_requests_leaves_one_controller_the_delay_of_its_queue(tmp_path, service, mean_ms):
    """M/D/1 and M/M/1 at 70% load."""
    result = simulate(scenario(tmp_path, [1000], 700, 10_000, controllers={"service": service}), "jsq")
    assert result.delay_ms.mean == pytest.approx(mean_ms, rel=0.07)
    assert result.backlog == pytest.approx(0.7 * mean_ms, rel=0.1)
    assert (result.dropped, result.cost) == (0, pytest.approx(7, rel=0.02))


def test_it_predicts_the_proxy(tmp_path):
    predicted = simulate(scenario(tmp_path, [100, 180, 140], 300, 6000), "waterfill").delay_ms
    network = Network([Mock(100), Mock(180), Mock(140)], spread(300))
    spell = network.run(30)
    network.run(1, quiet=True)
    assert np.percentile(spell.delays(), [50, 99]) == pytest.approx([predicted.p50, predicted.p99], rel=0.15)


def test_waterfill_does_not_send_requests_far_to_spare_them_a_short_wait(tmp_path):
    """Counting those on their way as a queue, and each queue four times over, made its mean 15% longer."""
    rows = ["switch,a,b,c", "s0,1,8,19", "s1,0,7,18", "s2,4,6,17", "s3,11,4,8", "s4,5,5,13", "s5,16,14,2"]
    (tmp_path / "far.csv").write_text("\n".join(rows))
    far = scenario(
        tmp_path, [130] * 3, 310, network={"costs": str(tmp_path / "far.csv"), "metric": "latency"}
    )
    best = min(simulate(far, "greedy", V).setup_ms.mean for V in (0.1, 0.25, 0.5))
    assert simulate(far, "waterfill").setup_ms.mean < 1.02 * best


def test_an_overload_is_dropped_when_stale_and_a_failure_loses_nothing(tmp_path):
    result = simulate(scenario(tmp_path, [500, 500], 2000, 1000), "jsq")
    assert result.served == pytest.approx(10_000, rel=0.01)
    assert (result.queued, result.delay_ms.p99) == pytest.approx((4000, 2000), rel=0.06)
    failure = [{"kind": "fail", "controller": "a", "at": 300, "until": 600}]
    result = simulate(scenario(tmp_path, [500, 900, 700], 1400, 1000, events=failure), "jsq")
    assert (result.dropped, result.queued < 20, result.delay_ms.p99 < 30) == (0, True, True)


def test_a_policy_that_fails_stops_the_run(tmp_path):
    class Fragile(Policy):
        def decide(self, now):
            return now.association

        def choose(self, now, switch):
            return 7 if now.slot > 5 else 0

    with pytest.raises(InputError, match="controller 7"):
        simulate(scenario(tmp_path, [500], 300, 300), Fragile)


def test_a_planner_can_start_it_with_a_backlog_and_count_its_drops_as_late(tmp_path):
    def setup(rate, backlog):
        simulation = Simulation(
            scenario(tmp_path, [500], rate, 500, run={"warmup": 0}), find_policy("jsq"), None
        )
        simulation.time.fill_queues(np.array([backlog]))
        simulation.run()
        simulation.time.finish()
        histogram = simulation.time.setup_with_drops(1000.0)
        assert histogram[:, 0].sum() == simulation.arrived
        return statistics(histogram, 10)["p99"]

    assert (setup(100, 0) < 10, setup(100, 250)) == (True, pytest.approx(480, rel=0.15))
    assert setup(2000, 0) == pytest.approx(10_000, rel=0.01)
