"""Options that commands share."""

import csv
import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from driftplane.errors import InputError, warn

if TYPE_CHECKING:
    from driftplane.scenario.scenario import Scenario

ScenarioPath = Annotated[Path, typer.Argument(metavar="SCENARIO", help="A scenario file.")]
Policies = Annotated[
    list[str] | None,
    typer.Option(
        "--policy", "--policies", "-p", help="Names or FILE.py:Class, with commas or repeated; or all."
    ),
]
Weight = Annotated[float | None, typer.Option("-V", help="The weight of cost against backlog.")]
Slots = Annotated[int | None, typer.Option(help="How many slots to run.")]
Warmup = Annotated[int | None, typer.Option(help="How many of those to leave out of the means.")]
Seed = Annotated[int | None, typer.Option(help="Fixes the arrivals and every other draw.")]
Staleness = Annotated[
    int | None, typer.Option(help="Switches decide alone, from backlogs this many slots old.")
]
Sets = Annotated[list[str] | None, typer.Option("--set", help="Change a scenario key: traffic.rate=3.")]
Outputs = Annotated[list[Path] | None, typer.Option("--output", "-o", help="Save results as .json or .csv.")]
Hindsight = Annotated[
    bool,
    typer.Option(
        "--hindsight", help="Add a lower bound on the cost of any schedule that held no more backlog."
    ),
]
Jobs = Annotated[int | None, typer.Option(min=1, max=1024, help="How many cores to use. All by default.")]
Allowed = Annotated[
    list[str] | None, typer.Option(help="The only sites to choose from, with commas or repeated.")
]
ProxyPath = Annotated[Path, typer.Argument(metavar="FILE", help="A proxy file.")]
Check = Annotated[bool, typer.Option("--check", help="Check the file and all it names, and exit.")]
LogLevel = Annotated[
    Literal["debug", "info", "warning", "error"], typer.Option(help="The least that is logged.")
]


def listed(values: list[str] | None) -> list[str]:
    return [part.strip() for value in values or () for part in value.split(",") if part.strip()]


def site_names(values: list[str]) -> list[str]:
    """A name that holds a comma goes in double quotes, as in CSV."""
    rows = csv.reader((line for value in values for line in value.splitlines()), skipinitialspace=True)
    if not (names := [name.strip() for row in rows for name in row if name.strip()]):
        raise InputError("names no site", place="--allowed")
    return names


def changes_from(sets: list[str] | None) -> dict[str, Any]:
    return {key: value_of(value) for key, value in (assignment(each, "--set") for each in sets or ())}


def policy_names(values: list[str] | None) -> list[str]:
    from driftplane.policies.registry import BUILT_IN

    return [name for each in listed(values) for name in (BUILT_IN if each == "all" else [each])]


def assignment(text: str, option: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"should be KEY=VALUE (got {text!r})", place=option)
    return key.strip(), value.strip()


def value_of(text: str) -> Any:
    """As in a scenario file, except that words need no quotes."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text


def scenario_from(
    path: Path,
    sets: list[str] | None,
    slots: int | None,
    warmup: int | None,
    seed: int | None,
    staleness: int | None,
) -> "Scenario":
    from driftplane.scenario.scenario import load_scenario

    changes = changes_from(sets)
    flags = {"run.slots": slots, "run.warmup": warmup, "run.seed": seed, "scheduler.staleness": staleness}
    scenario = load_scenario(
        path, changes | {key: value for key, value in flags.items() if value is not None}
    )
    for note in scenario.notes:
        warn(f"{path}: {note}")
    return scenario


def checked_outputs(paths: list[Path] | None) -> list[Path]:
    """Refuses a wrong name before the work, not after it."""
    from driftplane.experiments.saving import check_result_path

    for path in paths or ():
        check_result_path(path)
    return paths or []
