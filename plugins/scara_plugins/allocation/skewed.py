"""Allocation skewed toward the arm that looks better for this patient."""

import itertools
from collections.abc import Mapping
from typing import Literal

import attrs
import numpy as np
import scipy

from scara_core import AllocationRule, AllocationView, Bools, Departure, Floats, Layout, Positive
from scara_plugins._wording import tex


@attrs.frozen(kw_only=True)
class Skewed(AllocationRule):
    """Favours the arm that looks better for this patient, the more so the larger its lead.

    π_k ∝ Π_{j≠k} J((b_k − b_j)/T), b being the linear predictor, signed so that more is better.
    With two arms this is π_1 = J((b_1 − b_2)/T). A plainly worse arm does not change how the
    others share their patients.
    """

    kind = "skewed"

    temperature: Positive = 1.0
    """T, on the link's scale. The smaller it is, the more the better arm is favoured."""
    curve: Literal["normal", "logistic", "plateau"] = "normal"
    """J, which turns a lead into a probability. The plateau, Φ(t − w·tanh(t/w)), is flat at 0."""
    plateau_width: Positive = 1.0
    """w, which only the plateau curve uses."""
    vary_temperature: bool = False
    """Multiply T by the standard error of b_k − b_j. The rule then leaves C1 and C2."""

    def probabilities(self, view: AllocationView) -> Floats:
        errors = difference_errors(view) if self.vary_temperature else None
        log_weights = self._log_weights(view, errors)
        weights = np.exp(log_weights - log_weights.max(axis=0))
        return np.asarray(weights / weights.sum(axis=0)).T

    def departures(self) -> Mapping[Departure, str]:
        if not self.vary_temperature:
            return {}
        tends_to_step = "the temperature tends to 0, so the rule tends to a step from 0 to 1"
        return {
            "history": "the temperature follows the standard error",
            "shares": tends_to_step,
            "positive": tends_to_step,
            "smooth": tends_to_step,
        }

    def wording_for_protocol(self, layout: Layout) -> tuple[str, str]:
        lead, formula = self._lead_words("p")
        return (
            f"Each patient is more likely to get the arm that looks better for them. {lead}",
            formula,
        )

    def _lead_words(self, symbol: str) -> tuple[str, str]:
        """What b and J are, and the formulas of the probabilities called `symbol`."""
        width, scale = tex(self.plateau_width), tex(self.temperature)
        if self.vary_temperature:
            scale += r" \, \mathrm{SE}(b_k - b_j)"
        curve = {
            "normal": r"\Phi(u)",
            "logistic": r"\frac{1}{1 + e^{-u}}",
            "plateau": rf"\Phi(u - {width} \tanh(u / {width}))",
        }[self.curve]
        text = (
            "Below, b is an arm's fitted linear predictor for that patient, signed so that more "
            "is better."
        )
        product = rf"\prod_{{j \ne k}} J \left( \frac{{b_k - b_j}}{{{scale}}} \right)"
        return text, rf"{symbol}_k \propto {product}, \qquad J(u) = {curve}"

    def _proportions(self, view: AllocationView, arms: Bools) -> Floats:
        """Weights ∝ π for these arms, 0 for the rest, the largest being 1: `(replicates, arms)`."""
        errors = difference_errors(view) if self.vary_temperature else None
        log_weights = np.where(arms, self._log_weights(view, errors).T, -1e300)
        return np.asarray(np.exp(log_weights - log_weights.max(axis=1, keepdims=True)) * arms)

    def _log_weights(self, view: AllocationView, errors: Floats | None) -> Floats:
        """log π, but for a constant, as `(arms, replicates)`: so sums over arms are fast."""
        benefit = view.benefit().T
        weights = np.zeros(benefit.shape)
        is_open = None if view.verdicts is None else view.open.T
        for pair, (j, k) in enumerate(itertools.combinations(range(len(benefit)), 2)):
            lead = (benefit[j] - benefit[k]) / self.temperature
            if self.vary_temperature and errors is not None:
                lead /= errors[pair]
            odds = self._log_odds(np.minimum(np.abs(lead), 1e100))
            signed = np.copysign(odds, lead)
            if is_open is not None:
                both = is_open[j] & is_open[k]
                odds, signed = np.where(both, odds, np.inf), np.where(both, signed, 0)
            weights[j] += np.minimum(signed, 0)
            weights[k] -= np.maximum(signed, 0)
            if len(benefit) > 2:
                weights[[j, k]] -= np.log1p(np.exp(-odds))
        return weights if is_open is None else np.where(is_open, weights, -1e300)

    def _log_odds(self, t: Floats) -> Floats:
        """log(J(t)/J(−t)) for t ≥ 0, from the lower tail, which keeps its digits."""
        if self.curve == "logistic":
            return t
        if self.curve == "plateau":
            t = t - self.plateau_width * np.tanh(t / self.plateau_width)
        # Φ(−t) = scaled·exp(−t²/2), so its logarithm cannot underflow.
        scaled, exponent = scipy.special.erfcx(t * 0.5**0.5) / 2, t * t / 2
        return np.asarray(np.log(1 / scaled - np.exp(-exponent)) + exponent)


def difference_errors(view: AllocationView) -> Floats:
    """The standard error of b_j − b_k for each pair j < k: `(pairs, replicates)`."""
    covariance = view.fit.predictor_covariance(view.patient.x)
    variances = [
        covariance[:, j, j] + covariance[:, k, k] - 2 * covariance[:, j, k]
        for j, k in itertools.combinations(range(covariance.shape[1]), 2)
    ]
    return np.asarray(np.sqrt(np.maximum(variances, 1e-200)))
