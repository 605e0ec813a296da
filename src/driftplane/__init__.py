"""Dynamic switch-controller association and control devolution for software-defined networks.

The names here are the public interface, and every submodule is private. They load on first use, so that the
command line starts quickly.
"""

import importlib
from typing import TYPE_CHECKING

from driftplane.errors import DriftplaneError, InputError, InputWarning
from driftplane.version import __version__

if TYPE_CHECKING:
    from driftplane.experiments.comparison import Comparison as Comparison
    from driftplane.experiments.comparison import compare as compare
    from driftplane.experiments.inspection import inspect as inspect
    from driftplane.experiments.learning import make_env as make_env
    from driftplane.experiments.saving import load_results as load_results
    from driftplane.experiments.saving import save_results as save_results
    from driftplane.experiments.sweeping import Sweep as Sweep
    from driftplane.experiments.sweeping import sweep as sweep
    from driftplane.model.plane import LOCAL as LOCAL
    from driftplane.model.plane import ControlPlane as ControlPlane
    from driftplane.planning.sizing import Plan as Plan
    from driftplane.planning.sizing import plan as plan
    from driftplane.policies.agent import AgentPolicy as AgentPolicy
    from driftplane.policies.base import Knowledge as Knowledge
    from driftplane.policies.base import Observation as Observation
    from driftplane.policies.base import Policy as Policy
    from driftplane.report.comparison import save_charts as save_charts
    from driftplane.report.comparison import write_report as write_report
    from driftplane.report.paper import reproduce as reproduce
    from driftplane.report.plan import write_plan as write_plan
    from driftplane.scenario.scenario import Scenario as Scenario
    from driftplane.scenario.scenario import load_scenario as load_scenario
    from driftplane.simulation.engine import simulate as simulate
    from driftplane.simulation.result import Result as Result
    from driftplane.topology.placement import place as place
    from driftplane.topology.readers import read_network as read_network

_HOMES = {
    "reproduce": "report.paper",
    "plan": "planning.sizing",
    "Plan": "planning.sizing",
    "write_plan": "report.plan",
    "place": "topology.placement",
    "read_network": "topology.readers",
    "LOCAL": "model.plane",
    "ControlPlane": "model.plane",
    "Knowledge": "policies.base",
    "Observation": "policies.base",
    "Policy": "policies.base",
    "AgentPolicy": "policies.agent",
    "make_env": "experiments.learning",
    "Scenario": "scenario.scenario",
    "load_scenario": "scenario.scenario",
    "simulate": "simulation.engine",
    "Result": "simulation.result",
    "compare": "experiments.comparison",
    "Comparison": "experiments.comparison",
    "sweep": "experiments.sweeping",
    "Sweep": "experiments.sweeping",
    "inspect": "experiments.inspection",
    "save_results": "experiments.saving",
    "load_results": "experiments.saving",
    "write_report": "report.comparison",
    "save_charts": "report.comparison",
}

__all__ = ["DriftplaneError", "InputError", "InputWarning", "__version__"]
__all__.extend(_HOMES)


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
