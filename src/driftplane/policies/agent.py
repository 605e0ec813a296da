"""What a learning agent sees and what its actions mean, the same in training and once it runs as a policy.

An action has a number for each switch: a controller's index, or the number of controllers to keep the requests.
"""

import operator
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from driftplane.errors import InputError
from driftplane.model.arrays import Flags, Floats, Ints
from driftplane.model.compiling import compiled
from driftplane.model.plane import LOCAL, ControlPlane
from driftplane.policies.base import Observation, Policy
from driftplane.policies.kernel import CompiledPolicy, Kernel, cheapest, usable
from driftplane.policies.registry import blame

AgentObservation = dict[str, NDArray[Any]]


class _Orders(NamedTuple):
    action: Ints
    costs: Floats
    can_devolve: Flags
    corrected: Ints
    """Holds how many switches' actions were not allowed, summed over the slots."""


@compiled
def _obey(orders: _Orders, now: Observation) -> None:
    """An action that is not allowed gives way to the cheapest controller that is up, or else to LOCAL."""
    for switch in range(len(orders.action)):
        wanted = LOCAL if orders.action[switch] == len(now.available) else orders.action[switch]
        keeps = wanted == LOCAL and orders.can_devolve[switch]
        allowed = keeps or usable(orders.costs, now.available, switch, wanted)
        now.association[switch] = wanted if allowed else cheapest(orders.costs, now.available, switch)
        orders.corrected[0] += now.association[switch] != wanted


@compiled
def _first_outside(action: Ints, last: int) -> int:
    for switch in range(len(action)):
        if not LOCAL <= action[switch] <= last:
            return switch
    return -1


class HeldAction(CompiledPolicy):
    """Follows the last action that `give` handed it."""

    def prepare(self) -> None:
        action = np.zeros(len(self.plane.switches), np.int64)
        self.kernel = Kernel(
            _Orders(action, self.costs, self.plane.can_devolve, np.zeros(1, np.int64)), _obey
        )


def give(orders: _Orders, plane: ControlPlane, action: ArrayLike) -> None:
    """Hand an action to the state of a `HeldAction`."""
    try:
        numbers = np.asarray(action)
    except ValueError:
        numbers = np.empty(0)
    if numbers.shape != orders.action.shape or numbers.dtype.kind not in "iu":
        raise InputError(
            f"an action should be {len(orders.action)} whole numbers, one for each switch "
            f"(got {' '.join(repr(action).split()):.60})"
        )
    orders.action[:] = numbers
    keep = len(plane.controllers)
    if (switch := _first_outside(orders.action, keep)) >= 0:
        raise InputError(
            f"the action for switch {plane.switches[switch]!r} is {numbers[switch]}, but should be a "
            f"controller from 0 to {keep - 1}, or {keep} to keep the requests"
        )


class Observer:
    """Copies an `Observation` into a dictionary, with the mask of allowed actions."""

    def __init__(self, plane: ControlPlane) -> None:
        self._plane, self._masked_for = plane, b""
        # As an index, LOCAL is the last of these.
        self._actions = np.arange(len(plane.controllers) + 1)

    def __call__(self, now: Observation) -> AgentObservation:
        if now.available.tobytes() != self._masked_for:
            self._masked_for, open_to = now.available.tobytes(), self._plane.reachable & now.available
            may_keep = self._plane.can_devolve | ~open_to.any(axis=1)
            self._mask = np.column_stack([open_to, may_keep]).astype(np.int8)
        return {
            "action_mask": self._mask.copy(),
            "arrivals": now.arrivals.copy(),
            "association": self._actions[now.association],
            "available": now.available.astype(np.int8),
            "clock": now.clock.copy(),
            "controller_backlog": now.controller_backlog.copy(),
            "controller_capacity": now.controller_capacity.copy(),
            "controller_load": now.controller_load.copy(),
            "switch_backlog": now.switch_backlog.copy(),
            "switch_capacity": now.switch_capacity.copy(),
        }


def checked_slots_per_step(value: Any) -> int:
    if not isinstance(value, int | np.integer) or value < 1:
        raise InputError(f"should be a whole number, 1 or more (got {value!r:.60})", place="slots_per_step")
    return operator.index(value)


class AgentPolicy(Policy):
    """A trained agent as a policy. Subclass this and write `act`."""

    uses_V = False
    slots_per_step: ClassVar[int] = 1
    """How long each action holds, as in `make_env`."""

    def __init__(self, plane: ControlPlane, *arguments: Any, **named: Any) -> None:
        checked_slots_per_step(self.slots_per_step)
        self.__held, self.__observer, self.__step = HeldAction(plane), Observer(plane), -1
        super().__init__(plane, *arguments, **named)
        if self.knowledge.alone and not self.independent:
            raise InputError(
                "switches decide alone in this scenario, but an agent sees them all. If no switch's action "
                "depends on another switch's state, set independent = True on the class",
                place=type(self).__name__,
            )

    def act(self, observation: AgentObservation) -> ArrayLike:
        """The action for an observation, both as in the environment of `make_env`."""
        raise InputError("it has no act method")

    def decide(self, now: Observation) -> Ints:
        if (step := now.slot // self.slots_per_step) != self.__step:
            self.__step, file = step, getattr(getattr(self.act, "__code__", None), "co_filename", __file__)
            try:
                give(self.__held.kernel.state, self.plane, self.act(self.__observer(now)))
            except InputError as error:
                place = f"{type(self).__name__}, slot {now.slot}"
                raise InputError(str(error), None if file == __file__ else file, place) from None
            except Exception as error:
                raise blame(error, file) from None
        return self.__held.decide(now)
