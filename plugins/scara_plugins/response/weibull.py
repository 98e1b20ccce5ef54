"""Weibull regression for a time to event."""

from collections.abc import Mapping, Sequence

import attrs
import numpy as np
import scipy

from scara_core import Derivatives, Floats, Layout, Parameter, Sample
from scara_plugins.response._hazards import ProportionalHazards, relative_hazard


@attrs.frozen(kw_only=True)
class Weibull(ProportionalHazards):
    """Weibull regression: a time to event with the hazard k t^(k−1) exp(η), k being one shape."""

    kind = "weibull"

    @property
    def parameters(self) -> Mapping[str, Parameter]:
        return {"shape": Parameter()}

    def mean(self, eta: Floats, parameters: Sequence[Floats]) -> Floats:
        (shape,) = parameters
        return relative_hazard(scipy.special.gammaln(1 + 1 / shape) - eta / shape)

    def variance(self, eta: Floats, parameters: Sequence[Floats]) -> Floats:
        first, second = (scipy.special.gammaln(1 + power / parameters[0]) for power in (1, 2))
        return self.mean(eta, parameters) ** 2 * (relative_hazard(second - 2 * first) - 1)

    def draw(self, eta: Floats, parameters: Sequence[Floats], uniform: Floats) -> Floats:
        (shape,) = parameters
        return relative_hazard((np.log(-np.log1p(-uniform)) - eta) / shape)

    def log_likelihood(self, sample: Sample, eta: Floats, parameters: Sequence[Floats]) -> Floats:
        return self.derivatives(sample, eta, parameters)[0]

    def derivatives(self, sample: Sample, eta: Floats, parameters: Sequence[Floats]) -> Derivatives:
        (shape,), events, log_time = parameters, sample.events, np.log(sample.responses)
        log_hazard = shape * log_time + eta
        hazard = relative_hazard(log_hazard)
        value = events * (np.log(shape) + log_hazard - log_time) - hazard
        first = [events - hazard, events / shape + (events - hazard) * log_time]
        mixed = -hazard * log_time
        return (
            value,
            first,
            {(0, 0): -hazard, (0, 1): mixed, (1, 1): mixed * log_time - events / shape**2},
        )

    def wording_for_protocol(self, layout: Layout) -> tuple[str, str]:
        text = (
            "The model is a Weibull proportional hazards regression, with one shape k for all arms."
        )
        return text, r"h(t) = k \, t^{k - 1} e^{\eta}"

    def _baseline(self, time: Floats, parameters: Sequence[Floats]) -> Floats:
        return relative_hazard(parameters[0] * np.log(np.maximum(time, 1e-300)))
