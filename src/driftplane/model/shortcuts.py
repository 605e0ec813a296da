"""Quicker translation of arithmetic and indexing, with the same meaning as Numba's own.

Numba tries some twenty rules for each operator it meets, and then again as it writes the instruction. It compiles
`min`, `max`, `sum` and a square as functions of their own, and copies an array's whole description to read one element.
"""

import functools
import operator
from typing import Any

from numba import types
from numba.core import cgutils, lowering, typed_passes
from numba.core.compiler_machinery import register_pass
from numba.core.typing.templates import AbstractTemplate, signature
from numba.extending import lower_builtin

from driftplane.model.references import DATA, SHAPE

_SCALAR = types.Integer | types.Float | types.Boolean


def _extreme(beats: Any) -> Any:
    """`min` or `max` of several numbers. As in Python, the first stands unless another beats it."""

    class Template(AbstractTemplate):  # type: ignore[misc]
        key = f"driftplane.{beats.__name__}"

        def generic(self, arguments: Any, keywords: Any) -> Any:
            if len(arguments) < 2 or not all(isinstance(each, _SCALAR) for each in arguments):
                return None
            kind = self.context.unify_types(*map(types.unliteral, arguments))
            return signature(kind, *[kind] * len(arguments))

    @lower_builtin(Template.key, types.VarArg(types.Any))  # type: ignore[untyped-decorator]
    def generate(context: Any, builder: Any, call: Any, values: Any) -> Any:
        compare = context.get_function(beats, signature(types.boolean, *call.args[:2]))
        return functools.reduce(
            lambda best, other: builder.select(compare(builder, (other, best)), other, best), values
        )

    return types.Function(Template)


class _Sum(AbstractTemplate):  # type: ignore[misc]
    """Of a row of numbers, added in their order."""

    key = "driftplane.sum"

    def generic(self, arguments: Any, keywords: Any) -> Any:
        wide = types.float64 if self.this.dtype == types.float64 else types.int64
        return None if arguments or keywords else signature(wide, recvr=self.this)


@lower_builtin(_Sum.key, types.Array)  # type: ignore[untyped-decorator]
def _sum(context: Any, builder: Any, call: Any, values: Any) -> Any:
    wide, data = call.return_type, builder.extract_value(values[0], DATA)
    total = cgutils.alloca_once_value(builder, context.get_constant(wide, 0))
    with cgutils.for_range(builder, builder.extract_value(values[0], [SHAPE, 0])) as loop:
        item = context.cast(builder, builder.load(builder.gep(data, [loop.index])), call.args[0].dtype, wide)
        builder.store(
            (builder.fadd if wide == types.float64 else builder.add)(builder.load(total), item), total
        )
    return builder.load(total)


_SUMMED = types.float64, types.int64, types.int32
_EXTREMES = {id(min): _extreme(operator.lt), id(max): _extreme(operator.gt)}


class Typing:
    """Stands in for Numba's typing context, and remembers its answers."""

    def __init__(self, context: Any) -> None:
        self._context = context
        self._calls: dict[Any, Any] = {}

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_value_type(self, value: object) -> Any:
        return _EXTREMES.get(id(value)) or self._context.resolve_value_type(value)

    def resolve_getattr(self, kind: Any, name: str) -> Any:
        if (
            name == "sum"
            and type(kind) is types.Array
            and kind.ndim == 1
            and kind.is_contig
            and kind.dtype in _SUMMED
        ):
            return types.BoundFunction(_Sum, kind)
        return self._context.resolve_getattr(kind, name)

    def resolve_function_type(self, function: Any, arguments: Any, keywords: Any) -> Any:
        if keywords:
            return self._context.resolve_function_type(function, arguments, keywords)
        if (call := (function, *arguments)) not in self._calls:
            self._calls[call] = self._context.resolve_function_type(function, arguments, keywords)
        return self._calls[call]

    def resolve_setitem(self, target: Any, index: Any, value: Any) -> Any:
        return self.resolve_function_type(
            self.resolve_value_type(operator.setitem), (target, index, value), {}
        )


class _Lower(lowering.Lower):  # type: ignore[misc]
    def _as(self, variable: Any, kind: Any) -> Any:
        return self.context.cast(self.builder, self.loadvar(variable.name), self.typeof(variable.name), kind)

    def pre_lower(self) -> None:
        super().pre_lower()
        # LLVM would inline all that has one caller, and several loops in one function fight over its registers.
        loops = sum(len(list(block.find_exprs("getiter"))) for block in self.blocks.values())
        if loops > 1 and not self.fndesc.inline:
            self.function.attributes.add("noinline")

    def alloca_lltype(self, name: str, lltype: Any, datamodel: Any = None) -> Any:
        """Without the size that a debugger would want."""
        return cgutils.alloca_once(self.builder, lltype, name=name)

    def lower_binop(self, resty: Any, expr: Any, op: Any) -> Any:
        call = self.fndesc.calltypes[expr]
        squares = op is operator.pow and expr.static_rhs == 2 and isinstance(call.args[1], types.Integer)
        if squares and isinstance(kind := call.return_type, types.Float):
            value = self._as(expr.lhs, kind)
            return self.context.cast(self.builder, self.builder.fmul(value, value), kind, resty)
        if op is operator.pow or not all(isinstance(each, _SCALAR) for each in call.args):
            return super().lower_binop(resty, expr, op)
        try:
            generate = self.context.get_function(op, call)
        except NotImplementedError:
            return super().lower_binop(resty, expr, op)
        value = generate(self.builder, [self._as(expr.lhs, call.args[0]), self._as(expr.rhs, call.args[1])])
        return self.context.cast(self.builder, value, call.return_type, resty)

    def _element(self, array: Any, index: Any) -> Any:
        """Its address, or None unless this is a single element of a dense array."""
        kind, given, builder = self.typeof(array.name), self.typeof(index.name), self.builder
        axes = given.types if isinstance(given, types.BaseTuple) else (given,)
        if (
            type(kind) is not types.Array
            or not (kind.is_contig and kind.aligned)
            or len(axes) != kind.ndim
            or not all(isinstance(each, types.Integer) for each in axes)
            or self.context.enable_boundscheck
        ):
            return None
        whole, places = self.loadvar(array.name), self.loadvar(index.name)
        offset = None
        for axis in range(kind.ndim)[:: 1 if kind.layout == "C" else -1]:
            place = builder.extract_value(places, axis) if isinstance(given, types.BaseTuple) else places
            place = self.context.cast(builder, place, axes[axis], types.intp)
            length = builder.extract_value(whole, [SHAPE, axis])
            if axes[axis].signed:
                negative = builder.icmp_signed("<", place, place.type(0))
                place = builder.select(negative, builder.add(place, length), place)
            offset = place if offset is None else builder.add(builder.mul(offset, length), place)
        return builder.gep(builder.extract_value(whole, DATA), [offset])

    def lower_getitem(self, resty: Any, expr: Any, value: Any, index: Any, signature: Any) -> Any:
        if (address := self._element(value, index)) is None:
            return super().lower_getitem(resty, expr, value, index, signature)
        item = self.context.unpack_value(self.builder, self.typeof(value.name).dtype, address)
        return self.context.cast(self.builder, item, signature.return_type, resty)

    def lower_setitem(self, target_var: Any, index_var: Any, value_var: Any, signature: Any) -> Any:
        scalar = isinstance(signature.args[2], _SCALAR)
        if not scalar or (address := self._element(target_var, index_var)) is None:
            return super().lower_setitem(target_var, index_var, value_var, signature)
        item = self.typeof(target_var.name).dtype
        return self.context.pack_value(self.builder, item, self._as(value_var, item), address)


@register_pass(mutates_CFG=True, analysis_only=False)
class Lowering(typed_passes.NativeLowering):  # type: ignore[misc]
    _name = "driftplane_lowering"
    lowering_class = _Lower
