"""What every rule that wraps another shares."""

from abc import abstractmethod
from collections.abc import Mapping

import attrs
import numpy as np

from scara_core import (
    AllocationRule,
    AllocationView,
    Bools,
    Departure,
    Floats,
    Ints,
    Layout,
    Limit,
    Model,
    Outcomes,
    PluginError,
    State,
)
from scara_plugins.allocation._open_arms import among_open
from scara_plugins.allocation._shares import shares, total
from scara_plugins.allocation.skewed import Skewed

_UNDERFLOW = 1e-100


@attrs.frozen(kw_only=True)
class Wrapper(AllocationRule):
    """Changes the probabilities of `rule`, and passes everything else through to it."""

    rule: AllocationRule
    """The rule whose probabilities are changed."""

    @abstractmethod
    def _adjust(self, probabilities: Floats, view: AllocationView) -> Floats: ...

    def probabilities(self, view: AllocationView) -> Floats:
        return self._adjust(inner_probabilities(self.rule, view, self.kind), view)

    def _among(self, arms: Bools, probabilities: Floats, view: AllocationView) -> Floats:
        """The rule's proportions among some open arms: equal if it gives all 0, and 0 if none."""
        if view.verdicts is not None:
            arms = arms & view.open
        weights = probabilities * arms
        lost = total(weights) < _UNDERFLOW
        if not lost.any():
            return shares(weights)
        if type(self.rule) is Skewed:
            # Far behind the leader these arms underflow together, but their ratios still count.
            exact = self.rule._proportions(view, np.broadcast_to(arms, weights.shape))
            weights = np.where(lost, exact, weights)
        return shares(weights, shares(1.0 * arms, 0.0))

    @property
    def uses_fit(self) -> bool:
        return self.rule.uses_fit

    def validate_model(self, model: Model) -> None:
        self.rule.validate_model(model)

    def validate_layout(self, layout: Layout) -> None:
        self.rule.validate_layout(layout)

    def initial_state(self, layout: Layout, replicates: int) -> State:
        return self.rule.initial_state(layout, replicates)

    def record_assignment(self, view: AllocationView, arms: Ints) -> None:
        return self.rule.record_assignment(view, arms)

    def record_outcomes(self, state: State, outcomes: Outcomes) -> None:
        return self.rule.record_outcomes(state, outcomes)

    def departures(self) -> Mapping[Departure, str]:
        return self.rule.departures()

    def limit(self) -> Limit | None:
        inner = self.rule.limit()
        # A rule that corrects its own shares works against the wrapper, and tends elsewhere.
        if inner is None or not inner.same_variance:
            return None
        return attrs.evolve(inner, rule=attrs.evolve(self, rule=inner.rule))


def inner_probabilities(rule: AllocationRule, view: AllocationView, outer: str) -> Floats:
    """The rule's probabilities among the open arms, checked: a change could hide a fault."""
    found = np.asarray(rule.probabilities(view), dtype=float)
    if found.shape == view.assigned.shape:
        if rule.uses_fit and not view.fit.usable.all():
            found = np.where(view.fit.usable[:, None], found, 1 / found.shape[1])
        if found.min() >= 0 and np.abs(total(found) - 1).max() <= 1e-9:
            return among_open(found, view)
    raise PluginError(
        f"allocation rule {type(rule).__qualname__}, inside {outer!r}, must "
        "give (replicates, arms) probabilities: finite, not negative, and summing to one."
    )
