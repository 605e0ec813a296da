"""State for compiled code, declared as classes and laid out as C structures.

A record holds what compiled code changes, in fields of fixed size. A named tuple holds what it does not change, and
the arrays whose size is known only when they are made. Both are passed by their address.
"""

import functools
import typing
from typing import Annotated, Any, TypeVar

import numba
import numpy as np
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from driftplane.model.compiling import when_compiled

Bytes = NDArray[np.uint8]
_Kind = TypeVar("_Kind")
_WORD = 8
Int32 = Annotated[int, np.int32]
UInt32 = Annotated[int, np.uint32]
Int16 = Annotated[int, np.int16]
_SCALARS = {int: np.int64, float: np.float64, bool: np.bool_}


@functools.cache
def _layout(kind: Any) -> np.dtype[Any]:
    if typing.get_origin(kind) is Annotated:
        container, shape, *element = typing.get_args(kind)
        if container is int:
            return np.dtype(typing.cast(type[np.integer[Any]], shape))
        return np.dtype((element[0] if element else _layout(typing.get_args(container)[0]), shape))
    if kind in _SCALARS:
        return np.dtype(_SCALARS[kind])
    fields = {name: _layout(each) for name, each in typing.get_type_hints(kind, include_extras=True).items()}
    assert not any(hasattr(np.record, name) for name in fields), "NumPy's attribute would hide a field"
    # NumPy's own alignment does not reach a record inside a record.
    offsets, end = [], 0
    for field in fields.values():
        offsets.append(end + -end % min(field.itemsize, _WORD))
        end = offsets[-1] + field.itemsize
    places = {"names": list(fields), "formats": list(fields.values()), "offsets": offsets}
    return np.dtype((np.record, np.dtype(places | {"itemsize": end + -end % _WORD})))  # type: ignore[call-overload]


def zeroed(kind: type[_Kind], count: int) -> list[_Kind]:
    """An array of records, which is indexed as a list is. Memory is taken only as it is first written.

    A field is an int, a narrower one, a float, a bool, another such class, or `Annotated[list[...], length]`, where
    a NumPy type may follow the length.
    """
    return typing.cast(list[_Kind], np.zeros(count, _layout(typing.cast(Any, kind))))


def array(field: object) -> np.ndarray[Any, Any]:
    """Records, or a field that was declared as a list, as the NumPy array that it is."""
    return typing.cast(np.ndarray[Any, Any], field)


def copy(target: Any, to: int, source: Any, start: int, length: int) -> None:
    """Bytes, between arrays that do not overlap. No bounds are checked."""
    target[to : to + length] = np.frombuffer(source, np.uint8, length, start)


@intrinsic  # type: ignore[untyped-decorator]
def _memcpy(_: Any, target: Any, to: Any, source: Any, start: Any, length: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        ends = [
            builder.gep(context.make_array(kind)(context, builder, values[at]).data, [values[at + 1]])
            for kind, at in ((target, 0), (source, 2))
        ]
        cgutils.raw_memcpy(builder, *ends, values[4], 1)
        return context.get_dummy_value()

    return numba.void(target, numba.intp, source, numba.intp, numba.intp), generate


when_compiled(copy, lambda target, to, source, start, length: _memcpy(target, to, source, start, length))
