"""Sites for a given count that are likely to meet a delay target, whichever controller is down.

The tail of the delay follows the far switches, and after a failure their second-nearest controller, so the
sites that `place` finds are not the best here. The score is only a guide: simulation has the last word.
"""

from typing import NamedTuple

import numpy as np

from driftplane.model.arrays import Floats, Ints
from driftplane.model.compiling import compiled

_MOST_CANDIDATES = 200
_MOST_STEPS = 3e8
_TAIL = 0.008
_COMFORT = 0.7
UNREACHABLE = 1e3


class Siting(NamedTuple):
    distance: Floats
    """From each candidate to each node, as a share of the travel that the target allows."""
    weight: Floats
    """Each node's share of the requests."""
    failures: bool
    crowding: float
    """The whole load as a share of one controller's capacity. Zero where a policy will spread it."""
    scratch: Floats


def shortlist(distance: Floats, weight: Floats) -> Ints:
    """On a large network, rows that are spread out and favour the busy nodes."""
    if len(distance) <= _MOST_CANDIDATES:
        return np.arange(len(distance))
    weight = weight + 0.1 / len(weight)
    rows = [int((distance @ weight).argmin())]
    nearest = distance[rows[0]]
    while len(rows) < _MOST_CANDIDATES:
        neediest = int((nearest**2 * weight).argmax())
        rows.append(int(distance[:, neediest].argmin()))
        nearest = np.minimum(nearest, distance[rows[-1]])
        nearest[neediest] = 0
    return np.unique(rows)


@compiled
def _score(siting: Siting, sites: Ints) -> float:
    count, scratch = len(sites), siting.scratch
    # A row for each controller's failure: the load that each other one gains, then the weight made late.
    moved, load = scratch[:count], scratch[count]
    scratch[: count + 1, : count + 1] = 0
    late = tail = stranded = 0.0
    for node in range(len(siting.weight)):
        first = second = 0
        near = far = np.inf
        for index in range(count):
            distance = siting.distance[sites[index], node]
            if distance < near:
                second, far, first, near = first, near, index, distance
            elif distance < far:
                second, far = index, distance
        weight = siting.weight[node]
        load[first] += weight
        if siting.failures and count > 1:
            moved[first, second] += weight
            moved[first, count] += weight * (near <= 1 < far)
        else:
            far = near
        stranded += (near >= UNREACHABLE) + (far >= UNREACHABLE)
        late += weight * (near > 1)
        tail += weight * (min(near, 10) ** 4 + min(far, 10) ** 4) / 2
    later = crowded = 0.0
    for index in range(count):
        gained = 0.0
        for failed in range(count):
            gained = max(gained, moved[failed, index])
        later = max(later, moved[index, count])
        crowded += max((load[index] + gained) * siting.crowding - _COMFORT, 0.0) ** 3
    return float(1e3 * stranded + 20 * max(late + later - _TAIL, 0.0) + tail**0.25 + 30 * crowded)


@compiled
def _improve(siting: Siting, sites: Ints, passes: int) -> float:
    best = _score(siting, sites)
    for _ in range(passes):
        before = best
        for index in range(len(sites)):
            kept = sites[index]
            for candidate in range(len(siting.distance)):
                sites[index] = candidate
                score = _score(siting, sites)
                if score < best - 1e-9:
                    best, kept = score, candidate
            sites[index] = kept
        if best == before:
            break
    return best


def choose_sites(distance: Floats, weight: Floats, count: int, failures: bool, crowding: float) -> list[int]:
    """Rows of `distance`, of which one may be taken twice. It is the best of several seeded local searches."""
    siting = Siting(
        np.array(distance, order="C"), weight, failures, crowding, np.zeros((count + 1, count + 1))
    )
    passes = _MOST_STEPS / (count**2 * distance.size)
    rng = np.random.default_rng(count)
    starts = rng.integers(len(distance), size=(int(np.clip(passes / 5, 1, 24)), count))
    scores = [_improve(siting, start, int(np.clip(passes, 3, 20))) for start in starts]
    return sorted(map(int, starts[np.argmin(scores)]))
