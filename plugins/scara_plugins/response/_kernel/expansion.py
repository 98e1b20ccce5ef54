"""Fitting from a Taylor expansion, at a cost per patient that does not grow with n.

The score, the information, Pearson's statistic and the sandwich's meat are sums over patients of
f(η_i + z_i′d), d being the distance from the anchor. Each is kept as a polynomial in d, whose
coefficients are the moments Σ f⁽ᵏ⁾(η_i)/k! · z_i⊗…⊗z_i. A new patient only adds to them.

Since |z_i′d| ≤ |z_i||d|, the first omitted terms bound the error. Those bounds are summed as
patients arrive too, and `solve` refuses an answer that they do not vouch for.
"""

import math

from scara_core import Floats
from scara_plugins._bare_types import sized
from scara_plugins._compiling import compiled
from scara_plugins.response._kernel import algebra
from scara_plugins.response._kernel.derivatives import expand, is_canonical
from scara_plugins.response._kernel.storage import (
    BUILT_AT,
    MEAT,
    MEAT_BOUND,
    PEARSON,
    PEARSON_BOUND,
    REACH,
    SCORE,
    WEIGHT,
    Expansion,
    Monomials,
    Options,
    Scratch,
)

_TOLERANCE = 9e-4
_RADIUS = 1.5
"""How far rate·η may move. Within it, a remainder is at most twice its first two terms."""


@compiled
def move(local: Expansion, anchor: Floats, root: Floats, shrink: float) -> None:
    """Take a new anchor, at which standard errors are about `shrink` times those of `root`."""
    for a in range(len(anchor)):
        local.anchor[a] = anchor[a]
        for b in range(a + 1):
            local.root[a, b] = root[a, b] * shrink


@compiled
def clear(local: Expansion, count: int) -> None:
    """Start again at the anchor. All `count` patients are still to be absorbed."""
    for row in range(len(local.moments)):
        algebra.fill(local.moments[row], 0.0)
    algebra.fill(local.offset, 0.0)
    algebra.set_diagonal(local.inverse, 1.0)
    algebra.set_diagonal(local.bound, 0.0)
    local.facts[REACH] = local.facts[PEARSON_BOUND] = local.facts[MEAT_BOUND] = 0.0
    local.facts[BUILT_AT] = count


@compiled
def absorb(
    options: Options, table: Monomials, local: Expansion, patient: Floats, work: Scratch
) -> None:
    """Add a patient to the moments and the bounds. Leaves z and the series in `work`."""
    z, series, products, order = work.vectors[0], work.series, work.packed[0], len(table.starts) - 2
    spread = algebra.whiten(local.root, patient, z)
    eta = algebra.dot(patient, local.anchor)
    rate = expand(options, patient[len(z)], eta, series)
    products[0] = 1.0
    for a in range(1, len(products)):
        products[a] = products[table.parent[a]] * z[table.last[a]]
    _add_moments(table, local.moments[SCORE], 1, series[SCORE], products)
    _add_moments(table, local.moments[WEIGHT], 2, series[WEIGHT], products)
    if options.dispersion:
        _add_moments(table, local.moments[PEARSON], 0, series[PEARSON], products)
    if options.sandwich:
        _add_moments(table, local.moments[MEAT], 2, series[MEAT], products)
    if rate == 0:
        return
    norm = math.sqrt(spread)
    power = 2 * algebra.power(norm, order - 1)
    of_weight = abs(series[WEIGHT, order - 1]) + abs(series[WEIGHT, order]) / rate
    of_score = order * (abs(series[SCORE, order]) + abs(series[SCORE, order + 1]) / rate)
    algebra.add_outer(local.bound, power * max(of_weight, of_score), z)
    if options.dispersion:
        omitted = abs(series[PEARSON, order + 1]) + abs(series[PEARSON, order + 2])
        local.facts[PEARSON_BOUND] += power * spread * omitted
    if options.sandwich:
        omitted = abs(series[MEAT, order - 1]) + abs(series[MEAT, order]) / rate
        local.facts[MEAT_BOUND] += power * spread * omitted
    # A patient far out in a tail may move further, for as long as they stay negligible.
    room = _RADIUS / rate
    influence = max(series[WEIGHT, 0], abs(series[SCORE, 1])) * (1 + spread * norm * rate)
    if influence < 1e-10 and not options.dispersion:
        room = math.log(1e-9 / influence) / rate if influence > 0 else abs(eta) / 3
    local.facts[REACH] = max(local.facts[REACH], norm / room)


@compiled
def _add_moments(
    table: Monomials, moments: Floats, rank: int, series: Floats, products: Floats
) -> None:
    for degree in range(rank, len(table.starts) - 1):
        coefficient = series[degree - rank]
        for a in range(table.starts[degree], table.starts[degree + 1]):
            moments[a] += coefficient * products[a]


@compiled
def anticipate(local: Expansion, work: Scratch) -> None:
    """Move the estimate by the patient just absorbed, to first order. It saves `solve` a step."""
    z, direction = work.vectors[0], work.vectors[1]
    change, score = algebra.dot(z, local.offset), 0.0
    for degree in range(3, -1, -1):
        score = score * change + work.series[SCORE, degree]
    spread = algebra.multiply(local.inverse, z, direction)
    size = score / (1 + abs(work.series[SCORE, 1]) * spread)
    for a in range(len(z)):
        local.offset[a] += size * direction[a]


@compiled
def _evaluate(
    table: Monomials, moments: Floats, rank: int, slope: bool, d: Floats, packed: Floats
) -> None:
    """A polynomial of this rank at d, by Horner's rule; with `slope`, its derivative in d."""
    order = len(table.starts) - 2
    factor = float(order - rank) if slope else 1.0
    for a in range(table.starts[order], table.starts[order + 1]):
        packed[a] = factor * moments[a]
    for degree in range(order - 1, rank + slope - 1, -1):
        factor = float(degree - rank) if slope else 1.0
        for a in range(table.starts[degree], table.starts[degree + 1]):
            value = factor * moments[a]
            for j in range(len(d)):
                value += packed[table.times[a, j]] * d[j]
            packed[a] = value


@compiled
def _unpack(table: Monomials, packed: Floats, sign: float, matrix: Floats) -> None:
    for a in range(len(matrix)):
        for b in range(a + 1):
            matrix[a, b] = sign * packed[table.times[1 + a, b]]


@compiled
def solve(
    options: Options, table: Monomials, local: Expansion, residual_df: float, work: Scratch
) -> float:
    """Solve for d. Returns the dispersion, or NaN if the error may exceed the tolerance.

    For a sandwich, leaves the inverse of the bread and the meat in `work.matrices[3:5]`.
    """
    d, gradient, step, packed = local.offset, work.vectors[1], work.vectors[2], work.packed[1]
    matrix, root = work.matrices[0], work.matrices[1]
    bread, meat = work.matrices[3], work.matrices[4]
    p, order, facts = len(d), len(table.starts) - 2, local.facts
    observed = options.sandwich or not is_canonical(options.family)
    dispersion, meat_error, sensitivity = 1.0, 0.0, _RADIUS * facts[REACH]
    for _ in range(6):
        radius = math.sqrt(algebra.dot(d, d))
        if not radius * facts[REACH] <= 1:
            return math.nan
        _evaluate(table, local.moments[WEIGHT], 2, False, d, packed)
        _unpack(table, packed, 1.0, matrix)
        widest = algebra.invert(matrix, local.inverse, root)
        if observed:
            _evaluate(table, local.moments[SCORE], 1, True, d, packed)
            _unpack(table, packed, -1.0, matrix)
            widest = max(widest, algebra.invert(matrix, bread, root))
        _evaluate(table, local.moments[SCORE], 1, False, d, packed)
        for a in range(p):
            gradient[a] = packed[1 + a]
        if options.firth:
            _evaluate(table, local.moments[WEIGHT], 2, True, d, packed)
            _add_penalty(table, packed, local.inverse, gradient)
        decrement = algebra.multiply(bread if observed else local.inverse, gradient, step)
        unsolved = 2 * math.sqrt(abs(decrement))

        # `remainder` bounds the error in I, and the others follow from it.
        remainder = _lower_form(local.bound, d) * algebra.power(radius, order - 4)
        in_score = remainder * radius * radius / order
        in_penalty = remainder * (order - 1) / 2 * widest if options.firth else 0.0
        in_covariance = remainder * radius * widest
        precision = 1.0
        if options.dispersion:
            _evaluate(table, local.moments[PEARSON], 0, False, d, packed)
            if not packed[0] > 1e-6 * local.moments[PEARSON, 0]:
                return math.nan
            dispersion = packed[0] / residual_df
            in_covariance += facts[PEARSON_BOUND] * algebra.power(radius, order + 1) / packed[0]
            precision = 1 / math.sqrt(dispersion)
        if options.sandwich:
            _evaluate(table, local.moments[MEAT], 2, False, d, packed)
            _unpack(table, packed, 1.0, meat)
            thinnest = algebra.invert_meat(meat, matrix, root)
            meat_error = facts[MEAT_BOUND] * algebra.power(radius, order - 1) * thinnest
            in_covariance = 2 * in_covariance + meat_error
            precision = max(precision, math.sqrt(thinnest / widest))
        # Errors in d, in standard errors at φ = 1: from truncation, and from stopping here.
        truncated = (in_score + in_penalty) * math.sqrt(widest)
        in_change = sensitivity * math.sqrt(widest)
        if options.sandwich or options.dispersion:
            in_change = 3 * in_change + 2 * precision
        worst = max(truncated * precision, in_covariance + truncated * in_change)
        if not worst < 0.8 * _TOLERANCE:
            return math.nan
        for a in range(p):
            d[a] += step[a]
        if worst + unsolved * max(precision / 2, in_change) < _TOLERANCE:
            return dispersion
    return math.nan


@compiled
def _add_penalty(table: Monomials, packed: Floats, inverse: Floats, gradient: Floats) -> None:
    """Add Firth's term ½ tr(I⁻¹ ∂I/∂d)."""
    for b in range(len(gradient)):
        for c in range(b + 1):
            weight, pair = inverse[b, c] * (0.5 if b == c else 1.0), table.times[1 + b, c]
            for a in range(len(gradient)):
                gradient[a] += weight * packed[table.times[pair, a]]


@compiled
def _lower_form(lower: Floats, d: Floats) -> float:
    value = 0.0
    for a in range(len(d)):
        value += d[a] * (2 * algebra.dot(lower[a], sized(d, (a,))) + lower[a, a] * d[a])
    return value
