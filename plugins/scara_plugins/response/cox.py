"""Cox regression for a time to event."""

from collections.abc import Mapping, Sequence

import attrs
import numpy as np

from scara_core import Floats, JointFitter, Layout, LikelihoodModel, Parameter, Sample
from scara_plugins.response._hazards import ProportionalHazards, relative_hazard
from scara_plugins.response._partial_likelihood import STEPS, PartialLikelihood
from scara_plugins.response.weibull import Weibull


@attrs.frozen(kw_only=True)
class Cox(ProportionalHazards):
    """Cox regression: a time to event with the hazard h₀(t) exp(η), h₀ being left free.

    The partial likelihood has Efron's correction for ties, and the first arm's intercept is 0.
    The mean is the restricted mean survival time up to the longest follow-up, from Breslow's
    estimate of the baseline. A scenario's times are drawn from a Weibull model.
    """

    kind = "cox"
    has_baseline = True

    @property
    def parameters(self) -> Mapping[str, Parameter]:
        # H₀ at equal steps up to the horizon.
        hazards = Parameter(start=list(np.arange(1, STEPS + 1) / STEPS), derived=True)
        return {"horizon": Parameter(derived=True), "baseline": hazards}

    def generating_model(self) -> LikelihoodModel:
        return Weibull(
            formula=self.formula, shared=self.shared, offset=self.offset, better=self.better
        )

    def fitter(self, layout: Layout, replicates: int) -> JointFitter:
        return PartialLikelihood(layout)

    def mean(self, eta: Floats, parameters: Sequence[Floats]) -> Floats:
        (horizon, *hazards), risk = parameters, relative_hazard(eta)
        total, before = np.zeros(np.broadcast(eta, horizon).shape), np.zeros_like(horizon)
        for hazard in hazards:  # The hazard is taken as constant within a step.
            rise = np.maximum((hazard - before) * risk, 1e-300)
            total -= np.exp(-before * risk) * np.expm1(-rise) / rise
            before = hazard
        return np.asarray(total * horizon / STEPS)

    def draw(self, eta: Floats, parameters: Sequence[Floats], uniform: Floats) -> Floats:
        """The time from the fitted baseline, cut at the horizon."""
        (horizon, *hazards), wanted = parameters, -np.log1p(-uniform) / relative_hazard(eta)
        steps, before = np.zeros(np.broadcast(wanted, horizon).shape), np.zeros_like(horizon)
        for hazard in hazards:
            steps += np.clip(wanted - before, 0, hazard - before) / np.maximum(
                hazard - before, 1e-300
            )
            steps += (hazard == before) & (wanted > before)
            before = hazard
        return np.asarray(steps * horizon / STEPS)

    def log_likelihood(self, sample: Sample, eta: Floats, parameters: Sequence[Floats]) -> Floats:
        """At the fitted baseline, up to a constant. The fit itself uses the partial likelihood."""
        hazard = self._baseline(sample.responses, parameters) * relative_hazard(eta)
        return np.asarray(sample.events * eta - hazard)

    def wording_for_protocol(self, layout: Layout) -> tuple[str, str]:
        text = (
            "The model is Cox's proportional hazards regression, with a free baseline hazard "
            "and Efron's correction for ties. A mean is the restricted mean survival time up to "
            "the longest follow-up."
        )
        return text, r"h(t) = h_0(t) \, e^{\eta}"

    def _baseline(self, time: Floats, parameters: Sequence[Floats]) -> Floats:
        horizon, *hazards = parameters
        steps = time / horizon * STEPS
        total, before = np.zeros(steps.shape), np.zeros_like(horizon)
        for step, hazard in enumerate(hazards):
            total += (hazard - before) * np.clip(steps - step, 0, 1)
            before = hazard
        return total
