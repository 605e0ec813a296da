"""A lower bound on the cost of any schedule that knew a run's whole trace and held no more backlog than it did.

The programme asks less of a schedule than the simulator asks of a policy, so it is true of every run.
A schedule starts the measured slots with empty queues, splits requests freely, moves for nothing, meets no queue
limit, may wait for a failed controller, and may drop as many requests as the run did, at no cost.
docs/background/hindsight.md has the proof.
"""

from collections.abc import Sequence

import numpy as np

from driftplane import progress
from driftplane.errors import InputError
from driftplane.scenario.scenario import Scenario
from driftplane.simulation.capacity import Capacity
from driftplane.simulation.feed import Feed
from driftplane.simulation.hindsight.frontier import Frontier, trace_frontier
from driftplane.simulation.hindsight.programme import Programme
from driftplane.simulation.result import Result

MOST_FLOWS = 25_000_000
"""Measured slots × switches × destinations."""
MOST_SLOTS = 1_000_000
MOST_DROPPED = 1e-3
"""Of a run's requests. Free drops beyond this would leave a bound that is true but says little."""
_SPACING = 2.5
"""The ratio of neighbouring backlogs at which a frontier must be tight to look smooth."""


def _flows_a_slot(scenario: Scenario) -> int:
    plane = scenario.policy_plane
    return len(plane.switches) * (len(plane.controllers) + bool(plane.can_devolve.any()))


def obstacle(scenario: Scenario, most_flows: int = MOST_FLOWS) -> InputError | None:
    """Why there can be no bound for this scenario, if there cannot."""
    settings, devolves = scenario.settings, scenario.plane.can_devolve.any()
    drawn = settings.controllers.service == "poisson" or (devolves and settings.switches.service == "poisson")
    if drawn and scenario.knowledge.continuous:
        cause = (
            "hindsight has no bound for exponential service times, since what a queue can serve then depends on "
            'what it was sent; use service = "constant", or timing = "request"'
        )
        return InputError(cause, scenario.file, "scheduler.timing")
    slots, fit = scenario.slots - scenario.warmup, min(most_flows // _flows_a_slot(scenario), MOST_SLOTS)
    if slots > fit:
        cause = (
            f"hindsight takes at most {fit:,} slots after the warm-up on this network, and there are {slots:,}; "
            f"shorten the run (the limits are {MOST_SLOTS:,} slots, and {most_flows:,} slots × switches × destinations)"
        )
        return InputError(cause, scenario.file, "run.slots")
    return None


def check_hindsight(scenario: Scenario) -> None:
    if error := obstacle(scenario):
        raise error


def programme_of(scenario: Scenario) -> Programme:
    """With the very arrivals and capacities that a run draws, for which the warm-up has to be drawn too."""
    # Taming only lowers costs, so what is proved of the tamed plane is true of the real one.
    plane, warmup = scenario.policy_plane.tamed(), scenario.warmup
    switches, controllers = plane.costs.shape
    devolves, slots = plane.can_devolve.any(), scenario.slots - warmup
    programme = Programme(
        arrivals=np.empty((switches, slots), np.int32),
        capacity=np.empty((controllers + switches * devolves, slots)),
        costs=np.array(
            np.column_stack([plane.costs, plane.local_cost]) if devolves else plane.costs, order="C"
        ),
        controllers=controllers,
    )
    feed, capacity = Feed(scenario), Capacity(scenario)
    for part in (0, warmup), (warmup, scenario.slots):
        for phase in scenario.world.stretches(*part):
            capacity.enter(phase)
            for start in range(phase.start, phase.stop, feed.slots):
                stop = min(start + feed.slots, phase.stop)
                arrived = feed.block(start, stop)
                # In continuous time a server gets through part of a request, and the programme counts that work.
                can_serve = (
                    capacity.mean[None] if scenario.knowledge.continuous else capacity.block(start, stop)
                )
                if start >= warmup:
                    measured = slice(start - warmup, stop - warmup)
                    programme.arrivals[:, measured] = arrived.T
                    programme.capacity[:, measured] = can_serve.T[: len(programme.capacity)]
    return programme


def dropped_too_many(result: Result) -> bool:
    return result.dropped > MOST_DROPPED * result.arrived


def held(result: Result) -> float:
    """The mean backlog that a schedule is allowed, to be set beside this run."""
    return result.backlog if result.unserved is None else result.unserved


def _allowance(result: Result) -> tuple[float, float]:
    return held(result), result.dropped / (result.slots - result.warmup)


def frontier_of(scenario: Scenario, results: Sequence[Result], throughout: bool = False) -> Frontier:
    """One search serves all these runs of the scenario, and with `throughout` the backlogs between theirs."""
    wanted = {_allowance(result) for result in results if not dropped_too_many(result)}
    if throughout and wanted:
        (least, _), (most, _) = min(wanted), max(wanted)
        steps = _SPACING ** np.arange(1, np.log((most + 1) / (least + 1)) / np.log(_SPACING))
        wanted |= {((least + 1) * step, 0.0) for step in steps.tolist()}
    with progress.task("Bounding the cost", len(wanted)) as advanced:
        return trace_frontier(programme_of(scenario), list(wanted), advanced)


def with_hindsight(result: Result, frontier: Frontier) -> Result:
    cost = None if dropped_too_many(result) else frontier.cost_at(*_allowance(result))
    return result.model_copy(update={"hindsight_cost": cost})
