"""Taking requests in, and sending on those that are held."""

from driftplane.dispatch import chains, placing, queues
from driftplane.dispatch.health import has_room, lost_for_now
from driftplane.dispatch.ledger import in_flight
from driftplane.dispatch.measures import outstanding, overdue_after
from driftplane.dispatch.pins import NOWHERE
from driftplane.dispatch.placing import Seat, admits, send
from driftplane.dispatch.queues import URGENT_PORT, take
from driftplane.dispatch.rules import FIRST, marks_of
from driftplane.dispatch.state import (
    BLOCK_BYTES,
    EVERYONE,
    MOST_PARCELS,
    OVERLOAD,
    RATE_LIMIT,
    TRUSTED,
    Request,
    State,
)
from driftplane.dispatch.store import keep, post
from driftplane.model.arrays import Ints
from driftplane.model.compiling import part
from driftplane.model.requests import (
    AUTHENTICATION,
    DISCOVERY,
    KINDS,
    LINK_STATE,
    TRAITS,
    URGENT,
    Requests,
)

MOST_POSTED = 2**20
"""Serving pauses once this many bytes wait to be collected."""

# A switch that claims more ports than any has would otherwise make the search for a lane long.
_PORT_LANES = 251
_STAY, _STOP, _LEAVE = range(3)
# A lane's stops are this many times as far apart as they can be long.
_RAREST_STOP = 4


@part
def _screen(
    state: State, rules: Ints, batch: Requests, first: int, end: int, number: int, fresh: bool
) -> int:
    """Mark the requests, settle those that leave no choice, and count the blocks that all would need."""
    switch, count, blocks = state.switches[number], end - first, 0
    limited = fresh and state.rate > 0
    for kind in range(KINDS if limited else 0):
        refill = state.rate * (state.wall - switch.refilled)
        switch.allowance[kind] = min(switch.allowance[kind] + refill, max(state.rate, 1.0))
    switch.refilled = state.wall if limited else switch.refilled
    for index in range(first, end):
        entry = batch[index]
        kind = entry["kind"]
        entry["marks"] = marks_of(rules, entry["ethertype"], entry["protocol"], entry["port"], entry["table"])
        for_everyone = kind in (DISCOVERY, LINK_STATE)
        entry["destination"] = state.local + EVERYONE if for_everyone else NOWHERE
        if entry["marks"] & FIRST and not for_everyone:
            kind = URGENT
        if limited and switch.allowance[kind] < 1:
            entry["destination"] = state.local + RATE_LIMIT
        elif limited:
            switch.allowance[kind] -= 1
        blocks += entry["length"] // BLOCK_BYTES + 1
    if fresh:
        if not switch.arrivals:
            state.active[state.active_count] = number
            state.active_count += 1
        switch.arrivals += count
        switch.requests += count
    return blocks


@part
def admit(
    state: State,
    seat: Seat,
    rules: Ints,
    batch: Requests,
    data: bytes,
    first: int,
    end: int,
    number: int,
    fresh: bool,
) -> None:
    """While nothing is held, requests go on at once and in the order in which they came."""
    queues.make_room(state, end - first, _screen(state, rules, batch, first, end, number, fresh))
    for ordinary in range(2):
        for index in range(first, end):
            entry = batch[index]
            urgent = entry["marks"] & FIRST != 0 or entry["kind"] == AUTHENTICATION
            if urgent == ordinary:
                continue
            place = keep(state, data, entry["start"], entry["length"])
            request = state.requests[place]
            request.switch, request.reason, request.marks = number, entry["reason"], entry["marks"]
            request.port = URGENT_PORT if urgent else entry["in_port"] % _PORT_LANES
            request.flow, request.tag = entry["key"], entry["tag"]
            request.bound = entry["kind"] == AUTHENTICATION
            request.pinnable = request.flow != 0 and (state.pin_pairs or request.bound)
            request.arrived, request.wall, request.resent = state.now, state.wall, False
            for trait in range(TRAITS):
                request.traits[trait] = entry["traits"][trait]
            destination = entry["destination"]
            if destination == NOWHERE and not state.held:
                destination = placing.pin_of(state, seat.pins, request)
                if destination == NOWHERE:
                    destination = placing.choose(state, seat, request, NOWHERE)
                elif admits(state, request, destination):
                    state.pinned += 1
                if destination != NOWHERE and not admits(state, request, destination):
                    destination = NOWHERE
            if destination != NOWHERE:
                send(state, seat, place, destination)
                continue
            # A switch goes to the front for an urgent request, but not for a flood of them.
            jumps = urgent and not queues.find_lane(state, number, URGENT_PORT, NOWHERE)
            queues.hold(state, place, NOWHERE, False)
            if jumps:
                chains.remove(state.turns, state.turn_links, number)
                chains.prepend(state.turns, state.turn_links, number)


@part
def _room_to_spare(state: State, request: Request, other_than: int) -> bool:
    """Whether a controller has room for it that no other held request wants."""
    loose, most = state.held, 0.0
    for index in range(state.local):
        gauge = state.gauges[index]
        loose -= gauge.parked
        if (
            index != other_than
            and not gauge.parked
            and has_room(gauge)
            and placing.suits(state, request, index)
        ):
            most = max(most, gauge.window - outstanding(gauge))
    return most > loose


@part
def _course(state: State, lane: int, request: Request, spare: bool) -> int:
    """For the first of a parked lane. Its flow leaves only as a whole, and when none of it would be overtaken."""
    own = state.lanes[lane]
    gauge, admitted = state.gauges[own.controller], admits(state, request, own.controller)
    impatient = state.now - request.arrived > state.max_wait_s / 2
    if request.bound or state.binding or not (impatient or (gauge.slow and not admitted)):
        return _STAY
    if not queues.parked_only_in(state, request.flow, lane):
        return _STAY
    if not (_room_to_spare(state, request, own.controller) if admitted else spare):
        return _STAY
    if not in_flight(state, request.flow) or lost_for_now(gauge):
        return _LEAVE
    # A busy flow always has requests unanswered, unless it stops for them. They may have been ignored, so it is brief.
    longest = overdue_after(gauge)
    if admitted and state.now - own.stopped_at > _RAREST_STOP * longest:
        own.stopped_at = state.now
    return _STOP if state.now - own.stopped_at < longest else _STAY


@part
def _serve_lane(state: State, seat: Seat, lane: int, spare: bool) -> bool:
    """Send up to a quantum of its requests, and say if any went."""
    port, parked_for = state.lanes[lane].port, state.lanes[lane].controller
    sent, last = 0, NOWHERE
    for _ in range(state.lanes[lane].requests.count):
        if sent == state.quantum or state.posted > MOST_POSTED:
            break
        place = state.lanes[lane].requests.first
        request = state.requests[place]
        destination = pin = placing.pin_of(state, seat.pins, request) if parked_for == NOWHERE else parked_for
        if parked_for != NOWHERE and not placing.suits(state, request, parked_for):
            break
        course = _STAY if parked_for == NOWHERE else _course(state, lane, request, spare)
        if course == _STOP:
            break
        leaves = course == _LEAVE
        if leaves:
            other = placing.choose(state, seat, request, parked_for)
            leaves = 0 <= other < state.local and other != parked_for
            destination, pin = other if leaves else destination, NOWHERE if leaves else pin
        elif destination == NOWHERE:
            # Requests that have waited go to a quick controller in runs, which saves both sides a write each.
            again = last != NOWHERE and has_room(state.gauges[last]) and placing.suits(state, request, last)
            destination = last if again else placing.choose(state, seat, request, NOWHERE)
            if destination == NOWHERE:
                break
            quick = destination < state.local and state.gauges[destination].measured and not state.binding
            last, pin = destination if quick and port != URGENT_PORT else NOWHERE, NOWHERE
        behind = parked_for == NOWHERE and (pin != NOWHERE or state.binding)
        behind = behind and queues.find_lane(state, request.switch, port, destination) != 0
        if behind or not admits(state, request, destination):
            if parked_for != NOWHERE:
                break
            queues.move(state, lane, place, destination, False)
            continue
        state.pinned += pin != NOWHERE and request.pinnable
        take(state, lane, place)
        send(state, seat, place, destination)
        sent += 1
        if leaves:
            if queues.parked(state, request.flow) and request.flow:
                queues.unpark(state, lane, request.flow)
            break
    return sent > 0


@part
def _serve_switch(state: State, seat: Seat, number: int, spare: bool) -> bool:
    switch = state.switches[number]
    lane = switch.lanes.first
    while lane:
        controller = state.lanes[lane].controller
        if controller == NOWHERE or placing.suits(
            state, state.requests[state.lanes[lane].requests.first], controller
        ):
            lane = state.lane_links[lane].after
        else:
            queues.unpark(state, lane, 0)
            lane = switch.lanes.first
    lane = switch.lanes.first
    while lane:
        following = state.lane_links[lane].after
        if _serve_lane(state, seat, lane, spare):
            if state.lanes[lane].requests.count and state.lanes[lane].port != URGENT_PORT:
                chains.remove(switch.lanes, state.lane_links, lane)
                chains.append(switch.lanes, state.lane_links, lane)
            return True
        lane = following
    return False


@part
def _any_room(state: State) -> bool:
    for index in range(state.local):
        if state.gauges[index].up and (
            has_room(state.gauges[index]) or state.gauges[index].verdict != TRUSTED
        ):
            return True
    return False


@part
def unfinished(state: State) -> bool:
    return state.posted > MOST_POSTED or state.parcel_count > MOST_PARCELS // 2


@part
def serve(state: State, seat: Seat, thorough: bool) -> None:
    """Give each switch turns until none can send more. One that is served goes to the back.

    Room that is then still spare may be had by flows that have waited long for the controller of their pin.
    Unless it is `thorough`, it stops once no controller has room.
    """
    for spare in range(1 if state.binding else 2):
        number = state.turns.first
        while number and not unfinished(state) and ((thorough and not spare) or _any_room(state)):
            following = state.turn_links[number].after
            if _serve_switch(state, seat, number, spare == 1) and state.switches[number].held:
                chains.remove(state.turns, state.turn_links, number)
                chains.append(state.turns, state.turn_links, number)
                following = following or number
            number = following


@part
def drop_stale(state: State, seat: Seat) -> None:
    """Turns are fair, so only a port that sends more than its share has requests that grow old."""
    number = state.turns.first
    while number and not unfinished(state):
        lane, next_number = state.switches[number].lanes.first, state.turn_links[number].after
        while lane:
            following = state.lane_links[lane].after
            while state.lanes[lane].requests.count and not unfinished(state):
                place = state.lanes[lane].requests.first
                request = state.requests[place]
                if state.now - request.arrived <= state.stale_s:
                    break
                take(state, lane, place)
                request.pinnable = False
                if not request.bound and placing.can_devolve(state, seat.kept, request):
                    send(state, seat, place, state.local)
                else:
                    post(state, number, state.local + OVERLOAD, place)
            lane = following
        number = next_number
