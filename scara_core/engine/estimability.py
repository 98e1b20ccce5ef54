"""Which answers a fit can give when its data leave some coefficients undetermined.

An answer is usable if it stays the same when those coefficients are changed. So a rule need not
say what it depends on, and one that knows nothing of rare levels is safe too.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from scara_core.base.arrays import Bools, Floats, across_arms
from scara_core.base.component import blame
from scara_core.engine.checks import ask_confidence_set
from scara_core.engine.closed_arms import among_open
from scara_core.fitting.fit import arm_estimates, is_partial
from scara_core.interfaces.allocation import AllocationRule
from scara_core.interfaces.confidence import ConfidenceSet, same_estimates
from scara_core.interfaces.effects_view import effects_view
from scara_core.interfaces.stopping import StoppingRule
from scara_core.interfaces.views import AllocationView, TrialView, with_other_estimates

_TOLERANCE = 0.01
"""A rule that averages over past patients moves a little with a rare level's coefficient."""
RARE_AFTER = 40
"""Arms that are fitted on their own wait for a level until so many responses have lacked it."""


def undetermined_allocations(
    rule: AllocationRule, view: AllocationView, probabilities: Floats
) -> Bools:
    """Where the next patient's `probabilities` rest on coefficients that nothing determines."""
    other, x = with_other_estimates(view), view.patient.x
    moved = other.fit.linear_predictor(x) - view.fit.linear_predictor(x)
    error = np.sqrt(across_arms(np.maximum, view.fit.predictor_variance(x)))
    highest, lowest = np.where(view.open, moved, -np.inf), np.where(view.open, moved, np.inf)
    unknown: Bools = highest.max(axis=1) - lowest.min(axis=1) > 1e-4 * error
    if not view.layout.is_joint:
        lacking = (arm_estimates(other.fit)[0] != arm_estimates(view.fit)[0]).any(axis=2)
        in_all_arms = lacking.all(axis=1) & (view.total_observed >= RARE_AFTER)
        unknown |= (lacking & view.open & (view.observed < RARE_AFTER)).any(axis=1) & ~in_all_arms
    if (is_partial(view.fit) & ~unknown).any():
        with blame(rule), np.errstate(all="ignore"):
            change = np.abs(among_open(rule.probabilities(other), view.open) - probabilities).max(
                axis=1
            )
        unknown |= ~(change <= _TOLERANCE)
    return unknown & is_partial(view.fit)


def determined_quantities(rule: StoppingRule, view: TrialView, found: ConfidenceSet) -> Bools:
    """Which quantities of the rule's set `found` have an estimate: `(replicates, h)`."""
    view = effects_view(view)
    return view.fit.usable[:, None] & unmoved_quantities(
        partial(ask_confidence_set, rule), view, found
    )


def unmoved_quantities(
    ask: Callable[[TrialView], ConfidenceSet], view: TrialView, found: ConfidenceSet
) -> Bools:
    """Which quantities of `found = ask(view)` rest on nothing undetermined: `(replicates, h)`."""
    if not (in_part := is_partial(view.fit)).any():
        return np.ones((len(in_part), len(found.labels)), bool)
    with np.errstate(all="ignore"):
        return same_estimates(found, ask(with_other_estimates(view))) | ~in_part[:, None]
