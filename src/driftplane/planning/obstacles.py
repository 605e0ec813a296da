"""What stands in the way of a target, in words."""

from collections.abc import Sequence

import numpy as np

from driftplane.experiments.wording import number
from driftplane.model.arrays import Flags
from driftplane.planning.load import SUSTAINED_MS, TAIL
from driftplane.planning.question import Question
from driftplane.planning.sampling import overloads, pooled_flow
from driftplane.planning.trial import Trial, sites_up

# From this share of capacity on, the load is to blame for a wait, whatever its bursts.
_FULL = 0.95


def few(names: Sequence[str]) -> str:
    return ", ".join(names[:4]) + (f" and {len(names) - 4:,} more" if len(names) > 4 else "")


def _switches(question: Question, which: Flags) -> str:
    return few([question.base.plane.switches[switch] for switch in np.flatnonzero(which)])


def _sustained(question: Question) -> float:
    return question.load.peak(question.load.uploaded, SUSTAINED_MS)[0]


def fewest_possible(question: Question) -> int:
    """Each connected part that cannot serve itself needs controllers of its own, and all must carry the peak."""
    parts, capacity, load = question.ground.parts, question.capacity, question.load
    uploaded = np.bincount(parts, question.uploaded)
    needy = (uploaded > 0) | (np.bincount(parts, ~question.base.plane.can_devolve) > 0)
    by_parts = int((uploaded[needy] // capacity + 1 + question.failures).sum())
    too_few, enough = 0, int(load.uploaded.max() // capacity) + 1
    while enough > too_few + 1:
        count = (too_few + enough) // 2
        flow = pooled_flow(question, count)
        overloaded = overloads(question, flow, count * capacity, load.busiest_hour(flow.strain))
        too_few, enough = (count, enough) if overloaded else (too_few, count)
    return max(by_parts, enough + question.failures)


def for_any_policy(question: Question, most: int) -> str | None:
    a_second, ground = 1000 / question.slot_ms, question.ground
    if (needed := fewest_possible(question)) > most:
        parts = f" in {ground.parts.max() + 1} unconnected parts" * bool(ground.parts.any())
        peak = question.load.peak(question.load.total, SUSTAINED_MS)[0]
        return (
            f"{peak * a_second:,.0f} requests a second{parts} need {needed:,} controllers or more of "
            f"{question.capacity * a_second:,.0f} a second, and --most stops the search at {most}."
        )
    nearest, bound = ground.distance.min(axis=0), ~question.base.plane.can_devolve
    if (cut_off := np.isinf(nearest) & bound).any():
        return f"No allowed site can be reached from {_switches(question, cut_off)}."
    if question.service_ms > question.target_ms and question.weight[bound].sum() > TAIL:
        return f"A controller takes {question.service_ms:.3g} ms to serve a single request, which is over the target."
    quickest = np.where(bound, nearest, 0) * question.round_trip_ms + question.service_ms
    late = bound & (quickest > question.target_ms)
    if (share := question.weight[late].sum()) > TAIL:
        return (
            f"Distance: {share:.1%} of requests come from switches whose round trip to the nearest allowed site "
            f"already misses the target ({_switches(question, late)}). "
            "Allow sites nearer to them, or let them devolve with switches.cost = 0."
        )
    return None


def for_static(question: Question) -> str | None:
    load, capacity = question.load, question.capacity
    heavy = question.peaks >= capacity
    for switch in np.flatnonzero(heavy):
        flow = load.flow(load.rates[:, [switch]], capacity, question.target_ms / question.slot_ms)
        heavy[switch] = overloads(question, flow, capacity, load.busiest_hour(flow.strain))
    if heavy.any():
        return f"The requests of {_switches(question, heavy)} alone are more than a controller can serve."
    return None


def _too_full(question: Question, load: float, up: int) -> str:
    rate, capacity = (number(each * 1000 / question.slot_ms) for each in (load, up * question.capacity))
    return f"the controllers serve {capacity} a second, and at its busiest the network sends them {rate}"


def _cause(question: Question, miss: Trial) -> tuple[str, str]:
    """Which of load, bursts and distance made a trial miss, and how."""
    up, p99_ms = sites_up(miss), miss.worst_p99_ms
    nearest, bound = question.ground.costs(up).min(axis=0), ~question.base.plane.can_devolve
    if (cut_off := np.isinf(nearest) & bound).any():
        return "distance", f"{_switches(question, cut_off)} can reach none."
    if p99_ms == np.inf and miss.policy == "static":
        return "load", "one is overloaded: each switch uses its nearest, and only one of those at a site."
    order = nearest.argsort()
    travel = (
        min(nearest[order][question.weight[order].cumsum().searchsorted(1 - TAIL)], 1e9)
        * question.round_trip_ms
    )
    load, sent = _sustained(question), miss._cases[miss.worst_failure].sent
    if sent is not None and question.devolves:
        load = question.load.peak(question.load.total, SUSTAINED_MS)[0] * float(sent[1:].sum())
    full = load >= _FULL * len(up) * question.capacity
    outcome = "the queues still grow" if p99_ms == np.inf else f"p99 is {p99_ms:.3g} ms"
    if full and travel <= question.target_ms:
        return "load", f"{outcome}: {_too_full(question, load, len(up))}."
    if p99_ms == np.inf:
        return "load", f"{outcome}."
    if travel <= min(p99_ms / 2, question.target_ms):
        return (
            "bursts",
            f"{outcome}, mostly spent waiting: bursts queue up, so it needs more or faster controllers.",
        )
    if question.devolves and miss.policy != "static":
        return (
            "distance",
            f"{outcome}. Requests that travel far are the likely cause; a lower switches.cost keeps more local.",
        )
    return "distance", f"{outcome}, and distance is the cause: {travel:.3g} ms of that is travel."


def _case(miss: Trial, aside: str = "") -> str:
    down = f" and the one at {miss.worst_failure} down" if miss.worst_failure is not None else ""
    return f"With {len(miss.sites)} controller{'s' * (len(miss.sites) > 1)}{aside}{down}".rstrip(",") + ","


def after_searching(question: Question, last: Trial) -> str:
    """Why the most controllers that were tried still missed."""
    return f"{_case(last, ', where --most stops the search,')} {_cause(question, last)[1]}"


def against_fewer(question: Question, trials: list[Trial]) -> tuple[str, str]:
    """What rules out fewer controllers than the first of `trials` to meet the target, and how."""
    answer = next(at for at, trial in enumerate(trials) if trial.meets)
    if answer:
        cause, how = _cause(question, trials[answer - 1])
        return cause, f"{_case(trials[answer - 1])} {how}"
    fewer, down = len(trials[answer].sites) - 1, " and one down" * question.failures
    if fewer == question.failures:
        return "failure", "A single controller would leave none when it is down."
    if (
        question.ground.parts.any()
        and np.bincount(question.ground.parts, question.uploaded).max() < question.capacity
    ):
        return "distance", "Each unconnected part of the network needs its own."
    load, up = _sustained(question), fewer - question.failures
    if load >= _FULL * up * question.capacity or question.ground.parts.any():
        return "load", f"With {fewer}{down}, {_too_full(question, load, up)}."
    return "bursts", f"With {fewer}{down}, peaks of under a minute are more than the controllers can serve."
