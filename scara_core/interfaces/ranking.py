"""Ranking arms under a link whose mean does not rise or fall steadily, such as m = η²."""

import numpy as np

from scara_core.base.arrays import Bools, Floats
from scara_core.interfaces.response import ResponseModel

_PROBES = np.array([-5.0, -2.0, -0.7, -0.2, 0.2, 0.7, 2.0, 5.0])


def is_monotone(model: ResponseModel) -> bool:
    """Whether the order of linear predictors gives the order of those means that are possible."""
    try:
        with np.errstate(all="ignore"):
            mean = np.asarray(model.mean(_PROBES.copy()), dtype=float)
        steps = np.diff(mean[_is_possible(model, mean)])
    except Exception:  # A model need not take a predictor outside its link's domain.
        return True
    return bool((steps >= 0).all() or (steps <= 0).all())


def folded(model: ResponseModel, eta: Floats) -> Floats:
    """The η that the link itself gives for each mean m(η): |η| under the square root."""
    with np.errstate(all="ignore"):
        mean = model.mean(eta)
        other = model.predictor(mean)
    moved = _is_possible(model, mean) & np.isfinite(other) & ~np.isclose(other, eta)
    return np.where(moved, other, eta)


def ranked_by_means(model: ResponseModel, direction: float, eta: Floats) -> Floats:
    """Scores `(..., arms)` in the order of the arms' means, on the link's scale where that can be.

    It cannot be where the means lie on both sides of a pole, as of m = 1/η. They then serve.
    """
    score = direction * folded(model, eta)
    with np.errstate(all="ignore"):
        mean = model.mean(eta)
        merit = mean if model.better == "higher" else -mean
        ordered = np.take_along_axis(merit, np.argsort(score, axis=-1), axis=-1)
        wrong = (np.diff(ordered) < 0).any(axis=-1) & _is_possible(model, mean).all(axis=-1)
    return np.where(np.expand_dims(wrong, -1), merit, score)


def _is_possible(model: ResponseModel, mean: Floats) -> Bools:
    low = -np.inf if model.support == "real" else 0
    high = 1 if model.support == "binary" else np.inf
    return np.isfinite(mean) & (mean >= low) & (mean <= high)
