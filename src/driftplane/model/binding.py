"""Calling a compiled function many times with the same large first argument.

Numba checks and unpacks every array of every argument on each call, which for a policy's state takes twenty
times as long as placing a request. Here the state is unpacked once, into memory that each call then reads.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np
from numba._dispatcher import compute_fingerprint
from numba.core import cgutils
from numba.extending import intrinsic, is_jitted

from driftplane.model.compiling import compiled
from driftplane.model.references import Reference

Bound = Callable[[tuple[Any, ...]], Any]


class Held(NamedTuple):
    """Gives any state an address."""

    state: Any


class Address(int):
    """Of a `Held` that has been unpacked, and which lasts as long as this does."""

    kind: Any
    owner: object


@intrinsic  # type: ignore[untyped-decorator]
def _store(_: Any, address: Any, held: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        target = builder.inttoptr(values[0], values[1].type)
        cgutils.raw_memcpy(builder, target, values[1], values[0].type(held.size), 1)
        return context.get_dummy_value()

    return numba.void(address, held), generate


@compiled
def _keep(address: int, held: Held) -> None:
    _store(address, held)


_kinds: dict[bytes, tuple[Any, int, Any]] = {}
"""By Numba's fingerprint, since working out the type of a large state takes as long as a short run."""


def unpacked(state: Any) -> Address:
    if (fingerprint := compute_fingerprint(held := Held(state))) not in _kinds:
        kind = numba.typeof(held)
        _kinds[fingerprint] = kind, Reference(kind).size, _keep.compile((numba.intp, kind))  # type: ignore[attr-defined]
    kind, size, keep = _kinds[fingerprint]
    memory = np.zeros(size, np.uint8)
    address = Address(memory.ctypes.data)
    address.kind, address.owner = kind, (state, memory)
    keep(address, held)
    return address


@functools.cache
def _caller(function: Callable[..., Any]) -> Any:
    def call(held: Held, arguments: tuple[Any, ...]) -> Any:
        return function(held.state, *arguments)

    return compiled(call)


def bind(function: Callable[..., Any], state: tuple[Any, ...], example: tuple[Any, ...]) -> Bound:
    """`bound(arguments)` is `function(state, *arguments)`.

    The arguments are not checked, so they must have exactly the types of those in `example`.
    """
    if not is_jitted(function):
        return lambda arguments: function(state, *arguments)
    address = unpacked(state)
    return functools.partial(_caller(function).compile((address.kind, numba.typeof(example))), address)
