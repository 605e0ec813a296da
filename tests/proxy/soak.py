"""Random slow-downs, hangs, kills, floods and reloads: python -m tests.proxy.soak REQUESTS SEED"""

import logging
import random
import sys

import numpy as np

from tests.proxy.network import Mock, Network, Source, spread


def soak(requests, seed, scale=1):
    """Asserts that every request is accounted for, and returns the counts."""
    rates, rng = [500 * scale, 900 * scale, 700 * scale], random.Random(seed)
    mocks = [Mock(rates[0]), Mock(rates[1], varied=True, flows=True), Mock(rates[2], distance=0.02)]
    flood = Source(6, 0)
    sources = [*spread(700 * scale), *spread(400 * scale, pairs=30, port=2), flood]
    network, faults = Network(mocks, sources, seed=seed, step=0.002), dict.fromkeys(FAULTS, 0)
    network.run(0.5)
    while len(network.started) < requests:
        index, fault = rng.randrange(3), rng.choice(FAULTS)
        mock = mocks[index]
        faults[fault] += 1
        if fault == "slow":
            mock.rate = rates[index] / rng.uniform(2, 20)
        elif fault == "hang" and not any(each.hung for each in mocks):
            mock.hung = True
        elif fault == "kill" and sum(each.alive for each in mocks) > 1 and mock.alive:
            network.kill(index)
        elif fault == "flood":
            flood.rate, flood.pairs = rng.choice([0, 0, 5000 * scale]), rng.choice([0, 1, 200])
        elif fault == "reload":
            network.reload(rng.sample(range(3), 3), policy=rng.choice(["waterfill", "jsq"]))
        elif fault == "cure":
            _cure(network, rates)
        network.run(rng.uniform(0.01, 1.5))
        # It only records, and would fill the memory.
        network.order.clear()
        for each in mocks:
            each.got.clear()
    _cure(network, rates)
    for _ in range(60):
        network.run(1, quiet=True)
        if not (network.proxy.dispatcher.state.kept or any(each.queue for each in mocks)):
            break

    answers, controllers = np.frombuffer(network.answers, np.uint8), network.proxy.controllers
    counts = {
        "requests": len(answers),
        "unanswered": int((answers == 0).sum()),
        "twice": int((answers > 1).sum()),
        "dropped": network.drops.total(),
        "lost": round(sum(each.lost for each in controllers)),
        "resent": int(sum(each.gauge.resent for each in controllers)),
    }
    state = network.proxy.dispatcher.state
    assert network.proxy.tally.requests == counts["requests"]
    # A request that was given up for lost may be answered after all.
    assert counts["dropped"] <= counts["unanswered"] <= counts["dropped"] + counts["lost"], counts
    assert counts["twice"] <= counts["resent"] and answers.max() <= 2, counts
    assert (state.kept, state.held, state.blocks, state.flying.any(), state.parked_lanes.any()) == (
        0,
        0,
        0,
        False,
        False,
    )
    return counts | faults | {"seconds": round(network.now - 1000)}


FAULTS = ("slow", "hang", "kill", "flood", "reload", "cure")


def _cure(network, rates):
    for index, mock in enumerate(network.mocks):
        mock.rate, mock.hung = rates[index], False
        if not mock.alive:
            network.connect(index)


if __name__ == "__main__":
    logging.disable()
    print(soak(int(float(sys.argv[1])), int(sys.argv[2]), scale=10))
