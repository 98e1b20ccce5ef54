"""The contract of incremental fitting, against exact fits of the same patients."""

import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import make_design

from scara_core.fitting.fit import arm_estimates
from scara_plugins.response import Cloglog, Gamma, Gaussian, Logistic, Poisson, Probit, QuasiPoisson

MODELS = [
    *(
        (cls, e)
        for cls in (Logistic, Probit, Cloglog, Poisson, QuasiPoisson)
        for e in ("firth", "mle")
    ),
    (Gaussian, "mle"),
    (Gamma, "mle"),
]
ROW = np.arange(1)


def covariates(shape, rng, n, columns):
    z = rng.standard_normal((n, columns))
    if shape == "heavy tails":
        z = rng.standard_t(1.5, (n, columns))
    elif shape == "outliers":
        z[rng.integers(n, size=3)] *= 10.0 ** rng.uniform(1, 4, (3, 1))
    elif shape == "rare level":
        z[:, :1] = rng.random((n, 1))[:, :columns] < 0.02
    elif shape == "collinear":
        z = z[:, :1] + 0.01 * z
    elif shape == "drifting":
        z += np.linspace(0, 6, n)[:, None]
    return z


def patients(model, seed, n, columns, shape, strength, scale, offset, dispersion):
    rng = np.random.default_rng(seed)
    z = covariates(shape, rng, n, columns)
    eta = rng.normal() + z @ rng.normal(0, strength, columns)
    if model.support in ("count", "positive"):
        eta = np.clip(eta, -8, 8)
    phi = np.full(n, max(dispersion, 1) if model.support == "count" else dispersion)
    y = model.draw(
        model.mean(eta), rng.uniform(1e-9, 1, n), phi if model.estimates_dispersion else 1
    )
    return np.column_stack([np.ones(n), (z + offset) * scale]), y


def fitters(cls, estimator, covariance, columns, n):
    formula = "y ~ " + " + ".join(["1", *(f"x{j}" for j in range(columns))])
    model = cls(formula=formula, better="higher", estimator=estimator, covariance=covariance)
    models = (model, attrs.evolve(model, refit="exact"))
    return [m.fitter(make_design(response=m, max_n=n).layout(), 1) for m in models]


def errors(quick, exact):
    """The estimate's error in standard errors, and the covariance's relative error.

    Both are the largest over all directions, unless the terms are so collinear that 16 digits
    cannot describe the narrowest one; then they are the largest over the entries.
    """
    (beta, covariance), (true_beta, true_covariance) = (
        [array[0, 0] for array in arm_estimates(fit)] for fit in (quick, exact)
    )
    scale = np.sqrt(np.diag(true_covariance))
    correlation = true_covariance / np.outer(scale, scale)
    error = (beta - true_beta) / scale
    relative = (covariance - true_covariance) / np.outer(scale, scale)
    if np.linalg.cond(correlation) > 1e11:
        return np.abs(error).max(), np.abs(relative).max()
    root = np.linalg.inv(np.linalg.cholesky(correlation))
    return np.linalg.norm(root @ error), np.abs(np.linalg.eigvalsh(root @ relative @ root.T)).max()


def follow(quick, exact, x, y, every):
    worst = np.zeros(2)
    for i in range(len(y)):
        for fitter in (quick, exact):
            fitter.add(ROW, np.zeros((1, 1), int), x[None, i : i + 1], y[None, i : i + 1])
        fit = quick.fit(ROW, exact=False)
        if i % every == 0:
            reference = exact.fit(ROW, exact=True)
            assert (fit.problems[0, 0] == 0) == (reference.problems[0, 0] == 0), i
            worst = np.maximum(worst, errors(fit, reference))
    return worst


@given(
    family=st.sampled_from(MODELS),
    covariance=st.sampled_from(["model", "model", "sandwich"]),
    seed=st.integers(0, 2**32),
    columns=st.sampled_from([1, 1, 2, 0, 5, 9, 12, 17]),
    shape=st.sampled_from(
        ["normal", "heavy tails", "outliers", "rare level", "collinear", "drifting"]
    ),
    strength=st.sampled_from([0.3, 1.0, 6.0]),
    scale=st.sampled_from([1.0, 1e-6, 1e6]),
    offset=st.sampled_from([0.0, 50.0, 1000.0]),
    dispersion=st.sampled_from([1.0, 1e-4, 4.0]),
)
def test_interim_fits_keep_the_contract(
    family, covariance, seed, columns, shape, strength, scale, offset, dispersion
):
    n = 900
    quick, exact = fitters(*family, covariance, columns, n)
    offset = min(offset, 50.0) if shape == "collinear" else offset
    x, y = patients(quick.model, seed, n, columns, shape, strength, scale, offset, dispersion)
    assert follow(quick, exact, x, y, every=7).max() <= 1e-3


@pytest.mark.parametrize(("cls", "estimator"), MODELS)
def test_exact_work_per_patient_does_not_grow(cls, estimator):
    n = 4000
    quick, exact = fitters(cls, estimator, "model", 1, n)
    x, y = patients(quick.model, 1, n, 1, "normal", 0.5, 1.0, 0.0, 1.0)
    worst = follow(quick, exact, x, y, every=199)
    assert worst.max() <= 1e-3
    # Refitting after every patient would visit n²/2, which is 2,000 for each.
    assert quick.patients_visited / n < 25


def test_an_exact_fit_after_interim_ones_is_the_exact_fit():
    quick, exact = fitters(Probit, "firth", "model", 2, 1500)
    x, y = patients(quick.model, 2, 1500, 2, "normal", 0.5, 1.0, 0.0, 1.0)
    assert follow(quick, exact, x, y, every=100).max() > 1e-7
    assert max(errors(quick.fit(ROW, exact=True), exact.fit(ROW, exact=True))) < 1e-7


@pytest.mark.parametrize(("cls", "columns", "n"), [(Logistic, 5, 1500), (Poisson, 11, 4000)])
def test_a_wide_model_keeps_the_contract_when_its_expansion_takes_over(cls, columns, n):
    quick, exact = fitters(cls, "firth", "model", columns, n)
    x, y = patients(quick.model, 3, n, columns, "normal", 0.2, 1.0, 0.0, 1.0)
    assert follow(quick, exact, x[:-300], y[:-300], every=41).max() <= 1e-3
    before = quick.passes
    assert follow(quick, exact, x[-300:], y[-300:], every=7).max() <= 1e-3
    assert quick.passes - before < 30
