"""What the proportional-hazards models share."""

from abc import abstractmethod
from collections.abc import Sequence

import attrs
import numpy as np

from scara_core import Floats, LikelihoodModel, Support


@attrs.frozen(kw_only=True)
class ProportionalHazards(LikelihoodModel):
    """A time to event whose cumulative hazard is H₀(t) exp(η)."""

    predictor_name = "log hazard"

    @property
    def support(self) -> Support:
        return "time"

    @abstractmethod
    def _baseline(self, time: Floats, parameters: Sequence[Floats]) -> Floats:
        """H₀(t)."""

    def event_probability(self, eta: Floats, parameters: Sequence[Floats], time: Floats) -> Floats:
        return -np.expm1(-self._baseline(time, parameters) * relative_hazard(eta))

    def weight(self, eta: Floats, parameters: Sequence[Floats], follow_up: Floats | None) -> Floats:
        if follow_up is None:
            return np.ones_like(eta)
        return self.event_probability(eta, parameters, follow_up)


def relative_hazard(eta: Floats) -> Floats:
    """exp(η), kept finite and above 0."""
    return np.exp(np.clip(eta, -300.0, 300.0))
