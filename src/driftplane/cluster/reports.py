"""What agents, the scheduler and a pair tell each other. Unknown keys are ignored, so releases can be mixed."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

from driftplane.proxy.settings import Cost

Amount = Annotated[float, Field(ge=0, le=1e15)]
Name = Annotated[str, Field(pattern=r"^[\w-]{1,64}$")]


class _Message(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)


class View(_Message):
    """One agent's view of one controller."""

    up: bool
    backlog: Amount
    rate: Amount
    """Requests a second from this agent since its last report."""
    load: Amount
    """The same, smoothed."""
    capacity: Amount | None = None
    """Requests a second, where it has been measured. The backlog is then that of this agent's requests alone."""


class Report(_Message):
    agent: Name
    controllers: dict[str, View]
    rates: dict[str, Amount] = {}
    """For the scheduler: requests a second by switch since the last report."""
    kept: dict[str, Amount] = {}
    """For the scheduler: the backlog of each switch that has one."""


class Roster(_Message):
    """Some of an agent's switches, with a cost for each of `controllers` and last for keeping a request."""

    agent: Name
    controllers: list[str]
    costs: dict[str, list[Cost | None]]


class Orders(_Message):
    """The controller for each of these switches, or None for keeping its requests."""

    scheduler: Name
    homes: dict[str, str | None]


class Standing(_Message):
    """From one proxy of a pair to the other. The lists of switches come only when they have changed."""

    proxy: Name
    started: float
    sees_you: bool
    leaving: bool
    active: list[str] | None = None
    standby: list[str] | None = None
