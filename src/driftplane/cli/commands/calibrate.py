from dataclasses import asdict
from typing import Annotated, Literal

import typer

from driftplane.cli import output
from driftplane.errors import InputError, warn

_SHORT_OF_CAPACITY = {
    "generator": "the generator itself was the limit: it could send no faster on this machine",
    "max_rate": "the controller kept up with --max-rate",
    "time": "the time ran out before the controller was overloaded; raise --seconds",
}
# Overloads that differ by more than this share of the capacity make it doubtful.
_UNSTEADY = 0.3


def command(
    address: Annotated[
        str, typer.Argument(metavar="ADDRESS", help="Where the controller listens: HOST:PORT.")
    ],
    switches: Annotated[int, typer.Option(min=1, max=500, help="How many switches to emulate.")] = 8,
    openflow: Annotated[
        Literal["1.0", "1.3", "1.4", "1.5"] | None,
        typer.Option(help="The version to speak. Otherwise the controller's highest."),
    ] = None,
    vlan: Annotated[
        int | None, typer.Option(min=1, max=4094, help="Tag the frames, as Faucet needs.")
    ] = None,
    max_rate: Annotated[
        int, typer.Option(min=10, max=500_000, help="The most requests a second to offer.")
    ] = 200_000,
    seconds: Annotated[int, typer.Option(min=5, max=600, help="The longest that it may take.")] = 50,
    as_json: output.JsonFlag = False,
) -> None:
    """Measure a running controller's capacity, and its delay against load.

    Use a spare instance: the controller is overloaded, and learns switches and hosts that do not exist.

    \b
    Example:
      driftplane calibrate 127.0.0.1:6653
    """
    from pydantic import TypeAdapter, ValidationError

    from driftplane.calibration import cores
    from driftplane.calibration.capacity import calibrate
    from driftplane.experiments.wording import number
    from driftplane.openflow.hello import version_name
    from driftplane.openflow.wire import VERSIONS
    from driftplane.proxy.settings import Address

    try:
        address = TypeAdapter(Address).validate_python(address)
    except ValidationError:
        cause = f"should be a host and a port, such as 127.0.0.1:6653 or [::1]:6653 (got {address!r})"
        raise InputError(cause, place="ADDRESS") from None
    warn(
        f"{address} must be a spare instance: it will be overloaded, and will learn switches and hosts "
        "that do not exist"
    )
    versions = [each for each in VERSIONS if openflow in (None, version_name(each))]
    found = calibrate(address, switches, versions, vlan, max_rate, seconds)
    capacity, overloads = found.capacity_per_s, found.overloads_per_s
    if reason := _SHORT_OF_CAPACITY.get(found.limited_by):
        warn(f"{reason}. The capacity is only a lower bound")
    elif max(overloads) - min(overloads) > _UNSTEADY * capacity:
        warn(
            f"the controller was unsteady, at {min(overloads):,.0f} to {max(overloads):,.0f} requests a second. "
            "Its machine may be busy, or it may slow down as it learns hosts"
        )
    if not reason and found.cores_busy and found.cores_busy > cores.FULL:
        warn(
            f"this machine's cores were {found.cores_busy:.0%} busy, so the controller may have waited for one. "
            "It may handle more on a quiet machine"
        )
    if found.answered_share < 0.98:
        warn(f"it answered {found.answered_share:.0%} of requests at light load; the rest count as handled")
    if as_json:
        output.print_json(asdict(found))
        return
    output.say(
        f"{address} handles {'at least ' * bool(reason)}{capacity:,.0f} requests a second "
        f"from {switches} OpenFlow {found.openflow} switch{'es' * (switches > 1)}.\n"
    )
    output.print_table(
        [
            [f"{point.load_per_s:,.0f}", f"{point.load_per_s / capacity:.0%}", f"{point.answered_share:.0%}"]
            + [number(delay) for delay in point.delay_ms.values()]
            for point in found.curve
        ],
        ["requests a second", "of capacity", "answered", "mean ms", "p50 ms", "p99 ms"],
    )
    output.say(f'\nFor a scenario, and so for plan:\n\n[controllers]\ncapacity = "{capacity:.0f}/s"')
