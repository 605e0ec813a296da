"""A policy over a set of switches that changes.

A policy's plane has a fixed size, so it is given spare rows at the default costs. It is built again only when
those run out, or when a switch comes with costs of its own.
"""

import logging
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from driftplane.dispatch.measures import FIRST_GUESS
from driftplane.dispatch.parameters import Parameters
from driftplane.model.callbacks import Callback, bound_callback, call, plain_callback
from driftplane.model.plane import ControlPlane
from driftplane.policies.base import Knowledge, Observation, Policy
from driftplane.policies.jsq import ShortestQueue
from driftplane.policies.kernel import CompiledPolicy, asker, follow_association
from driftplane.policies.registry import blame_policy
from driftplane.policies.static import Static

log = logging.getLogger(__name__)

Costs = tuple[float, ...]
"""A switch's cost for each controller, and last for keeping a request."""


def is_built_in(policy: type[Policy]) -> bool:
    return policy.__module__.startswith("driftplane.")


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
        self.failure: BaseException | None = None
        """What the policy raised, if jsq now stands in for it."""
        self.rows: dict[str, int] = {}
        self._costs = list(costs)
        self._spare = list(range(len(costs)))
        self.on_change: Callable[[], None] = lambda: None
        """Called when `observation` or `policy` has become a new object."""
        self._plainly = plain_callback(self._choose_plainly)
        self.plane = self._new_plane()
        self.observation = Observation.empty(self.plane)
        # These trials compile the policy and its stand-in, and let a broken one fail before it is relied on.
        stand_in: list[type[Policy]] = [] if is_built_in(policy) else [ShortestQueue]
        for kind in *stand_in, policy:
            self._start(kind)
            self.policy.associate(self.observation)
            if knowledge.timing == "request":
                self._try_a_choice()
            self.observation = Observation.empty(self.plane)
        self._start(policy)

    @property
    def failed(self) -> bool:
        return self.failure is not None

    def _new_plane(self) -> ControlPlane:
        parameters, table = self.parameters, np.array(self._costs, np.float64)
        self.costs = table
        guess = FIRST_GUESS * parameters.slot_ms / 1000
        names = {row: name for name, row in self.rows.items()}
        return ControlPlane(
            switches=tuple(names.get(row, f"row {row}") for row in range(len(table))),
            controllers=parameters.controllers or ("none",),
            costs=table[:, :-1].copy(),
            local_cost=table[:, -1].copy(),
            controller_capacity=np.array([each or guess for each in parameters.capacities] or [1.0]),
            switch_capacity=np.full(len(table), parameters.local_capacity),
        )

    def _start(self, kind: type[Policy]) -> None:
        self.policy = policy = kind(self.plane, self.parameters.V, self.seed, self.knowledge)
        self.chooser: Callback = self._plainly
        """Gives the destination of one request from a row."""
        self.with_room = self.observation.available.copy()
        """The controllers that can have the request now. A built-in policy takes these for the available ones."""
        self.instant = policy.instant if isinstance(policy, CompiledPolicy) else np.zeros(1)
        follows = kind.choose is Policy.choose
        if isinstance(policy, CompiledPolicy) and self.knowledge.timing == "request":
            seen = self.observation._replace(available=self.with_room)
            self.chooser = bound_callback(asker(policy.kernel.choose), (policy.kernel.state, seen))
            follows = policy.kernel.choose is follow_association
        self.assigns_switches = follows or isinstance(policy, Static)
        """It gives each switch a controller, and would not have single requests go elsewhere."""
        self.on_change()

    def _try_a_choice(self) -> None:
        if self.chooser is self._plainly:
            self.policy.checked_choice(self.observation, 0)

    def _choose_plainly(self, row: int) -> int:
        try:
            return self.policy.checked_choice(self.observation, row)
        except (Exception, SystemExit) as error:
            self._give_up(error)
            return call(self.chooser.entry, self.chooser.state, row)

    def _rebuild(self) -> None:
        before, self.plane = self.observation, self._new_plane()
        self.observation = Observation.empty(self.plane)
        for new, kept in zip(self.observation, before, strict=True):
            new[: len(kept)] = kept
        try:
            self._start(type(self.policy))
        except (Exception, SystemExit) as error:
            self._give_up(error)
        self.associate()

    def _give_up(self, error: BaseException) -> None:
        """A user's policy may raise anything, and the network must outlive it."""
        cause = blame_policy(error, type(self.policy))
        log.error("the policy failed, so jsq takes over until the next reload: %s", cause)
        self.failure = error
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
