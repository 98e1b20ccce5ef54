"""The doubly adaptive biased coin."""

from collections.abc import Mapping

import attrs

from scara_core import AllocationView, Departure, Floats, Layout, Limit, NonNegative
from scara_plugins._wording import strata_words, tex
from scara_plugins.allocation._shares import doubly_adaptive
from scara_plugins.allocation._targeted import Stratified


@attrs.frozen(kw_only=True)
class DBCD(Stratified):
    """A biased coin that favours the arms that are behind their estimated target shares.

    Probabilities are in proportion to t_k (t_k/x_k)^γ, where x is the arms' shares of the
    patient's stratum so far, and t the target of that stratum's average patient.
    """

    kind = "dbcd"

    gamma: NonNegative = 2.0
    """γ. The larger it is, the more firmly the shares are held to the target."""

    def probabilities(self, view: AllocationView) -> Floats:
        counts, target = self._stratum(view)
        return doubly_adaptive(target, target, counts, self.gamma)

    def departures(self) -> Mapping[Departure, str]:
        found: dict[Departure, str] = {"history": "it follows the patients assigned so far"}
        if self.gamma > 0 and (self.strata or not self.uses_fit):
            found["positive"] = "an arm with no patient in a stratum comes before the others"
        return self._departures(found)

    def limit(self) -> Limit:
        return self._limit(same_variance=self.gamma == 0)

    def wording_for_protocol(self, layout: Layout) -> tuple[str, str]:
        target, formula = self._target_words(layout)
        text = (
            "A doubly adaptive biased coin favours the arms whose share x of the patients so "
            "far is below the target t of the average patient. "
            f"{target}{strata_words(self.strata)}"
        )
        return text, rf"p_k \propto t_k (t_k / x_k)^{{{tex(self.gamma)}}}" + formula
