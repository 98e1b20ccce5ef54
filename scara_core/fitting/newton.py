"""Newton's method for many generalised linear models at once, from NumPy functions alone."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from scara_core.base.arrays import Bools, Floats, Ints
from scara_core.fitting.glm_terms import beyond_the_edge, is_lost, log_likelihood, mean_score_weight
from scara_core.fitting.problems import FitProblem
from scara_core.fitting.protocols import AnyModel

_MAX_ITERATIONS = 100
_SMALLEST_EIGENVALUE = 1e-11


class Samples(NamedTuple):
    """Data sets padded to one length: `x` is `(sets, n, p)`, the others `(sets, n)`."""

    x: Floats
    y: Floats
    present: Bools

    def take(self, index: Any) -> "Samples":
        return Samples(self.x[index], self.y[index], self.present[index])

    def predict(self, coefficients: Floats) -> Floats:
        return (self.x @ coefficients[..., None])[..., 0]

    def total(self, values: Floats) -> Floats:
        result: Floats = (values * self.present).sum(axis=1)
        return result

    def gram(self, weights: Floats) -> Floats:
        return (self.x * (weights * self.present)[..., None]).mT @ self.x


class Fits(NamedTuple):
    coefficients: Floats
    covariance: Floats
    model_covariance: Floats
    dispersion: Floats
    problems: Ints
    firm: Bools
    """Whether the data so outweigh Firth's penalty that the start does not matter."""


def fit_samples(
    model: AnyModel, samples: Samples, start: Floats, warm: Bools, *, exact: bool = True
) -> Fits:
    """Fit each data set, from `start` where `warm` and otherwise from a start set by its data."""
    with np.errstate(all="ignore"):
        root, _, regular = whiten(samples.gram(np.ones_like(samples.y)))
        problems = np.where(regular, FitProblem.NONE, FitProblem.SINGULAR)
        if model.support in ("count", "nonnegative"):
            problems[regular & ~samples.y.any(axis=1)] = FitProblem.NO_VARIATION
        cold_start = _cold_start(model, samples, root)
        if model.estimates_dispersion and model.uses_firth:
            # The penalty moves the fit off equal responses, which would pass for their variation.
            residuals = samples.y - model.mean(samples.predict(cold_start))
            alike = samples.total(residuals**2) <= 1e-20 * samples.total(samples.y**2)
            problems[regular & alike] = FitProblem.NO_VARIATION
        coefficients = np.where(warm[:, None], start, cold_start)
        if model.uses_firth:
            # The penalty has a narrow, false peak where an outlying patient's η is near 0.
            # Starting from the unpenalised maximum passes it by.
            hat = ((samples.x @ root) ** 2).sum(axis=2).max(axis=1)
            outlying = hat > np.minimum(5 * start.shape[1] / samples.present.sum(axis=1), 0.99)
            first = np.where(outlying & ~warm, problems, FitProblem.TOO_FEW)
            _maximise(model, False, samples, coefficients, first, exact=True)
            coefficients[np.isin(first, (FitProblem.SEPARATED, FitProblem.NOT_CONVERGED))] /= 8
        _maximise(model, model.uses_firth, samples, coefficients, problems, exact=exact)
        fits = _summarise(model, samples, coefficients, problems)
    again = warm & ~fits.firm
    if again.any():
        cold = fit_samples(model, samples.take(again), start[again], ~warm[again], exact=exact)
        for whole, part in zip(fits, cold, strict=True):
            whole[again] = part
    return fits


def is_firm(softness: Floats, count: Ints, terms: int) -> Bools:
    """`softness`, `(sets, n)`, is about each patient's part in the curvature of Firth's penalty."""
    small = (softness.sum(axis=1) < terms) & (softness.max(axis=1) < 0.5)
    return np.asarray(small & (count >= 30 + 5 * terms))


def whiten(matrix: Floats) -> tuple[Floats, Floats, Bools]:
    """A with A′MA = 1, log det M, and whether M is safely positive definite."""
    scale = np.sqrt(np.diagonal(matrix, axis1=1, axis2=2))
    scaled = matrix / (scale[:, :, None] * scale[:, None, :])
    finite = np.isfinite(scaled).all(axis=(1, 2))
    identity = np.eye(matrix.shape[1])
    values, vectors = np.linalg.eigh(np.where(finite[:, None, None], scaled, identity))
    regular = finite & (values[:, 0] > _SMALLEST_EIGENVALUE)
    root = vectors / np.sqrt(values)[:, None, :] / scale[:, :, None]
    log_det = np.log(values).sum(axis=1) + 2 * np.log(scale).sum(axis=1)
    return np.where(regular[:, None, None], root, identity), log_det, regular


def _cold_start(model: AnyModel, samples: Samples, root: Floats) -> Floats:
    """The coefficients nearest to giving every patient one central mean."""
    size = samples.present.sum(axis=1)
    centre = (
        np.full(len(size), 0.5) if model.support == "binary" else samples.total(samples.y) / size
    )
    column_sums = (samples.x * samples.present[..., None]).sum(axis=1)
    result: Floats = (root @ root.mT @ column_sums[..., None])[..., 0] * model.predictor(centre)[
        :, None
    ]
    return result


def _objective(model: AnyModel, firth: bool, samples: Samples, coefficients: Floats) -> Floats:
    eta = samples.predict(coefficients)
    mean, _, weight = mean_score_weight(model, samples.y, eta)
    value = samples.total(log_likelihood(model, samples.y, eta, mean))
    if firth:
        _, log_det, regular = whiten(samples.gram(weight))
        value = np.where(regular, value + log_det / 2, -np.inf)
    return np.where(np.isfinite(value), value, -np.inf)


def _slopes(model: AnyModel, y: Floats, eta: Floats) -> tuple[Floats, Floats, Floats]:
    """By central differences: the score's slope, the weight's slope, and its mean nearby."""
    _, score_up, weight_up = mean_score_weight(model, y, eta + 1e-4)
    _, score_down, weight_down = mean_score_weight(model, y, eta - 1e-4)
    return (
        (score_up - score_down) / 2e-4,
        (weight_up - weight_down) / 2e-4,
        (weight_up + weight_down) / 2,
    )


def _newton_step(
    model: AnyModel, firth: bool, samples: Samples, coefficients: Floats
) -> tuple[Floats, Floats, Bools, Bools]:
    """The step, its squared length in standard errors at φ = 1, I's regularity, and concavity."""
    eta = samples.predict(coefficients)
    _, score, weight = mean_score_weight(model, samples.y, eta)
    score_slope, weight_slope, weight_nearby = _slopes(model, samples.y, eta)
    root, _, regular = whiten(samples.gram(weight))
    white = samples._replace(x=samples.x @ root)
    curvature = white.gram(-score_slope)
    if firth:
        spread = (white.x**2).sum(axis=2)
        score = score + weight_slope * spread / 2
        curvature -= white.gram((weight_nearby - weight) / 1e-8 * spread)
        for term in range(white.x.shape[2]):
            change = white.gram(weight_slope * white.x[..., term])
            curvature += change @ change / 2
    gradient = white.x.mT @ (score * samples.present)[..., None]
    # Where the objective is not concave, `whiten` gives the identity: a step of Fisher scoring.
    inverse_root, _, concave = whiten(curvature)
    step = inverse_root @ inverse_root.mT @ gradient
    return (root @ step)[..., 0], (step**2).sum(axis=(1, 2)), regular, concave


def _maximise(
    model: AnyModel, firth: bool, samples: Samples, beta: Floats, problems: Ints, *, exact: bool
) -> None:
    """Climb in the data sets that have no problem yet, and update `beta` and `problems`."""
    active = np.flatnonzero(problems == FitProblem.NONE)
    if not len(active):
        return
    problems[active] = FitProblem.NOT_CONVERGED
    objective = partial(_objective, model, firth)
    value = objective(samples, beta)
    previous, runaway = np.full(len(beta), np.inf), np.zeros(len(beta), int)
    for iteration in range(_MAX_ITERATIONS):
        if not len(active):
            return
        part = samples if len(active) == len(beta) else samples.take(active)
        step, length, regular, concave = _newton_step(model, firth, part, beta[active])
        size = np.abs(part.predict(step)).max(axis=1)
        levels = np.abs(part.predict(beta[active]))
        at_rounding = (previous[active] / 4 < length) & (length < 1e-9) & (size < 1e-4)
        settled = (size <= 1e-8 * levels.mean(axis=1)) | ((length < 1e-14) & (size < 1e-7))
        settled |= at_rounding & (iteration > 5)
        if not exact and model.support in ("binary", "count"):
            # Steps are short near a saddle too, from which the exact fit goes on to a peak.
            settled |= concave & (length < 1e-7) & (size < 3e-4)
        previous[active] = length
        converged = regular & settled & np.isfinite(value[active])
        separated = np.zeros_like(converged)
        if not firth and model.support in ("binary", "count"):
            # The estimate runs away: steps stay long while the information along them vanishes.
            runaway[active] = (runaway[active] + 1) * ((length < 1e-11) & (size > 1e-2))
            separated = ~converged & (iteration > 0) & (~regular | (runaway[active] == 4))
        beta[active[converged]] += step[converged]
        problems[active[converged]] = FitProblem.NONE
        problems[active[separated]] = FitProblem.SEPARATED
        going = regular & ~converged & ~separated
        if model.support in ("binary", "count") and iteration < 20:
            step *= np.minimum(1, np.maximum(5, levels.max(axis=1)) / size)[:, None]
        active = _climb(objective, samples, beta, value, active[going], step[going])


def _climb(
    objective: Callable[[Samples, Floats], Floats],
    samples: Samples,
    beta: Floats,
    value: Floats,
    sets: Ints,
    step: Floats,
) -> Ints:
    """Halve each step until it does not lower the objective. Returns the sets that moved."""
    waiting = np.arange(len(sets))
    for _ in range(40):
        if not len(waiting):
            break
        at = sets[waiting]
        trial = beta[at] + step[waiting]
        reached = objective(samples.take(at), trial)
        better = np.isfinite(reached) & (reached >= value[at] - 1e-6 - 1e-10 * np.abs(reached))
        beta[at[better]], value[at[better]] = trial[better], reached[better]
        waiting = waiting[~better]
        step[waiting] /= 2
    return np.delete(sets, waiting)


def _summarise(model: AnyModel, samples: Samples, beta: Floats, problems: Ints) -> Fits:
    eta = samples.predict(beta)
    mean, score, weight = mean_score_weight(model, samples.y, eta)
    root, _, regular = whiten(samples.gram(weight))
    white = samples._replace(x=samples.x @ root)
    terms = beta.shape[1]
    dispersion = np.ones(len(beta))
    varies = np.ones(len(beta), bool)
    if model.estimates_dispersion:
        variance = model.variance(mean)
        pearson = samples.total((samples.y - mean) ** 2 / variance)
        dispersion = pearson / (samples.present.sum(axis=1) - terms)
        varies = pearson > 1e-22 * samples.total(samples.y**2 / variance)
    covariance = model_covariance = root @ root.mT * dispersion[:, None, None]
    if model.covariance == "sandwich":
        bread, _, concave = whiten(white.gram(-_slopes(model, samples.y, eta)[0]))
        bread, meat = root @ bread @ bread.mT, white.gram(score**2)
        covariance = bread @ meat @ bread.mT
        regular &= concave
        spread = np.linalg.eigvalsh(np.where(np.isfinite(meat), meat, 0))
        varies &= spread[:, 0] > 1e-8 * spread.sum(axis=1)
    regular &= ~(samples.present & is_lost(model, samples.y, mean)).any(axis=1)
    problems[(problems == FitProblem.NONE) & ~regular] = FitProblem.NOT_CONVERGED
    problems[(problems == FitProblem.NONE) & ~varies] = FitProblem.NO_VARIATION
    good = problems == FitProblem.NONE
    firm = good & ~(samples.present & beyond_the_edge(model, samples.y, mean)).any(axis=1)
    if model.uses_firth:
        bend = np.abs(_slopes(model, samples.y, eta)[2] - weight) * 2e8
        soft = np.maximum(weight, bend) * (white.x**2).sum(axis=2) ** 2
        firm &= is_firm(soft * samples.present, samples.present.sum(axis=1), terms)
    return Fits(
        np.where(good[:, None], beta, 0.0),
        np.where(good[:, None, None], covariance, np.eye(terms)),
        np.where(good[:, None, None], model_covariance, np.eye(terms)),
        np.where(good, dispersion, 1.0),
        problems,
        firm,
    )
