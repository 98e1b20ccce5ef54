"""Pocock and Simon's minimisation."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Annotated

import attrs
import numpy as np

from scara_core import (
    AllocationRule,
    AllocationView,
    Departure,
    Floats,
    InputError,
    Ints,
    Layout,
    Limit,
    NonNegative,
    Range,
    State,
)
from scara_plugins._wording import listed, ratio_words, strata_words
from scara_plugins.allocation._shares import over_arms, shares, total
from scara_plugins.allocation._strata import check_distinct, check_strata, own_stratum, zero_counts
from scara_plugins.allocation._targeted import Stratified
from scara_plugins.allocation.equal import Equal
from scara_plugins.allocation.target import Target, TargetName

# Imbalances this close, in patients, are equal: rounding must not choose an arm.
_TIE = 1e-7


@attrs.frozen(kw_only=True)
class Minimization(Stratified):
    """Prefers the arm that best balances the patient's factors, and tosses a biased coin for it.

    The preferred arm makes Σ_g w_g Σ_k (N_gk − t_k N_g)² least once the patient is added, g running
    over the groups that the patient belongs to, and t being the shares aimed at. Tied arms are
    preferred equally often. The preferred arm gets probability p, and the others share the rest in
    proportion to t. With a fixed ratio, p is that of the smallest arm: every arm that is not
    preferred gets (1 − p) t_k/(1 − t_min).
    """

    kind = "minimization"

    factors: Sequence[str]
    """Categorical covariates, each balanced on its own. With none, the totals are balanced."""
    weights: Sequence[NonNegative] | Mapping[str, NonNegative] | None = None
    """Each factor's weight w, in order or by name. Default: 1 each."""
    overall_weight: NonNegative = 0.0
    """The weight of all patients of the stratum, as one more group."""
    joint_weight: NonNegative = 0.0
    """The weight of the patients who share every factor's level, as one more group."""
    p: Annotated[float, Range(above=0, at_most=1)] = 0.8
    """The probability of the preferred arm, above 1/K with K arms."""
    ratio: Sequence[NonNegative] | Mapping[str, NonNegative] | None = None
    """Each arm's part, in the arms' order or by name. Default: equal."""
    target: TargetName | AllocationRule | None = None  # type: ignore[assignment]
    """An estimated target in place of the ratio, taken at the stratum's average patient."""

    @cached_property
    def _aim(self) -> Target:
        return Target(target=Equal(ratio=self.ratio) if self.target is None else self.target)

    @cached_property
    def _groups(self) -> dict[tuple[str, ...], float]:
        """The factors that define each kind of group, and its weight as a share of all."""
        weights = [1.0] * len(self.factors) if self.weights is None else self.weights
        if isinstance(weights, Mapping):
            if set(weights) != set(self.factors):
                raise InputError(
                    f"weights names {list(weights)}, but factors = {list(self.factors)}. "
                    "Give one weight for each factor."
                )
            weights = [weights[name] for name in self.factors]
        if len(weights) != len(self.factors):
            raise InputError(
                f"weights has {len(weights)} values for {len(self.factors)} factors. "
                "Give one weight for each factor."
            )
        if not self.factors:
            return {(): 1.0}
        groups = {(): self.overall_weight, tuple(self.factors): self.joint_weight}
        for name, weight in zip(self.factors, weights, strict=True):
            groups[name,] = groups.get((name,), 0) + weight
        if not any(groups.values()):
            raise InputError("every weight is 0, so nothing is balanced. Raise one of them.")
        return {names: weight / sum(groups.values()) for names, weight in groups.items() if weight}

    def validate_fields(self) -> None:
        if self.ratio is not None and self.target is not None:
            raise InputError("ratio and target both set the shares to aim at. Give one of them.")
        super().validate_fields()
        check_distinct([*self.strata, *self.factors], "strata and factors")
        _ = self._groups

    def validate_layout(self, layout: Layout) -> None:
        super().validate_layout(layout)
        for names in [*zip(self.factors), *self._groups]:
            check_strata(layout, [*self.strata, *names], "factors")
        ratio = self._aim.target.ratio if isinstance(self._aim.target, Equal) else None
        arms = np.count_nonzero(layout.per_arm(ratio or 1, "ratio"))
        if arms > 1 and self.p * arms <= 1:
            raise InputError(
                f"p = {self.p:g} does not favour the preferred one of {arms} arms. "
                f"Use more than 1/{arms}."
            )

    def initial_state(self, layout: Layout, replicates: int) -> State:
        groups = {
            f"group {number}": zero_counts(layout, replicates, [*self.strata, *names])
            for number, names in enumerate(self._groups)
        }
        return {**super().initial_state(layout, replicates), **groups}

    def record_assignment(self, view: AllocationView, arms: Ints) -> None:
        super().record_assignment(view, arms)
        for number, names in enumerate(self._groups):
            view.state[f"group {number}"][*own_stratum(view, [*self.strata, *names]), arms] += 1

    def probabilities(self, view: AllocationView) -> Floats:
        _, target = self._stratum(view)
        counts = np.zeros(target.shape)
        for number, (names, weight) in enumerate(self._groups.items()):
            at = own_stratum(view, [*self.strata, *names])
            counts += weight * view.state[f"group {number}"][at]
        if view.verdicts is not None:
            counts *= view.open
        # The sum of squares differs between assignments by twice this.
        excess = np.where(target > 0, counts - target * (total(counts) + 1), np.inf)
        preferred = shares(1.0 * (excess <= over_arms(np.minimum, excess) + _TIE))
        if self.uses_fit:
            others = _sum_of_others(target)
            spill: float | Floats = 1 - self.p
            if view.verdicts is not None:  # Among fewer arms, p may be less than an equal share.
                left = np.maximum(total(1.0 * view.open), 1)
                spill = np.where(left < target.shape[1], np.minimum(spill, 1 - 1 / left), spill)
            spilt = preferred * np.where(others > 1e-300, spill, 0)
            gained = target * _sum_of_others(spilt / np.maximum(others, 1e-300))
            return np.asarray(preferred - spilt + gained)
        smallest = over_arms(np.minimum, np.where(target > 0, target, 1))
        by_chance = (1 - self.p) / np.maximum(1 - smallest, 1 - self.p + 1e-300)
        return np.asarray(by_chance * target + (1 - by_chance) * preferred)

    def departures(self) -> Mapping[Departure, str]:
        found: dict[Departure, str] = {"history": "it follows the past patients' factors and arms"}
        if self.uses_fit:
            found["smooth"] = "probabilities jump where the target changes the preferred arm"
        if self.p == 1:
            found["positive"] = "p = 1 gives the preferred arm for certain"
        return self._departures(found)

    def lowest_probability(self, layout: Layout) -> float:
        if self.uses_fit and len(layout.arms) == 2 and "positive" not in self.departures():
            return 1 - self.p
        smallest = self._aim.lowest_probability(layout)
        return (1 - self.p) * smallest / (1 - smallest)

    def limit(self) -> Limit | None:
        """The coin cannot follow a target beyond p, and margins need not fix an unequal ratio."""
        if not isinstance(self._aim.target, Equal):
            return None
        equal = "symmetric" not in self._aim.departures()
        return self._limit() if equal or tuple(self.factors) in self._groups else None

    def wording_for_protocol(self, layout: Layout) -> tuple[str, str]:
        target, formula = f"The shares t are those of {ratio_words(layout, self.ratio)}.", ""
        if self.target is not None:
            target, formula = self._target_words(layout)
        unequal = " if it is the smallest arm, and otherwise more" if self.ratio else ""
        text = (
            f"Minimisation balances {listed(self.factors or ['the totals'])}. The preferred arm "
            "is the one that makes the imbalance below least once the patient is added; g runs "
            "over the patient's groups, N counts their patients and w is their weight. Ties are "
            f"broken at random. The preferred arm gets the probability {self.p:g}{unequal}, and "
            f"the others share the rest in proportion to t. {target}{strata_words(self.strata)}"
        )
        return text, r"\sum_g w_g \sum_k (N_{gk} - t_k N_g)^2" + formula


def _sum_of_others(values: Floats) -> Floats:
    """For each arm. Subtracting from the total would lose the digits of small values."""
    return total(values[:, None, :] * (1 - np.eye(values.shape[1])))[..., 0]
