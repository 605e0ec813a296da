"""What a run measured. The field names are the keys of its JSON."""

import statistics
from typing import Any

from pydantic import BaseModel, ConfigDict, computed_field


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True)


class Delay(_Record):
    """In milliseconds, a request's own service included. None when no request arrived."""

    mean: float | None
    p50: float | None
    p99: float | None


class Recovery(_Record):
    event: str
    slot: int
    settle_slots: int | None
    """None when the backlog had not settled halfway to the next event or the end."""


class Timeline(_Record):
    """Means over consecutive stretches of the whole run, the warm-up included."""

    slot: list[int]
    """Where each stretch ends."""
    backlog: list[float]
    backlog_variance: list[float]
    controller_load: list[list[float]]
    controller_backlog: list[list[float]]


class Result(_Record):
    """Costs and backlogs are means a slot after the warm-up. The counts of requests cover the whole run."""

    policy: str
    V: float | None
    seed: int
    slots: int
    warmup: int
    cost: float
    communication_cost: float
    computation_cost: float
    move_cost: float = 0.0
    optimal_cost: float | None
    """For the mean rates and capacities. Where they change, it may be out of reach without long queues."""
    gap: float | None
    """cost / optimal_cost - 1. None when overloaded, or when the optimum is zero and the cost is not."""
    hindsight_cost: float | None = None
    """Where asked for: a lower bound on the cost of any schedule that left no more requests unserved.

    None too when the run dropped more than one request in a thousand.
    """
    yielded: float | None = None
    """The share of slots in which waterfill gave up its 1% to keep the wait short. None for other policies."""
    overloaded: bool
    stable: bool
    backlog: float
    unserved: float | None = None
    """Requests not yet served at a slot's end, those on their way included. In slots it is `backlog`."""
    backlog_variance: float
    """The variance across the controllers' backlogs."""
    delay_ms: Delay
    setup_ms: Delay | None = None
    """Delay plus the round trip. None where cost is not a time."""
    classes: dict[str, Delay] = {}
    controller_use: dict[str, float]
    """Requests received, as a share of capacity. Above 1, the queue grows."""
    devolved: float
    moves: float = 0.0
    arrived: int
    served: int
    queued: int
    dropped: int = 0
    recovery: list[Recovery] = []
    control_messages: dict[str, float]
    """A slot, for each way of deploying the scheduler."""
    version: str
    scenario: dict[str, Any]
    destinations: list[int]
    """Where each switch sent most of its requests: a controller's index, or -1 for itself."""
    timeline: Timeline

    # These two follow from figures that every result file holds, so older files have them too.
    @computed_field  # type: ignore[prop-decorator]
    @property
    def load_spread(self) -> float | None:
        """The coefficient of variation of `controller_use`. None when no controller received a request."""
        use = list(self.controller_use.values())
        return statistics.pstdev(use) / statistics.fmean(use) if any(use) else None

    @computed_field  # type: ignore[prop-decorator]
    @property
    def moves_per_s(self) -> float | None:
        slot_ms = self.scenario.get("run", {}).get("slot_ms")
        return self.moves * 1000 / slot_ms if slot_ms else None

    def summary(self) -> dict[str, Any]:
        return self.model_dump(exclude={"scenario", "destinations", "timeline"})
