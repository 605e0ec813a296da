import gc

import numpy as np

from driftplane.model.binding import bind
from driftplane.model.compiling import compiled


@compiled
def add_bytes(state, data, factor):
    totals, (step, on) = state
    for byte in data:
        totals[byte % len(totals)] += step * factor * on
    return totals.sum()


def test_a_bound_call_is_the_plain_call_and_keeps_its_state_alive():
    plain = np.zeros(3), (0.5, True)
    bound = bind(add_bytes, (np.zeros(3), (0.5, True)), (b"", 0))
    gc.collect()
    litter = [np.ones(3) for _ in range(100)]
    for data, factor in (b"abcd", 2), (b"", 1), (bytes(range(256)), -3):
        assert bound((data, factor)) == add_bytes(plain, data, factor)
    assert np.all(np.equal(litter, 1))
