"""The output of Mininet's `net`."""

import re
from collections.abc import Iterator

from driftplane.files.formats import Sample, Stated
from driftplane.topology.readers.assembly import Record, edge, node, note
from driftplane.topology.readers.documents import check_entries, lines_of, text_of


def records(sample: Sample, stated: Stated) -> Iterator[Record]:
    """A line is a node and its interfaces, each with the interface that it is wired to."""
    wiring, lines = {}, lines_of(sample)
    check_entries(text_of(sample).count(":"), "interfaces", sample.path)
    for line in lines:
        name, *words = line.split() or [""]
        if words and (words[0] == "lo:" or re.match(r"[^:]+-eth\d+:", words[0])):
            wiring[name] = [word.partition(":")[::2] for word in words]
    # Only switches list a loopback interface, unless they were started in namespaces of their own.
    switches = {name: pairs for name, pairs in wiring.items() if pairs[0][0] == "lo"}
    if not switches:
        switches = {name: pairs for name, pairs in wiring.items() if re.fullmatch(r"s\d+", name)}
        yield note("no node lists lo:, so those named s1, s2 and so on are taken for the switches")
    owners = {pair: name for name, pairs in switches.items() for pair in pairs}
    for name, pairs in switches.items():
        yield node(name)
        for own, far in pairs:
            # An interface is named after its node, unless the script gave it another name.
            peer = far.rpartition("-")[0]
            if peer in switches:
                yield edge(name, peer)
            elif (far, own) in owners:
                yield edge(name, owners[far, own])
