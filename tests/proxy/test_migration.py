"""Whole switches moved by waterfill's migration, with controllers that take time, on a simulated clock."""

import itertools
from collections import defaultdict

import pytest

from tests.proxy import soak
from tests.proxy.network import Mock, Network, Source

WHOLE = {"mode": "switches", "hold_s": 0.3}


def overtaken(network):
    """How many requests were answered after a later one of their switch."""
    latest, count = defaultdict(int), 0
    for number in network.order:
        switch = network.sources[network.origins[number][0]].switch
        count += number < latest[switch]
        latest[switch] = max(latest[switch], number)
    return count


def homes(network):
    return [switch.home for switch in network.proxy.dispatcher.switches.values()]


@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.parametrize("distances", [(0, 0, 0), (0.04, 0.01, 0)], ids=["near", "far"])
def test_nothing_is_lost_or_reordered_across_moves(seed, distances):
    mocks = [Mock(500, varied=True, distance=each) for each in distances]
    sources = [Source(number, 60) for number in range(8)]
    network = Network(
        mocks, sources, [{"cost": cost} for cost in (1, 2, 3)], seed=seed, sharing=WHOLE, step=0.001
    )
    first = len(network.started)
    for turn in range(8):
        for number, source in enumerate(sources):
            source.rate = 300 if (number + 3 * turn) % 8 < 2 else 60
        network.run(1)
        if turn == 4:
            network.reload(order=[2, 0, 1])
    network.run(2, quiet=True)
    assert network.proxy.tally.moves >= 5
    assert (overtaken(network), set(network.answers[first:])) == (0, {1})


def test_a_hot_spot_is_spread_out_at_once_and_then_left_alone():
    sources = [Source(number, 50) for number in range(30)]
    each = [{"cost": cost} for cost in (1, 2, 2)]
    network = Network(
        [Mock(700) for _ in each], sources, each, sharing={"mode": "switches", "hold_s": 2}, step=0.001
    )
    network.run(5)
    moves, spell = network.proxy.tally.moves, network.run(3)
    network.run(1, quiet=True)
    assert 16 <= moves <= network.proxy.tally.moves <= 24
    assert spell.unanswered() == 0 and spell.p99() < 100


@pytest.mark.parametrize(("move_cost", "returns"), [(None, False), (1e6, False), (10, True)])
def test_a_switch_returns_to_its_cheapest_controller_only_at_a_price_that_it_can_repay(move_cost, returns):
    sharing = WHOLE | ({} if move_cost is None else {"move_cost": move_cost})
    each = [{"cost": 1}, {"cost": 5}]
    network = Network(
        [Mock(1000), Mock(1000)], [Source(0, 100)], each, sharing=sharing, objective="cost", step=0.001
    )
    network.run(0.5)
    assert homes(network) == [0]
    network.kill(0)
    network.run(0.5)
    assert homes(network) == [1]
    network.connect(0)
    network.run(5)
    assert homes(network) == [0 if returns else 1]


def test_a_short_burst_moves_no_switch_that_would_then_have_to_stay():
    sources = [Source(number, 100) for number in range(3)]
    each = [{"cost": 1}, {"cost": 2}]
    network = Network(
        [Mock(500), Mock(500)], sources, each, sharing={"mode": "switches", "hold_s": 4}, step=0.001
    )
    network.run(5)
    sources[0].rate = 1000
    network.run(0.1)
    sources[0].rate = 100
    spell = network.run(2)
    network.run(1, quiet=True)
    assert (network.proxy.tally.moves, spell.unanswered()) == (0, 0)


@pytest.mark.parametrize("seed", [1, 2])
def test_a_soak_with_reloads_into_and_out_of_the_mode_accounts_for_every_request(monkeypatch, seed):
    modes, moves = itertools.cycle([WHOLE | {"move_cost": 1}, {}, WHOLE]), []

    class Changing(Network):
        def __init__(self, *arguments, **options):
            super().__init__(*arguments, sharing=WHOLE, **options)

        def reload(self, order, **tables):
            moves.append(self.proxy.tally.moves)
            super().reload(order, sharing=next(modes), **tables)

    monkeypatch.setattr(soak, "Network", Changing)
    soak.soak(50_000, seed)
    assert len(moves) >= 2 and moves[-1] > 5


def costing(*costs):
    return [{"cost": cost} for cost in costs]


def test_no_switch_is_sent_back_to_a_controller_that_is_known_to_be_too_slow():
    sharing = {"mode": "switches", "hold_s": 1, "move_cost": 10}
    mocks, sources = [Mock(400) for _ in range(3)], [Source(number, 60) for number in range(4)]
    network = Network(mocks, sources, costing(1, 20, 30), sharing=sharing, objective="cost", step=0.002)
    network.run(3)
    mocks[0].rate = 40
    network.run(6)
    spell = network.run(15)
    network.run(1, quiet=True)
    assert (spell.shares[0], spell.unanswered()) == (0, 0)


def test_an_overload_at_the_start_does_not_wait_for_the_hold():
    sources = [Source(number, 100) for number in range(6)]
    network = Network(
        [Mock(400) for _ in range(3)], sources, costing(1, 2, 3), sharing={"mode": "switches"}, step=0.002
    )
    spell = network.run(8)
    network.run(1, quiet=True)
    assert (spell.unanswered(), overtaken(network)) == (0, 0)


def test_what_a_killed_controller_owed_goes_to_the_new_home_in_order():
    mocks, sources = [Mock(400, distance=0.02) for _ in range(3)], [Source(0, 300)]
    network = Network(mocks, sources, costing(1, 2, 2), sharing={"mode": "switches"}, step=0.001)
    network.run(2)
    network.kill(0)
    spell = network.run(1)
    network.run(1, quiet=True)
    assert network.proxy.controllers[0].gauge.resent > 1
    assert (sorted(spell.shares), overtaken(network), set(network.answers)) == ([0, 0, 1], 0, {1})
