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
    process: Literal["poisson", "pareto", "empirical", "bursty"] = "poisson"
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
    peak_utilization: Annotated[float, Field(gt=0, le=1000)] | None = None
    """Scale a series or the bursty process so that its busiest hundredth begins at this share of capacity."""
    slots_per_row: Annotated[int, Field(ge=1, le=10**10)] | Literal["measured"] | None = None
    """How long each row of a series, or of the bursty process's drift, lasts."""
    burstiness: Annotated[float, Field(ge=0, le=10)] | None = None
    """Multiplies the variances of the bursty process's bursts. 1, the default, is as measured."""
    bursts: Files | None = None
    """A trace whose ups and downs multiply each switch's rate, from a random place in it."""
    burst_ms: Annotated[float, Field(gt=0, le=1e9)] | None = None
    """The window in which the requests of `bursts` are counted; 100 by default."""
    cycle: CycleSection | None = None
    gaps: Files | None = None
    """A trace whose gaps the empirical process draws from."""
    file: Files | None = None
    """A trace to replay or a series to follow, or a list of its parts, such as rotated logs."""
    format: str | None = None
    """The file's format, where it is not to be found from the content."""
    columns: dict[str, str | int] | None = None
    """For each role, such as time, switch or requests, a heading or a column's number from 1."""
    values: Literal["counts", "rates", "counters"] | None = None
    """What a monitor's numbers are: counts for each interval, rates a second, or running counters."""
    series: bool | None = None
    """Whether to take the file's counts as rates to draw from. By default the file and the other keys decide."""
    interval_s: Annotated[float, Field(ge=1e-6, le=1e9)] | None = None
    """The seconds in a row of a series that has no times, or by which to add up a trace's requests."""
    skip: Count | None = None
    """Start this many slots into the file."""
    map: dict[str, str] = Field(default_factory=dict)
    """From the trace's addresses, subnets or names to switches."""
    spread: bool = False
    """Spread the trace over all switches, whatever it names."""
    scale: Annotated[float, Field(gt=0, le=1e6)] = 1.0
    """Multiplies the trace's rate."""
