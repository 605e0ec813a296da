"""What kind of request an Ethernet frame is. Compiled code checks no bounds, so every read here does."""

from collections.abc import Sequence

import numpy as np

from driftplane.model.arrays import Ints
from driftplane.model.compiling import compiled
from driftplane.openflow.settings import Rule

ABSENT = -1
CONTROLLER_ONLY, FIRST = 1, 2


def rule_table(rules: Sequence[Rule]) -> Ints:
    rows = [
        [
            ABSENT if value is None else value
            for value in (rule.ethertype, rule.ip_protocol, rule.port, rule.table)
        ]
        + [CONTROLLER_ONLY * rule.controller_only | FIRST * rule.first]
        for rule in rules
    ]
    return np.array(rows, np.int64).reshape(-1, 5)


@compiled
def short(data: bytes, at: int) -> int:
    return int(np.int64(data[at]) << 8 | np.int64(data[at + 1]))


@compiled
def headers(data: bytes, at: int, end: int) -> tuple[int, int, int]:
    """The ethertype, IP protocol and destination port, each ABSENT where the frame has none."""
    ethertype = protocol = port = ABSENT
    at += 12
    while at + 2 <= end:
        ethertype = short(data, at)
        if ethertype != 0x8100 and ethertype != 0x88A8:
            break
        at += 4
    at += 2
    if ethertype == 0x0800 and at + 20 <= end:
        protocol = int(np.int64(data[at + 9]))
        later_fragment = short(data, at + 6) & 0x1FFF
        at = end if later_fragment else at + 4 * (short(data, at) >> 8 & 15)
    elif ethertype == 0x86DD and at + 40 <= end:
        protocol = int(np.int64(data[at + 6]))
        at += 40
        # Hop-by-hop, routing, fragment and destination options come before the protocol proper.
        while (protocol == 0 or protocol == 43 or protocol == 44 or protocol == 60) and at + 8 <= end:
            later_fragment = short(data, at + 2) >> 3 if protocol == 44 else 0
            protocol = int(np.int64(data[at]))
            at = end if later_fragment else at + 8 + 8 * (short(data, at) & 255)
    if (protocol == 6 or protocol == 17 or protocol == 132) and at + 4 <= end:
        port = short(data, at + 2)
    return ethertype, protocol, port


@compiled
def marks_of(rules: Ints, ethertype: int, protocol: int, port: int, table: int) -> int:
    marks = 0
    for rule in range(len(rules)):
        matches = True
        for column, value in enumerate((ethertype, protocol, port, table)):
            matches = matches and (rules[rule, column] == ABSENT or rules[rule, column] == value)
        if matches:
            marks |= rules[rule, 4]
    return marks
