"""Allocation by the posterior chance of being the best arm."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Annotated

import attrs
import numpy as np
import scipy

from scara_core import (
    AllocationRule,
    AllocationView,
    Contrast,
    Departure,
    Floats,
    InputError,
    Layout,
    Positive,
    Range,
)
from scara_plugins.allocation._best import log_chance_of_largest
from scara_plugins.allocation._shares import over_arms, shares

_Spread = Annotated[float, Range(at_least=1e-50, at_most=1e50)]


@attrs.frozen(kw_only=True)
class ThallWathen(AllocationRule):
    """Favours each arm by the posterior chance that it is the best one for this patient.

    Probabilities are in proportion to P(arm k is best)^c. Each arm's coefficients are taken as
    normal, with the fit's estimate and covariance, combined with a normal prior if there is one.
    """

    kind = "thall_wathen"

    c: Positive | None = None
    """The power: 1 is Thompson sampling. Default: n/(2·max_n), which grows from 0 to ½."""
    prior_sd: _Spread | Mapping[str, _Spread] | None = None
    """The prior's standard deviation, for all terms or by term, in every arm. Default: no prior."""
    prior_mean: Mapping[str, float] | None = None
    """The prior's mean by term, in every arm. Default: 0."""

    def validate_fields(self) -> None:
        for term in self.prior_mean or ():
            if not isinstance(self.prior_sd, float) and term not in (self.prior_sd or ()):
                raise InputError(f"prior_mean gives {term!r} a mean, but no prior_sd. Add one.")

    def validate_layout(self, layout: Layout) -> None:
        self._prior(layout)

    def probabilities(self, view: AllocationView) -> Floats:
        benefit, variance = self._posterior(view)
        sd = np.sqrt(np.maximum(variance, 1e-100))
        if benefit.shape[1] == 2:
            lead = (benefit - benefit[:, ::-1]) / np.hypot(sd, sd[:, ::-1])
            log_chance = scipy.special.log_ndtr(lead)
        else:
            log_chance = log_chance_of_largest(benefit, sd)
        power = self.c or min(view.enrolled / view.layout.max_n, 1) / 2
        return shares(np.exp(power * (log_chance - over_arms(np.maximum, log_chance))))

    def departures(self) -> Mapping[Departure, str]:
        why = "the posterior narrows, so the rule tends to a step from 0 to 1"
        return {
            "history": "it follows the standard errors",
            "shares": why,
            "positive": why,
            "smooth": why,
        }

    def _posterior(self, view: AllocationView) -> tuple[Floats, Floats]:
        """The mean and variance of the patient's benefit in each arm."""
        layout, x = view.layout, view.patient.x
        if self.prior_sd is None:
            return view.benefit(), view.fit.predictor_variance(x)
        centre, precision = self._prior(layout)
        estimate = np.stack([view.fit.estimate(arm) for arm in _arms(layout)], axis=1)
        covariance = np.stack([view.fit.covariance(arm) for arm in _arms(layout)], axis=1)
        # With P the prior's precision and C the covariance, the posterior has the mean
        # μ + (I + CP)⁻¹(θ̂ − μ) and the covariance (I + CP)⁻¹C. Both need only (I + PC)⁻¹ξ.
        x = x[:, None, :]
        system = np.eye(len(centre)) + precision[:, None] * covariance
        shrunk = np.linalg.solve(system, x[..., None])[..., 0]
        predictor = (x * centre + shrunk * (estimate - centre)).sum(axis=-1)
        variance = (shrunk * (covariance * x[..., None, :]).sum(axis=-1)).sum(axis=-1)
        return layout.benefit(predictor), variance

    def _prior(self, layout: Layout) -> tuple[Floats, Floats]:
        """Each term's prior mean and precision."""
        centre, precision = np.zeros((2, len(layout.terms)))
        for term, mean in (self.prior_mean or {}).items():
            centre[layout.term_index(term)] = mean
        if isinstance(self.prior_sd, Mapping):
            for term, sd in self.prior_sd.items():
                precision[layout.term_index(term)] = sd**-2
        elif self.prior_sd is not None:
            precision[:] = self.prior_sd**-2
        return centre, precision


@lru_cache(maxsize=8)
def _arms(layout: Layout) -> list[Contrast]:
    """Each arm's own coefficients."""
    by_arm = np.split(layout.coefficients().weights, len(layout.arms))
    return [Contrast(weights, layout.terms) for weights in by_arm]
