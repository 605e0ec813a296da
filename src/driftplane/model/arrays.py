"""Names for the array types used throughout, and the grouping of rows that are alike."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
# Arrivals for a stretch of slots, a row a slot. Narrow, so that a block stays in the processor's cache.
Block = NDArray[np.int32]


def distinct_rows(table: Floats) -> tuple[Floats, NDArray[np.uint32]]:
    """In the order in which they first come, and which of them each row is."""
    numbers: dict[bytes, int] = {}
    which = np.array([numbers.setdefault(row.tobytes(), len(numbers)) for row in table], np.uint32)
    return np.array(table[np.unique(which, return_index=True)[1]], np.float64, order="C"), which
