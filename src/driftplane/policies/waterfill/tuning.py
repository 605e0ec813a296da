"""Steering V until cost is just within the tolerance of the optimum, unless that would make requests wait too long.

The yardstick is the optimum for the last few slots' own arrivals. It carries none of their noise, and unlike the
optimum for long-run rates it can be reached with short queues.

A steady V holds less backlog than one that swings, at the same cost, so V moves slowly. It cannot wind up: it does
not rise in an overload or while a queue is past its knee, and it drops within half a second when it is needlessly high.
"""

from typing import NamedTuple

import numpy as np

from driftplane.model.compiling import compiled
from driftplane.model.records import zeroed

TOLERANCE = 0.01
_AIM = 0.9 * TOLERANCE
"""Leaves room for chance in the mean of a run of 10,000 slots."""

_RANGE = 0.1, 3000.0
"""Of V × a typical cost difference. At one end a single queued request outweighs it; at the other nothing is gained."""
_FIRST = 3.0
"""Near the middle of what networks turn out to need."""

# Paces are changes in log V a slot. The first two are for each tolerance by which the aim is missed.
_PACE = 0.001
_EARLY_PACE, _EARLY_SLOTS = 0.03, 100.0
"""A run starts quickly, and slows in proportion to its age, as a running mean does."""
_RELEASE_PACE, _RELEASE_AFTER, _RELEASE_BELOW = 0.05, 32.0, -0.45
"""V drops once requests have queued for this many slots on end with half of the tolerance unspent."""
_UNUSUAL, _USUAL_MEMORY, _YOUTH = 1.5, 10_000.0, 2.0
"""But only toward its usual value, since cost often comes in lumps with such lulls between them."""
_PRESSED_PACE, _LATE_PACE, _RETREAT_SLOTS = 0.005, 0.03, 24.0
"""V falls while a queue is past its knee, or past the limit. A spell that lasts longer is not of V's making."""
_LATE_SHARE, _LATE_MEMORY = 0.007, 4000.0
"""Most of what a 99th percentile allows. Bursts that are late this often halve the ceiling, to meet shorter queues."""

_LARGEST_MISS = 50.0
"""Where the optimum costs next to nothing, any cost at all is a miss of countless tolerances."""
_MISS_MEMORY, _TREND_MEMORY, _SCALE_MEMORY = 8.0, 64.0, 256.0


class Reading(NamedTuple):
    """How things have gone since V was last steered."""

    slots: float
    paid: float
    """A slot, like the optimum."""
    optimum: float
    overloaded: bool
    queued: bool
    pressed: bool
    """Whether a queue is past its knee."""
    late: bool
    ceiling: float
    """The highest V that suits the traffic."""


class Tuning:
    V: float
    least: float
    most: float
    usual: float
    """A long geometric mean of V."""
    age: float
    scale: float
    """A long mean of the optimum."""
    miss: float
    """Of the aim, in tolerances."""
    trend: float
    """A longer mean of that."""
    unspent_for: float
    """Slots on end, like the next."""
    pressed_for: float
    late: float
    """The share of slots."""


def new_tuning(V: float | None, spread: float, grain: float) -> list[Tuning]:
    """`grain` is the shortest wait that counts, in slots."""
    table = zeroed(Tuning, 1)
    tuning = table[0]
    tuning.V = _FIRST * grain**0.5 / spread if V is None else V
    tuning.usual = tuning.V
    tuning.least, tuning.most = _RANGE[0] * grain / spread, _RANGE[1] / spread
    return table


@compiled
def _pace_for_cost(tuning: Tuning, reading: Reading) -> float:
    slots = reading.slots
    tuning.age += slots
    tuning.scale += (reading.optimum - tuning.scale) * min(slots / min(tuning.age, _SCALE_MEMORY), 1.0)
    over = reading.paid - (1 + _AIM) * reading.optimum
    miss = max(min(over / max(TOLERANCE * tuning.scale, 1e-300), _LARGEST_MISS), -_LARGEST_MISS)
    tuning.miss += (miss - tuning.miss) * min(slots / _MISS_MEMORY, 1.0)
    tuning.trend += (miss - tuning.trend) * min(slots / min(tuning.age, _TREND_MEMORY), 1.0)
    unspent = reading.queued and tuning.miss < _RELEASE_BELOW
    tuning.unspent_for = tuning.unspent_for + slots if unspent else 0.0
    memory = min(max(tuning.age / _YOUTH, slots), _USUAL_MEMORY)
    tuning.usual *= (tuning.V / tuning.usual) ** min(slots / memory, 1.0)
    if tuning.unspent_for > _RELEASE_AFTER and _UNUSUAL * tuning.usual < tuning.V:
        return -_RELEASE_PACE
    early = _EARLY_PACE / (1 + tuning.age / _EARLY_SLOTS)
    return float(_PACE * miss + early * min(max(tuning.trend, -1.0), 1.0))


@compiled
def steer(tuning: Tuning, reading: Reading) -> bool:
    """Returns whether cost is being given up for the sake of the wait."""
    tuning.pressed_for = tuning.pressed_for + reading.slots if reading.pressed else 0.0
    retreats = tuning.pressed_for <= _RETREAT_SLOTS
    tuning.late += ((reading.late and retreats) - tuning.late) * min(reading.slots / _LATE_MEMORY, 1.0)
    if reading.overloaded:
        return reading.pressed
    pace = _pace_for_cost(tuning, reading)
    capped = tuning.V * (1 + (tuning.late / _LATE_SHARE) ** 2) > reading.ceiling
    if capped:
        pace = min(pace, -_PACE)
    if reading.pressed:
        retreat = _LATE_PACE if reading.late else _PRESSED_PACE
        pace = -retreat if retreats else min(max(pace, -_PACE), 0.0)
    V = tuning.V * np.exp(min(max(pace * reading.slots, -1.0), 1.0))
    tuning.V = min(max(V, tuning.least), tuning.most)
    return bool(reading.pressed or (capped and tuning.trend > 0))
