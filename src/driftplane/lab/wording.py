"""A staged scenario in words, for the terminal and the report."""

from driftplane.experiments.wording import number
from driftplane.lab.staging import Staging

HEADER = ["policy", "flows", "lost", "predicted", "cost a flow", "p50", "predicted", "p99", "predicted"]


def rows(staging: Staging) -> list[list[str]]:
    return [
        [each.label, f"{each.sent:,}", f"{each.lost:,}", f"{each.predicted_lost:,}", number(each.cost)]
        + [number(getattr(delay, key)) for key in ("p50", "p99") for delay in (each.measured, each.predicted)]
        for each in staging.trials
    ]


def setting(staging: Staging) -> list[str]:
    scenario, script = staging.scenario, staging.script
    rate = staging.trials[0].sent / script.seconds
    lines = [
        f"{scenario.name}: {len(scenario.plane.switches)} switches and {len(scenario.plane.controllers)} "
        f"copies of the controller, at {rate:,.0f} flows a second."
    ]
    if staging.scale < 1:
        why = (
            f", as this machine carried {staging.carried_per_s:,.0f} a second"
            if staging.carried_per_s
            else ""
        )
        lines.append(f"Load and capacities are scaled by {staging.scale:g}{why}.")
    else:
        lines.append("Load and capacities are the scenario's own.")
    if script.faster > 1:
        lines.append(
            f"Its {script.faster * script.seconds:,.6g} measured seconds are played in {script.seconds:g} s."
        )
    if staging.links_left_out:
        lines.append(f"Links that would close a loop are left out: {staging.links_left_out}.")
    if scenario.cost_unit != "ms":
        lines.append(
            'The control channel adds no latency, since costs are not times; see metric = "latency".'
        )
    settings = scenario.settings
    unused = {
        "devolution": scenario.plane.can_devolve.any(),
        "classes": settings.classes,
        "queue limits": settings.controllers.queue_limit is not None,
        "move_cost": settings.switches.move_cost,
        "move_pause_ms": settings.switches.move_pause_ms,
        "pinned": settings.scheduler.pinned,
        "switches deciding alone": settings.scheduler.alone,
    }
    if names := [name for name, there in unused.items() if there]:
        lines.append(f"Neither the lab nor its prediction has the scenario's {', '.join(names)}.")
    return lines
