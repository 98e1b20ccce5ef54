"""Linear algebra on matrices too small for LAPACK to pay."""

import math

from scara_core import Floats
from scara_plugins._compiling import compiled


@compiled
def inverse_root(matrix: Floats, root: Floats, smallest: float) -> bool:
    """root = L⁻¹, where LL′ = matrix; only lower triangles are used.

    Fails if a term has less than the share `smallest` of its variation to itself.
    """
    p = len(matrix)
    for a in range(p):
        for b in range(a + 1):
            value = matrix[a, b]
            for c in range(b):
                value -= root[a, c] * root[b, c]
            if b < a:
                root[a, b] = value * root[b, b]
            elif smallest * matrix[a, a] < value < math.inf:
                root[a, a] = 1 / math.sqrt(value)
            else:
                return False
    for a in range(p):
        for b in range(a):
            value = 0.0
            for c in range(b, a):
                value -= root[a, c] * root[c, b]
            root[a, b] = value * root[a, a]
    return True


@compiled
def invert(matrix: Floats, inverse: Floats, root: Floats) -> float:
    """Invert a well-conditioned positive matrix. Returns a bound on the inverse's λmax, or ∞."""
    if not inverse_root(matrix, root, 1e-8):
        return math.inf
    p, largest = len(matrix), 0.0
    for a in range(p):
        row_sum = 0.0
        for b in range(p):
            value = 0.0
            for c in range(max(a, b), p):
                value += root[c, a] * root[c, b]
            inverse[a, b] = value
            row_sum += abs(value)
        largest = max(largest, row_sum)
    return largest


@compiled
def invert_meat(meat: Floats, inverse: Floats, root: Floats) -> float:
    """`invert`, but ∞ too if the residuals along some direction are as good as zero."""
    largest, trace = invert(meat, inverse, root), 0.0
    for a in range(len(meat)):
        trace += meat[a, a]
    return largest if largest * trace < 1e8 else math.inf


@compiled
def whiten(root: Floats, x: Floats, z: Floats) -> float:
    """z = root·x. Returns |z|²."""
    length = 0.0
    for a in range(len(z)):
        value = 0.0
        for b in range(a + 1):
            value += root[a, b] * x[b]
        z[a] = value
        length += value * value
    return length


@compiled
def shift(start: Floats, root: Floats, z: Floats, out: Floats) -> None:
    """out = start + root′z."""
    for a in range(len(z)):
        value = 0.0
        for b in range(a, len(z)):
            value += root[b, a] * z[b]
        out[a] = start[a] + value


@compiled
def multiply(matrix: Floats, x: Floats, out: Floats) -> float:
    """out = matrix·x. Returns x′out."""
    form = 0.0
    for a in range(len(x)):
        out[a] = dot(matrix[a], x)
        form += out[a] * x[a]
    return form


@compiled
def dot(row: Floats, x: Floats) -> float:
    value = 0.0
    for a in range(len(x)):
        value += row[a] * x[a]
    return value


@compiled
def power(base: float, exponent: int) -> float:
    """1 unless the exponent is positive."""
    value = 1.0
    for _ in range(exponent):
        value *= base
    return value


@compiled
def add_outer(matrix: Floats, weight: float, x: Floats) -> None:
    """Add weight·xx′ to the lower triangle."""
    for a in range(len(matrix)):
        scaled = weight * x[a]
        for b in range(a + 1):
            matrix[a, b] += scaled * x[b]


@compiled
def set_diagonal(matrix: Floats, value: float) -> None:
    """matrix = value·1."""
    for a in range(len(matrix)):
        for b in range(matrix.shape[1]):
            matrix[a, b] = value if a == b else 0.0


@compiled
def fill(vector: Floats, value: float) -> None:
    for a in range(len(vector)):
        vector[a] = value


@compiled
def enclose(outer: Floats, inner: Floats, factor: float, out: Floats, work: Floats) -> None:
    """out = factor·outer′·inner·outer, for a symmetric `inner` given by its lower triangle."""
    p = len(outer)
    for a in range(p):
        for b in range(p):
            work[a, b] = 0.0
        for c in range(p):
            entry = inner[max(a, c), min(a, c)]
            for b in range(p):
                work[a, b] += entry * outer[c, b]
    for a in range(p):
        for b in range(a + 1):
            value = 0.0
            for c in range(p):
                value += outer[c, a] * work[c, b]
            out[a, b] = out[b, a] = factor * value
