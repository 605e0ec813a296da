"""A policy as the engine runs it. The engine's loop calls it by its address, and so is compiled once for all."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from driftplane.model.callbacks import Callback, bound_callback, call, plain_callback
from driftplane.model.compiling import compiled
from driftplane.model.plane import ControlPlane
from driftplane.policies.base import Knowledge, Observation, Policy
from driftplane.policies.kernel import CompiledPolicy, asker, decider, follow_association
from driftplane.simulation.plain import PlainPolicy


class Calls(NamedTuple):
    """The addresses of a policy's two callbacks."""

    decide_entry: int
    decide_state: int
    choose_entry: int
    choose_state: int


@compiled
def decide(policy: Calls) -> None:
    call(policy.decide_entry, policy.decide_state, 0)


@compiled
def choose(policy: Calls, switch: int) -> int:
    return call(policy.choose_entry, policy.choose_state, switch)


class RunningPolicy:
    def __init__(
        self, kind: type[Policy], plane: ControlPlane, V: float | None, seed: int, knowledge: Knowledge
    ) -> None:
        self._policy = (
            kind(plane, V, seed, knowledge)
            if issubclass(kind, CompiledPolicy)
            else PlainPolicy(kind, plane, V, seed, knowledge)
        )
        self._compiled = self._policy if isinstance(self._policy, CompiledPolicy) else None
        self._by_request = knowledge.timing == "request"
        self.V = self._policy.V
        self.on_slot: Callable[[], None] = lambda: None
        """Called before each decision of a plain Python policy, whose blocks can take minutes."""
        self.state: Any = self._compiled.kernel.state if self._compiled else None
        self.instant = self._compiled.instant if self._compiled else np.zeros(1)
        self.chooses_plainly = not self._compiled and kind.choose is not Policy.choose

    def yielded(self) -> int | None:
        return self._compiled.yielded() if self._compiled else None

    def calls(self, now: Observation) -> Calls:
        """Good for as long as this is kept, and until the next."""
        deciding = self._deciding(now)
        # Where no request is placed singly, nothing is compiled for it.
        choosing = self._choosing(now) if self._by_request else Callback(0, 0, None)
        self._kept = deciding, choosing
        return Calls(deciding.entry, deciding.state, choosing.entry, choosing.state)

    def _deciding(self, now: Observation) -> Callback:
        policy = self._policy
        if isinstance(policy, CompiledPolicy):
            return bound_callback(decider(policy.kernel.decide), (self.state, now))

        def decide_plainly(_: int) -> int:
            self.on_slot()
            policy.decide(now)
            return 0

        return plain_callback(decide_plainly)

    def _choosing(self, now: Observation) -> Callback:
        if self.chooses_plainly:
            return plain_callback(functools.partial(self._policy.choose, now))
        rule = self._compiled.kernel.choose if self._compiled else follow_association
        return bound_callback(asker(rule), (self.state, now))
