"""`make_env`, apart from the environment so that its name loads without Gymnasium."""

import numbers
import os
from collections.abc import Mapping
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from driftplane.errors import DriftplaneError, InputError
from driftplane.policies.agent import checked_slots_per_step
from driftplane.scenario.scenario import Scenario, load_scenario

if TYPE_CHECKING:
    from driftplane.experiments.environment import Environment


def _weight(name: str, value: Any) -> float:
    if not isinstance(value, numbers.Real) or not 0 <= float(value) <= 1e15:
        raise InputError(f"should be a number from 0 to 1e15 (got {value!r:.60})", place=name)
    return float(value)


def make_env(
    scenario: Scenario | str | os.PathLike[str] | Mapping[str, Any],
    *,
    slots_per_step: int = 1,
    cost_weight: float | None = None,
    drop_penalty: float = 100.0,
) -> "Environment":
    """A Gymnasium environment over a scenario, or over what `load_scenario` reads.

    A slot's reward is -(cost_weight × cost + backlog + drop_penalty × requests dropped). Where cost is a time,
    the default weight counts a slot of travel as much as a slot in a queue. Elsewhere it is 1.
    """
    if not find_spec("gymnasium"):
        raise DriftplaneError('make_env needs Gymnasium: pip install "driftplane[gym]"')
    from driftplane.experiments.environment import Environment

    scenario = scenario if isinstance(scenario, Scenario) else load_scenario(scenario)
    if scenario.settings.scheduler.proxy:
        cause = (
            "the proxy's dispatcher calls its policy itself and cannot be stepped; train with proxy = false"
        )
        raise InputError(cause, scenario.file, "scheduler.proxy")
    if cost_weight is None:
        cost_weight = scenario.knowledge.round_trip or 1.0
    return Environment(
        scenario,
        checked_slots_per_step(slots_per_step),
        _weight("cost_weight", cost_weight),
        _weight("drop_penalty", drop_penalty),
    )
