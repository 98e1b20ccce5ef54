"""Comparisons of independent Beta variables, by quadrature over their logits.

Shapes `a` and `b` are `(rows, arms)`, and larger is better. A row's nodes depend on that row alone.
Most rows take an even grid, whose distribution functions are cumulative sums. One with very unequal
widths, or whose margin runs into 0 or 1, takes Gauss's rule between the arms' own breakpoints.
"""

from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np

from scara_core.base.arrays import Bools, Floats, Ints, across_arms
from scara_core.fitting import beta_logits as logits

Shift: TypeAlias = Callable[[Floats, float], Floats]
"""The logits whose values are larger by an amount than those of these logits; ±∞ past the ends."""

_MOST_NODES = 1024
_CELLS_AT_ONCE = 12_000  # Arrays of this size stay in the processor's cache.
_BREAKPOINTS = 15
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)


def chance_of_largest(a: Floats, b: Floats) -> Floats:
    """∫ f_k Π_{j≠k} F_j: `(rows, arms)`. Even a tiny chance has about two correct digits."""
    lowest_mode = across_arms(np.minimum, np.log(a / b))[:, None]
    low = across_arms(np.maximum, logits.lower_end(a, b, lowest_mode))
    high = across_arms(np.maximum, logits.upper_end(a, b))
    result, left = np.empty(a.shape), np.ones(len(a), bool)
    for rows, t in _even_grids(low, high, _longest_step(a, b), a.shape[1]):
        own = a[rows, :, None], b[rows, :, None]
        f = logits.density(*own, t)
        below = np.maximum(logits.cdf_on_even_grid(*own, t, f), 0)
        result[rows], left[rows] = _times_others(f, below).sum(axis=2), False
    for rows, t, weights in _panels(a, b, left):
        own = a[rows, :, None], b[rows, :, None]
        f = logits.density(*own, t) * weights
        result[rows] = _times_others(f, logits.cdf(*own, t)).sum(axis=2)
    return np.maximum(result / across_arms(np.add, result)[:, None], 1e-300)


def chance_of_lead(a: Floats, b: Floats, shift: Shift, margin: float) -> Floats:
    """That the first of two leads by more than `margin`, ∫ f_1(t) F_2(t − margin): `(rows,)`."""
    if margin == 0:
        return chance_of_largest(a, b)[:, 0]
    low, high = logits.lower_end(a[:, 0], b[:, 0]), logits.upper_end(a[:, 0], b[:, 0])
    result, left = np.empty(len(a)), np.ones(len(a), bool)
    step = _longest_step(a, b)
    for rows, t, behind in _shifted_grids(low, high, step, 1, lambda t: shift(t, -margin)):
        f = logits.density(a[rows, :1, None], b[rows, :1, None], t) * (t[..., 1:2] - t[..., :1])
        below = logits.cdf_on_any_grid(a[rows, 1:, None], b[rows, 1:, None], behind)
        result[rows], left[rows] = (f * below).sum(axis=2)[:, 0], False
    for rows, t, weights in _panels(
        a, b, left, lambda edges: np.hstack([edges[:, :1], shift(edges[:, 1:], margin)])
    ):
        f = logits.density(a[rows, :1, None], b[rows, :1, None], t) * weights
        below = logits.cdf(a[rows, 1:, None], b[rows, 1:, None], shift(t, -margin))
        result[rows] = (f * below).sum(axis=2)[:, 0]
    return np.clip(result, 0, 1)


def chance_within(a: Floats, b: Floats, shift: Shift, margin: float) -> Floats:
    """That all lie within `margin`, Σ_k ∫ f_k(t) Π_{j≠k} (F_j(t) − F_j(t − margin)): `(rows,)`."""
    low = across_arms(np.maximum, logits.lower_end(a, b))
    high = across_arms(np.maximum, logits.upper_end(a, b))
    result, left = np.empty(a.shape), np.ones(len(a), bool)
    step, arms = _longest_step(a, b), a.shape[1]
    for rows, t, behind in _shifted_grids(low, high, step, arms, lambda t: shift(t, -margin)):
        own = a[rows, :, None], b[rows, :, None]
        f = logits.density(*own, t)
        near = logits.cdf_on_even_grid(*own, t, f) - logits.cdf_on_any_grid(*own, behind)
        result[rows] = _times_others(f, near).sum(axis=2) * (t[..., 1] - t[..., 0])
        left[rows] = False
    for rows, t, weights in _panels(
        a, b, left, lambda edges: np.hstack([edges, shift(edges, margin)])
    ):
        own = a[rows, :, None], b[rows, :, None]
        near = logits.cdf(*own, t) - logits.cdf(*own, shift(t, -margin))
        result[rows] = _times_others(logits.density(*own, t) * weights, near).sum(axis=2)
    return np.clip(across_arms(np.add, result), 0, 1)


def _times_others(own: Floats, factors: Floats) -> Floats:
    """Multiply each arm's row of `own`, in place, by all the other arms' `factors`."""
    for arm in range(own.shape[1]):
        own[:, :arm] *= factors[:, arm, None]
        own[:, arm + 1 :] *= factors[:, arm, None]
    return own


def _longest_step(a: Floats, b: Floats) -> Floats:
    """Short enough for the narrowest density, and for the product of all."""
    widths = logits.width(a, b)
    together = across_arms(np.add, widths**-2) ** -0.5
    return np.minimum(0.7 * across_arms(np.minimum, widths), 1.1 * together)


def _in_parts(rows: Ints, cells: int) -> Iterator[Ints]:
    size = max(_CELLS_AT_ONCE // cells, 1)
    return (rows[start : start + size] for start in range(0, len(rows), size))


def _even_grids(
    low: Floats, high: Floats, step: Floats, arms: int
) -> Iterator[tuple[Ints, Floats]]:
    """Rows that need equally many nodes, and those nodes: `(rows, 1, nodes)`."""
    needed = np.ceil(2 ** (np.ceil(4 * np.log2((high - low) / step + 1)) / 4))
    for count in np.unique(needed[needed <= _MOST_NODES]).astype(int):
        places = np.linspace(0, 1, count)
        for rows in _in_parts(np.flatnonzero(needed == count), arms * count):
            yield rows, low[rows, None, None] + (high - low)[rows, None, None] * places


def _shifted_grids(
    low: Floats, high: Floats, step: Floats, arms: int, move: Callable[[Floats], Floats]
) -> Iterator[tuple[Ints, Floats, Floats]]:
    """Even grids and their images, for the rows in which the images too are close enough."""
    with np.errstate(invalid="ignore"):
        ends = move(np.array([low, low + step, high - step, high]))
        stretch = np.maximum(np.maximum(ends[1] - ends[0], ends[3] - ends[2]) / step, 1)
    shorter = step / np.where(stretch < 4, stretch, 1e6)
    for rows, t in _even_grids(low, high, shorter, arms):
        yield rows, t, move(t)


def _panels(
    a: Floats, b: Floats, among: Bools, move: Callable[[Floats], Floats] | None = None
) -> Iterator[tuple[Ints, Floats, Floats]]:
    """Rows, nodes and weights between the arms' breakpoints, or what `move` makes of those."""
    if not among.any():
        return
    own = logits.breakpoints(a[among, :, None], b[among, :, None], _BREAKPOINTS)
    ends = own.min(axis=(1, 2))[:, None], own.max(axis=(1, 2))[:, None]
    edges = np.sort(np.clip((move(own) if move else own).reshape(len(own), -1), *ends), axis=1)
    half, rows = np.diff(edges)[..., None] / 2, np.flatnonzero(among)
    for part in _in_parts(np.arange(len(rows)), edges.shape[1] * len(_NODES)):
        t = edges[part, :-1, None] + half[part] * (1 + _NODES)
        shape = len(part), 1, -1
        yield rows[part], t.reshape(shape), (half[part] * _WEIGHTS).reshape(shape)
