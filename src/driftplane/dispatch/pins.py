"""Which destination each pair of hosts is pinned to, in a table of fixed size.

A pair's key picks a set of four rows, and a new pair takes the row that expires soonest.
"""

import numpy as np

from driftplane.model.arrays import Ints
from driftplane.model.compiling import compiled

KEY, EXPIRY, DESTINATION = range(3)
NOWHERE = -1
_WAYS = 4


def empty_table(size: int) -> Ints:
    return np.zeros((size // _WAYS * _WAYS, 3), np.int64)


@compiled
def row_for(table: Ints, key: int) -> int:
    """The row that holds `key`, or the one that it would replace."""
    first = ((key >> 31) * (len(table) // _WAYS) >> 32) * _WAYS
    oldest = first
    for row in range(first, first + _WAYS):
        if table[row, KEY] == key:
            return row
        if table[row, EXPIRY] < table[oldest, EXPIRY]:
            oldest = row
    return oldest


@compiled
def pinned(table: Ints, key: int, now_ms: int) -> int:
    row = row_for(table, key)
    return int(table[row, DESTINATION]) if table[row, KEY] == key and table[row, EXPIRY] > now_ms else NOWHERE


@compiled
def pin(table: Ints, key: int, destination: int, expiry_ms: int) -> None:
    row = row_for(table, key)
    table[row, KEY] = key
    table[row, EXPIRY] = expiry_ms
    table[row, DESTINATION] = destination
