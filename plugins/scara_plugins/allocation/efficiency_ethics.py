"""Allocation that weighs the patient's benefit against the information gained."""

from collections.abc import Mapping

import attrs
import numpy as np

from scara_core import AllocationRule, AllocationView, Departure, Floats, Layout, Limit, NonNegative
from scara_plugins._wording import tex
from scara_plugins.allocation._shares import tilted
from scara_plugins.allocation._targeted import Targeted
from scara_plugins.allocation.target import TargetName


@attrs.frozen(kw_only=True)
class EfficiencyEthics(Targeted):
    """Favours the arms that look better for the patient, and those that the patient informs most.

    Probabilities are in proportion to e_k h_k^γ, where e is a positive measure of benefit, and
    giving the patient arm k multiplies the determinant of the information by 1 + h_k.
    """

    kind = "efficiency_ethics"

    target: TargetName | AllocationRule = "proportional"
    """The measure of benefit e. By default the chance of success, or the mean or its reciprocal."""
    gamma: NonNegative = 1.0
    """γ. 0 heeds benefit alone; the larger it is, the more information counts."""

    @property
    def uses_fit(self) -> bool:
        return self.gamma > 0 or self._aim.uses_fit

    def probabilities(self, view: AllocationView) -> Floats:
        benefit = self._aim.probabilities(view)
        if self.gamma == 0:
            return benefit
        leverage = np.fmin(np.fmax(view.fit.leverage(view.patient.x), 1e-300), 1e300)
        return tilted(benefit, leverage, self.gamma)

    def departures(self) -> Mapping[Departure, str]:
        why = "the information term depends on past patients"
        return self._departures({"history": why} if self.gamma > 0 else {})

    def limit(self) -> Limit | None:
        """With γ > 0 the ratios of h never fade, and depend on the limit itself."""
        return Limit(rule=self._aim) if self.gamma == 0 else None

    def wording_for_protocol(self, layout: Layout) -> tuple[str, str]:
        target, formula = self._target_words(layout)
        text = (
            "The probabilities weigh the patient's likely benefit, measured by a target t, "
            "against information. Giving the patient an arm multiplies the determinant of the "
            f"information by 1 + h. {target}"
        )
        return text, rf"p_k \propto t_k \, h_k^{{{tex(self.gamma)}}}" + formula
