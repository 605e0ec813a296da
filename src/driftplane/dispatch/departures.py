"""What becomes of requests when their connection, their switch or their controller's number goes."""

from driftplane.dispatch import measures, queues
from driftplane.dispatch.ledger import strike
from driftplane.dispatch.measures import holds
from driftplane.dispatch.pins import NOWHERE
from driftplane.dispatch.placing import suits
from driftplane.dispatch.queues import unpark
from driftplane.dispatch.state import Gauge, Request, State
from driftplane.dispatch.store import release
from driftplane.model.compiling import part


@part
def unpark_switch(state: State, number: int) -> None:
    lane = state.switches[number].lanes.first
    while lane:
        if state.lanes[lane].controller == NOWHERE:
            lane = state.lane_links[lane].after
        else:
            unpark(state, lane, 0)
            lane = state.switches[number].lanes.first


@part
def _awaited(gauge: Gauge, request: Request) -> bool:
    """Whether its answer, or the packet that follows its flow, might still have come."""
    if not request.passed:
        return True
    if request.ordered and gauge.follows < 0.5:
        return False
    return request.doomed or not gauge.run or gauge.newest - request.sent < measures.overdue_after(gauge)


def owes(state: State, gauge: Gauge, number: int) -> bool:
    """Whether a controller may yet answer any request of a switch."""
    for chain in gauge.pending, gauge.passed:
        place = chain.last
        while place:
            if state.requests[place].switch == number and _awaited(gauge, state.requests[place]):
                return True
            place = state.links[place].before
    return False


@part
def recall(state: State, number: int, controller: int, resend: bool) -> int:
    """Take a switch's requests out of a controller's ledger, and say how many were pending.

    Where the controller is measured, those that it owes may go to the front of the queue, once, or count as lost.
    """
    gauge, pending = state.gauges[controller], 0
    gauge.lost += gauge.forgotten * (resend and holds(gauge) and not gauge.run)
    gauge.forgotten = 0
    for passed in range(2):
        place = gauge.passed.last if passed else gauge.pending.last
        while place:
            request, before = state.requests[place], state.links[place].before
            if request.switch == number:
                pending += not passed
                strike(state, gauge, place)
                owed = resend and holds(gauge) and _awaited(gauge, request)
                elsewhere = False
                for other in range(state.local + 1):
                    elsewhere = elsewhere or (other != controller and suits(state, request, other))
                if owed and elsewhere and not request.resent and state.now - request.arrived < state.stale_s:
                    request.resent, request.wall = True, state.wall
                    gauge.resent += 1
                    queues.hold(state, place, NOWHERE, True)
                else:
                    gauge.lost += owed
                    release(state, place)
            place = before
    return pending


@part
def abandon(state: State, number: int) -> int:
    """Forget all of a switch that has gone, and say how many of its requests were held."""
    switch = state.switches[number]
    for controller in range(state.local):
        recall(state, number, controller, False)
    held = switch.held
    while switch.held:
        lane = switch.lanes.first
        place = state.lanes[lane].requests.first
        queues.take(state, lane, place)
        release(state, place)
    return held
