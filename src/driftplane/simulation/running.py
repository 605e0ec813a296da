"""A policy as the engine runs it: compiled into the engine's loop, or called from that loop in plain Python."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from driftplane.model.compiling import compiled
from driftplane.model.plane import ControlPlane
from driftplane.policies.base import Knowledge, Policy
from driftplane.policies.kernel import Choose, CompiledPolicy, follow_association
from driftplane.simulation.plain import PlainPolicy
from driftplane.simulation.slots import Step


@functools.cache
def _compiled(make: Callable[..., Step], *parts: Step) -> Step:
    return compiled(make(*parts))


class RunningPolicy:
    def __init__(
        self, kind: type[Policy], plane: ControlPlane, V: float | None, seed: int, knowledge: Knowledge
    ) -> None:
        self._compiled = kind(plane, V, seed, knowledge) if issubclass(kind, CompiledPolicy) else None
        policy = self._compiled or PlainPolicy(kind, plane, V, seed, knowledge)
        self.V = policy.V
        self.state: Any = self._compiled.kernel.state if self._compiled else policy
        self.instant = self._compiled.instant if self._compiled else np.zeros(1)
        self.chooses_plainly = not self._compiled and kind.choose is not Policy.choose

    def yielded(self) -> int | None:
        return self._compiled.yielded() if self._compiled else None

    def loop(self, make: Callable[..., Step], routing: Callable[[Choose], Step], *steps: Step) -> Step:
        """`make(decide, routing(choose), *steps)`, with as much of it compiled as can be."""
        if self._compiled:
            kernel = self._compiled.kernel
            return _compiled(make, kernel.decide, _compiled(routing, kernel.choose), *steps)
        if self.chooses_plainly:
            return make(PlainPolicy.decide, routing(PlainPolicy.choose), *steps)
        route = _compiled(routing, follow_association)
        return make(PlainPolicy.decide, lambda _, *arguments: route(None, *arguments), *steps)
