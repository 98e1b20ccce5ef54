"""Linear combinations of the coefficients."""

from collections.abc import Iterable
from functools import cached_property

import attrs
import numpy as np
from numpy.typing import ArrayLike

from scara_core.base.arrays import Floats, read_only


def _as_weights(weights: ArrayLike) -> Floats:
    return read_only(np.array(weights, dtype=float))


def _as_tuple(labels: Iterable[str]) -> tuple[str, ...]:
    return tuple(labels)


@attrs.frozen(eq=False, slots=False)
class Contrast:
    """γ = H′θ, with a label for each of its h components."""

    weights: Floats = attrs.field(converter=_as_weights)
    """H′ by arm and term: `(h, arms, terms)`."""
    labels: tuple[str, ...] = attrs.field(converter=_as_tuple)

    def of(self, coefficients: Floats) -> Floats:
        """γ for coefficients `(..., arms, terms)`: `(..., h)`."""
        size = self.weights[0].size
        if self._plain_differences:
            flat = coefficients.reshape(*coefficients.shape[:-2], size, order="F")
            return flat @ self.weights.T.reshape(size, -1)
        flat = np.ascontiguousarray(coefficients).reshape(*coefficients.shape[:-2], 1, size)
        return np.asarray((flat * self.weights.reshape(-1, size)).sum(axis=-1))

    def _covariance(self, by_arm: Floats) -> Floats:
        """Σ_k H_k′ C_k H_k for independent arms' covariances `(replicates, arms, p, p)`."""
        h = len(self.weights)
        if self._plain_differences and h * h * by_arm[0].size <= 4096:
            return (self._products @ by_arm.T.reshape(-1, len(by_arm))).reshape(h, h, -1).T
        total, by_arm = np.zeros((len(by_arm), h, h)), np.ascontiguousarray(by_arm)
        for arm, (rows, weights) in enumerate(self._rows_by_arm):
            total[:, rows[:, None], rows] += weights @ by_arm[:, arm] @ weights.T
        return total

    @cached_property
    def _plain_differences(self) -> bool:
        # One matrix product over the batch is fastest, but its order of summation depends on
        # the batch's size. A difference of two numbers is the same in any order.
        size = np.abs(self.weights)
        return bool(
            np.isin(size, (0, 1)).all()
            and size.sum(axis=(1, 2)).max() <= 2
            and size.sum(axis=2).max() <= 1
        )

    @cached_property
    def _products(self) -> Floats:
        products: Floats = np.einsum("ika,jkb->jibak", self.weights, self.weights)
        return products.reshape(len(self.weights) ** 2, -1)

    @cached_property
    def _rows_by_arm(self) -> list[tuple[np.ndarray, Floats]]:
        rows = [np.flatnonzero(arm.any(axis=1)) for arm in self.weights.swapaxes(0, 1)]
        return [(used, self.weights[used, arm]) for arm, used in enumerate(rows)]
