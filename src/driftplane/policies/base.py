"""What a policy is given, and what it must return.

A policy does no I/O and reads no clock, so the simulator and the live proxy can run the same one.
"""

import operator
from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from driftplane.errors import InputError
from driftplane.model.arrays import Flags, Floats, Ints
from driftplane.model.plane import LOCAL, ControlPlane

Timing = Literal["known", "hidden", "request"]

DEFAULT_MAX_WAIT = 5.0


@dataclass(frozen=True)
class Knowledge:
    """What a policy may rely on."""

    timing: Timing = "known"
    """known: it sees this slot's arrivals. hidden: only the last slot's. request: it places each request."""
    alone: bool = False
    """Each switch decides for itself, from its own queue and arrivals and the controllers' reports."""
    age: int = 0
    """The most slots by which those reports lag."""
    continuous: bool = False
    """Queues are served between one request and the next, and not only as a slot ends."""
    objective: Literal["cost", "delay"] = "cost"
    """What the user wants least of."""
    max_wait: float = DEFAULT_MAX_WAIT
    """The p99 of wait plus service, in slots, that the user will bear for the sake of cost."""
    round_trip: float | None = None
    """The slots of travel, there and back, that one unit of cost stands for. None where cost is not a time."""


class Observation(NamedTuple):
    """The state of the control plane as a policy sees it. Its owner updates the arrays in place."""

    clock: Ints
    """Holds the slot's number."""
    arrivals: Ints
    """A, for each switch: this slot's when the timing is "known", and otherwise the last slot's."""
    controller_backlog: Floats
    """Qc."""
    switch_backlog: Floats
    """Qs."""
    controller_capacity: Floats
    """B in this slot, or as last reported when this slot's is not known."""
    switch_capacity: Floats
    """U, likewise."""
    controller_load: Floats
    """The requests that each controller received in the slot before its backlog was read."""
    available: Flags
    """False for a controller that is down."""
    association: Ints
    """Each switch's latest destination: a controller's index, or LOCAL."""

    @property
    def slot(self) -> int:
        return int(self.clock[0])

    @staticmethod
    def empty(plane: ControlPlane) -> "Observation":
        switches, controllers = plane.costs.shape
        return Observation(
            clock=np.zeros(1, np.int64),
            arrivals=np.zeros(switches, np.int64),
            controller_backlog=np.zeros(controllers),
            switch_backlog=np.zeros(switches),
            controller_capacity=np.array(plane.controller_capacity, np.float64),
            switch_capacity=np.array(plane.switch_capacity, np.float64),
            controller_load=np.zeros(controllers),
            available=np.ones(controllers, np.bool_),
            association=np.where(plane.reachable.any(axis=1), plane.costs.argmin(axis=1), LOCAL),
        )


class Policy:
    """Subclass this and write `decide`. State goes on `self`, and can be set up in `prepare`.

    Whoever runs a policy calls `associate` at the start of every slot, and then, where requests are placed
    one by one, `dispatch` as they come.
    """

    uses_V: ClassVar[bool] = True
    """False for a policy that ignores V, which is then not run once for each V."""
    default_V: ClassVar[float | None] = None
    sweep_V: ClassVar[tuple[float, ...]] = (0, 10, 100, 300, 1000, 3000, 10000)
    """The values of V that trace its curve of cost against backlog, where the user names none."""
    independent: ClassVar[bool] = False
    """Promises that when switches decide alone, no row of `decide` depends on another switch's state."""

    def __init__(
        self,
        plane: ControlPlane,
        V: float | None = None,
        seed: int = 0,
        knowledge: Knowledge = Knowledge(),
    ) -> None:
        if V is not None and not 0 <= V <= 1e15:
            raise InputError(f"should be a number from 0 to 1e15 (got {V})", place="V")
        self.plane = plane
        self.V = (self.default_V if V is None else float(V)) if self.uses_V else None
        self.knowledge = knowledge
        # The second word keeps this stream apart from the arrivals of the same seed.
        self.rng = np.random.default_rng([seed, 1])
        self.prepare()

    def prepare(self) -> None:
        """Called once, before the first slot."""

    def decide(self, now: Observation) -> ArrayLike:
        """For each switch, the index of a controller that it reaches and that is up, or LOCAL."""
        raise self._refusal(now, "it has no decide method")

    def choose(self, now: Observation, switch: int) -> int:
        """The destination of a single request. The backlogs include the requests placed before it."""
        return int(now.association[switch])

    def associate(self, now: Observation) -> Ints:
        """Run `decide`, check its answer and keep it in `now.association`."""
        answer = self.decide(_read_only(now))
        try:
            association = np.asarray(answer)
        except ValueError:
            association = np.empty(0)
        if association.shape != now.association.shape or association.dtype.kind not in "iu":
            raise self._refusal(
                now,
                f"decide should return {len(now.association)} whole numbers, one for each switch "
                f"(got {' '.join(repr(answer).split()):.60})",
            )
        self._check(now, np.arange(len(association)), association)
        now.association[:] = association
        return now.association

    def dispatch(self, now: Observation, switches: Ints) -> Ints:
        """A destination for one request from each of `switches` in turn, added to the backlogs in `now`."""
        destinations = np.empty(len(switches), np.int64)
        for index, switch in enumerate(switches):
            destinations[index] = destination = self.checked_choice(now, int(switch))
            if destination == LOCAL:
                now.switch_backlog[switch] += 1
            else:
                now.controller_backlog[destination] += 1
        return destinations

    def checked_choice(self, now: Observation, switch: int) -> int:
        answer = self.choose(_read_only(now), switch)
        try:
            destination = operator.index(answer)
        except TypeError:
            raise self._refusal(now, f"choose should return a whole number (got {answer!r:.60})") from None
        if destination != now.association[switch]:
            self._check(now, np.array([switch]), np.array([destination]))
        return destination

    def _check(self, now: Observation, switches: Ints, destinations: Ints) -> None:
        plane = self.plane

        def refuse(wrong: Flags, cause: str) -> None:
            if wrong.any():
                first = int(wrong.argmax())
                switch, index = plane.switches[switches[first]], int(destinations[first])
                name = repr(plane.controllers[index]) if 0 <= index < len(plane.controllers) else index
                raise self._refusal(now, f"switch {switch!r} {cause.format(name)}")

        last = len(plane.controllers) - 1
        refuse(
            (destinations < LOCAL) | (destinations > last),
            f"was sent to controller {{}}, but indices run from 0 to {last}, with LOCAL for none",
        )
        sent = destinations != LOCAL
        refuse(sent & np.isinf(plane.costs[switches, destinations]), "cannot reach controller {}")
        refuse(sent & ~now.available[destinations], "was sent to controller {}, which is down")
        barred = ~sent & np.isinf(plane.local_cost[switches])
        # With every controller it reaches down, a switch has no right answer, and its requests are dropped.
        barred[barred] = (np.isfinite(plane.costs[switches[barred]]) & now.available).any(axis=1)
        refuse(barred, "was told to keep its requests, but it cannot devolve")

    def _refusal(self, now: Observation, cause: str) -> InputError:
        file = getattr(getattr(type(self).decide, "__code__", None), "co_filename", None)
        return InputError(
            cause, None if file == __file__ else file, f"{type(self).__name__}, slot {now.slot}"
        )


def _read_only(now: Observation) -> Observation:
    views = [array.view() for array in now]
    for view in views:
        view.flags.writeable = False
    return Observation._make(views)
