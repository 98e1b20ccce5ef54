"""Checks of a stopping rule, on short trials grown to many sizes."""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
import scipy

from scara_core.base.arrays import Floats
from scara_core.base.component import blame
from scara_core.engine.checks import ask_confidence_set
from scara_core.fitting.fit import arm_estimates
from scara_core.fitting.problems import FitProblem
from scara_core.interfaces.confidence import Ellipsoid
from scara_core.interfaces.stopping import AllOf, AnyOf, acting
from scara_core.interfaces.views import AllocationView, take_rows
from scara_core.testing.check import Check, Skip, Violation
from scara_core.testing.checks.closed_arms import closed_arms
from scara_core.testing.checks.coverage import coverage, require_one_size
from scara_core.testing.checks.inputs import arrays_in, require_untouched
from scara_core.testing.checks.joint_fit import joint_fit
from scara_core.testing.checks.type_one_error import type_one_error
from scara_core.testing.fixtures.short_trials import with_fit
from scara_core.testing.fixtures.stopping import StoppingFixture, trial_view
from scara_core.testing.search.cases import Case, drawn, search


def inputs_untouched(looks: StoppingFixture) -> None:
    """It leaves the view as it found it."""
    made = looks.setup.view(looks.moments[1], looks.setup.probes(drawn(looks.setup.arms)))
    past = made.history
    view = attrs.evolve(made, history=lambda: past)
    require_untouched(
        lambda: arrays_in(view),
        lambda: (looks.ask(view), ask_confidence_set(looks.rule, trial_view(view))),
    )


def decision(looks: StoppingFixture) -> None:
    """It says for each trial whether to stop, and why."""

    def test(view: AllocationView) -> None:
        found = looks.ask(view)
        bad = np.array([not (isinstance(r, str) and r and r != "max_n") for r in found.reasons()])
        message = 'It stops without a reason of its own. Give a word, such as "precision".'
        looks.fail_where(found.stop & bad, message, view)

    looks.search(test)


def repeatable(looks: StoppingFixture) -> None:
    """Asked twice about the same data, it gives the same answer."""

    def test(view: AllocationView) -> None:
        answers = np.array([looks.answers(view) for _ in range(3)])
        message = "Asked again, it gave another answer. It must not draw, or remember."
        looks.fail_where((answers != answers[0]).any(axis=(0, 2)), message, view)

    looks.search(test)


def batch(looks: StoppingFixture) -> None:
    """A batch gives what its trials give one by one."""
    setup = looks.setup

    def answers(view: AllocationView) -> tuple[Any, Floats]:
        with blame(looks.rule):
            half_axis = ask_confidence_set(looks.rule, trial_view(view)).half_axis()
        return looks.answers(view), half_axis

    def test(cases: Sequence[Case]) -> None:
        for places, view in looks.views([*cases, *drawn(setup.arms)]):
            rows = np.flatnonzero(places < len(cases))
            reasons, half_axes = answers(view) if len(rows) else ((), np.empty(0))
            for row in rows:
                alone = take_rows(view, np.array([row]))
                alone = attrs.evolve(alone, patient=view.patient.take([row]))
                reason, half_axis = answers(alone)
                looks.fail_where(
                    (reason != reasons[row]).any(axis=1)
                    | ~np.isclose(half_axis, half_axes[row], 1e-9, 0),
                    "A trial's decision or confidence set depends on the other trials in the "
                    "batch. Look for a sum, mean, any or all without an axis.",
                    alone,
                )

    search(setup.arms, test)


def safeguards(looks: StoppingFixture) -> None:
    """It does not stop before `min_n`, nor on a fit that is unusable."""

    def test(view: AllocationView) -> None:
        early = acting(looks.ask(view)) & (view.total_observed < looks.rule.min_n)
        looks.fail_where(early, "It stops before min_n. Override decide, not evaluate.", view)
        coefficients = arm_estimates(view.fit)[0]
        problems = np.full(view.assigned.shape, FitProblem.SEPARATED)
        unusable = [
            acting(looks.ask(with_fit(view, problems=problems, coefficients=theta, spread=spread)))
            for theta, spread in ((coefficients, 1e-8), (0 * coefficients, 1.0))
        ]
        looks.fail_where(
            unusable[0] != unusable[1],
            "Its decision depends on a fit that is unusable. A rule that reads the fit must leave "
            "uses_fit as True, and override decide, not evaluate.",
            view,
        )

    looks.search(test)


def confidence_set(looks: StoppingFixture) -> None:
    """Its set holds its estimate, and stays within its half widths and its half axis."""

    def test(view: AllocationView) -> None:
        with blame(looks.rule):
            found = ask_confidence_set(looks.rule, trial_view(view))
            half_axis, widths = found.half_axis(), found.half_widths()
            if (half_axis.shape, widths.shape) != ((view.replicates,), found.estimate.shape):
                raise Violation("half_axis() must be (replicates,), half_widths() (replicates, h).")
            sized = (half_axis > 0) & (widths > 0).all(axis=1)
            looks.fail_where(~sized, "A half axis or half width is not above 0.", view)
            first, estimate = np.arange(view.replicates) == 0, found.estimate[0]
            target = found.target(arm_estimates(view.fit)[0][0])
            centred = np.allclose(target, estimate, 1e-9, 1e-12) and found.contains(target)[0]
            message = "The set does not hold its target at the estimated coefficients."
            looks.fail_where(first & (not centred), message, view)
            for step in (*np.diag(1.01 * widths[0]), *np.diag(-1.01 * widths[0])):
                beyond = np.isfinite(step).all() and found.contains(estimate + step)[0]
                looks.fail_where(first & beyond, "The set reaches beyond its half widths.", view)
            require_one_size(looks, found, view)

    looks.search(test)


def precision(looks: StoppingFixture) -> None:
    """When it stops for precision, the half axis is at most δ."""
    if isinstance(looks.rule, AnyOf | AllOf):
        raise Skip("Each of the combined rules is checked on its own.")
    rules, stops = _by_delta(looks.rule) or [looks.rule], []

    def require_reached(rule: Any, view: AllocationView) -> None:
        found, decided = ask_confidence_set(rule, trial_view(view)), looks.ask(view, rule)
        stopped = decided.reasons() == "precision"
        if found.delta is not None and rule is not rules[0] and (decided.stop & ~stopped).any():
            # Whatever its name, a stop that a smaller δ would not make is one for precision.
            on_delta = decided.stop & ~looks.ask(view, rules[0]).stop
            stopped |= on_delta & ~np.isin(decided.reasons(), ["efficacy", "futility"])
        if not stopped.any():
            return
        stops.append(True)
        if found.delta is None:
            raise Violation('It stops for "precision", but its confidence set has no delta.')
        delta = min(found.delta, rule.delta) if len(rules) > 1 else found.delta
        with blame(rule):
            half_axis = found.half_axis()
        wide = stopped & ~(half_axis <= delta * (1 + 1e-9))
        message = "It stops for precision that it has not reached."
        looks.fail_where(wide, message, view, delta=delta, half_axis=half_axis)

    def test(view: AllocationView) -> None:
        for rule in rules:
            require_reached(rule, view)
        found = ask_confidence_set(looks.rule, trial_view(view))
        if found.delta is None:
            return
        # Sets that are only just too large, and some that are just small enough.
        with blame(looks.rule):
            factors = (found.delta / found.half_axis()) ** 2
        for margin in (1.001, 0.999) if np.isfinite(factors).all() and factors.all() else ():
            require_reached(looks.rule, with_fit(view, spread=margin * factors))

    looks.search(test)
    if not stops:
        raise Skip('It never stopped for "precision".')


def smaller_delta(looks: StoppingFixture) -> None:
    """A smaller δ never stops earlier."""
    rules = _by_delta(looks.rule)
    if not rules or ask_confidence_set(looks.rule, trial_view(looks.moments[1])).delta is None:
        raise Skip("It has no field delta that its confidence set is held against.")

    def test(view: AllocationView) -> None:
        stops = [looks.ask(view, rule).stop for rule in rules]
        for at in range(len(rules) - 1):
            looks.fail_where(
                stops[at] & ~stops[at + 1],
                "It stops with a smaller δ where it goes on with a larger one.",
                view,
                stops_with=rules[at].delta,
                goes_on_with=rules[at + 1].delta,
            )

    looks.search(test)


def _by_delta(rule: Any) -> list[Any]:
    """The rule with its own δ and with others, in increasing order."""
    names = {field.name for field in attrs.fields(type(rule)) if field.init}
    if "delta" not in names or not isinstance(rule.delta, float):
        return []
    rules = []
    for factor in (1 / 64, 1 / 8, 1 / 2, 0.9, 1, 2, 8, 64):
        try:
            rules.append(attrs.evolve(rule, delta=rule.delta * factor))
        except ValueError:  # Out of the rule's range.
            continue
    return rules


def closes_arms(looks: StoppingFixture) -> bool:
    """Whether it is seen to give a verdict and go on."""
    decisions = (looks.ask(view) for _, view in looks.views(drawn(looks.setup.arms)))
    return looks.setup.arms > 2 and any((acting(each) & ~each.stop).any() for each in decisions)


def unlike_the_papers(looks: StoppingFixture) -> str | None:
    """How the rule differs from holding one Wald ellipsoid's half axis against δ."""
    if isinstance(looks.rule, AnyOf | AllOf):
        return "The stopping rule is a combination, which the paper does not treat."
    for _, view in looks.views(drawn(looks.setup.arms)):
        found = ask_confidence_set(looks.rule, trial_view(view))
        if not (isinstance(found, Ellipsoid) and found.delta is not None):
            return "The stopping rule does not hold an ellipsoid's half axis against δ."
        differs = looks.ask(view).stop != (found.half_axis() <= found.delta)
        if (differs & (view.total_observed >= looks.rule.min_n)).any():
            return "The stopping rule heeds more than the half axis."
    early, late = (_excess_over_wald(looks, looks.moments[at]) for at in (0, -2))
    # A correction for small samples must fade. The sets of a very short trial may not show that.
    if abs(late) < 1e-3 or 0 < late < min(0.2, 0.9 * early):
        return None
    return "The stopping rule's ellipsoid is not the paper's χ² one."


def _excess_over_wald(looks: StoppingFixture, moment: AllocationView) -> float:
    """By what fraction c·Cov departs from the χ² ellipsoid's, in the direction where most."""
    view = trial_view(with_fit(moment))
    found = ask_confidence_set(looks.rule, view)
    if not isinstance(found, Ellipsoid):
        return np.inf
    wald = scipy.special.chdtri(len(found.labels), found.alpha)
    own = np.reshape(found.critical, (-1, 1, 1)) * found.covariance
    ratios = np.linalg.pinv(wald * view.fit.covariance(found.contrast), 0) @ own
    excess = np.linalg.eigvals(np.nan_to_num(ratios)).real.ravel() - 1
    return float(excess[np.abs(excess).argmax()])


def long_trials(looks: StoppingFixture) -> None:
    """Its arithmetic still gives numbers at max_n."""

    def invalid(moment: AllocationView) -> bool:
        seen: list[str] = []
        with np.errstate(invalid="call", call=lambda kind, _: seen.append(kind)):
            looks.ask(moment)
        return bool(seen)

    early, *late = (with_fit(moment) for moment in looks.moments)
    # A rule that meets 0/0 from the start has been written to expect it.
    if invalid(early) or invalid(late[0]):
        return
    for moment in filter(invalid, late):
        raise Violation(
            f"With {moment.enrolled:,} patients it computes a value that is not a number, such as "
            "0/0 or ∞/∞, as it does not in a short trial. Work in logarithms.",
            {"patients": moment.enrolled},
        )


CHECKS = (
    Check(inputs_untouched, gate=True),
    Check(decision, gate=True),
    Check(repeatable, gate=True),
    Check(batch, gate=True),
    Check(safeguards),
    Check(confidence_set),
    Check(coverage),
    Check(precision),
    Check(smaller_delta),
    Check(type_one_error),
    Check(long_trials),
    Check(closed_arms),
)
OF_A_JOINT_FIT = (*CHECKS[:5], Check(joint_fit, gate=True), *CHECKS[5:])
"""For a design with one model across the arms, or with an estimand."""
