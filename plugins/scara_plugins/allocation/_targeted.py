"""What the rules that steer toward a target share."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import attrs
import numpy as np

from scara_core import (
    AllocationRule,
    AllocationView,
    Departure,
    Floats,
    Ints,
    Layout,
    Limit,
    Model,
    State,
)
from scara_plugins.allocation._shares import total
from scara_plugins.allocation._strata import check_strata, own_stratum, zero_counts
from scara_plugins.allocation._target_words import target_words
from scara_plugins.allocation.equal import Equal
from scara_plugins.allocation.target import Target, TargetName


@attrs.frozen(kw_only=True)
class Targeted(AllocationRule):
    """Takes its checks, and its departures from the paper's conditions, from its target."""

    target: TargetName | AllocationRule = "rsihr"
    """A target's name, or a rule that depends only on the estimates and the patient."""

    @cached_property
    def _aim(self) -> Target:
        return Target(target=self.target)

    def validate_fields(self) -> None:
        self._aim.validate_fields()

    def validate_model(self, model: Model) -> None:
        self._aim.validate_model(model)

    def validate_layout(self, layout: Layout) -> None:
        self._aim.validate_layout(layout)

    @property
    def uses_fit(self) -> bool:
        return self._aim.uses_fit

    def _target_words(self, layout: Layout) -> tuple[str, str]:
        """A sentence on the target t, and a line of TeX to follow the rule's own."""
        text, weight = target_words(self.target, layout)
        return f"The target t is {text}.", weight and f"\nt_k \\propto {weight}"

    def _departures(self, own: Mapping[Departure, str]) -> Mapping[Departure, str]:
        return {**own, **self._aim.departures()}


@attrs.frozen(kw_only=True)
class Stratified(Targeted):
    """Aims at one target in each stratum: that of the stratum's average patient."""

    strata: Sequence[str] = ()
    """Categorical covariates. The rule runs separately in each combination of their levels."""

    def validate_layout(self, layout: Layout) -> None:
        super().validate_layout(layout)
        check_strata(layout, self.strata)

    def initial_state(self, layout: Layout, replicates: int) -> State:
        counts = zero_counts(layout, replicates, self.strata)
        return {"counts": counts, "terms": np.zeros((*counts.shape[:2], len(layout.terms)))}

    def record_assignment(self, view: AllocationView, arms: Ints) -> None:
        rows, strata = own_stratum(view, self.strata)
        view.state["counts"][rows, strata, arms] += 1
        view.state["terms"][rows, strata] += view.patient.x

    def _stratum(self, view: AllocationView) -> tuple[Ints, Floats]:
        """The open arms' counts and target in the patient's stratum: each `(replicates, arms)`."""
        at = own_stratum(view, self.strata)
        counts = view.state["counts"][at]
        size = total(counts)
        x = np.where(size > 0, view.state["terms"][at] / np.maximum(size, 1), view.patient.x)
        average = attrs.evolve(view, patient=attrs.evolve(view.patient, x=x), state={})
        if view.verdicts is not None:
            counts = counts * view.open
        return counts, self._aim.probabilities(average)

    def _limit(self, *, same_variance: bool = False) -> Limit:
        strata = None if isinstance(self._aim.target, Equal) else tuple(self.strata)
        return Limit(rule=self._aim, same_variance=same_variance, strata=strata)
