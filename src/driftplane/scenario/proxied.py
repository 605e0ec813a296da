"""What a scenario must be like for the proxy's dispatcher to run it, and how a proxy file says the same."""

from driftplane.dispatch.state import MOST_CONTROLLERS, MOST_SWITCHES
from driftplane.model.plane import ControlPlane
from driftplane.scenario.schema import ScenarioFile
from driftplane.scenario.source import Source

# A simulated switch can move again as soon as its pause ends. A real one is given time to settle.
_SHORTEST_HOLD_S = 1.0
_LACKS = "has no counterpart in the proxy, so it cannot go with scheduler.proxy"


def sharing_table(settings: ScenarioFile, cost_unit: float = 1.0) -> dict[str, object]:
    """A proxy's `[sharing]` for a scenario in which moves are not free. Empty for any other."""
    switches = settings.switches
    if not (switches.move_cost or switches.move_pause_ms):
        return {}
    hold_s = max(switches.move_pause_ms / 1000, _SHORTEST_HOLD_S)
    return {"mode": "switches", "move_cost": switches.move_cost * cost_unit, "hold_s": hold_s}


def check_for_proxy(source: Source, plane: ControlPlane) -> None:
    settings = source.settings
    if settings.scheduler.timing != "continuous":
        raise source.error("scheduler.proxy", 'needs timing = "continuous"')
    if settings.scheduler.alone or settings.scheduler.pinned:
        cause = "models one proxy and new pairs of hosts, so it cannot go with pinned, or with switches deciding alone"
        raise source.error("scheduler.proxy", cause)
    for section in "controllers", "switches":
        source.refuse(section, ["queue_limit"], _LACKS)
    if plane.move_pause:
        raise source.error("switches.move_pause_ms", _LACKS)
    if settings.classes:
        raise source.error("classes", _LACKS)
    if isinstance(settings.switches.capacity, list):
        raise source.error("switches.capacity", f"as a list {_LACKS}")
    if not 1 <= settings.run.slot_ms <= 1000:
        raise source.error(
            "run.slot_ms", "should be from 1 to 1,000 with scheduler.proxy, as in a proxy file"
        )
    if len(plane.controllers) > MOST_CONTROLLERS or len(plane.switches) > MOST_SWITCHES:
        limits = f"{MOST_CONTROLLERS} controllers and {MOST_SWITCHES:,} switches"
        raise source.error("scheduler.proxy", f"takes at most {limits}, as the proxy does")
