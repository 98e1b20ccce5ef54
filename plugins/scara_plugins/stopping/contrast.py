"""The paper's rule for a contrast."""

from collections.abc import Iterator

import attrs

from scara_core import Layout
from scara_plugins._wording import confidence, tex
from scara_plugins.stopping import _wording as words
from scara_plugins.stopping._contrast_choice import ContrastChoice
from scara_plugins.stopping._effect_scale import (
    delta_warnings,
    precision_in_words,
    require_proportion,
    scale_of,
    size_in_words,
)
from scara_plugins.stopping._precision import EllipsoidRule


@attrs.frozen(kw_only=True)
class ContrastPrecision(ContrastChoice, EllipsoidRule):
    """Stops once a contrast, by default all differences between arms, is known to within δ.

    That is when √(χ²(h, 1 − α) λmax(H′Cov(θ̂)H)) ≤ δ, h being the rank of H.
    """

    kind = "contrast"

    def validate_layout(self, layout: Layout) -> None:
        super().validate_layout(layout)
        require_proportion(scale_of(layout), "delta", self.delta)

    def warnings_for_design(self, layout: Layout) -> Iterator[str]:
        return delta_warnings(scale_of(layout, self._contrast(layout)), self.delta)

    def margins_in_words(self, layout: Layout) -> Iterator[str]:
        return precision_in_words(scale_of(layout, self._contrast(layout)), self.delta)

    def wording_for_protocol(self, layout: Layout) -> tuple[str, str]:
        quantity = words.quantity(layout, self._contrast(layout).labels)
        size = size_in_words(scale_of(layout, self._contrast(layout)), self.delta)
        level = rf"\chi^2_{{h, {1 - self.alpha:g}}}"
        text = (
            f"The trial stops once {quantity} is known to within {size}: that is, once "
            f"the longest half axis of its {confidence(self.alpha)} confidence ellipsoid is no "
            "more than that. Below, V is the estimate's covariance and h its "
            f"rank.{words.guarded(self.guard)}{words.waits(self.min_n, layout)}"
        )
        return text, rf"\sqrt{{{level} \, \lambda_{{\max}}(V)}} \le {tex(self.delta)}"
