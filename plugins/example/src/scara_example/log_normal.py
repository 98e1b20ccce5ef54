"""A response model that is not a GLM: log-normal times to an event, with censoring."""

from collections.abc import Mapping, Sequence

import attrs
import numpy as np
from scipy import special

from scara_core import Floats, LikelihoodModel, Parameter, Sample, Support


@attrs.frozen(kw_only=True)
class LogNormal(LikelihoodModel):
    """A time to event whose logarithm is normal, with mean η and one σ for all arms."""

    kind = "log_normal"
    predictor_name = "log median time"

    @property
    def support(self) -> Support:
        return "time"

    @property
    def parameters(self) -> Mapping[str, Parameter]:
        return {"sigma": Parameter(start=1.0)}

    def mean(self, eta: Floats, parameters: Sequence[Floats]) -> Floats:
        (sigma,) = parameters
        return np.exp(eta + sigma**2 / 2)

    def draw(self, eta: Floats, parameters: Sequence[Floats], uniform: Floats) -> Floats:
        (sigma,) = parameters
        return np.exp(eta + sigma * special.ndtri(uniform))

    def log_likelihood(self, sample: Sample, eta: Floats, parameters: Sequence[Floats]) -> Floats:
        (sigma,) = parameters
        z = (np.log(sample.responses) - eta) / sigma
        log_density = -(z**2) / 2 - np.log(sigma)  # Less what is free of η and σ.
        return np.where(sample.events, log_density, special.log_ndtr(-z))
