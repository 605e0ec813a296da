"""Which destination each pair of hosts is pinned to, in a table of fixed size.

A pair's key picks a set of four rows, and a new pair takes the row that expires soonest.
"""

from typing import Annotated

import numpy as np

from driftplane.dispatch.prefetching import prefetch
from driftplane.model.compiling import part
from driftplane.model.records import zeroed

NOWHERE = -1
_WAYS = 4


class Pin:
    key: int
    expiry_ms: int
    destinations: Annotated[list[int], 2, np.int32]
    """Where it is pinned, and the controller that it left and may go back to."""


def empty_table(size: int) -> list[Pin]:
    return zeroed(Pin, size // _WAYS * _WAYS)


@part
def _first_row(table: list[Pin], key: int) -> int:
    return ((key >> 31) * (len(table) // _WAYS) >> 32) * _WAYS


@part
def expect_pin(table: list[Pin], key: int) -> None:
    first = _first_row(table, key)
    for row in first, first + _WAYS // 2, first + _WAYS - 1:
        prefetch(table, row)


@part
def pin_for(table: list[Pin], key: int) -> Pin:
    """The one that holds `key`, or the one that it would replace."""
    first = oldest = _first_row(table, key)
    for row in range(first, first + _WAYS):
        if table[row].key == key:
            return table[row]
        if table[row].expiry_ms < table[oldest].expiry_ms:
            oldest = row
    return table[oldest]
