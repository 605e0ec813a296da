"""What a heading, a metric's name or a unit says about the numbers that go with it."""

import re
from collections.abc import Sequence
from typing import Literal, NamedTuple

from driftplane.files.tables import fold

Reading = Literal["counts", "rates", "counters"]

ASK = 'state which with values = "counts", "rates" or "counters" (--values on the command line)'
SWITCH_HEADINGS = """switch switchid switchname dpid datapath datapathid sw switches node nodeid nodename
    device deviceid devicename router bridge site"""

_SECONDS = {"ms": 1e-3, "s": 1, "m": 60, "h": 3600, "d": 86_400, "w": 604_800}
_PER = re.compile(r"(?:/ ?|\bper )(?:(s)(?:ec|econd)?|(m)(?:in|inute)?|(h)(?:r|our)?)\b(?!/)")
_RATE = re.compile(
    r"\b(?:i?rate(?:\d+[smh])?|persec(?:ond)?|(?:packets|requests|flows) sec|[prfo]ps|[kmgt]?b(?:it)?ps|hz)\b"
)
_INCREASE = re.compile(r"\b(?:increase|delta)\(.*\[(?:(\d+)(ms|[smhdw]))?")
_COUNTER = re.compile(r"\b(?:total|cumulative|cumul|counter)\b")
_VOLUME = re.compile(r"\b(?:[kmgt]i?b(?:it|yte|p)?s?|bps|bits?|bytes?|octets?)\b")
_REQUESTS = re.compile(r"\b(?:(?:packet|pkt) ?ins?|req(?:uest)?s?|flows?|arrivals?|setups?|misses)\b")
_AMOUNT = re.compile(r"\b(?:values?|val|counts?|cnt|total|sum|demand|volume|load|traffic|counter)\b")
# What a log may say of one request or flow.
_DETAIL = re.compile(
    r"\b(?:id|no|number|index|idx|unnamed|row|seq|xid|uid|port|inport|[sd]port|table|vlan|cookie|reason|type"
    r"|ethertype|proto|protocol|priority|version|len|length|size|bytes?|octets?|packets|pkts|duration|end"
    r"|ttl|status|controller|class)\b"
)
# What is measured of machines, links, weather and markets, and is no switch's name.
_QUANTITY = re.compile(
    r"\b(?:cpu|mem|memory|ram|disk|usage|util|utili[sz]ation|percent|pct|ratio|temp|temperature|humidity"
    r"|pressure|voltage|power|speed|price|open|close|high|low|jitter|loss|errors?|drops|dropped|throughput"
    r"|bandwidth|queue|backlog|cost|weight|score|mean|avg|min|max|std|median|p50|p9\d+|lat|latitude"
    r"|longitude|latency|delay|rtt|seconds|ms|rx|tx|year|month|day|hour)\b"
)
_NEVER_TRAFFIC = re.compile(r"\b(?:cpu|mem|memory|disk|temp|temperature|humidity|latency|duration|seconds)\b")
_MEASURED = re.compile(r"packet|pkt|ins?|new|per|second", re.I)
_LABEL = re.compile(r'([\w.]+)\s*=\s*"((?:[^"\\]|\\.)*)"')
_PAIR = re.compile(r"(.+?)\s*(?:->|→|=>)\s*.+")
_BRACKETED = re.compile(r"\s*[(\[]([^()\[\]]*)[)\]]$")


class Clue(NamedTuple):
    reading: Reading
    why: str
    per: float = 1.0
    """The seconds that a rate is over."""


def _words(heading: str) -> str:
    """In lower case and apart, without the labels, whose values say nothing of the metric."""
    bare = re.sub(r"\{.*\}", "", heading[:1000])
    return re.sub(r"[_.:\-\s]+", " ", re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", bare).lower()).strip()


def clue(heading: str) -> Clue | None:
    words, why = _words(heading), f"it says {heading[:60]!r}"
    if match := _INCREASE.search(words):
        # An increase is over the query's own window, whatever the step between samples.
        return Clue("rates", why, int(match[1]) * _SECONDS[match[2]]) if match[1] else Clue("counts", why)
    if match := _PER.search(words):
        return Clue("rates", why, _SECONDS[match[match.lastindex or 0]])
    if _RATE.search(words):
        return Clue("rates", why)
    return Clue("counters", why) if _COUNTER.search(words) else None


def volume(heading: str) -> str | None:
    """The unit, if it is of bits or bytes."""
    return match[0] if (match := _VOLUME.search(_words(heading))) else None


def is_detail(heading: str) -> bool:
    return not heading or bool(_DETAIL.search(_words(heading)))


def is_size(heading: str) -> bool:
    """Whether it could be of one flow, or as well of all that a monitor saw in an interval."""
    return bool(volume(heading) or re.search(r"\b(?:packets|pkts|duration)\b", _words(heading)))


def is_quantity(heading: str) -> bool:
    return bool(_QUANTITY.search(_words(heading))) or "%" in heading


def is_other_quantity(name: str) -> bool:
    """Whether a series' name speaks of something other than traffic, as cpu.idle does."""
    return bool(_NEVER_TRAFFIC.search(_words(name)))


def counts_requests(heading: str) -> bool:
    return bool(_REQUESTS.search(_words(heading))) and not (is_detail(heading) or is_quantity(heading))


def is_amount(heading: str) -> bool:
    """Whether it could head a column of how much there was, of requests or of traffic."""
    if is_quantity(heading) or (is_detail(heading) and not clue(heading)):
        return False
    return counts_requests(heading) or bool(clue(heading) or _AMOUNT.search(_words(heading)))


def is_switch(heading: str) -> bool:
    """Whether it could head one switch's column, as against a column of some other measurement."""
    if "{" in heading:
        return True
    name = _without_unit(heading)
    # A site may well be called port-louis, so only a name that is nothing else is ruled out.
    words = re.findall(r"[^\W_]+|%", _words(name))
    plain = [word for word in words if not (is_quantity(word) or is_detail(word) or is_amount(word))]
    return bool(plain) and not is_quantity(name)


def _without_unit(heading: str) -> str:
    match = _BRACKETED.search(heading[-80:])
    if match and (clue(match[1]) or volume(match[1])):
        return heading.removesuffix(match[0]) or heading
    return heading


def _bare(names: list[str]) -> list[str]:
    """Without the words for what is measured that all begin or end with, as in "leaf1 packet-in rate"."""
    parts = [re.split(r"([\s_.:-]+)", name) for name in names]
    if len(names) < 2:
        return names
    for step in 1, -1:
        shared = next(
            (
                at
                for at, each in enumerate(zip(*(p[::step] for p in parts), strict=False))
                if len(set(each)) > 1
            ),
            0,
        )
        # Words and the marks between them alternate, so an even number ends on a mark.
        for size in range(2, shared + 1, 2)[::-1]:
            words = parts[0][::step][:size]
            if is_amount("".join(words[::step])) and (is_amount(words[-2]) or _MEASURED.fullmatch(words[-2])):
                parts = [each[::step][size:][::step] for each in parts]
                break
    return ["".join(each) for each in parts]


def metric(heading: str) -> str:
    """The name before the labels, if there are labels."""
    return heading.partition("{")[0].strip() if "{" in heading else ""


def switch_names(headings: Sequence[str], label: str | None, notes: list[str]) -> list[str]:
    """The switch of each: from its labels, as in up{dpid="1"}, or the source of a pair, as in a->b.

    A lone series that names no switch gives the empty name.
    """
    if len(headings) == 1 and not label and headings[0].endswith("{}"):
        return [""]
    labels = [dict(_LABEL.findall(heading)) for heading in headings]
    if not all(labels):
        pairs = [_PAIR.fullmatch(heading) for heading in headings]
        return (
            [pair[1] for pair in pairs if pair] if all(pairs) else _bare(list(map(_without_unit, headings)))
        )
    shared = [key for key in labels[0] if key != "__name__" and all(key in each for each in labels)]
    varying = [key for key in shared if len({each[key] for each in labels}) > 1]
    known = [key for name in SWITCH_HEADINGS.split() for key in shared if fold(key) == name]
    # Faucet gives each switch a name and an id, which tell the same series apart.
    known = [key for key in shared if fold(key) == "dpname"] + known
    hosts = [key for key in shared if key in ("instance", "host", "hostname")]
    # Beside an instance, a device is more often one of its interfaces.
    known = [key for key in known if key != "device" or not set(hosts) & set(varying)]
    choices = (
        [key for key in known if key in varying] or known or hosts or (shared if len(shared) == 1 else [])
    )
    if label:
        choices = [key for key in shared if key == label]
    elif not choices and len(headings) == 1:
        return [""]
    if not choices:
        raise ValueError(
            f"{f'has no label {label!r}' if label else 'which label names the switch is not clear'}; "
            f"name one of {', '.join(shared[:12]) or 'those that every series has'} as the column for the switch"
        )
    notes.append(f"the label {choices[0]!r} is taken to name the switch")
    return [each[choices[0]] for each in labels]
