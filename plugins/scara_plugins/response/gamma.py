"""Gamma regression."""

import attrs
import numpy as np
import scipy

from scara_core import Floats, Layout, Support
from scara_plugins.response._families import LogLinearModel
from scara_plugins.response._kernel.codes import GAMMA


@attrs.frozen(kw_only=True)
class Gamma(LogLinearModel):
    """Gamma regression: a positive response with mean m = exp(η) and variance φm², φ per arm."""

    kind = "gamma"
    _kernel_family = GAMMA
    _statsmodels_names = ("Gamma", "Log")

    @property
    def support(self) -> Support:
        return "positive"

    @property
    def estimates_dispersion(self) -> bool:
        return True

    def variance(self, mean: Floats) -> Floats:
        return mean**2

    def weight(self, eta: Floats) -> Floats:
        return np.ones_like(eta)

    def log_likelihood(self, response: Floats, mean: Floats) -> Floats:
        return -response / mean - np.log(mean)

    def draw(self, mean: Floats, uniform: Floats, dispersion: Floats) -> Floats:
        return gamma_quantiles(mean, uniform, dispersion)

    def wording_for_protocol(self, layout: Layout) -> tuple[str, str]:
        text = "The model is a gamma regression with a log link, and an estimated dispersion φ."
        return text, r"E(Y) = m = e^{\eta}, \quad \mathrm{Var}(Y) = \varphi m^2"


def gamma_quantiles(mean: Floats, uniform: Floats, dispersion: Floats) -> Floats:
    """Quantiles of the gamma distribution with this mean and variance φm²."""
    value: Floats = mean * dispersion * scipy.special.gammaincinv(1 / dispersion, uniform)
    return np.maximum(value, 1e-300)
