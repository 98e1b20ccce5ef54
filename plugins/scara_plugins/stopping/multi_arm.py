"""Several arms against a control, at planned looks."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Literal

import attrs
import numpy as np

from scara_core import (
    Bools,
    ConfidenceSet,
    Contrast,
    Decision,
    Floats,
    InputError,
    Ints,
    Layout,
    TrialView,
)
from scara_plugins._wording import listed
from scara_plugins.stopping import _wording as words
from scara_plugins.stopping._boundaries import Spending
from scara_plugins.stopping._contrast_choice import true_value
from scara_plugins.stopping._dunnett import (
    CORRELATION_STEPS,
    correlation_step,
    dunnett_bound,
    spending_by_look,
)
from scara_plugins.stopping._intervals import Intervals
from scara_plugins.stopping._looks import Error, PlannedLooks
from scara_plugins.stopping._margin import MarginChoice
from scara_plugins.stopping._priors import prior_words
from scara_plugins.stopping._small_sample import on_t_scale, welch_df

_differences = lru_cache(maxsize=8)(Layout.differences)


@attrs.frozen(kw_only=True)
class MultiArm(PlannedLooks, MarginChoice):
    """Tests each arm against the first at planned looks, and closes those that have an answer.

    An arm's z is its effect over the standard error, signed so that more is better. The test is
    Dunnett's, stepping down, with error spending: an arm shows efficacy if its z reaches the
    boundary for the largest of m, where m arms have not yet shown it. So the chance of any false
    claim is at most α in large samples, whichever arms work. Futility does not bind.
    """

    kind = "multi_arm"

    alpha: Error = 0.025
    """The one-sided familywise type I error, over all arms and looks."""
    spending: Spending = "obrien_fleming"
    """How α is spent: little at first (O'Brien–Fleming type), or evenly (Pocock type)."""
    futility: float | Sequence[float] | Literal["none"] = 0.0
    """Close an arm whose z is below this: one value, one for each look but the last, or "none". 0
    closes an arm that does worse than the control.
    """
    stop_at_first: bool = False
    """End the whole trial as soon as one arm shows efficacy. Arms that are still open get no
    verdict.
    """

    def validate_fields(self) -> None:
        super().validate_fields()
        if isinstance(self.futility, list | tuple) and len(self.futility) != len(self.looks) - 1:
            raise InputError(
                f"futility = {list(self.futility)} must have one value for each look but the "
                f"last, which makes {len(self.looks) - 1}. Or give one number for all."
            )

    @property
    def needs_estimand(self) -> bool:
        return True

    def boundaries(
        self, arms: int, *, comparisons: int | None = None, correlation: float = 0.5
    ) -> tuple[float, ...]:
        """The efficacy limit on z at each look, for a trial of `arms` arms with the control.

        `comparisons` is the number of arms that have not yet shown efficacy, by default all.
        `correlation` is that of two arms' z, which is 0.5 under equal allocation.
        """
        m = arms - 1 if comparisons is None else comparisons
        if not (1 <= m < arms and 0 <= correlation <= 1):
            raise InputError(
                f"there are no boundaries for {arms} arms, {m} comparisons and the correlation "
                f"{correlation:g}. Give 1 to arms − 1 comparisons, and a correlation from 0 to 1."
            )
        step = int(correlation_step(np.array(correlation)))
        return tuple(self._bound(n, n >= self._end, arms, m, step) for n in self.looks)

    def null_holds_by_arm(self, layout: Layout, coefficients: Floats) -> Bools:
        nulls = self._in_null(layout, true_value(_differences(layout), layout, coefficients))
        return np.array([True, *nulls])

    def null_holds(self, layout: Layout, coefficients: Floats) -> bool:
        return bool(self.null_holds_by_arm(layout, coefficients).all())

    def decide(self, view: TrialView) -> Decision:
        due, last = self._due(view)
        if view.verdicts is None and not due.any():
            return Decision(stop=due, reason="")
        claim = "non_inferior" if self._success == "non_inferiority" else self._success
        left, verdicts = view.open[:, 1:], None
        shown = np.zeros_like(left) if view.verdicts is None else view.verdicts[:, 1:] == claim
        if due.any():
            claimed, futile = self._judge(view, left & due[:, None], shown, last)
            left, shown = left & ~claimed & ~futile, shown | claimed
            verdicts = np.full(view.assigned.shape, "", object)
            verdicts[:, 1:][futile], verdicts[:, 1:][claimed] = "futility", claim
        success = shown.any(axis=1)
        # An arm that is left at the last look could not be judged, which is no reason for futility.
        stop = ~left.any(axis=1) | (success & (last | self.stop_at_first))
        reason = np.where(success, self._success, "futility")
        return Decision(stop=stop, reason=reason, verdicts=verdicts)

    def confidence_set(self, view: TrialView) -> ConfidenceSet:
        contrast = _differences(view.layout)
        covariance = view.fit.covariance(contrast)
        every = np.ones(covariance.shape[:2], bool)
        bounds = self._bounds(view, self._ran_to_the_end(view), covariance, every, every[:, 0])
        return Intervals(
            labels=contrast.labels,
            estimate=view.fit.estimate(contrast),
            covariance=covariance,
            alpha=2 * self.alpha,
            critical=on_t_scale(bounds[:, None], _df(view, contrast)) ** 2,
            effects=contrast.of,
        )

    def wording_for_protocol(self, layout: Layout) -> tuple[str, str]:
        futility = "No arm closes early for futility."
        if self.futility != "none" and len(self.looks) > 1:
            lowest = listed(np.atleast_1d(self.futility).tolist())
            futility = (
                f"An arm closes for futility if its z is below {lowest} at the interim looks; "
                "this does not bind."
            )
        end = "at the last look, or when every compared arm has a verdict"
        end += ", or as soon as one succeeds" * self.stop_at_first
        spent = words.spending_formula(self.spending, self.alpha)
        test = "Dunnett's"
        allowed = "the estimated correlation, for any estimated variance,"
        if self.hypothesis == "equivalence":
            test = "Bonferroni's"
            allowed = "any estimated variance,"
        text = (
            f"Each arm is compared with {layout.arms[0]} when {listed(self.looks)} "
            f"{words.unit(layout)} are known, and tested for "
            f"{self._aim(layout)}. The test is {test}, stepping "
            f"down, at a one-sided familywise level of {self.alpha:g}, with spending of the "
            f"{words.SPENDING[self.spending]} type. Under equal allocation, the first arm to "
            f"succeed needs a z of {words.limits(self.boundaries(len(layout.arms)))} at these "
            f"looks. The boundaries that are used allow for {allowed} and for the arms that have "
            f"succeeded. {futility} The trial ends {end}. "
            f"{words.z_words(self.margin, layout)} The error spent by the fraction t "
            f"of the {words.unit(layout)} is α(t).{words.waits(self.min_n, layout)}"
            f"{prior_words(layout)}"
        )
        return text, rf"{words.z_formula(self.hypothesis, self.margin)}, \qquad {spent}"

    def statistics_and_boundaries(
        self, view: TrialView
    ) -> Mapping[str, tuple[float, Mapping[str, Sequence[float]]]]:
        """An arm's efficacy boundary is the one at which the stepping down took or left it."""
        contrast, last, total = _differences(view.layout), self._due(view)[1], view.total_observed
        covariance, df = view.fit.covariance(contrast), _df(view, contrast)
        z = self._excess(view.layout, view.fit.estimate(contrast)) / _errors(covariance)
        left, among = view.open[:, 1:] & view.fit.estimable(contrast), np.ones(z.shape, bool)
        if view.verdicts is not None:
            among = ~np.isin(view.verdicts[:, 1:], (self._success, "non_inferior"))
        later = [] if last[0] else [n for n in self.responses_at_looks() if n > total[0]]
        lower = [] if last[0] else self._futility_bounds(np.array([total[0], *later])).tolist()
        found = {}
        while left.any():
            bound = self._bounds(view, last, covariance, among, np.ones(1, bool))
            upper = np.broadcast_to(on_t_scale(bound[:, None], df), z.shape)
            step = int(correlation_step(_least_correlation(covariance, among))[0])
            case = len(view.layout.arms), int(among.sum()), step
            ahead = [self._bound(n, n >= self._end, *case) for n in later]
            taken = crossing if (crossing := left & (z >= upper)).any() else left
            for k in np.flatnonzero(taken):
                limits = {self._success.replace("_", " "): [upper[0, k], *ahead], "futility": lower}
                found[contrast.labels[k]] = z[0, k], limits
            left, among = left & ~taken, among & ~taken
        name = words.z_name(self.hypothesis)
        return {f"{name}[{label}]": found[label] for label in contrast.labels if label in found}

    def _judge(
        self, view: TrialView, asked: Bools, shown: Bools, last: Bools
    ) -> tuple[Bools, Bools]:
        """Which of the `asked` arms show efficacy now, and which are futile: `(replicates, m)`."""
        contrast = _differences(view.layout)
        asked = asked & view.fit.estimable(contrast)
        covariance, df = view.fit.covariance(contrast), _df(view, contrast)
        z = self._excess(view.layout, view.fit.estimate(contrast)) / _errors(covariance)
        claimed, rows = np.zeros_like(asked), np.asarray(asked.any(axis=1))
        while rows.any():
            bounds = self._bounds(view, last, covariance, ~shown & ~claimed, rows)
            crossing = asked & ~claimed & (z >= on_t_scale(bounds[:, None], df))
            claimed |= crossing
            rows = np.asarray(crossing.any(axis=1) & (asked & ~claimed).any(axis=1))
        futile = last[:, None] | (z < self._futility_bounds(view.total_observed)[:, None])
        return claimed, asked & ~claimed & futile

    def _futility_bounds(self, total: Ints) -> Floats:
        if self.futility == "none":
            return np.full(len(total), -np.inf)
        each = np.append(np.broadcast_to(self.futility, len(self.looks) - 1), -np.inf)
        return each[np.maximum(np.searchsorted(self.looks, total, side="right") - 1, 0)]

    def _bounds(
        self, view: TrialView, last: Bools, covariance: Floats, among: Bools, rows: Bools
    ) -> Floats:
        """The boundary for the largest z `among` some arms; ∞ outside `rows`: `(replicates,)`."""
        total, looks = view.total_observed, np.array(self.responses_at_looks())
        sizes = np.where(last, np.maximum(total, 1), looks[self._latest_look(total)])
        steps = correlation_step(_least_correlation(covariance, among))
        cases = np.column_stack([sizes, last, among.sum(axis=1), steps]).astype(np.int64)
        distinct, places = np.unique(cases[rows], axis=0, return_inverse=True)
        arms, bounds = len(view.layout.arms), np.full(len(total), np.inf)
        found = [self._bound(n, bool(end), arms, m, step) for n, end, m, step in distinct.tolist()]
        bounds[rows] = np.array(found)[places.ravel()]
        return bounds

    def _bound(self, size: int, last: bool, arms: int, comparisons: int, step: int) -> float:
        sizes = (*(n for n in self.responses_at_looks()[:-1] if n < size), size)
        if self.hypothesis == "equivalence":
            step = -1  # Two arms on opposite margins share the control's error with opposite signs.
        errors = spending_by_look(self.spending, self.alpha, sizes, self.looks[-1], last=last)
        return dunnett_bound(sizes, errors, arms, comparisons, step / CORRELATION_STEPS)


def _least_correlation(covariance: Floats, among: Bools) -> Floats:
    """Over the pairs of these comparisons. A lower correlation gives a higher boundary."""
    errors = _errors(covariance)
    correlation = np.nan_to_num(covariance / errors[:, :, None] / errors[:, None])
    return np.asarray(np.where(among[:, :, None] & among[:, None], correlation, 1).min(axis=(1, 2)))


def _errors(covariance: Floats) -> Floats:
    """Each comparison's standard error, kept above zero: `(replicates, m)`."""
    return np.asarray(np.sqrt(np.maximum(np.diagonal(covariance, axis1=1, axis2=2), 1e-300)))


def _df(view: TrialView, contrast: Contrast) -> Floats | None:
    """Each comparison's degrees of freedom, if its variance is estimated: `(replicates, m)`."""
    rows = zip(contrast.weights, contrast.labels, strict=True)
    each = [welch_df(view, Contrast(weights[None], [label])) for weights, label in rows]
    known = [df for df in each if df is not None]
    return np.column_stack(known) if known else None
