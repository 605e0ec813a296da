"""The requests that each controller has been sent and has not answered, and which of them an answer is for.

An answer that carries the request's tag is exact. One that only describes traffic, as a new flow does, is
taken for the oldest request of that switch that fits the description.
"""

from driftplane.dispatch import chains, measures
from driftplane.dispatch.health import trust
from driftplane.dispatch.measures import note_answer
from driftplane.dispatch.prefetching import prefetch
from driftplane.dispatch.state import HASHES, REPLIES, SHUT_OUT, Gauge, State
from driftplane.dispatch.store import release
from driftplane.model.compiling import part
from driftplane.model.requests import ABSENT, TRAITS, Answer

# A request is forgotten after this long, or sooner if it has been passed.
_PENDING_S, _PASSED_S = 10.0, 1.0
_IGNORED_S = 1.0
_LONGEST_SEARCH = 256


@part
def _bucket(gauge: Gauge, switch: int, tag: int) -> int:
    """Of pending requests. That of passed ones is HASHES further on, and other controllers' are close by."""
    return ((tag ^ tag >> 29) + switch * 40503 + gauge.serial) & (HASHES - 1)


@part
def expect(state: State, gauge: Gauge, switch: int, tag: int) -> None:
    """A request with this tag is about to be entered or settled."""
    prefetch(state.buckets, _bucket(gauge, switch, tag))


@part
def _file(state: State, gauge: Gauge, place: int) -> None:
    request = state.requests[place]
    request.bucket = _bucket(gauge, request.switch, request.tag) + HASHES * request.passed
    chains.append(state.buckets[request.bucket], state.bucket_links, place)
    chains.append(gauge.passed if request.passed else gauge.pending, state.links, place)
    state.flying[request.flow >> 1 & HASHES - 1] += request.flow != 0 and not request.passed


@part
def strike(state: State, gauge: Gauge, place: int) -> None:
    """Take a request out of the ledger. It keeps its place in the store."""
    request = state.requests[place]
    chains.remove(state.buckets[request.bucket], state.bucket_links, place)
    chains.remove(gauge.passed if request.passed else gauge.pending, state.links, place)
    state.flying[request.flow >> 1 & HASHES - 1] -= request.flow != 0 and not request.passed
    gauge.credit = min(gauge.credit, gauge.pending.count)


@part
def in_flight(state: State, flow: int) -> bool:
    """Flows that share a hash count for each other, which errs toward keeping order."""
    return flow != 0 and state.flying[flow >> 1 & HASHES - 1] > 0


@part
def enter(state: State, gauge: Gauge, place: int) -> None:
    request = state.requests[place]
    request.sent, request.wall = state.now, state.wall
    request.alone = measures.outstanding(gauge) < 1
    request.doomed = gauge.verdict == SHUT_OUT
    request.passed = request.ordered = False
    gauge.unanswered += 1
    gauge.flows_unanswered += request.flow != 0 and not in_flight(state, request.flow)
    gauge.tried_at, gauge.tried_after, gauge.starved = state.now, state.sent, False
    _file(state, gauge, place)


@part
def _set_aside(state: State, gauge: Gauge, place: int) -> None:
    strike(state, gauge, place)
    state.requests[place].passed = True
    _file(state, gauge, place)


@part
def _pass(state: State, gauge: Gauge, place: int) -> None:
    if not state.requests[place].doomed:
        measures.note_share(gauge, 0.0)
        measures.note_work(gauge, state.requests[place])
    _set_aside(state, gauge, place)


@part
def forget_oldest(state: State, gauge: Gauge) -> None:
    place = gauge.passed.first or gauge.pending.first
    request = state.requests[place]
    gauge.lost += request.doomed and not request.ordered
    gauge.forgotten += not request.doomed and not request.passed
    strike(state, gauge, place)
    release(state, place)


@part
def expire(state: State, gauge: Gauge) -> None:
    while gauge.source == REPLIES and gauge.pending.count:
        # One that was alive long after it last answered has ignored the rest, which is no fault.
        answered = gauge.answered_at + state.wall - state.now
        if gauge.alive - max(state.requests[gauge.pending.first].wall, answered) <= _IGNORED_S:
            break
        _set_aside(state, gauge, gauge.pending.first)
    # No further answer may come to pass those that have been overtaken.
    overtaken = min(gauge.newest, state.now - gauge.reordering - gauge.average)
    while gauge.pending.count and state.requests[gauge.pending.first].sent < overtaken:
        _pass(state, gauge, gauge.pending.first)
    patience = max(_PASSED_S, 4 * gauge.average)
    while gauge.passed.count and state.now - state.requests[gauge.passed.first].sent > patience:
        forget_oldest(state, gauge)
    while gauge.pending.count and state.now - state.requests[gauge.pending.first].sent > _PENDING_S:
        forget_oldest(state, gauge)


@part
def _by_tag(state: State, gauge: Gauge, switch: int, tag: int) -> int:
    """Of requests that are alike: one whose flow has come, or else the oldest pending, or else the last passed."""
    bucket, found = _bucket(gauge, switch, tag), 0
    for passed in range(2):
        chain = state.buckets[bucket + passed * HASHES]
        place = chain.last if passed else chain.first
        for _ in range(min(chain.count, _LONGEST_SEARCH)):
            request = state.requests[place]
            if (
                request.tag == tag
                and request.switch == switch
                and state.gauges[request.controller].serial == gauge.serial
            ):
                found = place if request.ordered or not found else found
                break
            place = state.bucket_links[place].before if passed else state.bucket_links[place].after
        if found and not gauge.passed.count:
            break
    return found


@part
def _by_traits(state: State, gauge: Gauge, switch: int, answer: Answer) -> int:
    for passed in range(2):
        chain = gauge.passed if passed else gauge.pending
        place = chain.last if passed else chain.first
        for _ in range(min(chain.count, _LONGEST_SEARCH)):
            request = state.requests[place]
            fits = request.switch == switch and not request.ordered
            for trait in range(TRAITS if fits else 0):
                fits = fits and (
                    answer.traits[trait] == ABSENT or answer.traits[trait] == request.traits[trait]
                )
            if fits:
                return place
            place = state.links[place].before if passed else state.links[place].after
    return 0


@part
def _pass_earlier(state: State, gauge: Gauge, answered: int) -> None:
    """As in RACK (RFC 8985), a request is passed only by one sent later than any reordering seen explains."""
    sent = state.requests[answered].sent
    gauge.newest = max(gauge.newest, sent)
    while gauge.pending.first != answered:
        place = gauge.pending.first
        if state.requests[place].sent > sent - gauge.reordering:
            break
        _pass(state, gauge, place)


@part
def settle(state: State, gauge: Gauge, switch: int, answer: Answer) -> None:
    if answer.tag:
        place = _by_tag(state, gauge, switch, answer.tag)
    else:
        place = _by_traits(state, gauge, switch, answer) if gauge.source != REPLIES else 0
    if not place:
        return
    request = state.requests[place]
    if request.ordered:
        gauge.follows += 1 / 8
        gauge.newest = max(gauge.newest, request.sent)
    else:
        if not gauge.answered:
            measures.note_first_answer(state, gauge, state.now - request.sent)
        # A flow may fit the wrong request, so where a packet will follow, it is that which passes others.
        if not request.passed and (answer.tag or gauge.follows < 0.5):
            _pass_earlier(state, gauge, place)
        note_answer(state, gauge, request)
    if answer.tag:
        gauge.packets += 1
        strike(state, gauge, place)
        release(state, place)
    else:
        gauge.follows *= 7 / 8
        request.ordered = True
        _set_aside(state, gauge, place)
    trust(state, gauge)
