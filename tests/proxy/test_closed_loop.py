"""The proxy with controllers that take time, on a simulated clock. No capacity is stated unless a test says so."""

import numpy as np
import pytest

from tests.openflow import messages as m
from tests.proxy.network import IGNORED, Mock, Network, Source, spread
from tests.proxy.soak import soak

RATES = (500, 900, 700)
QUIET = range(6)
FLOOD = Source(6, 5000)


def trio(**options):
    return [Mock(rate, **options) for rate in RATES]


def told(factor, **keys):
    return [{"capacity": f"{rate * factor}/s"} | keys for rate in RATES]


def settled(network, seconds):
    spell = network.run(seconds)
    network.run(0.6, quiet=True)
    return spell


def in_order(network):
    last = {}
    for number in network.order:
        if (flow := network.origins[number])[1] and last.get(flow, -1) > number:
            return False
        last[flow] = number
    return True


@pytest.mark.parametrize("each", [None, told(5), told(0.2)])
def test_a_capacity_is_only_a_first_guess(each):
    informed = settled(Network(trio(), spread(1575), told(1, backlog="model")), 2)
    network = Network(trio(), spread(1575), each)
    spell = settled(network, 2)
    assert (spell.unanswered(), spell.p99() < 2 * informed.p99()) == (0, True)
    assert [each.capacity for each in network.proxy.controllers] == pytest.approx(RATES, rel=0.15)


def test_a_file_that_sets_backlog_holds_nothing_back():
    network = Network(trio(), [FLOOD], told(10, backlog="model"))
    spell = network.run(0.5)
    assert (spell.deliveries().keys(), network.proxy.dispatcher.held) == ({1}, 0)
    assert network.controller(0).capacity == 5000


@pytest.mark.parametrize(
    "ways",
    [
        {"distance": 0.05},
        {"lookup": (0.05, 0.05)},
        {"lookup": (0.001, 0.04)},
        {"share": 0.5},
        {"share": 0.1},
        {"share": 0},
        {"pause": (0.2, 1.0)},
        {"varied": True},
    ],
    ids=str,
)
def test_a_controller_with_ways_of_its_own_is_neither_starved_nor_condemned(ways, caplog):
    network = Network([Mock(500), Mock(900, **ways), Mock(700)], spread(1575))
    spell = settled(network, 2.5)
    assert (spell.shares[1] > 0.2, spell.deliveries().keys(), +network.drops) == (True, {1}, {})
    assert spell.p99() < 100
    assert not [each for each in caplog.records if each.levelname == "WARNING"]


def test_controllers_that_work_long_but_in_parallel_are_not_held_back():
    network = Network(trio(lookup=(0.02, 0.3)), spread(300))
    network.run(1)
    network.sources = spread(1500)
    network.run(3)
    assert settled(network, 1).p99() < 400 and not +network.drops


@pytest.mark.parametrize("packets", [False, True])
def test_new_flows_are_answers_and_count_once(packets):
    network = Network(trio(flows=True, packets=packets), spread(1575))
    spell = settled(network, 1)
    assert sum(each.gauge.answered for each in network.proxy.controllers) == len(spell.numbers)
    assert [each.capacity for each in network.proxy.controllers] == pytest.approx(RATES, rel=0.15)


def test_controllers_that_never_answer_get_every_request_once_even_when_one_is_killed():
    network = Network(trio(share=0), [*spread(300), FLOOD])
    spell = network.run(1)
    network.kill(0)
    network.run(0.2)
    assert (spell.deliveries().keys(), +network.drops) == ({1}, {})
    assert spell.shares == pytest.approx([1 / 3] * 3, abs=0.05)


@pytest.mark.parametrize("source", [Source(6, 1200), Source(6, 300, pairs=1)], ids=["many", "one pair"])
def test_requests_that_all_controllers_ignore_condemn_none_and_block_nothing(source, caplog):
    network = Network(trio(), spread(300))
    network.run(0.5)
    network.sources = [*spread(300), Source(0, source.rate, 2, source.pairs, IGNORED)]
    spell = settled(network, 2.5)
    assert (spell.deliveries().keys(), spell.unanswered(QUIET), spell.p99(QUIET) < 100) == ({1}, 0, True)
    assert "unresponsive" not in caplog.text


@pytest.mark.parametrize("each", [None, [{"capacity": "2000/s"}] * 3], ids=["unstated", "stated"])
@pytest.mark.parametrize("rate", [60, 600])
def test_controllers_that_never_answer_share_a_light_load_evenly(each, rate):
    spell = Network(trio(share=0), spread(rate), each, step=0.001).run(3)
    assert spell.shares == pytest.approx([1 / 3] * 3, abs=0.05)


@pytest.mark.parametrize("trouble", ["slow", "pause", "busy"])
def test_an_8021x_exchange_stays_with_a_controller_for_as_long_as_that_answers(trouble):
    supplicants = Source(0, 60, 2, pairs=12, ethertype=0x888E)
    network = Network([Mock(300), Mock(300)], [supplicants, Source(1, 150)], step=0.001)
    network.run(2)
    if trouble == "busy":
        network.sources = [Source(0, 400, 2, pairs=12, ethertype=0x888E), Source(1, 50)]
    network.mocks[0].rate, network.mocks[0].hung = 45 if trouble == "slow" else 300, trouble == "pause"
    network.run(0.6)
    network.mocks[0].hung = False
    network.run(1.5)
    first, second = ({network.origins[number] for number in mock.got} - {(1, 0)} for mock in network.mocks)
    assert (bool(first), len(first | second), first & second) == (True, 12, set())


def test_an_8021x_exchange_leaves_a_controller_that_has_hung():
    network = Network([Mock(300), Mock(300)], [Source(0, 60, pairs=12, ethertype=0x888E)], step=0.001)
    network.run(2)
    network.mocks[0].hung = True
    network.run(2)
    assert settled(network, 1).unanswered() < 0.1


def test_its_own_lateness_is_not_taken_for_a_queue():
    network = Network(trio(), spread(1575))
    network.stall = (0.03, 0.05)
    spell = settled(network, 3)
    assert spell.p99() < 100
    assert [each.capacity for each in network.proxy.controllers] == pytest.approx(RATES, rel=0.15)


@pytest.mark.parametrize("pairs", [0, 5])
@pytest.mark.parametrize(
    ("fault", "condition"),
    [
        ({"rate": 500 / 6}, "slow"),
        ({"hung": True}, "unresponsive"),
        ({"hung": True, "forgets": True}, "unresponsive"),
    ],
    ids=["slower", "hung", "forgetful"],
)
def test_a_sick_controller_is_routed_around_and_taken_back(fault, condition, pairs):
    network = Network(trio(), spread(1300, pairs=pairs), step=0.001)
    usual = network.run(1).shares[0]
    vars(network.mocks[0]).update(fault)
    spell = network.run(6)
    network.run(0.2)
    assert (spell.p99() < 100, spell.unanswered() < 0.01, network.controller(0).condition) == (
        True,
        True,
        condition,
    )
    vars(network.mocks[0]).update(rate=500, hung=False)
    network.run(5)
    assert (network.run(1).shares[0] > 0.7 * usual, network.controller(0).condition) == (True, "well")
    assert max(network.answers) == 1


def test_a_pair_that_never_stops_sending_leaves_a_slow_controller_in_order():
    """It always has a request unanswered there. It used to stay, and wait for 800 ms."""
    network = Network(
        [Mock(rate, distance=0.02) for rate in (200, 430, 350)], spread(600, pairs=5), step=0.001
    )
    network.run(1.5)
    network.mocks[0].rate /= 6
    network.run(1)
    assert (settled(network, 2).p99() < 100, in_order(network)) == (True, True)


def test_a_backlog_in_the_proxy_is_not_poured_into_a_slow_controller():
    """Its long answers passed for distance, so it was tried with 80 requests, which is a second of work."""
    network = Network(trio(lookup=(0.0003, 0.002)), spread(1260), step=0.001)
    network.run(1.5)
    network.mocks[0].rate /= 6
    network.run(1)
    network.stall = 1, 1
    held_up = network.run(0.15)
    network.stall = 0, 1
    after = network.run(0.5)
    network.run(1.5, quiet=True)
    assert max(*held_up.delays(), *after.delays()) < 350


@pytest.mark.parametrize("seed", [1, 2])
def test_controllers_that_work_in_fits_are_given_enough_to_last(seed):
    def p99(each):
        network = Network(trio(), spread(1575), each, seed=seed, step=0.001)
        network.run(0.5)
        for mock in network.mocks:
            mock.fits = 0.015
        return settled(network, 3).p99()

    assert p99(None) < 1.6 * p99(told(1, backlog="model"))


def test_a_distant_controller_is_not_taken_for_slow_because_the_proxy_is_held_up():
    network = Network(trio(distance=0.02), spread(600, pairs=100), step=0.001)
    network.stall = 0.03, 0.7
    network.run(6)
    assert (
        min(each.capacity / rate for each, rate in zip(network.proxy.controllers, RATES, strict=True)) > 0.5
    )


@pytest.mark.parametrize("calm", [0.5, 0.89])
def test_agents_that_are_all_flooded_do_not_take_each_others_queue_for_distance(calm):
    floods = [Source(6 + agent, 0) for agent in range(6)]
    network = Network(trio(), [*spread(315), *floods], agents=6, step=0.001)
    network.run(calm)
    for each in floods:
        each.rate = 840
    assert settled(network, 3).p99(QUIET) < 70


def test_a_hung_controller_stays_shut_out_while_its_only_peer_pauses():
    network = Network([Mock(900), Mock(900)], spread(500), policy="jsq", step=0.001)
    network.run(1)
    network.mocks[0].hung = True
    network.run(1.5)
    network.mocks[1].pause = (0.2, 1.0)
    assert settled(network, 2).unanswered() < 0.005


def test_the_last_controller_is_never_shut_out():
    network = Network(trio(), spread(600))
    network.run(0.5)
    for mock in network.mocks:
        mock.hung = True
        spell = network.run(1.5)
    assert (settled(network, 1).deliveries().keys(), spell.deliveries().keys(), +network.drops) == (
        {1},
        {1},
        {},
    )


@pytest.mark.parametrize("flows", [False, True])
def test_what_a_killed_controller_owed_is_sent_once_more_and_counted(flows):
    network = Network(trio(flows=flows, distance=0.02), spread(1100, pairs=20))
    spell = network.run(1)
    network.kill(1)
    network.run(0.5, quiet=True)
    assert (spell.unanswered(), max(network.answers), network.controller(1).lost) == (0, 1, 0)
    assert 0 < spell.deliveries()[2] <= network.controller(1).gauge.resent < 40


def test_a_request_is_not_sent_a_third_time():
    network = Network(trio(distance=0.04), spread(1100), policy="round-robin")
    spell = network.run(1)
    network.kill(0)
    network.run(0.03, quiet=True)
    network.kill(1)
    network.run(0.5, quiet=True)
    lost = sum(each.lost for each in network.proxy.controllers)
    assert max(spell.deliveries()) == 2 and 0 < lost == np.isinf(spell.delays()).sum()


@pytest.mark.parametrize(
    "flood", [FLOOD, Source(6, 5000, pairs=200), Source(0, 5000, port=2)], ids=["switch", "pinned", "port"]
)
def test_a_flood_costs_the_quiet_nothing(flood):
    network = Network(trio(), [*spread(300), flood], limits={"stale_s": 0.5}, step=0.001)
    spell = network.run(2)
    held = network.proxy.dispatcher.held
    network.run(1, quiet=True)
    assert (spell.unanswered(QUIET), spell.p99(QUIET) < 30, min(spell.busy) > 0.97) == (0, True, True)
    assert held == pytest.approx(2500, rel=0.1) and in_order(network)
    dropped = {
        name: each.record.dropped for name, each in network.proxy.switches.items() if each.record.dropped
    }
    assert dropped == {f"{flood.switch + 1:016x}": np.isinf(spell.delays()).sum()}
    assert +network.drops == {"overload": sum(dropped.values())}


def test_flows_stay_in_order_as_they_leave_a_controller_that_cannot_keep_up():
    network = Network(trio(), spread(300, pairs=10), [{"cost": 1}, {"cost": 5}, {"cost": 5}], policy="greedy")
    assert network.run(1).shares[0] == 1
    network.sources = spread(1500, pairs=10)
    spell = settled(network, 2)
    assert (spell.unanswered(), spell.p99() < 100, in_order(network)) == (0, True, True)


def test_requests_marked_first_and_control_frames_overtake():
    sources = [
        FLOOD,
        Source(6, 50, ethertype=m.ARP),
        Source(6, 20, ethertype=0x888E),
        Source(6, 20, ethertype=m.LLDP),
    ]
    network = Network(trio(), sources, requests=[{"ethertype": "arp", "first": True}])
    spell = settled(network, 1)
    assert spell.p99([0]) > 500
    assert (spell.unanswered([1, 2, 3]), spell.p99([1, 2, 3]) < 25) == (0, True)


def test_devolution_comes_before_dropping():
    local = {"handler": "learning-switch", "capacity": "4000/s", "cost": 1000}
    network = Network(trio(), [FLOOD], local=local, policy="greedy", limits={"stale_s": 0.3})
    spell = settled(network, 1)
    assert (spell.unanswered(), spell.p99() < 100) == (0, True)
    assert network.proxy.tally.devolved == pytest.approx(2900, rel=0.1)


def test_static_keeps_its_controller_when_that_is_full():
    spell = Network(trio(), spread(800), [{"cost": 1}, {"cost": 2}, {"cost": 2}], policy="static").run(1)
    assert spell.shares[0] == 1


def test_memory_is_bounded_and_the_heaviest_sender_pays():
    network = Network([Mock(100)], [Source(0, 20), Source(1, 20)], limits={"stale_s": 60})
    network.run(0.5)
    huge = m.packet_in(m.frame(1, m.BROADCAST, payload=bytes(60_000)))
    for _ in range(1300):
        network.proxy.receive(network.switches[1].end, huge, network.now)
    spell = network.run(0.5)
    assert 1000 < network.proxy.dispatcher.held < 2**26 / 60_000 + 20
    assert [each.record.dropped > 0 for each in network.proxy.switches.values()] == [False, True]
    assert spell.unanswered([0]) < 0.3


def test_a_reload_keeps_what_is_held_and_what_was_learned():
    network = Network(trio(), spread(3000, pairs=50))
    spell = network.run(0.5)
    network.reload([2, 0, 1], policy="jsq")
    assert network.proxy.dispatcher.held > 300
    assert [each.capacity for each in network.proxy.controllers] == pytest.approx([700, 500, 900], rel=0.1)
    network.run(1, quiet=True)
    assert (spell.unanswered(), spell.deliveries().keys(), in_order(network)) == (0, {1}, True)


def test_agents_that_share_controllers_settle_without_a_broker():
    network = Network(
        trio(), [*spread(300), *(Source(6 + each, 1700) for each in range(3))], agents=3, step=0.001
    )
    spells = [network.run(2) for _ in range(5)]
    assert max(each.p99(QUIET) for each in spells) < 100 and min(min(each.busy) for each in spells) > 0.95


@pytest.mark.parametrize("fault", [{"rate": 500 / 6}, {"hung": True}], ids=["slower", "hung"])
def test_whole_switches_leave_a_sick_controller(fault):
    network = Network(trio(), spread(1200), sharing={"mode": "switches"}, step=0.001)
    assert network.run(1.5).shares[0] > 0.1
    vars(network.mocks[0]).update(fault)
    network.run(5)
    spell = settled(network, 1)
    assert (spell.shares[0], spell.unanswered(), spell.p99() < 100) == (0, 0, True)


@pytest.mark.parametrize(
    "ways", [{"pause": (0.4, 1.0)}, {"flows": True, "packets": False}], ids=["pauses", "flows"]
)
def test_whole_switches_stay_through_pauses_and_with_a_controller_that_only_adds_flows(ways):
    network = Network(trio(**ways), spread(600), sharing={"mode": "switches"}, step=0.001)
    network.run(1)
    network.mocks[0].share = 1 if "pause" in ways else 0
    spell = settled(network, 3)
    assert (network.proxy.tally.moves, spell.deliveries().keys()) == (0, {1})


@pytest.mark.parametrize("seed", [1, 2])
def test_a_short_soak_accounts_for_every_request(seed):
    counts = soak(60_000, seed)
    assert counts["dropped"] and counts["resent"]
