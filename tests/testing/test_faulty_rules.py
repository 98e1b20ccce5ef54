"""The kit bites: each faulty allocation rule fails the right checks, and no others."""

import threading
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
import pytest
from scipy.special import expit, ndtr, softmax
from support import make_design

from scara_core import AllocationRule, Limit
from scara_core.testing import assert_conforms, check_component
from scara_plugins.allocation import BBB07, Equal, Floor, Skewed
from scara_plugins.response import Poisson

SMOOTH = {"continuous", "differentiable", "expansion"}


@attrs.frozen(kw_only=True)
class Rule(AllocationRule):
    function: Callable
    declared: Any = attrs.field(factory=dict)

    def probabilities(self, view):
        return self.function(view)

    def departures(self):
        return self.declared


def lead(view):
    return view.benefit()[:, 0] - view.benefit()[:, 1]


def curve(function, **declared):
    """Two arms with weights J(d) and J(−d), d being the first one's lead."""

    def probabilities(view):
        weights = np.column_stack([function(lead(view)), function(-lead(view))])
        return weights / weights.sum(axis=1, keepdims=True)

    return Rule(function=probabilities, declared=declared)


def one_less(function):
    """As most people write it: p and 1 − p, which rounds to 0 from about 1e-16."""
    return Rule(function=lambda v: np.column_stack([function(lead(v)), 1 - function(lead(v))]))


def soft(view):
    return softmax(view.benefit(), axis=1)


def report_of(rule, **changes):
    return check_component(rule, design=make_design(**changes))


def failed(rule, **changes):
    return {result.check for result in report_of(rule, **changes).failures}


def starved(view):
    weights = soft(view) * [1, 1, 0]
    return weights / weights.sum(axis=1, keepdims=True)


def writes(view):
    view.patient.x[:, 1] = 0
    return soft(view)


def writes_by_force(view):
    view.assigned.base[:] += 1
    return soft(view)


def with_counts(view):
    return softmax(view.benefit() - 0.1 * view.assigned, axis=1)


@attrs.frozen(kw_only=True)
class SharedUrn(AllocationRule):
    """Forgets `outcomes.rows`, so every trial gets every other trial's balls."""

    def initial_state(self, layout, replicates):
        return {"balls": np.ones((replicates, len(layout.arms)))}

    def record_outcomes(self, state, outcomes):
        state["balls"][:] += np.bincount(outcomes.arms, outcomes.success(), minlength=2)

    def probabilities(self, view):
        return view.state["balls"] / view.state["balls"].sum(axis=1, keepdims=True)

    def departures(self):
        return {"history": "it is an urn"}


@attrs.frozen(kw_only=True)
class UrnOfEvents(SharedUrn):
    """Rewards the event, even where the event is bad."""

    def record_outcomes(self, state, outcomes):
        state["balls"][outcomes.rows, outcomes.arms] += outcomes.responses


@attrs.frozen(kw_only=True)
class HeadStart(SharedUrn):
    def record_outcomes(self, state, outcomes):
        state["balls"][outcomes.rows, outcomes.arms] += outcomes.success() * (1 + outcomes.arms)


@attrs.frozen(kw_only=True)
class ReadsFitInSecret(Rule):
    uses_fit = False


@attrs.frozen(kw_only=True)
class FalseBound(Rule):
    def lowest_probability(self, layout):
        return 0.01


@attrs.frozen(kw_only=True)
class FalseLimit(Rule):
    def limit(self):
        return Limit(rule=Equal())


@attrs.frozen(kw_only=True)
class HoldsLock(Rule):
    lock: Any = attrs.field(factory=threading.Lock)


HISTORY = {"history": "it reads the counts"}
FAULTY = {
    "argmax": (curve(lambda d: 1.0 + np.sign(d)), {"shares", "positive", *SMOOTH}),
    "step": (curve(lambda d: 2 + np.sign(d)), SMOOTH),
    "small step off centre": (
        curve(lambda d: expit(d) + 1e-4 * (d > 0.7371)),
        {"continuous", "differentiable"},
    ),
    "kink": (curve(lambda d: np.clip(expit(d), 0.1, 0.9)), {"differentiable"}),
    "kink in a tail": (curve(lambda d: np.maximum(ndtr(d), 1e-6)), {"differentiable"}),
    "cusp": (
        curve(lambda d: expit(np.sign(d) * np.abs(d) ** 0.5)),
        {"differentiable", "expansion"},
    ),
    "a remainder that is only o(h)": (
        curve(lambda d: expit(d + 0.5 * d / np.log(np.e + 1 / (np.abs(d) + 1e-300)))),
        {"differentiable", "expansion"},
    ),
    "smooth descent to zero": (
        curve(lambda d: np.maximum(d + 2.2, 0) ** 4),
        {"shares", "positive"},
    ),
    "zero at one point": (curve(lambda d: (d + 1.2345) ** 2), {"positive"}),
    "tail cut off": (curve(lambda d: ndtr(d) * (d > -10.3)), {"shares", "positive"}),
    "sum of 0.99": (Rule(function=lambda view: 0.99 * soft(view)), {"sums_to_one"}),
    "overflow": (curve(lambda d: np.exp(d / 0.01)), {"sums_to_one"}),
    "raises": (Rule(function=lambda view: view.patient["age"]), {"sums_to_one"}),
    "leak": (
        Rule(function=lambda view: softmax(view.benefit() / (1 + view.benefit().std()), axis=1)),
        {"batch"},
    ),
    "leak through the state": (SharedUrn(), {"batch"}),
    "draws": (
        Rule(function=lambda view: np.random.default_rng().dirichlet([1, 1], view.replicates)),
        {"repeatable"},
    ),
    "writes": (Rule(function=writes), {"inputs_untouched"}),
    "writes by force": (Rule(function=writes_by_force), {"inputs_untouched"}),
    "favourite": (one_less(lambda d: expit(d + 0.1)), {"symmetric"}),
    "favourite in the state": (HeadStart(), {"symmetric"}),
    "wrong sign": (curve(lambda d: expit(-d)), {"better_arm"}),
    "ignores better": (
        Rule(function=lambda view: softmax(view.fit.mean(view.patient.x), axis=1)),
        {"better_arm"},
    ),
    "urn that ignores better": (UrnOfEvents(), {"better_arm"}),
    "undeclared counts": (Rule(function=with_counts), {"history"}),
    "undeclared late switch": (
        Rule(function=lambda view: softmax(view.benefit() * (1 + (view.enrolled > 900)), axis=1)),
        {"history"},
    ),
    "misspelt departure": (Rule(function=soft, declared={"smoth": "why"}), {"declarations"}),
    "no reason": (Rule(function=soft, declared={"smooth": " "}), {"declarations"}),
    "reads the fit in secret": (ReadsFitInSecret(function=soft), {"uses_fit"}),
    "false bound": (FalseBound(function=soft), {"lowest_probability"}),
    "false limit": (FalseLimit(function=soft), {"limit"}),
    "holds a lock": (HoldsLock(function=soft), {"pickles"}),
}


@pytest.mark.usefixtures("no_shrinking")
@pytest.mark.parametrize("name", FAULTY)
def test_a_faulty_rule_fails_the_right_checks(name):
    rule, checks = FAULTY[name]
    assert failed(rule) == checks


@pytest.mark.usefixtures("no_shrinking")
def test_a_starved_arm_fails_c1_though_its_asymmetry_is_declared():
    rule = Rule(function=starved, declared={"symmetric": "the third arm is special"})
    assert failed(rule, arms=["A", "B", "C"]) == {"shares", "positive"}


SOUND = {
    "steep normal": Skewed(temperature=1e-6),
    "steep logistic": Skewed(temperature=1e-3, curve="logistic"),
    "nearly D-optimal": BBB07(eta=1e-4),
    "1 − p, normal": one_less(lambda d: ndtr(d / 0.01)),
    "1 − p, logistic": one_less(lambda d: expit(d / 0.1)),
    "root of an underflow": curve(lambda d: np.sqrt(1 - ndtr(-2 * d))),
    "curvature jumps": curve(lambda d: expit(d * np.abs(d))),
    "ζ of a half": curve(lambda d: expit(d + d * np.abs(d) ** 0.5)),
    "rounded kink": curve(lambda d: 0.2 + np.logaddexp(0, 1e4 * np.tanh(d)) / 1e4),
    "solver's noise": curve(lambda d: 0.1 + expit(d).round(9)),
}


@pytest.mark.parametrize("name", SOUND)
def test_underflow_and_steepness_are_not_faults(name):
    assert failed(SOUND[name]) == set()


def test_following_the_variance_is_not_taken_for_the_wrong_direction():
    def neyman(view):
        spread = np.sqrt(view.fit.response_variance(view.patient.x))
        return spread / spread.sum(axis=1, keepdims=True)

    report = report_of(Rule(function=neyman), response=Poisson(formula="y ~ x", better="lower"))
    assert report.ok
    assert (
        "favours the worse arm" in next(r for r in report.checks if r.check == "better_arm").detail
    )


@pytest.mark.usefixtures("no_shrinking")
def test_a_declaration_exempts_only_what_it_names():
    report = report_of(curve(lambda d: 1.0 + np.sign(d), smooth="it picks the leader"))
    assert {r.check: r.detail for r in report.checks if r.status == "exempt"} == dict.fromkeys(
        SMOOTH, "it picks the leader"
    )
    assert {result.check for result in report.failures} == {"shares", "positive"}


@pytest.mark.usefixtures("no_shrinking")
def test_a_rule_that_declares_history_is_still_searched_for_kinks():
    def clipped(view):
        return np.clip(with_counts(view), 0.2, 0.8)

    assert failed(Rule(function=clipped, declared=HISTORY)) == {"differentiable"}


def test_a_floor_restores_positivity_but_not_smoothness():
    statuses = {r.check: r.status for r in report_of(Floor(rule=BBB07(eta=0), minimum=0.1)).checks}
    assert (statuses["positive"], statuses["differentiable"]) == ("passed", "exempt")


def test_the_counterexample_is_shrunk_and_lies_on_the_kink():
    (failure,) = report_of(FAULTY["kink"][0]).failures
    first, second = failure.counterexample["coefficients"].values()
    assert first["x"] == second["x"] == 0
    assert abs(first["Intercept"] - second["Intercept"]) == pytest.approx(np.log(9), abs=1e-6)


def test_standard_trials_find_a_rule_that_weights_by_a_negative_mean():
    def by_mean(view):
        mean = view.fit.mean(view.patient.x) ** view.layout.direction
        return mean / mean.sum(axis=1, keepdims=True)

    with pytest.raises(AssertionError, match=r"(?s)FAILED +sums_to_one.*gaussian"):
        assert_conforms(Rule(function=by_mean))
