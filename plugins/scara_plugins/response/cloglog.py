"""Complementary log-log regression."""

import attrs
import numpy as np

from scara_core import Floats, Layout
from scara_plugins.response._families import BinaryModel
from scara_plugins.response._kernel.codes import CLOGLOG


@attrs.frozen(kw_only=True)
class Cloglog(BinaryModel):
    """Complementary log-log regression: the chance of the event is 1 − exp(−exp(η))."""

    kind = "cloglog"
    _kernel_family = CLOGLOG
    _statsmodels_names = ("Binomial", "CLogLog")

    def mean(self, eta: Floats) -> Floats:
        return -np.expm1(-_hazard(eta))

    def mean_slope(self, eta: Floats) -> Floats:
        return _hazard(eta) * np.exp(-_hazard(eta))

    def predictor(self, mean: Floats) -> Floats:
        return np.log(-np.log1p(-mean))

    def weight(self, eta: Floats) -> Floats:
        return self.mean_slope(eta) * (_hazard(eta) / self.mean(eta))

    def wording_for_protocol(self, layout: Layout) -> tuple[str, str]:
        text = "The model is a complementary log-log regression for the chance of the event."
        return text, r"P(Y = 1) = 1 - \exp(-e^{\eta})"


def _hazard(eta: Floats) -> Floats:
    return np.exp(np.clip(eta, -700.0, 7.0))
