"""Poisson regression."""

import attrs
import scipy

from scara_core import Floats, Layout, Support
from scara_plugins.response._families import LogLinearModel
from scara_plugins.response._kernel.codes import POISSON


@attrs.frozen(kw_only=True)
class Poisson(LogLinearModel):
    """Poisson regression: a count with mean m = exp(η) and variance m."""

    kind = "poisson"
    _kernel_family = POISSON
    _statsmodels_names = ("Poisson", "Log")

    @property
    def support(self) -> Support:
        return "count"

    def variance(self, mean: Floats) -> Floats:
        return mean

    def weight(self, eta: Floats) -> Floats:
        return self.mean(eta)

    def log_likelihood(self, response: Floats, mean: Floats) -> Floats:
        value: Floats = scipy.special.xlogy(response, mean) - mean
        return value

    def draw(self, mean: Floats, uniform: Floats, dispersion: Floats) -> Floats:
        from scara_plugins.response._kernel.counts import count_quantiles

        return count_quantiles(mean, uniform, dispersion)

    def wording_for_protocol(self, layout: Layout) -> tuple[str, str]:
        text = "The model is a Poisson regression with a log link."
        return text, r"E(Y) = \mathrm{Var}(Y) = e^{\eta}"
