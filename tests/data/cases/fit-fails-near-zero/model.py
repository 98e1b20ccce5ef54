import numpy as np
from scipy import special

from scara_core import LikelihoodModel, Parameter


class RobustT(LikelihoodModel):
    """A linear model with Student errors on 4 degrees of freedom."""

    kind = "robust_t"
    support = "real"

    @property
    def parameters(self):
        return {"scale": Parameter(start=1.0)}

    def mean(self, eta, parameters):
        return eta + 0 * parameters[0]

    def draw(self, eta, parameters, uniform):
        return eta + parameters[0] * special.stdtrit(4, uniform)

    def log_likelihood(self, sample, eta, parameters):
        return -np.log(parameters[0]) - 2.5 * np.log1p(
            ((sample.responses - eta) / parameters[0]) ** 2 / 4
        )
