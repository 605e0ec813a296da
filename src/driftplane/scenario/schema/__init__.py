"""The keys of a scenario file."""

from typing import Annotated, Literal

from pydantic import Field

from driftplane.files.settings import Section
from driftplane.model.rates import Rate
from driftplane.scenario.schema.network import NetworkSection
from driftplane.scenario.schema.traffic import TrafficSection
from driftplane.scenario.schema.values import Cost, Count, Names

MOST_SLOTS = 10**10


class ControllersSection(Section):
    capacity: Rate | list[Rate]
    """One for all, or a list in controller order."""
    sites: Names | None = None
    count: Annotated[int, Field(ge=1)] | None = None
    """How many controllers to place, where no sites are given."""
    objective: Literal["mean", "worst"] = "mean"
    """The distance that placement minimises."""
    service: Literal["constant", "poisson"] = "constant"
    """With poisson, the capacity is drawn anew each slot, or in continuous time each service time is exponential."""
    queue_limit: Count | None = None
    """The most requests left waiting at a slot's end, or in continuous time at any moment. The rest are dropped."""


class SwitchesSection(Section):
    capacity: Rate | list[Rate] = 10.0
    cost: Literal["mean"] | Cost | list[Cost] | dict[str, Cost] = "mean"
    """alpha. Switches that a table leaves out get the mean of W."""
    devolution: bool = True
    service: Literal["constant", "poisson"] = "constant"
    queue_limit: Count | None = None
    move_cost: Cost = 0.0
    """Charged each time a switch sends its requests somewhere other than it last did."""
    move_pause_ms: Annotated[float, Field(ge=0, le=1e9)] = 0.0
    """How long such a move holds the switch's requests back. With one, a switch has one destination a slot."""


class SchedulerSection(Section):
    timing: Literal["known", "hidden", "request", "continuous"] = "known"
    """A policy sees this slot's arrivals, or only earlier ones, or places each request: in slots, or at its instant."""
    objective: Literal["cost", "delay"] = "cost"
    """What waterfill seeks: the least backlog within 1% of the optimal cost, or the least set-up time."""
    max_wait_ms: Annotated[float, Field(gt=0, le=1e12)] | None = None
    """The p99 wait past which the cost objective gives up its 1%. Five slots by default."""
    proxy: bool = False
    """In continuous time: the proxy's own dispatcher measures the controllers, holds requests and asks the policy."""
    pinned: Annotated[float, Field(ge=0, le=1)] = 0.0
    """Request by request: the share that must go where their hosts were served before."""
    decentralized: bool = False
    """Each switch decides alone. Staleness or a refresh period implies it."""
    staleness: Annotated[int, Field(ge=0, le=10_000)] = 0
    """The age, in slots, of the controllers' reports when they reach the switches."""
    refresh: Annotated[int, Field(ge=1, le=10**9)] = 1
    """Slots between reports."""

    @property
    def alone(self) -> bool:
        return self.decentralized or self.staleness > 0 or self.refresh > 1


class EventSection(Section):
    kind: Literal["fail", "slow", "hot", "flash"]
    """A controller fails or slows down, the hot spot moves, or a crowd multiplies rates."""
    at: Count
    """The slot in which it starts."""
    until: Count | None = None
    """The slot in which things are back to normal."""
    controller: str | None = None
    factor: Annotated[float, Field(ge=1e-6, le=1e6)] | None = None
    """On a slow controller's capacity, or on a crowd's rates."""
    switches: Annotated[Names, Field(min_length=1)] | None = None
    """The new hot spot, or where the crowd is: everywhere if left out."""


class ClassSection(Section):
    name: str
    share: Annotated[float, Field(gt=0, le=1)]
    priority: Annotated[int, Field(ge=-1000, le=1000)] = 0
    """Every queue serves the highest first."""
    controller_only: bool = False


class RunSection(Section):
    slots: Annotated[int, Field(ge=1, le=MOST_SLOTS)] | None = None
    """20,000 by default, or the length of a replay."""
    warmup: Count | None = None
    """The first slots, left out of the means: half by default, and none in a replay."""
    seed: Annotated[int, Field(ge=0, lt=2**64)] = 1
    slot_ms: Annotated[float, Field(ge=1e-3, le=1e8)] = 10.0


class ScenarioFile(Section):
    """A driftplane scenario."""

    network: NetworkSection
    controllers: ControllersSection
    switches: SwitchesSection = Field(default_factory=SwitchesSection)
    traffic: TrafficSection
    scheduler: SchedulerSection = Field(default_factory=SchedulerSection)
    events: list[EventSection] = Field(default_factory=list, max_length=200)
    classes: list[ClassSection] = Field(default_factory=list, max_length=16)
    run: RunSection = Field(default_factory=RunSection)
