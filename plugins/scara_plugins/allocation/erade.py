"""The efficient randomised adaptive design."""

from collections.abc import Mapping
from typing import Annotated

import attrs
import numpy as np

from scara_core import AllocationView, Departure, Floats, Layout, Limit, Range
from scara_plugins._wording import strata_words
from scara_plugins.allocation._shares import shares, total
from scara_plugins.allocation._targeted import Stratified

# A share this close to its target is on it: rounding must not choose an arm.
_TIE = 1e-9


@attrs.frozen(kw_only=True)
class ERADE(Stratified):
    """A biased coin that cuts the chance of any arm that is ahead of its estimated target share.

    An arm whose share of the patient's stratum is above its target t_k gets α·t_k. The arms below
    their targets get t_k, and equal parts of what is freed. t is the target of the stratum's
    average patient.
    """

    kind = "erade"

    alpha: Annotated[float, Range(at_least=0, below=1)] = 0.5
    """α, from 0 to below 1. The smaller it is, the more firmly the shares are held."""

    def probabilities(self, view: AllocationView) -> Floats:
        counts, target = self._stratum(view)
        excess = shares(counts, target) - target
        under = shares(1.0 * (excess < -_TIE), 0.0)
        freed = (1 - self.alpha) * target * ((excess > _TIE) & (total(under) > 0))
        return np.asarray(target - freed + total(freed) * under)

    def departures(self) -> Mapping[Departure, str]:
        found: dict[Departure, str] = {"history": "it follows the shares so far"}
        if self.uses_fit:
            found["smooth"] = "a probability jumps where an arm's target crosses its share"
        if self.alpha == 0:
            found["positive"] = "α = 0 gives an arm above its target no chance"
        return self._departures(found)

    def lowest_probability(self, layout: Layout) -> float:
        return self.alpha * self._aim.lowest_probability(layout)

    def limit(self) -> Limit:
        return self._limit()

    def wording_for_protocol(self, layout: Layout) -> tuple[str, str]:
        target, formula = self._target_words(layout)
        text = (
            "The efficient randomised adaptive design (ERADE) gives an arm that is ahead of its "
            f"target share t the probability {self.alpha:g} × t. The arms that are behind get "
            "their targets, and equal parts of what is freed. The target is taken at the "
            f"average patient. {target}{strata_words(self.strata)}"
        )
        return text, formula
