"""Moving whole switches, slowly, for controllers that cannot share one."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence

import numpy as np

from driftplane.dispatch.controller import Controller
from driftplane.dispatch.state import REASONS
from driftplane.dispatch.switch import Switch
from driftplane.model.arrays import Floats
from driftplane.policies.base import Observation

_BACKLOGGED_SLOTS = 5
# How long a new switch waits for all its controllers, so that the quickest handshake does not decide.
_CHOOSING_S = 1.0
# Long enough to count a switch's requests at its new home.
_SETTLING_S = 2.0


def _usable(switch: Switch, seen: Observation) -> list[int]:
    return [each for each in np.flatnonzero(seen.available).tolist() if switch.takes[each] & REASONS]


def assign(
    due: Iterable[Switch],
    everyone: Collection[Switch],
    controllers: Sequence[Controller],
    seen: Observation,
    now: float,
) -> int:
    """Find a home for each of `due` that has none that works, and count those that had one.

    It is the cheapest controller, and among equals the one with the fewest switches for its capacity.
    """
    moves, assigned = 0, None
    for switch in due:
        usable = _usable(switch, seen)
        # A full queue is a reason to balance, not to move at once.
        home = None if switch.home is None else controllers[switch.home]
        stalled = home and switch in home.switches and home.state == "stalled"
        if not usable or switch.home in usable or stalled:
            continue
        if switch.home is None and len(usable) < len(seen.available) and now < switch.opened + _CHOOSING_S:
            continue
        assigned = assigned or Counter(each.home for each in everyone)
        moves += switch.home is not None
        crowding = {each: assigned[each] / controllers[each].capacity for each in usable}
        switch.home = min((switch.costs[each], crowding[each], each) for each in usable)[2]
        assigned[switch.home] += 1
        switch.moved = now
    return moves


def rebalance(
    switches: Collection[Switch],
    controllers: Sequence[Controller],
    seen: Observation,
    spare: Floats,
    now: float,
    hold_s: float,
) -> Switch | None:
    """Move one switch off a backlogged controller, if that evens the load.

    `spare` is the requests a second that each controller has left after other agents' traffic.
    """
    spare = spare.copy()
    for switch in switches:
        if switch.home is not None:
            spare[switch.home] -= switch.recent_requests
    backlogged = seen.controller_backlog > _BACKLOGGED_SLOTS * seen.controller_capacity
    options = []
    for switch in switches:
        home, load = switch.home, switch.recent_requests
        if home is None or not backlogged[home]:
            continue
        if now - switch.moved < (_SETTLING_S if controllers[home].condition == "slow" else hold_s):
            continue
        for target in _usable(switch, seen):
            least_spare = min(spare[home] + load, spare[target] - load)
            if (gain := least_spare - spare[home]) > 0.05 * load:
                # Among moves that make the load fit, the policy's choice leads.
                rank = least_spare >= 0, target == seen.association[switch.row], gain
                options.append((rank, switch.name, target, switch))
    if not options:
        return None
    *_, target, switch = max(options)
    switch.home, switch.moved = target, now
    return switch
