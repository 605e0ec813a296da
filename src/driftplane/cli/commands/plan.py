from pathlib import Path
from typing import Annotated

import typer

from driftplane.cli import options, output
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
    from driftplane.planning import wording
    from driftplane.planning.sizing import plan
    from driftplane.report.plan import check_folder, write_plan
    from driftplane.topology.readers import is_network

    check_folder(folder, path)
    if path.suffix.lower() != ".toml" and is_network(str(path)):
        raise InputError(
            f"is a network; make a scenario of it with: inspect {path} --starter start.toml", path
        )
    found = plan(
        path,
        target_ms,
        failures=failures,
        allowed=allowed and options.site_names(allowed),
        hop_ms=hop_ms,
        most=most,
        policy=policy,
        V=V,
        changes=options.changes_from(sets),
        jobs=jobs,
    )
    for note in found._brief.base.notes:
        warn(f"{path}: {note}")
    files = write_plan(found, folder)
    if as_json:
        output.print_json(found.summary() | {"files": {key: str(file) for key, file in files.items()}})
        return
    output.say(wording.question(found._brief))
    if rows := wording.rows(found):
        output.print_table(rows, wording.HEADER)
    output.say(f"{wording.answer(found)}\nWrote {', '.join(map(str, files.values()))}.")
