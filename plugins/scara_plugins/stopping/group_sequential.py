"""Efficacy and futility at planned looks."""

import math
from collections.abc import Mapping, Sequence
from typing import Annotated

import attrs
import numpy as np
import scipy

from scara_core import (
    Bools,
    Count,
    Decision,
    Ellipsoid,
    Floats,
    InputError,
    Ints,
    Layout,
    Range,
    TrialView,
)
from scara_plugins._wording import listed
from scara_plugins.stopping import _wording as words
from scara_plugins.stopping._boundaries import (
    Boundaries,
    Spending,
    SpendingTest,
    boundaries,
    last_bound,
    planned_drift,
)
from scara_plugins.stopping._contrast_choice import ContrastChoice
from scara_plugins.stopping._effect_scale import Scale, is_ratio, require_proportion, scale_of
from scara_plugins.stopping._looks import Error, PlannedLooks
from scara_plugins.stopping._margin import MarginChoice
from scara_plugins.stopping._priors import prior_words
from scara_plugins.stopping._small_sample import on_t_scale, welch_df
from scara_plugins.stopping._stagewise import conditional_power, more_extreme, normal_score


@attrs.frozen(kw_only=True)
class GroupSequential(PlannedLooks, MarginChoice, ContrastChoice):
    """Tests one treatment contrast at planned looks, and stops for efficacy or futility.

    The statistic is z = estimate / SE, signed so that a positive value favours the arm that is
    compared with the reference. Lan–DeMets spending sets the boundaries, with information taken
    to grow in proportion to the responses known. The last look spends all remaining α, and ends
    in futility unless it shows efficacy. The reported set is the repeated confidence interval.
    """

    kind = "group_sequential"

    looks: Sequence[Count]
    """Up to 20 numbers of known responses, or of events for a time to event, at least 1% of the
    last apart. The last is the planned end.
    """
    alpha: Error = 0.05
    """The type I error over all looks and sides."""
    sides: Annotated[int, Range(at_least=1, at_most=2)] = 2
    """With one side, efficacy means that the compared arm is better than the reference. With two,
    it means that either arm is better.
    """
    spending: Spending = "obrien_fleming"
    """How α is spent: little at first (O'Brien–Fleming type), or evenly (Pocock type)."""
    beta: Error | None = None
    """The type II error to spend on a non-binding futility boundary. It is spent under the effect
    for which the looks have power 1 − β. Default: no such boundary.
    """
    beta_spending: Spending | None = None
    """How β is spent. Default: as α is."""
    planned_effect: float | None = attrs.field(default=None, metadata={"added": True})
    """The effect that conditional power assumes, with its sign; a ratio as a ratio. Default: that
    of `beta`.
    """

    def validate_fields(self) -> None:
        super().validate_fields()
        if self.beta_spending and self.beta is None:
            raise InputError("beta_spending is given without beta. Add one, such as beta = 0.1.")
        for name in ("beta", "planned_effect"):
            if self.hypothesis == "equivalence" and getattr(self, name) is not None:
                raise InputError(f"{name} is not available for equivalence. Leave it out.")

    def validate_layout(self, layout: Layout) -> None:
        self._require_one_quantity(layout, self.kind)
        super().validate_layout(layout)
        if (effect := self.planned_effect) is None:
            return
        require_proportion(scale_of(layout), "planned_effect", effect)
        if (is_ratio(layout) and effect <= 0) or self._planned_excess(layout, effect) <= 0:
            raise InputError(
                f"planned_effect = {effect:g} is no effect that this test could show in favour of "
                f"{self._contrast(layout).labels[0]!r}, where a "
                f"{'higher' if layout.direction > 0 else 'lower'} value is better. Give it "
                f"{'as a ratio' if is_ratio(layout) else 'with its sign'}."
            )

    def boundaries(self) -> Boundaries:
        """The `efficacy` and `futility` limits on z, or on |z| for two sides, at each look."""
        return boundaries(self._test)

    def null_holds(self, layout: Layout, coefficients: Floats) -> bool:
        value = self._true_value(layout, coefficients)
        return bool(value[0] == 0 if self._sides == 2 else self._in_null(layout, value)[0])

    def decide(self, view: TrialView) -> Decision:
        due, last = self._due(view)
        if not due.any():
            return Decision(stop=due, reason="")
        contrast, total = self._contrast(view.layout), view.total_observed
        excess = self._excess(view.layout, view.fit.estimate(contrast)[:, 0])
        z = excess / np.sqrt(view.fit.covariance(contrast)[:, 0, 0])
        z, df = np.abs(z) if self._sides == 2 else z, welch_df(view, contrast)
        efficacy = z >= on_t_scale(self._efficacy_bounds(total, last), df)
        lowest = np.array(self.boundaries().futility)[self._latest_look(total)]
        futility = last | (z < on_t_scale(lowest, df))
        reason = np.where(efficacy, self._success, "futility")
        return Decision(stop=due & (efficacy | futility), reason=reason)

    def confidence_set(self, view: TrialView) -> Ellipsoid:
        contrast = self._contrast(view.layout)
        bounds = self._efficacy_bounds(view.total_observed, self._ran_to_the_end(view))
        wald = Ellipsoid.wald(view.fit, contrast, alpha=2 * self.alpha / self.sides)
        return attrs.evolve(wald, critical=on_t_scale(bounds, welch_df(view, contrast)) ** 2)

    def statistics(self, view: TrialView) -> Mapping[str, float]:
        """After the stop, inference by stage-wise ordering; at other looks, conditional power."""
        contrast, total = self._contrast(view.layout), view.total_observed
        if self.hypothesis == "equivalence" or not view.fit.estimable(contrast).all():
            return {}
        if not (self._due(view)[0][0] and total[0]):
            return {}
        error = math.sqrt(view.fit.covariance(contrast)[0, 0, 0])
        t = float(self._excess(view.layout, view.fit.estimate(contrast))[0, 0]) / error
        df = None if (each := welch_df(view, contrast)) is None else float(each[0])
        stops = self.decide(view).stop[0] and total[0] >= self.min_n
        found = (self._after_stop if stops else self._powers)(view, t, error, df)
        return {f"{name}[{contrast.labels[0]}]": value for name, value in found.items()}

    def wording_for_protocol(self, layout: Layout) -> tuple[str, str]:
        quantity = words.quantity(layout, self._contrast(layout).labels)
        test, bounds = self._test, self.boundaries()
        z = "|z|, in favour of either arm," if test.sides == 2 else "z"
        futility = "There is no early stop for futility."
        if self.beta and len(self.looks) > 1:
            futility = (
                f"It stops for futility if {'|z|' if test.sides == 2 else 'z'} is below "
                f"{words.limits(bounds.futility[:-1])} at the interim looks; these boundaries "
                f"spend β = {self.beta:g}, and do not bind."
            )
        spent = words.spending_formula(self.spending, test.alpha / test.sides)
        text = (
            f"A group sequential test of {quantity} is made when {listed(self.looks)} "
            f"{words.unit(layout)} are known. It tests for "
            f"{self._aim(layout)}, at a "
            f"{'two' if test.sides == 2 else 'one'}-sided level of {test.alpha:g}, with "
            f"Lan–DeMets spending of the {words.SPENDING[self.spending]} type. The trial stops "
            f"and rejects the null hypothesis if {z} reaches {words.limits(bounds.efficacy)} at "
            f"these looks. {futility} Where a variance is estimated, the boundaries are moved to "
            f"Student's t scale. {words.z_words(self.margin, layout)} The error spent on one "
            f"side by the fraction t of the {words.unit(layout)} is "
            f"α(t).{words.waits(self.min_n, layout)}{prior_words(layout)}"
        )
        return text, rf"{words.z_formula(self.hypothesis, self.margin)}, \qquad {spent}"

    def statistics_and_boundaries(
        self, view: TrialView
    ) -> Mapping[str, tuple[float, Mapping[str, Sequence[float]]]]:
        contrast, total = self._contrast(view.layout), view.total_observed
        if not view.fit.estimable(contrast).all():
            return {}
        excess = self._excess(view.layout, view.fit.estimate(contrast)[:, 0])
        z, df = excess / np.sqrt(view.fit.covariance(contrast)[:, 0, 0]), welch_df(view, contrast)
        last, look, planned = self._due(view)[1], self._latest_look(total)[0], self.boundaries()
        upper = [on_t_scale(self._efficacy_bounds(total, last), df)[0]]
        lower = [-math.inf]
        if not last[0]:
            upper += planned.efficacy[look + 1 :]
            lower = [on_t_scale(np.array([planned.futility[look]]), df)[0]]
            lower += planned.futility[look + 1 :] if self.beta else ()
        limits = {self._success.replace("_", " "): upper, "futility": lower}
        if self._sides == 2:
            limits["harm"] = [-each for each in upper]
            limits["futility, other side"] = [-each for each in lower]
        return {f"{words.z_name(self.hypothesis)}[{contrast.labels[0]}]": (z[0], limits)}

    def _effect_scale(self, layout: Layout) -> Scale:
        return scale_of(layout, self._contrast(layout))

    def _after_stop(
        self, view: TrialView, t: float, error: float, df: float | None
    ) -> dict[str, float]:
        layout, size, looks = view.layout, int(view.total_observed[0]), self.responses_at_looks()
        passed = int(self._latest_look(view.total_observed)[0])
        if self._ran_to_the_end(view)[0]:
            passed = sum(look < size for look in looks[:-1])
        times = [n / self.looks[-1] for n in (*looks[:passed], size)]
        bounds = self.boundaries().efficacy[:passed]

        def chance(mean: float, sign: int = 1) -> float:
            """Of a more extreme result, if z has this mean now."""
            z = mean + normal_score(sign * t - mean, df)
            return more_extreme(mean / math.sqrt(times[-1]), times, bounds, z, self._sides)

        def effect_at(level: float) -> float:
            reach = 12 - 2 * float(on_t_scale(np.array(-5.0), None if df is None else np.array(df)))
            ends = min(t, 0) - reach, max(t, 0) + reach
            mean = scipy.optimize.brentq(lambda m: chance(m) - level, *ends, xtol=1e-8)
            effect = layout.direction * (mean * error - self._width(layout))
            return float(np.exp(min(effect, 700)) if is_ratio(layout) else effect)

        tail = self.alpha / self.sides
        lower, upper = sorted([effect_at(tail), effect_at(1 - tail)])
        p_value = chance(0) if self._sides == 1 else min(2 * min(chance(0), chance(0, -1)), 1)
        return {
            "median_unbiased_estimate": effect_at(0.5),
            "stagewise_lower": lower,
            "stagewise_upper": upper,
            f"stagewise_p_{'one' if self._sides == 1 else 'two'}_sided": p_value,
        }

    def _powers(
        self, view: TrialView, t: float, error: float, df: float | None
    ) -> dict[str, float]:
        test, later = self._test, int(self._latest_look(view.total_observed)[0]) + 1
        time, z = test.times[later - 1], normal_score(t, df)
        drifts = {"trend": z / math.sqrt(time)}
        if self.planned_effect is not None:
            excess = self._planned_excess(view.layout, self.planned_effect)
            drifts["planned"] = excess / error / math.sqrt(time)
        elif self.beta:
            drifts["planned"] = planned_drift(attrs.evolve(test, moved=None), self.beta)
        ahead = test.times[later:], self.boundaries().efficacy[later:], self._sides
        return {
            f"conditional_power_{name}": conditional_power(drift, time, z, *ahead)
            for name, drift in drifts.items()
        }

    def _planned_excess(self, layout: Layout, effect: float) -> float:
        return float(self._excess(layout, np.log(effect) if is_ratio(layout) else np.array(effect)))

    @property
    def _sides(self) -> int:
        """A test with a margin has one side, with that side's share of α."""
        return self.sides if self.margin is None else 1

    @property
    def _test(self) -> SpendingTest:
        return SpendingTest(
            looks=tuple(self.looks),
            alpha=self.alpha * self._sides / self.sides,
            sides=self._sides,
            spending=self.spending,
            beta=self.beta,
            beta_spending=self.beta_spending or self.spending,
            moved=self._made and self._made[:-1],
        )

    def _efficacy_bounds(self, total: Ints, last: Bools) -> Floats:
        test = self._test
        bounds: Floats = np.array(boundaries(test).efficacy)[self._latest_look(total)]
        for size in np.unique(total[last]).tolist():
            bounds[last & (total == size)] = last_bound(test, max(size, 1))
        return bounds
