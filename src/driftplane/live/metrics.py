"""A snapshot of the proxy in Prometheus's text format."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate
from typing import Any

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

_TOTALS = {
    "requests": "Packet-ins from switches.",
    "cost": "The cost of all requests, by where each was sent.",
    "pinned": "Requests that followed their host pair's pin.",
    "devolved": "Requests handled at or beside the switch.",
    "discovery": "Discovery packets, each sent to every controller.",
    "moves": "Whole switches moved to another controller.",
    "duplicates": "Connections with a datapath id that was in use.",
}
# The key in the snapshot, the metric's name and its meaning.
_BY_CONTROLLER = [
    ("requests", "requests_total", "Requests sent to it."),
    (
        "lost",
        "lost_requests_total",
        "Requests lost with its connections: an estimate unless it is measured or replies are tracked.",
    ),
    ("wipes_blocked", "wipes_blocked_total", "Its attempts to wipe a shared table that were stopped."),
    ("backlog", "backlog", "Requests believed to be waiting for it."),
    ("load", "load", "Requests a second, from all agents."),
    ("capacity", "capacity", "The requests a second that it handles: measured, stated or guessed."),
    ("switches", "switches", "The switches that it sees."),
    ("up", "up", "1 while it is in use."),
    ("round_trip", "round_trip_seconds", "The least recent echo time."),
    ("measured", "measured", "1 while its answers set its capacity and its window."),
    ("window", "window", "The most requests that it may have unanswered."),
    ("answered", "answered_total", "Requests that it has answered."),
    ("answered_share", "answered_ratio", "The share of recent requests that it answered."),
    ("resent", "resent_requests_total", "Requests sent again elsewhere when its connection broke."),
]
_IN_USE = ("up", "slow", "recovering")
_STATES = (*_IN_USE, "unresponsive", "stalled", "silent", "down", "idle")


def _family(name: str, meaning: str, labels: Sequence[str], rows: Iterable[Sequence[Any]]) -> Metric:
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"driftplane_{name}", meaning, labels=labels)
    for *values, number in rows:
        if number is not None:
            family.add_metric(values, float(number))
    return family


def _histograms(name: str, meaning: str, labels: Sequence[str], rows: Iterable[Sequence[Any]]) -> Metric:
    family = HistogramMetricFamily(f"driftplane_{name}", meaning, labels=labels)
    for *values, histogram in rows:
        bounds = [*map(str, histogram["bounds"]), "+Inf"]
        family.add_metric(
            values, list(zip(bounds, accumulate(histogram["counts"]), strict=True)), histogram["sum"]
        )
    return family


class _Snapshot(Collector):
    def __init__(self, status: dict[str, Any]) -> None:
        self._status = status

    def collect(self) -> Iterator[Metric]:
        status = self._status
        for key, meaning in _TOTALS.items():
            yield _family(f"{key}_total", meaning, [], [[status[key]]])
        yield _family("drops_total", "Messages that reached nobody.", ["reason"], status["drops"].items())
        closes = [(each["side"], each["reason"], each["count"]) for each in status["closes"]]
        yield _family("closes_total", "Connections that ended.", ["side", "reason"], closes)
        yield _family("reloads_total", "Reloads of the file.", ["outcome"], status["reloads"].items())
        yield _family(
            "policy_failed", "1 if jsq stands in for a failed policy.", [], [[status["policy_failed"]]]
        )
        yield _family("switches", "Switches connected.", [], [[len(status["switches"])]])
        switches = [(each["name"], each["requests"]) for each in status["switches"]]
        yield _family("switch_requests_total", "Packet-ins since it connected.", ["switch"], switches)
        dropped = [(each["name"], each["dropped"]) for each in status["switches"]]
        yield _family(
            "switch_dropped_requests_total", "Those dropped over a limit or in overload.", ["switch"], dropped
        )
        yield _family("held_requests", "Requests waiting in the proxy.", [], [[status["held"]]])
        yield _histograms("wait_seconds", "How long requests waited in the proxy.", [], [[status["wait_s"]]])
        for word in "overloaded", "degraded":
            yield _family(word, "1 while the status page gives a reason for that.", [], [[status[word]]])
        controllers = [
            each
            | {
                "up": each["state"] in _IN_USE,
                "measured": each["capacity_from"] == "answers",
                "round_trip": (ms := each["round_trip_ms"]) and ms / 1000,
            }
            for each in status["controllers"]
        ]
        for key, name, meaning in _BY_CONTROLLER:
            rows = [(each["name"], each[key]) for each in controllers]
            yield _family(f"controller_{name}", meaning, ["controller"], rows)
        states = [(each["name"], state, each["state"] == state) for each in controllers for state in _STATES]
        yield _family("controller_state", "1 for the state that it is in.", ["controller", "state"], states)
        times = [(each["name"], each["answer_s"]) for each in controllers]
        yield _histograms(
            "controller_answer_seconds", "From sending a request to its answer.", ["controller"], times
        )
        mismatches = [[len(status["version_mismatches"])]]
        yield _family(
            "version_mismatches", "Kinds of peer lately refused over their versions.", [], mismatches
        )
        if pair := status["pair"]:
            yield _family("pair_connected", "1 while it sees its partner.", [], [[pair["connected"]]])
            yield _family("pair_standby_switches", "Switches that it stands by for.", [], [[pair["standby"]]])
            yield _family(
                "pair_takeovers_total", "Switches that it began to serve.", [], [[pair["takeovers"]]]
            )
        if cluster := status["cluster"]:
            yield _family("cluster_connected", "1 while the broker works.", [], [[cluster["connected"]]])
            yield _family("cluster_peers", "Other agents known.", [], [[len(cluster["peers"])]])
            yield _family(
                "cluster_scheduled", "1 while a scheduler decides.", [], [[bool(cluster["scheduler"])]]
            )


def exposition(status: dict[str, Any]) -> bytes:
    registry = CollectorRegistry()
    registry.register(_Snapshot(status))
    ProcessCollector(registry=registry)
    return generate_latest(registry)
