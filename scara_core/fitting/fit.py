"""The current fit of a batch of trials."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from scara_core.base.arrays import Bools, Floats, Ints, across_arms, read_only
from scara_core.fitting.contrast import Contrast
from scara_core.fitting.protocols import AnyModel


class Fit:
    """Estimates for a batch of trials. Ask it through its methods; its storage may change.

    Methods that take terms `x` of shape `(replicates, terms)` return `(replicates, arms)`, and for
    `(replicates, m, terms)` they return `(replicates, m, arms)`. An unusable arm holds finite
    placeholders, so that a rule need not guard against it: the engine discards those rows.
    """

    __slots__ = ("_arrays", "_model", "_usable")

    def __init__(self, model: AnyModel, arrays: dict[str, NDArray[Any]]) -> None:
        self._model = model
        self._arrays = arrays
        self._usable = read_only(across_arms(np.maximum, arrays["problems"]) == 0)

    @classmethod
    def from_arms(
        cls,
        model: AnyModel,
        *,
        coefficients: Floats,
        covariance: Floats,
        dispersion: Floats | None = None,
        residual_df: Floats | None = None,
        problems: Ints | None = None,
        model_covariance: Floats | None = None,
    ) -> "Fit":
        """A fit made separately in each arm. The arrays must not change afterwards.

        `coefficients` is `(replicates, arms, p)` and `covariance` `(replicates, arms, p, p)`.
        `dispersion` (default 1), `residual_df` (default ∞) and `problems` (codes of `FitProblem`)
        are `(replicates, arms)`. If `covariance` is a sandwich, `model_covariance` is φI⁻¹.
        """
        shape = coefficients.shape[:2]
        arrays: dict[str, NDArray[Any]] = {
            "coefficients": coefficients,
            "covariance": covariance,
            "dispersion": np.ones(shape) if dispersion is None else dispersion,
            "residual_df": np.full(shape, np.inf) if residual_df is None else residual_df,
            "problems": np.zeros(shape, np.int64) if problems is None else problems,
        }
        if model_covariance is not None:
            arrays["model_covariance"] = model_covariance
        return cls(model, arrays)

    @property
    def usable(self) -> Bools:
        """Whether every arm's fit can be used: `(replicates,)`."""
        return self._usable

    @property
    def problems(self) -> Ints:
        """Each arm's `FitProblem` code: `(replicates, arms)`."""
        return read_only(self._arrays["problems"])

    @property
    def dispersion(self) -> Floats:
        """φ, Pearson's statistic over n − p where the model estimates it: `(replicates, arms)`."""
        return read_only(self._arrays["dispersion"])

    @property
    def residual_df(self) -> Floats:
        """Responses less terms: `(replicates, arms)`."""
        return read_only(self._arrays["residual_df"])

    def linear_predictor(self, x: Floats) -> Floats:
        """η_k = ξ′θ̂_k."""
        return _dot(_beside(x, self._arrays["coefficients"]), x[..., None, :])

    def mean(self, x: Floats) -> Floats:
        """The fitted mean response m_k."""
        return self._model.mean(self.linear_predictor(x))

    def response_variance(self, x: Floats) -> Floats:
        """The variance φ_k V(m_k) of one response."""
        return self._model.variance(self.mean(x)) * self._dispersion_for(x)

    def predictor_variance(self, x: Floats) -> Floats:
        """Var(η̂_k) = ξ′Cov(θ̂_k)ξ."""
        return _quadratic(x, self._arrays["covariance"])

    def predictor_covariance(self, x: Floats) -> Floats:
        """Cov(η̂_j, η̂_k): `(replicates, arms, arms)` or `(replicates, m, arms, arms)`."""
        variance = self.predictor_variance(x)
        return variance[..., None] * np.eye(variance.shape[-1])

    def leverage(self, x: Floats) -> Floats:
        """h_k = w_k ξ′I_k⁻¹ξ: giving this patient arm k multiplies det I by 1 + h_k."""
        covariance = self._arrays.get("model_covariance", self._arrays["covariance"])
        weight = self._model.weight(self.linear_predictor(x))
        return weight * _quadratic(x, covariance) / self._dispersion_for(x)

    def estimate(self, contrast: Contrast) -> Floats:
        """γ̂ = H′θ̂: `(replicates, h)`."""
        return contrast.of(self._arrays["coefficients"])

    def covariance(self, contrast: Contrast) -> Floats:
        """H′Cov(θ̂)H: `(replicates, h, h)`."""
        return contrast._covariance(self._arrays["covariance"])

    def take(self, rows: Ints | Bools) -> "Fit":
        """The fit of these replicates, which may repeat."""
        return Fit(self._model, {name: array[rows] for name, array in self._arrays.items()})

    def _dispersion_for(self, x: Floats) -> Floats:
        return _beside(x, self._arrays["dispersion"])


def _beside(x: Floats, by_arm: Floats) -> Floats:
    """`by_arm`, with an axis for the patients if `x` has one."""
    return by_arm if x.ndim == 2 else by_arm[:, None]


def _dot(left: Floats, right: Floats) -> Floats:
    """Σ left·right over the last axis, term by term, so that it rounds alike in any batch."""
    total = left[..., 0] * right[..., 0]
    for term in range(1, left.shape[-1]):
        total += left[..., term] * right[..., term]
    return total


def _quadratic(x: Floats, covariance: Floats) -> Floats:
    half = _dot(_beside(x, covariance), x[..., None, None, :])
    return np.maximum(_dot(half, x[..., None, :]), 0.0)


def replace_rows(fit: Fit, rows: Ints, newer: Fit) -> Fit:
    """`fit`, with the replicates at `rows` as they are in `newer`."""
    arrays = {name: array.copy() for name, array in fit._arrays.items()}
    for name, array in arrays.items():
        array[rows] = newer._arrays[name][rows]
    return Fit(fit._model, arrays)


def arm_estimates(fit: Fit) -> tuple[Floats, Floats]:
    """Coefficients `(replicates, arms, p)` and covariances `(replicates, arms, p, p)`."""
    return fit._arrays["coefficients"], fit._arrays["covariance"]
