"""Interim fits of a NumPy family, by a few plain Newton steps from an estimate that was firm.

Nothing here guards a step. An answer counts only if it is a firm peak within the accuracy of
interim fits, and the other data sets are left to the exact solver.
"""

from typing import NamedTuple

import numpy as np

from scara_core.base.arrays import Bools, Floats
from scara_core.fitting.glm_terms import beyond_the_edge, is_firm, mean_score_weight
from scara_core.fitting.polynomials import inverse
from scara_core.fitting.protocols import AnyModel
from scara_core.fitting.sample import Sample

_PASSES = 5
_NEARLY_FLAT = 1e5
"""From this variance of a patient's η, only the exact solver may say what is determined."""
_NEARBY = 1e-4 * np.array([0.0, 1.0, -1.0])[:, None, None]


class Steps(NamedTuple):
    coefficients: Floats
    covariance: Floats
    dispersion: Floats
    good: Bools
    """Which of the fits count."""


def step_from(model: AnyModel, sample: Sample, start: Floats, unscaled: Floats) -> Steps:
    """For samples of one arm each. `start` and I⁻¹ are from before the last patient."""
    count, terms = start.shape
    covariance, dispersion = np.empty((count, terms, terms)), np.ones(count)
    done, active = np.zeros(count, bool), np.arange(count)
    # With the terms as rows, every loop is a long one.
    x, y, present = sample.x.mT.copy(), sample.responses.copy(), sample.known
    with np.errstate(all="ignore"):
        beta = start + _first_step(model, sample, start, unscaled)
        for _ in range(_PASSES):
            step, covariance[active], dispersion[active], firm, close = _pass(
                model, x, y, present, beta[active]
            )
            beta[active] += step
            done[active] = firm & close
            if not (going := firm & ~close).any():
                break
            if not going.all():
                active, x, y, present = active[going], x[going], y[going], present[going]
    return Steps(beta, covariance, dispersion, done)


def is_firm_at(model: AnyModel, sample: Sample, beta: Floats, unscaled: Floats) -> Bools:
    """Whether later fits may start from the estimate `beta`, where I⁻¹ is `unscaled`."""
    with np.errstate(all="ignore"):
        eta = (sample.x @ beta[..., None])[..., 0]
        means, _, weights = mean_score_weight(model, sample.responses, eta + _NEARBY)
        inside = ~(sample.known & beyond_the_edge(model, sample.responses, means[0])).any(axis=1)
        spread = ((sample.x @ unscaled) * sample.x).sum(axis=2)
        if model.support in ("binary", "count"):
            inside &= spread.max(axis=1) < _NEARLY_FLAT
        if not model.uses_firth:
            return np.asarray(inside)
        bend = np.abs(weights[1] + weights[2] - 2 * weights[0]) * 1e8
        softness = np.maximum(weights[0], bend) * spread**2 * sample.known
    return np.asarray(inside & is_firm(softness, sample.known.sum(axis=1), beta.shape[1]))


def _first_step(model: AnyModel, sample: Sample, start: Floats, unscaled: Floats) -> Floats:
    """The last patient's effect, to first order. It saves a pass."""
    last = np.arange(len(start)), sample.known.sum(axis=1) - 1
    x = sample.x[last][:, None]
    direction = x @ unscaled
    spread, eta = (direction * x).sum(axis=2), (start[:, None] * x).sum(axis=2)
    _, score, weight = mean_score_weight(model, sample.responses[last][:, None], eta + _NEARBY)
    pull = score[0] + model.uses_firth * (weight[1] - weight[2]) / 4e-4 * spread
    return np.asarray(direction[:, 0] * pull / (1 + weight[0] * spread))


def _pass(
    model: AnyModel, x: Floats, y: Floats, present: Bools, beta: Floats
) -> tuple[Floats, Floats, Floats, Bools, Bools]:
    """Newton's step, the covariance and φ before it, whether that is firm, and close enough."""
    terms, count = x.shape[1], present.sum(axis=1)
    means, scores, weights = mean_score_weight(model, y, (beta[:, None] @ x)[:, 0] + _NEARBY)
    scores, weights = (each * present.astype(float) for each in (scores, weights))
    score, weight = scores[0], weights[0]
    slope, curvature = (weights[1] - weights[2]) / 2e-4, (scores[2] - scores[1]) / 2e-4
    information = (x * weight[:, None]) @ x.mT
    unscaled, firm = inverse(information)
    # In its narrowest direction, the inverse loses twice as many digits as the terms overlap by.
    firm &= np.diagonal(information * unscaled, axis1=1, axis2=2).max(axis=1) < 1e5
    firm &= ~beyond_the_edge(model, y, means[0]).any(axis=1)
    rate = slope / np.maximum(weight, 1e-300)
    if model.uses_firth:
        spread = np.einsum("spn,spn->sn", unscaled @ x, x)
        bend = (weights[1] + weights[2] - 2 * weight) * 1e8
        firm &= is_firm(np.maximum(weight, np.abs(bend)) * spread**2, count, terms)
        # The penalty's curvature, as it is exactly when the terms only mark groups of patients.
        spread /= 2
        score, curvature = score + slope * spread, curvature + (slope * rate - bend) * spread
    bread, concave = inverse((x * curvature[:, None]) @ x.mT)
    gradient = x @ score[..., None]
    step = (bread @ gradient).mT
    change = (step @ x)[:, 0]
    # The covariance is from before this step, which must therefore hardly change a weight, or φ.
    drift, dispersion = np.abs(change * rate).max(axis=1), np.ones(len(x))
    if model.estimates_dispersion:
        variance = model.variance(means)
        squares = (y - means) ** 2 / variance * present
        pearson = squares[0].sum(axis=1)
        firm &= pearson > 1e-16 * (y**2 / variance[0] * present).sum(axis=1)
        drift += np.abs(((squares[1] - squares[2]) * change).sum(axis=1)) / 2e-4 / pearson
        dispersion = pearson / (count - terms)
    length = (step @ information @ step.mT)[:, 0, 0] / dispersion
    close = (length < 4e-6) & (drift < 7e-4)
    covariance = unscaled * dispersion[:, None, None]
    return step[:, 0], covariance, dispersion, firm & concave & np.isfinite(length), close
