"""Sample sizes: where a stopping rule ends an ideal trial."""

import bisect
import math
from collections.abc import Callable, Iterator

import attrs
import numpy as np

from scara_core.base.component import blame
from scara_core.design.truth import Truth
from scara_core.engine.checks import ask_confidence_set
from scara_core.fitting.fit import Fit
from scara_core.interfaces.confidence import ConfidenceSet
from scara_core.interfaces.stopping import AllOf, AnyOf, StoppingRule
from scara_core.interfaces.views import TrialView
from scara_core.theory.ideal import NoHistoryError, NoLimitError, no_history
from scara_core.theory.integration import standard_error
from scara_core.theory.limits import Limits

LARGEST = 10**15


@attrs.frozen(kw_only=True)
class Target:
    """The precision that a rule waits for, and the patients that it takes."""

    rule: StoppingRule
    delta: float
    n_opt: int
    error: float


@attrs.frozen(eq=False)
class IdealTrial:
    """A trial whose estimates are θ, with covariance V/n, after any number n of patients."""

    truth: Truth
    limits: Limits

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
            n = self._head_count(rule)
        elif target := self.target(rule):
            n = target.n_opt + self._waiting
        else:
            return math.inf
        by_head_count = not rule.uses_fit or isinstance(rule, AnyOf | AllOf)
        known = max((n - self._waiting) * self._kept, rule.min_n)
        if not by_head_count:
            known = self._next_look(max(known, self.truth.layout.burn_in))
        return max(n, known / self._kept + self._waiting) if known > 0 else n

    def unforeseeable(self, rule: StoppingRule) -> Iterator[StoppingRule]:
        """The parts of the rule that wait for neither a precision nor a head count."""
        if isinstance(rule, AnyOf | AllOf):
            for part in rule.rules:
                yield from self.unforeseeable(part)
        elif not rule.uses_fit:
            if math.isinf(self._head_count(rule)):
                yield rule
        elif self.confidence_set(rule, self.truth.layout.max_n).delta is None:
            yield rule

    def _head_count(self, rule: StoppingRule) -> float:
        """Where a rule that does not use the fit stops; ∞ if the counts alone do not tell."""
        try:
            with blame(rule):
                return _first(lambda n: bool(rule.evaluate(self._view(n)).stop[0]))
        except NoHistoryError:
            return math.inf

    @property
    def _kept(self) -> float:
        """The share of patients whose response comes."""
        return float(1 - self.limits.share[0] @ self.truth.dropout)

    @property
    def _waiting(self) -> float:
        """Patients enrolled in the time that a response takes."""
        timing = self.truth.scenario.timing
        return timing.accrual_rate * timing.delay if timing else 0

    def _next_look(self, known: float) -> float:
        schedule = self.truth.design.schedule
        if schedule.look_at is not None:
            return next((size for size in schedule.look_at if size >= known), math.inf)
        every = schedule.look_every or 1
        return known if every == 1 else every * math.ceil(known / every)

    def _view(self, n: int, rows: slice = slice(1)) -> TrialView:
        """A batch with these `rows` of the leading axis of `Limits`."""
        limits, layout = self.limits, self.truth.layout
        edges = np.rint(n * limits.share[rows].cumsum(axis=1)).astype(np.int64)
        edges[:, -1] = n
        assigned = np.diff(edges, axis=1, prepend=0)
        observed = np.rint(assigned * (1 - self.truth.dropout)).astype(np.int64)
        fit = Fit.from_arms(
            layout.model,
            coefficients=np.tile(limits.coefficients, (len(edges), 1, 1)),
            covariance=limits.reported_covariance[rows] / n,
            model_covariance=limits.model_covariance[rows] / n,
            dispersion=limits.dispersion[rows],
            # The same in every row, so that rounding does not pass for numerical error.
            residual_df=np.tile(np.maximum(observed[0] - len(layout.terms), 1.0), (len(edges), 1)),
        )
        return TrialView(
            layout=layout,
            fit=fit,
            enrolled=n,
            assigned=assigned,
            observed=observed,
            history=no_history,
        )


def _first(holds: Callable[[int], bool]) -> float:
    """The least n from which a condition holds, or ∞."""
    high = 1
    while not holds(high):
        if high >= LARGEST:
            return math.inf
        high *= 2
    return bisect.bisect_left(range(high), True, lo=high // 2 + 1, key=holds) if high > 1 else 1
