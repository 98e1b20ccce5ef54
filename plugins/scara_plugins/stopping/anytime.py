"""A confidence set that stays valid however often it is looked at."""

import math
from collections.abc import Iterator
from functools import lru_cache

import attrs
import numpy as np
import scipy

from scara_core import (
    Count,
    Decision,
    Ellipsoid,
    Floats,
    InputError,
    Layout,
    Positive,
    TrialView,
)
from scara_plugins._wording import confidence, tex
from scara_plugins.stopping import _wording as words
from scara_plugins.stopping._alpha import Alpha
from scara_plugins.stopping._contrast_choice import ContrastChoice
from scara_plugins.stopping._effect_scale import (
    Scale,
    delta_warnings,
    precision_in_words,
    require_proportion,
    scale_of,
    size_in_words,
)
from scara_plugins.stopping._margin import MarginChoice
from scara_plugins.stopping._priors import prior_words
from scara_plugins.stopping._small_sample import fewest_df, variance_is_estimated


@attrs.frozen(kw_only=True)
class Anytime(MarginChoice, ContrastChoice):
    """Stops once a confidence set that allows any number of looks excludes zero, or is small.

    In large samples the set holds the contrast at all times with confidence 1 − α. It is the Wald
    ellipsoid for h components with χ² replaced by the normal-mixture boundary
    c = (1 + 1/r)(h log(1 + r) − 2 log α), r being in proportion to the responses known.
    """

    kind = "anytime"

    tightest_at: Count
    """The number of responses at which c is least: about where the trial is expected to end. c
    changes slowly around it.
    """
    efficacy: bool = True
    """Stop when the set excludes zero, whichever arm that favours; or clears the margin."""
    delta: Positive | None = None
    """Stop when the longest half axis is at most this."""
    alpha: Alpha = 0.05
    """The chance that the set ever misses the true contrast."""

    def validate_fields(self) -> None:
        super().validate_fields()
        if not self.efficacy and self.delta is None:
            raise InputError("with efficacy = false the rule would never stop. Give a delta.")
        if not self.efficacy and (self.hypothesis or self.margin):
            raise InputError(
                "with efficacy = false the rule tests nothing. Leave out margin and hypothesis."
            )

    def validate_layout(self, layout: Layout) -> None:
        super().validate_layout(layout)
        if self.margin is not None:
            self._require_one_quantity(layout, "with a margin, anytime")
        if self.delta is not None:
            require_proportion(scale_of(layout), "delta", self.delta)

    def warnings_for_design(self, layout: Layout) -> Iterator[str]:
        yield from super().warnings_for_design(layout)
        if self.delta is not None:
            yield from delta_warnings(self._effect_scale(layout), self.delta)

    def margins_in_words(self, layout: Layout) -> Iterator[str]:
        yield from super().margins_in_words(layout)
        if self.delta is not None:
            yield from precision_in_words(self._effect_scale(layout), self.delta)

    def null_holds(self, layout: Layout, coefficients: Floats) -> bool | None:
        if not self.efficacy:
            return None
        value = self._true_value(layout, coefficients)
        return not value.any() if self.margin is None else bool(self._in_null(layout, value)[0])

    def confidence_set(self, view: TrialView) -> Ellipsoid:
        contrast = self._contrast(view.layout)
        h = len(contrast.labels)
        r = _best_ratio(h, self.alpha) * np.maximum(view.total_observed, 1) / self.tightest_at
        critical = (1 + 1 / r) * (h * np.log1p(r) - 2 * math.log(self.alpha))
        if variance_is_estimated(view.layout):
            # Bartlett's correction: (ν + h/2 − 1) log(1 + Wald/ν) is near χ², far into the tail.
            df = np.minimum(fewest_df(view, contrast), 1e15)
            corrected = df * np.expm1(np.minimum(critical / (df + h / 2 - 1), 100))
            critical = np.maximum(critical, corrected)
        wald = Ellipsoid.wald(view.fit, contrast, alpha=self.alpha, delta=self.delta)
        return attrs.evolve(wald, critical=critical)

    def decide(self, view: TrialView) -> Decision:
        found = self.confidence_set(view)
        precise = differs = np.zeros(view.replicates, bool)
        if self.efficacy:
            differs = self._beyond(view.layout, found)
        if self.delta is not None:
            precise = found.within(self.delta)
        reason = np.where(differs, self._success, "precision")
        return Decision(stop=differs | precise, reason=reason)

    def wording_for_protocol(self, layout: Layout) -> tuple[str, str]:
        quantity = words.quantity(layout, self._contrast(layout).labels)
        shows = f"shows {self._aim(layout)}"
        ends = [shows if self.margin else "excludes zero in either direction"] * self.efficacy
        if self.delta:
            size = size_in_words(self._effect_scale(layout), self.delta)
            ends.append(f"has no half axis above {size}")
        text = (
            f"At every look, a {confidence(self.alpha)} confidence set is made for {quantity}. "
            "In large samples it holds at all looks at once, and its critical value c is least "
            f"at {self.tightest_at:,} {words.unit(layout)}. The trial stops once the set "
            f"{' or '.join(ends)}. Below, h is the number of quantities, and r is in proportion "
            f"to the {words.unit(layout)} known.{words.waits(self.min_n, layout)}"
            f"{prior_words(layout)}"
        )
        return text, rf"c = (1 + 1/r)(h \log(1 + r) - 2 \log {tex(self.alpha)})"

    @property
    def _tests(self) -> bool:
        return self.efficacy

    def _effect_scale(self, layout: Layout) -> Scale:
        return scale_of(layout, self._contrast(layout))


@lru_cache(maxsize=32)
def _best_ratio(h: int, alpha: float) -> float:
    """The r at which c is least, which solves r − log(1 + r) = −2 log α / h."""
    level = -2 * math.log(alpha) / h
    return float(scipy.optimize.brentq(lambda r: r - math.log1p(r) - level, 0, 2 * level + 3))
