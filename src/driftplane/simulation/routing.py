"""Taking a slot's arrivals to their queues: a switch at a time, or a request at a time."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from driftplane.model.arrays import Block, Floats, Ints
from driftplane.model.compiling import compiled, inlined
from driftplane.model.plane import LOCAL
from driftplane.model.streams import Stream, below, generator, new_stream, uniform
from driftplane.policies.base import Observation
from driftplane.scenario.scenario import Scenario
from driftplane.simulation.probes import Probes, take_probes
from driftplane.simulation.running import Calls, choose
from driftplane.simulation.slots import MOVES, UNUSED, Books, queue_of

# A slot is cut into rounds, and each switch's requests are spread evenly over them.
_ROUNDS = 16
_HOST_PAIRS = 64
_LANES = 4


class Routing(NamedTuple):
    first_controller_only: int
    """The rows from here on hold requests that only a controller may handle."""
    shared_view: bool
    """Whether a switch sees the requests that others have just placed."""
    pinned: float
    pins: Ints
    """For each switch, where its recent host pairs were served."""
    stream: Stream
    sums: Ints
    """Several lanes for each destination. Neighbours mostly share one, and each would wait for the one before."""
    in_sums: NDArray[np.uint32]
    in_sent: NDArray[np.uint32]
    chosen: Block
    """The association, and then each switch's own number, in 32 bits: twice as many fit in a vector register."""
    columns: Block
    scratch: Block
    instant: Floats
    """The policy's clock, which each round of a slot moves on."""

    @staticmethod
    def of(scenario: Scenario, instant: Floats) -> "Routing":
        scheduler, rows = scenario.settings.scheduler, len(scenario.policy_plane.switches)
        return Routing(
            first_controller_only=len(scenario.plane.switches),
            shared_view=not scheduler.alone,
            pinned=float(scheduler.pinned),
            pins=np.full((rows, _HOST_PAIRS if scheduler.pinned else 1), UNUSED),
            stream=new_stream(generator(scenario.settings.run.seed, "requests")),
            sums=np.zeros(_LANES * (len(scenario.plane.controllers) + 1), np.int64),
            in_sums=np.zeros(rows, np.uint32),
            in_sent=np.zeros(rows, np.uint32),
            chosen=np.zeros(rows, np.int32),
            columns=np.arange(rows, dtype=np.int32),
            scratch=np.zeros(rows, np.int32),
            instant=instant,
        )


@compiled
def _count_moves(books: Books, routing: Routing, arrivals: Block) -> None:
    moves = np.int32(0)
    for switch in range(len(arrivals)):
        before, chosen = books.last_used[switch], routing.chosen[switch]
        after = chosen if arrivals[switch] else before
        moves = np.int32(moves + ((after != before) & (before != UNUSED)))
        routing.scratch[switch] = after
    # Copied afterwards, since writing in place would compile to slow masked stores.
    for switch in range(len(arrivals)):
        books.last_used[switch] = routing.scratch[switch]
    books.counts[MOVES] += moves


@compiled
def _add_up(now: Observation, books: Books, routing: Routing, arrivals: Block) -> None:
    """Where each count goes is worked out first, in vector registers, which leaves little to do one by one."""
    switches, sums = np.int32(len(arrivals)), routing.sums
    for switch in range(len(arrivals)):
        row, column = routing.chosen[switch] + 1, routing.columns[switch]
        routing.in_sent[switch] = row * switches + column
        routing.in_sums[switch] = row * _LANES + (column & (_LANES - 1))
    sums[:] = 0
    if now.clock[0] < books.itemised_from[0]:
        for switch in range(len(arrivals)):
            sums[routing.in_sums[switch]] += arrivals[switch]
        books.sent_flat[0] += sums.sum()
    else:
        for switch in range(len(arrivals)):
            count = arrivals[switch]
            books.sent_flat[routing.in_sent[switch]] += count
            sums[routing.in_sums[switch]] += count
    for controller in range(len(now.available)):
        total = 0
        for lane in range(_LANES):
            total += sums[np.uint64((controller + 1) * _LANES + lane)]
        books.inflow[controller] = total


@compiled
def follow_switches(now: Observation, books: Books, routing: Routing, arrivals: Block) -> None:
    association, controllers = now.association, len(now.available)
    kept = books.inflow[controllers:]
    for switch in range(len(arrivals)):
        kept[switch] = arrivals[switch] * (association[switch] < 0)
        routing.chosen[switch] = association[switch]
    _count_moves(books, routing, arrivals)
    _add_up(now, books, routing, arrivals)
    if routing.first_controller_only < len(arrivals):
        books.controller_only[:] = 0
        for switch in range(routing.first_controller_only, len(arrivals)):
            books.controller_only[queue_of(books, switch, association[switch])] += arrivals[switch]


@compiled
def probe_switches(now: Observation, probes: Probes, arrivals: Block) -> None:
    tally = probes.tally[0]
    skip = tally.skip
    for switch in range(len(arrivals)):
        skip -= arrivals[switch]
        if skip < 0:
            tally.skip = skip
            take_probes(probes, now.clock[0], switch, now.association[switch])
            skip = tally.skip
    tally.skip = skip


@compiled
def stay_while_paused(now: Observation, books: Books, until: Floats) -> None:
    """Overrule the policy for each switch whose move is not yet over, unless it is to a controller that has failed."""
    for switch in range(len(until)):
        target = books.last_used[switch]
        if until[switch] > now.clock[0] and (target == LOCAL or now.available[target]):
            now.association[switch] = target


@compiled
def by_switch(
    policy: Calls, now: Observation, books: Books, routing: Routing, probes: Probes, arrivals: Block
) -> None:
    follow_switches(now, books, routing, arrivals)
    if len(probes.each):
        probe_switches(now, probes, arrivals)


@inlined
def pinned_to(now: Observation, routing: Routing, switch: int) -> tuple[int, int]:
    """A request's host pair, and the destination it is pinned to, if any."""
    if not routing.pinned:
        return 0, UNUSED
    pair, repeats = below(routing.stream, _HOST_PAIRS), uniform(routing.stream) < routing.pinned
    pin = routing.pins[switch, pair]
    return pair, pin if repeats and (pin < 0 or now.available[pin]) else UNUSED


@inlined
def pin(books: Books, routing: Routing, switch: int, pair: int, destination: int) -> None:
    stranded = destination == LOCAL and books.limit[queue_of(books, switch, LOCAL)] == 0
    routing.pins[switch, pair] = UNUSED if stranded else destination


@inlined
def count_request(books: Books, routing: Routing, switch: int, destination: int) -> None:
    queue = queue_of(books, switch, destination)
    books.inflow[queue] += 1
    books.controller_only[queue] += switch >= routing.first_controller_only
    books.sent[destination + 1, switch] += 1
    books.counts[MOVES] += books.last_used[switch] != destination and books.last_used[switch] != UNUSED
    books.last_used[switch] = destination


@compiled
def by_request(
    policy: Calls, now: Observation, books: Books, routing: Routing, probes: Probes, arrivals: Block
) -> None:
    tally = probes.tally[0]
    books.inflow[:] = 0
    books.controller_only[:] = 0
    rows = len(arrivals)
    first, shift = below(routing.stream, rows), below(routing.stream, _ROUNDS)
    for turn in range(_ROUNDS):
        routing.instant[0] = now.clock[0] + (turn + 0.5) / _ROUNDS
        for place in range(first, first + rows):
            switch = place - rows if place >= rows else place
            count = np.int64(arrivals[switch])
            offset = (shift + 7 * switch + turn * count) % _ROUNDS
            for _ in range((offset + count) // _ROUNDS):
                pair, destination = pinned_to(now, routing, switch)
                if destination == UNUSED:
                    destination = choose(policy, switch)
                    pin(books, routing, switch, pair, destination)
                count_request(books, routing, switch, destination)
                if destination == LOCAL:
                    now.switch_backlog[switch] += 1
                elif routing.shared_view:
                    now.controller_backlog[destination] += 1
                tally.skip -= 1
                if tally.skip < 0:
                    take_probes(probes, now.clock[0], switch, destination)
    # The switches' backlogs are the engine's own, and it adds the inflow itself.
    for switch in range(rows):
        now.switch_backlog[switch] -= books.inflow[len(now.available) + switch]
