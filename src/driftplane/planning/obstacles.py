"""What stands in the way of a target, in words."""

import numpy as np

from driftplane.planning.brief import Brief
from driftplane.planning.trial import Trial

_TAIL = 0.01


def _few(brief: Brief, nodes: np.ndarray) -> str:
    names = [brief.network.nodes[node] for node in np.flatnonzero(nodes)]
    return ", ".join(names[:4]) + (f" and {len(names) - 4:,} more" if len(names) > 4 else "")


def fewest_possible(brief: Brief) -> int:
    """Each connected part that cannot serve itself needs controllers of its own."""
    plane, parts = brief.base.plane, brief.network.parts
    uploaded = np.bincount(parts, brief.uploaded)
    needy = (uploaded > 0) | (np.bincount(parts, ~plane.can_devolve) > 0)
    return max(int((uploaded[needy] // brief.capacity + 1 + brief.failures).sum()), 1 + brief.failures)


def for_any_policy(brief: Brief, most: int) -> str | None:
    plane, a_second = brief.base.plane, 1000 / brief.slot_ms
    if (needed := fewest_possible(brief)) > most:
        parts = f" in {brief.network.components} unconnected parts" * (brief.network.components > 1)
        return (
            f"{brief.base.load * a_second:,.0f} requests a second{parts} need {needed:,} controllers or more of "
            f"{brief.capacity * a_second:,.0f} a second, and --most stops the search at {most}."
        )
    nearest, bound = brief.costs(brief.allowed.tolist()).min(axis=0), ~plane.can_devolve
    if (cut_off := np.isinf(nearest) & bound).any():
        return f"No allowed site can be reached from {_few(brief, cut_off)}."
    if brief.service_ms > brief.target_ms and brief.weight[bound].sum() > _TAIL:
        return f"A controller takes {brief.service_ms:.3g} ms to serve a single request, which is over the target."
    late = bound & (np.where(bound, nearest, 0) * brief.round_trip_ms + brief.service_ms > brief.target_ms)
    if (share := brief.weight[late].sum()) > _TAIL:
        return (
            f"Distance: {share:.1%} of requests come from switches whose round trip to the nearest allowed site "
            f"already misses the target ({_few(brief, late)}). "
            "Allow sites nearer to them, or let them devolve with switches.cost = 0."
        )
    return None


def for_static(brief: Brief) -> str | None:
    if (heavy := brief.base.rates >= brief.capacity).any():
        return f"The requests of {_few(brief, heavy)} alone are more than a controller can serve."
    return None


def after_searching(brief: Brief, last: Trial) -> str:
    """Why the most controllers that were tried still missed."""
    up, p99_ms = list(last.indices), last.worst_p99_ms
    case = f"With {len(up)} controllers, where --most stops the search,"
    if last.worst_failure is not None:
        up.remove(brief.network.nodes.index(last.worst_failure))
        case += f" and the one at {last.worst_failure} down,"
    nearest, bound = brief.costs(up).min(axis=0), ~brief.base.plane.can_devolve
    if (cut_off := np.isinf(nearest) & bound).any():
        return f"{case} {_few(brief, cut_off)} can reach none."
    if p99_ms == np.inf and last.policy == "static":
        return f"{case} one is overloaded: each switch uses its nearest, and only one of those at a site."
    if p99_ms == np.inf:
        return f"{case} the queues still grow."
    order = nearest.argsort()
    far = nearest[order][brief.weight[order].cumsum().searchsorted(1 - _TAIL)]
    travel = min(far, 1e9) * brief.round_trip_ms
    case += f" p99 is {p99_ms:.3g} ms"
    if travel > p99_ms / 2 and brief.devolves and last.policy != "static":
        return (
            f"{case}. Requests that travel far are the likely cause; a lower switches.cost keeps more local."
        )
    if travel > p99_ms / 2:
        return f"{case}, and distance is the cause: the round trip alone takes {travel:.3g} ms."
    cure = "bursts queue up, so it needs more or faster controllers"
    if brief.target_ms < 2 * brief.slot_ms:
        cure += f", or a run.slot_ms below {brief.slot_ms:g}, since a slot's requests all come at once"
    return f"{case}, mostly spent waiting: {cure}."
