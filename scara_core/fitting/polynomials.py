"""Sums over patients of functions of their linear predictors, as polynomials in the coefficients.

Let patient i add f_i(e_i′d), where f_i is a polynomial and e_i a direction. The moments
m_α = Σ_i f_i^(|α|)(0) e_i^α then give every derivative of the sum, at a cost that does not depend
on the number of patients: ∂^γ Σ_i f_i = Σ_β m_(γ+β) d^β/β!.
"""

import itertools
import math
from collections import Counter
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from scara_core.base.arrays import Bools, Floats, Ints


class Polynomials:
    """Tables for p coefficients. A series of `degree` is kept for f, f′ or f″."""

    def __init__(self, p: int, degree: int) -> None:
        powers = [
            power
            for order in range(degree + 3)
            for power in itertools.combinations_with_replacement(range(p), order)
        ]
        place = {power: index for index, power in enumerate(powers)}
        self.degree, self.size = degree, len(powers)
        self.orders = np.array([len(power) for power in powers])
        self._ends = np.cumsum(np.bincount(self.orders))
        self._parent = np.array([place[power[:-1]] for power in powers])
        self._last = np.array([power[-1] if power else 0 for power in powers])
        lower = powers[: self._ends[degree]]
        self._factorials = np.array(
            [math.prod(map(math.factorial, Counter(power).values())) for power in lower], float
        )
        self._shifted: list[Ints] = []
        self._symmetric: list[Ints] = []
        for order in range(4):
            own = [power for power in powers if len(power) == order]
            rest = [power for power in lower if len(power) + order <= degree + 2]
            self._shifted.append(np.array([[place[_sum(g, b)] for b in rest] for g in own]))
            every = [own.index(_sum(g)) for g in itertools.product(range(p), repeat=order)]
            self._symmetric.append(np.reshape(every, (p,) * order))
        self.nodes = chebyshev.chebpts1(degree + 3)
        to_chebyshev = np.linalg.inv(chebyshev.chebvander(self.nodes, degree + 2))
        at_zero = [
            chebyshev.chebval(0.0, chebyshev.chebder(np.eye(degree + 1), order))
            for order in range(degree + 1)
        ]
        self._interpolation = np.vstack([at_zero @ to_chebyshev[:-2], to_chebyshev[-2:]]).T.copy()

    def series(self, values: Floats) -> tuple[Floats, Floats]:
        """From values at the `nodes`, the derivatives at 0, and the largest error on [−1, 1].

        The error is estimated from the two Chebyshev terms that are left out.
        """
        found = values @ self._interpolation
        return found[..., :-2], 1.5 * (np.abs(found[..., -2]) + np.abs(found[..., -1]))

    def monomials(self, vectors: Floats, degree: int) -> Floats:
        """Of `(count, p)` vectors, up to a degree: `(monomials, count)`."""
        found, columns = np.ones((self._ends[degree], len(vectors))), vectors.T.copy()
        for part in itertools.starmap(slice, itertools.pairwise(self._ends[: degree + 1])):
            np.multiply(found[self._parent[part]], columns[self._last[part]], out=found[part])
        return found

    def basis(self, points: Floats) -> Floats:
        """d^β/β! at each point, as `derivative` takes it."""
        monomials = self.monomials(points, self.degree).T
        return np.asarray(np.divide(monomials, self._factorials, order="C"))

    def derivative(self, moments: Floats, basis: Floats, order: int) -> Floats:
        """All derivatives of one order: `(count, p, ..., p)`, from moments `(count, size)`."""
        shifted = self._shifted[order]
        distinct = moments.take(shifted, axis=1) @ basis[:, : shifted.shape[1], None]
        return np.asarray(distinct[..., 0].take(self._symmetric[order], axis=1))


polynomials = cache(Polynomials)


def inverse(matrices: Floats) -> tuple[Floats, Bools]:
    """The inverses of small symmetric matrices, and which of those are positive definite."""
    swept, positive = matrices.transpose(1, 2, 0).copy(), np.ones(len(matrices), bool)
    for k in range(len(swept)):
        pivot, row = swept[k, k].copy(), swept[k] / swept[k, k]
        positive &= pivot > 0
        swept -= swept[:, k, None] * row
        swept[k] = swept[:, k] = row
        swept[k, k] = -1 / pivot
    return np.negative(swept.transpose(2, 0, 1), order="C"), positive


def _sum(*powers: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(sorted(itertools.chain(*powers)))
