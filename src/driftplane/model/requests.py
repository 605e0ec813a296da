"""The table in which a batch of requests passes from whoever read them to the dispatcher, and back."""

import numpy as np
from numpy.typing import NDArray

MOST_REQUESTS = 2048
ABSENT = -1

KINDS = 6
ORDINARY, RESOLUTION, DISCOVERY, LINK_STATE, AUTHENTICATION, URGENT = range(KINDS)
"""Anything else; ARP and ICMPv6; LLDP and BDDP; BPDUs and LACP; 802.1X; whatever a rule marks first."""

Requests = NDArray[np.void]

_FIELDS = (
    # Where the request lies in the reader's bytes.
    "start",
    "length",
    # One bit, for why the switch sent it.
    "reason",
    "kind",
    # Positive, and the same for requests that should stay together. 0 for one that belongs with no other.
    "key",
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
    return np.zeros(MOST_REQUESTS, np.dtype([(name, np.int64) for name in _FIELDS], align=True))
