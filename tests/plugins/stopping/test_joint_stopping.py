"""Stopping under one model across the arms, against statsmodels."""

import attrs
import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from joint_support import loaded, model_of, synthetic_table
from scipy import stats
from support import make_design

from scara_core import InputError, ScaraWarning, Scenario, Schedule, Timing, simulate
from scara_plugins import stopping as rules

TABLE = synthetic_table()
ANCOVA = model_of("gaussian", "score ~ 1", shared="age + marker")
COX = model_of("cox", "Surv(months, died) ~ 1", shared="age")
PATIENT = {"typical": {"marker": 0.4, "age": 1.5}}


def reported(model, rule, table=TABLE, final=False):
    trial = loaded(model, table, stopping=rule)
    return rule.confidence_set(trial.exact_view(trial.rows, final=final))


def test_one_look_is_the_t_interval_of_the_analysis_of_covariance():
    table = TABLE[:24]
    found = reported(ANCOVA, rules.GroupSequential(looks=[24], arms=["A", "B"]), table)
    interval = smf.ols("score ~ arm + age + marker", table).fit().conf_int().loc["arm[T.B]"]
    np.testing.assert_allclose(found.estimate[0] + [-1, 1] * found.half_widths()[0], interval)


def test_a_sandwich_has_the_degrees_of_freedom_of_the_smaller_compared_arm():
    table, model = TABLE[:40], attrs.evolve(ANCOVA, covariance="sandwich")
    leverage = smf.ols("score ~ arm + age + marker", table).fit().get_influence().hat_matrix_diag
    df = {arm: (1 - leverage)[table["arm"] == arm].sum() for arm in "ABC"}
    for arms in ("AB", "AC", "BC"):
        found = reported(model, rules.GroupSequential(looks=[40], arms=list(arms)), table)
        assert found.critical[0] == pytest.approx(stats.t.isf(0.025, min(map(df.get, arms))) ** 2)


def test_precision_rules_count_a_shared_term_once():
    fit = smf.ols("score ~ 0 + arm + age + marker", TABLE).fit()
    covariance, df = fit.cov_params().to_numpy(), fit.df_resid
    expected = np.sqrt(stats.chi2.isf(0.05, 5) * np.linalg.eigvalsh(covariance)[-1])
    assert reported(ANCOVA, rules.FullPrecision(delta=1)).half_axis() == pytest.approx(expected)
    rows = np.array([[-1, 1, 0, 0, 0], [-1, 0, 1, 0, 0]])
    largest = np.linalg.eigvalsh(rows @ covariance @ rows.T)[-1]
    found = reported(ANCOVA, rules.ContrastPrecision(delta=1, guard=True)).half_axis()
    assert found == pytest.approx(np.sqrt(2 * stats.f.isf(0.05, 2, df) * (1 + 2 / df) * largest))
    with pytest.warns(ScaraWarning):
        found = reported(ANCOVA, rules.Table1Reproduction(accept_no_precision_guarantee=True))
    assert found.half_axis() == pytest.approx(np.sqrt(stats.chi2.isf(0.05, 2) * largest))
    found = reported(ANCOVA, rules.Anytime(tightest_at=100))
    assert found.distance(np.zeros(2)) == pytest.approx(2 * fit.f_test(rows).fvalue)
    found = reported(ANCOVA, rules.ContrastPrecision(delta=1, weights=[{"C": {"age": 1}}]))
    assert found.half_axis() == pytest.approx(stats.norm.isf(0.025) * fit.bse["age"])


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ([{"B": {"age": 1}, "A": {"age": -1}}], "row 1 of weights is 0 whatever the data"),
        ([{"A": {"Intercept": 1}}], "intercept of 'A' is fixed at 0"),
        ([{"B": {"age": 1}}, {"C": {"age": 2}}], "row 2 of weights is a combination"),
    ],
)
def test_a_contrast_that_the_model_lacks_is_refused_with_the_design(weights, message):
    with pytest.raises(InputError, match=message):
        make_design(
            arms=list("ABC"), response=COX, stopping=rules.Anytime(tightest_at=9, weights=weights)
        ).layout()


@pytest.mark.parametrize("kind", ["poisson", "exponential", "negative_binomial"])
def test_a_profile_on_the_response_scale_is_the_delta_method(kind):
    formula, exposure, sign = "count ~ 0 + arm + arm:marker + age", TABLE["years"], 1
    model, family = model_of(kind, "count ~ marker", shared="age"), sm.families.Poisson()
    if kind == "exponential":
        model = model_of(kind, "Surv(months, died) ~ marker", shared="age")
        formula, exposure, sign = formula.replace("count", "died"), TABLE["months"], -1
    else:
        model = attrs.evolve(model, offset="log(years)", estimator="mle")
    if kind == "negative_binomial":
        trial = loaded(model, TABLE)
        theta = trial.exact_view(trial.rows).fit.parameters["theta"][0]
        family = sm.families.NegativeBinomial(alpha=1 / theta)
    fit = smf.glm(formula, TABLE, family=family, exposure=exposure).fit(tol=1e-12)
    rows = np.hstack([np.eye(3), 0.4 * np.eye(3), np.full((3, 1), 1.5)])
    means = np.exp(sign * rows @ fit.params)
    slopes = (means[:, None] * rows)[1:] - means[0] * rows[0]
    found = reported(model, rules.ProfilePrecision(profiles=PATIENT, delta=1))
    np.testing.assert_allclose(found.estimate[0], means[1:] - means[0], rtol=1e-5)
    np.testing.assert_allclose(found.covariance[0], slopes @ fit.cov_params() @ slopes.T, rtol=1e-5)


def test_a_profile_of_a_cox_model_is_a_log_hazard_ratio():
    rule = rules.ProfilePrecision(profiles={"any": {"age": 3}}, delta=1, scale="link", guard=False)
    found = reported(COX, rule)
    fit = smf.phreg("months ~ arm + age", TABLE, status=TABLE["died"], ties="efron").fit()
    np.testing.assert_allclose(found.estimate[0], fit.params[:2], rtol=1e-5)
    critical = stats.norm.isf((1 - 0.95**0.5) / 2)
    np.testing.assert_allclose(found.half_widths()[0], critical * fit.bse[:2], rtol=1e-5)


@pytest.mark.parametrize(
    "model",
    [COX, model_of("weibull", "Surv(months, died) ~ age"), model_of("ordinal", "grade ~ age")],
)
def test_a_mean_that_depends_on_more_than_the_coefficients_is_refused(model):
    with pytest.raises(InputError, match='Set scale = "link"'):
        reported(model, rules.ProfilePrecision(profiles={"any": {"age": 3}}, delta=1))


def test_an_offset_is_not_part_of_a_profile():
    model = model_of("poisson", "count ~ age + site", offset="log(years)")
    rule = rules.ProfilePrecision(profiles={"p": {"age": 3, "site": "east", "years": 2}}, delta=1)
    with pytest.raises(InputError, match="'years' is only in the offset"):
        reported(model, rule)


def test_a_final_analysis_keeps_the_boundary_of_the_look_that_stopped_the_trial():
    table = TABLE.assign(months=TABLE["months"] * np.where(TABLE["arm"] == "B", 20, 1))
    events = int(table["died"].sum())
    rule = rules.GroupSequential(looks=[events, len(table)], arms=["A", "B"])
    found = reported(COX, rule, table, final=True)
    assert found.critical[0] == pytest.approx(rule.boundaries().efficacy[0] ** 2)


def test_a_study_that_ends_before_any_look_spends_all_alpha():
    rule = rules.GroupSequential(looks=[1000, 2000], arms=["A", "B"])
    assert reported(COX, rule, final=True).critical[0] == pytest.approx(stats.chi2.isf(0.05, 1))


@pytest.mark.parametrize(
    ("better", "log_ratio", "conclusion"),
    [("higher", -1.5, "efficacy"), ("higher", 1.5, "futility"), ("lower", 1.5, "efficacy")],
)
@pytest.mark.parametrize("study_end", [None, 4.0])
def test_looks_count_events_and_one_side_follows_better(better, log_ratio, conclusion, study_end):
    design = make_design(
        response=attrs.evolve(model_of("exponential", "Surv(t, died) ~ 1"), better=better),
        stopping=rules.GroupSequential(looks=[120, 190], sides=1, alpha=0.025),
        schedule=Schedule(update_every=50),
        max_n=200,
    )
    scenario = Scenario(
        coefficients={
            "A": {"Intercept": -log_ratio / 2 - 1},
            "B": {"Intercept": log_ratio / 2 - 1},
        },
        timing=Timing(accrual_rate=40, study_end=study_end),
    )
    trials = simulate(design, scenario, replicates=4, seed=1, workers=1).to_frame()
    assert set(trials["conclusion"]) == {conclusion}
    if study_end:
        assert set(trials["reason"]) == {"study_end"}
    else:
        assert set(trials["observed"]) == {120 if conclusion == "efficacy" else 190}
