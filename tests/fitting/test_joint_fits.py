"""Models across the arms, against R, statsmodels and direct optimisation."""

import attrs
import numpy as np
import pandas as pd
import pytest
import scipy
import statsmodels.api as sm
from joint_support import R_FITS, by_arm, free_estimates, loaded, model_of, r_case, synthetic_table

from scara_core import LikelihoodModel, Prior
from scara_core.interfaces.likelihood import bare_sample
from scara_plugins.response import Logistic

TABLE = synthetic_table()
SHARED = {"shared": "age + site"}
FORMULAS = {
    "negative_binomial": "count ~ marker",
    "ordinal": "grade ~ marker",
    **dict.fromkeys(["exponential", "weibull", "cox"], "Surv(months, died) ~ marker"),
}


def matrix(table=TABLE):
    own = [(table["arm"] == arm) * x for arm in "ABC" for x in (1.0, table["marker"])]
    sites = pd.get_dummies(table["site"], drop_first=True, dtype=float)
    return np.column_stack([*own, table["age"], sites])


@pytest.mark.parametrize("case", R_FITS)
def test_fits_match_r(case):
    trial = loaded(*r_case(case), arms=case["arm_order"])
    expected, errors = (
        np.array(
            [
                [(case["arms"][arm][what] | case["shared"][what])[t] for t in trial.layout.terms]
                for arm in case["arm_order"]
            ]
        )
        for what in ("coef", "se")
    )
    coefficients, found_errors = by_arm(trial)
    assert (np.abs(coefficients - expected) <= 1e-4 * errors).all()
    assert (np.abs(found_errors - errors) <= 1e-4 * errors).all()
    fit = trial.exact_view(trial.rows).fit
    for name, value in case.get("parameters", {}).items():
        found = fit.dispersion[0, 0] if name == "dispersion" else fit.parameters[name][0]
        assert found == pytest.approx(value, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("covariance", ["model", "sandwich"])
@pytest.mark.parametrize(
    ("kind", "response"),
    [("probit", "event"), ("cloglog", "event"), ("gamma", "months"), ("quasi_poisson", "count")],
)
def test_other_families_match_statsmodels(kind, response, covariance):
    fields = {"offset": "log(years)", "estimator": "mle", "covariance": covariance}
    model = model_of(kind, f"{response} ~ marker", **SHARED, **fields)
    glm = sm.GLM(
        TABLE[response], matrix(), model.statsmodels_family(), offset=np.log(TABLE["years"])
    )
    if covariance == "model":
        expected = glm.fit(tol=1e-13, scale="X2" if model.estimates_dispersion else None)
    else:
        expected = glm.fit(start_params=glm.fit().params, method="newton", cov_type="HC0")
    estimate, found = free_estimates(loaded(model, TABLE))
    np.testing.assert_allclose(estimate, expected.params, atol=1e-6)
    np.testing.assert_allclose(found, expected.cov_params(), rtol=1e-4, atol=1e-7)


def test_an_offset_alone_keeps_a_dispersion_for_each_arm():
    moved = TABLE.assign(score=TABLE["score"] + TABLE["years"])
    plain = loaded(model_of("gaussian", "score ~ marker"), TABLE)
    offset = loaded(model_of("gaussian", "score ~ marker", offset="years"), moved)
    np.testing.assert_allclose(by_arm(offset), by_arm(plain), rtol=1e-8)


def test_a_prior_gives_the_posterior_mode_and_its_curvature():
    prior = Prior(sd={"marker": 0.1, "age": 0.2}, mean={"age": 1.0})
    estimate, covariance = free_estimates(
        loaded(model_of("logistic", "event ~ marker", **SHARED, prior=prior), TABLE)
    )
    x, y = matrix(), TABLE["event"].to_numpy()
    precision, mean = np.array([0, 100] * 3 + [25, 0, 0, 0]), np.eye(10)[6]

    def loss(beta):
        return (np.logaddexp(0, x @ beta) - y * (x @ beta)).sum() + precision @ (
            beta - mean
        ) ** 2 / 2

    best = scipy.optimize.minimize(loss, np.zeros(10), jac="3-point", tol=1e-9).x
    weight = scipy.special.expit(x @ best) * scipy.special.expit(-x @ best)
    np.testing.assert_allclose(estimate, best, atol=1e-5)
    np.testing.assert_allclose(
        np.linalg.inv(covariance), x.T * weight @ x + np.diag(precision), atol=1e-3
    )


def test_a_prior_is_weighed_against_the_estimated_dispersion():
    table = TABLE.assign(score=10 * TABLE["score"])
    trial = loaded(model_of("gaussian", "score ~ marker", **SHARED, prior=Prior(sd=2)), table)
    (estimate, covariance), x, y = free_estimates(trial), matrix(), table["score"].to_numpy()
    dispersion = ((y - x @ estimate) ** 2).sum() / (len(y) - 10)
    expected = np.linalg.inv(x.T @ x / dispersion + np.eye(10) / 4)
    np.testing.assert_allclose(covariance, expected, rtol=1e-6, atol=1e-9)
    np.testing.assert_allclose(estimate, expected @ x.T @ y / dispersion, rtol=1e-6)


@pytest.mark.parametrize("kind", ["cox", "ordinal"])
@pytest.mark.parametrize("fields", [{}, {"prior": Prior(sd=0.2)}, {"estimator": "firth"}])
def test_the_first_arm_is_not_special(kind, fields):
    model, found = model_of(kind, FORMULAS[kind], **SHARED, **fields), []
    for arms in ("ABC", "CAB"):
        trial = loaded(model, TABLE, arms=list(arms))
        fit, contrast = trial.exact_view(trial.rows).fit, trial.layout.differences(["A", "B", "C"])
        leverage = fit.leverage(np.array([[1, 0.5, 0.2, 1, 0, 0]]))[0, np.argsort(list(arms))]
        found.append([*fit.estimate(contrast)[0], *fit.covariance(contrast).flat, *leverage])
    np.testing.assert_allclose(*found, rtol=1e-4, atol=1e-6)


def test_firth_for_exponential_times_is_firth_for_their_poisson_counts():
    fields = SHARED | {"estimator": "firth"}
    times = model_of("exponential", FORMULAS["exponential"], **fields)
    counts = model_of("poisson", "died ~ marker", offset="log(months)", **fields)
    np.testing.assert_allclose(*(by_arm(loaded(m, TABLE[:60])) for m in (times, counts)), atol=1e-5)


def test_firth_for_cox_maximises_the_penalised_partial_likelihood():
    table = TABLE[:50]
    model = model_of("cox", FORMULAS["cox"], **SHARED, estimator="firth")
    cox = sm.PHReg(table["months"], matrix(table)[:, 1:], table["died"], ties="efron")
    estimate, _ = free_estimates(loaded(model, table))

    def penalised(beta):
        return cox.loglike(beta) + np.linalg.slogdet(-cox.hessian(beta))[1] / 2

    slopes = [(penalised(estimate + h) - penalised(estimate - h)) / 2e-4 for h in 1e-4 * np.eye(9)]
    assert np.abs(slopes).max() < 1e-4 < np.abs(cox.score(estimate)).max() / 100


@pytest.mark.parametrize("kind", FORMULAS)
def test_the_sandwich_sums_each_patients_influence(kind):
    """Doubling one patient among many copies of the table moves the fit by their influence."""
    table = TABLE[:40].assign(count=TABLE["count"][:40] ** 2)
    if kind == "cox":  # Copies are ties, so Efron's correction would differ between the two.
        table = pd.concat([table] * 25, ignore_index=True)
    formula = FORMULAS[kind].replace("marker", "1")
    plain, robust = (
        model_of(kind, formula, shared="age", covariance=c) for c in ("model", "sandwich")
    )
    copies = 1000 // len(table)
    many = pd.concat([table] * copies)
    base = free_estimates(loaded(plain, many))[0]
    moves = np.array(
        [
            free_estimates(loaded(plain, pd.concat([many, table[i : i + 1]])))[0] - base
            for i in range(40)
        ]
    )
    expected = 25 * copies * moves.T @ moves
    found = free_estimates(loaded(robust, table))[1]
    # The negative binomial's bread is the expected information, which differs by about 1/√n.
    tolerance = 0.3 if kind == "negative_binomial" else 0.03
    np.testing.assert_allclose(np.diag(found), np.diag(expected), rtol=tolerance)


@pytest.mark.parametrize("kind", ["exponential", "weibull", "ordinal", "negative_binomial"])
def test_closed_forms_agree_with_the_numerical_defaults(kind):
    model = model_of(kind, FORMULAS[kind])
    eta = np.linspace(-1, 1, 50)[None]
    given = [np.array([[v * 1.3]]) for p in model.parameters.values() for v in np.ravel(p.start)]
    uniform = np.random.default_rng(1).uniform(size=eta.shape)
    sample = bare_sample(
        model.draw(eta, given, uniform), (uniform < 0.8) | (model.support != "time")
    )
    (_, first, second), (_, slopes, bends) = (
        derivatives(model, sample, eta, given)
        for derivatives in (type(model).derivatives, LikelihoodModel.derivatives)
    )
    np.testing.assert_allclose(first, slopes, atol=1e-4)
    for pair, bend in bends.items():
        if kind != "negative_binomial" or pair == (1, 1):  # Its others are expected values.
            np.testing.assert_allclose(second.get(pair, 0 * bend), bend, atol=1e-3)
    follow_up = np.array([[1.0]]) if model.support == "time" else None
    for method, more in (("variance", ()), ("weight", (follow_up,))):
        closed = getattr(model, method)(eta, given, *more)
        numerical = getattr(LikelihoodModel, method)(model, eta, given, *more)
        np.testing.assert_allclose(closed, numerical, rtol=0.08)


def test_cox_gives_the_restricted_mean_of_breslows_curve():
    rng = np.random.default_rng(3)
    arm = np.arange(6000) % 2
    time = rng.exponential(np.where(arm, 2.0, 1.0))
    table = pd.DataFrame({"arm": np.where(arm, "B", "A"), "t": np.minimum(time, 3), "d": time < 3})
    trial = loaded(model_of("cox", "Surv(t, d) ~ 1"), table, arms=["A", "B"])
    fit, scale = trial.exact_view(trial.rows).fit, np.array([1.0, 2.0])
    error = 3 / np.sqrt(3000)  # Three standard errors: a restricted time's SD is about 1.
    np.testing.assert_allclose(
        fit.mean(np.ones((1, 1)))[0], scale * -np.expm1(-3 / scale), atol=error
    )
    found = fit.event_probability(np.ones((1, 1)), 1.0)[0]
    np.testing.assert_allclose(found, -np.expm1(-1 / scale), atol=error / 2)


@attrs.frozen(kw_only=True)
class OwnLogistic(Logistic):
    """Fitted from its NumPy functions, as a third party's family is."""


@pytest.mark.parametrize("far", [20, 100, -100])
@pytest.mark.parametrize("fields", [{"formula": "y ~ x"}, {"formula": "y ~ 1", "shared": "x"}])
def test_a_response_that_is_all_but_impossible_still_counts(far, fields):
    rng = np.random.default_rng(0)
    x = rng.normal(size=1000)
    y = 1.0 * (rng.uniform(size=1000) < scipy.special.expit(2 * x))
    x[0], y[0] = far, far < 0
    table = pd.DataFrame({"arm": np.repeat(["A", "B"], 1000), "x": [*x, *x], "y": [*y, *y]})
    model = OwnLogistic(**fields, better="higher", estimator="mle")
    intercept, slope = by_arm(loaded(model, table, arms=["A", "B"]))[0][0]
    residuals = y - scipy.special.expit(intercept + slope * x)
    assert [residuals.sum(), residuals @ x] == pytest.approx([0, 0], abs=1e-4)
