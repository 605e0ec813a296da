"""Untuned waterfill in the proxy, beside greedy at the V that suits it best."""

import numpy as np
import pytest

from tests.proxy.network import Mock, Network, Source


def hot_spot(policy, V):
    """The lab's, with answer times that vary as they do there."""
    each = [{"cost": {"default": 2, str(2 * index + 1): 1, str(2 * index + 2): 1}} for index in range(3)]
    sources = [Source(switch, rate) for switch, rate in enumerate((150, 150, 40, 40, 40, 40))]
    mocks = [Mock(200, lookup=(0.0005, 0.003)) for _ in each]
    network = Network(mocks, sources, each, step=0.0005, policy=policy, V=V)
    spell = network.run(8)
    network.run(0.2, quiet=True)
    return spell.delays().mean(), spell.p99(), network.proxy.tally.cost / len(spell.numbers)


def test_it_is_as_quick_as_greedy_and_still_heeds_cost_when_no_capacity_is_stated():
    ratios = np.divide(hot_spot("waterfill", None), hot_spot("greedy", 0.5))
    assert (ratios < [1, 1.03, 1.07]).all(), ratios


@pytest.mark.parametrize(("unit", "share"), [(None, 0.2), ("ms", 0)])
def test_costs_that_are_latencies_count_toward_the_delay(unit, share):
    """A queue of 10 ms a request is worth avoiding, but not by a round trip of 100 ms."""
    each = [{"cost": 1}, {"cost": 51}]
    network = Network([Mock(100), Mock(100)], [Source(0, 30)], each, step=0.001, cost_unit=unit)
    network.run(1)
    spell = network.run(10)
    assert spell.shares[1] == pytest.approx(share, abs=0.08)
