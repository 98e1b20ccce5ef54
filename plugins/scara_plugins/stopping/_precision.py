"""Stopping when a confidence ellipsoid is small enough."""

from abc import abstractmethod

import attrs

from scara_core import (
    Contrast,
    Decision,
    Ellipsoid,
    Layout,
    Positive,
    StoppingRule,
    TrialView,
)
from scara_plugins.stopping._alpha import Alpha
from scara_plugins.stopping._small_sample import fewest_df, guarded_critical


@attrs.frozen(kw_only=True)
class EllipsoidRule(StoppingRule):
    """Stops once √(χ²(h, 1 − α) λmax(Cov(γ̂))) ≤ δ."""

    delta: Positive
    """δ, the longest half axis allowed, in the units of the coefficients or the estimand."""
    alpha: Alpha = 0.05
    """The confidence level is 1 − α."""
    guard: bool = False
    """Widen the set while patients are few, so that a lucky variance does not end the trial."""

    @abstractmethod
    def _contrast(self, layout: Layout) -> Contrast: ...

    def confidence_set(self, view: TrialView) -> Ellipsoid:
        contrast = self._contrast(view.layout)
        wald = Ellipsoid.wald(view.fit, contrast, alpha=self.alpha, delta=self.delta)
        if not self.guard:
            return wald
        df = fewest_df(view, contrast)
        return attrs.evolve(wald, critical=guarded_critical(len(wald.labels), self.alpha, df))

    def decide(self, view: TrialView) -> Decision:
        return Decision(stop=self.confidence_set(view).within(self.delta), reason="precision")
