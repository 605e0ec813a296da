"""Placing from the offers, beside weighing every controller's harm."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from driftplane.model.plane import LOCAL
from driftplane.model.records import array, zeroed
from driftplane.policies.waterfill.harm import Queue, harm
from driftplane.policies.waterfill.offers import renew
from driftplane.policies.waterfill.packing import Packing, _place_by_price


def literal(costs, queues, sizes, stays, V):
    chosen = []
    for row, size, stay in zip(costs, sizes, stays, strict=True):
        options = [(round(stay, 6), np.inf, 0, LOCAL)]
        for controller, queue in enumerate(queues):
            if row[controller] < np.inf and queue.level < np.inf:
                cost = harm.py_func(queue, queue.level + size) - harm.py_func(queue, queue.level)
                cost += V * size * row[controller] + queue.price * min(size, max(-queue.level, 0))
                options.append((round(cost, 6), queue.level, row[controller], controller))
        chosen.append(best := min(options)[-1])
        if best != LOCAL:
            queues[best].level += size
    return chosen


@settings(max_examples=200)
@given(st.integers(0, 2**32), st.sampled_from([0.0, 0.5, 3.0]), st.sampled_from([0.0, 4.0]))
def test_each_switch_goes_where_its_cost_and_harm_are_least(seed, V, blur):
    rng, switches = np.random.default_rng(seed), 30
    costs = rng.choice([1.0, 1.0, 2.0, np.inf], (5, 4))[rng.integers(5, size=switches)]
    queues = zeroed(Queue, 4)
    packing = Packing.of(costs, queues)
    # Twice, since the offers of one slot may be kept for the next.
    for _ in range(2):
        for queue in queues:
            queue.level, queue.price = rng.choice([-60, -30, -30, 3, np.inf]), rng.choice([0, 0, 0.5, 3])
            queue.curve, queue.blur, queue.knee, queue.steepness = 0.25, blur, 5, 1
            queue.harm = harm.py_func(queue, queue.level)
        sizes = rng.integers(1, 9, switches).astype(float)
        stays = rng.choice([0.3, 1.7, 4.1, np.inf], switches) * sizes
        wanted = literal(costs, queues.copy(), sizes, stays, V)
        table = array(packing.contenders)
        table["switch"], table["group"] = range(switches), packing.offers.group
        table["requests"], table["stay"] = sizes, stays
        renew(packing.offers, queues, V)
        _place_by_price(packing, switches, V, 0.0)
        assert table["here"].tolist() == wanted
