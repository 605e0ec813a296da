"""Asking for memory early.

Pins and pending requests are found by hash, so nearly every look at them misses the processor's caches. When a batch
asks for all that it will need first, those misses overlap.
"""

from typing import Any

import numba
from numba.core import cgutils
from numba.extending import intrinsic, overload


def prefetch(table: Any, place: int) -> None:
    """Only a hint, so the place need not exist."""


@intrinsic  # type: ignore[untyped-decorator]
def _hint(_: Any, table: Any, place: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        entry = builder.gep(context.make_array(table)(context, builder, values[0]).data, [values[1]])
        kind = cgutils.ir.FunctionType(cgutils.ir.VoidType(), [cgutils.voidptr_t] + [cgutils.int32_t] * 3)
        hint = builder.module.declare_intrinsic("llvm.prefetch", [cgutils.voidptr_t], kind)
        # For writing, into every level of cache, as data.
        builder.call(hint, [builder.bitcast(entry, cgutils.voidptr_t), *map(cgutils.int32_t, (1, 3, 1))])
        return context.get_dummy_value()

    return numba.void(table, numba.intp), generate


@overload(prefetch, inline="always")
def _compiled_prefetch(table, place):  # type: ignore[no-untyped-def]
    return lambda table, place: _hint(table, place)
