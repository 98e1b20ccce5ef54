"""A lowest probability for every arm."""

from collections.abc import Mapping

import attrs

from scara_core import AllocationView, Departure, Floats, InputError, Layout, Probability
from scara_plugins._wording import tex
from scara_plugins.allocation._shares import total
from scara_plugins.allocation._wrapper import Wrapper


@attrs.frozen(kw_only=True)
class Floor(Wrapper):
    """Keeps every arm's probability at or above a minimum.

    p_k = f + (1 − Kf) π_k, with π from `rule` and K open arms. Unlike clipping, it is smooth.
    """

    kind = "floor"

    minimum: Probability
    """The lowest probability of any arm, f. With K arms it is at most 1/K."""

    def validate_layout(self, layout: Layout) -> None:
        super().validate_layout(layout)
        arms = len(layout.arms)
        if self.minimum * arms > 1:
            raise InputError(
                f"minimum = {self.minimum:g} cannot hold for all {arms} arms. Use at most 1/{arms}."
            )

    def wording_for_protocol(self, layout: Layout) -> tuple[str, str]:
        text = (
            f"Every open arm has a probability of at least {self.minimum:g}. With K open arms, "
            "the probabilities p of the rule below are replaced by:"
        )
        return text, rf"{tex(self.minimum)} + (1 - {tex(self.minimum)} \, K) \, p_k"

    def _adjust(self, probabilities: Floats, view: AllocationView) -> Floats:
        if view.verdicts is not None:
            is_open = 1.0 * view.open
            return self.minimum * is_open + (1 - total(is_open) * self.minimum) * probabilities
        return self.minimum + (1 - len(view.layout.arms) * self.minimum) * probabilities

    def lowest_probability(self, layout: Layout) -> float:
        inner = self.rule.lowest_probability(layout)
        return self.minimum + (1 - len(layout.arms) * self.minimum) * inner

    def departures(self) -> Mapping[Departure, str]:
        inner = self.rule.departures()
        return {name: why for name, why in inner.items() if name not in ("shares", "positive")}
