"""A stopping rule on a bench, and the ways in which checks question it."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from scara_core.interfaces.arrays import Bools, Ints
from scara_core.interfaces.component import blame
from scara_core.interfaces.fit import arm_estimates
from scara_core.interfaces.stopping import Decision, StoppingRule
from scara_core.interfaces.views import AllocationView, TrialView
from scara_core.testing.bench import Bench
from scara_core.testing.check import Violation
from scara_core.testing.search import Case, search
from scara_core.testing.short_trials import grown, with_fit


@attrs.frozen(eq=False, slots=False)
class Looks:
    """A stopping rule, and trials of many sizes for it to look at."""

    rule: StoppingRule
    bench: Bench
    within: StoppingRule | None = None
    """The combination that the rule is part of, which may end a trial before the rule does."""

    @cached_property
    def moments(self) -> list[AllocationView]:
        first, *_, last = self.bench.recording[1]
        limit = self.bench.layout.max_n
        spread = np.geomspace(last.enrolled, limit, 6).round().astype(int).tolist()
        sizes = sorted({*spread, *self.bench.sizes_in(self.rule)[:24]})
        late = [grown(last, size) for size in sizes]
        return [first, *late, attrs.evolve(late[len(late) // 2], final=True)]

    def views(self, cases: Sequence[Case]) -> Iterator[tuple[Ints, AllocationView]]:
        """Each with its places among the cases. Trials of one size differ widely in precision."""
        probes = self.bench.probes(cases, untied=True)
        for places, view in self.bench.views(self.moments, probes):
            factors = 2.0 ** ((probes.patient[places] + 4) % 9 - 4)
            covariance = arm_estimates(view.fit)[1] * factors[:, None, None, None]
            yield places, with_fit(view, covariance=covariance)

    def search(self, test: Callable[[AllocationView], object]) -> None:
        search(self.bench.arms, lambda cases: [test(view) for _, view in self.views(cases)])

    def ask(self, view: AllocationView, rule: StoppingRule | None = None) -> Decision:
        with blame(self.rule):
            return (rule or self.rule).evaluate(trial_view(view))

    def fail_where(self, wrong: Bools, message: str, view: AllocationView, **more: Any) -> None:
        """`more` holds numbers, or arrays with one for each trial."""
        for row in np.flatnonzero(wrong).tolist():
            found = self.bench.describe(view, row, arm_estimates(view.fit)[0][row])
            del found["patient"]
            extra = {k: np.broadcast_to(v, wrong.shape)[row].item() for k, v in more.items()}
            raise Violation(message, found | extra)


def trial_view(view: TrialView) -> TrialView:
    """Without the new patient, whom a stopping rule does not see."""
    return TrialView(**{str(f.alias): getattr(view, f.name) for f in attrs.fields(TrialView)})


def stated_alpha(rule: StoppingRule) -> float | None:
    """The error rate that one of the rule's fields names, as α or as a confidence level."""
    for name in ("alpha", "confidence", "confidence_level", "level"):
        value = getattr(rule, name, None)
        if isinstance(value, float) and 0 < value < 1:
            return value if name == "alpha" else round(min(value, 1 - value), 12)
    return None
