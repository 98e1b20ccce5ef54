"""Exact fits, by the compiled kernel and by the NumPy path, against R, statsmodels and SciPy."""

import re

import attrs
import numpy as np
import pytest
import statsmodels.api as sm
from scipy import optimize, stats
from support import loaded_trial, make_design, make_scenario, r_reference

from scara_core import FitProblem, InputError, simulate
from scara_core.fitting.fit import arm_estimates, is_partial
from scara_core.fitting.numpy_fitter import NumpyFitter
from scara_plugins.allocation import Skewed
from scara_plugins.response import (
    Cloglog,
    Gamma,
    Gaussian,
    Logistic,
    Poisson,
    Probit,
    QuasiPoisson,
    StatsmodelsGLM,
)
from scara_plugins.response._families import CompiledModel
from scara_plugins.stopping import ContrastPrecision

R_SETS = {
    "glm_logit": Logistic,
    "glm_probit": Probit,
    "glm_cloglog": Cloglog,
    "glm_poisson_log": Poisson,
    "glm_gaussian": Gaussian,
    "glm_gamma_log": Gamma,
    "glm_logit_separated_1cov": Logistic,
    "glm_logit_separated_2cov": Logistic,
}
IN_PART = "a usable fit that leaves some coefficient undetermined"
FAMILIES = [Logistic, Probit, Cloglog, Poisson, QuasiPoisson, Gaussian, Gamma]


@pytest.fixture(params=["kernel", "numpy"])
def fit(request, monkeypatch):
    # One table would get the NumPy fitter either way.
    monkeypatch.setattr(CompiledModel, "single_fitter", lambda self, layout: self.fitter(layout, 1))

    def run(cls, columns, y, **fields):
        if request.param == "numpy":  # A subclass is a third party's family.
            cls = type("Own", (cls,), {})
        model = cls(formula=" + ".join(["y ~ 1", *columns]), better="higher", **fields)
        layout = make_design(response=model).layout()
        assert isinstance(model.fitter(layout, 1), NumpyFitter) == (
            request.param == "numpy" or cls is StatsmodelsGLM
        )
        trial = loaded_trial(make_design(response=model), columns, np.zeros(len(y), int), y)
        found = trial.exact_view(trial.rows).fit
        coefficients, covariance = arm_estimates(found)
        problem = found.problems[0, 0]
        if not problem and is_partial(found)[0]:
            problem = IN_PART
        return coefficients[0, 0], covariance[0, 0], problem

    return run


def sample(model, n=300, coefficients=(0.4, 0.3), dispersion=1.0):
    rng = np.random.default_rng(5)
    x = rng.uniform(-1, 1, n)
    mean = model.mean(coefficients[0] + coefficients[1] * x)
    return x, model.draw(mean, rng.uniform(size=n), np.full(n, dispersion))


@pytest.mark.parametrize("name", R_SETS)
def test_fits_match_r(fit, name):
    table, reference = r_reference(name)
    columns = {term: table[term] for term in reference["terms"][1:]}
    estimators = {"mle": "ml"}
    if reference["family"] in ("binomial", "poisson"):
        estimators["firth"] = "jeffreys"
    for estimator, key in estimators.items():
        beta, covariance, problem = fit(R_SETS[name], columns, table.y, estimator=estimator)
        if estimator == "mle" and reference["separated"]:
            assert problem == FitProblem.SEPARATED
            continue
        assert problem == FitProblem.NONE
        np.testing.assert_allclose(beta, reference[key]["coef"], atol=1e-6, rtol=0)
        np.testing.assert_allclose(covariance, reference[key]["cov"], atol=1e-6, rtol=0)


@pytest.mark.parametrize("covariance", ["model", "sandwich"])
@pytest.mark.parametrize("cls", FAMILIES)
def test_covariances_match_statsmodels(fit, cls, covariance):
    model = cls(formula="y ~ x", better="higher")
    x, y = sample(model, dispersion=2.0 if model.estimates_dispersion else 1.0)
    beta, found, _ = fit(cls, {"x": x}, y, estimator="mle", covariance=covariance)
    oracle = sm.GLM(y, sm.add_constant(x), model.statsmodels_family())
    if covariance == "sandwich":
        expected = oracle.fit(method="newton", tol=1e-12, cov_type="HC0")
    else:
        expected = oracle.fit(tol=1e-13, scale="X2" if model.estimates_dispersion else None)
    np.testing.assert_allclose(beta, expected.params, atol=1e-6)
    np.testing.assert_allclose(found, expected.cov_params(), rtol=1e-5, atol=1e-9)


@pytest.mark.filterwarnings("ignore:The .* link function")
@pytest.mark.parametrize(
    "fields",
    [
        {"family": "Binomial", "link": "Cauchy"},
        {"family": "Binomial", "link": "LogLog"},
        {"family": "Poisson", "link": "Sqrt"},
        {"family": "Poisson", "link": "Identity"},
        {"family": "negative_binomial", "family_options": {"alpha": 0.7}},
        {"family": "Gamma"},
        {"family": "Gamma", "link": "Sqrt"},
        {"family": "Gaussian", "link": "Log"},
        {"family": "InverseGaussian", "link": "Log"},
        {"family": "Tweedie", "family_options": {"var_power": 1.5}},
        {"family": sm.families.Gamma(sm.families.links.Power(0.5), check_link=False)},
    ],
    ids=lambda fields: re.sub(r" at 0x\w+", "", str(fields)),
)
def test_any_statsmodels_family_fits_and_draws(fit, fields):
    model = StatsmodelsGLM(formula="y ~ x", better="higher", **fields)
    phi = 0.3 if model.estimates_dispersion else 1.0
    x, y = sample(model, coefficients=(1.2, 0.3), dispersion=phi)
    beta, covariance, _ = fit(StatsmodelsGLM, {"x": x}, y, estimator="mle", **fields)
    expected = sm.GLM(y, sm.add_constant(x), model.statsmodels_family()).fit(tol=1e-14)
    np.testing.assert_allclose(beta, expected.params, atol=1e-5)
    np.testing.assert_allclose(covariance, expected.cov_params(), rtol=1e-4, atol=1e-9)
    n = 20_000
    mean = model.mean(np.full(n, 1.2))
    draws = model.draw(mean, np.random.default_rng(1).uniform(size=n), np.full(n, phi))
    for values, truth in ((draws, mean[0]), ((draws - mean) ** 2, phi * model.variance(mean)[0])):
        assert abs(values.mean() - truth) < 4 * stats.sem(values)


@pytest.mark.parametrize("mean", [1e-9, 0.3, 12.0, 590.0, 5e4])
@pytest.mark.parametrize("dispersion", [1.0, 3.0])
def test_counts_are_drawn_by_quantile(mean, dispersion):
    uniform = np.random.default_rng(0).uniform(size=200)
    model = QuasiPoisson(formula="y ~ 1", better="lower")
    law = stats.poisson(mean) if dispersion == 1 else stats.nbinom(mean / 2, 1 / 3)
    found = model.draw(np.full(200, mean), uniform, np.full(200, dispersion))
    np.testing.assert_array_equal(found, law.ppf(uniform))


@pytest.mark.parametrize(
    ("cls", "columns", "y", "problem"),
    [
        (Logistic, {"x": [0, 1]}, [0, 1], "TOO_FEW"),
        (Gaussian, {"x": [0, 1]}, [3, 1], "TOO_FEW"),
        (Poisson, {"x": [0, 1, 2, 3]}, [0, 0, 0, 0], "NO_VARIATION"),
        (Gaussian, {"x": [0, 1, 2, 3]}, [0.1, 0.4, 0.7, 1.0], "NO_VARIATION"),
        (Gaussian, {}, [0, 0, 0], "NO_VARIATION"),
        (Gamma, {"x": [0, 1, 2, 3]}, [2.5] * 4, "NO_VARIATION"),
        (QuasiPoisson, {"x": [0, 1, 2, 3]}, [2] * 4, "NO_VARIATION"),
        (Gaussian, {"x": [1, 1, 1, 1]}, [1, 2, 3, 5], IN_PART),
        (Probit, {"x": [0, 1, 2, 3, 4], "z": [0.1, 0.4, 0.7, 1, 1.3]}, [0, 1, 0, 1, 1], IN_PART),
        (Logistic, {}, [1, 1, 1], "SEPARATED"),
        (Logistic, {"x": [0, 0, 0, 1, 1]}, [0, 1, 0, 1, 1], IN_PART),
        (Probit, {"x": [1, 2, 2, 3, 4]}, [0, 0, 1, 1, 1], IN_PART),
        (Cloglog, {"x": [0, 0, 0, 1, 1]}, [0, 1, 0, 1, 1], IN_PART),
        (Poisson, {"x": [0, 0, 0, 1, 1]}, [2, 1, 0, 0, 0], IN_PART),
    ],
)
def test_degenerate_data_are_flagged(fit, cls, columns, y, problem):
    beta, covariance, found = fit(cls, columns, y, estimator="mle")
    assert found == (IN_PART if problem is IN_PART else FitProblem[problem])
    assert np.isfinite(beta).all()
    assert np.isfinite(covariance).all()


@pytest.mark.parametrize("cls", [Logistic, Probit, Cloglog])
def test_separation_agrees_with_linear_programming(fit, cls):
    verdicts = set()
    for seed in range(40):
        rng = np.random.default_rng(seed)
        a, b = rng.normal(size=14), 1.0 * (np.arange(14) < 4)
        y = 1.0 * (rng.logistic(size=14) < 1.5 * a)
        signed = np.column_stack([np.ones(14), a, b]) * (2 * y - 1)[:, None]
        best = optimize.linprog(-signed.sum(axis=0), -signed, np.zeros(14), bounds=(-1, 1))
        expected = best.fun < -1e-7
        allowed = (FitProblem.SEPARATED, IN_PART) if expected else (FitProblem.NONE,)
        assert fit(cls, {"a": a, "b": b}, y, estimator="mle")[2] in allowed, seed
        assert fit(cls, {"a": a, "b": b}, y, estimator="firth")[2] == FitProblem.NONE, seed
        verdicts.add(expected)
    assert len(verdicts) == 2


@pytest.mark.parametrize("estimator", ["mle", "firth"])
def test_an_outlier_on_the_right_side_changes_nothing(fit, estimator):
    x, y = sample(Logistic(formula="y ~ x", better="higher"), coefficients=(0, 2))
    plain = fit(Logistic, {"x": x}, y, estimator=estimator)
    beta, covariance, problem = fit(Logistic, {"x": [*x, 1e5]}, [*y, 1], estimator=estimator)
    assert problem == FitProblem.NONE
    np.testing.assert_allclose(beta, plain[0], atol=1e-6)
    np.testing.assert_allclose(covariance, plain[1], atol=1e-6)


def test_a_third_party_family_runs_the_same_trials_as_the_kernel():
    model = Logistic(formula="y ~ x", better="higher", refit="exact")
    design = make_design(response=model, allocation=Skewed(), stopping=ContrastPrecision(delta=1.6))
    adapter = StatsmodelsGLM(formula="y ~ x", better="higher", family="Binomial")
    ours, theirs = (
        simulate(each, make_scenario(), replicates=8, seed=1, workers=1).to_frame()
        for each in (design, attrs.evolve(design, response=adapter))
    )
    assert ours.sample_size.tolist() == theirs.sample_size.tolist()
    np.testing.assert_allclose(ours["estimate[B: x]"], theirs["estimate[B: x]"], atol=1e-6)


def test_firth_is_refused_where_it_does_not_apply():
    with pytest.raises(InputError, match="binary and count"):
        Gaussian(formula="y ~ x", better="higher", estimator="firth")


@pytest.mark.filterwarnings("ignore:The .* link function")
def test_a_falling_link_reverses_the_direction():
    model = StatsmodelsGLM(formula="y ~ 1", better="higher", family="Gamma")
    design = make_design(response=model, allocation=Skewed(temperature=0.2))
    y = np.tile([1.0, 2.0, 1.2, 2.4], 10)
    trial = loaded_trial(design, {}, np.tile([0, 1], 20), y)
    assert trial.probabilities(trial.layout.patients({}))[0, 1] > 0.9
