"""A highest probability for every arm."""

from collections.abc import Mapping

import attrs
import numpy as np

from scara_core import AllocationView, Departure, Floats, InputError, Layout, Probability
from scara_plugins.allocation._shares import total
from scara_plugins.allocation._wrapper import Wrapper


@attrs.frozen(kw_only=True)
class Cap(Wrapper):
    """Keeps every arm's probability at or below a maximum.

    Probabilities from `rule` that are all within it stay as they are. An arm above it is cut to
    it, and the others share the excess in proportion to their probabilities; equally, if those
    are all 0.
    """

    kind = "cap"

    maximum: Probability
    """The highest probability of any arm. With K arms it is at least 1/K."""

    def validate_layout(self, layout: Layout) -> None:
        super().validate_layout(layout)
        arms = len(layout.arms)
        if self.maximum * arms < 1 - 1e-12:
            raise InputError(
                f"maximum = {self.maximum:g} cannot hold for all {arms} arms. "
                f"Use at least 1/{arms}."
            )

    def wording_for_protocol(self, layout: Layout) -> tuple[str, str]:
        text = (
            f"No arm's probability is above {self.maximum:g}. If the rule below gives an arm "
            "more, the other arms share the excess in proportion to their probabilities."
        )
        return text, ""

    def _adjust(self, probabilities: Floats, view: AllocationView) -> Floats:
        result, capped = probabilities, np.zeros(probabilities.shape, bool)
        maximum: float | Floats = self.maximum
        if view.verdicts is not None:  # Too few arms may be left for the cap to hold.
            count = np.maximum(total(1.0 * view.open), 1)
            maximum = np.where(count < result.shape[1], np.maximum(maximum, 1 / count), maximum)
        while (over := result > maximum).any():
            capped |= over
            left = np.maximum(1 - maximum * total(1.0 * capped), 0)
            rest = left * self._among(~capped, probabilities, view)
            result = np.where(capped, maximum, np.where(total(capped), rest, probabilities))
        return result

    def departures(self) -> Mapping[Departure, str]:
        found = dict(self.rule.departures())
        if self.uses_fit:
            found.setdefault("smooth", "there is a kink where a probability meets the cap")
        return found

    def lowest_probability(self, layout: Layout) -> float:
        left = 1 - (len(layout.arms) - 1) * self.maximum
        return max(self.rule.lowest_probability(layout), left)
