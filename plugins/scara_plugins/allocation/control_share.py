"""A fixed probability for the control arm."""

from collections.abc import Mapping

import attrs
import numpy as np

from scara_core import AllocationView, Departure, Floats, Layout, Probability
from scara_plugins.allocation._open_arms import among_open
from scara_plugins.allocation._wrapper import Wrapper


@attrs.frozen(kw_only=True)
class ControlShare(Wrapper):
    """Gives the control arm a fixed probability, and lets `rule` share out the rest.

    The other arms keep the proportions that `rule` gives them; equal ones, if it gives them all 0.
    """

    kind = "control_share"

    share: Probability
    """The control arm's probability."""
    arm: str | int | None = None
    """The control arm's name. Default: the first arm."""

    def validate_fields(self) -> None:
        if self.arm is not None:  # Arms may be named by whole numbers.
            object.__setattr__(self, "arm", str(self.arm))

    def validate_layout(self, layout: Layout) -> None:
        super().validate_layout(layout)
        self._control(layout)

    def wording_for_protocol(self, layout: Layout) -> tuple[str, str]:
        text = (
            f"The control arm, {layout.arms[self._control(layout)]}, has the probability "
            f"{self.share:g}. The other arms share the rest in the proportions that the rule "
            "below gives them."
        )
        return text, ""

    def _adjust(self, probabilities: Floats, view: AllocationView) -> Floats:
        control = np.arange(len(view.layout.arms)) == self._control(view.layout)
        others = self._among(~control, probabilities, view)
        return among_open(np.where(control, self.share, (1 - self.share) * others), view)

    def departures(self) -> Mapping[Departure, str]:
        return {**self.rule.departures(), "symmetric": "the control arm's share is fixed"}

    def lowest_probability(self, layout: Layout) -> float:
        inner = self.rule.lowest_probability(layout)
        part = 1 if len(layout.arms) == 2 else inner / (1 - inner)
        return min(self.share, (1 - self.share) * part)

    def _control(self, layout: Layout) -> int:
        return 0 if self.arm is None else layout.arm_index(str(self.arm))
