"""Arrays and ranges for compiled code, with only what the built-ins' loops use.

numba's own carry strides, owners and checks through every call and subscript. Those make up more
than half of the code that it would have to optimise away.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import RefType, iternext_impl
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_global
from numba.extending import (
    infer_getattr,
    intrinsic,
    lower_builtin,
    lower_getattr,
    models,
    register_model,
    type_callable,
)

_INDEX = ir.IntType(64)


class BareArray(types.Type):  # type: ignore[misc]
    """A pointer to a C-contiguous array, and its shape.

    Indices are whole numbers, and are not checked. Only a constant one may be negative.
    """

    def __init__(self, dtype: Any, ndim: int) -> None:
        self.dtype, self.ndim = dtype, ndim
        super().__init__(f"Bare{ndim}{dtype}")


@register_model(BareArray)
class _ArrayModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: BareArray) -> None:
        pointer = manager[kind.dtype].get_data_type().as_pointer()
        super().__init__(manager, kind, ir.LiteralStructType([pointer] + [_INDEX] * kind.ndim))


def _bare_type(kind: Any) -> Any:
    if isinstance(kind, types.BaseTuple):
        return types.BaseTuple.from_types(
            [*map(_bare_type, kind)], getattr(kind, "instance_class", None)
        )
    if not isinstance(kind, types.Array):
        return kind
    if kind.layout != "C":
        raise TypeError(f"compiled code takes C-contiguous arrays, not {kind}")
    return BareArray(kind.dtype, kind.ndim)


def _stripped(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.BaseTuple):
        parts = zip(kind, cgutils.unpack_tuple(builder, value, len(kind)), strict=True)
        return context.make_tuple(
            builder, _bare_type(kind), [_stripped(context, builder, *p) for p in parts]
        )
    if not isinstance(kind, types.Array):
        return value
    fields = context.data_model_manager[kind]
    shape = cgutils.unpack_tuple(builder, fields.get(builder, value, "shape"))
    return cgutils.make_anonymous_struct(builder, [fields.get(builder, value, "data"), *shape])


@intrinsic
def bare(_context: Any, kind: Any) -> Any:
    """The same value, with every array in it made bare."""
    return _bare_type(kind)(kind), lambda c, builder, _, values: _stripped(
        c, builder, kind, *values
    )


@intrinsic
def sized(_context: Any, array: Any, shape: Any) -> Any:
    """The start of an array, with this shape. Lengths that are constants let loops unroll."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        lengths = cgutils.unpack_tuple(builder, values[1])
        return cgutils.make_anonymous_struct(
            builder, [builder.extract_value(values[0], 0), *lengths]
        )

    return array(array, shape), generate


@infer_getattr
class _Attributes(AttributeTemplate):  # type: ignore[misc]
    key = BareArray

    def resolve_shape(self, array: BareArray) -> Any:
        return BareArray(types.intp, 1)  # numba would compile a function to subscript a tuple.


@lower_getattr(BareArray, "shape")
def _shape(_context: Any, builder: Any, kind: BareArray, array: Any) -> Any:
    lengths = cgutils.pack_array(
        builder, [builder.extract_value(array, 1 + k) for k in range(kind.ndim)]
    )
    builder.store(lengths, place := cgutils.alloca_once(builder, lengths.type))
    first = cgutils.gep_inbounds(builder, place, 0, 0)
    return cgutils.make_anonymous_struct(builder, [first, _INDEX(kind.ndim)])


def _place(context: Any, builder: Any, kinds: Any, array: Any, index: Any) -> tuple[Any, list[Any]]:
    """Where the element or sub-array at `index` starts, and its shape."""
    if isinstance(kinds[1], types.BaseTuple):
        given = list(
            zip(cgutils.unpack_tuple(builder, index, len(kinds[1])), kinds[1], strict=True)
        )
    else:
        given = [(index, kinds[1])]
    indices = [context.cast(builder, value, kind, types.intp) for value, kind in given]
    for axis, (_, kind) in enumerate(given):
        if isinstance(kind, types.IntegerLiteral) and kind.literal_value < 0:
            indices[axis] = builder.add(indices[axis], builder.extract_value(array, 1 + axis))
    offset, shape = indices[0], []
    for axis in range(1, kinds[0].ndim):
        length = builder.extract_value(array, 1 + axis)
        offset = builder.mul(offset, length, flags=["nsw"])
        if axis < len(indices):
            offset = builder.add(offset, indices[axis], flags=["nsw"])
        else:
            shape.append(length)
    return builder.gep(builder.extract_value(array, 0), [offset], inbounds=True), shape


class _Subscript(AbstractTemplate):  # type: ignore[misc]
    prefer_literal = True

    def generic(self, arguments: Any, _keywords: Any) -> Any:
        array, index, *value = arguments
        indices = index if isinstance(index, types.BaseTuple) else [index]
        if not isinstance(array, BareArray) or len(indices) > array.ndim:
            return None
        if not all(isinstance(each, types.Integer) for each in indices):
            return None
        if left := array.ndim - len(indices):
            return None if value else BareArray(array.dtype, left)(array, index)
        return types.none(array, index, array.dtype) if value else array.dtype(array, index)


for _operator in (operator.getitem, operator.setitem):
    infer_global(_operator)(_Subscript)


@lower_builtin(operator.getitem, BareArray, types.Any)
def _get(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    pointer, shape = _place(context, builder, signature.args, *values)
    if shape:
        return cgutils.make_anonymous_struct(builder, [pointer, *shape])
    return context.unpack_value(builder, signature.return_type, pointer)


@lower_builtin(operator.setitem, BareArray, types.Any, types.Any)
def _set(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    pointer, _ = _place(context, builder, signature.args, *values[:2])
    context.pack_value(builder, signature.args[0].dtype, values[2], pointer)
    return context.get_dummy_value()


type_callable(len)(lambda _: lambda array: types.intp if isinstance(array, BareArray) else None)
lower_builtin(len, BareArray)(lambda _c, builder, _s, values: builder.extract_value(values[0], 1))


class _Range(types.SimpleIteratorType):  # type: ignore[misc]
    """The place of the next number, the end and the step."""


_RANGE = _Range("BareRange", types.intp)


@register_model(_Range)
class _RangeModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _Range) -> None:
        super().__init__(manager, kind, ir.LiteralStructType([_INDEX.as_pointer(), _INDEX, _INDEX]))


def _range(*bounds: int) -> Any:
    raise TypeError("only compiled code has bare ranges")


type_callable(_range)(lambda _: lambda first, second=None, third=None: _RANGE)


@lower_builtin(_range, types.VarArg(types.Integer))
def _start(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    given = [
        context.cast(builder, v, kind, types.intp)
        for v, kind in zip(values, signature.args, strict=True)
    ]
    start, end, step = ([_INDEX(0)] * (len(given) == 1) + given + [_INDEX(1)])[:3]
    place = cgutils.alloca_once(builder, _INDEX)
    builder.store(start, place)
    return cgutils.make_anonymous_struct(builder, [place, end, step])


@lower_builtin("iternext", _Range)
@iternext_impl(RefType.UNTRACKED)
def _next(_context: Any, builder: Any, _signature: Any, values: Any, result: Any) -> None:
    place, end, step = cgutils.unpack_tuple(builder, values[0], 3)
    number, rising = builder.load(place), builder.icmp_signed(">", step, _INDEX(0))
    below, above = (builder.icmp_signed(sign, number, end) for sign in "<>")
    result.set_valid(builder.select(rising, below, above))
    result.yield_(number)
    builder.store(builder.add(number, step, flags=["nsw"]), place)


def _extreme(sign: str) -> Any:
    """Python's `min` or `max` of two numbers: the first, unless the second is beyond it."""

    def typed(context: Any, first: Any, second: Any) -> Any:
        kind = context.unify_types(types.unliteral(first), types.unliteral(second))
        if kind not in (types.float64, types.int64):
            return None

        def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            compare = builder.fcmp_ordered if kind == types.float64 else builder.icmp_signed
            return builder.select(compare(sign, values[1], values[0]), values[1], values[0])

        return kind(kind, kind), generate

    return intrinsic(typed)


BUILT_INS = {"range": _range, "min": _extreme("<"), "max": _extreme(">")}
"""What these names mean in compiled code."""
