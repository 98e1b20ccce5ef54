"""Rules are tried on the design's own model, with its joint fits and its follow-up."""

import attrs
import numpy as np
import pytest
from joint_support import model_of
from support import make_design, make_scenario

from scara_core import (
    AllocationRule,
    Decision,
    Ellipsoid,
    InputError,
    Prior,
    StoppingRule,
    Timing,
)
from scara_core.testing import check_component, check_design
from scara_plugins.allocation import Skewed
from scara_plugins.covariates import Normal, Uniform
from scara_plugins.stopping import ContrastPrecision

pytestmark = pytest.mark.usefixtures("no_shrinking")

TIME = "Surv(time, event) ~ x"
SHARED = model_of("logistic", "y ~ x", shared="z")
COX = model_of("cox", TIME, shared="z")
MODELS = {
    "has shared terms": SHARED,
    "has a prior": model_of("gaussian", "y ~ x", prior=Prior(sd=10)),
    "has an offset": model_of("negative_binomial", "y ~ x", offset="log(z)"),
    "has censored times": COX,
    "is given by its own likelihood": model_of("ordinal", "y ~ x"),
}


def failed(rule, model, arms="AB"):
    design = make_design(response=model, arms=list(arms), max_n=400)
    return {r.check: r.detail for r in check_component(rule, design=design).failures}


@pytest.mark.parametrize(("reason", "model"), MODELS.items(), ids=MODELS)
def test_a_sound_design_passes_but_has_none_of_the_papers_guarantees(reason, model):
    rules = {"allocation": Skewed(), "stopping": ContrastPrecision(delta=0.5)}
    report = check_design(make_design(response=model, max_n=400, **rules))
    assert report.ok, str(report)
    assert {r.check for r in report.checks if r.status == "passed"} >= {"symmetric", "coverage"}
    assert [each.verdict for each in report.guarantees] == ["does_not_apply"] * 4
    assert all(reason in each.detail for each in report.guarantees)


def test_a_survival_scenario_in_days_is_checked_on_its_own_scale():
    model = model_of("weibull", TIME, shared="z")
    scenario = make_scenario(
        coefficients={"A": {"Intercept": -9, "x": 0.2}, "B": {"Intercept": -9.4, "x": 0}},
        shared={"z": 0.3},
        parameters={"shape": 1.5},
        covariates=[Normal(name="x"), Uniform(name="z")],
        timing=Timing(accrual_rate=1, study_end=900),
    )
    report = check_design(make_design(response=model, allocation=Skewed(), max_n=400), scenario)
    assert report.ok, str(report)


def normalised(weights):
    return weights / weights.sum(axis=1, keepdims=True)


class ByOwnError(AllocationRule):
    def probabilities(self, view):
        return normalised(1 + view.fit.predictor_variance(view.patient.x))

    def departures(self):
        return {"history": "it reads the covariance"}


class InvertsEverything(ByOwnError):
    def probabilities(self, view):
        np.linalg.inv(view.fit.covariance(view.layout.coefficients()))
        return super().probabilities(view)


def test_an_arms_own_variance_means_nothing_where_the_first_arm_is_the_baseline():
    assert not failed(ByOwnError(), SHARED)
    assert set(failed(ByOwnError(), COX)) == {"symmetric"}
    design = make_design(response=SHARED)
    assert "has shared terms" in check_component(Skewed(), design=design).guarantees[0].detail


def test_a_rule_that_inverts_the_covariance_of_every_coefficient_is_caught():
    assert not failed(InvertsEverything(), model_of("logistic", "y ~ x"))
    assert "Singular matrix" in failed(InvertsEverything(), COX)["sums_to_one"]


class ByExposure(ByOwnError):
    """For times alone: favours the arm with the longest follow-up for each event."""

    uses_fit = False

    def validate_model(self, model):
        if model.support != "time":
            raise InputError("it needs a time to event.")

    def times(self, history):
        return history.follow_up

    def probabilities(self, view):
        past = view.history
        in_arm = past.arms[..., None] == np.arange(len(view.layout.arms))
        return normalised((in_arm * self.times(past)[..., None]).sum(1) / (view.observed + 1))


class IgnoresCensoring(ByExposure):
    def times(self, history):
        return history.responses


def test_the_history_holds_follow_up_and_censored_times():
    assert not failed(ByExposure(), COX)
    assert set(failed(IgnoresCensoring(), COX)) == {"sums_to_one"}


def test_a_rule_for_times_alone_gets_a_standard_trial():
    (failure,) = check_component(IgnoresCensoring()).failures
    assert "exponential" in failure.counterexample["trial"]


class Precise(StoppingRule):
    def decide(self, view):
        return Decision(stop=self.confidence_set(view).half_axis() <= 0.5, reason="precision")


class AddsVariances(Precise):
    def confidence_set(self, view):
        contrast = view.layout.differences(arms=["A", "B"], terms=["Intercept"])
        found = Ellipsoid.wald(view.fit, contrast, alpha=0.05, delta=0.5)
        x = np.tile(np.eye(len(view.layout.terms))[0], (view.replicates, 1))
        variance = view.fit.predictor_variance(x)[:, :2].sum(axis=1)
        return attrs.evolve(found, covariance=variance[:, None, None])


class EveryCoefficient(Precise):
    def confidence_set(self, view):
        every = view.layout.coefficients()
        return attrs.evolve(
            Ellipsoid.wald(view.fit, every, alpha=0.05, delta=0.5),
            labels=every.labels,
            contrast=every,
            estimate=view.fit.estimate(every),
            covariance=view.fit.covariance(every),
        )


@pytest.mark.parametrize(
    ("rule", "message"),
    [(AddsVariances(), "that of independent arms"), (EveryCoefficient(), "singular covariance")],
)
def test_a_set_for_separate_arms_fails_only_where_they_share_a_term(rule, message):
    assert not failed(rule, model_of("logistic", "y ~ x + z"))
    assert message in failed(rule, SHARED)["joint_fit"]
