"""The posterior that a view's probabilities come from."""

from functools import lru_cache

import numpy as np
import scipy

from scara_core.base.arrays import Floats
from scara_core.fitting.beta_chances import Shift
from scara_core.fitting.fit import Fit, arrays_of
from scara_core.fitting.posterior import BetaPosterior, NormalPosterior, Posterior
from scara_core.interfaces.family import family_of
from scara_core.interfaces.layout import Layout


def posterior_of(layout: Layout, fit: Fit, x: Floats) -> Posterior:
    """Of each arm's benefit for patients with the terms `x`, `(replicates, terms)`."""

    def normal() -> NormalPosterior:
        benefit = layout.benefit(fit.linear_predictor(x))
        return NormalPosterior(benefit, fit.predictor_covariance(x), fit.independent_arms)

    shapes = arrays_of(fit).get("beta_shapes")
    if shapes is None or (shift := _shift(layout)) is None:
        return normal()
    return BetaPosterior(shapes, 1 if layout.model.better == "higher" else -1, shift, normal)


@lru_cache(maxsize=8)
def _shift(layout: Layout) -> Shift | None:
    """How a margin moves the logit of the better outcome; None if the values are not g(risk)."""
    model = layout.model
    if layout.on_effects:
        transform = layout.estimand.mean_transform(layout)
    else:
        transform = family_of(model).link
    if transform is None:
        return None
    forward, inverse = transform
    risks, sign = np.array([0.01, 0.3, 0.9]), 1 if model.better == "higher" else -1
    if np.allclose(forward(risks), scipy.special.logit(risks)):
        return lambda t, amount: t + amount

    def shift(t: Floats, amount: float) -> Floats:
        with np.errstate(all="ignore"):
            risk = inverse(forward(scipy.special.expit(sign * t)) + layout.direction * amount)
            return np.asarray(sign * scipy.special.logit(np.clip(risk, 0, 1)))

    return shift
