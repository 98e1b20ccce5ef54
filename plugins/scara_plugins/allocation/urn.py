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
from scara_plugins._wording import strata_words
from scara_plugins.allocation._range import part_of_success, range_of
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

    An ordinal response, or one with a declared range, counts as the part r of a success and 1 − r
    of a failure. r is its place in the range, from 0 at the worse end to 1 at the better one.
    """

    kind = "urn"

    initial: _Balls = 1.0
    """Balls of each arm at the start."""
    added: _Balls = 1.0
    """Balls added for each response."""
    strata: Sequence[str] = ()
    """Categorical covariates. Each combination of their levels has its own urn."""

    def validate_model(self, model: Model) -> None:
        if model.support == "time":
            raise InputError(
                "kind = 'urn' cannot take a time to event, since a censored time has no place in "
                "a range. Use 'dbcd' or 'skewed'."
            )
        if model.support != "binary" and range_of(model) is None:
            raise InputError(
                f"kind = 'urn' needs a binary response, an ordinal one, or one with a range, and "
                f"this {model.support} one has none. Give range = [lowest, highest] under "
                "[response], or use 'dbcd' or 'skewed'."
            )

    def validate_layout(self, layout: Layout) -> None:
        check_strata(layout, self.strata)

    @property
    def uses_fit(self) -> bool:
        return False

    def initial_state(self, layout: Layout, replicates: int) -> State:
        counts = zero_counts(layout, replicates, self.strata)
        dtype = counts.dtype if layout.model.support == "binary" else float
        return {name: counts.astype(dtype) for name in ("successes", "failures")}

    def record_outcomes(self, state: State, outcomes: Outcomes) -> None:
        strata = stratum_of(outcomes.patients, outcomes.layout, self.strata)
        at, model = (outcomes.rows, strata, outcomes.arms), outcomes.layout.model
        binary = model.support == "binary"
        success = outcomes.success() if binary else part_of_success(model, outcomes.responses)
        state["successes"][at] += success
        state["failures"][at] += 1 - success

    def probabilities(self, view: AllocationView) -> Floats:
        at = own_stratum(view, self.strata)
        successes, failures = view.state["successes"][at], view.state["failures"][at]
        if view.verdicts is not None:
            is_open = view.open
            others = np.maximum(total(1 * is_open) - 1, 1)
            from_others = (total(failures * is_open) - failures) / others
            return shares(is_open * (self.initial + self.added * (successes + from_others)))
        from_others = (total(failures) - failures) / (len(view.layout.arms) - 1)
        return shares(np.asarray(self.initial + self.added * (successes + from_others)))

    def departures(self) -> Mapping[Departure, str]:
        return {"history": "it follows the balls in the urn, not the fit"}

    def limit(self) -> Limit:
        return Limit(rule=Target(target="urn"), same_variance=False, strata=tuple(self.strata))

    def wording_for_protocol(self, layout: Layout) -> tuple[str, str]:
        partial = " A response counts as part of a success, by its place in the range."
        partial *= layout.model.support != "binary"
        text = (
            "Each patient's arm is drawn from an urn (randomised play-the-winner). The number "
            f"of balls of each arm starts at {self.initial:g}. A success adds {self.added:g} to "
            f"the patient's arm, and a failure shares {self.added:g} equally among the other "
            f"arms.{partial}{strata_words(self.strata)}"
        )
        return text, ""
