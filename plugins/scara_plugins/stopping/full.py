"""The paper's rule for all coefficients."""

from functools import lru_cache

import attrs

from scara_core import Contrast, Layout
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

    def _contrast(self, layout: Layout) -> Contrast:
        return _coefficients(layout)
