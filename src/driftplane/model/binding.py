"""Calling a compiled function many times with the same large first argument.

Numba checks and unpacks every array of every argument on each call, which for a policy's state takes twenty
times as long as placing a request. Here the state is unpacked once, into memory that each call then reads.
"""

import functools
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic, is_jitted

from driftplane.model.compiling import compiled

Bound = Callable[[tuple[Any, ...]], Any]


@intrinsic  # type: ignore[untyped-decorator]
def _store(_: Any, address: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[1], builder.inttoptr(values[0], values[1].type.as_pointer()))
        return context.get_dummy_value()

    return numba.void(address, value), generate


@intrinsic  # type: ignore[untyped-decorator]
def load(_: Any, kind: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(
            builder.inttoptr(values[1], context.get_value_type(kind.instance_type).as_pointer())
        )

    return kind.instance_type(kind, address), generate


@compiled
def _keep(address: int, state: Any) -> None:
    _store(address, state)


@functools.cache
def _caller(function: Callable[..., Any]) -> Any:
    def call(kind: Any, address: int, arguments: tuple[Any, ...]) -> Any:
        return function(load(kind, address), *arguments)

    return compiled(call)


def unpacked(state: tuple[Any, ...]) -> Any:
    """Memory from which compiled code can `load` the state, for as long as both are kept."""
    context = _keep.targetctx  # type: ignore[attr-defined]
    memory = np.zeros(context.get_abi_sizeof(context.get_value_type(numba.typeof(state))), np.uint8)
    _keep(memory.ctypes.data, state)
    return memory


def bind(function: Callable[..., Any], state: tuple[Any, ...], example: tuple[Any, ...]) -> Bound:
    """`bound(arguments)` is `function(state, *arguments)`.

    The arguments are not checked, so they must have exactly the types of those in `example`.
    """
    if not is_jitted(function):
        return lambda arguments: function(state, *arguments)
    kind, caller, memory = numba.typeof(state), _caller(function), unpacked(state)
    entry = caller.compile((numba.types.TypeRef(kind), numba.intp, numba.typeof(example)))
    # Compiled code never reads the first argument, so it serves to keep the state and its copy alive.
    return functools.partial(entry, (state, memory), memory.ctypes.data)
