"""A CSV table of costs: a row a switch, a column a controller, and an empty cell where there is no path."""

import re
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from driftplane.errors import InputError, warn
from driftplane.files.formats import Format, Sample
from driftplane.files.numerals import readings
from driftplane.files.tables import Row, Table, fold
from driftplane.files.text import File, composed, line_blocks
from driftplane.model.arrays import Floats

MOST_BYTES = 128 * 2**20
MOST_SWITCHES = 1_000_000
MOST_COSTS = 20_000_000

_SWITCH = ("switch", "switches", "switchid", "switchname", "switchcontroller")
# A table of these is about the switches themselves.
_OF_A_SWITCH = {"load", "rate", "requests", "demand", "port", "ports", "dpid", "latitude", "longitude", "lat"}
_UNREACHABLE = ("", "inf", "infinity", "∞")
_SUMMARIES: dict[str, Callable[..., Floats]] = {
    "total": np.sum,
    "sum": np.sum,
    "mean": np.mean,
    "average": np.mean,
}


class CostTable(NamedTuple):
    switches: tuple[str, ...]
    controllers: tuple[str, ...]
    costs: Floats


def _table(path: File) -> Table:
    table = Table(path, lambda cells: next(filter(None, cells), "") in _SWITCH, MOST_BYTES)
    if table.header is None:
        # Only as a second choice, since a title may hold the word too.
        moved = Table(path, lambda cells: "switch" in cells, MOST_BYTES, "\t;|,")
        at = moved.column("switch")
        if at and all(not row.cells[0] or readings(row.cells[0]) for row in moved.sample):
            return moved
    return table


def _recognises(sample: Sample) -> bool:
    if sample.is_binary or len((table := _table(sample.path)).header or ()) < 2:
        return False
    costed = not table.sample or any(readings(cell) for row in table.sample for cell in row.cells[1:])
    dated = all(re.match(r"\d{4}-\d\d-\d\d|\d\d?/\d\d?/\d{4}", cell) for cell in (table.header or [])[1:])
    return costed and not dated and _OF_A_SWITCH.isdisjoint(map(fold, table.header or ()))


def _check_size(table: Table, controllers: int) -> None:
    rows = -table.header_line
    for _, block in line_blocks(table.path, MOST_BYTES):
        rows += block.count("\n") - block.count("\n\n")
        if rows > MOST_SWITCHES or rows * controllers > MOST_COSTS:
            raise InputError(
                f"is over the limit of {MOST_SWITCHES:,} switches or {MOST_COSTS:,} costs", table.path
            )


def _remarks(table: Table, header: list[str], columns: list[int]) -> list[int]:
    """The columns that hold words, and no cost in any row."""

    def words(rows: Iterable[Row], among: list[int]) -> list[int]:
        costed: set[int] = set()
        worded: set[int] = set()
        for _, cells in rows:
            for at in among:
                if at < len(cells) and cells[at].casefold() not in _UNREACHABLE:
                    (costed if re.search(r"\d|^#", cells[at]) else worded).add(at)
        return sorted(worded - costed)

    found = words(table.sample, columns)
    found = found and words(table.rows(), found)
    if len(found) == len(columns):
        return []
    for at in found:
        warn(f"{table.path}: the column {header[at]!r} holds no costs, and is left out")
    return found


def _is_summary(name: str, costs: Floats, above: Iterable[Floats]) -> bool:
    table = np.ma.masked_invalid(np.array(list(above)).reshape(-1, len(costs)))
    expected = _SUMMARIES[name.casefold()](table, axis=0)
    return len(table) > 1 and bool(np.ma.allclose(costs, expected, rtol=0.01))


def read_cost_table(path: File) -> CostTable:
    table = _table(path)
    header = table.header
    if header is None or len(header) < 2:
        raise InputError("a cost table needs the header switch,<controller>,...", path, "line 1")
    _check_size(table, len(header) - 1)
    named = next(at for at, cell in enumerate(header) if fold(cell) in _SWITCH)
    columns = [at for at in range(len(header)) if at != named]
    columns = sorted(set(columns) - set(_remarks(table, header, columns)))
    controllers = [header[at] for at in columns]
    if "" in controllers or len(set(map(composed, controllers))) < len(controllers):
        raise table.error(table.header_line, "each controller needs a name of its own")
    rows: dict[str, Floats] = {}
    seen: set[str] = set()
    for line, cells in table.rows():
        if cells == header:
            continue
        if len(cells) > len(header):
            raise table.error(
                line, f"has {len(cells) - 1} costs, but there are {len(controllers)} controllers"
            )
        if not (switch := cells[named]) or composed(switch) in seen:
            raise table.error(
                line, f"switch {switch!r} is listed twice" if switch else "the switch has no name"
            )
        given = [place for place, at in enumerate(columns) if cells[at].casefold() not in _UNREACHABLE]
        costs = np.full(len(columns), np.inf)
        costs[given] = table.numbers([cells[columns[place]] for place in given], [line] * len(given), "cost")
        if (wrong := (costs < 0) | (np.isfinite(costs) & (costs > 1e100))).any():
            cause = "is negative" if costs[wrong][0] < 0 else "is too large"
            raise table.error(line, f"the cost to {controllers[wrong.argmax()]!r} {cause}")
        if switch.casefold() in _SUMMARIES:
            if _is_summary(switch, costs, rows.values()):
                warn(f"{path}: line {line}: {switch!r} sums up the rows above it, and is left out")
                continue
            warn(f"{path}: line {line}: {switch!r} was read as a switch; remove the row if it is a summary")
        rows[switch] = costs
        seen.add(composed(switch))
    if not rows:
        raise table.error(table.header_line, "there are no switches below the header")
    return CostTable(tuple(rows), tuple(controllers), np.array(list(rows.values())))


FORMAT = Format(
    "cost-table",
    "cost table",
    "cost table",
    "a row for each switch and a column for each controller",
    _recognises,
    read_cost_table,
)
