"""The requests that wait in the dispatcher.

Switches take turns, and so do the lanes of each, as the ports do in Open vSwitch's ofproto/pinsched.c. A request
joins its port's lane for any controller. If at the front it turns out to need one that has no room, it is
*parked* in the port's lane for that controller, so that it blocks no others. All that is parked is therefore
older than all in the lane for any, which is what keeps a flow in order.

Urgent requests count as a port of their own, whose lanes always go first.
"""

import math

from driftplane.dispatch import chains
from driftplane.dispatch.chains import append
from driftplane.dispatch.ledger import forget_oldest
from driftplane.dispatch.pins import NOWHERE
from driftplane.dispatch.state import HASHES, MOST_BLOCKS, MOST_KEPT, OVERLOAD, State
from driftplane.dispatch.store import blocks_for, post
from driftplane.model.compiling import part

URGENT_PORT = -1
# Finding the longest queue takes a search, so it loses several at once.
_SHED_TOGETHER = 32


@part
def find_lane(state: State, number: int, port: int, controller: int) -> int:
    lane = state.switches[number].lanes.first
    while lane and (state.lanes[lane].port != port or state.lanes[lane].controller != controller):
        lane = state.lane_links[lane].after
    return lane


@part
def parked(state: State, flow: int) -> int:
    """How many of its requests are, with those of any flow that shares its hash."""
    return int(state.parked[flow >> 1 & HASHES - 1])


@part
def parked_only_in(state: State, flow: int, lane: int) -> bool:
    """It goes by the mean of their lanes' numbers, as a search of a flood's lane would take long."""
    return state.parked_lanes[flow >> 1 & HASHES - 1] == lane * parked(state, flow)


@part
def _count(state: State, place: int, lane: int, change: int) -> None:
    request, controller = state.requests[place], state.lanes[lane].controller
    state.switches[request.switch].held += change
    state.held += change
    state.held_blocks += change * blocks_for(request.length)
    if controller != NOWHERE:
        state.gauges[controller].parked += change
        state.parked[request.flow >> 1 & HASHES - 1] += change
        state.parked_lanes[request.flow >> 1 & HASHES - 1] += change * lane


@part
def hold(state: State, place: int, controller: int, in_front: bool) -> None:
    request = state.requests[place]
    switch = state.switches[request.switch]
    if not switch.held:
        append(state.turns, state.turn_links, request.switch)
    lane = find_lane(state, request.switch, request.port, controller)
    if not lane:
        lane = state.free_lane
        if lane:
            state.free_lane = state.lane_links[lane].after
        else:
            lane = state.last_lane = state.last_lane + 1
        state.lanes[lane].port, state.lanes[lane].controller = request.port, controller
        state.lanes[lane].stopped_at = -math.inf
        if request.port == URGENT_PORT:
            chains.prepend(switch.lanes, state.lane_links, lane)
        else:
            append(switch.lanes, state.lane_links, lane)
    if in_front:
        chains.prepend(state.lanes[lane].requests, state.links, place)
    else:
        append(state.lanes[lane].requests, state.links, place)
    _count(state, place, lane, 1)


@part
def take(state: State, lane: int, place: int) -> None:
    """A lane or a switch that this leaves empty loses its turn."""
    number = state.requests[place].switch
    chains.remove(state.lanes[lane].requests, state.links, place)
    _count(state, place, lane, -1)
    if not state.lanes[lane].requests.count:
        chains.remove(state.switches[number].lanes, state.lane_links, lane)
        state.lane_links[lane].after, state.free_lane = state.free_lane, lane
    if not state.switches[number].held:
        chains.remove(state.turns, state.turn_links, number)


@part
def move(state: State, lane: int, place: int, controller: int, in_front: bool) -> None:
    """To another lane of the same port. The switch keeps its turn."""
    switch = state.switches[state.requests[place].switch]
    switch.held += 1
    take(state, lane, place)
    hold(state, place, controller, in_front)
    switch.held -= 1


@part
def unpark(state: State, lane: int, flow: int) -> None:
    """Let a parked lane's requests go anywhere again: those of one flow, or with 0 all of them."""
    place = state.lanes[lane].requests.last
    while place:
        before = state.links[place].before
        if not flow or state.requests[place].flow == flow:
            move(state, lane, place, NOWHERE, True)
        place = before


@part
def _shed(state: State) -> None:
    """Drop the oldest requests of the longest lane of the switch that holds most."""
    number = heaviest = state.turns.first
    while number:
        heaviest = number if state.switches[number].held > state.switches[heaviest].held else heaviest
        number = state.turn_links[number].after
    lane = longest = state.switches[heaviest].lanes.first
    while lane:
        longest = lane if state.lanes[lane].requests.count > state.lanes[longest].requests.count else longest
        lane = state.lane_links[lane].after
    for _ in range(min(state.lanes[longest].requests.count, _SHED_TOGETHER)):
        place = state.lanes[longest].requests.first
        take(state, longest, place)
        post(state, heaviest, state.local + OVERLOAD, place)


@part
def make_room(state: State, requests: int, blocks: int) -> None:
    """Held requests and sent ones are each sure of half the store."""
    while state.kept + requests > MOST_KEPT or state.blocks + blocks > MOST_BLOCKS:
        fullest = state.gauges[0]
        for index in range(state.local):
            gauge = state.gauges[index]
            if gauge.pending.count + gauge.passed.count > fullest.pending.count + fullest.passed.count:
                fullest = gauge
        crowded = state.kept + requests > MOST_KEPT
        too_many_held = state.held > MOST_KEPT // 2 if crowded else state.held_blocks > MOST_BLOCKS // 2
        if too_many_held or not fullest.pending.count + fullest.passed.count:
            _shed(state)
        else:
            forget_oldest(state, fullest)
