"""What the columns of a trace's table hold, from its header or from what the user states."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from driftplane.errors import InputError
from driftplane.files.formats import Stated
from driftplane.files.numerals import readings
from driftplane.files.tables import Table, fold
from driftplane.model.arrays import Floats
from driftplane.traffic.readers import headings
from driftplane.traffic.readers.amounts import BLANKS, is_amount
from driftplane.traffic.readers.clock import is_written_time

ROLES = ("time", "date", "slot", "gap", "switch", "requests", "source", "destination")
"""The columns that a user may name."""
NAME_THEM = (
    'name the columns, as in columns = { time = "Time", switch = 2, requests = 3 } under [traffic], '
    "or --columns time=Time,switch=2,requests=3"
)
ADDRESS = re.compile(r"\d{1,3}(\.\d{1,3}){3}|[0-9a-f]*:[0-9a-f]*:[0-9a-f:.]*", re.I)

# Folded headings, the most telling first.
_HEADINGS = {
    "slot": "slot slots timeslot slotindex slotnumber slotno slotid",
    "time": """time timestamp ts starttime start firstseen datefirstseen dateflowstart flowstart stime
        flowstarttime arrivaltime datetime frametimeepoch frametimerelative frametime timeepoch epoch
        epochtime unixtime eventtime requesttime times timestamps seconds second sec secs t arrival first
        when timeflowstart date""",
    "gap": "gap gaps interarrival interarrivals interarrivaltime interarrivaltimes iat",
    "switch": headings.SWITCH_HEADINGS,
    "exporter": "ra routerip routeraddr exporter exporterip exporteraddress sampleraddress",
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

_TIMING = ("slot", "time", "gap", "date")
# These name a switch only where the rows are a monitor's samples and nothing else does.
_SERIES_NAMES = ("series", "metric", "instance", "hostname", "name", "dpname", "exporter")
_HOST_NAMES = ("dpname", "hostname", *headings.SWITCH_KINDS)
_PACKET_IN = re.compile(r"(?:ofpt)?packetin")
_OTHER_MESSAGE = re.compile(
    r"ofpt(?!packetin)\w+|flowmod|packetout|echo(?:request|reply)|flowremoved|portstatus"
)
_WITH_A_UNIT = re.compile(r"[$€£]?\d[\d.,]*+\D{0,24}")
_SLOW_POLL_S = 5
"""Rows that come evenly and this far apart are a monitor's, whatever their headings."""
_FEWEST_STEPS = 8
"""Fewer steps than this between one switch's rows do not show whether a monitor made them."""


@dataclass
class Columns:
    at: dict[str, int]
    """The position of each role. A date kept apart from its time has the role "date"."""
    unit: str | None = None
    note: str | None = None
    titles: int = 0
    """Rows to skip above the first that holds a time."""
    pairs: bool = False
    """A row is the traffic from its switch to one other."""
    metric: int | None = None
    """A column of the names of a monitor's series, which may say what is measured."""


def is_header(folded: list[str]) -> bool:
    roles = {_KNOWN[cell][0] for cell in folded if cell in _KNOWN}
    return bool(roles & {"slot", "time", "gap"}) or folded == ["requests"]


def is_timing(heading: str) -> bool:
    return _KNOWN.get(fold(heading), ("",))[0] in _TIMING


def has_role(heading: str) -> bool:
    return fold(heading) in _KNOWN and len(heading) > 2


def is_time(cell: str) -> bool:
    return bool(readings(cell)) or is_written_time(cell) or bool(re.match(r"\d{8}T\d", cell))


def cells_of(table: Table, column: int, skip: int = 0) -> list[str]:
    return [row.cells[column] for row in table.sample[skip:] if column < len(row.cells)]


def filled(table: Table, column: int) -> list[str]:
    return [cell for cell in cells_of(table, column) if cell.lower() not in BLANKS]


def mostly(tests: Iterable[object]) -> bool:
    outcomes = [bool(each) for each in tests]
    return 2 * sum(outcomes) > len(outcomes)


def is_numeric(table: Table, column: int) -> bool:
    cells = filled(table, column)[:20]
    return mostly((readings(cell) or is_amount(cell)) and not ADDRESS.fullmatch(cell) for cell in cells)


def has_unheaded_times(table: Table) -> bool:
    """Whether the first column holds dates under an empty heading, as pandas writes its index."""
    first = cells_of(table, 0)
    return len(first) > 2 and not first[0] and all(map(is_written_time, first[1:]))


def is_packet_list(table: Table) -> bool:
    """Wireshark's export of what it shows, or tshark's fields where they are those of any packet."""
    has = {fold(cell) for cell in table.header or ()}
    shown = ("protocol" in has and bool({"no", "info"} & has)) or {"no", "info"} <= has
    shown |= {"Time", "Source", "Destination", "Protocol", "Length"} <= set(table.header or ())
    filtered = any(each.startswith("openflow") for each in has)
    fields = r"frame\.len|_ws\.col\..*|tcp\.(?:seq|flags|len).*"
    return shown or (not filtered and any(re.fullmatch(fields, cell) for cell in table.header or ()))


def _known(table: Table, header: list[str], only: Iterable[str] = ()) -> Columns:
    found, only = Columns({}), set(only)
    folded = [fold(cell) for cell in header]
    for name in sorted(set(folded) & set(_KNOWN), key=lambda name: (name == "date", _RANK[name])):
        role, unit = _KNOWN[name]
        if role not in found.at and (not only or role in only):
            if folded.count(name) > 1:
                raise table.error(table.header_line, f"two columns are headed {name!r}")
            found.at[role] = folded.index(name)
            if role == "time" or (role == "gap" and "time" not in found.at):
                found.unit = unit or None
    if "slot" in found.at or "time" in found.at:
        found.at.pop("gap", None)
    if "slot" in found.at:
        found.at.pop("time", None)
    elif "date" in folded and re.match(r"\d\d?:", "".join(cells_of(table, found.at["time"])[:1])):
        found.at["date"] = folded.index("date")
    if not header[0] and not found.at.keys() & _TIMING and mostly(map(is_written_time, cells_of(table, 0))):
        found.at["time"] = 0
    return found


def timing(table: Table, header: list[str]) -> Columns:
    """Only the columns that say when."""
    return _known(table, header, _TIMING)


def from_stated(table: Table, stated: Stated) -> Columns:
    """What is not named is not used, but for the times, which the header may still give."""
    at = {role.replace("requests", "counts"): each for role, each in stated.positions(table).items()}
    if len(set(at.values())) < len(at):
        raise InputError("one column is named for two roles", table.path)
    if len(at.keys() & {"slot", "time", "gap"}) > 1 or ("date" in at and "time" not in at):
        raise InputError("name one of the columns time, slot and gap; date goes with time", table.path)
    if "destination" in at and "source" not in at:
        raise InputError("a column for the destination needs one for the source", table.path)
    found = Columns(at)
    if not at.keys() & _TIMING and table.header:
        found = timing(table, table.header)
        found.at |= at
    if not found.at.keys() & _TIMING and found.at.keys() != {"counts"}:
        raise InputError(f"no column of times or slots was found; {NAME_THEM}", table.path)
    when = found.at.get("time", found.at.get("gap", found.at.get("slot")))
    if table.header and when is not None:
        found.unit = _KNOWN.get(fold(table.header[when]), ("", ""))[1] or None
    elif not table.header and table.sample:
        # Columns named by number may stand under a header that is not known.
        cells = cells_of(table, found.at["counts"] if when is None else when)
        found.titles = int(bool(cells) and not is_time(cells[0]))
    if not stated.format and found.at.keys() <= {"time", "date"}:
        _refuse_series(table, found)
    return found


def _refuse_series(table: Table, found: Columns) -> None:
    """Naming the times alone must not turn each row of a monitor's export into one request."""
    steps = _steps(table, found)
    numeric = any(is_numeric(table, at) for at in range(table.width) if at not in found.at.values())
    if numeric and len(steps) > 1 and _share_even(steps, 0.1) >= 0.8 and abs(np.median(steps)) > 0.9:
        cause = 'has numbers at a steady pace; state the format "wide" if each column is a switch'
        raise InputError(f'{cause}, or "csv" if each row is one request', table.path)


def from_header(table: Table, header: list[str]) -> Columns:
    found = _known(table, header)
    at = found.at
    if "switch" in at:
        at.pop("exporter", None)
    is_flows = {"source", "destination"} <= at.keys()
    sources = filled(table, at["source"]) if "source" in at else []
    addressed = any(map(ADDRESS.match, sources)) or (is_flows and not sources)
    numeric = [each for each in range(len(header)) if each not in at.values() and is_numeric(table, each)]
    if "counts" not in at and not (is_flows and addressed):
        # A column of counts that is empty so far must not turn each row into one request.
        empty = [each for each in range(len(header)) if table.sample and not filled(table, each)]
        numeric += [
            each for each in empty if each not in at.values() and headings.counts_requests(header[each])
        ]
        amounts = [each for each in numeric if headings.is_amount(header[each])]
        amounts = [each for each in amounts if headings.counts_requests(header[each])] or amounts
        if len(amounts) == 1:
            at["counts"] = amounts[0]
            numeric.remove(amounts[0])
            spare = (table.column(name) for name in _SERIES_NAMES)
            named = next((each for each in spare if each is not None), None)
            if "source" in at and "switch" not in at:
                at["switch"] = at["source"]
                found.pairs = is_flows or table.column("target") is not None
            elif named is not None:
                at.setdefault("switch", named)
    host = table.column(*_HOST_NAMES)
    # One name throughout may be that of the machine that wrote the file.
    several = host is not None and len(set(cells_of(table, host))) > 1
    if host is not None and several and "counts" in at and not at.keys() & {"switch", "source", "exporter"}:
        at["switch"] = host
        numeric = [each for each in numeric if each != host]
    if "switch" in at:
        at.pop("source", None)
    found.metric = table.column("metric", "__name__", "series", "_field")
    if "source" in at and "destination" not in at and not addressed:
        at["switch"] = at.pop("source")
    if "source" not in at:
        at.pop("destination", None)
    if "exporter" in at and not is_flows:
        at["switch"] = at.pop("exporter")
    if not (is_flows and addressed):
        _refuse_unexplained(table, header, found, numeric)
    elif "counts" not in at:
        rates = [
            each for each in numeric if headings.counts_requests(header[each]) and headings.clue(header[each])
        ]
        if rates and _share_even(_steps(table, found), 0.1) >= 0.8:
            _refuse_unexplained(table, header, found, rates)
    _refuse_other_messages(table, header)
    unused = [repr(cell[:30]) for each, cell in enumerate(header) if cell and each not in at.values()]
    if unused and "slot" in at and "counts" not in at:
        raise table.error(table.header_line, f"the column {unused[0]} is not understood; {NAME_THEM}")
    if unused and "source" not in at and not found.pairs:
        each = "" if "counts" in at else "; each row is one request"
        found.note = f"columns not used: {', '.join(unused[:6])}{', ...' if len(unused) > 6 else ''}{each}"
    return found


def _refuse_unexplained(table: Table, header: list[str], found: Columns, numeric: list[int]) -> None:
    """Numbers that go unused may be the traffic itself, unless they plainly describe one request."""
    counted = "counts" in found.at
    steps = _steps(table, found)
    polled = not counted and _share_even(steps, 0.1) >= 0.8
    # Single requests come at uneven times, even within a wide margin for late polls.
    uneven = len(steps) >= _FEWEST_STEPS and _share_even(steps, 0.25) < 0.5
    single = "gap" in found.at or ("switch" in found.at and uneven)
    named = counted and "switch" in found.at and headings.counts_requests(header[found.at["counts"]])
    if found.at.keys() <= {*_TIMING} and table.column("level", "severity", "message", "msg") is not None:
        raise table.error(
            table.header_line, f"seems to be a program's log; if each row is a request, {NAME_THEM}"
        )
    if polled:
        # A number with a unit that is not known, such as 12 ms or 40%, is no text to pass over.
        spare = (at for at in range(len(header)) if at not in found.at.values() and at not in numeric)
        numeric = numeric + [
            at for at in spare if mostly(map(_WITH_A_UNIT.fullmatch, filled(table, at)[:20]))
        ]
    slow = polled and len(steps) >= _FEWEST_STEPS and abs(np.median(steps)) >= _SLOW_POLL_S
    for at in numeric:
        heading = header[at]
        if counted:
            described = headings.is_detail(heading) or headings.is_quantity(heading)
            described |= named and not headings.is_amount(heading)
        elif polled:
            # No monitor adds up bytes several times a second, but a generator sends flows so.
            summed = headings.is_size(heading) and abs(np.median(steps)) > 0.9
            described = headings.is_detail(heading) and not (slow or summed or headings.is_quantity(heading))
        else:
            described = headings.is_detail(heading)
            described |= single and headings.is_outcome(heading) and not headings.is_amount(heading)
        if heading and not is_timing(heading) and not described:
            seems = "measurements at a steady pace" if polled else "more than a list of requests"
            cause = f"seems to be {seems}: the numbers under {heading[:40]!r} would go unused"
            raise table.error(
                table.header_line,
                f'{cause}. If each column is a switch, state the format "wide"; otherwise {NAME_THEM}',
            )


def _refuse_other_messages(table: Table, header: list[str]) -> None:
    for at, heading in enumerate(header):
        kinds = {fold(cell): cell for cell in set(cells_of(table, at))}
        if any(map(_PACKET_IN.fullmatch, kinds)) and (
            others := sorted(filter(_OTHER_MESSAGE.fullmatch, kinds))
        ):
            cause = f"its column {heading[:40]!r} lists {kinds[others[0]][:40]!r} beside packet-ins"
            raise table.error(table.header_line, f"{cause}; keep only the rows of packet-ins")


def _steps(table: Table, found: Columns) -> Floats:
    """Between the times of the first switch's rows, which are evenly spaced when a monitor polls."""
    when, who = found.at.get("time"), found.at.get("switch")
    rows = [row.cells for row in table.sample if len(row.cells) > max(when or 0, who or 0)]
    if when is None:
        return np.zeros(0)
    cells = dict.fromkeys(row[when] for row in rows if who is None or row[who] == rows[0][who])
    return np.diff(list(map(_roughly, cells)))


def _share_even(steps: Floats, margin: float) -> float:
    if not len(steps):
        return 0.0
    return float(np.mean(abs(steps - np.median(steps)) <= abs(np.median(steps)) * margin))


def _roughly(cell: str) -> float:
    """A time's number, or its seconds into the day, which is enough to tell a steady pace."""
    if clock := re.search(r"(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))?", cell):
        return int(clock[1]) * 3600 + int(clock[2]) * 60 + float(clock[3] or 0)
    return next(iter(readings(cell).values()), 0.0)


def header_fits(table: Table, header: list[str]) -> bool:
    """Whether there are times under the heading that promises them."""
    timed = [at for at, cell in enumerate(header) if is_header([fold(cell)]) or not (at or cell)]
    return not table.sample or any(is_time(cell) for at in timed for cell in cells_of(table, at)[:3])
