"""What a heading, a metric's name or a unit says about the numbers that go with it."""

import re
from collections.abc import Sequence
from typing import Literal, NamedTuple

from driftplane.files.tables import fold

Reading = Literal["counts", "rates", "counters"]

ASK = 'state which with values = "counts", "rates" or "counters" (--values on the command line)'
SWITCH_HEADINGS = """switch switchid switchname dpid datapath datapathid sw switches node nodeid nodename
    device deviceid devicename router bridge site"""
SWITCH_KINDS = ("dp", "leaf", "tor", "ovs", "sysname")
"""These name the switch in a monitor's export, and could be anything in a log."""

_SECONDS = {"ms": 1e-3, "s": 1, "m": 60, "h": 3600, "d": 86_400, "w": 604_800}
_PER = re.compile(
    r"(?:/ ?|\bper )(?:([1-9]\d{0,3}) ?)?"
    r"(?:(ms)|(s)(?:ecs?|econds?)?|(m)(?:ins?|inutes?)?|(h)(?:r|ours?)?|(d)ay)\b(?!/)"
)
_THOUSANDS = re.compile(r"\bk(?:[prfoq]ps|req|flows|pkts|hz)\b|[(\[]k (?=\w)|\bthousands\b|[(\[][x×] ?1000\b")
_MILLIONS = re.compile(r"\bm[prfoq]ps\b|\bmillions\b")
_RATE = re.compile(
    r"\b(?:i?rate(?:\d+[smh])?|persec(?:ond)?|(?:packets|requests|flows) sec|[km]?[prfoq]ps"
    r"|[kmgt]?b(?:it)?ps|k?hz)\b"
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
    r"|ttl|status|controller|class|label|tenant|vni|dscp|tos|flags|code)\b"
)
# How many there were, whatever other words stand beside it, as in table_misses.
_TALLY = re.compile(
    r"\b(?:number|no) of\b"
    r"|\b(?:(?:packet|pkt) ?ins|req(?:uest)?s|flows|arrivals|setups|misses|count|load|rate)(?: total| to .*)?$"
)
# What may be measured of one request, or as well polled of a switch, and is never how many there were.
_OUTCOME = re.compile(r"\b(?:latency|delay|rtt|jitter|time|[mun]s|seconds|score|cost|cpu|mem|memory)\b")
# Other messages, and the size of a table.
_NOT_NEW = re.compile(r"\b(?:flow (?:mods?|removed|entries|table)|(?:active|installed|concurrent) flows?)\b")
_SUMMARY = re.compile(
    r"(?:grand)?(?:total|sum|all|overall|aggregate|average|mean|avg)(?:of)?(?:all)?(?:switches|devices|nodes)?"
    r"|capacity|limit|threshold"
)
# What is measured of machines, links, weather and markets, and is no switch's name.
_QUANTITY = re.compile(
    r"\b(?:cpu|mem|memory|ram|disk|usage|util|utili[sz]ation|percent|pct|ratio|temp|temperature|humidity"
    r"|pressure|voltage|power|speed|price|open|close|high|low|jitter|loss|errors?|drops|dropped|throughput"
    r"|bandwidth|queue|backlog|cost|weight|score|mean|avg|min|max|std|median|p50|p9\d+|lat|latitude"
    r"|longitude|latency|delay|rtt|seconds|ms|rx|tx|year|month|day|hour)\b"
)
_NEVER_TRAFFIC = re.compile(
    r"\b(?:cpu|mem|memory|disk|temp|temperature|humidity|latency|duration|seconds|errs|errors)\b"
)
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
        return Clue("rates", why, int(match[1] or 1) * _SECONDS[match[match.lastindex or 0]])
    if _RATE.search(words):
        return Clue("rates", why)
    return Clue("counters", why) if _COUNTER.search(words) else None


def multiple(heading: str) -> float:
    """What one of its numbers stands for, as 1,000 under "kpps"."""
    words = _words(heading)
    return 1e3 if _THOUSANDS.search(words) else 1e6 if _MILLIONS.search(words) else 1.0


def volume(heading: str) -> str | None:
    """The unit, if it is of bits or bytes."""
    return match[0] if (match := _VOLUME.search(_words(heading))) else None


def is_detail(heading: str) -> bool:
    words = _PER.sub("", _words(heading)).strip()
    tally = _TALLY.search(words) and (mentions_requests(heading) or not is_size(heading))
    return not heading or bool(_DETAIL.search(words) and not tally)


def is_outcome(heading: str) -> bool:
    return bool(_OUTCOME.search(_words(heading)))


def is_summary(name: str) -> bool:
    """Whether it names a line that a dashboard draws beside those of the switches."""
    return bool(_SUMMARY.fullmatch(fold(_without_unit(name))))


def is_size(heading: str) -> bool:
    """Whether it could be of one flow, or as well of all that a monitor saw in an interval."""
    return bool(volume(heading) or re.search(r"\b(?:packets|pkts|duration)\b", _words(heading)))


def is_quantity(heading: str) -> bool:
    return bool(_QUANTITY.search(_PER.sub("", _words(heading)))) or "%" in heading


def is_other_quantity(name: str) -> bool:
    """Whether a series' name speaks of something other than traffic, as cpu.idle does."""
    words = _PER.sub("", _words(name))
    return bool(_NEVER_TRAFFIC.search(words) or _NOT_NEW.search(words))


def counts_requests(heading: str) -> bool:
    return mentions_requests(heading) and not (is_detail(heading) or is_quantity(heading))


def mentions_requests(text: str) -> bool:
    return bool(_REQUESTS.search(_NOT_NEW.sub("", _words(text))))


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
    if match and (clue(match[1]) or volume(match[1]) or multiple(match[0]) > 1):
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


def doubt_of_metric(heading: str) -> str | None:
    if (name := metric(heading)) and not (is_amount(name) or clue(name) or clue(heading)):
        return f"the metric {name[:80]!r} does not seem to count requests or traffic; if it does, {ASK}"
    return None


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
    known += [key for key in varying if fold(key) in SWITCH_KINDS]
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
