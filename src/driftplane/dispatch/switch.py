"""A switch as the dispatcher knows it: a source of requests, and where those may go."""

import math

import numpy as np

from driftplane.dispatch import state
from driftplane.dispatch.pins import NOWHERE
from driftplane.dispatch.schedule import Costs
from driftplane.dispatch.state import FULL, REASONS
from driftplane.model.records import array, zeroed


class Switch:
    def __init__(self, name: str, now: float) -> None:
        self.name = name
        self.opened = self.moved = now
        self.early_until = now
        """Until then its requests may wait for controllers that are still connecting."""
        self.number = 0
        """Its place in the dispatcher's state, where `record` is. Unlike `row`, it outlasts a reload."""
        self.record = zeroed(state.Switch, 1)[0]
        self.row = 0
        """Its place in the policy's arrays."""
        self.costs: Costs = ()
        self.takes = np.zeros(0, np.int16)
        """For each controller and the local handler: the REASONS that it accepts, and FULL while its queue is."""
        self._home: int | None = None
        self.recent: dict[int, int] = {}
        """Requests by destination in the last second."""
        self.recent_requests = self.recent_drops = 0
        self._tallied = 0, 0

    @property
    def home(self) -> int | None:
        """Where all its requests go, when whole switches move or a scheduler decides."""
        return self._home

    @home.setter
    def home(self, home: int | None) -> None:
        self._home, self.record.home = home, NOWHERE if home is None else home

    @property
    def requests(self) -> int:
        return int(self.record.requests)

    def seat(self, number: int, record: state.Switch) -> None:
        self.number, self.record = number, record
        record.requests = record.dropped = 0
        record.home = NOWHERE
        self.start_afresh()

    def start_afresh(self) -> None:
        self.recent, self.record.paused = {}, False
        array(self.record.served).fill(0)
        array(self.record.allowance).fill(math.inf)

    def tally(self, served: list[int], requests: int, dropped: int) -> None:
        """A second has ended."""
        self.recent = {index: count for index, count in enumerate(served) if count}
        self.recent_requests, self.recent_drops = requests - self._tallied[0], dropped - self._tallied[1]
        self._tallied = requests, dropped

    def offer(self, destination: int, reasons: int, full: bool) -> None:
        """Say which of its requests a destination takes."""
        allowed = self.costs[destination] < math.inf
        self.takes[destination] = (reasons & REASONS) * allowed | FULL * full
