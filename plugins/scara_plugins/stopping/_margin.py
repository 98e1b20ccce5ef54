"""Margins of non-inferiority and equivalence."""

import math
from collections.abc import Iterator
from typing import Literal

import attrs
import numpy as np

from scara_core import Bools, Ellipsoid, Floats, InputError, Layout, Positive, StoppingRule
from scara_plugins.stopping._effect_scale import (
    Scale,
    effect_name,
    is_ratio,
    margin_in_words,
    margin_warnings,
    require_proportion,
    scale_of,
)
from scara_plugins.stopping._priors import prior_warnings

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
    """The largest difference that does not matter. For an estimand that is a ratio it is a factor,
    such as 1.25. Without an estimand it is on the coefficients' scale, such as log odds.
    """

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
        require_proportion(scale_of(layout), "margin", self.margin)
        if is_ratio(layout) and self.margin <= 1:
            raise InputError(
                f"margin = {self.margin:g} is for the {effect_name(layout)}, so it must "
                "be a factor above 1, whichever way is better. For a limit of 1.25 or of 0.8, "
                "write margin = 1.25."
            )

    def warnings_for_design(self, layout: Layout) -> Iterator[str]:
        yield from super().warnings_for_design(layout)
        if self.margin is not None:
            yield from margin_warnings(self._effect_scale(layout), "margin", self.margin)
        if self._tests:
            yield from prior_warnings(layout)

    def margins_in_words(self, layout: Layout) -> Iterator[str]:
        if self.margin is not None:
            yield f"The stopping rule tests for {self._aim(layout)}."

    @property
    def _tests(self) -> bool:
        return True

    def _effect_scale(self, layout: Layout) -> Scale:
        return scale_of(layout)

    def _aim(self, layout: Layout) -> str:
        if self.margin is None:
            return "superiority"
        name = "equivalence" if self.hypothesis == "equivalence" else "non-inferiority"
        size = margin_in_words(self._effect_scale(layout), self.margin)
        return f"{name}, with a margin of {size}"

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
