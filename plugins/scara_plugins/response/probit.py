"""Probit regression."""

import attrs
import numpy as np
import scipy

from scara_core import Floats, Layout
from scara_plugins.response._families import BinaryModel
from scara_plugins.response._kernel.codes import PROBIT


@attrs.frozen(kw_only=True)
class Probit(BinaryModel):
    """Probit regression: the chance of the event is Φ(η)."""

    kind = "probit"
    _kernel_family = PROBIT
    _statsmodels_names = ("Binomial", "Probit")

    def mean(self, eta: Floats) -> Floats:
        return np.asarray(scipy.special.ndtr(eta))

    def mean_slope(self, eta: Floats) -> Floats:
        return np.asarray(np.exp(-eta * eta / 2) / np.sqrt(2 * np.pi))

    def predictor(self, mean: Floats) -> Floats:
        return np.asarray(scipy.special.ndtri(mean))

    def weight(self, eta: Floats) -> Floats:
        # The smaller tail keeps its digits where 1 − Φ(η) would round to zero.
        tail, density = np.maximum(self.mean(-np.abs(eta)), 1e-300), self.mean_slope(eta)
        return np.asarray(density / tail * density / (1 - tail))

    def wording_for_protocol(self, layout: Layout) -> tuple[str, str]:
        text = "The model is a probit regression for the chance of the event."
        return text, r"P(Y = 1) = \Phi(\eta)"
