"""What waterfill takes as its unit of cost, so that nothing depends on the user's, and as a large network."""

import numpy as np

from driftplane.model.arrays import Floats
from driftplane.model.plane import ControlPlane
from driftplane.policies.base import Knowledge

_PROHIBITIVE = 1e6
_MOST_PAIRS = 3000
_NEARLY_EQUAL_SLOTS = 0.02
_NEARLY_EQUAL_SERVICES = 0.25
"""Waits that differ by less count as equal: in slots, or in continuous time in the quickest service's."""


def is_large(costs: Floats) -> bool:
    """Whether there are too many pairs of a switch and a controller to weigh them all in every slot."""
    return costs.size > _MOST_PAIRS


def cost_spread(costs: Floats) -> float:
    """A typical difference between a switch's options."""
    known = np.where(np.isfinite(costs), costs, np.nan)
    extra = known - np.fmin.reduce(known, axis=1, keepdims=True)
    extra = extra[extra > 0]
    return float(np.median(extra[extra < _PROHIBITIVE * extra.min()])) if extra.size else 1.0


def weight_for_delay(plane: ControlPlane, knowledge: Knowledge, spread: float) -> float:
    """The V that minimises set-up time. By Little's law, a slot of travel is worth a request queued for a slot."""
    if knowledge.round_trip:
        return knowledge.round_trip
    if knowledge.continuous:
        return _NEARLY_EQUAL_SERVICES / max(float(plane.controller_capacity.max()), 1.0) / spread
    return _NEARLY_EQUAL_SLOTS / spread
