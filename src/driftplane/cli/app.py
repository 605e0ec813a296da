"""The `driftplane` program: finds the commands, and turns errors into one message and an exit status."""

import importlib
import io
import pkgutil
import sys
import warnings
from typing import Annotated

import typer

from driftplane import progress
from driftplane.cli import commands, output
from driftplane.errors import DriftplaneError, InputError, InputWarning
from driftplane.version import __version__


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"driftplane {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Decide which SDN controller takes each switch's requests: simulate it, plan for it, and run it live."""


def _build() -> typer.Typer:
    # Plain help text, because Rich's takes longer to import than everything else together.
    app = typer.Typer(
        name="driftplane",
        callback=_options,
        no_args_is_help=True,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
    for module in pkgutil.iter_modules(commands.__path__):
        app.command(module.name)(importlib.import_module(f"{commands.__name__}.{module.name}").command)
    return app


def main(arguments: list[str] | None = None) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the terminal's encoding lacks must not end the run.
        sys.stdout.reconfigure(errors="backslashreplace")
    with (
        warnings.catch_warnings(),
        progress.shown_by(output.progress_bar),
        progress.first_compiling(lambda: output.note(output.COMPILING)),
    ):
        warnings.simplefilter("default", InputWarning)
        warnings.showwarning = lambda message, *_, **__: output.note(f"warning: {message}")
        try:
            _build()(arguments, prog_name="driftplane")
        except DriftplaneError as error:
            output.note(f"error: {error}")
            sys.exit(2 if isinstance(error, InputError) else 1)
