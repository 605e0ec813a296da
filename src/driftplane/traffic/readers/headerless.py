"""Tables with no header, whose cells alone must show that they are a trace."""

import re
from itertools import pairwise

import numpy as np

from driftplane.errors import InputError
from driftplane.files.numerals import readings
from driftplane.files.tables import Table
from driftplane.traffic.readers.clock import is_written_time
from driftplane.traffic.readers.columns import ADDRESS, NAME_THEM, Columns, cells_of, is_time, mostly

_VPC_STATES = ("OK", "NODATA", "SKIPDATA")
_YEAR = 366 * 86_400
_MOST_TITLES = 3
_BEYOND_CHANCE = 4.2
_FEWEST_TO_JUDGE = 8


def is_vpc_log(table: Table) -> bool:
    """Amazon's default record: 14 fields, from the version to the log's status, maybe behind a log's own time."""
    rows = [row.cells for row in table.sample]
    return mostly(
        len(row) in (14, 15) and row[-12].startswith("eni-") and row[-1] in _VPC_STATES for row in rows
    )


def from_cells(table: Table) -> Columns:
    if not table.sample:
        raise InputError("holds no rows", table.path)
    if is_vpc_log(table):
        shift = int(mostly(len(row.cells) == 15 for row in table.sample))
        return Columns({"time": 10 + shift, "source": 3 + shift, "destination": 4 + shift})
    titles = next((at for at, row in enumerate(table.sample[:50]) if is_time(row.cells[0])), None)
    if titles is None or any(len(row.cells) > 1 for row in table.sample[:titles]):
        raise table.error(table.sample[0].line, f"no column of times or slots was found; {NAME_THEM}")
    columns = [cells_of(table, at, titles) for at in range(table.width)]
    addresses = [at for at, cells in enumerate(columns) if at and mostly(map(ADDRESS.fullmatch, cells))]
    if len(addresses) >= 2:
        at = {"time": 0, "source": addresses[0], "destination": addresses[1]}
        return Columns(
            at, note="has no header; read as flows, from its first time and addresses", titles=titles
        )
    whole = [mostly(map(str.isdecimal, cells)) for cells in columns]
    if table.width == 1:
        roles = ["time"]
    elif table.width == 2:
        roles = ["time", "requests" if all(map(str.isdecimal, columns[1])) else "switch"]
    elif table.width == 3 and whole[2]:
        roles = ["slot" if whole[0] and len(columns[0][0]) < 10 else "time", "switch", "requests"]
    else:
        raise table.error(table.sample[0].line, f"there is no header; {NAME_THEM}")
    at = {role.replace("requests", "counts"): position for position, role in enumerate(roles)}
    note = f"has no {'known ' * bool(titles)}header; read as {','.join(roles)}"
    if table.width == 1 and all(marks := list(map(readings, columns[0]))):
        times = [each.get(".", each.get(",", 0.0)) for each in marks]
        if times != sorted(times):
            note += '. They are not in order; if they are gaps or counts, put "gap" or "requests" above them'
    return Columns(at, note=note, titles=titles)


def _is_measurement(cell: str) -> bool:
    return not cell.isdecimal() and not ADDRESS.fullmatch(cell) and bool(readings(cell)) and len(cell) != 16


def _are_dates(values: list[float]) -> bool:
    """Seconds or finer since 1970, from 1990 to 2065, nearly all within one year."""
    middle = float(np.median(values))
    scale = next((each for each in (1, 1e3, 1e6, 1e9) if 6e8 < middle / each < 3e9), None)
    return scale is not None and np.mean(abs(np.array(values) - middle) < _YEAR / 2 * scale) >= 0.9


def recognises(table: Table) -> bool:
    """Any table begins with numbers, so these must be dates, or come in order, or have names beside them."""
    try:
        found = from_cells(table)
    except InputError:
        return False
    rows = [row.cells for row in table.sample[found.titles :] if is_time(row.cells[0])]
    if found.titles > _MOST_TITLES or 2 * len(rows) <= len(table.sample) - found.titles:
        return False
    if "source" not in found.at and any(len(row) != table.width for row in rows[:-1]):
        return False
    names = [row[1] for row in rows if "switch" in found.at and len(row) > 1]
    # Switches come round again, and counts beside counts do not.
    varied = len(names) > 3 and len(set(names)) > 0.75 * len(names) and all(len(each) < 16 for each in names)
    if any(map(_is_measurement, names)) or (table.width == 3 and varied and all(map(str.isdecimal, names))):
        return False
    if mostly(is_written_time(row[0]) for row in rows):
        return True
    marks = [readings(row[0]) for row in rows]
    times = [each.get(".", each.get(",", 0.0)) for each in marks]
    if _are_dates(times):
        return True
    if "source" in found.at:
        # Flow logs begin with a version or a row's number as often as with a time.
        return not all(row[0].isdecimal() for row in rows)
    whole = all(row[0].isdecimal() for row in rows)
    if names and not any(map(str.isdecimal, names)):
        # Each name once beside a whole number is a list of nodes.
        return not whole or table.width == 3 or len(set(names)) < len(names)
    steps = np.diff(times)
    # Rows may be grouped by switch, and a log may be a little out of order.
    if np.count_nonzero(steps < 0) > len(steps) // 10:
        return table.width == 1 and (_trends(times) or (not whole and _is_short_list(times)))
    return table.width == 1 or not whole or not _could_be_links(rows)


def is_grid(table: Table) -> bool:
    """Whether it has one row for every slot and switch. So has a numbered leaf-spine network's list of links."""
    rows = [row.cells for row in table.sample]
    if table.header or not all(
        len(row) == 3 and all(re.fullmatch("[0-9]{1,9}", c) for c in row) for row in rows
    ):
        return False
    slots, switches = ({int(row[at]) for row in rows} for at in (0, 1))
    every = len({(row[0], row[1]) for row in rows}) == len(slots) * len(switches) == len(rows)
    return every and min(len(slots), len(switches)) > 1 and max(slots) - min(slots) == len(slots) - 1


def _trends(times: list[float]) -> bool:
    """Whether they are roughly in order, either way, as when flows are logged at their ends."""
    ranks = np.argsort(np.argsort(times))
    # Shuffled numbers have a rank correlation of about one over the root of their count.
    return bool(
        abs(np.corrcoef(ranks, np.arange(len(ranks)))[0, 1]) * np.sqrt(len(ranks) - 1) > _BEYOND_CHANCE
    )


def _is_short_list(times: list[float]) -> bool:
    """Whether they are too few for order to show, and start from about zero, as rates do not."""
    return len(times) < _FEWEST_TO_JUDGE and 0 <= min(times) <= max(times) / 4


def _could_be_links(rows: list[list[str]]) -> bool:
    if not all(re.fullmatch(r"[0-9]{1,18}", cell) for row in rows for cell in row[:2]) or len(rows[-1]) < 2:
        return True
    first, second = ([int(row[at]) for row in rows] for at in (0, 1))
    if len(rows[0]) == 3:
        # The same few switches come round slot after slot, as no graph's nodes do.
        loops = sum(one == other for one, other in zip(first, second, strict=True))
        return loops < 2 and len(set(first)) < 10 * len(set(second))
    even = len({later - earlier for earlier, later in pairwise(first)}) == 1 and first[0] != first[1]
    pairs = list(zip(first, second, strict=True))
    # Each node once with its parent or its successor is a tree, a path or a ring.
    chained = all(b < a for a, b in pairs) or all(a < b <= first[-1] + 1 for a, b in pairs[:-1])
    return not even or len(rows) < 4 or chained
