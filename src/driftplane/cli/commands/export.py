from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Literal

import typer

from driftplane.cli import options, output


def command(
    target: Annotated[Literal["mininet"], typer.Argument(metavar="mininet", help="What to write files for.")],
    path: options.ScenarioPath,
    folder: Annotated[Path, typer.Option("--output", "-o", help="The folder for the files.")] = Path("."),
    sets: options.Sets = None,
    as_json: output.JsonFlag = False,
) -> None:
    """Write a scenario's network as a Mininet topology, with the matching proxy file.

    \b
    Example:
      driftplane export mininet germany50.toml --output net
    """
    from driftplane.export.mininet import export_mininet

    done = export_mininet(options.scenario_from(path, sets, None, None, None, None), folder)
    if as_json:
        output.print_json(asdict(done))
        return
    output.say(f"Wrote {' and '.join(done.files)}: {len(done.switches):,} switches and {done.links:,} links.")
    if done.spare_links:
        output.say(f"Of the links, {done.spare_links:,} would close loops, and are built only with --loops.")
    output.say("Start a controller at each of these addresses, then the proxy, then the topology.\n")
    output.print_table([list(each) for each in done.controllers.items()], ["controller", "address"])
