"""Products and factors of matrices whose rows are padded with zeros to whole vectors.

A matrix has p rows that count, and n columns. `v` holds vectors as its rows, which are named by
their numbers. A symmetric matrix is given by its upper triangle.
"""

import math

from scara_core import Floats
from scara_plugins._compiling import compiled, subroutine
from scara_plugins.response._kernel.lanes import (
    fold,
    load,
    load_across,
    load_column,
    load_tile,
    prefetch,
    row_of,
    store,
    store_sums,
    tile_of,
)
from scara_plugins.response._kernel.storage import AHEAD, DIAGONAL, DROPPED, LANES, PLACE, ROWS

_DEPENDENT = 1e-13


@compiled
def _top_rows(p: int) -> int:
    """The rows to take apart at the top, where the last tile would be half padding or more."""
    return p & 3 if p & 3 < 3 else 0


@subroutine
def gram(x: Floats, p: int, n: int, v: Floats, weights: int, out: Floats) -> None:
    """out = x·diag(weights)·x′, four rows by four at a time.

    The memory is idle meanwhile, so it is asked for the next trial's data.
    """
    ahead, end = int(v[AHEAD, 0]), int(v[AHEAD, 1])
    top = _top_rows(p)
    for start in range(top - ROWS, p if top else -ROWS, ROWS):
        b, first, second = max(start, 0), tile_of(0.0), tile_of(0.0)
        for i in range(0, n, LANES):
            ahead, tile = min(prefetch(ahead), end), load_tile(x, b, i)
            first += tile * (load(x, 0, i) * load(v, weights, i))
            second += tile * (load(x, 1, i) * load(v, weights, i))
        store_sums(out, 0, b, first)
        store_sums(out, 1, b, second)
    for a in range(top, p, ROWS):
        for b in range(a, p, ROWS):
            first = second = third = fourth = tile_of(0.0)
            for i in range(0, n, LANES):
                ahead = min(prefetch(prefetch(ahead)), end)
                weighted = load_tile(x, b, i) * load(v, weights, i)
                first += weighted * load(x, a, i)
                second += weighted * load(x, a + 1, i)
                third += weighted * load(x, a + 2, i)
                fourth += weighted * load(x, a + 3, i)
            store_sums(out, a, b, first)
            store_sums(out, a + 1, b, second)
            store_sums(out, a + 2, b, third)
            store_sums(out, a + 3, b, fourth)
    v[AHEAD, 0] = ahead


@subroutine
def times(x: Floats, p: int, n: int, v: Floats, vector: int, out: int) -> None:
    """out = x·vector."""
    for a in range(0, p, ROWS):
        sums = tile_of(0.0)
        for i in range(0, n, LANES):
            sums += load_tile(x, a, i) * load(v, vector, i)
        store_sums(v, out, a, sums)


@subroutine
def combine(x: Floats, p: int, n: int, v: Floats, vector: int, out: int) -> None:
    """out = x′·vector."""
    for i in range(0, n, LANES):
        sums = tile_of(0.0)
        for a in range(0, p, ROWS):
            sums += load_tile(x, a, i) * load_across(v, vector, a)
        store(v, out, i, fold(sums))


@subroutine
def whiten(root: Floats, x: Floats, p: int, n: int, z: Floats, v: Floats, lengths: int) -> None:
    """z = root·x for a lower triangular root, with the squared lengths of z's columns."""
    top = _top_rows(p)
    for i in range(0, n, LANES):
        squares, above = tile_of(0.0), row_of(0.0)
        for a in range(top):
            row = load(x, 0, i) * root[a, 0] + load(x, 1, i) * root[a, 1]
            store(z, a, i, row)
            above += row * row
        for a in range(top, p, ROWS):
            sums = tile_of(0.0)
            for b in range(0, min(a + ROWS, p), 2):
                sums += load_column(root, a, b) * load(x, b, i)
                sums += load_column(root, a, b + 1) * load(x, b + 1, i)
            store(z, a, i, sums)
            squares += sums * sums
        store(v, lengths, i, fold(squares) + above)


@subroutine
def cross(left: Floats, right: Floats, p: int, out: Floats) -> None:
    """out = left′·right, all three p by p."""
    for a in range(0, p, ROWS):
        for i in range(0, p, LANES):
            sums = tile_of(0.0)
            for c in range(p):
                sums += load_across(left, c, a) * load(right, c, i)
            store(out, a, i, sums)


@subroutine
def multiple(matrix: Floats, p: int, factor: float, out: Floats) -> None:
    """out = factor·matrix, p by p. `out` need not be padded."""
    for a in range(p):
        for b in range(0, p - LANES + 1, LANES):
            store(out, a, b, load(matrix, a, b) * factor)
        for b in range(p & -LANES, p):
            out[a, b] = matrix[a, b] * factor


@subroutine
def inverse_root(matrix: Floats, p: int, root: Floats, v: Floats, smallest: float) -> bool:
    """root = L⁻¹, where LL′ = matrix, which is overwritten. Its diagonal is left in DIAGONAL.

    Fails if a term has less than the share `smallest` of its variation to itself. A term must have
    none if DROPPED is 1, and may have none if that is −1, which then becomes 1 or 0. The root's row
    for such a term is the combination of terms that is zero.
    """
    for a in range(p):
        v[DIAGONAL, a] = matrix[a, a]
        for i in range(0, p, LANES):
            place = load(v, PLACE, i)
            store(root, a, i, (place > a - 0.5) - (place > a + 0.5))
    for a in range(p):
        pivot, whole = matrix[a, a], v[DIAGONAL, a]
        if v[DROPPED, a] != 0 and abs(pivot) <= _DEPENDENT * whole < math.inf:
            v[DROPPED, a] = 1.0
            continue
        if v[DROPPED, a] > 0 or not smallest * whole < pivot < math.inf:
            return False
        v[DROPPED, a], share, scale = 0.0, 1 / pivot, 1 / math.sqrt(pivot)
        for i in range(0, a + 1, LANES):
            row = load(root, a, i)
            store(root, a, i, row * scale)
            row = row * share
            for b in range(a + 1, p):
                store(root, b, i, load(root, b, i) - row * matrix[a, b])
        for i in range((a + 1) & -LANES, p, LANES):
            row = load(matrix, a, i) * share
            for b in range(a + 1, min(p, i + LANES)):
                store(matrix, b, i, load(matrix, b, i) - row * matrix[a, b])
    return True
