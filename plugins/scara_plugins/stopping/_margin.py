"""Margins of non-inferiority and equivalence."""

import math
from typing import Literal

import attrs
import numpy as np

from scara_core import Bools, Ellipsoid, Floats, InputError, Layout, Positive, StoppingRule
from scara_plugins.stopping._effect_scale import is_ratio, require_proportion

ON_THE_MARGIN = 2e-3
"""A true effect within this share of the margin is on it: true values are found numerically."""
_REASONS = {"non_inferiority": "non_inferiority", "equivalence": "within_margin"}


@attrs.frozen(kw_only=True, slots=False)
class MarginChoice(StoppingRule):
    """The fields with which a test names its hypothesis."""

    hypothesis: Literal["superiority", "non_inferiority", "equivalence"] | None = attrs.field(
        default=None, metadata={"added": True}
    )
    """What the test is to show. Default: non-inferiority if there is a margin."""
    margin: Positive | None = attrs.field(default=None, metadata={"added": True})
    """The largest difference that does not matter. For a ratio it is a factor, such as 1.25."""

    def validate_fields(self) -> None:
        super().validate_fields()
        if self.margin is None and self.hypothesis in _REASONS:
            raise InputError(
                f"hypothesis = {self.hypothesis!r} needs a margin. Add one, such as margin = 0.1."
            )
        if self.margin is not None and self.hypothesis == "superiority":
            raise InputError(
                "hypothesis = 'superiority' takes no margin. Leave out the margin, or choose "
                "'non_inferiority' or 'equivalence'."
            )

    def validate_layout(self, layout: Layout) -> None:
        super().validate_layout(layout)
        if self.margin is None:
            return
        require_proportion(layout, "margin", self.margin)
        if is_ratio(layout) and self.margin <= 1:
            raise InputError(
                f"margin = {self.margin:g} is for the {layout.estimand.name(layout)}, so it must "
                "be a factor above 1, whichever way is better. For a limit of 1.25 or of 0.8, "
                "write margin = 1.25."
            )

    @property
    def _success(self) -> str:
        """The reason of a trial that rejects the null hypothesis."""
        return "efficacy" if self.margin is None else _REASONS[self.hypothesis or "non_inferiority"]

    def _width(self, layout: Layout) -> float:
        """The margin, on the scale of the estimates."""
        if self.margin is None:
            return 0.0
        return math.log(self.margin) if is_ratio(layout) else self.margin

    def _excess(self, layout: Layout, difference: Floats) -> Floats:
        """How far a difference is beyond the one-sided null hypothesis; negative inside it."""
        if self.hypothesis == "equivalence":
            return np.asarray(self._width(layout) - np.abs(difference))
        return layout.direction * difference + self._width(layout)

    def _beyond(self, layout: Layout, found: Ellipsoid) -> Bools:
        """Whether a confidence set has no point of the null hypothesis."""
        if self.margin is None:
            return ~found.contains(np.zeros(len(found.labels)))
        return (self._excess(layout, found.estimate) > found.half_widths())[:, 0]

    def _in_null(self, layout: Layout, difference: Floats) -> Bools:
        return self._excess(layout, difference) <= ON_THE_MARGIN * self._width(layout)
