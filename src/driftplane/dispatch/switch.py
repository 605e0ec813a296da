"""A switch as the dispatcher knows it: a source of requests, and where those may go."""

import math

import numpy as np

from driftplane.dispatch.schedule import Costs
from driftplane.model.requests import KINDS

REASONS = 0xFF
FULL = 0x100


class Switch:
    def __init__(self, name: str, now: float) -> None:
        self.name = name
        self.opened = self.moved = self.refilled = now
        self.early_until = now
        """Until then its requests may wait for controllers that are still connecting."""
        self.row = 0
        """Its place in the policy's arrays."""
        self.costs: Costs = ()
        self.takes = np.zeros(0, np.int64)
        """For each controller and the local handler: the REASONS that it accepts, and FULL while its queue is."""
        self.allowance = np.full(KINDS, math.inf)
        """Each kind of request has its own, so that a flood of one does not starve the others."""
        self.home: int | None = None
        """Where all its requests go, when whole switches move or a scheduler decides."""
        self.requests = 0
        self.served: dict[int, int] = {}
        """Requests by destination in this second, and in `recent` those of the one before."""
        self.recent: dict[int, int] = {}

    def offer(self, destination: int, reasons: int, full: bool) -> None:
        """Say which of its requests a destination takes."""
        allowed = self.costs[destination] < math.inf
        self.takes[destination] = (reasons & REASONS) * allowed | FULL * full
