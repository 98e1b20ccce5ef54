"""Each patient's part in a GLM's likelihood, from the model's NumPy functions alone.

A probability that rounds to 0 or 1 hides an unlikely response: the likelihood seems flat there,
and has a false peak that ignores the patient. Where the link's tail is a straight line, as the
logit's is, it is continued as one. Otherwise such a fit is not usable.
"""

import numpy as np

from scara_core.base.arrays import Bools, Floats, Ints
from scara_core.fitting.protocols import AnyModel

_EDGE = 1e-15
_TAIL = 1e-9
_LEAST_MEAN = 1e-100


def mean_score_weight(model: AnyModel, y: Floats, eta: Floats) -> tuple[Floats, Floats, Floats]:
    mean = model.mean(eta)
    if model.support == "binary" and _is_central(mean):  # The usual case needs no repair.
        return _at_mean(model, y, eta, mean)
    mean, score, weight = _at_mean(model, y, eta, _bounded(model, mean))
    for where, _, _, slope in _straight_tails(model, y, mean):
        score = np.where(where, slope, score)
    return mean, score, weight


def log_likelihood(model: AnyModel, y: Floats, eta: Floats, mean: Floats) -> Floats:
    values: Floats = model.log_likelihood(y, mean)
    for where, start, height, slope in _straight_tails(model, y, mean):
        values = np.where(where, height + slope * (eta - start), values)
    return values


def beyond_the_edge(model: AnyModel, y: Floats, mean: Floats) -> Bools:
    """Where the fit gives a binary response a probability of 0, or a positive one a mean of 0."""
    if model.support == "binary":
        return np.asarray(np.abs(y - mean) > 1 - 2 * _EDGE)
    return np.asarray((mean <= _LEAST_MEAN) & (y > 0) & (model.support != "real"))


def is_lost(model: AnyModel, y: Floats, mean: Floats) -> Bools:
    """Where that hides the response from the likelihood."""
    lost = beyond_the_edge(model, y, mean)
    for where, *_ in _straight_tails(model, y, mean):
        lost = lost & ~where
    return lost


def is_firm(softness: Floats, count: Ints, terms: int) -> Bools:
    """Whether the data so outweigh Firth's penalty that the start of a climb does not matter.

    `softness`, `(sets, n)`, is about each patient's part in the curvature of the penalty.
    """
    small = (softness.sum(axis=1) < terms) & (softness.max(axis=1) < 0.5)
    return np.asarray(small & (count >= 30 + 5 * terms))


def _is_central(mean: Floats) -> bool:
    return bool(mean.min(initial=0.5) > 2 * _TAIL and mean.max(initial=0.5) < 1 - 2 * _TAIL)


def _bounded(model: AnyModel, mean: Floats) -> Floats:
    if model.support == "binary":
        mean = np.where((mean < 0) | (mean > 1), np.nan, np.clip(mean, _EDGE, 1 - _EDGE))
    elif model.support != "real":
        mean = np.where(mean < 0, np.nan, np.maximum(mean, _LEAST_MEAN))
    return mean


def _at_mean(
    model: AnyModel, y: Floats, eta: Floats, mean: Floats
) -> tuple[Floats, Floats, Floats]:
    slope = model.mean_slope(eta)
    ratio = slope / model.variance(mean)
    return mean, (y - mean) * ratio, slope * ratio


def _straight_tails(
    model: AnyModel, y: Floats, mean: Floats
) -> list[tuple[Bools, float, float, float]]:
    """The patients in each such tail, and the η, log-likelihood and score at which it begins."""
    if model.support != "binary" or not (far := np.abs(y - mean) > 1 - _TAIL).any():
        return []
    tails = []
    for response in (0.0, 1.0):
        chances, same = np.array([_TAIL, 100 * _TAIL]), np.full(2, response)
        eta = model.predictor(chances if response else 1 - chances)
        means, scores, _ = _at_mean(model, same, eta, _bounded(model, model.mean(eta)))
        if abs(scores[0] / scores[1] - 1) < 1e-5:
            height = model.log_likelihood(same, means)[0]
            tails.append((far & (y == response), eta[0], height, scores[0]))
    return tails
