"""Efficacy and futility at planned looks."""

import copy
from collections.abc import Sequence
from typing import Annotated, ClassVar

import attrs
import numpy as np
import scipy

from scara_core import (
    Bools,
    Contrast,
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
from scara_plugins.stopping._boundaries import (
    Boundaries,
    Spending,
    SpendingTest,
    boundaries,
    last_bound,
)
from scara_plugins.stopping._contrast_choice import ContrastChoice
from scara_plugins.stopping._small_sample import fewest_df, variance_is_estimated

_Error = Annotated[float, Range(at_least=1e-6, below=0.5)]
_MAX_LOOKS = 20


@attrs.frozen(kw_only=True)
class GroupSequential(ContrastChoice):
    """Tests one treatment contrast at planned looks, and stops for efficacy or futility.

    The statistic is z = estimate / SE, signed so that a positive value favours the arm that is
    compared with the reference. Lan–DeMets spending sets the boundaries, with information taken
    to grow in proportion to the responses known. The last look spends all remaining α, and ends
    in futility unless it shows efficacy. The reported set is the repeated confidence interval.
    """

    kind = "group_sequential"

    looks: Sequence[Count]
    """Numbers of known responses, or of events for a time to event; the last is the planned end."""
    alpha: _Error = 0.05
    """The type I error over all looks and sides."""
    sides: Annotated[int, Range(at_least=1, at_most=2)] = 2
    """With two sides, efficacy means that either arm is better."""
    spending: Spending = "obrien_fleming"
    """How α is spent: little at first (O'Brien–Fleming type), or evenly (Pocock type)."""
    beta: _Error | None = None
    """The type II error to spend on a non-binding futility boundary. Default: no such boundary."""
    beta_spending: Spending | None = None
    """How β is spent. Default: as α is."""

    # Set by with_look_at. It is not a field, as it belongs to one trial and not to the design.
    _made: ClassVar[tuple[int, ...] | None] = None

    def validate_fields(self) -> None:
        super().validate_fields()
        if not 1 <= len(self.looks) <= _MAX_LOOKS:
            raise InputError(
                f"looks lists {len(self.looks):,} sizes. List 1 to {_MAX_LOOKS}, "
                "or use kind = 'anytime' to look more often."
            )
        if 100 * np.diff([0, *self.looks]).min() < max(self.looks):
            raise InputError(
                f"looks = {list(self.looks)} must increase, each time by 1% of the last or more."
            )
        if self.beta_spending and self.beta is None:
            raise InputError("beta_spending is given without beta. Add one, such as beta = 0.1.")

    def validate_layout(self, layout: Layout) -> None:
        labels = self._contrast(layout).labels
        if len(labels) > 1:
            raise InputError(
                f"group_sequential tests one quantity, but the contrast has {len(labels)}: "
                f"{'; '.join(labels[:6])}. Name two arms and one term, such as "
                "terms = ['Intercept'], or give one row of weights."
            )
        if self.looks[0] < layout.burn_in or self.looks[-1] > layout.max_n:
            events = " They count events, and no look is made with fewer events than that burn-in."
            raise InputError(
                f"looks = {list(self.looks)} cannot all be made. Keep them from the burn-in's "
                f"{layout.burn_in:,} to max_n = {layout.max_n:,}."
                f"{events if layout.model.support == 'time' else ''}"
            )
        looks = np.array(self.looks)
        if skipped := looks[~layout.looks_at(looks)].tolist():
            raise InputError(
                f"[schedule] would skip the planned looks at {skipped}. "
                f"Leave out its look_every and look_at, or set look_at = {list(self.looks)}."
            )

    def boundaries(self) -> Boundaries:
        """The `efficacy` and `futility` limits on z, or on |z| for two sides, at each look."""
        return boundaries(self._test)

    def responses_at_looks(self) -> Sequence[int]:
        return self._made or self.looks

    def with_look_at(self, observed: int, *, since: int, final: bool) -> "GroupSequential":
        looks = self.responses_at_looks()
        kept = [n for n in looks if n <= since or (n > observed and not final)]
        if len(kept) == len(looks) or not observed:
            return self
        moved = copy.copy(self)
        object.__setattr__(moved, "_made", tuple(sorted({*kept, observed})))
        return moved

    def null_holds(self, layout: Layout, coefficients: Floats) -> bool:
        benefit = layout.direction * float(self._true_value(layout, coefficients)[0])
        return benefit == 0 if self.sides == 2 else benefit <= 0

    def decide(self, view: TrialView) -> Decision:
        total, looks = view.total_observed, self.responses_at_looks()
        last = (total >= min(looks[-1], self.looks[-1])) | view.final
        look = self._latest_look(total)
        due = last | (total == np.array(looks)[look])
        if not due.any():
            return Decision(stop=due, reason="")
        contrast = self._contrast(view.layout)
        z = view.fit.estimate(contrast)[:, 0] / np.sqrt(view.fit.covariance(contrast)[:, 0, 0])
        z = np.abs(z) if self.sides == 2 else view.layout.direction * z
        df = _welch_df(view, contrast)
        efficacy = z >= _on_t_scale(self._efficacy_bounds(total, last), df)
        futility = last | (z < _on_t_scale(np.array(self.boundaries().futility)[look], df))
        reason = np.where(efficacy, "efficacy", "futility")
        return Decision(stop=due & (efficacy | futility), reason=reason)

    def confidence_set(self, view: TrialView) -> Ellipsoid:
        contrast, total = self._contrast(view.layout), view.total_observed
        # A trial that stopped early also has a final analysis, but must keep its look's boundary.
        end = min(self.responses_at_looks()[-1], self.looks[-1])
        last = (total >= end) | (view.final and view.enrolled >= end)
        if view.final and view.layout.model.support == "time":
            # Patients outnumber events, so the head count does not tell how the trial ended.
            last = (total >= end) | ~self.decide(attrs.evolve(view, final=False)).stop
        bounds = _on_t_scale(self._efficacy_bounds(total, last), _welch_df(view, contrast))
        wald = Ellipsoid.wald(view.fit, contrast, alpha=2 * self.alpha / self.sides)
        return attrs.evolve(wald, critical=bounds**2)

    @property
    def _test(self) -> SpendingTest:
        return SpendingTest(
            looks=tuple(self.looks),
            alpha=self.alpha,
            sides=self.sides,
            spending=self.spending,
            beta=self.beta,
            beta_spending=self.beta_spending or self.spending,
            moved=self._made and self._made[:-1],
        )

    def _latest_look(self, total: Ints) -> Ints:
        return np.maximum(np.searchsorted(self.responses_at_looks(), total, side="right") - 1, 0)

    def _efficacy_bounds(self, total: Ints, last: Bools) -> Floats:
        test = self._test
        bounds: Floats = np.array(boundaries(test).efficacy)[self._latest_look(total)]
        for size in np.unique(total[last]).tolist():
            bounds[last & (total == size)] = last_bound(test, max(size, 1))
        return bounds


def _welch_df(view: TrialView, contrast: Contrast) -> Floats | None:
    """Satterthwaite's degrees of freedom for the contrast's variance, if that is estimated."""
    if not variance_is_estimated(view.layout):
        return None
    if not view.fit.independent_arms:
        # Exact for one dispersion in all arms. A sandwich has no parts by arm, so this is a bound.
        return np.minimum(fewest_df(view, contrast), 1e15)
    by_arm = Contrast(contrast.weights * np.eye(len(view.layout.arms))[..., None], view.layout.arms)
    parts = np.diagonal(view.fit.covariance(by_arm), axis1=1, axis2=2)
    shares = parts / parts.sum(axis=1, keepdims=True)
    df: Floats = 1 / (shares**2 / np.clip(view.fit.residual_df, 1, 1e15)).sum(axis=1)
    return df


def _on_t_scale(z: Floats, df: Floats | None) -> Floats:
    """The t quantile with the same tail probability as z."""
    if df is None:
        return z
    tail = np.maximum(scipy.special.ndtr(-np.abs(z)), 1e-100)
    return np.where(np.isfinite(z), -np.sign(z) * scipy.special.stdtrit(df, tail), z)
