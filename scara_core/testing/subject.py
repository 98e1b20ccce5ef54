"""An allocation rule on a bench, and the ways in which checks question it."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NoReturn

import attrs
import numpy as np

from scara_core.engine.checks import ask_probabilities
from scara_core.interfaces.allocation import AllocationRule
from scara_core.interfaces.arrays import Floats, Ints
from scara_core.interfaces.component import blame
from scara_core.interfaces.views import AllocationView, History
from scara_core.testing.bench import PATIENTS, Bench, Probes
from scara_core.testing.check import Violation
from scara_core.testing.lines import Along, Flaw
from scara_core.testing.search import Case, search
from scara_core.testing.short_trials import grown, with_fit


@attrs.frozen(eq=False, slots=False)
class Subject:
    rule: AllocationRule
    bench: Bench
    flaws: dict[tuple[Case, ...], list[Flaw]] = attrs.field(factory=dict, init=False)
    """What was found along these cases' lines, which two checks share."""

    @cached_property
    def moments(self) -> list[AllocationView]:
        """The short trials' moments, and later ones if those are valid and cheap for the rule."""
        views = self.bench.recording[1]
        return views if views[-1].state or self.reads_past_patients else views + self.late(3)

    def late(self, count: int) -> list[AllocationView]:
        """The short trials grown to sizes that matter to the rule. Its state does not grow."""
        last, limit = self.bench.recording[1][-1], self.bench.layout.max_n - 1
        return [grown(last, min(n + 1, limit)) for n in self.bench.sizes_in(self.rule)[-count:]]

    def search(self, test: Callable[[Sequence[Case]], object]) -> None:
        search(self.bench.arms, test)

    def ask(self, probes: Probes, moments: Sequence[AllocationView] | None = None) -> Floats:
        """`(probes, arms)`, checked as the engine would."""
        result = np.empty((len(probes.theta), self.bench.arms))
        for places, view in self.bench.views(moments or self.moments, probes):
            with blame(self.rule):
                given = np.asarray(self.rule.probabilities(view), dtype=float)
            if given.shape != view.assigned.shape:
                ask_probabilities(self.rule, view)
            valid = (given >= 0).all(axis=1) & (np.abs(given.sum(axis=1) - 1) <= 1e-9)
            if not valid.all():
                row = int(valid.argmin())
                raise Violation(
                    f"The probabilities are {given[row].tolist()}, with sum "
                    f"{given[row].sum():.10g}. They must be finite, not negative, and sum to one.",
                    self.bench.describe(view, row, probes.theta[places[row]]),
                )
            result[places] = given
        return result

    def along(self, probes: Probes, ends: Floats) -> Along:
        """The rule on the straight lines from the probes' coefficients to `ends`."""

        def probabilities(lines: Ints, places: Floats) -> Floats:
            theta = between(probes.theta[lines, None], ends[lines, None], places)
            return self.ask(probes.take(lines).at(theta)).reshape(*places.shape, -1)

        return probabilities

    def shares(self, probes: Probes, patients: int = PATIENTS) -> Floats:
        """ν, the mean over patients: `(probes, arms)`."""
        repeated = probes.take(np.repeat(np.arange(len(probes.theta)), patients))
        everyone = repeated._replace(patient=np.tile(np.arange(patients), len(probes.theta)))
        result: Floats = self.ask(everyone).reshape(len(probes.theta), patients, -1).mean(axis=1)
        return result

    def fail(
        self,
        message: str,
        probes: Probes,
        index: int | np.integer[Any],
        moments: Sequence[AllocationView] | None = None,
        **probabilities: Floats,
    ) -> NoReturn:
        """Raise a violation whose counterexample is one of the probes."""
        ((_, view),) = self.bench.views(moments or self.moments, probes.take([index]))
        shown: dict[str, Any] = {k: self.bench.by_arm(v) for k, v in probabilities.items()}
        raise Violation(message, self.bench.describe(view, 0, probes.theta[index]) | shown)

    def require_same(
        self,
        message: str,
        probes: Probes,
        tolerance: float = 1e-9,
        moments: Sequence[AllocationView] | None = None,
        **answers: Floats,
    ) -> None:
        """Fail unless two named answers to the probes agree."""
        first, second = answers.values()
        differs = np.abs(first - second).max(axis=1) > tolerance
        if differs.any():
            at = int(differs.argmax())
            self.fail(message, probes, at, moments, **{k: v[at] for k, v in answers.items()})

    @cached_property
    def reads_past_patients(self) -> bool:
        view, asked = self.bench.recording[1][-1], []

        def history() -> History:
            asked.append(True)
            return view.history

        with blame(self.rule):
            self.rule.probabilities(attrs.evolve(with_fit(view), history=history))
        return bool(asked)


def between(start: Floats, end: Floats, places: Floats) -> Floats:
    """Coefficients `(..., arms, terms)` part of the way along. Exact at both ends."""
    share = places[..., None, None]
    result: Floats = np.where(share < 1, start + (end - start) * share, end)
    return result
