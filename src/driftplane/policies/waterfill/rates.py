"""Each switch's rate, over a long memory while the traffic is steady and a short one while it is not.

Both means are always kept. Poisson arrivals of a fixed rate keep them a known distance apart, and the further they
are beyond that, the more the short one counts. So a burst is followed at once, and forgotten as soon as it ends.
"""

from typing import NamedTuple

import numpy as np

from driftplane.model.arrays import Floats, Ints
from driftplane.model.compiling import compiled
from driftplane.model.records import zeroed

_LONG_MEMORY = 64.0
"""In slots, as are the next three. Enough for exact prices on steady traffic."""
_SHORT_MEMORY_RANGE = 4.0, 24.0
_VARIANCE_MEMORY = 32.0
_DISTANCE_MEMORY = 12.0
_TINY = 1e-60
"""Keeps a silent switch's means from decaying into subnormal numbers, which are slow to work with."""
_BEYOND_CHANCE = 2.0
"""The squared distance between the means, in multiples of chance's, at which the short one starts to count."""


class _State:
    slots: float
    distance: float
    """Between the means, squared, in multiples of chance's."""
    unsteady: float
    """The weight of the short memory."""


class Rates(NamedTuple):
    short_memory: float
    recent: Floats
    lasting: Floats
    expected: Floats
    """Between the two."""
    variance: Floats
    """Of a slot's arrivals about what was expected."""
    state: list[_State]

    @staticmethod
    def of(switches: int, max_wait: float) -> "Rates":
        """Load that passes within the longest wait can be queued through, so it need not be followed."""
        memory = float(np.clip(max_wait + 1, *_SHORT_MEMORY_RANGE))
        recent, lasting, expected, variance = np.zeros((4, switches))
        return Rates(memory, recent, lasting, expected, variance, zeroed(_State, 1))


@compiled
def short_share(rates: Rates) -> float:
    """The weight of the latest slot in the short memory."""
    return float(1 / min(rates.state[0].slots, rates.short_memory))


@compiled
def count(rates: Rates, arrivals: Ints) -> None:
    state, recent, lasting = rates.state[0], rates.recent, rates.lasting
    state.slots += 1
    short, long = short_share(rates), 1 / min(state.slots, _LONG_MEMORY)
    middling = 1 / min(state.slots - 1, _VARIANCE_MEMORY) if state.slots > 1 else 0.0
    for switch in range(len(recent)):
        # A slot's count fits in 32 bits, and only those convert to floats in vector registers.
        arrived = np.int32(arrivals[switch]) + _TINY
        rates.variance[switch] += middling * (
            (arrived - rates.expected[switch]) ** 2 + _TINY - rates.variance[switch]
        )
        recent[switch] += short * (arrived - recent[switch])
        lasting[switch] += long * (arrived - lasting[switch])
    # A loop of their own, since sums that must keep their order would keep the one above out of vector registers.
    apart = total = 0.0
    for switch in range(len(recent)):
        apart += (recent[switch] - lasting[switch]) ** 2
        total += lasting[switch]
    # The variance of the difference between two exponential means of the same independent counts.
    m, n = rates.short_memory, _LONG_MEMORY
    by_chance = total * (1 / (2 * m - 1) + 1 / (2 * n - 1) - 2 / (m + n - 1))
    state.distance += (apart / by_chance - state.distance) / _DISTANCE_MEMORY
    state.unsteady = unsteady = 1 - _BEYOND_CHANCE / max(state.distance, _BEYOND_CHANCE)
    for switch in range(len(recent)):
        rates.expected[switch] = lasting[switch] + unsteady * (recent[switch] - lasting[switch])
