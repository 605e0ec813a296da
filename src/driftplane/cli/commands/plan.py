from pathlib import Path
from typing import Annotated, Literal

import typer

from driftplane.cli import options, output, stating
from driftplane.errors import InputError, warn


def command(
    path: options.ScenarioPath,
    target_ms: Annotated[
        float, typer.Option("--target-ms", "--p99", help="The most p99 delay in ms, with the round trip.")
    ],
    failures: Annotated[bool, typer.Option(help="Also meet it with any one controller down.")] = True,
    allowed: options.Allowed = None,
    hop_ms: Annotated[float, typer.Option(help="The one-way time of a hop, where costs are in hops.")] = 0,
    most: Annotated[int, typer.Option(help="The most controllers to try.")] = 32,
    policy: Annotated[
        str | None, typer.Option("--policy", "-p", help="Try only this dynamic policy.")
    ] = None,
    V: options.Weight = None,
    sample: Annotated[
        bool, typer.Option(help="Simulate a sample of the busiest hours, or else every request in them.")
    ] = True,
    format: Annotated[str | None, typer.Option(help="The network's format, if it is not recognised.")] = None,
    columns: stating.Columns = None,
    link_unit: stating.LinkUnit = None,
    traffic_format: Annotated[str | None, typer.Option(help="As --format, for the traffic's file.")] = None,
    traffic_columns: Annotated[
        list[str] | None, typer.Option(help="As --columns, for the traffic's file.")
    ] = None,
    values: Annotated[
        Literal["counts", "rates", "counters"] | None, typer.Option(help="What a monitor's numbers are.")
    ] = None,
    sets: options.Sets = None,
    folder: Annotated[
        Path, typer.Option("--output", "-o", help="The folder for the report and files.")
    ] = Path("plan"),
    jobs: options.Jobs = None,
    as_json: output.JsonFlag = False,
) -> None:
    """Find the fewest controllers, and their sites, that meet a delay target.

    \b
    Example:
      driftplane plan germany50.toml --target-ms 20
    """
    from driftplane.files.formats import parse_columns
    from driftplane.planning import wording
    from driftplane.planning.sizing import plan
    from driftplane.report.plan import check_folder, write_plan
    from driftplane.topology.readers import is_network

    check_folder(folder, path)
    if path.suffix.lower() != ".toml" and is_network(str(path)):
        raise InputError(
            f"is a network; make a scenario of it with: inspect {path} --starter start.toml", path
        )
    stated = {
        "network.format": format,
        "network.columns": parse_columns(columns or ()),
        "network.link_unit": link_unit,
        "traffic.format": traffic_format,
        "traffic.columns": parse_columns(traffic_columns or ()),
        "traffic.values": values,
    }
    found = plan(
        path,
        target_ms,
        failures=failures,
        allowed=allowed and options.site_names(allowed),
        hop_ms=hop_ms,
        most=most,
        policy=policy,
        V=V,
        changes=options.changes_from(sets) | {key: value for key, value in stated.items() if value},
        jobs=jobs,
        sample=sample,
    )
    for note in found._question.notes:
        warn(f"{path}: {note}")
    files = write_plan(found, folder)
    if as_json:
        output.print_json(found.summary() | {"files": {key: str(file) for key, file in files.items()}})
        return
    output.say(wording.asked(found))
    if rows := wording.rows(found):
        output.print_table(rows, wording.HEADER)
    output.say("\n".join([wording.answer(found), *wording.reasons(found)]))
    output.say(f"Wrote {', '.join(map(str, files.values()))}.")
