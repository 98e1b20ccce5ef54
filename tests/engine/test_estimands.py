"""With an estimand, every stopping rule acts on its effects."""

import numpy as np
import pytest
import scipy
from joint_support import R_FITS, loaded, model_of, r_case, synthetic_table
from support import make_design, make_scenario

from scara_core import InputError, Prior, Scenario, simulate
from scara_core.interfaces.effects_view import effects_view
from scara_plugins.estimand import Standardized
from scara_plugins.stopping import ContrastPrecision, Fixed, GroupSequential


def effects_of(trial):
    view = effects_view(trial.exact_view(trial.rows))
    contrast = view.layout.differences()
    errors = np.sqrt(np.diag(view.fit.covariance(contrast)[0]))
    found = zip(view.fit.estimate(contrast)[0], errors, strict=True)
    return dict(zip(contrast.labels, found, strict=True))


@pytest.mark.parametrize("case", [case for case in R_FITS if "effects" in case.values[0]])
def test_standardised_differences_match_r(case):
    found = effects_of(loaded(*r_case(case), arms=case["arm_order"], estimand=Standardized()))
    for name, expected in case["effects"].items():
        assert found[name] == pytest.approx(tuple(expected.values()), abs=1e-4 * expected["se"])


def test_without_covariates_the_ratios_are_the_textbook_ones():
    table, model = synthetic_table(), model_of("logistic", "event ~ 1", estimator="mle")
    (a, b, _), (m, n, _) = table.groupby("arm")["event"].agg(["sum", "size"]).to_numpy().T
    expected = {
        "ratio": (np.log(b / n / (a / m)), np.sqrt(1 / a - 1 / m + 1 / b - 1 / n)),
        "odds_ratio": (
            np.log(b * (m - a) / a / (n - b)),
            np.sqrt(1 / a + 1 / b + 1 / (m - a) + 1 / (n - b)),
        ),
    }
    for scale, values in (expected | {"link": expected["odds_ratio"]}).items():
        trial = loaded(model, table, estimand=Standardized(scale=scale))
        assert effects_of(trial)["B - A"] == pytest.approx(values)


def test_a_beta_prior_gives_the_posterior_mean_and_variance():
    table, model = synthetic_table(), model_of("logistic", "event ~ 1", prior=Prior(beta=(2, 3)))
    events, sizes = table.groupby("arm")["event"].agg(["sum", "size"]).to_numpy().T
    mean, variance = scipy.stats.beta.stats(events + 2, sizes - events + 3)
    found = effects_of(loaded(model, table, estimand=Standardized()))["C - A"]
    assert found == pytest.approx((mean[2] - mean[0], np.sqrt(variance[0] + variance[2])))


def test_the_papers_rule_stops_on_the_risk_difference():
    design = make_design(estimand=Standardized(), stopping=ContrastPrecision(delta=0.15))
    result = simulate(design, make_scenario(), replicates=200, seed=1, workers=1)
    trials, coverage = result.to_frame(), result.metrics["coverage"]
    assert trials["half_axis"].between(0.148, 0.15).all()
    x, weights = np.polynomial.hermite_e.hermegauss(60)
    risks = scipy.special.expit([0.3 - 0.5 * x, 0.5 * x]) @ weights / weights.sum()
    true = trials["contrast[B - A]"] - trials["error[B - A]"]
    np.testing.assert_allclose(true, risks[1] - risks[0], atol=1e-5)
    assert coverage.mean == pytest.approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / 200))


@pytest.mark.parametrize(("better", "metric"), [("higher", "benefit"), ("lower", "harm")])
def test_a_test_of_a_hazard_ratio_knows_which_way_is_better(better, metric):
    model = type(model_of("cox", "Surv(t, d) ~ 1"))(formula="Surv(t, d) ~ 1", better=better)
    rule = GroupSequential(looks=[60]) | Fixed(n=80)
    design = make_design(response=model, estimand=Standardized(), stopping=rule)
    scenario = Scenario(coefficients={"A": {"Intercept": -2}, "B": {"Intercept": -4}})
    assert simulate(design, scenario, replicates=5, seed=1).metrics[metric].mean == 1


def test_a_rule_that_names_a_slope_is_refused():
    with pytest.raises(InputError, match="acts on the arms' effects, and not on 'x'"):
        make_design(
            estimand=Standardized(), stopping=ContrastPrecision(delta=1, terms=["x"])
        ).layout()
