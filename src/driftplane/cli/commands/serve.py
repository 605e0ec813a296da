from pathlib import Path
from typing import Annotated

import typer

from driftplane.cli import options, output


def command(
    path: options.ProxyPath,
    check: options.Check = False,
    record: Annotated[
        Path | None, typer.Option(help="Write arrivals to this CSV trace, with a scenario that replays it.")
    ] = None,
    log_level: options.LogLevel = "info",
) -> None:
    """Run the OpenFlow proxy between switches and controllers.

    SIGHUP reloads the file, and SIGTERM drains and stops.

    \b
    Example:
      driftplane serve proxy.toml
    """
    from driftplane.errors import warn
    from driftplane.live.setup import load_setup

    setup = load_setup(path)
    if check:
        for warning in setup.warnings:
            warn(f"{path}: {warning}")
        settings = setup.settings
        devolution = "with" if settings.local else "no"
        output.say(
            f"{path} is valid: {len(settings.controllers)} controllers, {settings.policy}, {devolution} devolution"
        )
        return
    from driftplane.live.agent import serve

    output.start_logging(log_level)
    serve(setup, record)
