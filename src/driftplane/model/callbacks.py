"""Functions from one whole number to another, which compiled code calls by their address.

The caller is then compiled once, whatever it calls, and may call plain Python as well.
"""

import ctypes
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
from numba.core.cgutils import ir
from numba.core.types import CompileResultWAP
from numba.extending import intrinsic, is_jitted, overload

from driftplane.model.binding import Held, unpacked
from driftplane.model.compiling import compiled

_Function = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64, ctypes.c_int64)


class Callback(NamedTuple):
    """Its addresses are good for as long as it is kept."""

    entry: int
    state: int
    owner: object


def plain_callback(function: Callable[[int], int]) -> Callback:
    """The function must not raise."""
    pointer = _Function(lambda state, number: function(number))
    return Callback(ctypes.cast(pointer, ctypes.c_void_p).value or 0, 0, pointer)


@functools.cache
def _caller(function: Callable[[Any, int], int]) -> Any:
    def answer(held: Held, number: int) -> int:
        return function(held.state, number)

    return compiled(answer, no_cpython_wrapper=True, no_cfunc_wrapper=False)


def bound_callback(function: Callable[[Any, int], int], state: tuple[Any, ...]) -> Callback:
    """Calls `function(state, number)`."""
    if not is_jitted(function):
        return plain_callback(lambda number: function(state, number))
    address = unpacked(state)
    entry = CompileResultWAP(_caller(function).entry((address.kind, numba.intp))).__wrapper_address__()
    return Callback(entry, int(address), address)


def call(entry: int, state: int, number: int) -> int:
    return int(_Function(int(entry))(int(state), int(number)))


@intrinsic  # type: ignore[untyped-decorator]
def _jump(_: Any, entry: Any, state: Any, number: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        word = ir.IntType(64)
        function = builder.inttoptr(values[0], ir.FunctionType(word, [word] * 2).as_pointer())
        return builder.call(function, values[1:])

    return numba.int64(numba.int64, numba.int64, numba.int64), generate


@overload(call, jit_options={"_nrt": False})
def _compiled_call(entry, state, number):  # type: ignore[no-untyped-def]
    return lambda entry, state, number: _jump(entry, state, number)
