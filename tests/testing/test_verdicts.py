"""The kit on designs with an estimand, and on rules that close arms."""

import attrs
import numpy as np
import scipy
from support import make_design, make_scenario

from scara_core import AllocationRule, Covariate, Decision, Ellipsoid, Schedule, StoppingRule
from scara_core.testing import check_component, check_design
from scara_plugins.estimand import Standardized
from scara_plugins.stopping import ContrastPrecision, GroupSequential, Posterior

THREE = make_design(arms=["A", "B", "C"], max_n=300, covariates={"x": Covariate()})


def result_of(report, check, category="stopping"):
    (found,) = (r for r in report.checks if (r.category, r.check) == (category, check))
    return found


@attrs.frozen(kw_only=True)
class EachArm(StoppingRule):
    """One look, at which α is shared among `tests`."""

    alpha: float = 0.025
    tests: int = 2
    needs_estimand = True

    def decide(self, view):
        contrast = view.layout.differences()
        errors = np.sqrt(view.fit.covariance(contrast).diagonal(0, 1, 2))
        z = view.layout.direction * view.fit.estimate(contrast) / errors
        due = view.total_observed >= 300
        verdicts = np.full(view.assigned.shape, "", object)
        verdicts[:, 1:][self.claims(z) & due[:, None]] = "efficacy"
        return Decision(stop=due, reason="done", verdicts=verdicts)

    def responses_at_looks(self):
        return [300]

    def claims(self, z):
        return z > scipy.stats.norm.isf(self.alpha / self.tests)

    def null_holds_by_arm(self, layout, coefficients):
        return layout.direction * (coefficients[:, 0] - coefficients[0, 0]) <= 0


class AllOrNone(EachArm):
    """Right if no arm works, but one that does carries the others."""

    def claims(self, z):
        return super().claims(z).any(axis=1, keepdims=True) & (z > 0)


def test_a_design_with_an_estimand_passes_and_claims_no_theorem_for_it():
    design = make_design(estimand=Standardized(), stopping=ContrastPrecision(delta=0.05))
    report = check_design(design, make_scenario())
    assert report.ok
    for check in ("confidence_set", "coverage", "precision", "joint_fit"):
        assert result_of(report, check).status == "passed"
    assert result_of(report, "coverage", "estimand").status == "passed"
    assert [g.applies for g in report.guarantees] == [True, True, False, False]


def test_a_set_that_is_too_small_fails_on_the_effects_too():
    class Narrow(ContrastPrecision):
        def confidence_set(self, view):
            found = Ellipsoid.wald(view.fit, view.layout.differences(), alpha=0.05, delta=0.05)
            return attrs.evolve(found, critical=2.7)

    design = make_design(estimand=Standardized(scale="ratio"))
    assert (
        result_of(check_component(Narrow(delta=0.05), design=design), "coverage").status == "failed"
    )


def test_a_test_of_the_effect_has_its_level_checked():
    design = make_design(estimand=Standardized(), max_n=200)
    report = check_component(GroupSequential(looks=[100, 200]), design=design)
    assert report.ok
    assert "With no effect" in result_of(report, "type_one_error").detail


def test_the_familywise_error_is_checked_with_no_arm_and_with_one_that_works():
    def level(rule):
        return result_of(check_component(rule, design=THREE), "type_one_error")

    assert level(EachArm()).status == "passed"
    for rule, case in ((EachArm(tests=1), "With no effect"), (AllOrNone(), "With one arm")):
        found = level(rule)
        assert found.status == "failed"
        assert found.detail.startswith(case)


def test_a_bayesian_rule_is_not_held_to_a_level_and_withdraws_the_guarantees():
    rule = Posterior(superiority=0.9, inferiority=0.05)
    report = check_design(attrs.evolve(THREE, stopping=rule, schedule=Schedule(look_every=100)))
    found = result_of(report, "type_one_error")
    assert report.ok
    assert found.status == "skipped"
    assert "scara calibrate" in found.detail
    assert all("may close arms" in g.detail and not g.applies for g in report.guarantees)


def test_verdicts_that_mix_the_trials_fail():
    class Mixing(EachArm):
        def claims(self, z):
            return z > z.mean(axis=0)

    assert [r.check for r in check_component(Mixing(), design=THREE).failures] == ["batch"]


def test_an_allocation_rule_is_asked_with_an_arm_closed():
    class Unaware(AllocationRule):
        uses_fit = False

        def probabilities(self, view):
            return np.full(view.assigned.shape, 1 / 3)

    class NotScaled(Unaware):
        def probabilities(self, view):
            return view.open / 3

    class FirstTrialOnly(Unaware):
        def probabilities(self, view):
            return np.tile(view.open[0] / view.open[0].sum(), (view.replicates, 1))

    assert check_component(Unaware(), design=THREE).ok
    for rule in (NotScaled(), FirstTrialOnly()):
        assert [r.check for r in check_component(rule, design=THREE).failures] == ["closed_arms"]
