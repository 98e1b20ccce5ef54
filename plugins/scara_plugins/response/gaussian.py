"""Linear regression."""

import attrs
import numpy as np
import scipy

from scara_core import Floats, Layout, Support
from scara_plugins.response._families import CompiledModel
from scara_plugins.response._kernel.codes import GAUSSIAN


@attrs.frozen(kw_only=True)
class Gaussian(CompiledModel):
    """Linear regression: a normal response with mean η and variance φ = σ², estimated per arm."""

    kind = "gaussian"
    _kernel_family = GAUSSIAN
    _statsmodels_names = ("Gaussian", "Identity")

    @property
    def support(self) -> Support:
        return "real"

    @property
    def estimates_dispersion(self) -> bool:
        return True

    def mean(self, eta: Floats) -> Floats:
        return eta

    def mean_slope(self, eta: Floats) -> Floats:
        return np.ones_like(eta)

    def predictor(self, mean: Floats) -> Floats:
        return mean

    def variance(self, mean: Floats) -> Floats:
        return np.ones_like(mean)

    def log_likelihood(self, response: Floats, mean: Floats) -> Floats:
        return -((response - mean) ** 2) / 2

    def draw(self, mean: Floats, uniform: Floats, dispersion: Floats) -> Floats:
        value: Floats = mean + np.sqrt(dispersion) * scipy.special.ndtri(uniform)
        return value

    def wording_for_protocol(self, layout: Layout) -> tuple[str, str]:
        text = "The model is a linear regression with normal errors, whose variance is estimated."
        return text, r"Y \sim N(\eta, \sigma^2)"
