"""Functions from one whole number to another, which compiled code calls by their address.

The caller is then compiled once, whatever it calls, and may call plain Python as well.
"""

import ctypes
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
from numba.core import cgutils
from numba.core.cgutils import ir
from numba.core.types import CompileResultWAP
from numba.extending import intrinsic, is_jitted

from driftplane.model.binding import Held, unpacked
from driftplane.model.compiling import compiled, when_compiled

_PYTHON = 0
"""In place of an entry, where the state is the address of a Python function."""
_Function = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64, ctypes.c_int64)


class Callback(NamedTuple):
    """Its addresses are good for as long as it is kept."""

    entry: int
    state: int
    owner: object


def plain_callback(function: Callable[[int], int]) -> Callback:
    """What it raises passes through the compiled code that called it, which stops where it is."""
    return Callback(_PYTHON, id(function), function)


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
    if entry == _PYTHON:
        return int(ctypes.cast(int(state), ctypes.py_object).value(int(number)))
    return int(_Function(int(entry))(int(state), int(number)))


def _call_python(context: Any, builder: Any, address: Any, number: Any) -> Any:
    python = context.get_python_api(builder)
    lock = python.gil_ensure()
    argument = python.long_from_longlong(number)
    answer = python.call_function_objargs(builder.inttoptr(address, python.pyobj), [argument])
    python.decref(argument)
    with cgutils.if_unlikely(builder, cgutils.is_null(builder, answer)):
        python.gil_release(lock)
        context.call_conv.return_exc(builder)
    result = python.long_as_longlong(answer)
    python.decref(answer)
    python.gil_release(lock)
    return result


@intrinsic  # type: ignore[untyped-decorator]
def _jump(_: Any, entry: Any, state: Any, number: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        word = ir.IntType(64)
        result, plain = (
            cgutils.alloca_once(builder, word),
            builder.icmp_signed("==", values[0], word(_PYTHON)),
        )
        with builder.if_else(plain, likely=False) as (in_python, in_compiled_code):
            with in_python:
                builder.store(_call_python(context, builder, *values[1:]), result)
            with in_compiled_code:
                function = builder.inttoptr(values[0], ir.FunctionType(word, [word] * 2).as_pointer())
                builder.store(builder.call(function, values[1:]), result)
        return builder.load(result)

    return numba.int64(numba.int64, numba.int64, numba.int64), generate


when_compiled(call, lambda entry, state, number: _jump(entry, state, number))
