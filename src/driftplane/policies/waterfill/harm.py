"""What it is worth to keep a queue short, counted in requests that wait one slot.

A queue's level is its backlog plus its inflow less its capacity: what will be left as the slot ends or, if
negative, the room to spare. Requests that are left wait, take capacity that has a price in later slots, and make
those behind them wait too. Past a knee the harm steepens, which is how a limit on the wait is kept.
"""

from driftplane.model.compiling import compiled

BLUR_PER_DEVIATION = 1.6
"""Makes the rounded corner match the mean excess of a normal variable over its own mean."""


class Queue:
    level: float
    """Infinite while a controller is down."""
    harm: float
    """At that level."""
    price: float
    """Of a unit of capacity, times V."""
    curve: float
    """The weight of the squared leftover."""
    blur: float
    """How far to round the corner at zero, where the level is only a forecast."""
    knee: float
    steepness: float
    """The weight of the squared distance past the knee."""


@compiled
def harmless(queue: Queue, level: float) -> bool:
    return level <= min(-queue.blur, queue.knee)


@compiled
def harm(queue: Queue, level: float) -> float:
    past, blur = max(level - queue.knee, 0.0), queue.blur
    total = queue.steepness * past * past
    if level > -blur:
        left = level if level >= blur else (level + blur) ** 2 / (4 * blur)
        total += left * (1 + queue.price + queue.curve * left)
    return total
