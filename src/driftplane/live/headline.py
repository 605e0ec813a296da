"""One word for how the proxy is doing, and the reasons for it."""

from collections.abc import Iterator, Sequence
from typing import Any

from driftplane.live.history import Moment

# The seconds for which a drop keeps the headline, and those for which a queue must stand to make it.
_DROPS_S, _QUEUE_S = 5, 2
_BEHIND_S = 1.0
# One that has been sent fewer than this may simply have had nothing to answer.
_SOME_REQUESTS = 20
_MANY_REQUESTS, _NEARLY_ALL = 100, 0.9

_STATES = {
    "down": "is down",
    "silent": "answers no echoes",
    "stalled": "has stopped reading",
    "unresponsive": "has stopped answering what its peers answer, so it gets only probes",
    "slow": "has slowed to about {capacity:,.0f} requests a second",
    "recovering": "is being brought back by degrees",
}


def _overload(status: dict[str, Any], recent: Sequence[Moment], max_wait_ms: float) -> Iterator[str]:
    dropped = max((each.dropped for each in recent[-_DROPS_S:]), default=0)
    queues = [each.wait_p99 or 0 if each.held else 0 for each in recent[-_QUEUE_S:]]
    if dropped or (len(queues) == _QUEUE_S and min(queues) > 2 * max_wait_ms):
        last = recent[-1]
        yield (
            f"{last.requests:,.0f} requests a second come in, and the controllers take {sum(last.load.values()):,.0f}; "
            f"{status['held']:,} are waiting"
            + (f", and up to {dropped:,.0f} a second are dropped" if dropped else "")
        )
        heaviest = max(status["switches"], key=lambda each: each["recent_requests"], default=None)
        if heaviest and heaviest["recent_requests"] and len(status["switches"]) > 1:
            yield f"switch {heaviest['name']} sends most: {heaviest['recent_requests']:,} a second"
    for each in status["controllers"]:
        if each["capacity_from"] in ("file", "counter") and each["backlog"] > _BEHIND_S * each["capacity"]:
            behind = each["backlog"] / each["capacity"]
            yield f"controller {each['name']} is about {behind:,.0f} s behind, going by its capacity"


def _never_answered(controller: dict[str, Any], everyone: Sequence[dict[str, Any]]) -> bool:
    """It may have hung before the proxy met it. Nothing tells that from one that has no need to answer."""
    return (
        controller["measuring"]
        and not (controller["answered"] or controller["counted"])
        and controller["requests"] >= _MANY_REQUESTS
        and any(
            each["answered"] >= _MANY_REQUESTS and each["answered_share"] > _NEARLY_ALL for each in everyone
        )
    )


def _faults(status: dict[str, Any]) -> Iterator[str]:
    for each in status["controllers"]:
        if cause := _STATES.get(each["state"]):
            yield f"controller {each['name']} {cause.format(capacity=each['capacity'])}"
        elif each["unanswered_in_a_row"] >= _SOME_REQUESTS:
            yield f"controller {each['name']} has answered none of its last {each['unanswered_in_a_row']:,} requests"
        elif _never_answered(each, status["controllers"]):
            yield (
                f"controller {each['name']} has answered none of {each['requests']:,} requests, while another "
                "answers nearly all; if it has hung, stop it, since it still gets its share"
            )
    if status["policy_failed"]:
        yield "the policy failed, and jsq stands in for it; the log has the cause"
    if status["cluster"] and not status["cluster"]["connected"]:
        yield "the broker cannot be reached"
    if status.get("pair") and not status["pair"]["connected"]:
        yield "the partner proxy cannot be seen"
    if status.get("version_mismatches"):
        yield "a peer was refused over its versions of OpenFlow"


def _notes(status: dict[str, Any]) -> Iterator[str]:
    for each in status["controllers"]:
        if each["capacity_from"] == "answers" or not each["measuring"] or each["requests"] < _SOME_REQUESTS:
            continue
        known = "Its backlog comes from its counter" if each["counted"] else "Its backlog is only an estimate"
        yield (
            f"Controller {each['name']} cannot be measured: it has answered {each['answered']:,} of "
            f"{each['requests']:,} requests. They go to it at once, and none is held back. {known}."
        )


def headline(status: dict[str, Any], recent: Sequence[Moment], max_wait_ms: float) -> dict[str, Any]:
    """The keys that it adds to the status."""
    overload, faults = list(_overload(status, recent, max_wait_ms)), list(_faults(status))
    word = "overloaded" if overload else "degraded" if faults else "ok"
    return {
        "headline": word if status["health"] == "ok" else status["health"],
        "reasons": overload + faults,
        "overloaded": bool(overload),
        "degraded": bool(faults),
        "notes": list(_notes(status)),
    }
