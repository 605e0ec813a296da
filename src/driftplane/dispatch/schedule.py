"""A policy over a set of switches that changes.

A policy's plane has a fixed size, so it is given spare rows at the default costs. It is built again only when
those run out, or when a switch comes with costs of its own.
"""

import logging
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from driftplane.dispatch.parameters import Parameters
from driftplane.model.binding import Bound
from driftplane.model.plane import ControlPlane
from driftplane.model.requests import MOST_REQUESTS
from driftplane.policies.base import Knowledge, Observation, Policy
from driftplane.policies.jsq import ShortestQueue
from driftplane.policies.kernel import CompiledPolicy
from driftplane.policies.registry import blame_policy

log = logging.getLogger(__name__)

Costs = tuple[float, ...]
"""A switch's cost for each controller, and last for keeping a request."""


class Schedule:
    def __init__(
        self,
        parameters: Parameters,
        policy: type[Policy],
        knowledge: Knowledge,
        costs: Sequence[Costs],
        seed: int = 0,
    ) -> None:
        self.parameters = parameters
        self.knowledge = knowledge
        self.seed = seed
        self.failed = False
        self.rows: dict[str, int] = {}
        self._costs = list(costs)
        self._spare = list(range(len(costs)))
        self.proposals = np.zeros(MOST_REQUESTS, np.int64)
        self.on_rebuild: Callable[[], None] = lambda: None
        """Called when `observation` has become a new object."""
        self._plane = self._new_plane()
        self.observation = Observation.empty(self._plane)
        # These trials compile the policy and its stand-in, and let a broken one fail before it is relied on.
        for kind in ShortestQueue, policy:
            self._start(kind)
            self.policy.associate(self.observation)
            if knowledge.timing == "request":
                self._dispatch((0, 1))
            self.observation = Observation.empty(self._plane)
        self._start(policy)

    def _new_plane(self) -> ControlPlane:
        parameters, table = self.parameters, np.array(self._costs, np.float64)
        names = {row: name for name, row in self.rows.items()}
        return ControlPlane(
            switches=tuple(names.get(row, f"row {row}") for row in range(len(table))),
            controllers=parameters.controllers or ("none",),
            costs=table[:, :-1].copy(),
            local_cost=table[:, -1].copy(),
            controller_capacity=np.array(parameters.capacities or [1.0]),
            switch_capacity=np.full(len(table), parameters.local_capacity),
        )

    def _start(self, kind: type[Policy]) -> None:
        self.policy = policy = kind(self._plane, self.parameters.V, self.seed, self.knowledge)
        self._dispatch: Bound = self._dispatch_plainly
        if isinstance(policy, CompiledPolicy) and self.knowledge.timing == "request":
            self._dispatch = policy.bound_dispatch(self.observation, self.proposals)

    def _dispatch_plainly(self, arguments: tuple[int, ...]) -> None:
        row, count = arguments
        self.proposals[:count] = self.policy.dispatch(self.observation, np.full(count, row))

    def _rebuild(self) -> None:
        before, self._plane = self.observation, self._new_plane()
        self.observation = Observation.empty(self._plane)
        for new, kept in zip(self.observation, before, strict=True):
            new[: len(kept)] = kept
        self.on_rebuild()
        try:
            self._start(type(self.policy))
        except (Exception, SystemExit) as error:
            self._give_up(error)
        self.associate()

    def _give_up(self, error: BaseException) -> None:
        """A user's policy may raise anything, and the network must outlive it."""
        cause = blame_policy(error, type(self.policy))
        log.error("the policy failed, so jsq takes over until the next reload: %s", cause)
        self.failed = True
        self._start(ShortestQueue)

    def set_costs(self, switches: Mapping[str, Costs]) -> None:
        """Give each switch a row with these costs."""
        changed = False
        for name, costs in switches.items():
            if name not in self.rows:
                if not self._spare:
                    self._spare = list(range(len(self._costs), 2 * len(self._costs)))
                    self._costs += [costs] * len(self._spare)
                    changed = True
                row = next((row for row in self._spare if self._costs[row] == costs), self._spare[0])
                self._spare.remove(row)
                self.rows[name] = row
            changed |= self._costs[self.rows[name]] != costs
            self._costs[self.rows[name]] = costs
        if changed:
            self._rebuild()

    def remove(self, switch: str) -> None:
        row = self.rows.pop(switch)
        self.observation.switch_backlog[row] = 0
        self._spare.append(row)

    def associate(self) -> None:
        try:
            self.policy.associate(self.observation)
        except (Exception, SystemExit) as error:
            self._give_up(error)
            self.policy.associate(self.observation)

    def propose(self, row: int, count: int, home: int | None) -> None:
        """Put a destination for each of a switch's requests in `proposals`, and add them to the backlogs."""
        if home is None:
            try:
                self._dispatch((row, count))
            except (Exception, SystemExit) as error:
                self._give_up(error)
                self._dispatch((row, count))
            return
        self.proposals[:count] = home
        if home == len(self.observation.available):
            self.observation.switch_backlog[row] += count
        else:
            self.observation.controller_backlog[home] += count
