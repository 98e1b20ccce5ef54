"""The paper's rule for a contrast."""

import attrs

from scara_core import Layout
from scara_plugins.stopping._contrast_choice import ContrastChoice
from scara_plugins.stopping._effect_scale import check_delta
from scara_plugins.stopping._precision import EllipsoidRule


@attrs.frozen(kw_only=True)
class ContrastPrecision(ContrastChoice, EllipsoidRule):
    """Stops once a contrast, by default all differences between arms, is known to within δ.

    That is when √(χ²(h, 1 − α) λmax(H′Cov(θ̂)H)) ≤ δ, h being the rank of H.
    """

    kind = "contrast"

    def validate_layout(self, layout: Layout) -> None:
        super().validate_layout(layout)
        check_delta(layout, self.delta)
