"""Packet-ins that a capture holds more than once, because several controllers or a proxy got them.

A copy has the same port and packet as an earlier packet-in on another connection of the same switch. The same
packet twice on one connection is two requests.
"""

from collections.abc import Sequence

import numpy as np

from driftplane.model.arrays import Ints
from driftplane.traffic.readers.stream import Stream
from driftplane.traffic.trace import SECOND

WINDOW = 2 * SECOND
"""A copy may wait this long in a proxy's queue or behind a slow controller."""


def originals(streams: Sequence[Stream]) -> list[Ints]:
    """The times of each connection's packet-ins, less those that are copies."""
    own = [np.frombuffer(each.packet_ins, np.int64) for each in streams]
    if len(streams) == 1:
        return own
    time, sizes = np.concatenate(own), list(map(len, own))
    key = np.concatenate([np.frombuffer(each.keys, np.int64) for each in streams])
    stream = np.repeat(np.arange(len(streams)), sizes)
    order = np.lexsort((time, key))
    is_copy = np.zeros(len(time), np.bool_)
    current = None
    requests: list[tuple[int, int]] = []
    unmatched: dict[int, int] = {}
    """For each connection, the first of `requests` that it has not carried yet."""
    oldest = 0
    for at, when, what, carrier in zip(
        *(each.tolist() for each in (order, time[order], key[order], stream[order])), strict=True
    ):
        if what != current:
            current, requests, unmatched, oldest = what, [], {}, 0
        while oldest < len(requests) and when - requests[oldest][0] > WINDOW:
            oldest += 1
        match = max(unmatched.get(carrier, 0), oldest)
        # A connection that was not up at the time of the first cannot have been sent a copy.
        while match < len(requests) and not streams[requests[match][1]].overlaps(streams[carrier]):
            match += 1
        if match < len(requests):
            is_copy[at] = True
        else:
            requests.append((when, carrier))
        unmatched[carrier] = match + 1
    return [each[~copy] for each, copy in zip(own, np.split(is_copy, np.cumsum(sizes)[:-1]), strict=True)]
