"""The paper's rule for all coefficients."""

from functools import lru_cache

import attrs

from scara_core import Contrast, Layout
from scara_plugins._wording import confidence, tex
from scara_plugins.stopping import _wording as words
from scara_plugins.stopping._effect_scale import require_coefficients
from scara_plugins.stopping._precision import EllipsoidRule

_coefficients = lru_cache(maxsize=8)(Layout.free_coefficients)


@attrs.frozen(kw_only=True)
class FullPrecision(EllipsoidRule):
    """Stops once all coefficients of all arms are jointly known to within δ.

    That is when √(χ²(Kp, 1 − α) λmax(Cov(θ̂))) ≤ δ, for K arms and p terms.
    """

    kind = "full"

    def validate_layout(self, layout: Layout) -> None:
        require_coefficients(layout, self.kind)

    def wording_for_protocol(self, layout: Layout) -> tuple[str, str]:
        level = rf"\chi^2_{{h, {1 - self.alpha:g}}}"
        text = (
            "The trial stops once all coefficients of all arms are known to within "
            f"{self.delta:g}: that is, once the longest half axis of their "
            f"{confidence(self.alpha)} confidence ellipsoid is no more than that. Below, V is "
            "the estimates' covariance and h its "
            f"rank.{words.guarded(self.guard)}{words.waits(self.min_n, layout)}"
        )
        return text, rf"\sqrt{{{level} \, \lambda_{{\max}}(V)}} \le {tex(self.delta)}"

    def _contrast(self, layout: Layout) -> Contrast:
        return _coefficients(layout)
