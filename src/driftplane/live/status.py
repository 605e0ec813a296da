"""The proxy's state at one moment, as plain data. The page, the metrics and the health route all show this."""

import math
from typing import Any

from driftplane.cluster.member import Member
from driftplane.dispatch.controller import Controller
from driftplane.dispatch.health import HUNG_S
from driftplane.dispatch.state import BLIND, BUCKETS_S, MEASURED, REASONS, Histogram
from driftplane.model.records import array
from driftplane.openflow.hello import version_name
from driftplane.proxy.proxy import Proxy

DROP_REASONS = {
    "no_controller": "no destination could take the request",
    "queue_full": "every destination's queue for that switch was full",
    "overload": "the request waited longer than limits.stale_s, or the proxy's memory for requests was full",
    "switch_gone": "the switch left while the request was waiting",
    "rate_limit": "the switch went over limits.rate",
    "draining": "the proxy was stopping",
    "incomplete_frame": "the learning switch got a frame cut short, or no port",
    "duplicate_switch": "another switch holds that datapath id",
    "handshake": "the switch had not named itself yet",
    "unwanted": "no controller wants that kind of event",
    "orphan_reply": "the controller that asked is gone",
    "switch_error": "the switch refused a message of the proxy's own",
    "controller_error": "a controller sent an error, which no switch acts on",
    "slave": "a slave tried to change the switch",
    "stale_role": "a controller asked for a role with a generation id older than its own last",
    "unsupported": "the message was invalid, or would change the connection that all controllers share",
    "wipe_guard": "a late controller tried to wipe a shared table",
}


def _histogram(histogram: Histogram) -> dict[str, Any]:
    """Each count is of the times up to its bound and above the one before. The last has no bound."""
    return {
        "bounds": list(BUCKETS_S),
        "counts": array(histogram.counts).tolist(),
        "sum": float(histogram.total),
    }


def _state(controller: Controller) -> str:
    return (
        controller.condition
        if controller.state == "up" and controller.condition != "well"
        else controller.state
    )


def _measurements(controller: Controller) -> dict[str, Any]:
    gauge = controller.gauge
    silent = gauge.verdict == BLIND and gauge.silence > HUNG_S and gauge.packets > gauge.answered / 2
    return {
        "measuring": controller.source == MEASURED,
        "counted": controller.counter.risen_at > -math.inf,
        "capacity_from": controller.capacity_from,
        "answered": int(gauge.answered),
        "answered_share": float(gauge.share) if gauge.sent else None,
        "answer_ms": 1000 * float(gauge.average) if gauge.answered else None,
        "answer_s": _histogram(gauge.times),
        "unanswered_in_a_row": max(int(gauge.unanswered - gauge.run), 0) if silent else 0,
        "window": int(gauge.window) if controller.measured and gauge.window < math.inf else None,
        "resent": int(gauge.resent),
    }


def snapshot(proxy: Proxy, member: Member, now: float) -> dict[str, Any]:
    settings, tally, local = proxy.settings, proxy.tally, proxy.dispatcher.local
    names = {each.index: each.settings.name for each in proxy.controllers} | {local: "(local)"}
    healthy = [each.index for each in proxy.controllers if each.state in ("up", "stalled")] + [local]
    served = [(switch.takes[healthy] & REASONS).any() for switch in proxy.switches.values()]
    serving = any(served) or not (served or proxy.admission.refusing(now))
    mismatches = proxy.admission.mismatches.current(now)
    trouble = "version mismatch" if mismatches else "no controller"
    return {
        "health": "draining" if proxy.draining else "ok" if serving else trouble,
        "version_mismatches": mismatches,
        "policy": settings.policy,
        "policy_failed": proxy.dispatcher.schedule.failed,
        "requests": tally.requests,
        "held": proxy.dispatcher.held,
        "wait_s": _histogram(proxy.dispatcher.state.waits),
        "cost": tally.cost,
        "pinned": tally.pinned,
        "devolved": tally.devolved,
        "discovery": tally.discovery,
        "moves": tally.moves,
        "duplicates": tally.duplicates,
        "drops": {reason: tally.drops[reason] for reason in DROP_REASONS},
        "closes": [
            {"side": side, "reason": why, "count": count} for (side, why), count in tally.closes.items()
        ],
        "controllers": [
            {
                "name": names[each.index],
                "address": each.settings.address,
                # Controllers are only dialled on behalf of a switch.
                "state": _state(each) if proxy.switches or proxy.admission.stranded else "idle",
                "switches": sum(link.settled for link in each.links),
                "load": each.load + proxy.dispatcher.foreign_load.get(each.settings.name, 0),
                "capacity": each.capacity,
                "backlog": max(proxy.dispatcher.backlog(each), 0.0),
                "requests": each.sent,
                "lost": round(each.lost),
                "wipes_blocked": each.wipes_blocked,
                "round_trip_ms": each.round_trip_ms,
            }
            | _measurements(each)
            | ({"measuring": False} if each.index == local else {})
            for each in proxy.destinations
        ],
        "switches": [
            {
                "name": name,
                "peer": switch.session.peer,
                "version": version_name(switch.session.version),
                "requests": switch.requests,
                "recent_requests": switch.recent_requests,
                "held": int(switch.record.held),
                "dropped": int(switch.record.dropped),
                "home": None if switch.home is None else names.get(switch.home),
                "recent": {names[index]: count for index, count in sorted(switch.recent.items())},
            }
            for name, switch in sorted(proxy.switches.items())
        ],
        "cluster": settings.cluster
        and {
            "agent": member.name,
            "mode": settings.cluster.mode,
            "connected": member.connected(now),
            "peers": sorted(member.peers),
            "scheduler": member.scheduler,
        },
    }
