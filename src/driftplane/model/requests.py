"""The table in which a batch of requests passes from whoever read them to the dispatcher, and back."""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

MOST_REQUESTS = 2048
ABSENT = -1

KINDS = 6
ORDINARY, RESOLUTION, DISCOVERY, LINK_STATE, AUTHENTICATION, URGENT = range(KINDS)
"""Anything else; ARP and ICMPv6; LLDP and BDDP; BPDUs and LACP; 802.1X; whatever a rule marks first."""

TRAITS = 5
IN_PORT, SOURCE, DESTINATION, SOURCE_IP, DESTINATION_IP = range(TRAITS)
"""What a new flow may say of the request that it is for. Each is a digest of 31 bits, or ABSENT."""

Requests = NDArray[np.void]


class Answer:
    tag: int
    """That of its request, or 0 for a new flow, which only has traits."""
    traits: Annotated[list[int], TRAITS, np.int32]


_FIELDS = (
    # Where the request lies in the reader's bytes.
    "start",
    "length",
    # One bit, for why the switch sent it.
    "reason",
    "kind",
    # Positive, and the same for requests that should stay together. 0 for one that belongs with no other.
    "key",
    # Positive, and the same in its answer.
    "tag",
    # Each of these may be ABSENT.
    "in_port",
    "table",
    "ethertype",
    "protocol",
    "port",
    # The dispatcher writes these.
    "marks",
    "destination",
)


def empty_requests() -> Requests:
    fields = [*((name, np.int64) for name in _FIELDS), ("traits", np.int32, TRAITS)]
    return np.zeros(MOST_REQUESTS, np.dtype(fields, align=True))
