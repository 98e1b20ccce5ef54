"""A warning about tests against a control that adaptive allocation may starve."""

from collections.abc import Callable

from scara_core.base.component import blame
from scara_core.base.errors import InputError
from scara_core.interfaces.allocation import AllocationRule, checked_departures
from scara_core.interfaces.comparisons import judges_arms
from scara_core.interfaces.layout import Layout
from scara_core.interfaces.stopping import StoppingRule, single_rules


def adaptation_warnings(
    allocation: AllocationRule, stopping: StoppingRule, layout: Callable[[], Layout]
) -> tuple[str, ...]:
    """For verdicts by tests at planned looks, unless the rule sets an arm apart or has a floor."""
    tests = [rule for rule in single_rules(stopping) if rule.responses_at_looks()]
    if not (tests and allocation.uses_fit):
        return ()
    try:
        known = layout()
    except InputError:  # The terms are not known until a table or a scenario gives the levels.
        return ()
    if known.model.support == "real" or not any(judges_arms(rule, known) for rule in tests):
        return ()
    with blame(allocation):
        if "symmetric" in checked_departures(allocation) or allocation.lowest_probability(known):
            return ()
    return (
        "[allocation] can leave the control with few patients, and the tests under [stopping] can "
        "then exceed their familywise error. Give the control a fixed share of the patients, or "
        "simulate the design under the null and calibrate alpha.",
    )
