"""The current fit of a batch of trials."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from scara_core.base.arrays import Bools, Floats, Ints, across_arms, read_only
from scara_core.base.errors import InputError
from scara_core.fitting import parameters as declared
from scara_core.fitting.averages import means_and_slopes
from scara_core.fitting.coding import coding_of
from scara_core.fitting.contrast import Contrast
from scara_core.fitting.protocols import AnyModel, ModelLayout


class Fit:
    """Estimates for a batch of trials. Ask it through its methods; its storage may change.

    Methods that take terms `x` of shape `(replicates, terms)` return `(replicates, arms)`, and for
    `(replicates, m, terms)` they return `(replicates, m, arms)`. An unusable arm holds finite
    placeholders, so that a rule need not guard against it: the engine discards those rows. So
    does a coefficient that the data leave undetermined, such as that of a level which nobody has.
    """

    __slots__ = ("_arrays", "_layout", "_model", "_usable")

    def __init__(
        self, model: AnyModel, arrays: dict[str, NDArray[Any]], layout: ModelLayout | None = None
    ) -> None:
        self._model, self._layout = model, layout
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

    @classmethod
    def from_joint(
        cls,
        layout: ModelLayout,
        *,
        coefficients: Floats,
        covariance: Floats,
        parameters: Floats | None = None,
        dispersion: Floats | None = None,
        residual_df: Floats | None = None,
        problems: Ints | None = None,
        model_covariance: Floats | None = None,
        undetermined: Floats | None = None,
        follow_up: Floats | None = None,
    ) -> "Fit":
        """A fit of one model across K arms, for a `Layout`. The arrays must not change afterwards.

        `coefficients` is `(replicates, K, p)`, with a shared term repeated in every arm.
        `parameters`, `(replicates, r)`, are those that the model declares. `covariance` is
        `(replicates, d, d)`, over the coefficients arm by arm and then the parameters that are not
        derived. `undetermined`, `(replicates, d)`, is a change in them that would fit the data as
        well, or 0. `follow_up`, `(replicates,)`, is the longest so far of a time to event. The
        others are as in `from_arms`.
        """
        count, arms, terms = coefficients.shape
        blocks = covariance[:, : arms * terms, : arms * terms].reshape(count, arms, terms, arms, -1)
        by_arm = np.einsum("rkikj->rkij", blocks).copy()
        arrays = cls.from_arms(
            layout.model,
            coefficients=coefficients,
            covariance=by_arm,
            dispersion=dispersion,
            residual_df=residual_df,
            problems=problems,
            model_covariance=by_arm if model_covariance is None else model_covariance,
        )._arrays
        if parameters is None:
            parameters = np.tile(declared.starting_values(layout.parameters), (count, 1))
        arrays |= {"joint_covariance": covariance, "parameters": parameters}
        arrays["undetermined"] = (
            np.zeros(covariance.shape[:2]) if undetermined is None else undetermined
        )
        arrays["follow_up"] = np.ones(count) if follow_up is None else follow_up
        return cls(layout.model, arrays, layout)

    @property
    def independent_arms(self) -> bool:
        """Whether the arms have nothing in common, so that their estimates are independent."""
        layout = self._layout
        return layout is None or not (
            layout.shared or layout.parameters or layout.has_baseline or layout.on_effects
        )

    @property
    def parameters(self) -> dict[str, Floats]:
        """The model's other parameters by name: `(replicates,)`, or `(replicates, size)`."""
        if self._layout is None:
            return {}
        return declared.by_name(self._layout.parameters, read_only(self._arrays["parameters"]))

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
        eta = self.linear_predictor(x)
        return np.asarray(self._model.mean(eta, *self._given(eta)))

    def response_variance(self, x: Floats) -> Floats:
        """The variance φ_k V(m_k) of one response."""
        eta = self.linear_predictor(x)
        if given := self._given(eta):
            return np.asarray(self._model.variance(eta, *given))
        return np.asarray(self._model.variance(self._model.mean(eta)) * self._dispersion_for(x))

    def event_probability(self, x: Floats, time: float | None = None) -> Floats:
        """The chance of the event by `time`. Default: by the longest follow-up so far."""
        if self._model.support != "time":
            raise InputError(
                f"an event's probability by some time needs a time to event, and the response is "
                f"{self._model.support}. Use a rule made for this response."
            )
        eta = self.linear_predictor(x)
        until = self._follow_up(eta) if time is None else np.full((1,) * eta.ndim, time)
        return np.asarray(self._model.event_probability(eta, *self._given(eta), until))

    def predictor_variance(self, x: Floats) -> Floats:
        """Var(η̂_k) = ξ′Cov(θ̂_k)ξ."""
        return _quadratic(x, self._arrays["covariance"])

    def predictor_covariance(self, x: Floats) -> Floats:
        """Cov(η̂_j, η̂_k): `(replicates, arms, arms)` or `(replicates, m, arms, arms)`."""
        if self.independent_arms:
            variance = self.predictor_variance(x)
            return variance[..., None] * np.eye(variance.shape[-1])
        count, arms, terms = self._arrays["coefficients"].shape
        blocks = self._joint().reshape(count, arms, terms, arms, terms).swapaxes(2, 3)
        return _dot(_dot(_beside(x, blocks), x[..., None, None, None, :]), x[..., None, None, :])

    def leverage(self, x: Floats) -> Floats:
        """h_k = w_k ξ′I_k⁻¹ξ: giving this patient arm k multiplies det I by 1 + h_k."""
        covariance = self._arrays.get("model_covariance", self._arrays["covariance"])
        eta = self.linear_predictor(x)
        if given := self._given(eta):
            given = (*given, self._follow_up(eta) if self._model.support == "time" else None)
        weight = self._model.weight(eta, *given)
        return np.asarray(weight * _quadratic(x, covariance) / self._dispersion_for(x))

    def estimate(self, contrast: Contrast) -> Floats:
        """γ̂ = H′θ̂: `(replicates, h)`."""
        return contrast.of(self._arrays["coefficients"])

    def covariance(self, contrast: Contrast) -> Floats:
        """H′Cov(θ̂)H: `(replicates, h, h)`."""
        if self.independent_arms:
            return contrast._covariance(self._arrays["covariance"])
        weights = contrast.weights.reshape(len(contrast.weights), -1)
        return weights @ np.ascontiguousarray(self._joint()) @ weights.T

    def estimable(self, contrast: Contrast) -> Bools:
        """Whether each component has an estimate that can be used: `(replicates, h)`."""
        involved = contrast.weights.any(axis=2)
        result: Bools = ~((self._arrays["problems"] != 0)[:, None] & involved).any(axis=2)
        if is_partial(self).any():
            change = np.abs(other_estimates(self).estimate(contrast) - self.estimate(contrast))
            result &= change**2 <= 1e-8 * np.diagonal(self.covariance(contrast), axis1=1, axis2=2)
        return result

    def comparable(self, x: Floats) -> Bools:
        """Whether the data determine each arm's predictor relative to some other arm's."""
        if not is_partial(self).any():
            return np.ones((*x.shape[:-1], self.problems.shape[1]), bool)
        moved = other_estimates(self).linear_predictor(x) - self.linear_predictor(x)
        error = np.sqrt(self.predictor_variance(x).max(axis=-1, keepdims=True))
        alike = np.abs(moved[..., None] - moved[..., None, :]) <= 1e-4 * error[..., None]
        return np.asarray(alike.sum(axis=-1) > 1)

    def average(
        self, x: Floats, weights: Floats, *, link: bool = False
    ) -> tuple[Floats, Floats, Floats]:
        """Predictions for m patients, their weighted sum, and its covariance by the delta method.

        `x` is `(replicates, m, terms)` and `weights` `(replicates, m)`. The results are
        `(replicates, m, arms)`, `(replicates, arms)` and `(replicates, arms, arms)`. They are of
        the mean response, or with `link` of the linear predictor.
        """
        coefficients = np.ascontiguousarray(self._arrays["coefficients"])
        (count, arms, terms), each = coefficients.shape, x @ coefficients.mT
        size = _undetermined(self).shape[1]
        slope, by_parameter = np.ones_like(each), [np.zeros_like(each)] * (size - arms * terms)
        if not link:
            given = self._given(each)
            each, slope, by_parameter = means_and_slopes(
                self._model, each, given[0] if given else None, len(by_parameter)
            )
        own = (slope * weights[..., None]).mT @ x
        if "joint_covariance" in self._arrays:
            blocks = (np.eye(arms)[:, :, None] * own[:, :, None]).reshape(count, arms, -1)
            gradient = np.concatenate(
                [blocks, *(d.mT @ weights[..., None] for d in by_parameter)], 2
            )
            covariance = gradient @ self._arrays["joint_covariance"] @ gradient.mT
        else:
            variance = _dot(_dot(self._arrays["covariance"], own[:, :, None]), own)
            covariance = variance[..., None] * np.eye(arms)
        return each, (weights[:, None] @ each)[:, 0], covariance

    def take(self, rows: Ints | Bools) -> "Fit":
        """The fit of these replicates, which may repeat."""
        arrays = {name: array[rows] for name, array in self._arrays.items()}
        return Fit(self._model, arrays, self._layout)

    def _given(self, eta: Floats) -> tuple[Any, ...]:
        """What the model's functions take after η: its parameters, unless it is a GLM."""
        if self._layout is not None and self._layout.on_effects:
            raise InputError(
                "with an estimand, a stopping rule sees the arms' effects, and this one asks for "
                "the model's own means. Use another rule, or leave out [estimand]."
            )
        if self._layout is None or self._layout.is_glm:
            return ()
        return (declared.columns(self._arrays["parameters"], eta.ndim),)

    def _follow_up(self, eta: Floats) -> Floats:
        return self._arrays["follow_up"].reshape(-1, *[1] * (eta.ndim - 1))

    def _joint(self) -> Floats:
        size = np.prod(self._arrays["coefficients"].shape[1:])
        return self._arrays["joint_covariance"][:, :size, :size]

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


def arm_estimates(fit: Fit) -> tuple[Floats, Floats]:
    """Coefficients `(replicates, arms, p)` and covariances `(replicates, arms, p, p)`."""
    return fit._arrays["coefficients"], fit._arrays["covariance"]


def arrays_of(fit: Fit) -> dict[str, NDArray[Any]]:
    return fit._arrays


def with_arrays(fit: Fit, **changes: NDArray[Any]) -> Fit:
    return Fit(fit._model, fit._arrays | changes, fit._layout)


def replace_rows(fit: Fit, rows: Ints, *newer: Fit) -> Fit:
    """`fit`, with the replicates at `rows` taken in order from those of `newer`."""
    arrays = {name: array.copy() for name, array in fit._arrays.items()}
    if "undetermined" in newer[0]._arrays:
        arrays.setdefault("undetermined", _undetermined(fit))
    for name, array in arrays.items():
        parts = [_undetermined(f) if name == "undetermined" else f._arrays[name] for f in newer]
        array[rows] = np.concatenate(parts)
    return with_arrays(fit, **arrays)


def is_partial(fit: Fit) -> Bools:
    """Where the data leave some coefficient undetermined: `(replicates,)`."""
    partial = np.zeros(len(fit.usable), bool)
    if "undetermined" in fit._arrays and fit._arrays["undetermined"].any():
        partial |= _is_moved(fit)[:, : np.prod(fit._arrays["coefficients"].shape[1:])].any(axis=1)
    return partial


def other_estimates(fit: Fit, factor: int = 1) -> Fit:
    """The fit with quite other values of the coefficients that its data leave undetermined."""
    coefficients = fit._arrays["coefficients"]
    change = (_undetermined(fit) * _is_moved(fit))[:, : np.prod(coefficients.shape[1:])]
    return with_arrays(fit, coefficients=coefficients + factor * change.reshape(coefficients.shape))


def with_void_arms(fit: Fit, void: Bools) -> Fit:
    """The fit in which these arms, `(replicates, arms)`, are undetermined and not a problem."""
    if not void.any():
        return fit
    size = np.prod(fit._arrays["coefficients"].shape[1:])
    cells = np.repeat(void, size // void.shape[1], axis=1)
    change, errors = _undetermined(fit).copy(), _errors(fit)[:, :size]
    change[:, :size] += cells * (errors + 1) * 10 * np.sqrt(2.0 + np.arange(size))
    return with_arrays(fit, undetermined=change, problems=np.where(void, 0, fit.problems))


def estimated_parameters(fit: Fit) -> tuple[Floats, Floats]:
    """Those that are not derived, and their SEs, NaN if there is no estimate: `(replicates, r)`."""
    size = np.prod(fit._arrays["coefficients"].shape[1:])
    errors = _errors(fit)[:, size:]
    values = fit._arrays.get("parameters", errors)[:, : errors.shape[1]]
    void = np.where(fit.usable[:, None] & ~_is_moved(fit)[:, size:], 1.0, np.nan)
    return values * void, errors * void


def independent_part(fit: Fit, contrast: Contrast) -> Contrast:
    """The contrast without the rows that shared terms or a baseline make redundant."""
    if fit._layout is None or fit.independent_arms:
        return contrast
    return coding_of(fit._layout).independent_part(contrast)


def _undetermined(fit: Fit) -> Floats:
    count, arms, terms = fit._arrays["coefficients"].shape
    found = fit._arrays.get("undetermined")
    return np.zeros((count, arms * terms)) if found is None else found


def _errors(fit: Fit) -> Floats:
    covariance = fit._arrays.get("joint_covariance", fit._arrays["covariance"])
    variances = np.diagonal(covariance, axis1=-2, axis2=-1)
    flat: Floats = variances.reshape(_undetermined(fit).shape)
    return np.sqrt(np.maximum(flat, 0))


def _is_moved(fit: Fit) -> Bools:
    """Which estimates are undetermined, beyond rounding: `(replicates, d)`."""
    return np.abs(_undetermined(fit)) > 1e-6 * _errors(fit)
