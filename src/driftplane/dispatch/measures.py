"""A controller's answer time, rate and share of requests answered, and the window that follows from them.

*Rate.* A server that works in order starts on a request when it arrives or when the last one ends, whichever is
later (Lindley's recursion). So answers give the time that it was busy, even at a light load. With several workers
that gives too low a rate until the load rises, but never less than the rate at which it does answer.

*Baseline.* The answer time with no queue is taken from requests that had nothing ahead of them. It is their mean and
not their least, since a controller whose answers take any time from 1 to 40 ms is not queueing at 20.

*Window.* By Little's law, rate × baseline requests keep it busy. It gets a little more, as in BBR (Cardwell and others,
2016). If the rate was set too low, that margin raises it in the next round.

*Share.* A request that is ignored stays pending until a later one is answered. So that such requests cannot block
the window, they are credited as served at the usual rate, up to the longest `run` of them that is likely.
"""

import math

from driftplane.dispatch.state import BLIND, MEASURED, MOST_KEPT, REPLIES, TRUSTED, Gauge, Request, State
from driftplane.dispatch.store import note_time
from driftplane.model.compiling import part

FIRST_GUESS = 1000.0
"""Requests a second."""

# Fewer answers than this, or a smaller share, say too little to hold requests back for.
_ENOUGH_ANSWERS = 4
_ENOUGH_SHARE, _TOO_LITTLE_SHARE = 0.04, 0.02
_SHARE_MEMORY = 128
_UNLIKELY = 0.001
# Above this share, an unanswered request is not expected at all.
_ALL = 0.995

# The rate is the mean over this much work, or over a number of requests if that is more.
_QUICK_S, _QUICK_REQUESTS = 0.1, 8
_STEADY_S, _STEADY_REQUESTS = 3.0, 200
_LEAST_SERVICE_S = 1e-6
# No real controller works this long on every request, so the time is taken for distance until a queue shows.
_DISTANT_S = 0.015
_FLOOR_S = 2.5
_FITS_S = 0.5
_SOONEST_OVERDUE_S = 0.05
_REORDERING_MEMORY_S = 10.0

# A controller that the policy has passed over for this long is tried again, in case it has become quicker.
_STARVED_S, _STARVED_REQUESTS = 0.5, 100
# A window that stays full leaves no request alone, so it is drained now and then: more often the smaller it is.
_LIMITED_S = 0.05
_COLLAPSED_DRAIN_S, _DRAIN_S, _CONFIRMED_DRAIN_S = 0.25, 1.0, 4.0
# Drains are this many answer times apart at least. A wait of up to _CROWD margins may be other agents' doing.
_REST, _CROWD = 6, 3
# An agent that stayed away would spoil a drain for the rest. So all take part where the controller is near, which
# makes it cheap, and wherever answers take this many margins.
_SHARED = 1.6
_COLLAPSED_WINDOW, _SMALL_WINDOW = 2, 6
# The longest answer time that is put down to work in parallel, as multiples of a lone request's and of the least.
_TIMES_LONE, _TIMES_LEAST = 3.0, 10.0
_GROWTH, _PARALLEL_GROWTH = 1.5, 2.5
# With nothing to go by, the pace doubles this often, and in the end nothing is held.
_DOUBLING_S, _OPEN_AFTER_S = 0.25, 1.0


@part
def holds(gauge: Gauge) -> bool:
    """Whether requests wait for room in its window."""
    return gauge.measured and gauge.source == MEASURED


@part
def outstanding(gauge: Gauge) -> float:
    return max(gauge.pending.count - gauge.credit, 0.0)


@part
def most_pending(state: State) -> int:
    """Half of all places are always left for held requests."""
    return min(MOST_KEPT // 2 // state.local, MOST_KEPT // 8)


@part
def capacity(gauge: Gauge) -> float:
    return 1 / gauge.service if holds(gauge) else gauge.assumed


@part
def overdue_after(gauge: Gauge) -> float:
    return max(_SOONEST_OVERDUE_S, 2 * gauge.average + 4 * gauge.deviation)


@part
def _travel(gauge: Gauge) -> float:
    """The part of an answer's time in which the request keeps no other waiting."""
    floor = min(gauge.floors[0], gauge.floors[1], gauge.baseline)
    if floor - gauge.echo > _DISTANT_S:
        return max(gauge.echo, floor - gauge.service)
    return min(gauge.echo, floor)


@part
def _lingering(gauge: Gauge) -> float:
    """For how long, on average, a request stays pending in case its answer is only out of order."""
    return (1 - gauge.share) * gauge.reordering


@part
def backlog(gauge: Gauge) -> float:
    """The requests that a new one would wait for. Those on their way there or back are not among them."""
    if holds(gauge):
        out = outstanding(gauge)
        travelling = math.floor((_travel(gauge) + _lingering(gauge)) / gauge.service)
        return max(min(gauge.modelled, out), out - travelling) + gauge.parked
    if gauge.source == REPLIES:
        # Other agents' requests wait in the same queue, in proportion to their rate.
        return max(gauge.pending.count * (1 + gauge.foreign / max(gauge.load, 1.0)), gauge.unheard)
    return gauge.modelled


@part
def pass_time(state: State, gauge: Gauge, elapsed: float, own: float) -> None:
    """`elapsed` has gone by on the wall, and `own` of it on the dispatcher's clock."""
    if holds(gauge):
        gauge.modelled = max(gauge.modelled - elapsed / gauge.service, 0.0)
    elif state.continuous and not gauge.mute:
        gauge.modelled = max(gauge.modelled + elapsed * (gauge.foreign - gauge.assumed), 0.0)
    if not gauge.pending.count:
        return
    gauge.excused += elapsed - own
    if gauge.verdict == BLIND:
        pace = 2 ** min((state.now - gauge.silent_since) / _DOUBLING_S, 30.0)
        gauge.credit = min(gauge.credit + pace * elapsed / gauge.service, gauge.pending.count)
    elif gauge.measured and gauge.credit < gauge.run:
        gauge.credit = min(gauge.credit + elapsed / gauge.service, gauge.run, gauge.pending.count)


@part
def note_share(gauge: Gauge, answered: float) -> None:
    gauge.share_weight = min(gauge.share_weight + 1, _SHARE_MEMORY)
    gauge.share += (answered - gauge.share) / gauge.share_weight


@part
def note_work(gauge: Gauge, request: Request) -> None:
    """It has dealt with a request, by answering or by ignoring it."""
    gauge.finish = max(gauge.finish, request.sent + _travel(gauge)) + gauge.service
    gauge.busy += gauge.service
    gauge.settled += 1


@part
def note_first_answer(state: State, gauge: Gauge, time: float) -> None:
    gauge.average = gauge.baseline = gauge.lone[0] = gauge.floors[0] = gauge.floors[1] = time
    gauge.lone_at = gauge.floored_at = state.now
    work = time - gauge.echo
    gauge.service = 1 / max(gauge.assumed, FIRST_GUESS) if work > _DISTANT_S else max(work, _LEAST_SERVICE_S)
    gauge.steady_service, gauge.weight = gauge.service, 1.0


@part
def _note_lone(state: State, gauge: Gauge, time: float) -> None:
    # The median of three, so that one pause counts for nothing.
    one, other = gauge.lone[0], gauge.lone[1]
    median = max(min(one, other), min(max(one, other), time))
    gauge.lone[0], gauge.lone[1], gauge.lone_at = time, one, state.now
    if not gauge.lone_peak:
        # Until now it was that of the first answer, which may have been the quickest of many.
        gauge.baseline = median = time
    gauge.lone_peak = max(time, gauge.lone_peak * 7 / 8)
    gauge.confirmed = abs(time - gauge.baseline) < gauge.baseline / 10
    if gauge.draining:
        # Other agents may have begun again before it ends.
        least = gauge.drained_to = min(gauge.drained_to, time)
        gauge.baseline += ((least if least < gauge.baseline else min(least, median)) - gauge.baseline) * 0.75
        gauge.average = max(gauge.average, gauge.baseline)
        gauge.draining = max(gauge.draining - 1, int(time < 0.75 * one))
    else:
        gauge.spread += (min(abs(time - gauge.baseline), gauge.baseline) - gauge.spread) / 4
        gauge.baseline += (median - gauge.baseline) / 8


@part
def note_answer(state: State, gauge: Gauge, request: Request) -> None:
    """The requests that it passed must have been noted first."""
    time = state.now - request.sent
    note_time(gauge.times, state.wall - request.wall)
    gauge.answered += 1
    gauge.answered_at, gauge.credit = state.now, 0.0
    if request.doomed:
        gauge.finish = state.now
        return
    # On the dispatcher's own clock, one that was on its way during a hold-up would seem to have come from nearer.
    gauge.floors[0] = min(gauge.floors[0], state.wall - request.wall)
    if request.passed:
        gauge.reordering = max(gauge.reordering, 1.25 * (gauge.newest - request.sent) + 1e-4)
        gauge.share = min(gauge.share + 1 / gauge.share_weight, 1.0)
    else:
        note_share(gauge, 1.0)
        note_work(gauge, request)
    # One pause is no change of rate, and a drain does not show how much it can do.
    longest = max(overdue_after(gauge), 8 * gauge.service)
    overrun = min(state.now - gauge.finish, 0.0 if gauge.draining else longest)
    gauge.busy += overrun
    gauge.fits += (max(overrun, 0.0) - gauge.fits) * min((max(overrun, 0.0) + gauge.service) / _FITS_S, 1.0)
    if time < gauge.baseline + state.queue_s / 2 and not gauge.draining:
        gauge.emptied_at = state.now
    gauge.finish = state.now
    gauge.slack, gauge.excused = gauge.slack + gauge.excused, 0.0
    gauge.lag += (min(max(gauge.newest - request.sent, 0.0), longest) - gauge.lag) / 16
    error = min(time, 2 * longest) - gauge.average
    gauge.average += error / 16
    gauge.deviation += (abs(error) - gauge.deviation) / 16
    # One that is alone only because the window is so small may have waited behind other agents' requests.
    if request.alone and (gauge.draining or gauge.limited < _LIMITED_S):
        _note_lone(state, gauge, time)


@part
def _update_rate(gauge: Gauge) -> None:
    count, expected = gauge.settled, gauge.settled * gauge.service
    # While the dispatcher was late, the controller may have been busy or idle. Neither is assumed.
    busy = max(min(max(expected, gauge.busy), gauge.busy + gauge.slack), count * _LEAST_SERVICE_S)
    # By the time really taken, or the more a rate was too high, the longer it would be believed.
    work = max(expected, busy)
    gauge.weight = gauge.weight * math.exp(-min(work / _QUICK_S, count / _QUICK_REQUESTS)) + count
    gauge.service += (busy - expected) / gauge.weight
    if not 0.5 < gauge.service / gauge.steady_service < 2:
        gauge.steady_service, gauge.steady_weight = gauge.service, 0.0
    fading = math.exp(-min(expected / _STEADY_S, count / _STEADY_REQUESTS))
    gauge.steady_weight = gauge.steady_weight * fading + count
    gauge.steady_service += (busy - count * gauge.steady_service) / gauge.steady_weight
    gauge.busy, gauge.settled, gauge.slack = 0.0, 0, 0.0


@part
def _drain_if_due(state: State, gauge: Gauge, elapsed: float, window: float, overtaken: float) -> None:
    """Agents drain on the same beat of their clocks. Otherwise each would take the others' queue for distance."""
    small = window <= _SMALL_WINDOW
    shared = gauge.average - gauge.echo > _SHARED * state.queue_s + state.lateness
    shared = shared or gauge.baseline < state.queue_s < 2 * gauge.average
    unexplained = shared or (gauge.baseline - gauge.echo > state.queue_s and gauge.limited > _DRAIN_S / 2)
    costly = gauge.confirmed and not small and gauge.baseline > _CROWD * state.queue_s
    period = _CONFIRMED_DRAIN_S if costly else _DRAIN_S
    collapsed = window <= _COLLAPSED_WINDOW and gauge.average > gauge.baseline + _CROWD * state.queue_s
    period = _COLLAPSED_DRAIN_S if collapsed else period
    on_the_beat = (state.wall + state.epoch) % period < elapsed
    rested = state.now - gauge.lone_at > max(period / 2, _REST * gauge.baseline)
    in_order = overtaken < gauge.baseline / 4 or window <= _COLLAPSED_WINDOW
    needed = gauge.limited > _LIMITED_S and rested and in_order
    if gauge.verdict != TRUSTED:
        gauge.draining = 0
    elif on_the_beat and needed and (small or unexplained) and not gauge.draining:
        gauge.draining, gauge.drained_to = 3 if small else 1, math.inf


@part
def _set_window(state: State, gauge: Gauge, elapsed: float, heard: int) -> None:
    """`heard` requests have been dealt with since the last check."""
    # A request that is overtaken is not waiting in a queue, unless that takes far longer than any lone one did.
    least = min(gauge.floors[0], gauge.floors[1], gauge.baseline)
    lag = min(gauge.lag, max(_TIMES_LONE * gauge.lone_peak, _TIMES_LEAST * least))
    if heard:
        # Few requests can overtake in a small window, so what a large one showed is slow to be forgotten.
        memory = gauge.average if lag > gauge.overtaken else _REORDERING_MEMORY_S
        gauge.overtaken += (lag - gauge.overtaken) * min(elapsed / max(memory, _QUICK_S), 1.0)
    overtaken = gauge.overtaken
    unqueued = max(gauge.baseline, min(least + 3 * overtaken, gauge.average))
    # One that works in fits, as on a busy host, needs enough to last it. A standing queue shows that it has that.
    fits = 2 * max(gauge.fits - gauge.service, 0.0) if state.now - gauge.emptied_at < _FITS_S / 2 else 0.0
    margin = state.queue_s + max(overtaken / 2, 2 * gauge.spread, min(fits, _CROWD * state.queue_s))
    window = gauge.ramp * (unqueued + margin + _lingering(gauge) + state.lateness) / gauge.service
    factor = _PARALLEL_GROWTH if max(overtaken, 2 * gauge.spread) > least / 2 else _GROWTH
    out, growth = outstanding(gauge), factor ** min(elapsed / unqueued, 1.0)
    if unqueued < state.queue_s or gauge.average > unqueued + margin / 2 or gauge.ramp < 1 or gauge.draining:
        gauge.trial = gauge.trial / growth if gauge.trial > window else 0.0
    elif heard:
        # A margin is a small part of a long answer time, so the window is also let grow for as long as no queue shows.
        # It grows by answers and not by time. A controller that is merely slow gives few before its queue shows.
        before = max(gauge.trial, window, out)
        gauge.trial = min(before * growth, before + (factor - 1) * heard, factor * out)
    window = math.floor(max(window, gauge.trial))
    # One more waits behind the one in service, unless that would double a wait that is long already.
    # In a lasting overload it would wait anyway, and it is by that one that agents' shares even out.
    sparing = gauge.ramp < 1 or (gauge.slow and gauge.limited < _COLLAPSED_DRAIN_S)
    window = min(max(window, 1) if sparing else max(window + 1, 2), most_pending(state))

    gauge.limited = gauge.limited + elapsed if state.held and out >= window / 2 else 0.0
    _drain_if_due(state, gauge, elapsed, window, overtaken)
    gauge.window = 1 if gauge.draining else window


@part
def update(state: State, gauge: Gauge, elapsed: float) -> None:
    """Fold in the answers since the last check, and set the window."""
    now = state.now
    heard = gauge.settled if gauge.answered_at >= now - elapsed else 0
    if heard and gauge.answered:
        _update_rate(gauge)
    enough = _TOO_LITTLE_SHARE if gauge.measured else _ENOUGH_SHARE
    gauge.measured = gauge.answered >= _ENOUGH_ANSWERS and gauge.share >= enough
    gauge.window = math.inf
    if not gauge.measured:
        return
    # The share may be two standard errors lower than it seems.
    share = max(
        gauge.share - 2 * math.sqrt(gauge.share * (1 - gauge.share) / gauge.share_weight), gauge.share / 3
    )
    gauge.run = 0.0 if gauge.share > _ALL else math.log(_UNLIKELY) / math.log(1 - share)
    gauge.reordering *= math.exp(-elapsed / _REORDERING_MEMORY_S)
    gauge.baseline = min(gauge.baseline, gauge.average + gauge.deviation)
    if now - gauge.floored_at > _FLOOR_S and gauge.floors[0] < math.inf:
        gauge.floors[0], gauge.floors[1], gauge.floored_at = math.inf, gauge.floors[0], now
    passed_over = now - gauge.tried_at > _STARVED_S and state.sent - gauge.tried_after > _STARVED_REQUESTS
    gauge.starved = passed_over and gauge.verdict == TRUSTED
    if gauge.starved:
        gauge.weight = min(gauge.weight, 1.0)
    if holds(gauge) and (gauge.verdict != BLIND or now - gauge.silent_since <= _OPEN_AFTER_S):
        _set_window(state, gauge, elapsed, heard)
