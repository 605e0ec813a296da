from pathlib import Path
from typing import Annotated

import typer

from driftplane.cli import output


def _cell(value: object) -> str:
    if isinstance(value, list):
        return "; ".join(value) or "none"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "-" if value is None else f"{round(value, 4):,}" if isinstance(value, int | float) else str(value)


def command(
    files: Annotated[list[str], typer.Argument(metavar="FILE...", help="A file, or topohub:GROUP/NAME.")],
    starter: Annotated[
        Path | None, typer.Option("--starter", "--output", "-o", help="Write a first scenario for them here.")
    ] = None,
    as_json: output.JsonFlag = False,
) -> None:
    """Say what a scenario, network or trace holds.

    \b
    Example:
      driftplane inspect topohub:sndlib/germany50 --starter germany.toml
    """
    from driftplane.experiments.inspection import inspect

    found = inspect(*files)
    if starter:
        from driftplane.experiments.starter import write_starter

        write_starter(files, starter)
    if as_json:
        output.print_json(found | ({"starter": str(starter)} if starter else {}))
        return
    trace = found.pop("trace", {})
    output.print_table(
        (key.replace("_", " "), _cell(value)) for key, value in [*found.items(), *trace.items()]
    )
    if starter:
        output.say(f"Wrote {starter}. Put in your own figures where it says a guess.")
