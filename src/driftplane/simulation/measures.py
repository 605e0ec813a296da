"""From the engine's sums to the figures of a result."""

from typing import Any

import numpy as np

from driftplane.model.arrays import Floats
from driftplane.scenario.scenario import Scenario
from driftplane.simulation.histogram import statistics
from driftplane.simulation.result import Delay, Recovery, Timeline
from driftplane.simulation.slots import MOVES, Books
from driftplane.simulation.stability import is_stable
from driftplane.simulation.trends import Trend


def backlog_figures(scenario: Scenario, books: Books, V: float | None = None) -> dict[str, Any]:
    end, slots, warmup = books.bucket_end, scenario.slots, scenario.warmup
    width = np.diff(end, prepend=0)
    trend = Trend(end, width, books.total / width, books.total_squared / width)
    moments, recovery = scenario.world.moments(slots), []
    for slot, event in moments:
        stop = min((later for later, _ in moments if later > slot), default=slots)
        recovery.append(
            Recovery(event=event, slot=slot, settle_slots=trend.settling(slot, stop, scenario.load))
        )
    return {
        "backlog": books.total[end > warmup].sum() / (slots - warmup),
        "unserved": books.unserved[end > warmup].sum() / (slots - warmup),
        "backlog_variance": books.variance[end > warmup].sum() / (slots - warmup),
        "stable": is_stable(scenario, books, trend, V),
        "recovery": recovery,
        "timeline": Timeline(
            slot=end.tolist(),
            backlog=trend.mean.tolist(),
            backlog_variance=(books.variance / width).tolist(),
            controller_load=(books.controller_load / width[:, None]).tolist(),
            controller_backlog=(books.controller_backlog / width[:, None]).tolist(),
        ),
    }


def cost_figures(scenario: Scenario, books: Books) -> dict[str, Any]:
    plane, slots, optimum = scenario.policy_plane, scenario.slots - scenario.warmup, scenario.optimal_cost
    # What a switch that cannot devolve had to keep was dropped, at no cost.
    kept, uploaded = books.sent[0] * plane.can_devolve, books.sent[1:]
    communication = float(plane.costs.T[uploaded > 0] @ uploaded[uploaded > 0]) / slots
    computation = float(plane.local_cost[kept > 0] @ kept[kept > 0]) / slots
    moves = int(books.counts[MOVES]) / slots
    cost = communication + computation + moves * plane.move_cost
    use = uploaded.sum(axis=1) / slots / plane.controller_capacity
    by_switch = books.sent.reshape(len(books.sent), -1, len(scenario.plane.switches)).sum(axis=1)
    return {
        "cost": cost,
        "communication_cost": communication,
        "computation_cost": computation,
        "move_cost": moves * plane.move_cost,
        "moves": moves,
        "optimal_cost": optimum,
        "gap": cost / optimum - 1 if optimum else 0.0 if cost == optimum else None,
        "overloaded": optimum is None,
        "controller_use": dict(zip(plane.controllers, use.tolist(), strict=True)),
        "devolved": kept.sum() / max(books.sent.sum(), 1),
        "destinations": (by_switch.argmax(axis=0) - 1).tolist(),
    }


def delay_figures(scenario: Scenario, histograms: Floats) -> dict[str, Any]:
    slot_ms, classes = scenario.settings.run.slot_ms, scenario.settings.classes
    return {
        "delay_ms": Delay(**statistics(histograms.sum(axis=0), slot_ms)),
        "classes": {
            each.name: Delay(**statistics(histograms[at], slot_ms)) for at, each in enumerate(classes)
        },
    }


def control_messages(scenario: Scenario) -> dict[str, float]:
    """A central scheduler hears from everyone and answers each switch. Otherwise controllers tell switches."""
    switches, controllers = scenario.plane.costs.shape
    refresh = scenario.settings.scheduler.refresh
    return {
        "centralized": 2 * switches + controllers,
        "decentralized": scenario.plane.reachable.sum() / refresh,
        "decentralized_multicast": controllers / refresh,
    }
