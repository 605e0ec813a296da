import signal

from driftplane.cli import options, output


def command(
    path: options.ProxyPath, check: options.Check = False, log_level: options.LogLevel = "info"
) -> None:
    """Decide for the switches of all proxy agents, over NATS.

    It reads a proxy file whose [cluster] table has mode = "centralized".

    \b
    Example:
      driftplane scheduler proxy.toml
    """
    if not check:
        # Until there is something to reload, a reload must not end the program.
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
    from driftplane.live.setup import load_setup

    setup = load_setup(path, scheduler=True)
    if check:
        output.say(f"{path} is valid")
        return
    from driftplane.live.cluster import schedule

    output.start_logging(log_level)
    schedule(setup)
