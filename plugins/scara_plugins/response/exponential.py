"""Exponential regression for a time to event."""

from collections.abc import Sequence

import attrs
import numpy as np

from scara_core import Derivatives, Floats, Layout, Sample
from scara_plugins.response._hazards import ProportionalHazards, relative_hazard


@attrs.frozen(kw_only=True)
class Exponential(ProportionalHazards):
    """Exponential regression: a time to event with the constant hazard exp(η)."""

    kind = "exponential"

    def mean(self, eta: Floats, parameters: Sequence[Floats]) -> Floats:
        return 1 / relative_hazard(eta)

    def variance(self, eta: Floats, parameters: Sequence[Floats]) -> Floats:
        return self.mean(eta, parameters) ** 2

    def draw(self, eta: Floats, parameters: Sequence[Floats], uniform: Floats) -> Floats:
        return -np.log1p(-uniform) / relative_hazard(eta)

    def log_likelihood(self, sample: Sample, eta: Floats, parameters: Sequence[Floats]) -> Floats:
        return self.derivatives(sample, eta, parameters)[0]

    def derivatives(self, sample: Sample, eta: Floats, parameters: Sequence[Floats]) -> Derivatives:
        hazard = sample.responses * relative_hazard(eta)
        return sample.events * eta - hazard, [sample.events - hazard], {(0, 0): -hazard}

    def wording_for_protocol(self, layout: Layout) -> tuple[str, str]:
        text = "The model is an exponential regression, in which the hazard is constant over time."
        return text, r"h(t) = e^{\eta}"

    def _baseline(self, time: Floats, parameters: Sequence[Floats]) -> Floats:
        return time
