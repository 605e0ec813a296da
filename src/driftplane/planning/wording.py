"""A plan in words and table cells, the same on the terminal and in the report."""

import math
from collections import Counter
from typing import Any

from driftplane.experiments.wording import number
from driftplane.planning.load import is_steady
from driftplane.planning.obstacles import against_fewer, few
from driftplane.planning.question import Question
from driftplane.planning.search import Sizing
from driftplane.planning.sizing import Plan
from driftplane.planning.trial import Trial

HEADER = ("association", "controllers", "policy", "p99", "worst case", "when", "target")

_SET_BY = {
    "load": "Load sets",
    "bursts": "Bursts set",
    "distance": "Distance sets",
    "failure": "The failure sets",
}
_UNITS = (("days", 86_400), ("h", 3600), ("min", 60), ("s", 1))


def unit_for(seconds: float) -> tuple[str, int]:
    return next(((name, size) for name, size in _UNITS if seconds >= 2 * size), _UNITS[-1])


def _length(seconds: float) -> str:
    name, size = unit_for(seconds)
    return f"{seconds / size:.3g} {name}"


def _moment(seconds: float) -> str:
    """From the traffic's start."""
    minutes, second = divmod(int(seconds + 1e-6), 60)
    days, minutes = divmod(minutes, 24 * 60)
    return f"{days} d " * bool(days) + f"{minutes // 60}:{minutes % 60:02}:{second:02}"


def asked(plan: Plan) -> str:
    question, figures = plan._question, plan.summary()
    sends, peak = f"{number(figures['mean_rate_per_s'])} requests a second", figures["peak"]
    if not is_steady(question.base):
        sends += (
            f" on average, and {number(peak['rate_per_s'])} in its busiest "
            f"{_length(peak['end_s'] - peak['start_s'])} (at {_moment(peak['start_s'])} from the start)"
        )
    return (
        f"The network sends {sends}. A controller serves {number(question.capacity * 1000 / question.slot_ms)}. "
        f"The target is a p99 of {question.target_ms:g} ms{', also with any one controller down' * question.failures}. "
        f"It covers waiting, service{_travel(question)}.{_basis(question, figures)}"
    )


def _travel(question: Question) -> str:
    if question.round_trip_ms:
        return " and the round trip"
    if question.ground.network and not question.ground.network.has_latency:
        return " and, without --hop-ms, no travel"
    return ' and, without network.metric = "latency" or --hop-ms, no travel'


def _basis(question: Question, figures: dict[str, Any]) -> str:
    load, hours = question.load, figures["stretches"]
    span = _length(load.widths.sum() * question.slot_ms / 1000)
    if is_steady(question.base):
        return ""
    if question.busiest_hour == load.whole:
        how = ", from a sample that favours its busiest stretches" * figures["sampled"]
        return f" It is judged over all {span} of traffic{how}."
    which = "; ".join(f"{_moment(hour['start_s'])} to {_moment(hour['end_s'])}" for hour in hours)
    return f" Of {span} of traffic, it is judged on the busiest {'stretches' if hours[1:] else 'stretch'}: {which}."


def answer(plan: Plan) -> str:
    dynamic, static = plan.dynamic.answer, plan.static.answer
    if dynamic is None:
        text = f"No count was found to meet the target. {plan.dynamic.obstacle}"
        return text + (f" Static association meets it with {len(static.sites)}." if static else "")
    count = len(dynamic.sites)
    sites = [site if many == 1 else f"{many} at {site}" for site, many in Counter(dynamic.sites).items()]
    return f"Use {count} controller{'s' * (count > 1)}: {'; '.join(sites)}."


def reasons(plan: Plan) -> list[str]:
    """What goes with the answer, a topic at a time."""
    if not plan.dynamic.answer:
        return _guesses(plan)
    return [*_what_sets_it(plan), _room(plan), _association(plan), *_devolution(plan), *_guesses(plan)]


def _what_sets_it(plan: Plan) -> list[str]:
    if not plan.set_by:
        return []
    text = f"{_SET_BY[plan.set_by]} the count. {against_fewer(plan._question, plan.dynamic.trials)[1]}"
    return [
        text + f" Sited for no failure, {plan.count_without_failures} would do." * plan._question.failures
    ]


def _room(plan: Plan) -> str:
    if not plan.growth or plan.growth < 0.01:
        return "There is no room for growth: 2% more traffic would miss the target."
    rise = (
        f"by about {plan.growth:.0%}"
        if plan.growth < 1
        else f"to about {number(1 + plan.growth)} times as much"
    )
    return f"Traffic can grow {rise} before another controller is needed."


def _saves(before: Sizing, after: Sizing) -> str:
    fewer = (before.count or 0) - (after.count or 0)
    return f"saves {fewer}" if fewer > 0 else "saves nothing here"


def _association(plan: Plan) -> str:
    alone = plan.without_devolution or plan.dynamic
    if not plan.static.count:
        return f"Static association misses the target. {plan.static.obstacle}"
    text = f"Static association needs {plan.static.count}"
    if alone is not plan.dynamic and alone.count:
        text += f", and dynamic without devolution {alone.count}"
    return f"{text}, so dynamic {_saves(plan.static, alone)}." if alone.count else f"{text}."


def _devolution(plan: Plan) -> list[str]:
    alone, answer = plan.without_devolution, plan.dynamic.answer
    if alone is plan.dynamic:
        return ["Devolution would need more controllers here, so the plan turns it off."]
    if not (answer and alone):
        return [
            "No switch handles requests itself, so devolution saves nothing here."
        ] * plan._question.devolves
    text = f"Switches handle {answer.devolved:.0%} of the requests themselves"
    if not alone.count:
        return [f"{text}, and without that no count was found to meet the target."]
    return [f"{text}, and that devolution {_saves(alone, plan.dynamic)}."]


def _guesses(plan: Plan) -> list[str]:
    figures, said = plan.summary(), []
    if sites := figures["guessed_sites"]:
        said.append(
            f"The position of {few(sites)} was guessed, so check the latencies from there before you build."
        )
    if sites := figures["avoided_sites"]:
        said.append(
            f"Not considered, since their position was guessed: {few(sites)}. --allowed can name them."
        )
    return said


def sizings(plan: Plan) -> dict[str, Sizing]:
    alone = plan.without_devolution
    others = {"dynamic, no devolution": alone} if alone and alone is not plan.dynamic else {}
    return {"dynamic": plan.dynamic, **others, "static": plan.static}


def rows(plan: Plan) -> list[list[str]]:
    return [[name, *_cells(trial)] for name, sizing in sizings(plan).items() for trial in sizing.trials]


def _cells(trial: Trial) -> list[str]:
    return [
        str(len(trial.sites)),
        trial.policy + ("" if trial.V is None else f" V={trial.V:.3g}"),
        *("overloaded" if ms == math.inf else number(ms, " ms") for ms in (trial.p99_ms, trial.worst_p99_ms)),
        f"{trial.worst_failure} down" if trial.worst_failure else "all up",
        "met" if trial.meets else "missed",
    ]
