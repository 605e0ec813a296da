"""Named tuples, passed between compiled functions by their address.

Numba passes a tuple as all the words of all its arrays, which for a policy's state are some hundreds. That costs
more than the work on every call, and most of the time that compiling takes. Here a named tuple that comes from
Python is laid out in memory once, and compiled code loads a field where it uses it.

Compiled code reads such a tuple by the names of its fields only, and cannot return it.
"""

import hashlib
from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.cgutils import ir
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import NativeValue, lower_getattr_generic, models, register_model, unbox

_WORD, _BYTE, _INDEX = ir.IntType(64), ir.IntType(8), ir.IntType(32)
_WORD_BYTES = 8
# Numba's array is these words, then its shape and then its strides.
_COUNT, _ITEM_SIZE, DATA, SHAPE = 2, 3, 4, 5


def _words(kind: Any) -> int:
    if isinstance(kind, types.BaseTuple):
        return sum(map(_words, kind))
    return SHAPE + 2 * int(kind.ndim) if isinstance(kind, types.Array) else 1


def _fits(kind: Any) -> bool:
    if isinstance(kind, types.BaseTuple):
        return all(map(_fits, kind))
    return isinstance(
        kind, types.Array | types.Record | types.Integer | types.Float | types.Boolean | types.NoneType
    )


class Reference(types.Type):  # type: ignore[misc]
    """The address of a named tuple's words. From Python it takes the tuple, or the address of a copy of them."""

    def __init__(self, target: Any) -> None:
        self.target, self.size = target, _WORD_BYTES * _words(target)
        # Short, since it is spelt out in the name of every function that takes it.
        digest = hashlib.sha256(f"{target.instance_class.__module__} {target}".encode()).hexdigest()
        super().__init__(f"{target.instance_class.__name__}_{digest[:12]}")

    @property
    def key(self) -> Any:
        return self.target


def by_reference(kind: Any) -> Any:
    """The type that compiled code has for a value from Python."""
    if isinstance(kind, types.BaseNamedTuple):
        return Reference(kind) if _fits(kind) else kind
    if isinstance(kind, types.BaseTuple):
        return types.Tuple([by_reference(each) for each in kind])
    return kind


@register_model(Reference)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Reference) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())

    def from_argument(self, builder: Any, value: Any) -> Any:
        # Lets LLVM lift a load out of a loop even where the loop makes it only sometimes.
        if isinstance(value, ir.Argument):
            value.attributes.dereferenceable, value.attributes.align = self.fe_type.size, _WORD_BYTES
        return value


@infer_getattr
class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = Reference

    def generic_resolve(self, kind: Reference, name: str) -> Any:
        fields = kind.target.fields
        return by_reference(kind.target[fields.index(name)]) if name in fields else None


def _place(builder: Any, words: Any, at: int, held: Any = _WORD) -> Any:
    return builder.bitcast(builder.gep(words, [_INDEX(at)], inbounds=True), held.as_pointer())


def _read(context: Any, builder: Any, kind: Any, words: Any, at: int) -> Any:
    def load(offset: int, held: Any = _WORD) -> Any:
        value = builder.load(_place(builder, words, at + offset, held))
        # Without this, each store to an array would be taken to change where all the arrays are.
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value

    if isinstance(kind, types.BaseNamedTuple):
        return _place(builder, words, at)
    if isinstance(kind, types.BaseTuple):
        members = [
            _read(context, builder, each, words, at + sum(map(_words, kind.types[:index])))
            for index, each in enumerate(kind)
        ]
        return context.make_tuple(builder, by_reference(kind), members)
    held = context.get_value_type(kind)
    if not isinstance(kind, types.Array):
        return load(0, held)
    # A word at a time, since LLVM forgets that a load is invariant when it splits one.
    item_size = _WORD(context.get_abi_sizeof(context.get_data_type(kind.dtype)))
    shape = [load(SHAPE + axis) for axis in range(kind.ndim)]
    array = builder.insert_value(held(None), shape[0] if kind.ndim == 1 else load(_COUNT), _COUNT)
    array = builder.insert_value(array, item_size, _ITEM_SIZE)
    array = builder.insert_value(array, load(DATA, held.elements[DATA]), DATA)
    for axis, length in enumerate(shape):
        dense = (kind.layout, axis) in (("C", kind.ndim - 1), ("F", 0))
        array = builder.insert_value(array, length, [SHAPE, axis])
        array = builder.insert_value(
            array, item_size if dense else load(SHAPE + kind.ndim + axis), [SHAPE + 1, axis]
        )
    return array


@lower_getattr_generic(Reference)  # type: ignore[untyped-decorator]
def _field(context: Any, builder: Any, kind: Reference, words: Any, name: str) -> Any:
    members, index = kind.target.types, kind.target.fields.index(name)
    return _read(context, builder, members[index], words, sum(map(_words, members[:index])))


def _write(unboxing: Any, kind: Any, value: Any, words: Any, at: int) -> None:
    """Nothing here can fail, since `kind` was worked out from the value."""
    builder = unboxing.builder
    if isinstance(kind, types.BaseTuple):
        for index, each in enumerate(kind):
            _write(unboxing, each, unboxing.pyapi.tuple_getitem(value, index), words, at)
            at += _words(each)
    elif isinstance(kind, types.Array):
        unboxing.pyapi.numba_array_adaptor(value, _place(builder, words, at, _BYTE))
    else:
        native = unboxing.unbox(kind, value)
        builder.store(native.value, _place(builder, words, at, native.value.type))
        if native.cleanup:
            native.cleanup()


@unbox(Reference)  # type: ignore[untyped-decorator]
def _unbox(kind: Reference, value: Any, unboxing: Any) -> Any:
    builder = unboxing.builder
    words = cgutils.alloca_once(builder, _WORD, kind.size // _WORD_BYTES)
    result = cgutils.alloca_once_value(builder, words)
    is_number = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(_INDEX, [value.type]), "PyIndex_Check"
    )
    with builder.if_else(cgutils.is_not_null(builder, builder.call(is_number, [value]))) as (
        address,
        members,
    ):
        with address:
            builder.store(builder.bitcast(unboxing.pyapi.long_as_voidptr(value), words.type), result)
        with members:
            _write(unboxing, kind.target, value, words, 0)
    return NativeValue(builder.load(result))
