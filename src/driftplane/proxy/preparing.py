"""From a proxy file to a dispatcher: all that is slow or can fail in taking up new settings."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

from driftplane.dispatch import engine
from driftplane.dispatch.dispatcher import Dispatcher
from driftplane.dispatch.engine import Engine
from driftplane.dispatch.parameters import MAX_WAIT_S, Parameters
from driftplane.dispatch.rules import CONTROLLER_ONLY, FIRST, Rule
from driftplane.dispatch.schedule import Costs, Schedule, is_built_in
from driftplane.model.rates import per_slot
from driftplane.openflow.frames import headers
from driftplane.openflow.runs import Runs
from driftplane.policies.base import DEFAULT_MAX_WAIT, Knowledge, Policy
from driftplane.proxy.settings import ETHERTYPES, ProxyFile

_SPARE_ROWS = 8


class Prepared(NamedTuple):
    settings: ProxyFile
    dispatcher: Dispatcher
    runs: Runs


def prepare(settings: ProxyFile, policy: type[Policy], seed: int = 0) -> Prepared:
    """It touches no running proxy, so it can be done in another thread."""
    dispatcher = Dispatcher(_schedule(settings, policy, seed))
    runs = Runs(dispatcher.requests, dispatcher.senders, dispatcher.answers, dispatcher.answerers)
    if settings.local and settings.local.handler:
        # Compiles what the learning switch will need.
        headers(b"", 0, 0)
    return Prepared(settings, dispatcher, runs)


def compiling_jobs(settings: ProxyFile, policy: type[Policy]) -> list[Callable[[], object]]:
    """What `prepare` compiles, in shares that have little in common, the longest first. They have no other effect."""
    blank = Engine.blank()
    return [
        lambda: [blank.bound(entry) for entry in (engine.dispatch, engine.depart)],
        lambda: [blank.bound(entry) for entry in (engine.answer, engine.check)],
        lambda: Runs(blank.requests, blank.senders, blank.answers, blank.answerers),
        lambda: is_built_in(policy) and _schedule(settings, policy, 0),
    ]


def _schedule(settings: ProxyFile, policy: type[Policy], seed: int) -> Schedule:
    named = {name for each in settings.controllers if isinstance(each.cost, dict) for name in each.cost}
    costs = [costs_of(settings, name, {}) for name in sorted(named - {"default"})]
    if min(default := costs_of(settings, "", {})) < math.inf or not costs:
        costs += [default] * _SPARE_ROWS
    knowledge = replace(
        knowledge_of(settings),
        timing="request",
        alone=settings.cluster is not None,
        continuous=all(each.backlog is None for each in settings.controllers),
    )
    return Schedule(parameters_of(settings), policy, knowledge, costs, seed)


def knowledge_of(settings: ProxyFile) -> Knowledge:
    """For a scheduler, which sees only the last slot's arrivals."""
    timed = bool(settings.controllers) and all(each.cost == "rtt" for each in settings.controllers)
    round_trip_ms = 2 if settings.cost_unit else 1 if timed else None
    return Knowledge(
        timing="hidden",
        objective=settings.objective,
        max_wait=settings.max_wait_ms / settings.slot_ms if settings.max_wait_ms else DEFAULT_MAX_WAIT,
        round_trip=round_trip_ms / settings.slot_ms if round_trip_ms else None,
    )


def costs_of(settings: ProxyFile, switch: str, round_trips: Mapping[str, float]) -> Costs:
    row = []
    for each in settings.controllers:
        if isinstance(each.cost, dict):
            row.append(each.cost.get(switch, each.cost.get("default", math.inf)))
        elif each.cost == "rtt":
            row.append(round_trips.get(each.name, 1.0) / (2 if settings.cost_unit else 1))
        else:
            row.append(float(each.cost))
    # A plane needs a controller, so devolution alone gets one that is never up.
    return (*(row or [1.0]), settings.local.cost if settings.local else math.inf)


def parameters_of(settings: ProxyFile) -> Parameters:
    sharing, local = settings.sharing, settings.local
    rules = [
        Rule(
            each.ethertype,
            each.ip_protocol,
            each.port,
            each.table,
            CONTROLLER_ONLY * each.controller_only | FIRST * each.first,
        )
        for each in settings.requests
    ]
    if local and local.handler:
        # A learning switch has no answer to 802.1X, and must not pass it on.
        rules.append(Rule(ETHERTYPES["eapol"], None, None, None, CONTROLLER_ONLY))
    return Parameters(
        controllers=tuple(each.name for each in settings.controllers),
        capacities=tuple(
            None if each.capacity is None else per_slot(each.capacity, settings.slot_ms)
            for each in settings.controllers
        ),
        local_capacity=per_slot(local.capacity, settings.slot_ms) if local else 0.0,
        slot_ms=settings.slot_ms,
        V=settings.V,
        rules=tuple(rules),
        whole_switches=sharing.mode == "switches" and bool(settings.controllers),
        hold_s=sharing.hold_s,
        move_cost=math.inf if sharing.move_cost is None else sharing.move_cost,
        pin_pairs=sharing.pin_pairs and sharing.mode == "requests",
        pins=sharing.pins,
        pin_idle_s=sharing.pin_idle_s,
        rate=settings.per_second(settings.limits.rate or 0),
        echo_timeout_s=settings.limits.echo_timeout_s,
        max_wait_s=settings.max_wait_ms / 1000 if settings.max_wait_ms else MAX_WAIT_S,
        stale_s=settings.limits.stale_s,
    )
