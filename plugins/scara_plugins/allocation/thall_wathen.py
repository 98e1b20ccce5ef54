"""Allocation by the posterior chance of being the best arm."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Annotated

import attrs
import numpy as np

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
    log_probability_largest,
)
from scara_plugins._wording import tex
from scara_plugins.allocation._shares import over_arms, shares

_Spread = Annotated[float, Range(at_least=1e-50, at_most=1e50)]


@attrs.frozen(kw_only=True)
class ThallWathen(AllocationRule):
    """Favours each arm by the posterior chance that it is the best one for this patient.

    Probabilities are in proportion to P(arm k is the best open arm)^c. Under a Beta prior the
    posterior is exact. Otherwise the coefficients are taken as jointly normal, with the fit's
    estimate and covariance, combined with a normal prior if there is one.
    """

    kind = "thall_wathen"

    c: Positive | None = None
    """The power: 1 is Thompson sampling. Default: n/(2·max_n), for a trial planned to reach max_n.
    """
    prior_sd: _Spread | Mapping[str, _Spread] | None = None
    """The prior's standard deviation, for all terms or by term, as for `sd` under
    [response] prior. Default: no prior.
    """
    prior_mean: Mapping[str, float] | None = None
    """The prior's mean by term, in every arm. Default: 0."""

    def validate_fields(self) -> None:
        for term in self.prior_mean or ():
            if not isinstance(self.prior_sd, float) and term not in (self.prior_sd or ()):
                raise InputError(f"prior_mean gives {term!r} a mean, but no prior_sd. Add one.")

    def validate_layout(self, layout: Layout) -> None:
        for term, precision in zip(layout.terms, self._prior(layout)[1], strict=True):
            if precision and (term in layout.prior or _has_beta_prior(layout)):
                raise InputError(
                    f"prior_sd gives {term!r} a prior, and so does prior under [response], so it "
                    "would count twice. Keep one of the two."
                )

    def probabilities(self, view: AllocationView) -> Floats:
        power = self.c or min(view.enrolled / view.layout.max_n, 1) / 2
        if _has_beta_prior(view.layout):
            best = view.probability_best()
            if power > 1:  # Its powers could all underflow.
                best /= np.maximum(over_arms(np.maximum, best), 1e-300)
            return shares(best**power, 1 / best.shape[1])
        posterior = self._posterior if view.fit.independent_arms else self._joint_posterior
        # A small power of even a tiny chance is not small, so it is kept as a logarithm.
        among = None if view.verdicts is None else view.open | ~view.open.any(1, keepdims=True)
        log_chance = np.maximum(log_probability_largest(*posterior(view), among), -1e300)
        return shares(np.exp(power * (log_chance - over_arms(np.maximum, log_chance))))

    def departures(self) -> Mapping[Departure, str]:
        why = "the posterior narrows, so the rule tends to a step from 0 to 1"
        return {
            "history": "it follows the standard errors",
            "shares": why,
            "positive": why,
            "smooth": why,
        }

    def wording_for_protocol(self, layout: Layout) -> tuple[str, str]:
        exact = _has_beta_prior(layout)
        posterior = "the exact Beta one" if exact else "normal, from the fit and any prior"
        each = zip(layout.terms, *self._prior(layout), strict=True)
        priors = [f"mean {m:g} and SD {p**-0.5:g} for {term}" for term, m, p in each if p]
        if priors:
            posterior += f". For the allocation alone, that prior has {'; '.join(priors)}"
        power = f"n / {2 * layout.max_n}" if self.c is None else tex(self.c)
        growing = " The power grows with n, the number of patients so far." * (self.c is None)
        text = (
            "Each arm is favoured by the posterior probability that it is the best open arm for "
            f"the patient. The posterior is {posterior}.{growing}"
        )
        return (
            text,
            rf"p_k \propto P(\text{{arm }} k \text{{ is best}} \mid \text{{data}})^{{{power}}}",
        )

    def _joint_posterior(self, view: AllocationView) -> tuple[Floats, Floats]:
        """The mean of the patient's benefit in each arm, and the covariance between arms."""
        layout, x = view.layout, view.patient.x
        if self.prior_sd is None:
            return view.benefit(), view.fit.predictor_covariance(x)
        arms, (centre, precision) = len(layout.arms), self._prior(layout)
        centre, every = np.tile(centre, arms), _coefficients(layout)
        if layout.has_baseline:
            centre[layout.term_index("Intercept")] = 0.0
        covariance = np.ascontiguousarray(view.fit.covariance(every))
        # As in `_posterior`, with all arms at once. It holds for a singular covariance too.
        rows = (np.eye(arms)[:, :, None] * x[:, None, None, :]).reshape(len(x), arms, -1)
        system = np.eye(len(centre)) + _joint_precision(layout, precision) @ covariance
        shrunk = np.linalg.solve(system, rows.mT).mT
        gap = view.fit.estimate(every)[:, None] - centre
        predictor = np.ascontiguousarray(rows * centre + shrunk * gap).sum(axis=-1)
        return layout.benefit(predictor), rows @ covariance @ shrunk.mT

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


def _has_beta_prior(layout: Layout) -> bool:
    prior = layout.model.declared_prior
    return prior is not None and prior.beta is not None


def _joint_precision(layout: Layout, by_term: Floats) -> Floats:
    """The prior's precision for the coefficients, ordered by arm and then by term."""
    arms = len(layout.arms)
    precision = np.zeros((arms, len(by_term), arms, len(by_term)))
    for place, term in enumerate(layout.terms):
        pattern = np.eye(arms)
        if term in layout.shared:  # It is repeated in every arm, but has one prior.
            pattern /= arms
        elif layout.has_baseline and term == "Intercept":  # It is the SD of a difference.
            pattern = 2 * (pattern - 1 / arms)
        precision[:, place, :, place] = by_term[place] * pattern
    return precision.reshape(arms * len(by_term), -1)


_coefficients = lru_cache(maxsize=8)(Layout.coefficients)


@lru_cache(maxsize=8)
def _arms(layout: Layout) -> list[Contrast]:
    """Each arm's own coefficients."""
    by_arm = np.split(layout.coefficients().weights, len(layout.arms))
    return [Contrast(weights, layout.terms) for weights in by_arm]
