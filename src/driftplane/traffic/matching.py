"""Which of a network's switches each row of a trace belongs to."""

import ipaddress
import re
import socket
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from driftplane.errors import InputError, suggest
from driftplane.files.text import composed
from driftplane.traffic.series import Series
from driftplane.traffic.trace import Codes, Trace

NOWHERE = -1

_HEXADECIMAL = re.compile(r"(?:of:|0x)([0-9a-f]{1,16})|([0-9a-f]{16})|((?:[0-9a-f]{2}[:-]){7}[0-9a-f]{2})")
_DECIMAL = re.compile(r"(openflow:|s?)([0-9]{1,20})")
_ENDPOINT = re.compile(r"\[(.+)\]:\d+|([\d.]+):\d+")


def datapath_id(name: str) -> tuple[int, bool] | None:
    """The id that a name could spell, and whether it can be nothing else. Mininet's s1 has the id 1."""
    if match := _HEXADECIMAL.fullmatch(name.lower()):
        return int(re.sub("[:-]", "", match[match.lastindex or 0]), 16), True
    if match := _DECIMAL.fullmatch(name.lower()):
        return int(match[2]), match[1] == "openflow:"
    return None


class _Names:
    """Looks a name up as it is, and then as a datapath id. Plain 007 and 7 stay two names."""

    def __init__(self, targets: Mapping[str, int], first: Mapping[str, int] | None = None) -> None:
        self.exact = {composed(name): target for name, target in targets.items()} | dict(targets)
        self.first = _Names(first) if first else None
        self.by_id: defaultdict[int, list[tuple[int, bool]]] = defaultdict(list)
        for name, target in targets.items():
            if spelt := datapath_id(name):
                self.by_id[spelt[0]].append((target, spelt[1]))

    def find(self, name: str) -> int:
        for spelling in (name, composed(name)):
            if spelling in self.exact:
                return self.exact[spelling]
        # An id that the network's file states outranks one guessed from a name such as s1.
        if self.first and (stated := self.first.find(name)) != NOWHERE:
            return stated
        if spelt := datapath_id(name):
            found = {target for target, certain in self.by_id.get(spelt[0], ()) if certain or spelt[1]}
            if len(found) == 1:
                return found.pop()
        return NOWHERE


class _Subnets:
    """The longest prefix wins."""

    def __init__(self) -> None:
        self.prefixes: dict[int, dict[int, dict[int, int]]] = {4: {}, 16: {}}

    def add(self, text: str, target: int) -> bool:
        try:
            subnet = ipaddress.ip_network(text.strip(), strict=False)
        except ValueError:
            return False
        size, free = subnet.max_prefixlen // 8, subnet.max_prefixlen - subnet.prefixlen
        self.prefixes[size].setdefault(free, {})[int(subnet.network_address) >> free] = target
        self.prefixes[size] = dict(sorted(self.prefixes[size].items()))
        return True

    def find(self, address: str | bytes) -> int:
        if isinstance(address, str):
            if endpoint := _ENDPOINT.fullmatch(address):
                address = endpoint[1] or endpoint[2]
            try:
                address = socket.inet_pton(socket.AF_INET6 if ":" in address else socket.AF_INET, address)
            except (OSError, ValueError):
                return NOWHERE
        number = int.from_bytes(address)
        for free, targets in self.prefixes[len(address)].items():
            if number >> free in targets:
                return targets[number >> free]
        return NOWHERE


class _Map:
    """A network's names, with the user's map laid over them."""

    def __init__(
        self,
        switches: Sequence[str],
        mapping: Mapping[str, str],
        aliases: Mapping[str, int] | None,
        file: str,
    ) -> None:
        self.network = _Names({name: index for index, name in enumerate(switches)}, aliases)
        self.renamed = {key: self.network.find(name) for key, name in mapping.items()}
        for key, name in mapping.items():
            if self.renamed[key] == NOWHERE:
                cause = f"the map sends {key!r} to {name!r}, which is not in the network"
                raise InputError(cause + suggest(name, switches), file)
        self.subnets = _Subnets()
        self.plain_keys = [key for key, at in self.renamed.items() if not self.subnets.add(key, at)]

    def switches(self, names: Sequence[str], spreading: bool) -> Codes:
        mapped, named = _Names(self.renamed), _Names({}) if spreading else self.network
        choices = ((mapped.find(name), named.find(name), self.subnets.find(name)) for name in names)
        return np.array([next((at for at in each if at != NOWHERE), NOWHERE) for each in choices], np.int32)


def _unknown(traffic: Trace | Series, at: int, switches: Sequence[str]) -> InputError:
    name = traffic.switches[at]
    return InputError(
        f"switch {name[:80]!r} is not in the network (correct it, give it a switch under [traffic.map], "
        f"or set traffic.spread){suggest(name, switches)}",
        *traffic.places[at],
    )


def match_columns(
    series: Series,
    switches: Sequence[str],
    mapping: Mapping[str, str],
    spreading: bool,
    aliases: Mapping[str, int] | None,
) -> Codes:
    """Each column's switch. Unless `spreading`, either all are NOWHERE or none is."""
    if not series.switches:
        if mapping:
            raise InputError("has no switch names for the map to apply to", series.file)
        return np.array([NOWHERE], np.int32)
    found = _Map(switches, mapping, aliases, series.file).switches(series.switches, spreading)
    unknown = np.flatnonzero(found == NOWHERE)
    if not spreading and len(unknown) and (mapping or len(unknown) < len(found)):
        raise _unknown(series, unknown[0], switches)
    return found


def match_rows(
    trace: Trace,
    switches: Sequence[str],
    mapping: Mapping[str, str],
    spreading: bool,
    notes: list[str],
    aliases: Mapping[str, int] | None = None,
) -> Codes:
    """Each row's switch, or NOWHERE for a row to be spread over the network."""
    places = _Map(switches, mapping, aliases, trace.file)
    renamed, subnets = places.renamed, places.subnets
    for key in places.plain_keys:
        if trace.switch is None and key not in trace.addresses:
            raise InputError(f"names no switches, and the map's {key!r} is no address or subnet", trace.file)
    if trace.switch is not None and not (
        trace.exporters and _by_address(trace, places, len(switches), spreading)
    ):
        found = places.switches(trace.switches, spreading)
        if not spreading:
            found = _settle(trace, trace.switch, found, switches, notes)
        return found[trace.switch]
    if not mapping:
        return np.full(len(trace.times), NOWHERE, np.int32)
    if trace.source is None:
        raise InputError("has no addresses or switch names for the map to apply to", trace.file)
    found = np.array(
        [renamed[each] if each in renamed else subnets.find(each) for each in trace.addresses], np.int32
    )
    rows = found[trace.source]
    # A flow from outside the mapped subnets enters the network where its destination is.
    return rows if trace.destination is None else np.where(rows == NOWHERE, found[trace.destination], rows)


def _by_address(trace: Trace, places: _Map, switches: int, spreading: bool) -> bool:
    """Whether to pass over a flow log's exporters, as nobody has tied them to switches."""
    if any(name in places.renamed or places.network.find(name) != NOWHERE for name in trace.switches):
        return False
    return bool(places.renamed) or spreading or not 1 < len(trace.switches) <= switches


def _settle(trace: Trace, rows: Codes, found: Codes, switches: Sequence[str], notes: list[str]) -> Codes:
    """Deal with the trace's switches that the network does not have."""
    needed = np.zeros(len(found), np.bool_)
    needed[rows] = True
    unknown = np.flatnonzero(needed & (found == NOWHERE))
    if not len(unknown):
        return found
    # Nobody typed a capture's datapath ids or a log's exporters, so when none fits it is another network and no slip.
    if (
        (trace.control_channel or trace.exporters)
        and (found[needed] == NOWHERE).all()
        and len(unknown) <= len(switches)
    ):
        found[unknown] = np.arange(len(unknown))
        pairs = ", ".join(f"{trace.switches[at]} at {switches[found[at]]}" for at in unknown[:3])
        notes.append(
            f"none of its switches is in the network, so they are replayed at the network's first ones "
            f"({pairs}{', ...' if len(unknown) > 3 else ''}); [traffic.map] chooses others"
        )
        return found
    raise _unknown(trace, unknown[0], switches)
