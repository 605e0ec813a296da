"""A run of the engine that stops before each decision, and takes it from the caller."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from driftplane.model.arrays import Floats, Ints
from driftplane.model.binding import bind
from driftplane.model.compiling import compiled
from driftplane.policies.agent import HeldAction, give
from driftplane.scenario.scenario import Scenario
from driftplane.simulation.engine import Simulation
from driftplane.simulation.slots import DROPPED, MOVES, PAUSED, Books
from driftplane.simulation.twin import ProxyTime


class Totals(NamedTuple):
    """Sums over the slots of a step."""

    slots: int
    cost: float
    backlog: float
    dropped: int
    corrected: int


class _Meter(NamedTuple):
    books: Books
    prices: Floats
    """Of a request, laid out as `Books.sent`."""
    move_cost: float
    sent: Ints
    counts: Ints
    """This and `sent` are the books' at the last reading."""
    sums: Floats
    """Cost, backlog and drops."""


@compiled
def _read(meter: _Meter, restarted: bool) -> None:
    """Add a slot to the sums. Counts are subtracted and not costs, where a huge alpha would swallow the rest."""
    books = meter.books
    cost = meter.move_cost * (books.counts[MOVES] - (0 if restarted else meter.counts[MOVES]))
    for row in range(books.sent.shape[0]):
        for switch in range(books.sent.shape[1]):
            sent = books.sent[row, switch]
            cost += meter.prices[row, switch] * (sent - (0 if restarted else meter.sent[row, switch]))
            meter.sent[row, switch] = sent
    meter.sums[0] += cost
    meter.sums[1] += books.backlog.sum() + books.counts[PAUSED]
    meter.sums[2] += books.counts[DROPPED] - meter.counts[DROPPED]
    meter.counts[MOVES], meter.counts[DROPPED] = books.counts[MOVES], books.counts[DROPPED]


class Episode:
    """`now` is always what a policy would be shown in the coming slot. The proxy's dispatcher cannot be stopped so."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self.simulation = scenario, Simulation(scenario, HeldAction, None)
        time, policy = self.simulation.time, self.simulation.policy
        assert not isinstance(time, ProxyTime) and not isinstance(policy, ProxyTime)
        self._time, self._orders = time, policy.state
        plane, books = scenario.policy_plane, self.simulation.books
        prices = np.vstack([plane.local_cost, plane.costs.T])
        # What a switch that cannot devolve has to keep is dropped, at no cost.
        prices = np.ascontiguousarray(np.where(np.isfinite(prices), prices, 0.0))
        self._sums = np.zeros(3)
        meter = _Meter(
            books, prices, float(plane.move_cost), np.zeros_like(books.sent), books.counts.copy(), self._sums
        )
        self._read = bind(_read, meter, (False,))
        self.now, self.slot = time.now, 0
        self._slots = self._each_slot()
        self._coming = next(self._slots, None)

    @property
    def over(self) -> bool:
        return self._coming is None

    def _each_slot(self) -> Iterator[Callable[[], None]]:
        for start, arrivals in self.simulation.blocks():
            yield from self._time.slot_by_slot(start, arrivals)
        self._time.show_queues()

    def step(self, action: ArrayLike, slots: int) -> Totals:
        """Follow the action for so many slots, or until the run ends."""
        orders, first = self._orders, self.slot
        give(orders, self._scenario.policy_plane, action)
        self._sums[:] = orders.corrected[0] = 0
        while self._coming and self.slot < first + slots:
            self._coming()
            # The engine clears its sums where the warm-up ends.
            self._read((self.slot == self._scenario.warmup,))
            self.slot += 1
            self._coming = next(self._slots, None)
        cost, backlog, dropped = self._sums.tolist()
        return Totals(self.slot - first, cost, backlog, int(dropped), int(orders.corrected[0]))
