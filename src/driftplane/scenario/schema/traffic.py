"""The keys of [traffic]."""

from typing import Annotated, Literal

from pydantic import Field

from driftplane.files.settings import Section
from driftplane.model.rates import Rate
from driftplane.scenario.schema.values import Count, Files, Names


class CycleSection(Section):
    """Every rate follows a sine wave, in 24 steps."""

    period: Annotated[int, Field(ge=24, le=10**12)]
    """In slots."""
    amplitude: Annotated[float, Field(ge=0, le=1)] = 0.5
    """As a share of the rate."""


class TrafficSection(Section):
    process: Literal["poisson", "pareto", "empirical"] = "poisson"
    rate: Rate | list[Rate] = 5.88
    """For each switch, or a list in switch order."""
    rates: dict[str, Rate] = Field(default_factory=dict)
    """For the switches named."""
    demands: bool = False
    """Share out the total rate in proportion to the network's measured demands."""
    hot_rate: Rate | None = None
    hot: Count | Names | None = None
    utilization: Annotated[float, Field(gt=0, le=1000)] | None = None
    """Scale all rates so that they add up to this share of the controllers' capacity."""
    cycle: CycleSection | None = None
    gaps: Files | None = None
    """A trace whose gaps the empirical process draws from."""
    file: Files | None = None
    """A trace to replay, in place of a process, or a list of its parts, such as rotated logs."""
    map: dict[str, str] = Field(default_factory=dict)
    """From the trace's addresses, subnets or names to switches."""
    spread: bool = False
    """Spread the trace over all switches, whatever it names."""
    scale: Annotated[float, Field(gt=0, le=1e6)] = 1.0
    """Multiplies the trace's rate."""
