"""Logistic regression."""

import attrs
import numpy as np

from scara_core import Floats, Layout
from scara_plugins.response._families import BinaryModel
from scara_plugins.response._kernel.codes import LOGISTIC


@attrs.frozen(kw_only=True)
class Logistic(BinaryModel):
    """Logistic regression: the chance of the event is 1 / (1 + exp(−η))."""

    kind = "logistic"
    _kernel_family = LOGISTIC
    _statsmodels_names = ("Binomial", "Logit")

    def mean(self, eta: Floats) -> Floats:
        return 1 / (1 + np.exp(np.minimum(-eta, 700.0)))

    def mean_slope(self, eta: Floats) -> Floats:
        odds: Floats = np.exp(-np.abs(eta))
        return odds / (1 + odds) ** 2

    def predictor(self, mean: Floats) -> Floats:
        return np.log(mean / (1 - mean))

    def weight(self, eta: Floats) -> Floats:
        return self.mean_slope(eta)

    def wording_for_protocol(self, layout: Layout) -> tuple[str, str]:
        text = "The model is a logistic regression for the chance of the event."
        return text, r"P(Y = 1) = \frac{1}{1 + e^{-\eta}}"
