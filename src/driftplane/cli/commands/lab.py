from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from driftplane.cli import options, output
from driftplane.errors import InputError, warn

if TYPE_CHECKING:
    from driftplane.lab.staging import Staging


def command(
    path: Annotated[
        Path | None,
        typer.Argument(metavar="[SCENARIO]", help="A scenario file. Otherwise a built-in hot spot."),
    ] = None,
    controller: Annotated[
        str | None, typer.Option(help="With a scenario: the command that starts a controller on {port}.")
    ] = None,
    policies: options.Policies = None,
    V: Annotated[
        float | None, typer.Option("-V", help="For every policy. Otherwise greedy gets 0.5.")
    ] = None,
    seconds: Annotated[float, typer.Option(min=1, max=600, help="How long each policy runs.")] = 8,
    seed: Annotated[int | None, typer.Option(min=0, help="Fixes the arrivals.")] = None,
    scale: Annotated[
        float | None,
        typer.Option(
            help="The share of the scenario's load and capacities. Otherwise what this machine carries."
        ),
    ] = None,
    sets: options.Sets = None,
    report: Annotated[Path | None, typer.Option(help="With a scenario: write an HTML report.")] = None,
    chart: Annotated[Path, typer.Option(help="Where the chart goes: .png, .pdf or .svg.")] = Path("lab.png"),
    as_json: output.JsonFlag = False,
) -> None:
    """Measure policies on a private Open vSwitch with real controllers.

    It needs Open vSwitch but not root, and without a scenario the lab extra.

    \b
    Examples:
      driftplane lab --seconds 5
      driftplane lab germany50.toml --controller "python my_controller.py {port}"
    """
    from driftplane.experiments.wording import number
    from driftplane.lab import experiment
    from driftplane.report.figures import check_image_path, save_image
    from driftplane.report.lab import delay_chart

    check_image_path(chart)
    names = options.policy_names(policies) or ["static", "greedy", "waterfill"]
    if path:
        if controller is None:
            raise InputError('needs --controller, such as "ovs-testcontroller ptcp:{port}:127.0.0.1"', path)
        if scale is not None and not 1e-9 <= scale <= 1:
            raise InputError(f"should be from 1e-9 to 1 (got {scale:g})", place="--scale")
        from driftplane.lab.staging import stage

        scenario = options.scenario_from(path, sets, None, None, seed, None)
        output.note("Starting the lab. A policy's first run takes longer, as it is compiled.")
        return _show(
            stage(scenario, controller, names, V, seconds, scale), controller, chart, report, as_json
        )
    for flag, value in {
        "--controller": controller,
        "--scale": scale,
        "--set": sets,
        "--report": report,
    }.items():
        if value is not None:
            raise InputError("needs a scenario", place=flag)
    trials = experiment.run_lab(names, V, seconds, 1 if seed is None else seed)
    save_image(delay_chart(trials), chart)
    if as_json:
        output.print_json({"policies": {each.policy: each.summary() for each in trials}, "chart": str(chart)})
        return
    output.say(f"{experiment.SETTING}\nFlow set-up delay in ms, measured and as the simulator predicts it:")
    output.print_table(
        [
            [each.label, str(each.sent), str(each.lost), number(each.cost)]
            + [
                number(getattr(delay, key))
                for key in ("p50", "p99")
                for delay in (each.measured, each.predicted)
            ]
            for each in trials
        ],
        ["policy", "flows", "lost", "cost a flow", "p50", "predicted", "p99", "predicted"],
    )
    output.say(f"The chart is in {chart}.")


def _show(staging: "Staging", controller: str, chart: Path, report: Path | None, as_json: bool) -> None:
    from driftplane.lab import wording
    from driftplane.report.figures import save_image
    from driftplane.report.lab import staging_chart, write_staging

    for doubt in staging.doubts:
        warn(doubt)
    tell = output.note if as_json else output.say
    tell("\n".join(wording.setting(staging)))
    if as_json:
        output.print_json(
            {
                "policies": {each.policy: each.summary() for each in staging.trials},
                "chart": str(chart),
                "scale": staging.scale,
                "carried_per_s": staging.carried_per_s,
                "seconds": staging.script.seconds,
                "warnings": staging.doubts,
            }
        )
    else:
        output.say("\nLost flows, and set-up delay in ms, each measured and then predicted:")
        output.print_table(wording.rows(staging), wording.HEADER)
    save_image(staging_chart(staging), chart)
    tell(f"The chart is in {chart}.")
    if report:
        write_staging(staging, controller, report)
        tell(f"Report: {report.absolute()}")
