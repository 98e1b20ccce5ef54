"""Bayesian decisions about each arm."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any

import attrs
import numpy as np
from numpy.typing import NDArray

from scara_core import (
    Bools,
    ConfidenceSet,
    Decision,
    Floats,
    InputError,
    Layout,
    Range,
    StoppingRule,
    TrialView,
)
from scara_plugins._wording import listed
from scara_plugins.stopping import _wording as words
from scara_plugins.stopping._credible import CredibleIntervals
from scara_plugins.stopping._criteria import Criterion, Table, is_final
from scara_plugins.stopping._effect_scale import (
    effect_name,
    margin_in_words,
    margin_warnings,
    scale_of,
)
from scara_plugins.stopping._margin import ON_THE_MARGIN

_CRITERIA = ("superiority", "final_superiority", "inferiority", "equivalence", "futility")


@attrs.frozen(kw_only=True)
class Posterior(StoppingRule):
    """Closes arms, and ends the trial, when posterior probabilities cross thresholds.

    Without `control`, the open arms are compared with each other, through P(best). With it, each is
    compared with the control. Any probability may be a list, with one for each interim look of
    [schedule] and one for the final analysis. A margin for a ratio is a factor, such as 1.25.
    """

    kind = "posterior"

    superiority: float | Sequence[float] | Table | None = None
    """Superior if P(best), or P(better than control), is above this. A table adds a `margin`."""
    inferiority: float | Sequence[float] | None = None
    """Inferior if P(best), or P(better than control), is below this."""
    equivalence: Table | None = None
    """Equivalent if P(the open arms, or an arm and control, are within `margin`) > `probability`"""
    futility: Table | None = None
    """An arm is dropped if P(better than control by `margin`) is below `probability`."""
    final_superiority: float | Table | None = None
    """Takes the place of `superiority` at the final analysis."""
    control: str | None = None
    """The arm with which each other is compared. It stays open. Default: none."""
    alpha: Annotated[float, Range(above=0, at_most=0.5)] = 0.05
    """One less the probability of the reported intervals. It plays no part in a decision."""

    @property
    def needs_estimand(self) -> bool:
        return True

    def validate_fields(self) -> None:
        criteria = self._criteria()
        if not criteria:
            raise InputError(
                "nothing would be decided. Give superiority, inferiority, equivalence or futility."
            )
        for name, (_, thresholds, margin) in criteria.items():
            if self.control is None and margin is not None and name != "equivalence":
                raise InputError(
                    f"{name} by a margin compares each arm with a control. Name it: control = ..."
                )
            if name in ("inferiority", "futility") and max(thresholds) > 0.5:
                raise InputError(
                    f"{name} has the probability {max(thresholds):g}. An arm is dropped when its "
                    "chance is below this, so give a small number, such as 0.01."
                )
            is_claim = name == "equivalence" or ("superiority" in name and margin is None)
            if is_claim and min(thresholds) < 0.5:
                raise InputError(
                    f"{name} has the probability {min(thresholds):g}. It is declared when its "
                    "chance is above this, so give at least 0.5, such as 0.99."
                )

    def validate_layout(self, layout: Layout) -> None:
        criteria, arms = self._criteria(), len(layout.arms)
        for criterion in criteria.values():
            criterion.validate_layout(layout)
        if self.control is not None:
            layout.arm_index(self.control)
        elif "inferiority" in criteria and (top := max(criteria["inferiority"][1])) >= 1 / arms:
            raise InputError(
                f"inferiority = {top:g} could drop all {arms} arms at once, as equal arms are each "
                f"best with probability 1/{arms}. Give a smaller number, such as 0.01."
            )

    def warnings_for_design(self, layout: Layout) -> Iterator[str]:
        for name, criterion in self._criteria().items():
            if criterion.margin:
                yield from margin_warnings(scale_of(layout), f"{name}.margin", criterion.margin)
        if lower := self._thresholds_of_last_arm():
            yield (
                "an arm that is left when the others are dropped is certain to be the best. So of "
                f"the last two arms, one is superior {self._when_superior()} its probability is "
                f"above {listed(lower)}, which raises the type I error. Lower inferiority to one "
                "less the threshold for superiority, or name a control."
            )

    def margins_in_words(self, layout: Layout) -> Iterator[str]:
        for name, criterion in self._criteria().items():
            if criterion.margin:
                size = margin_in_words(scale_of(layout), criterion.margin)
                yield f"The margin for {name.replace('_', ' ')} is {size}."

    def decide(self, view: TrialView) -> Decision:
        verdicts = np.full(view.assigned.shape, "", object)
        if self.control is None:
            stop, reason = self._among_all(view, verdicts)
        else:
            stop, reason = self._against_control(view, verdicts)
        return Decision(stop=stop, reason=reason, verdicts=verdicts if verdicts.any() else None)

    def statistics(self, view: TrialView) -> Mapping[str, float]:
        """The posterior probabilities that the criteria refer to."""
        found = self._probabilities(view)
        return {_named(name, arm): value for (name, arm), value in found.items()}

    def _probabilities(self, view: TrialView) -> dict[tuple[str, str | None], float]:
        """By name and arm. One that is about all arms has None."""
        layout, control = view.layout, self.control
        known = view.fit.estimable(layout.coefficients())[0]
        if not known[view.open[0] | np.equal(layout.arms, control or "")].all():
            return {}
        best = view.probability_best()
        found: dict[tuple[str, str | None], float] = {
            ("probability_best", layout.arms[k]): best[0, k] for k in view.open[0].nonzero()[0]
        }
        by_arm = {}
        if control is not None:
            by_arm["probability_beats_control"] = view.probability_beats_control(0, control)
        for name, criterion in self._criteria().items():
            if not (margin := criterion.distance(layout)):
                continue
            if name != "equivalence":
                key = f"probability_beats_control_by_{criterion.margin:g}"
                by_arm[key] = view.probability_beats_control(margin, control)
            elif control is not None:
                by_arm["probability_equivalent"] = self._close_to_control(view, margin)
            elif view.open.sum() > 1:
                found["probability_equivalent", None] = view.probability_within(margin)[0]
        for key, values in by_arm.items():
            each = zip(layout.arms, values[0], known, strict=True)
            found |= {(key, arm): value for arm, value, ok in each if ok and arm != control}
        return {key: float(value) for key, value in found.items()}

    def confidence_set(self, view: TrialView) -> ConfidenceSet:
        arms = sorted(view.layout.arms, key=lambda arm: arm != self.control)
        contrast = view.layout.differences(arms)
        return CredibleIntervals(
            labels=contrast.labels,
            estimate=view.fit.estimate(contrast),
            covariance=view.fit.covariance(contrast),
            alpha=self.alpha,
            contrast=contrast,
        )

    def null_holds(self, layout: Layout, coefficients: Floats) -> bool | None:
        by_arm = self.null_holds_by_arm(layout, coefficients)
        return None if by_arm is None else bool(by_arm.all())

    def null_holds_by_arm(self, layout: Layout, coefficients: Floats) -> Bools | None:
        """An arm is truly superior if it alone is best, or if it beats control by the margin."""
        claims = [each for name, each in self._criteria().items() if "superiority" in name]
        if not claims:
            return None
        benefit = layout.direction * coefficients[:, 0]
        rival = np.sort(benefit)[-2]
        if self.control is not None:
            rival = benefit[layout.arm_index(self.control)]
        margin = min(claim.distance(layout) for claim in claims)
        return np.asarray(benefit <= rival + margin * (1 + ON_THE_MARGIN) + 1e-6)

    def wording_for_protocol(self, layout: Layout) -> tuple[str, str]:
        criteria = " ".join(
            each.in_words(self.control, layout) for each in self._criteria().values()
        )
        end = "when every arm but the control has a verdict"
        if self.control is None:
            end = "on superiority or equivalence, or when one arm is left"
        if self.control is None and self.inferiority is not None:
            criteria += (
                " Inferior arms are dropped first, and the probabilities are then computed again "
                "among the others."
            )
        if lower := self._thresholds_of_last_arm():
            criteria += (
                " An arm that is left alone is then certain to be the best. So of the last two "
                f"arms, one is superior {self._when_superior()} its probability is above "
                f"{listed(lower)}."
            )
        if self.control is None and self.inferiority is not None and self.superiority is None:
            criteria += " An arm that is left alone at an interim look gets no verdict."
        text = (
            f"Decisions rest on the posterior of the {effect_name(layout)}. {criteria} "
            f"The trial ends {end}.{words.waits(self.min_n, layout)}"
        )
        return text, ""

    def statistics_and_boundaries(
        self, view: TrialView
    ) -> Mapping[str, tuple[float, Mapping[str, Sequence[float]]]]:
        criteria, found = self._criteria(), {}
        claims = [claim.name for claim, _ in self._claims(view)]
        closed = np.array(view.layout.arms)[~view.open[0]].tolist()
        watched: dict[str, tuple[str, dict[str, list[float]]]] = {}
        for name, criterion in criteria.items():
            if "superiority" in name and name not in claims:
                continue
            key, title = "probability_beats_control", "P(better than control)"
            if name == "equivalence":
                key, title = "probability_equivalent", "P(equivalent)"
            elif self.control is None:
                key, title = "probability_best", "P(best)"
            elif criterion.distance(view.layout):
                key += f"_by_{criterion.margin:g}"
                title = f"P(better than control by {criterion.margin:g})"
            limits = watched.setdefault(key, (title, {}))[1]
            limits[name.removeprefix("final_")] = [criterion.threshold(view)[0]]
        for (key, arm), value in self._probabilities(view).items():
            if key in watched and arm not in closed:
                title, limits = watched[key]
                found[_named(title, arm)] = value, limits
        return found

    def _criteria(self) -> dict[str, Criterion]:
        given = ((name, getattr(self, name)) for name in _CRITERIA)
        return {name: Criterion.read(name, value) for name, value in given if value is not None}

    def _when_superior(self) -> str:
        return "at the final analysis if" if self.superiority is None else "as soon as"

    def _thresholds_of_last_arm(self) -> list[float]:
        """1 − inferiority, wherever that is below a threshold for superiority that can be met."""
        criteria = self._criteria()
        if self.control is not None or "inferiority" not in criteria:
            return []
        never = Criterion("superiority", [1.0], None)
        interim = criteria.get("superiority", never).thresholds
        final = criteria.get("final_superiority", criteria.get("superiority", never)).thresholds
        floors = criteria["inferiority"].thresholds
        looks = max(len(interim), len(floors), 2)
        stated = np.append(np.broadcast_to(interim, looks)[:-1], final[-1])
        acting = 1 - np.broadcast_to(floors, looks)
        return list(dict.fromkeys(acting[(acting < stated - 1e-9) & (stated < 1)].tolist()))

    def _claims(self, view: TrialView) -> list[tuple[Criterion, Bools]]:
        """The criteria for superiority that apply now, and the trials for each."""
        criteria, final = self._criteria(), is_final(view) & (self.final_superiority is not None)
        both = (("superiority", ~final), ("final_superiority", final))
        return [(criteria[name], rows) for name, rows in both if name in criteria and rows.any()]

    def _among_all(self, view: TrialView, verdicts: NDArray[Any]) -> tuple[Bools, NDArray[Any]]:
        """Write the new `verdicts`, and return which trials stop and why."""
        criteria, left = self._criteria(), view.open
        compared, best = left.sum(axis=1) > 1, view.probability_best()
        if low := criteria.get("inferiority"):
            floor = low.threshold(view)[:, None]
            while (dropped := left & (best < floor)).any():
                verdicts[dropped], left = "inferior", left & ~dropped
                best = view.probability_best(left)
        won = np.zeros(view.replicates, bool)
        for claim, rows in self._claims(view):
            superior = (best > claim.threshold(view)[:, None]) & (rows & compared)[:, None]
            verdicts[superior] = "superior"
            won |= superior.any(axis=1)
        alike = np.zeros_like(won)
        if close := criteria.get("equivalence"):
            asked, needed = ~won & (left.sum(axis=1) > 1), close.threshold(view)
            chance = view.probability_within(
                close.distance(view.layout), left & asked[:, None], at_least=needed.min()
            )
            alike = asked & (chance > needed)
            verdicts[left & alike[:, None]] = "equivalent"
        return won | alike, np.where(won, "superiority", "equivalence").astype(object)

    def _against_control(
        self, view: TrialView, verdicts: NDArray[Any]
    ) -> tuple[Bools, NDArray[Any]]:
        """As `_among_all`. An arm that meets several criteria gets the first verdict."""
        criteria, layout, left = self._criteria(), view.layout, view.open
        left[:, layout.arm_index(self.control or "")] = False
        known: dict[float, Floats] = {}

        def beats(criterion: Criterion) -> Floats:
            if (margin := criterion.distance(layout)) not in known:
                known[margin] = view.probability_beats_control(margin, self.control)
            return known[margin]

        def give(word: str, met: Bools) -> None:
            verdicts[left & met] = word
            left[met] = False

        for claim, rows in self._claims(view):
            give("superior", (beats(claim) > claim.threshold(view)[:, None]) & rows[:, None])
        if low := criteria.get("inferiority"):
            give("inferior", beats(low) < low.threshold(view)[:, None])
        if close := criteria.get("equivalence"):
            needed = close.threshold(view)
            chance = self._close_to_control(view, close.distance(layout), needed.min())
            give("equivalent", chance > needed[:, None])
        if futile := criteria.get("futility"):
            give("futility", beats(futile) < futile.threshold(view)[:, None])
        every = verdicts if view.verdicts is None else np.where(view.open, verdicts, view.verdicts)
        won, alike = ((every == word).any(axis=1) for word in ("superior", "equivalent"))
        reason = np.select([won, alike], ["superiority", "equivalence"], "futility")
        return ~left.any(axis=1) | (won & is_final(view)), reason.astype(object)

    def _close_to_control(self, view: TrialView, margin: float, at_least: float = 0) -> Floats:
        alone = np.eye(len(view.layout.arms), dtype=bool)
        pairs = alone | alone[view.layout.arm_index(self.control or "")]
        return np.column_stack(
            [view.probability_within(margin, pair, at_least=at_least) for pair in pairs]
        )


def _named(name: str, arm: str | None) -> str:
    return name if arm is None else f"{name}[{arm}]"
