"""Where controllers may go: the nodes of a network, or the columns of a cost table."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from driftplane.errors import InputError, suggest
from driftplane.files.text import composed
from driftplane.model.arrays import Floats, Ints
from driftplane.scenario.source import Source
from driftplane.topology.cost_table import read_cost_table
from driftplane.topology.network import Network
from driftplane.topology.placement import candidates


@dataclass(frozen=True, eq=False)
class Ground:
    name: str
    network: Network | None
    metric: str
    names: tuple[str, ...]
    """Of every site, allowed or not. A site is an index into these."""
    allowed: Ints
    distance: Floats
    """From each allowed site to each switch."""
    parts: Ints
    """The number of each switch's connected part."""
    guessed: frozenset[int]
    """The sites whose distances rest on a guessed position."""

    def costs(self, sites: Sequence[int]) -> Floats:
        """A row for each site."""
        rows: Floats = self.distance[self.allowed.searchsorted(sites)]
        return rows


def ground_of(source: Source, allowed: Sequence[str] | None, hop_ms: float) -> Ground:
    keys = source.settings.network
    if not (keys.file or keys.costs):
        cause = "a plan needs a network file or a cost table, whose nodes or columns are the possible sites"
        raise source.error("network", cause)
    if keys.metric == "latency" and hop_ms:
        raise source.error("network.metric", "is latency, so a time for each hop does not apply")
    if not keys.file:
        return _of_table(source, str(keys.costs), allowed)
    network, metric = source.network(), keys.metric
    if (
        network.link_ms is not None
        and network.has_latency
        and not hop_ms
        and "metric" not in keys.model_fields_set
    ):
        metric = "latency"
    try:
        sites = candidates(network, allowed)
    except InputError as error:
        raise InputError(
            error.cause, source.document.file, "allowed sites" if allowed else "network"
        ) from None
    with source.at("network.metric"):
        distance = network.distances(metric, sites)
    guessed = frozenset(network.guessed if metric == "latency" else ())
    return Ground(
        network.name, network, metric, network.nodes, np.array(sites), distance, network.parts, guessed
    )


def _of_table(source: Source, file: str, allowed: Sequence[str] | None) -> Ground:
    from scipy.sparse import bmat, csr_array
    from scipy.sparse.csgraph import connected_components

    with source.at("network.costs"):
        table = read_cost_table(source.path(file))
    column = {composed(name): at for at, name in enumerate(table.controllers)}
    for name in allowed or ():
        if composed(name) not in column:
            cause = f"the cost table has no column {name!r}{suggest(name, table.controllers)}"
            raise InputError(cause, source.document.file, "allowed sites")
    sites = np.unique([column[composed(name)] for name in allowed or table.controllers])
    reach = csr_array(np.isfinite(table.costs))
    parts = connected_components(bmat([[None, reach], [reach.T, None]]))[1][: len(table.switches)]
    return Ground(
        name=source.path(file).stem,
        network=None,
        metric=source.settings.network.metric,
        names=table.controllers,
        allowed=sites,
        distance=table.costs.T[sites],
        parts=np.unique(parts, return_inverse=True)[1],
        guessed=frozenset(),
    )
