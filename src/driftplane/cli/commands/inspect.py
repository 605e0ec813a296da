from pathlib import Path
from typing import Annotated, Literal

import typer

from driftplane.cli import output, stating


def _cell(value: object) -> str:
    if isinstance(value, list):
        return "; ".join(value) or "none"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "-" if value is None else f"{round(value, 4):,}" if isinstance(value, int | float) else str(value)


def _list_formats(wanted: bool) -> None:
    if wanted:
        from driftplane.experiments.sorting import FORMATS

        listed = (each for each in FORMATS if each.summary)
        rows = (
            (each.key, each.kind, f"{each.name}: {each.summary}", ", ".join(each.roles)) for each in listed
        )
        output.print_table(rows, ["format", "kind", "what is read", "columns"])
        raise typer.Exit


def command(
    files: Annotated[list[str], typer.Argument(metavar="FILE...", help="A file, or topohub:GROUP/NAME.")],
    starter: Annotated[
        Path | None, typer.Option("--starter", "--output", "-o", help="Write a first scenario for them here.")
    ] = None,
    format: Annotated[
        list[str] | None,
        typer.Option(help="The format, if it is not recognised. Repeat it for a network and a trace."),
    ] = None,
    columns: stating.Columns = None,
    link_unit: stating.LinkUnit = None,
    values: Annotated[
        Literal["counts", "rates", "counters"] | None, typer.Option(help="What a monitor's numbers are.")
    ] = None,
    interval: Annotated[float | None, typer.Option(help="The seconds in a row of a series.")] = None,
    formats: Annotated[
        bool, typer.Option("--formats", help="List the formats.", callback=_list_formats, is_eager=True)
    ] = False,
    as_json: output.JsonFlag = False,
) -> None:
    """Say what a scenario, network or trace holds.

    \b
    Example:
      driftplane inspect topohub:sndlib/germany50 --starter germany.toml
    """
    from driftplane.experiments.inspection import describe
    from driftplane.experiments.sorting import sort_files
    from driftplane.files.formats import parse_columns

    by_kind = sort_files(files, format, parse_columns(columns or ()), link_unit, values, interval)
    found = describe(by_kind)
    if starter:
        from driftplane.experiments.starter import write_starter

        write_starter(by_kind, starter)
    if as_json:
        output.print_json(found | ({"starter": str(starter)} if starter else {}))
        return
    trace = found.pop("trace", {})
    output.print_table(
        (key.replace("_", " "), _cell(value)) for key, value in [*found.items(), *trace.items()]
    )
    if starter:
        output.say(f"Wrote {starter}. Put in your own figures where it says a guess.")
