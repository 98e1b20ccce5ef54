"""Sample sizes: where a stopping rule ends an ideal trial."""

import bisect
import math
from collections.abc import Callable, Iterator
from functools import cached_property

import attrs
import numpy as np

from scara_core.base.arrays import Floats
from scara_core.base.component import blame
from scara_core.design.schedule import Schedule
from scara_core.design.truth import Truth
from scara_core.engine.checks import ask_confidence_set
from scara_core.fitting.deferred_fit import DeferredFit
from scara_core.fitting.fit import Fit
from scara_core.interfaces.confidence import ConfidenceSet
from scara_core.interfaces.stopping import AllOf, AnyOf, StoppingRule
from scara_core.interfaces.views import TrialView
from scara_core.theory.calendar import Calendar
from scara_core.theory.effects import EffectLimits
from scara_core.theory.ideal import NoHistoryError, NoLimitError, no_history
from scara_core.theory.integration import standard_error
from scara_core.theory.limiting import Limits

LARGEST = 10**15


@attrs.frozen(kw_only=True)
class Target:
    """The precision that a rule waits for, and the patients that it takes."""

    rule: StoppingRule
    delta: float
    n_opt: int
    error: float


@attrs.frozen(eq=False, slots=False)
class IdealTrial:
    """A trial whose estimates are θ, with covariance V/n, after any number n of patients."""

    truth: Truth
    limits: Limits
    known: Floats | None = None
    """For a time to event, the share of each arm's patients who have had it by the end."""

    def confidence_set(self, rule: StoppingRule, n: int) -> ConfidenceSet:
        """The rule's set, as a batch of one."""
        return ask_confidence_set(rule, self._view(n))

    def half_axis(self, rule: StoppingRule, n: int) -> float:
        with blame(rule):
            return float(self.confidence_set(rule, n).half_axis()[0])

    def half_axis_error(self, rule: StoppingRule, n: int) -> float:
        """The part of the half axis that is the integration's error."""
        with blame(rule):
            axes = ask_confidence_set(rule, self._view(n, slice(None))).half_axis()
        return float(standard_error(axes))

    def target(self, rule: StoppingRule) -> Target | None:
        """The least n whose half axis is within δ: ⌈χ² λmax(H′VH)/δ²⌉ for an ellipsoid.

        Of combined precision rules, the first to be met decides `any`, and the last `all`.
        """
        if isinstance(rule, AnyOf | AllOf):
            targets = [found for part in rule.rules if (found := self.target(part))]
            choose = min if isinstance(rule, AnyOf) else max
            return choose(targets, key=lambda found: found.n_opt, default=None)
        delta = self.confidence_set(rule, self.truth.layout.max_n).delta
        if delta is None:
            return None
        n = _first(lambda n: self.half_axis(rule, n) <= delta)
        if math.isinf(n):
            raise NoLimitError(f"δ = {delta:g} is not reached with even {LARGEST:.0e} patients")
        error = 2 * n * self.half_axis_error(rule, int(n)) / delta  # n goes as the axis squared.
        return Target(rule=rule, delta=delta, n_opt=int(n), error=error)

    def earlier_reason(self, target: Target) -> str:
        """Why the precision rule itself stops one patient before n_opt, if it does."""
        with blame(target.rule):
            decision = target.rule.evaluate(self._view(max(target.n_opt - 1, 1)))
        return str(decision.reasons()[0]) if target.n_opt > 1 else ""

    def end(self, rule: StoppingRule) -> float:
        """Patients enrolled when the rule stops the trial; ∞ if theory cannot foresee a stop."""
        if isinstance(rule, AnyOf | AllOf):
            n = (min if isinstance(rule, AnyOf) else max)(map(self.end, rule.rules))
        elif not rule.uses_fit:
            n = self.head_count(rule)
        elif target := self.target(rule):
            n = self._enrolled_when_due(target.n_opt)
        else:
            return math.inf
        by_head_count = not rule.uses_fit or isinstance(rule, AnyOf | AllOf)
        known = max(self._due_when_enrolled(n) * self.kept, rule.min_n)
        if not by_head_count:
            known = next_look(self.truth.design.schedule, max(known, self.truth.layout.burn_in))
        return max(n, self._enrolled_when_due(known / self.kept)) if known > 0 else n

    def unforeseeable(self, rule: StoppingRule) -> Iterator[StoppingRule]:
        """The parts of the rule that wait for neither a precision nor a head count."""
        if isinstance(rule, AnyOf | AllOf):
            for part in rule.rules:
                yield from self.unforeseeable(part)
        elif not rule.uses_fit:
            if math.isinf(self.head_count(rule)):
                yield rule
        elif self.confidence_set(rule, self.truth.layout.max_n).delta is None:
            yield rule

    def head_count(
        self,
        rule: StoppingRule,
        observed: Callable[[int], Floats] | None = None,
        most: int = LARGEST,
    ) -> float:
        """Where a rule that does not use the fit stops; ∞ if the counts alone do not tell.

        `observed` gives each arm's known responses at the arrival of the n-th patient.
        """

        def stops(n: int) -> bool:
            view = self._view(n)
            if observed:
                view = attrs.evolve(view, observed=np.rint(observed(n)).astype(np.int64)[None])
            return bool(rule.evaluate(view).stop[0])

        try:
            with blame(rule):
                return _first(stops, most)
        except NoHistoryError:
            return math.inf

    @property
    def kept(self) -> float:
        """The share of patients whose response comes."""
        return float(1 - self.limits.share[0] @ self.truth.dropout)

    def _enrolled_when_due(self, count: float) -> float:
        """Patients enrolled once so many have had the time to respond."""
        timing = self.truth.scenario.timing
        if not (timing and timing.delay) or math.isinf(count):
            return count
        if not timing.accrual_changes:
            return count + timing.accrual_rate * timing.delay
        calendar = Calendar(timing)
        return calendar.enrolled(calendar.time_when_due(count), LARGEST)

    def _due_when_enrolled(self, n: float) -> float:
        timing = self.truth.scenario.timing
        if not (timing and timing.delay) or math.isinf(n):
            return n
        if not timing.accrual_changes:
            return n - timing.accrual_rate * timing.delay
        calendar = Calendar(timing)
        # Rounded down, so that going there and back does not add a patient.
        return calendar.due(float(calendar.arrival(max(n - 1.5, 0))))

    def _view(self, n: int, rows: slice = slice(1)) -> TrialView:
        """A batch with these `rows` of the leading axis of `Limits`, as the rule sees it."""
        limits, layout = self.limits, self.truth.layout
        edges = np.rint(n * limits.share[rows].cumsum(axis=1)).astype(np.int64)
        edges[:, -1] = n
        assigned = np.diff(edges, axis=1, prepend=0)
        known = 1 - self.truth.dropout if self.known is None else self.known
        observed = np.rint(assigned * known).astype(np.int64)
        fit = limits.fit(layout, n, observed[0], rows)
        return TrialView(
            layout=layout.for_stopping,
            fit=DeferredFit(lambda: self._on_effects(fit, n, rows)) if layout.estimand else fit,
            enrolled=n,
            assigned=assigned,
            observed=observed,
            final=self.known is not None,
            history=no_history,
        )

    def _on_effects(self, fit: Fit, n: int, rows: slice) -> Fit:
        values, covariance = self._effects.at(rows)
        return Fit.from_joint(
            self.truth.layout.for_stopping,
            coefficients=values[..., None],
            covariance=covariance / n,
            residual_df=fit.residual_df,
        )

    @cached_property
    def _effects(self) -> EffectLimits:
        return EffectLimits(self.truth, self.limits)


def next_look(schedule: Schedule, known: float) -> float:
    """The responses at the first scheduled look from `known` on."""
    if schedule.look_at is not None:
        return next((size for size in schedule.look_at if size >= known), math.inf)
    every = schedule.look_every or 1
    return known if every == 1 or math.isinf(known) else every * math.ceil(known / every)


def _first(holds: Callable[[int], bool], most: int = LARGEST) -> float:
    """The least n from which a condition holds, or ∞."""
    high = 1
    while not holds(high):
        if high >= most:
            return math.inf
        high *= 2
    return bisect.bisect_left(range(high), True, lo=high // 2 + 1, key=holds) if high > 1 else 1
