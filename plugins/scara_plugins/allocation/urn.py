"""The randomised play-the-winner urn."""

from collections.abc import Mapping, Sequence
from typing import Annotated

import attrs
import numpy as np

from scara_core import (
    AllocationRule,
    AllocationView,
    Departure,
    Floats,
    InputError,
    Layout,
    Limit,
    Model,
    Outcomes,
    Range,
    State,
)
from scara_plugins.allocation._shares import shares, total
from scara_plugins.allocation._strata import check_strata, own_stratum, stratum_of, zero_counts
from scara_plugins.allocation.target import Target

_Balls = Annotated[float, Range(at_least=1e-9, at_most=1e9)]


@attrs.frozen(kw_only=True)
class Urn(AllocationRule):
    """Randomised play-the-winner: each patient's arm is drawn from an urn that responses fill.

    A success adds balls of the patient's arm. A failure adds as many, shared equally among the
    other arms. Every response counts once it is known, those of the burn-in too. The shares tend
    to be in proportion to 1/q, q being an arm's chance of failure.
    """

    kind = "urn"

    initial: _Balls = 1.0
    """Balls of each arm at the start."""
    added: _Balls = 1.0
    """Balls added for each response."""
    strata: Sequence[str] = ()
    """Categorical covariates. Each combination of their levels has its own urn."""

    def validate_model(self, model: Model) -> None:
        if model.support != "binary":
            raise InputError(
                f"kind = 'urn' counts successes and failures, so it needs a binary response, not a "
                f"{model.support} one. Use 'dbcd' or 'skewed'."
            )

    def validate_layout(self, layout: Layout) -> None:
        check_strata(layout, self.strata)

    @property
    def uses_fit(self) -> bool:
        return False

    def initial_state(self, layout: Layout, replicates: int) -> State:
        names = ("successes", "failures")
        return {name: zero_counts(layout, replicates, self.strata) for name in names}

    def record_outcomes(self, state: State, outcomes: Outcomes) -> None:
        strata = stratum_of(outcomes.patients, outcomes.layout, self.strata)
        at, success = (outcomes.rows, strata, outcomes.arms), outcomes.success()
        state["successes"][at] += success
        state["failures"][at] += ~success

    def probabilities(self, view: AllocationView) -> Floats:
        at = own_stratum(view, self.strata)
        successes, failures = view.state["successes"][at], view.state["failures"][at]
        from_others = (total(failures) - failures) / (len(view.layout.arms) - 1)
        return shares(np.asarray(self.initial + self.added * (successes + from_others)))

    def departures(self) -> Mapping[Departure, str]:
        return {"history": "it follows the balls in the urn, not the fit"}

    def limit(self) -> Limit:
        return Limit(rule=Target(target="urn"), same_variance=False, strata=tuple(self.strata))
