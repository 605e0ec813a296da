"""Unsigned numbers in network order, for compiled code. No bounds are checked.

Each is one load there. Put together from bytes, they made up a third of what had to be compiled for reading.
"""

import sys
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.core.cgutils import ir
from numba.extending import intrinsic

from driftplane.model.compiling import part


def _loader(size: int, result: Any, plain: Callable[[int], Any]) -> Any:
    if numba.config.DISABLE_JIT:
        return lambda data, at: plain(int.from_bytes(data[at : at + size]))

    def load(_: Any, data: Any, at: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            place = builder.gep(context.make_array(data)(context, builder, values[0]).data, [values[1]])
            number = builder.load(builder.bitcast(place, ir.IntType(8 * size).as_pointer()), align=1)
            return builder.zext(
                builder.bswap(number) if sys.byteorder == "little" else number, ir.IntType(64)
            )

        return result(data, numba.intp), generate

    return intrinsic(load)


_short, _long, _word = (
    _loader(2, numba.int64, int),
    _loader(4, numba.int64, int),
    _loader(8, numba.uint64, np.uint64),
)


@part
def short(data: bytes, at: int) -> int:
    return _short(data, at)  # type: ignore[no-any-return]


@part
def long(data: bytes, at: int) -> int:
    return _long(data, at)  # type: ignore[no-any-return]


@part
def word(data: bytes, at: int) -> np.uint64:
    return _word(data, at)  # type: ignore[no-any-return]
