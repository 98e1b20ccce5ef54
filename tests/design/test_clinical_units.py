"""Scenarios stated as risks, means, medians and ratios, against Gauss–Hermite quadrature."""

import re

import attrs
import numpy as np
import pytest
from joint_support import model_of
from scipy.special import expit
from support import make_design

from scara_core import InputError, Scenario, load_scenario, simulate, to_toml
from scara_core.design.implied import implied
from scara_core.design.truth import bind
from scara_core.studies.variation import with_values
from scara_plugins.covariates import Normal

NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(80)
X, WEIGHTS = 1 + NODES, WEIGHTS / WEIGHTS.sum()


def design_of(kind):
    left = "Surv(t, died)" if kind in ("cox", "weibull", "exponential") else "y"
    return make_design(response=model_of(kind, f"{left} ~ 1", shared="x"))


def scenario_of(**fields):
    return Scenario(**{"covariates": [Normal(name="x", mean=1)], "shared": {"x": 0.8}} | fields)


def truth_of(kind, **fields):
    truth = bind(design_of(kind), scenario_of(**fields))
    return truth, truth.coefficients[:, :1] + 0.8 * X


def test_overall_risks():
    truth, eta = truth_of("logistic", risk={"A": 0.3, "B": 0.22})
    np.testing.assert_allclose(expit(eta) @ WEIGHTS, [0.3, 0.22], rtol=1e-4)
    found = implied(truth)
    assert found["marginal_odds_ratio"]["B"] == pytest.approx(0.22 / 0.78 / (0.3 / 0.7))
    assert found["odds_ratio"]["B"] == pytest.approx(np.exp(eta[1, 0] - eta[0, 0]))
    assert found["odds_ratio"]["B"] < found["marginal_odds_ratio"]["B"] - 0.02


@pytest.mark.parametrize(
    ("kind", "means"),
    [("gaussian", [0, -1e6]), ("poisson", [2, 0.01]), ("negative_binomial", [2, 300])],
)
def test_overall_means(kind, means):
    _, eta = truth_of(kind, mean=dict(zip("AB", means, strict=True)))
    found = (eta if kind == "gaussian" else np.exp(eta)) @ WEIGHTS
    np.testing.assert_allclose(found, means, rtol=1e-3, atol=1e-4)


def test_a_median_and_a_hazard_ratio():
    fields = {"hazard_ratio": {"B": 0.75}, "parameters": {"shape": 1.5}}
    truth, eta = truth_of("cox", median={"A": 12}, **fields)
    assert np.exp(-(12**1.5) * np.exp(eta[0])) @ WEIGHTS == pytest.approx(0.5, rel=1e-4)
    assert truth.estimand[:, 0] == pytest.approx([0, np.log(0.75)])
    assert implied(truth)["median"] == pytest.approx({"A": 12, "B": 12 / 0.75 ** (1 / 1.5)})


def test_a_risk_by_some_time():
    truth, eta = truth_of("exponential", risk={"A": 0.4, "B": 0.3}, risk_time=5)
    np.testing.assert_allclose(np.exp(-5 * np.exp(eta)) @ WEIGHTS, [0.6, 0.7], rtol=1e-4)
    assert implied(truth)["risk[5]"] == pytest.approx({"A": 0.4, "B": 0.3})


def test_ordinal_levels():
    chances = [0.1, 0.2, 0.4, 0.25, 0.05]
    truth, eta = truth_of("ordinal", level_probabilities=chances, odds_ratio={"B": 2})
    below = expit(truth.parameters[:, None] - eta[0]) @ WEIGHTS
    np.testing.assert_allclose(below, np.cumsum(chances)[:-1], rtol=1e-3)
    assert truth.coefficients[:, 0] == pytest.approx([0, np.log(2)])
    assert implied(truth)["probability[4]"]["A"] == pytest.approx(0.25)
    assert not truth.notes


def test_a_ratio_that_differs_among_patients_is_their_geometric_mean():
    slopes = {"A": {"x": 0.2}, "B": {"x": 0.7}}
    scenario = scenario_of(shared=None, coefficients=slopes, risk={"A": 0.3}, odds_ratio={"B": 2})
    first, second = bind(make_design(), scenario).coefficients
    assert (second - first) @ [1, 1] == pytest.approx(np.log(2), abs=1e-4)


@pytest.mark.parametrize(
    "fields",
    [
        {"risk": {"A": 0.3, "B": 0.3}},
        {"risk": {"A": 0.3}, "odds_ratio": {"B": 1}},
        {"coefficients": {"A": {"Intercept": 1 / 3}}, "odds_ratio": {"B": 1}},
    ],
)
def test_no_effect_is_exactly_none(fields):
    first, second = truth_of("logistic", **fields)[0].coefficients
    assert first.tolist() == second.tolist()


RISKS = {"risk": {"A": 0.3, "B": 0.2}}
FIFTHS = {"level_probabilities": [0.2] * 5}


@pytest.mark.parametrize(
    ("kind", "fields", "message"),
    [
        ("logistic", {"risk": {"A": 0.3}}, "give that arm's risk or mean or odds_ratio"),
        ("logistic", {"odds_ratio": {"B": 2}}, "arm 'A' no value"),
        ("logistic", RISKS | {"odds_ratio": {"B": 2}}, "risk and odds_ratio both set"),
        ("logistic", RISKS | {"coefficients": {"A": {"Intercept": 0}}}, "A.Intercept and risk"),
        ("logistic", {"odds_ratio": {"A": 1}}, "compares with the first arm"),
        ("logistic", {"risk": {"a": 0.3}}, "there is no arm 'a'"),
        ("logistic", {"risk": {"A": 30}}, "below 1"),
        ("logistic", RISKS | {"risk_time": 3}, "risk_time is for a time to event"),
        ("logistic", FIFTHS, "for a proportional-odds model"),
        ("probit", {"risk": {"A": 0.3}, "odds_ratio": {"B": 2}}, "Use risk or mean."),
        ("poisson", {"mean": {"A": 0, "B": 1}}, "mean.A = 0 cannot be reached"),
        ("poisson", {"mean": {"A": 1, "B": -1}}, "mean.B = -1 cannot be reached"),
        ("ordinal", FIFTHS | {"mean": {"B": 5}}, "mean.B = 5 cannot be reached"),
        ("ordinal", FIFTHS | {"mean": {"A": 3}}, "level_probabilities and mean both"),
        ("ordinal", {"level_probabilities": [0.5, 0.5]}, "has 2 values"),
        ("ordinal", {"level_probabilities": [0.3] * 5}, "add up to 1.5"),
        ("cox", RISKS, "Add risk_time"),
    ],
)
def test_what_cannot_be_solved_is_refused(kind, fields, message):
    with pytest.raises(InputError, match=re.escape(message)):
        truth_of(kind, **fields)


def test_the_fields_are_written_varied_and_simulated(tmp_path):
    design, scenario = design_of("logistic"), scenario_of(**RISKS)
    (tmp_path / "design.toml").write_text(to_toml(design, scenario), encoding="utf-8")
    assert load_scenario(tmp_path / "design.toml") == scenario
    varied = with_values(scenario, {"scenario.risk.B": 0.5})
    assert varied == attrs.evolve(scenario, risk={"A": 0.3, "B": 0.5})
    trials = simulate(design, varied, replicates=100, seed=1, workers=1).to_frame()
    assert abs(trials["mean_response"].mean() - 0.4) < 4 * 0.5 / 100
