"""The rule that fits Chang and Park's Table 1. It is for reproducing that table, not for trials."""

import warnings
from functools import lru_cache

import attrs
import numpy as np

from scara_core import (
    Decision,
    Ellipsoid,
    InputError,
    Layout,
    Positive,
    ScaraWarning,
    StoppingRule,
    TrialView,
)
from scara_plugins._wording import tex
from scara_plugins.stopping import _wording as words
from scara_plugins.stopping._alpha import Alpha
from scara_plugins.stopping._effect_scale import require_coefficients

_differences = lru_cache(maxsize=8)(Layout.differences)


@attrs.frozen(kw_only=True)
class Table1Reproduction(StoppingRule):
    """Only for reproducing the paper's Table 1: it does not give precision δ.

    Stops once n ≥ χ²(h, 1 − α) λmax(Cov(γ̂)) / δ², γ being all differences from the reference arm.
    The stated rule has n·Cov(γ̂) there, so this one stops at a half axis of δ√n.
    """

    kind = "table1_reproduction"

    nominal_delta: Positive = 0.3
    """The table's δ. The trial stops at a half axis of this times √n, with n known responses."""
    alpha: Alpha = 0.05
    """The confidence level is 1 − α."""
    accept_no_precision_guarantee: bool = False
    """Must be true."""

    def validate_fields(self) -> None:
        if not self.accept_no_precision_guarantee:
            raise InputError(
                f"{self._caution} To use it all the same, set accept_no_precision_guarantee = true."
            )

    def validate_layout(self, layout: Layout) -> None:
        require_coefficients(layout, self.kind)
        warnings.warn(self._caution, ScaraWarning, stacklevel=1)

    def confidence_set(self, view: TrialView) -> Ellipsoid:
        return Ellipsoid.wald(view.fit, _differences(view.layout), alpha=self.alpha)

    def decide(self, view: TrialView) -> Decision:
        allowed = self.nominal_delta * np.sqrt(view.total_observed)
        return Decision(stop=self.confidence_set(view).half_axis() <= allowed, reason=self.kind)

    @property
    def _caution(self) -> str:
        delta = self.nominal_delta
        return (
            f"{self.kind!r} only reproduces a published table, and does not give precision "
            f"{delta:g}: it stops at a half axis of {delta:g}·√n, which is {delta * 10:g} for 100 "
            'patients. For a precision that holds, use kind = "contrast".'
        )

    def wording_for_protocol(self, layout: Layout) -> tuple[str, str]:
        level = rf"\chi^2_{{h, {1 - self.alpha:g}}}"
        text = (
            "This rule only reproduces Table 1 of Chang and Park's paper, and guarantees no "
            "precision. It stops once the number of patients n meets the condition below, V "
            "being the covariance of the h estimated differences from the reference "
            f"arm.{words.waits(self.min_n, layout)}"
        )
        return text, rf"n \ge {level} \, \lambda_{{\max}}(V) / {tex(self.nominal_delta)}^2"
