import signal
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
    if not check:
        # Until there is something to reload, a reload must not end the program.
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
    from driftplane.errors import warn
    from driftplane.live.setup import load_setup

    setup = load_setup(path)
    if check:
        for warning in setup.warnings:
            warn(f"{path}: {warning}")
        settings = setup.settings
        output.say(f"{path} is valid: {settings.policy}, {'with' if settings.local else 'no'} devolution")
        for each in settings.controllers:
            output.say(
                f"  {each.name} at {each.address}"
                + (
                    ""
                    if each.capacity is None
                    else f" takes {settings.per_second(each.capacity):,.10g} a second"
                )
                + ("" if each.backlog else ", and will be measured" if each.capacity else " will be measured")
            )
        return
    from driftplane.live.agent import serve

    output.start_logging(log_level)
    serve(setup, record)
