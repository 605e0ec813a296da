"""Results in words and table cells, the same on the terminal and in the report."""

from collections.abc import Callable, Sequence

from driftplane.experiments.comparison import Comparison
from driftplane.scenario.scenario import Scenario
from driftplane.simulation.hindsight import dropped_too_many, obstacle
from driftplane.simulation.result import Result
from driftplane.simulation.stability import load_changes


def number(value: float | None, unit: str = "") -> str:
    if value is None:
        return "-"
    size = abs(value)
    return (f"{value:,.0f}" if 100 <= size < 1e12 else f"{value:.3g}") + unit


def share(value: float | None) -> str:
    return "-" if value is None else f"{round(value, 4) + 0.0:+.2%}"


def label(result: Result) -> str:
    return result.policy if result.V is None else f"{result.policy} V={result.V:g}"


def queue_state(stable: bool, overloaded: bool) -> str:
    return "overloaded" if overloaded else "stable" if stable else "unstable"


def _queues(result: Result) -> str:
    dropped = f", {result.dropped:,} dropped" if result.dropped else ""
    return queue_state(result.stable, result.overloaded) + dropped


def hindsight_gap(result: Result) -> float | None:
    return result.cost / result.hindsight_cost - 1 if result.hindsight_cost else None


_Columns = dict[str, Callable[[Result], str]]
_Table = tuple[list[str], list[list[str]]]

_BALANCE: _Columns = {
    "load spread": lambda result: "-" if result.load_spread is None else f"{result.load_spread:.3f}",
    "moves a second": lambda result: number(result.moves_per_s),
}


def _filled(columns: _Columns, results: Sequence[Result]) -> _Table:
    return list(columns), [[cell(result) for cell in columns.values()] for result in results]


def balance_table(results: Sequence[Result]) -> _Table:
    return _filled({"policy": label, **_BALANCE}, results)


def table(results: Sequence[Result], balance: bool = True) -> _Table:
    """The header, and a row for each result. Figures that no result has get no column."""
    columns: _Columns = {
        "policy": label,
        "cost": lambda result: number(result.cost),
        "vs optimum": lambda result: share(result.gap),
    }
    if any(result.hindsight_cost is not None for result in results):
        columns["vs hindsight"] = lambda result: share(hindsight_gap(result))
    columns["backlog"] = lambda result: number(result.backlog)
    columns["mean delay"] = lambda result: number(result.delay_ms.mean, " ms")
    columns["p99 delay"] = lambda result: number(result.delay_ms.p99, " ms")
    if any(result.setup_ms for result in results):
        columns["mean set-up"] = lambda each: number(each.setup_ms.mean if each.setup_ms else None, " ms")
        columns["p99 set-up"] = lambda each: number(each.setup_ms.p99 if each.setup_ms else None, " ms")
    if any(result.devolved for result in results):
        columns["devolved"] = lambda result: f"{result.devolved:.0%}"
    if balance:
        columns |= _BALANCE
    columns["queues"] = _queues
    return _filled(columns, results)


def portion(value: float) -> str:
    return "under 0.1%" if value < 0.001 else f"{value:.1%}"


def remarks(scenario: Scenario, results: Sequence[Result], hindsight: bool) -> list[str]:
    """What a reader of the table should know. `hindsight` is whether it was asked for."""
    said = [
        f"In {portion(result.yielded)} of slots, {label(result)} gave up staying within 1% of the optimal cost, "
        f"to keep the wait short (scheduler.max_wait_ms is "
        f"{scenario.knowledge.max_wait * scenario.settings.run.slot_ms:g})."
        for result in results
        if result.yielded
    ]
    if scenario.optimal_cost is not None and (load_changes(scenario) or scenario.world.changes):
        advice = "" if hindsight or obstacle(scenario) else " --hindsight gives a fairer yardstick."
        said.append(
            "The optimal cost is for mean rates and capacities. They change in this run, so it may be out of "
            f"reach without long queues.{advice}"
        )
    scheduler = scenario.settings.scheduler
    priced = scenario.plane.move_cost or scenario.plane.move_pause
    if (
        priced
        and (scheduler.alone or scheduler.proxy)
        and any(each.policy == "waterfill" for each in results)
    ):
        where = "With scheduler.proxy" if scheduler.proxy else "When switches decide alone"
        said.append(f"{where}, waterfill pays for its moves but does not weigh them.")
    if hindsight:
        said += [
            f"{label(result)} has no hindsight cost: it dropped {result.dropped / result.arrived:.1%} of its "
            "requests, so its backlog cannot be set beside that of a schedule that serves them."
            for result in results
            if dropped_too_many(result)
        ]
        if scenario.plane.move_cost:
            said.append(
                "The hindsight cost charges nothing for moves, so it may be far below what can be reached."
            )
    return said


def setting(scenario: Scenario) -> str:
    switches, controllers = scenario.plane.costs.shape
    optimum = (
        "overloaded" if scenario.optimal_cost is None else f"optimal cost {number(scenario.optimal_cost)}"
    )
    price, pause = scenario.plane.move_cost, scenario.settings.switches.move_pause_ms
    moves = f"; a move costs {number(price)} and pauses its switch for {pause:g} ms" if price or pause else ""
    return (
        f"{switches:,} switch{'es' * (switches > 1)}, {controllers} controller{'s' * (controllers > 1)}, "
        f"{number(scenario.load)} requests a slot against a controller capacity of "
        f"{number(scenario.capacity)}; {optimum}{moves}"
    )


def answer(comparison: Comparison) -> str:
    best = comparison.best
    if best.delay_ms.mean is None:
        return "No request was served in the measured slots, so there is nothing to choose by."
    if best.overloaded:
        return f"Overloaded: no policy can serve this traffic. {label(best)} holds the least backlog."
    if not best.stable:
        return f"None of these policies keeps the queues from growing. {label(best)} holds the least backlog."
    dropped = f" It dropped {portion(best.dropped / best.arrived)} of the requests." if best.dropped else ""
    if setup := best.setup_ms:
        return (
            f"Use {label(best)}: a mean set-up time of {number(setup.mean, ' ms')}, with 99% of flows set up "
            f"within {number(setup.p99, ' ms')}, at {_cost(best)}.{dropped}{_other_objective(comparison)}"
        )
    return (
        f"Use {label(best)}: {_cost(best)}, with a mean delay of {number(best.delay_ms.mean, ' ms')} "
        f"and 99% of requests served within {number(best.delay_ms.p99, ' ms')}.{dropped}"
    )


def _cost(result: Result) -> str:
    if (gap := hindsight_gap(result)) is not None:
        return f"a cost {gap:.2%} above the hindsight bound"
    if result.gap is None:
        return f"a cost of {number(result.cost)}"
    if not round(result.gap, 4):
        return "the optimal cost"
    return f"a cost {abs(result.gap):.2%} {'above' if result.gap >= 0 else 'below'} the optimum"


def _other_objective(comparison: Comparison) -> str:
    beaten = any(each.policy == "waterfill" and each is not comparison.best for each in comparison.results)
    if beaten and comparison.scenario.settings.scheduler.objective == "cost":
        return ' waterfill was seeking low cost; with scheduler.objective = "delay" it seeks the least set-up time.'
    return ""


def choice(comparison: Comparison) -> str:
    """How `Comparison.best` chose."""
    scenario, among = comparison.scenario, "among those that keep queues stable and drop the least"
    if comparison.best.setup_ms:
        return f"The choice is the policy with the least mean set-up time {among}."
    rule = f"The choice is the policy with the least mean delay {among}"
    if scenario.settings.scheduler.objective == "delay":
        return f"{rule}."
    prompt = ", keep the p99 delay within the wait limit or near the shortest," * load_changes(scenario)
    return f"{rule}{prompt} and cost within 1% of the optimum, or else of the cheapest of them."
