"""Plans for one model across the arms, against closed forms and a published design."""

import json

import attrs
import numpy as np
import pytest
from joint_support import model_of
from support import make_design

from scara_core import JointFitter, LikelihoodModel, Prior, Scenario, Schedule, Timing, plan
from scara_core.fitting.fit import arrays_of, with_arrays
from scara_plugins.allocation import Skewed
from scara_plugins.covariates import Normal, Uniform
from scara_plugins.response import Gaussian
from scara_plugins.stopping import ContrastPrecision, Fixed, GroupSequential

CHI2 = 3.841459
SURV = "Surv(t, died) ~ 1"
ADJUSTED = {"shared": {"x": 0.8}, "covariates": [Normal(name="x")]}
RAMP = {"accrual_rate": 8.091, "accrual_changes": [(1, 12.136), (3, 20.227), (6, 32.364)]}


def planned(response, scenario, budget=None, **design):
    design = {"stopping": ContrastPrecision(delta=0.2), "max_n": 10**4} | design
    return plan(make_design(response=response, **design), Scenario(**scenario), budget=budget)


def test_ancova_under_skewed_allocation():
    scenario = ADJUSTED | {"mean": {"A": 0.5, "B": 0}, "dispersion": 2.0}
    found = planned(model_of("gaussian", "y ~ 1", shared="x"), scenario, allocation=Skewed())
    curve = planned(
        model_of("gaussian", "y ~ 1"), {"mean": {"A": 0.5, "B": 0}, "dispersion": 2.0},
        allocation=Skewed(),
    )  # fmt: skip
    nu = found.share["A"]
    assert nu > 0.6
    assert found.joint_terms == ("A: Intercept", "B: Intercept", "shared: x")
    np.testing.assert_allclose(found.V_joint, np.diag([2 / nu, 2 / (1 - nu), 2]), atol=1e-3)
    assert found.n_opt == np.ceil(CHI2 * 2 / nu / (1 - nu) / 0.04)
    np.testing.assert_allclose(found.Sigma, curve.Sigma, rtol=1e-3)


def test_a_pooled_dispersion_that_is_wrong_is_flagged():
    scenario = ADJUSTED | {"mean": {"A": 0, "B": 0}, "dispersion": {"A": 1.0, "B": 3.0}}
    found = planned(model_of("gaussian", "y ~ 1", shared="x"), scenario)
    np.testing.assert_allclose(np.diag(found.V_joint), [2, 6, 2], rtol=1e-3)
    assert "not the true one" in found.warnings[0]


def test_an_offset_counts_and_a_prior_does_not():
    response = model_of("poisson", "y ~ 1", offset="log(t)", prior=Prior(sd=0.1))
    rates = {"coefficients": {"A": {"Intercept": 0}, "B": {"Intercept": np.log(2)}}}
    found = planned(response, rates | {"covariates": [Uniform(name="t", low=1, high=5)]})
    np.testing.assert_allclose(found.V_joint, np.diag([2 / 3, 1 / 3]), atol=1e-4)
    assert "leave out the prior" in found.warnings[0]


def test_negative_binomial_responses_under_either_fit():
    scenario = {"mean": {"A": 2, "B": 4}, "parameters": {"theta": 1.5}}
    true, expected = model_of("negative_binomial", "y ~ 1"), 2 * (1 / np.array([2, 4]) + 1 / 1.5)
    np.testing.assert_allclose(np.diag(planned(true, scenario).V_joint), expected, rtol=3e-3)
    wrong = planned(model_of("poisson", "y ~ 1"), scenario | {"response": true})
    np.testing.assert_allclose([wrong.V[arm][0, 0] for arm in "AB"], expected)


def test_ordinal_agrees_with_whiteheads_formula():
    chances = np.array([0.1, 0.2, 0.4, 0.25, 0.05])
    scenario = {"level_probabilities": chances.tolist(), "odds_ratio": {"B": 1}}
    found = planned(model_of("ordinal", "y ~ 1"), scenario)
    assert found.V_joint[0, 0] == pytest.approx(12 / (1 - (chances**3).sum()), rel=2e-3)


@pytest.mark.parametrize("kind", ["exponential", "weibull", "cox"])
def test_events_follow_schoenfelds_formula(kind):
    timing = Timing(accrual_rate=20, follow_up=12)
    scenario = {"median": {"A": 12}, "hazard_ratio": {"B": 1}, "timing": timing}
    found = planned(model_of(kind, SURV), scenario)
    assert found.events_opt == pytest.approx(4 * CHI2 / 0.04, abs=2)
    # A patient who is still followed lacks part of the final chance of an event, ½.
    lacking = 20 * (12 * 0.5 / np.log(2) - 12 * 0.5)
    assert found.n_opt == pytest.approx(2 * (found.events_opt + lacking), abs=4)
    assert found.duration == pytest.approx(found.n_opt / 20, abs=0.1)


def gs_design(**timing):
    timing = Timing(**RAMP, loss_rate=0.001, **timing)
    scenario = {"median": {"A": 12}, "hazard_ratio": {"B": 0.75}, "timing": timing}
    rule = GroupSequential(looks=[111, 332, 443], alpha=0.025, sides=1)
    return planned(model_of("cox", SURV), scenario, stopping=rule, max_n=676)


def test_the_look_times_of_gsdesigns_example():
    found = json.loads(json.dumps(gs_design().to_dict(), allow_nan=False))
    assert [round(look["time"]) for look in found["looks"]] == [16, 28, 36]
    assert [look["patients"] for look in found["looks"]][1:] == [676, 676]
    assert (round(found["events"]), round(found["duration"])) == (443, 36)
    error = np.sqrt(found["V_joint"][0][0] / 676)
    assert found["half_axis"] / error == pytest.approx(2.0118, abs=1e-3)


def test_a_look_after_the_studys_end_never_comes():
    found = gs_design(study_end=30)
    assert (found.looks[2]["time"], found.duration) == (None, 30)
    assert found.half_axis / np.sqrt(found.V_joint[0, 0] / 676) < 2.3  # All α is spent.
    assert "fewer than the 443" in found.warnings[-1]


def test_a_head_count_ends_enrolment_only():
    scenario = {"median": {"A": 12, "B": 12}, "timing": Timing(accrual_rate=20, follow_up=12)}
    response = model_of("exponential", SURV)
    few = planned(response, scenario, stopping=ContrastPrecision(delta=0.2) | Fixed(n=400))
    assert (few.n_opt, few.sample_size, round(few.events)) == (None, 400, 200)
    assert "takes about 384 events" in few.warnings[-1]
    enough = planned(response, scenario, stopping=ContrastPrecision(delta=0.2) | Fixed(n=800))
    assert (enough.n_opt, round(enough.events)) == (800, 384)
    assert round(planned(response, scenario, budget=100).events) == 50


def test_adapting_to_events_has_no_sigma():
    scenario = {"median": {"A": 12, "B": 18}, "timing": Timing(accrual_rate=20, follow_up=12)}
    found = planned(
        model_of("exponential", SURV), scenario, allocation=Skewed(), stopping=Fixed(n=100)
    )
    assert found.share["B"] > 0.55
    assert found.Sigma is None


def test_changing_accrual_sets_the_patients_who_wait():
    timing = Timing(accrual_rate=1, accrual_changes=[(10, 50)], delay=2)
    scenario = {"mean": {"A": 0, "B": 0}, "dispersion": 1.0, "timing": timing}
    response = model_of("gaussian", "y ~ 1")
    found = planned(response, scenario)
    assert (found.n_opt, found.sample_size) == (385, 485)
    look = planned(response, scenario, schedule=Schedule(look_at=[511])).looks[0]
    assert look == {"responses": 511, "patients": 611, "time": pytest.approx(22)}


@attrs.frozen(kw_only=True)
class Logistic(LikelihoodModel):
    """A location with logistic errors, whose information is ⅓."""

    support = "real"

    def mean(self, eta, parameters):
        return eta

    def draw(self, eta, parameters, uniform):
        return eta + np.log(uniform / (1 - uniform))

    def log_likelihood(self, sample, eta, parameters):
        return -2 * np.logaddexp((sample.responses - eta) / 2, (eta - sample.responses) / 2)


def test_a_third_partys_likelihood():
    response = Logistic(formula="y ~ 1", shared="x", better="higher")
    found = planned(response, ADJUSTED | {"mean": {"A": 0, "B": 1}})
    np.testing.assert_allclose(np.diag(found.V_joint), [6, 6, 3], rtol=5e-3)


def with_fitter(change):
    class Changed(JointFitter):
        def fit(self, sample, previous=None):
            fit = super().fit(sample, previous)
            return with_arrays(fit, **change(arrays_of(fit)))

    @attrs.frozen(kw_only=True)
    class Own(Logistic):
        def fitter(self, layout, replicates):
            return Changed(layout)

    return planned(Own(formula="y ~ 1", better="higher"), {"mean": {"A": 0, "B": 1}})


def test_a_third_partys_fitter_speaks_for_itself_unless_it_misses_the_truth():
    doubled = with_fitter(lambda arrays: {"covariance": 2 * arrays["covariance"]})
    np.testing.assert_allclose(np.diag(doubled.V_joint), [12, 12], rtol=5e-3)
    biased = with_fitter(lambda arrays: {"coefficients": arrays["coefficients"] + 0.1})
    assert not biased.available
    assert "does not find the true value" in biased.warnings[0]


def test_a_wrong_likelihood_has_no_limit_but_the_scenario_is_still_shown():
    true = Gaussian(formula="y ~ 1", better="higher")
    scenario = {"mean": {"A": 0, "B": 1}, "response": true, "dispersion": 9.0}
    found = planned(Logistic(formula="y ~ 1", better="higher"), scenario)
    assert not found.available
    assert found.implied["mean"] == {"A": 0, "B": 1}
