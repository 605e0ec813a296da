from typing import Annotated, Any

import typer

from driftplane.cli import options, output
from driftplane.errors import InputError


def _axis(text: str) -> list[Any]:
    # Lists and tables have commas of their own.
    if text.startswith(("[", "{")) and isinstance(values := options.value_of(f"[{text}]"), list):
        return values
    return [options.value_of(value) for value in options.listed([text])]


def command(
    path: options.ScenarioPath,
    policies: options.Policies = None,
    V: Annotated[list[str] | None, typer.Option("-V", help="Values of V, with commas or repeated.")] = None,
    seeds: Annotated[int, typer.Option(min=1, help="How many seeds, counting up from --seed.")] = 3,
    grid: Annotated[
        list[str] | None, typer.Option(help="Also vary a scenario key: traffic.rate=3,6.")
    ] = None,
    slots: options.Slots = None,
    warmup: options.Warmup = None,
    seed: options.Seed = None,
    staleness: options.Staleness = None,
    sets: options.Sets = None,
    outputs: options.Outputs = None,
    jobs: options.Jobs = None,
    dask: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on the Dask cluster with this scheduler.")
    ] = None,
    as_json: output.JsonFlag = False,
) -> None:
    """Run over V and seeds, with 95% confidence intervals.

    With -o, an interrupted sweep resumes when the same command is run again.

    \b
    Example:
      driftplane sweep fat-tree.toml --policy greedy -V 100,1000,10000 --seeds 5 -o sweep.csv
    """
    from driftplane.experiments.sweeping import sweep
    from driftplane.experiments.wording import label, number, portion, queue_state, share

    outputs = options.checked_outputs(outputs)
    try:
        weights = [float(each) for each in options.listed(V)]
    except ValueError:
        raise InputError(f"should be numbers (got {','.join(V or ())!r})", place="-V") from None
    axes = {key: _axis(values) for key, values in (options.assignment(each, "--grid") for each in grid or ())}
    scenario = options.scenario_from(path, sets, slots, warmup, seed, staleness)
    done = sweep(
        scenario,
        options.policy_names(policies) or ["greedy"],
        weights,
        seeds=seeds,
        grid=axes,
        jobs=jobs,
        dask=dask,
        output=outputs,
        notify=output.note,
    )
    summaries = [point.summary() for point in done.points]
    if as_json:
        output.print_json({"points": summaries, "results": [result.summary() for result in done.results]})
        return

    def estimate(figure: dict[str, float | None]) -> str:
        mean, interval = figure["mean"], figure["ci95"]
        if mean is None or interval is None:
            return number(mean)
        # Less than this is below the last digit shown.
        return f"{number(mean)} ± {number(interval if interval > 1e-4 * abs(mean) else 0)}"

    figures = {"cost": "cost", "backlog": "backlog", "delay_mean_ms": "mean ms", "delay_p99_ms": "p99 ms"}
    if any(result.setup_ms for result in done.results):
        figures |= {"setup_mean_ms": "mean set-up ms", "setup_p99_ms": "p99 set-up ms"}
    if any(
        result.scenario["switches"].get(key)
        for result in done.results
        for key in ("move_cost", "move_pause_ms")
    ):
        figures |= {"load_spread": "load spread", "moves_per_s": "moves a second"}
    yields = any(result.yielded for result in done.results)
    rows = [
        [
            *map(str, point.changes.values()),
            label(point.results[0]),
            share(summary["gap"]["mean"]),
            *(estimate(summary[name]) for name in figures),
            *[portion(yielded) if (yielded := summary["yielded"]["mean"]) else "-"] * yields,
            queue_state(summary["stable"], summary["overloaded"]),
        ]
        for point, summary in zip(done.points, summaries, strict=True)
    ]
    output.print_table(
        rows, [*axes, "policy", "vs optimum", *figures.values(), *["yielded"] * yields, "queues"]
    )
    if yields:
        output.say(
            "yielded is the share of slots in which waterfill gave up staying within 1% of the optimal cost, "
            "to keep the wait short."
        )
