"""A CSV table of each switch's load, with the header switch,load."""

import numpy as np

from driftplane.errors import InputError
from driftplane.files.tables import Table
from driftplane.files.text import File
from driftplane.model.arrays import Floats
from driftplane.topology.network import Network

MOST_BYTES = 4 * 2**20
_NAMES = ("switch", "node", "name", "site")
_LOADS = ("load", "rate", "requests", "demand", "weight")


def read_loads(path: File, network: Network) -> Floats:
    """A switch that is left out has no load."""
    table = Table(path, lambda cells: bool({*cells} & {*_NAMES} and {*cells} & {*_LOADS}), MOST_BYTES)
    named, loaded = table.column(*_NAMES), table.column(*_LOADS)
    if named is None or loaded is None:
        raise table.error(1, "a table of loads needs the header switch,load")
    loads = np.full(len(network.nodes), np.nan)
    for line, cells in table.rows():
        if cells == table.header:
            continue
        if len(cells) > table.width:
            raise table.error(line, f"has {len(cells)} cells where {table.width} are expected")
        try:
            node = network.find(cells[named])
        except InputError as error:
            if cells[named].casefold() in ("total", "sum"):
                continue
            raise table.error(line, error.cause) from None
        if not np.isnan(loads[node]):
            raise table.error(line, f"switch {cells[named]!r} is listed twice")
        loads[node] = table.number(cells[loaded], line, "load")
        if loads[node] < 0:
            raise table.error(line, "a load cannot be negative")
    loads[np.isnan(loads)] = 0
    if not loads.any():
        raise table.error(table.header_line, "no switch below the header has any load")
    return loads
