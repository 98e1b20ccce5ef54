"""Short vectors for compiled code: eight numbers side by side, or a tile of four such rows.

Arithmetic and `>` work on them lane by lane, and a number or a row is repeated to fit. LLVM maps
them to whatever vector registers the processor has. Sums are always taken in the same order, so a
result does not depend on where in memory, or in which batch, a trial lies.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from scara_plugins.response._kernel.storage import LANES, ROWS

_DOUBLE, _INDEX = ir.DoubleType(), ir.IntType(32)


class _Vector(types.Type):  # type: ignore[misc]
    def __init__(self, count: int) -> None:
        self.count = count
        super().__init__(f"Vector{count}")


@register_model(_Vector)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, ir.VectorType(_DOUBLE, kind.count))


_ROW, _TILE = _Vector(LANES), _Vector(ROWS * LANES)


def _pick(builder: Any, first: Any, places: Any, second: Any = None) -> Any:
    mask = ir.Constant(ir.VectorType(_INDEX, len(places)), list(places))
    return builder.shuffle_vector(first, second or first, mask)


def _repeated(builder: Any, value: Any, count: int = LANES) -> Any:
    if value.type == _DOUBLE:
        value = builder.insert_element(ir.VectorType(_DOUBLE, 1)(None), value, _INDEX(0))
    return _pick(builder, value, [place % value.type.count for place in range(count)])


def _stacked(builder: Any, rows: list[Any]) -> Any:
    while len(rows) > 1:
        places = range(2 * rows[0].type.count)
        rows = [_pick(builder, a, places, b) for a, b in zip(rows[::2], rows[1::2], strict=True)]
    return rows[0]


def _halved(builder: Any, value: Any, count: int, join: Callable[..., Any]) -> Any:
    """Join neighbours until `count` lanes are left."""
    while (size := value.type.count) > count:
        value = join(builder, *(_pick(builder, value, range(odd, size, 2)) for odd in (0, 1)))
    return value


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=["contract"])


_add, _subtract, _multiply, _divide = map(_arithmetic, ("fadd", "fsub", "fmul", "fdiv"))


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", b, a), b, a)


def _exceeds(builder: Any, a: Any, b: Any) -> Any:
    return builder.uitofp(builder.fcmp_ordered(">", a, b), a.type)


def larger(a: Any, b: Any) -> Any:
    """The larger in each lane."""
    raise TypeError("only compiled code has vectors")


def _define(function: Any, operation: Callable[..., Any]) -> None:
    def widest(a: Any, b: Any) -> Any:
        return _TILE if _TILE in (a, b) else _ROW if _ROW in (a, b) else None

    def generate(_context: Any, builder: Any, signature: Any, values: Any) -> Any:
        count = signature.return_type.count
        return operation(builder, *(_repeated(builder, value, count) for value in values))

    type_callable(function)(lambda _context: widest)
    for pair in ((_Vector, _Vector), (_Vector, types.float64), (types.float64, _Vector)):
        lower_builtin(function, *pair)(generate)


_define(operator.add, _add)
_define(operator.iadd, _add)
_define(operator.sub, _subtract)
_define(operator.mul, _multiply)
_define(operator.truediv, _divide)
_define(operator.gt, _exceeds)
_define(larger, _larger)


def _access(result: Any, operation: Callable[..., Any], *kinds: Any) -> Any:
    """`operation(builder, at, ...)`, where `at(rows down, lanes)` points into the matrix."""

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        data, width = (builder.extract_value(values[0], place) for place in (0, 2))

        def at(down: int, count: int) -> Any:
            row = builder.add(values[1], width.type(down))
            address = builder.gep(data, [builder.add(builder.mul(row, width), values[2])])
            return builder.bitcast(address, ir.VectorType(_DOUBLE, count).as_pointer())

        found = operation(builder, at, *values[3:])
        return context.get_dummy_value() if result is types.none else found

    return result(kinds[0], types.intp, types.intp, *kinds[1:]), generate


def _read(builder: Any, at: Any, rows: int, count: int) -> Any:
    loaded = [builder.load(at(down, count), align=8) for down in range(rows)]
    return _stacked(builder, [_repeated(builder, row) for row in loaded])


def _read_across(builder: Any, at: Any) -> Any:
    numbers = [builder.load(builder.gep(at(0, 1), [_INDEX(k)]), align=8) for k in range(ROWS)]
    return _stacked(builder, [_repeated(builder, number) for number in numbers])


def _write(builder: Any, at: Any, value: Any) -> None:
    for down in range(value.type.count // LANES):
        row = _pick(builder, value, range(down * LANES, (down + 1) * LANES))
        builder.store(row, at(down, LANES), align=8)


def _write_sums(builder: Any, at: Any, tile: Any) -> None:
    builder.store(_halved(builder, tile, ROWS, _add), at(0, ROWS), align=8)


def _gatherer(result: _Vector) -> Any:
    count = result.count // LANES

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        data, width = (builder.extract_value(values[0], place) for place in (0, 2))
        chosen = builder.gep(builder.extract_value(values[2], 0), values[3:])
        column, pieces = builder.gep(data, values[1:2]), []
        for lane in map(_INDEX, range(LANES)):
            place = builder.mul(builder.load(builder.gep(chosen, [lane])), width)
            piece = ir.VectorType(_DOUBLE, count).as_pointer()
            pieces.append(
                builder.load(builder.bitcast(builder.gep(column, [place]), piece), align=8)
            )
        across = [lane * count + row for row in range(count) for lane in range(LANES)]
        return _pick(builder, _stacked(builder, pieces), across)

    return intrinsic(
        lambda _, m, column, rows, start: (result(m, types.intp, rows, types.intp), generate)
    )


def _prefetch(builder: Any, address: Any) -> Any:
    pointer = builder.inttoptr(address, ir.IntType(8).as_pointer())
    kind = ir.FunctionType(ir.VoidType(), [pointer.type, _INDEX, _INDEX, _INDEX])
    function = builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=kind)
    builder.call(function, [pointer, _INDEX(0), _INDEX(2), _INDEX(1)])  # Read, level 2, data.
    return builder.add(address, address.type(64))


def _address(builder: Any, array: Any) -> Any:
    return builder.ptrtoint(builder.extract_value(array, 0), ir.IntType(64))


def _of_one(result: Any, kind: Any, operation: Callable[..., Any]) -> Any:
    return result(kind), lambda _context, builder, _signature, values: operation(builder, *values)


def _across(kind: Any, join: Callable[..., Any]) -> Any:
    def operation(builder: Any, value: Any) -> Any:
        return builder.extract_element(_halved(builder, value, 1, join), _INDEX(0))

    return _of_one(types.float64, kind, operation)


def _fold(builder: Any, tile: Any) -> Any:
    while (size := tile.type.count) > LANES:
        halves = (_pick(builder, tile, range(start, start + size // 2)) for start in (0, size // 2))
        tile = _add(builder, *halves)
    return tile


def _exp(builder: Any, x: Any) -> Any:
    """2ᵏ·exp(r), for x = k log 2 + r within ±700. The series' error is below the rounding."""
    whole, each = ir.VectorType(ir.IntType(64), LANES), x.type
    for sign, limit in ((">", each(700.0)), ("<", each(-700.0))):
        x = builder.select(builder.fcmp_ordered(sign, x, limit), limit, x)
    # Adding this rounds to a whole number, and leaves the exponent of 2ᵏ in the lowest bits.
    rounder = each(1.5 * 2**52 + 1023)
    rounded = _add(builder, _multiply(builder, x, each(1 / math.log(2))), rounder)
    k, leading = builder.fsub(rounded, rounder), 355 / 512
    for part in (leading, -2.1219444005469058e-4):  # log 2, in two parts.
        x = _subtract(builder, x, _multiply(builder, k, each(part)))
    # Estrin's scheme, whose products do not wait for each other.
    parts = [each(1 / math.factorial(degree)) for degree in range(13)]
    while len(parts) > 1:
        pairs = zip(parts[::2], parts[1::2], strict=False)
        joined = [_add(builder, low, _multiply(builder, high, x)) for low, high in pairs]
        parts, x = joined + parts[2 * len(joined) :], builder.fmul(x, x)
    power = builder.shl(builder.bitcast(rounded, whole), whole(52))
    return builder.fmul(parts[0], builder.bitcast(power, each))


def _loader(kind: _Vector, rows: int, count: int) -> Any:
    return intrinsic(
        lambda _, m, row, start: _access(kind, lambda b, at: _read(b, at, rows, count), m)
    )


load = _loader(_ROW, 1, LANES)
"""`load(matrix, row, start)`: eight numbers of a row."""
load_tile = _loader(_TILE, ROWS, LANES)
"""The same of four rows."""
load_column = _loader(_TILE, ROWS, 1)
"""One number of each of four rows, in all its lanes."""
load_across = intrinsic(lambda _, m, row, start: _access(_TILE, _read_across, m))
"""Four numbers of one row, each in all the lanes of a tile's row."""
gather = _gatherer(_ROW)
"""`gather(matrix, column, rows, start)`: a column in the eight rows from `rows[start]`."""
gather_tile = _gatherer(_TILE)
"""The same of four columns."""
address = intrinsic(lambda _, array: _of_one(types.intp, array, _address))
prefetch = intrinsic(lambda _, address: _of_one(types.intp, types.intp, _prefetch))
"""Ask for the memory at an address to be cached, and return the next line's. Any is safe."""
store = intrinsic(lambda _, m, row, start, value: _access(types.none, _write, m, value))
"""`store(matrix, row, start, value)`, of a row or a tile."""
store_sums = intrinsic(lambda _, m, row, start, tile: _access(types.none, _write_sums, m, tile))
"""The sums of a tile's rows, side by side."""
row_of = intrinsic(lambda _, value: _of_one(_ROW, types.float64, _repeated))
tile_of = intrinsic(
    lambda _, value: _of_one(_TILE, types.float64, lambda b, v: _repeated(b, v, _TILE.count))
)
fold = intrinsic(lambda _, tile: _of_one(_ROW, tile, _fold))
"""The sum of a tile's rows."""
exp = intrinsic(lambda _, row: _of_one(_ROW, row, _exp))
total = intrinsic(lambda _, row: _across(row, _add))
product = intrinsic(lambda _, row: _across(row, _multiply))
largest = intrinsic(lambda _, row: _across(row, _larger))
