"""The covariate-adjusted doubly adaptive biased coin."""

from collections.abc import Mapping

import attrs
import numpy as np

from scara_core import (
    AllocationView,
    Departure,
    Floats,
    Ints,
    Layout,
    Limit,
    NonNegative,
    State,
)
from scara_plugins._wording import tex
from scara_plugins.allocation._shares import doubly_adaptive
from scara_plugins.allocation._targeted import Targeted

# A simulation sums the targets afresh each time that the trial has grown by this fraction.
_GROWTH = 0.02
# Below this size the fit moves fast, and the exact sum costs no more than the kept one.
_SMALL = 100
# Past patients taken at once. It is fixed, so that sums do not depend on the size of the batch.
_CHUNK = 64


@attrs.frozen(kw_only=True)
class CADBCD(Targeted):
    """Follows each patient's own target, and favours the arms that are behind in the whole trial.

    Probabilities are in proportion to t_k (r_k/x_k)^γ, where t is this patient's target, r the
    mean target of all past patients under the current fit, and x the arms' shares so far. For real
    patients r is exact. Past 100 patients, a simulation recomputes it whenever the trial has grown
    by 2%, and adds each new patient's target in between, unless the response has refit = "exact".
    """

    kind = "cadbcd"

    gamma: NonNegative = 2.0
    """γ. The larger it is, the more firmly the shares are held to the target. 0 gives the target
    itself.
    """

    def probabilities(self, view: AllocationView) -> Floats:
        target = self._aim.probabilities(view)
        if self.gamma == 0:
            return target
        exact = view.exact or view.enrolled < _SMALL
        aim = self._exact_sum(view) if exact else self._kept_sum(view, view.enrolled)
        return doubly_adaptive(target, aim, view.assigned, self.gamma)

    def initial_state(self, layout: Layout, replicates: int) -> State:
        if self.gamma == 0:
            return {}
        return {
            "sum": np.zeros((replicates, len(layout.arms))),
            "good_until": np.zeros(replicates, np.int64),
        }

    def record_assignment(self, view: AllocationView, arms: Ints) -> None:
        if view.exact or view.enrolled < max(view.layout.burn_in, _SMALL):
            return
        running, good_until = view.state["sum"], view.state["good_until"]
        # Renewed a patient ahead, as `probabilities` cannot keep what it computes.
        following = view.enrolled + 1
        running[:] = self._kept_sum(view, following) + self._aim.probabilities(view)
        # Trials expire together, so that one pass over the history serves them all.
        good_until[:] = _next_refresh(following) * (view.fit.usable if self.uses_fit else 1)

    def departures(self) -> Mapping[Departure, str]:
        found: dict[Departure, str] = {}
        if self.gamma > 0:
            found["history"] = "it follows the shares so far, and the past patients' targets"
            if not self.uses_fit:
                found["positive"] = "an arm with no patient yet comes before the others"
        return self._departures(found)

    def limit(self) -> Limit:
        return Limit(rule=self._aim, same_variance=self.gamma == 0)

    def wording_for_protocol(self, layout: Layout) -> tuple[str, str]:
        target, formula = self._target_words(layout)
        text = (
            "A covariate-adjusted doubly adaptive biased coin follows each patient's own target "
            "t, and favours the arms whose share x of all patients so far is below r, the mean "
            f"target of those patients. {target}"
        )
        return text, rf"p_k \propto t_k (r_k / x_k)^{{{tex(self.gamma)}}}" + formula

    def _kept_sum(self, view: AllocationView, size: int) -> Floats:
        """The past patients' targets, summed: from the state, where that is good at this size."""
        expired = view.state["good_until"] <= size
        if view.verdicts is not None:  # An arm has closed since the sum was made.
            expired |= (~view.open & (view.state["sum"] > 0)).any(axis=1)
        if self.uses_fit:
            expired &= view.fit.usable
        if not expired.any():
            return view.state["sum"]
        return np.where(expired[:, None], self._exact_sum(view), view.state["sum"])

    def _exact_sum(self, view: AllocationView) -> Floats:
        past, stateless = view.history.patients, attrs.evolve(view, state={})
        result = np.zeros(view.assigned.shape)
        for start in range(0, view.enrolled, _CHUNK):
            some = past.take((slice(None), slice(start, start + _CHUNK)))
            if isinstance(self.target, str):  # These take many patients a trial, with no copying.
                targets = self._aim.probabilities(attrs.evolve(stateless, patient=some))
            else:
                targets = self._aim.probabilities(stateless.for_patients(some))
            # Patient by patient, whatever the layout in memory.
            by_patient = targets.reshape(view.replicates, -1, len(view.layout.arms)).swapaxes(0, 1)
            result += np.ascontiguousarray(by_patient).sum(axis=0)
        return result


def _next_refresh(enrolled: int) -> int:
    """The first size above `enrolled` on one fixed ladder, whose rungs are 2% apart."""
    rung = np.floor(np.log(enrolled + 0.5) / np.log1p(_GROWTH)) + 1
    return max(int((1 + _GROWTH) ** rung + 0.5), enrolled + 1)
