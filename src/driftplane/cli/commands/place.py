from typing import Annotated, Literal

import typer

from driftplane.cli import options, output, stating
from driftplane.errors import InputError, warn


def command(
    topology: Annotated[list[str], typer.Argument(help="A network's files, or topohub:GROUP/NAME.")],
    count: Annotated[int, typer.Option(help="How many controllers.")],
    objective: Annotated[Literal["mean", "worst"], typer.Option(help="The distance to minimise.")] = "mean",
    metric: Annotated[Literal["hops", "latency"], typer.Option(help="Latency is one-way, in ms.")] = "hops",
    allowed: options.Allowed = None,
    load: Annotated[
        str | None, typer.Option(help="A CSV table of switch,load, or demands for the network's own.")
    ] = None,
    capacity: Annotated[
        float | None, typer.Option(help="The most load for a controller. Without --load, a switch counts 1.")
    ] = None,
    format: Annotated[str | None, typer.Option(help="The network's format, if it is not recognised.")] = None,
    columns: stating.Columns = None,
    link_unit: stating.LinkUnit = None,
    as_json: output.JsonFlag = False,
) -> None:
    """Find the best sites for controllers.

    \b
    Example:
      driftplane place topohub:sndlib/germany50 --count 5 --metric latency
    """
    from driftplane.files.formats import parse_columns
    from driftplane.topology.loads import read_loads
    from driftplane.topology.placement import place
    from driftplane.topology.readers import read_network

    network = read_network(topology, format=format, columns=parse_columns(columns or ()), link_unit=link_unit)
    for note in network.notes:
        warn(f"{topology[0]}: {note}")
    if metric == "hops" and network.link_ms is not None:
        warn(f"{topology[0]}: has latencies, which only --metric latency uses")
    loads = network.demands if load == "demands" else read_loads(load, network) if load else None
    if load and loads is None:
        raise InputError("has no measured demands", topology[0])
    sites = allowed and options.site_names(allowed)
    try:
        found = place(network, count, objective, metric, allowed=sites, load=loads, capacity=capacity)
    except InputError as error:
        raise InputError(error.cause, topology[0]) from None
    if metric == "latency" and (
        guessed := [network.nodes[at] for at in found.indices if at in network.guessed]
    ):
        warn(
            f"{topology[0]}: the position of {', '.join(guessed)} was guessed; --allowed can rule a site out"
        )
    if as_json:
        output.print_json({"sites": found.sites, "mean": found.mean, "worst": found.worst, "gap": found.gap})
        return
    unit = "ms" if metric == "latency" else "hops"
    output.print_table(
        [
            ("sites", ", ".join(found.sites)),
            ("mean", f"{found.mean:.4g} {unit}"),
            ("worst", f"{found.worst:.4g} {unit}"),
            ("proved", f"within {found.gap:.3%} of the best" if found.gap else "the best"),
        ]
    )
