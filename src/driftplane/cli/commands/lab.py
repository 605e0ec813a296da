from pathlib import Path
from typing import Annotated

import typer

from driftplane.cli import options, output


def command(
    policies: options.Policies = None,
    V: Annotated[
        float | None, typer.Option("-V", help="For every policy. Otherwise greedy gets 0.5.")
    ] = None,
    seconds: Annotated[float, typer.Option(min=1, max=600, help="How long each policy runs.")] = 8,
    seed: Annotated[int, typer.Option(min=0, help="Fixes the arrivals.")] = 1,
    chart: Annotated[Path, typer.Option(help="Where the chart goes: .png, .pdf or .svg.")] = Path("lab.png"),
    as_json: output.JsonFlag = False,
) -> None:
    """Measure policies on a private Open vSwitch with real controllers.

    It needs Open vSwitch and the lab extra, but not root.

    \b
    Example:
      driftplane lab --seconds 5
    """
    from driftplane.experiments.wording import number
    from driftplane.lab import experiment
    from driftplane.report.figures import check_image_path, save_image
    from driftplane.report.lab import delay_chart

    check_image_path(chart)
    names = options.policy_names(policies) or ["static", "greedy", "waterfill"]
    trials = experiment.run_lab(names, V, seconds, seed)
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
