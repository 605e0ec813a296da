"""What stands in the way of a target, in words. These are bounds, so they need no simulation."""

import numpy as np

from driftplane.planning.brief import Brief

_TAIL = 0.01


def _few(brief: Brief, nodes: np.ndarray) -> str:
    names = [brief.network.nodes[node] for node in np.flatnonzero(nodes)]
    return ", ".join(names[:4]) + (f" and {len(names) - 4:,} more" if len(names) > 4 else "")


def fewest_possible(brief: Brief) -> int:
    plane = brief.base.plane
    uploaded = np.maximum(brief.base.rates - plane.switch_capacity * plane.can_devolve, 0).sum()
    return int(uploaded // brief.capacity) + 1 + brief.failures


def for_any_policy(brief: Brief, most: int) -> str | None:
    plane, a_second = brief.base.plane, 1000 / brief.slot_ms
    if (needed := fewest_possible(brief)) > most:
        return (
            f"{brief.base.load * a_second:,.0f} requests a second need {needed:,} controllers or more of "
            f"{brief.capacity * a_second:,.0f} a second, and the search stops at {most}."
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
            f"already misses the target ({_few(brief, late)}). Allow sites nearer to them, or let them devolve."
        )
    return None


def for_static(brief: Brief) -> str | None:
    if (heavy := brief.base.rates >= brief.capacity).any():
        return f"The requests of {_few(brief, heavy)} alone are more than a controller can serve."
    return None


def after_searching(brief: Brief, sites: list[int], p99_ms: float, failure: str | None) -> str:
    """Why the most controllers that were tried still missed."""
    up = list(sites)
    if failure is not None:
        up.remove(brief.network.nodes.index(failure))
    case = f"With {len(sites)} controllers" + (f" and the one at {failure} down" if failure else "")
    nearest = brief.costs(up).min(axis=0)
    if np.isinf(nearest[~brief.base.plane.can_devolve]).any():
        return f"{case}, {_few(brief, np.isinf(nearest))} can reach none."
    if p99_ms == np.inf:
        return f"{case}, the queues still grow: the traffic does not fit."
    order = nearest.argsort()
    travel = (
        min(nearest[order][brief.weight[order].cumsum().searchsorted(1 - _TAIL)], 1e9) * brief.round_trip_ms
    )
    if travel > p99_ms / 2:
        return f"{case}, p99 is {p99_ms:.3g} ms, and distance is the cause: the round trip alone takes {travel:.3g} ms."
    cause = "bursts queue up, so it needs faster controllers"
    if brief.target_ms < 2 * brief.slot_ms:
        cause += f", or a run.slot_ms below {brief.slot_ms:g}, since the model delivers a slot's requests all at once"
    return f"{case}, p99 is {p99_ms:.3g} ms, mostly spent waiting: {cause}."
