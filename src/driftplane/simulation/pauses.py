"""A move that pauses its switch, in slots.

A pause starts with the first request for the new destination. Until it ends the switch cannot be moved again, unless
that controller fails, and its requests wait. They then join the queue in the order in which they came, ahead of that
slot's own. They are charged for as they arrive, and count as backlog while they wait.
"""

import math
from typing import NamedTuple

import numpy as np

from driftplane.model.arrays import Block, Floats, Ints
from driftplane.model.compiling import compiled
from driftplane.policies.base import Observation
from driftplane.scenario.scenario import Scenario
from driftplane.simulation.probes import Probes, take_probes
from driftplane.simulation.routing import Routing, follow_switches, probe_switches, stay_while_paused
from driftplane.simulation.running import Calls
from driftplane.simulation.slots import PAUSED, UNUSED, Books, queue_of
from driftplane.simulation.varying import Batches, join_late, note_batches


class Pauses(NamedTuple):
    """Stands in for both the routing and the delays of a run without pauses."""

    routing: Routing
    batches: Batches
    books: Books
    until: Floats
    """For each switch, the slot in which its requests go on. Zero when it is not paused."""
    held: Block
    """A row a switch, and a column for each slot of its pause."""
    passing: Block
    """This slot's arrivals at the switches that are not paused."""
    released: Ints
    """To each queue, in this slot."""

    @staticmethod
    def of(scenario: Scenario, routing: Routing, books: Books) -> "Pauses":
        plane = scenario.policy_plane
        rows = len(plane.switches)
        return Pauses(
            routing,
            Batches.of(plane.capacities, scenario.settings.classes),
            books,
            until=np.zeros(rows),
            held=np.zeros((rows, math.ceil(plane.move_pause)), np.int32),
            passing=np.zeros(rows, np.int32),
            released=np.zeros(len(books.backlog), np.int64),
        )

    def restart_measuring(self) -> None:
        """Requests that are waiting out a pause at this moment are measured too."""
        self.batches.restart_measuring()

    def finish(self, slot: int, probes: Probes) -> Floats:
        """A pause that outlasts the run is counted in full."""
        for switch in np.flatnonzero(self.until).tolist():
            _release(self, probes, switch, slot)
        return self.batches.finish(slot, probes)


@compiled
def _release(pauses: Pauses, probes: Probes, switch: int, end: int) -> None:
    """As if the pause ended as slot `end` starts."""
    books, length = pauses.books, pauses.held.shape[1]
    queue, tally = queue_of(books, switch, books.last_used[switch]), probes.tally[0]
    for offset in range(length):
        count, pauses.held[switch, offset] = pauses.held[switch, offset], 0
        if count:
            if len(probes.each):
                tally.skip -= count
                take_probes(probes, end - length + offset, switch, books.last_used[switch])
            only = switch >= pauses.routing.first_controller_only
            join_late(pauses.batches, books, probes, queue, end - length + offset, count, only)
            pauses.released[queue] += count
            books.counts[PAUSED] -= count
    pauses.until[switch] = 0


@compiled
def with_pauses(
    policy: Calls, now: Observation, books: Books, pauses: Pauses, probes: Probes, arrivals: Block
) -> None:
    slot, length, until = now.clock[0], pauses.held.shape[1], pauses.until
    stay_while_paused(now, books, until)
    for switch in range(len(arrivals)):
        before = books.last_used[switch]
        moves = arrivals[switch] > 0 and before != UNUSED and before != now.association[switch]
        # One that leaves a failed controller in mid-pause loses what it held, with the rest of that queue.
        if until[switch] and (until[switch] <= slot or moves):
            _release(pauses, probes, switch, slot)
        if moves:
            until[switch] = slot + length
    follow_switches(now, books, pauses.routing, arrivals)
    for switch in range(len(arrivals)):
        count = pauses.passing[switch] = arrivals[switch]
        if until[switch]:
            pauses.held[switch, slot + length - int(until[switch])], pauses.passing[switch] = count, 0
            books.counts[PAUSED] += count
            queue = queue_of(books, switch, books.last_used[switch])
            books.inflow[queue] -= count
            if switch >= pauses.routing.first_controller_only:
                books.controller_only[queue] -= count
    if len(probes.each):
        probe_switches(now, probes, pauses.passing)


@compiled
def note_pauses(pauses: Pauses, slot: int, books: Books, probes: Probes, capacity: Block) -> None:
    """What was released already stands in its queue, but is part of the slot's load."""
    for queue in range(len(pauses.released)):
        books.backlog[queue] += pauses.released[queue]
    note_batches(pauses.batches, slot, books, probes, capacity)
    for queue in range(len(pauses.released)):
        books.backlog[queue] -= pauses.released[queue]
        books.inflow[queue] += pauses.released[queue]
        pauses.released[queue] = 0
