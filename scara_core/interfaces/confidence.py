"""Confidence sets for a batch of trials."""

from abc import ABC, abstractmethod

import attrs
import numpy as np
import scipy

from scara_core.base.arrays import Bools, Floats
from scara_core.fitting.contrast import Contrast
from scara_core.fitting.fit import Fit, independent_part


@attrs.frozen(kw_only=True, eq=False)
class ConfidenceSet(ABC):
    """A set, in each trial, for h quantities that are functions of the coefficients."""

    labels: tuple[str, ...]
    estimate: Floats
    """`(replicates, h)`."""
    covariance: Floats
    """Of the estimate: `(replicates, h, h)`."""
    alpha: float
    delta: float | None = None
    """The half axis that the rule waits for, if it is a precision rule."""

    @abstractmethod
    def target(self, coefficients: Floats) -> Floats:
        """The quantities' values `(h,)` for coefficients `(arms, terms)`."""

    @abstractmethod
    def contains(self, point: Floats) -> Bools:
        """Whether each trial's set holds `point`, `(h,)`: `(replicates,)`."""

    @abstractmethod
    def half_widths(self) -> Floats:
        """Half the set's extent along each quantity, which is simultaneous: `(replicates, h)`."""

    @abstractmethod
    def half_axis(self) -> Floats:
        """The size that is held against δ: `(replicates,)`."""


@attrs.frozen(kw_only=True, eq=False)
class Ellipsoid(ConfidenceSet):
    """{γ : (γ̂ − γ)′ Cov(γ̂)⁻¹ (γ̂ − γ) ≤ c}, with half axis √(c λmax(Cov(γ̂)))."""

    contrast: Contrast
    critical: float | Floats
    """c, one for all trials or `(replicates,)`."""

    @classmethod
    def wald(
        cls, fit: Fit, contrast: Contrast, *, alpha: float, delta: float | None = None
    ) -> "Ellipsoid":
        """The usual large-sample set, with c = χ²(h, 1 − α).

        Components that shared terms or a baseline make redundant are left out.
        """
        contrast = independent_part(fit, contrast)
        return cls(
            labels=contrast.labels,
            estimate=fit.estimate(contrast),
            covariance=fit.covariance(contrast),
            alpha=alpha,
            delta=delta,
            contrast=contrast,
            critical=float(scipy.special.chdtri(len(contrast.labels), alpha)),
        )

    def target(self, coefficients: Floats) -> Floats:
        return self.contrast.of(coefficients)

    def distance(self, point: Floats) -> Floats:
        """The Wald statistic (γ̂ − point)′ Cov(γ̂)⁻¹ (γ̂ − point): `(replicates,)`."""
        error = self.estimate - point
        solved = np.linalg.solve(self.covariance, error[..., None])[..., 0]
        result: Floats = (error * solved).sum(axis=1)
        return result

    def contains(self, point: Floats) -> Bools:
        return self.distance(point) <= self.critical

    def half_widths(self) -> Floats:
        variances = np.diagonal(self.covariance, axis1=1, axis2=2)
        result: Floats = np.sqrt(np.reshape(self.critical, (-1, 1)) * variances)
        return result

    def half_axis(self) -> Floats:
        return np.sqrt(self.critical * _largest_eigenvalue(self.covariance))

    def within(self, delta: float) -> Bools:
        """`half_axis() <= delta`, without the eigenvalues of sets that are plainly too large."""
        if len(self.labels) <= 2:
            return self.half_axis() <= delta
        critical = np.broadcast_to(self.critical, len(self.covariance))
        near = np.sqrt(critical * _eigenvalue_floor(self.covariance)) <= delta * (1 + 1e-9)
        near[near] = np.sqrt(critical[near] * _largest_eigenvalue(self.covariance[near])) <= delta
        return near


def same_estimates(first: ConfidenceSet, second: ConfidenceSet) -> Bools:
    """Whether two sets agree on each quantity, but for rounding: `(replicates, h)`."""
    variances = np.diagonal(first.covariance, axis1=1, axis2=2)
    return np.asarray((first.estimate - second.estimate) ** 2 <= 1e-8 * variances)


def _largest_eigenvalue(matrices: Floats) -> Floats:
    if matrices.shape[1] == 1:
        return matrices[:, 0, 0]
    if matrices.shape[1] == 2:
        a, b, c = matrices[:, 0, 0], matrices[:, 0, 1], matrices[:, 1, 1]
        result: Floats = (a + c) / 2 + np.sqrt(((a - c) / 2) ** 2 + b * b)
        return result
    return np.asarray(np.linalg.eigvalsh(matrices)[:, -1], dtype=float)


def _eigenvalue_floor(matrices: Floats) -> Floats:
    """A lower bound on λmax: |Mv| for a unit vector v from a few steps of power iteration."""
    widest = np.diagonal(matrices, axis1=1, axis2=2).argmax(axis=1)
    vector = matrices[np.arange(len(matrices)), widest]
    for _ in range(4):
        length = np.sqrt(np.einsum("ri,ri->r", vector, vector))
        vector = (matrices @ (vector / length[:, None])[..., None])[..., 0]
    result: Floats = np.sqrt(np.einsum("ri,ri->r", vector, vector))
    return result
