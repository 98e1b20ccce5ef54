"""Whether a rule still answers once an arm is closed."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from scara_core.engine.checks import ask_probabilities
from scara_core.engine.closed_arms import among_open
from scara_core.interfaces.verdicts import no_verdicts
from scara_core.interfaces.views import AllocationView
from scara_core.testing.check import Skip, Violation
from scara_core.testing.fixtures.allocation import AllocationFixture
from scara_core.testing.fixtures.stopping import StoppingFixture
from scara_core.testing.search.cases import drawn


def closed_arms(fixture: AllocationFixture | StoppingFixture) -> str | None:
    """It answers once an arm is closed, and other trials in the batch are not affected."""
    setup = fixture.setup
    if setup.arms == 2:
        raise Skip("A trial of two arms ends when one is closed.")
    if isinstance(fixture, StoppingFixture):
        for _, view in fixture.views(drawn(setup.arms)):
            _require_apart(view, fixture.answers, np.equal)
        return None
    view = setup.view(setup.recording[1][-1], setup.probes(drawn(setup.arms), untied=True))

    def ask(view: AllocationView) -> NDArray[Any]:
        return ask_probabilities(fixture.rule, view, whom="a patient, with an arm closed,")

    closed, given = _require_apart(view, ask, np.isclose)
    if np.allclose(given, among_open(given, closed.open)):
        return None
    return "It gives a closed arm a probability, which the engine shares among the open arms."


def _require_apart(
    view: AllocationView,
    ask: Callable[[AllocationView], NDArray[Any]],
    same: Callable[[Any, Any], Any],
) -> tuple[AllocationView, NDArray[Any]]:
    """Close an arm but the first in every other trial. Returns that view, and the answer to it."""
    verdicts, rows = no_verdicts(*view.assigned.shape), np.arange(0, view.replicates, 2)
    verdicts[rows, 1 + rows // 2 % (verdicts.shape[1] - 1)] = "futility"
    closed = attrs.evolve(view, verdicts=verdicts)
    given = ask(closed)
    if not same(given[1::2], ask(view)[1::2]).all():
        raise Violation(
            "Closing an arm in one trial changes its answer in another. view.open has a row for "
            "each trial."
        )
    return closed, given
