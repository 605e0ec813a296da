"""The compiled short cut, against the same reads taken one by one and the long way."""

import random

import pytest

from driftplane.openflow.lines import LABEL
from tests.openflow import messages as m
from tests.proxy.bench import Bench, requests


def reads(rng, switches):
    """(switch, peer, bytes), where peer 0 is the switch itself. Some end within a message."""
    rest = {}
    for number in range(0, 150_000, 1000):
        who = rng.randrange(switches), rng.randrange(3)
        count = rng.choice([1, 1, 3, 300])
        if who[1]:
            xid = rng.choice([1] * 9 + [2**16])
            kinds = [m.packet_out] * 5 + [lambda frame: m.flow_mod()]
            messages = [rng.choice(kinds)(m.frame(number + each)) for each in range(count)]
            messages = [each[:4] + xid.to_bytes(4) + each[8:] for each in messages]
        else:
            messages = requests(count, number)
        if rng.random() < 0.1:
            messages.insert(
                rng.randrange(count), m.message(m.BARRIER_REQUEST if who[1] else m.ECHO_REQUEST, 9)
            )
        data = rest.pop(who, b"") + b"".join(messages)
        cut = rng.randrange(1, len(data)) if rng.random() < 0.1 else len(data)
        rest[who] = data[cut:]
        yield *who, data[:cut]
    yield from ((*who, data) for who, data in rest.items() if data)


def outcome(seed, together):
    bench = Bench(each=[{"backlog": "model"}] * 2, policy="static")
    proxy, peers = bench.proxy, [bench.switch(number) for number in (1, 2)]
    everything, long_way = list(reads(random.Random(seed), 2)), 0
    for first in range(0, len(everything), together or 1):
        some = [
            (peers[switch][peer].end, data)
            for switch, peer, data in everything[first : first + (together or 1)]
        ]
        batch = b"".join(LABEL.pack(end.key, len(data)) + data for end, data in some)
        for end, data in proxy.take_usual(batch, bench.now) if together else some:
            proxy.take(end, data, bench.now)
            long_way += 1
        proxy.serve(bench.now)
    bench.settle()
    assert not any(peer.closed for peer in bench.peers)
    at_controllers = [peer.take(m.PACKET_IN) for each in peers for peer in each[1:]]
    # Two controllers' messages may come in any order.
    at_switches = [sorted(message[:4] + message[6:] for message in each[0].take()) for each in peers]
    return (at_controllers, at_switches, proxy.tally.requests, dict(bench.drops)), long_way / len(everything)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("together", [1, 7, 100])
def test_every_peer_gets_the_same(seed, together):
    (expected, _), (found, long_way) = outcome(seed, 0), outcome(seed, together)
    assert found == expected
    assert long_way < 0.7 or together == 100


def test_more_requests_than_the_table_holds_are_taken_in_parts():
    bench = Bench(each=[{"backlog": "model"}], policy="static")
    switch, controller = bench.switch()
    switch.send(*requests(1))
    runs = [b"".join(requests(300, 1 + 300 * number)) for number in range(9)]
    batch = b"".join(LABEL.pack(switch.end.key, len(run)) + run for run in runs)
    assert (list(bench.proxy.take_usual(batch, bench.now)), bench.proxy.readers(batch)) == ([], [switch.end])
    bench.settle()
    assert controller.take(m.PACKET_IN) == requests(2701)
