"""A plan in words and table cells, the same on the terminal and in the report."""

import math
from collections import Counter

from driftplane.experiments.wording import number
from driftplane.planning.brief import Brief
from driftplane.planning.sizing import Plan
from driftplane.planning.trial import Trial

HEADER = ("association", "controllers", "policy", "p99", "worst case", "when", "target")


def question(brief: Brief) -> str:
    a_second = 1000 / brief.slot_ms
    travel = " and the round trip" if brief.round_trip_ms else " and, without --hop-ms, no travel"
    return (
        f"The network sends {number(brief.base.load * a_second)} requests a second, and a "
        f"controller serves {number(brief.capacity * a_second)}. The target is a p99 of {brief.target_ms:g} ms"
        f"{', also with any one controller down' * brief.failures}. It covers waiting, service{travel}."
    )


def answer(plan: Plan) -> str:
    dynamic, static = plan.dynamic.answer, plan.static.answer
    if dynamic is None:
        text = f"No count was found to meet the target. {plan.dynamic.obstacle}"
        return text + (f" Static association meets it with {len(static.sites)}." if static else "")
    count = len(dynamic.sites)
    sites = [site if many == 1 else f"{many} at {site}" for site, many in Counter(dynamic.sites).items()]
    text = f"Use {count} controller{'s' * (count > 1)}: {'; '.join(sites)}."
    if dynamic.normal and dynamic.normal.devolved >= 0.005:
        text += f" Switches handle {dynamic.normal.devolved:.0%} of the requests themselves."
    if static is None:
        return f"{text} Static association misses the target. {plan.static.obstacle}"
    more = len(static.sites) - count
    return f"{text} Static association needs {len(static.sites)}" + (
        f", so dynamic saves {more}." if more > 0 else ", so dynamic saves nothing here."
    )


def rows(plan: Plan) -> list[list[str]]:
    return [
        [name, *_cells(trial)]
        for name, sizing in (("dynamic", plan.dynamic), ("static", plan.static))
        for trial in sizing.trials
    ]


def _cells(trial: Trial) -> list[str]:
    return [
        str(len(trial.sites)),
        trial.policy + ("" if trial.V is None else f" V={trial.V:.3g}"),
        *("overloaded" if ms == math.inf else number(ms, " ms") for ms in (trial.p99_ms, trial.worst_p99_ms)),
        f"{trial.worst_failure} down" if trial.worst_failure else "all up",
        "met" if trial.meets else "missed",
    ]
