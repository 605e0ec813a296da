"""What the columns of a trace's table hold, from its header or, without one, from its cells."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from driftplane.errors import InputError
from driftplane.files.numerals import readings
from driftplane.files.tables import Table, fold
from driftplane.traffic.readers.clock import is_written_time

# Folded headings, the most telling first.
_HEADINGS = {
    "slot": "slot slots timeslot slotindex slotnumber slotno slotid",
    "time": """time timestamp ts starttime start firstseen datefirstseen dateflowstart flowstart stime
        flowstarttime arrivaltime datetime frametimeepoch frametimerelative frametime timeepoch epoch
        epochtime unixtime eventtime requesttime times timestamps seconds second sec secs t arrival first
        when date""",
    "gap": "gap gaps interarrival interarrivals interarrivaltime interarrivaltimes iat",
    "switch": """switch switchid switchname dpid datapath datapathid sw switches node nodeid nodename
        device deviceid devicename router bridge site""",
    "counts": """requests request count counts requestcount numrequests nrequests numberofrequests arrivals
        flows newflows flowcount numflows packetins packetin reqs n""",
    "source": """idorigh sa srcaddr srcip src source sourceip sourceaddress srcipaddr ipsrc saddr address
        ip host""",
    "destination": """idresph da dstaddr dstip dst destination destinationip destinationaddress dstipaddr
        ipdst daddr destip""",
}
_SPELT_UNITS = {
    "ms": "ms msec millis milliseconds",
    "us": "us μs usec micros microseconds",
    "ns": "ns nsec nanos nanoseconds",
    "min": "min minutes",
    "day": "days",
    "s": "s sec secs seconds",
    "": "utc gmt iso local",
}
_KNOWN: dict[str, tuple[str, str]] = {
    name: (role, "") for role, names in _HEADINGS.items() for name in names.split()
}
for _name, (_role, _) in list(_KNOWN.items()):
    for _unit, _spellings in _SPELT_UNITS.items() if _role in ("time", "gap") else ():
        for _spelling in _spellings.split():
            for _joint in ("", "in"):
                _KNOWN.setdefault(_name + _joint + _spelling, (_role, _unit))
_KNOWN |= {name: ("time", unit) for unit in ("ms", "us", "ns") for name in _SPELT_UNITS[unit].split()}
_RANK = {name: rank for rank, name in enumerate(_KNOWN)}

_ADDRESS = re.compile(r"\d{1,3}(\.\d{1,3}){3}|[0-9a-f]*:[0-9a-f]*:[0-9a-f:.]*", re.I)
_NAME_THEM = "name the columns, as in slot,switch,requests or time,switch"


@dataclass
class Columns:
    at: dict[str, int]
    """The position of each role. A date kept apart from its time has the role "date"."""
    unit: str | None = None
    note: str | None = None
    titles: int = 0
    """Rows to skip above the first that holds a time."""


def is_header(folded: list[str]) -> bool:
    roles = {_KNOWN[cell][0] for cell in folded if cell in _KNOWN}
    return bool(roles & {"slot", "time", "gap"}) or folded == ["requests"]


def _is_time(cell: str) -> bool:
    return bool(readings(cell)) or is_written_time(cell)


def _cells(table: Table, column: int, skip: int = 0) -> list[str]:
    return [row.cells[column] for row in table.sample[skip:] if column < len(row.cells)]


def _mostly(tests: Iterable[object]) -> bool:
    outcomes = [bool(each) for each in tests]
    return 2 * sum(outcomes) > len(outcomes)


def from_header(table: Table, header: list[str]) -> Columns:
    found = Columns({})
    headings = [fold(cell) for cell in header]
    for name in sorted(set(headings) & set(_KNOWN), key=lambda name: (name == "date", _RANK[name])):
        role, unit = _KNOWN[name]
        if role not in found.at:
            if headings.count(name) > 1:
                raise table.error(table.header_line, f"two columns are headed {name!r}")
            found.at[role] = headings.index(name)
            if role == "time" or (role == "gap" and "time" not in found.at):
                found.unit = unit or None
    if "slot" in found.at or "time" in found.at:
        found.at.pop("gap", None)
    if "slot" in found.at:
        found.at.pop("time", None)
    elif "date" in headings and re.match(r"\d\d?:", "".join(_cells(table, found.at["time"])[:1])):
        found.at["date"] = headings.index("date")
    if "switch" in found.at:
        found.at.pop("source", None)
    lone_source = "source" in found.at and "destination" not in found.at
    if lone_source and not any(map(_ADDRESS.match, _cells(table, found.at["source"]))):
        found.at["switch"] = found.at.pop("source")
    if "source" not in found.at:
        found.at.pop("destination", None)
    unused = [repr(cell[:30]) for at, cell in enumerate(header) if cell and at not in found.at.values()]
    if unused and "slot" in found.at and "counts" not in found.at:
        raise table.error(table.header_line, f"the column {unused[0]} is not understood; {_NAME_THEM}")
    if unused and "source" not in found.at:
        each = "" if "counts" in found.at else "; each row is one request"
        found.note = f"columns not used: {', '.join(unused[:6])}{', ...' if len(unused) > 6 else ''}{each}"
    return found


def from_cells(table: Table) -> Columns:
    if not table.sample:
        raise InputError("holds no rows", table.path)
    titles = next((at for at, row in enumerate(table.sample[:50]) if _is_time(row.cells[0])), None)
    if titles is None or any(len(row.cells) > 1 for row in table.sample[:titles]):
        raise table.error(table.sample[0].line, f"no column of times or slots was found; {_NAME_THEM}")
    columns = [_cells(table, at, titles) for at in range(table.width)]
    addresses = [at for at, cells in enumerate(columns) if at and _mostly(map(_ADDRESS.fullmatch, cells))]
    if len(addresses) >= 2:
        at = {"time": 0, "source": addresses[0], "destination": addresses[1]}
        return Columns(
            at, note="has no header; read as flows, from its first time and addresses", titles=titles
        )
    whole = [_mostly(map(str.isdecimal, cells)) for cells in columns]
    if table.width == 1:
        roles = ["time"]
    elif table.width == 2:
        roles = ["time", "requests" if all(map(str.isdecimal, columns[1])) else "switch"]
    elif table.width == 3 and whole[2]:
        roles = ["slot" if whole[0] and len(columns[0][0]) < 10 else "time", "switch", "requests"]
    else:
        raise table.error(table.sample[0].line, f"there is no header; {_NAME_THEM}")
    at = {_KNOWN[role][0]: position for position, role in enumerate(roles)}
    return Columns(
        at, note=f"has no {'known ' * bool(titles)}header; read as {','.join(roles)}", titles=titles
    )


def could_be_links(table: Table) -> bool:
    """Whether a table with no header is as likely to be an edge list."""
    if table.width == 1 or not _mostly(cell.isdecimal() and len(cell) < 10 for cell in _cells(table, 0)):
        return False
    return _mostly(map(str.isdecimal, _cells(table, 1)))


def header_fits(table: Table, header: list[str]) -> bool:
    """Whether there are times under the heading that promises them."""
    timed = [at for at, cell in enumerate(header) if is_header([fold(cell)])]
    return not table.sample or any(_is_time(cell) for at in timed for cell in _cells(table, at)[:3])
