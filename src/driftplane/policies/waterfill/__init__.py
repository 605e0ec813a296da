"""The recommended policy: near-optimal cost with short queues, or the least set-up time."""

from driftplane.model.records import array
from driftplane.policies.kernel import CompiledPolicy, Kernel
from driftplane.policies.waterfill import alone, migration, slots
from driftplane.policies.waterfill.learning import Learner
from driftplane.policies.waterfill.packing import Packing
from driftplane.policies.waterfill.requests import by_request
from driftplane.policies.waterfill.soonest import soonest


class Waterfill(CompiledPolicy):
    """Counts what the slot has already placed, and learns a price for each queue.

    V is the backlog, in requests, that saving one unit of cost is worth. With no V it follows the objective: the
    least backlog within 1% of the optimal cost while the wait stays within its limit, or the least set-up time.
    Where a move has a price or a pause, it keeps whole switches at home instead, and moves them seldom.
    """

    uses_V = True
    sweep_V = (0.01, 0.1, 1, 10, 100)

    def prepare(self) -> None:
        plane, knowledge = self.plane, self.knowledge
        self._promises = self.V is None and knowledge.objective == "cost"
        if (plane.move_cost or plane.move_pause) and not knowledge.alone:
            self.kernel = Kernel(migration.Migration.of(plane, self.V, knowledge), migration.decide)
            self._promises = False
            return
        if knowledge.alone:
            apart = alone.Alone.of(plane, self.V, knowledge, self.rng)
            self.kernel = Kernel(apart, alone.decide, alone.choose)
            self._yielded = array(apart.state)["yielded"]
            return
        if knowledge.continuous and knowledge.objective == "delay" and not knowledge.round_trip:
            self.kernel = soonest(plane, self.V, self.instant, knowledge)
            return
        learner = Learner.of(plane, self.V, knowledge)
        packing = Packing.of(learner.prices.problem.costs[:, :-1], learner.queues)
        self._yielded = array(learner.state)["yielded"]
        if knowledge.timing == "request":
            self.kernel = by_request(learner, packing, self.instant, knowledge)
        else:
            self.kernel = Kernel(slots.BySlot(learner, packing), slots.decide)

    def yielded(self) -> int | None:
        return int(self._yielded[0]) if self._promises else None
