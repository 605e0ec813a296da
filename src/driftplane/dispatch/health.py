"""What to make of a controller that has gone quiet or become slow.

Silence alone proves nothing, since a controller may rightly ignore requests. So it is judged beside its peers.

TRUSTED   It answers about as usual.
DOUBTED   More requests are overdue than it is likely to have ignored. It gets only probes, which are ordinary
          requests, at growing intervals. Its pins stand, for a time.
SHUT_OUT  Its probes went unanswered too, while a peer was answering. It loses its pins and its switches.
BLIND     It is silent, but no peer does better. Requests go to it at a rising pace, and in the end at once.

Any answer makes it TRUSTED again. After a long silence its window opens by degrees.
"""

import math

from driftplane.dispatch.measures import holds, outstanding, overdue_after
from driftplane.dispatch.state import BLIND, DOUBTED, SHUT_OUT, TRUSTED, Gauge, State
from driftplane.model.compiling import part

HUNG_S = 1.0
"""A shorter silence is a pause, as for collecting garbage, and no fault."""

_PROBES = 2
_PROBE_GROWTH, _RAREST_PROBE_S = 3.0, 2.0
_LONGEST_HICCUP_S = 0.09
_PAUSE_MEMORY_S = 60.0
# How long idle peers have to show that they can answer.
_WITNESS_S = 0.1
# A counter is read twice a second, so this long into a silence, its last rise happened during it.
_COUNTER_S = 1.2
# A whole switch moves on firmer evidence: this many different flows unanswered, where nearly all are answered.
_MANY_FLOWS, _NEARLY_ALL = 10, 0.9
_RETURNING_S = 10.0
_FIRST_RAMP, _RAMP_DOUBLING_S = 1 / 8, 0.4

# Slow means that a request takes this many times as long as it used to, for some time, and long enough to matter.
_SLOW, _RECOVERED, _UNUSUAL = 3.0, 2.0, 1.6
_SLOW_BESIDE_LONE = 2.0
_SLOW_FOR_S, _NOTICEABLE_S = 0.3, 0.0005
_USUAL_S = 60.0


@part
def usable(gauge: Gauge) -> bool:
    return gauge.up and gauge.verdict != SHUT_OUT


@part
def has_room(gauge: Gauge) -> bool:
    if not holds(gauge):
        return True
    return (gauge.verdict == TRUSTED or gauge.verdict == BLIND) and outstanding(gauge) < gauge.window


@part
def lost_for_now(gauge: Gauge) -> bool:
    """Whether it has been silent for longer than its pauses last. Flows then leave it, even out of order."""
    return gauge.verdict != TRUSTED and gauge.silence > max(_LONGEST_HICCUP_S, 1.5 * gauge.pause)


@part
def wants_probe(state: State, gauge: Gauge, repeat: bool) -> bool:
    """A flow that it has left unanswered may be one that it ignores, so another is preferred to such a `repeat`."""
    suspect = gauge.verdict == DOUBTED or (gauge.verdict == SHUT_OUT and not state.binding)
    return suspect and gauge.up and state.now >= gauge.probe_at + (_WITNESS_S if repeat else 0.0)


@part
def wants_flow_back(state: State, gauge: Gauge, idle: bool) -> bool:
    """The flows that left it while it was sick are its probes, and return once it is well and has room to spare."""
    if gauge.verdict != TRUSTED:
        # One that it has left unanswered is never idle, and there may be no others.
        return wants_probe(state, gauge, not idle)
    lately_sick = gauge.sick_at > 0 and state.now - gauge.sick_at < _RETURNING_S
    wanted = gauge.starved or (lately_sick and not gauge.slow)
    return idle and wanted and gauge.up and holds(gauge) and outstanding(gauge) < gauge.window / 2


@part
def note_probe(state: State, gauge: Gauge) -> None:
    # One that answers few requests needs more probes.
    gap = overdue_after(gauge) * _PROBE_GROWTH ** min(gauge.probes / (1 + gauge.run / 3), 10.0)
    gauge.probe_at = state.now + min(gap, _RAREST_PROBE_S) * gauge.share
    gauge.probes += 1
    if gauge.probes <= _PROBES + gauge.run:
        gauge.probed_at = state.now


@part
def trust(state: State, gauge: Gauge) -> None:
    """It has answered."""
    if gauge.verdict != TRUSTED:
        silence = state.now - gauge.silent_since
        if silence < HUNG_S:
            gauge.pause = max(gauge.pause, silence)
        elif gauge.verdict == SHUT_OUT:
            gauge.ramp = _FIRST_RAMP
            gauge.window = max(math.floor(gauge.window * _FIRST_RAMP), 1)
    gauge.verdict, gauge.silent_since, gauge.forgotten = TRUSTED, state.now, 0
    gauge.unanswered, gauge.flows_unanswered = gauge.pending.count, 0


@part
def _verdict(state: State, gauge: Gauge) -> int:
    """For one whose answers are overdue."""
    standby = witness = False
    for index in range(state.local):
        peer = state.gauges[index]
        # A peer that only pauses is no reason to let one that is shut out back in.
        pausing = gauge.verdict == SHUT_OUT and peer.verdict != SHUT_OUT and peer.silence < HUNG_S
        if peer.serial != gauge.serial and peer.up and (peer.verdict == TRUSTED or pausing):
            standby = True
            answering = peer.measured and peer.answered_at > gauge.silent_since
            telling = peer.share > _NEARLY_ALL if state.binding else gauge.unanswered > peer.run
            witness = witness or (answering and telling)
    silence, overdue = state.now - gauge.silent_since, overdue_after(gauge)
    if not standby or (gauge.working and silence > _COUNTER_S):
        return BLIND
    if state.binding:
        # No other switch's request can serve as a probe, so it is given another chance after a time.
        if gauge.verdict == SHUT_OUT:
            return SHUT_OUT if silence < HUNG_S + state.hold_s else TRUSTED
        reliable = gauge.share > _NEARLY_ALL and gauge.packets > _NEARLY_ALL * gauge.answered
        hung = (
            witness and reliable and gauge.flows_unanswered >= _MANY_FLOWS and silence > max(HUNG_S, overdue)
        )
        return SHUT_OUT if hung else BLIND
    if gauge.verdict == SHUT_OUT and witness:
        return SHUT_OUT
    if not witness:
        return BLIND if gauge.verdict in (BLIND, SHUT_OUT) or silence > overdue + _WITNESS_S else DOUBTED
    probed = gauge.probes >= _PROBES + gauge.run and state.now - gauge.probed_at > overdue
    return SHUT_OUT if probed and lost_for_now(gauge) else DOUBTED


@part
def _judge_speed(gauge: Gauge, elapsed: float) -> None:
    if gauge.verdict != TRUSTED:
        return
    # What other agents take of it is no slowness of its own.
    service = 1 / (1 / gauge.service + gauge.foreign)
    usual = max(gauge.usual, _NOTICEABLE_S / _SLOW)
    ratio = service / usual if gauge.usual_weight > _SLOW_FOR_S else 1.0
    gauge.slow_for = gauge.slow_for + elapsed if ratio > (_RECOVERED if gauge.slow else _SLOW) else 0.0
    gauge.slow = gauge.slow_for > _SLOW_FOR_S
    # A change that lasts becomes the usual, in time.
    gauge.unusual_for = gauge.unusual_for + elapsed if ratio > _UNUSUAL else 0.0
    if not 0 < gauge.unusual_for < _USUAL_S:
        gauge.usual_weight = min(gauge.usual_weight + elapsed, _USUAL_S)
        # At a light load a request seems to take all of a lone one's answer time, so that is allowed for.
        lone = (gauge.baseline - gauge.echo) * _SLOW_BESIDE_LONE / _SLOW
        gauge.usual += (max(service, lone) - gauge.usual) * elapsed / gauge.usual_weight


@part
def judge(state: State, gauge: Gauge, elapsed: float) -> None:
    if not holds(gauge) or elapsed <= 0:
        if not holds(gauge):
            gauge.verdict, gauge.silent_since, gauge.slow, gauge.ramp = TRUSTED, state.now, False, 1.0
        return
    gauge.pause *= math.exp(-elapsed / _PAUSE_MEMORY_S)
    _judge_speed(gauge, elapsed)
    before = gauge.verdict
    if gauge.slow or before == SHUT_OUT or gauge.ramp < 1:
        gauge.sick_at = state.now
    if before == TRUSTED:
        gauge.ramp = min(gauge.ramp * 2 ** (elapsed / _RAMP_DOUBLING_S), 1.0)
        if gauge.pending.count <= gauge.run + _PROBES and outstanding(gauge) < gauge.window:
            gauge.silent_since = state.now
        if state.now - gauge.silent_since <= overdue_after(gauge):
            return
    gauge.verdict, gauge.silence = _verdict(state, gauge), state.now - gauge.silent_since
    if gauge.verdict == DOUBTED and before != DOUBTED:
        gauge.probes, gauge.probe_at = 0, state.now
    elif gauge.verdict == TRUSTED:
        gauge.silent_since, gauge.flows_unanswered, gauge.credit = state.now, 0, gauge.pending.count
    elif gauge.verdict == SHUT_OUT and before != SHUT_OUT:
        place = gauge.pending.first
        while place:
            state.requests[place].doomed = True
            place = state.links[place].after
