from pathlib import Path
from typing import Annotated

import typer

from driftplane.cli import options, output


def command(
    paths: Annotated[list[Path], typer.Argument(metavar="SCENARIO...", help="Scenario files.")],
    policies: options.Policies = None,
    V: options.Weight = None,
    slots: options.Slots = None,
    warmup: options.Warmup = None,
    seed: options.Seed = None,
    staleness: options.Staleness = None,
    sets: options.Sets = None,
    outputs: options.Outputs = None,
    report: Annotated[Path | None, typer.Option(help="Write a self-contained HTML report.")] = None,
    charts: Annotated[
        Path | None, typer.Option(help="Save the charts in this folder, as PDF and PNG.")
    ] = None,
    hindsight: options.Hindsight = False,
    jobs: options.Jobs = None,
    as_json: output.JsonFlag = False,
) -> None:
    """Compare policies on the same arrivals.

    \b
    Example:
      driftplane compare germany50.toml fat-tree.toml --report report.html
    """
    from driftplane.experiments import wording
    from driftplane.experiments.comparison import USUAL_POLICIES, compare
    from driftplane.experiments.saving import save_results
    from driftplane.simulation.hindsight import check_hindsight

    outputs, names = options.checked_outputs(outputs), options.policy_names(policies) or USUAL_POLICIES
    scenarios = [options.scenario_from(path, sets, slots, warmup, seed, staleness) for path in paths]
    for scenario in scenarios if hindsight else ():
        check_hindsight(scenario)
    comparisons = [
        compare(each, names, V, curves=bool(report or charts), jobs=jobs, hindsight=hindsight)
        for each in scenarios
    ]
    results = [result for comparison in comparisons for result in comparison.results]
    if as_json:
        output.print_json(
            {
                "results": [
                    {"name": each.scenario.name, "best": result is each.best, **result.summary()}
                    for each in comparisons
                    for result in each.results
                ]
            }
        )
        for each in comparisons if hindsight else ():
            for remark in wording.remarks(each.scenario, each.results, hindsight):
                output.note(f"{each.scenario.name}: {remark}")
    else:
        for each in comparisons:
            header, rows = wording.table(each.results)
            output.say(f"{each.scenario.name}: {wording.setting(each.scenario)}\n")
            output.print_table(rows, header)
            remarks = wording.remarks(each.scenario, each.results, hindsight)
            output.say("\n".join(["", wording.answer(each), *remarks, ""]))
    for file in outputs:
        save_results(results, file)
    tell = output.note if as_json else output.say
    if charts:
        from driftplane.report.comparison import save_charts

        save_charts(comparisons, charts)
        tell(f"Charts: {charts.absolute()}")
    if report:
        from driftplane.report.comparison import write_report

        write_report(comparisons, report)
        tell(f"Report: {report.absolute()}")
