"""The contract of interim fits for a family that is written in NumPy, against exact fits."""

import itertools

import attrs
import numpy as np
import pytest
from support import make_design

from scara_core.fitting.fit import arm_estimates
from scara_core.fitting.numpy_fitter import NumpyFitter
from scara_plugins.response import Cloglog, Gamma, Gaussian, Logistic, QuasiPoisson, StatsmodelsGLM

SHAPES = ["normal", "heavy tails", "outliers", "rare level", "collinear", "drifting", "far"]
CASES = {
    "logistic": (Logistic, {}, 1),
    "no covariate": (Logistic, {}, 0),
    "cloglog, mle": (Cloglog, {"estimator": "mle", "covariance": "sandwich"}, 1),
    "quasi-Poisson": (QuasiPoisson, {}, 2),
    "gaussian": (Gaussian, {"covariance": "sandwich"}, 3),
    "inverse link": (StatsmodelsGLM, {"family": "Gamma"}, 1),
}
# With so many terms there is no expansion.
WIDE = {
    "logistic": (Logistic, {}, 6),
    "cloglog, mle": (Cloglog, {"estimator": "mle"}, 6),
    "quasi-Poisson": (QuasiPoisson, {}, 6),
    "gaussian": (Gaussian, {}, 7),
    "inverse link": (StatsmodelsGLM, {"family": "Gamma"}, 6),
}


def trials(model, columns, n, seed):
    """For each shape of covariates, a trial with a weak effect and one with a strong one."""
    rng, x, y = np.random.default_rng(seed), [], []
    for shape, strength in itertools.product(SHAPES, (0.4, 3.0)):
        z = rng.standard_t(1.5 if shape == "heavy tails" else 1e6, (n, columns))
        if shape == "outliers":
            z[rng.integers(n, size=3)] *= 10.0 ** rng.uniform(1, 4, (3, 1))
        elif shape == "rare level":
            z[:, :1] = rng.random((n, 1)) < 0.03
        elif shape == "collinear":
            z = z[:, :1] + 0.01 * z
        elif shape == "drifting":
            z += np.linspace(0, 6, n)[:, None]
        eta = rng.normal() + z @ rng.normal(0, strength, columns)
        if model.support in ("count", "positive"):
            eta = np.clip(eta, -6, 6) / (1 + (model.support == "positive"))
        mean = 1e3 / (7 + eta) if isinstance(model, StatsmodelsGLM) else model.mean(eta)
        phi = {"count": 2.0, "binary": 1.0}.get(model.support, 10 ** rng.uniform(-4, 0))
        y.append(model.draw(mean, rng.uniform(1e-9, 1, n), np.full(n, phi)))
        x.append(np.column_stack([np.ones(n), (z + 100) * 1e5 if shape == "far" else z]))
    return np.array(x), np.array(y)


def layout_of(cls, fields, columns, n):
    formula = " + ".join(["y ~ 1", *(f"x{j}" for j in range(columns))])
    return make_design(response=cls(formula=formula, better="higher", **fields), max_n=n).layout()


def follow(fitter, x, y, step=1):
    """The interim fit after every `step` patients, all of them in the first arm."""
    rows = np.arange(len(x))
    for end in range(step, y.shape[1] + 1, step):
        new = slice(end - step, end)
        fitter.add(rows, np.zeros((len(x), step), int), x[:, new], y[:, new])
        yield end, fitter.fit(rows, exact=False)


def exact_fit(layout, x, y):
    fitter, rows = NumpyFitter(layout, len(x)), np.arange(len(x))
    fitter.add(rows, np.zeros(y.shape, int), x, y)
    return fitter.fit(rows, exact=True)


def errors(quick, exact):
    """The largest error in standard errors, and the covariance's, over trials and directions."""
    usable = exact.problems[:, 0] == 0
    assert np.array_equal(quick.problems[:, 0] == 0, usable)
    (beta, covariance), (true_beta, true_covariance) = (
        [array[usable, 0] for array in arm_estimates(fit)] for fit in (quick, exact)
    )
    root = np.linalg.inv(np.linalg.cholesky(true_covariance))
    relative = np.linalg.eigvalsh(root @ (covariance - true_covariance) @ root.mT)
    distance = np.linalg.norm(root @ (beta - true_beta)[..., None], axis=1)
    return distance.max(initial=0), np.abs(relative).max(initial=0)


def worst_errors(cls, fields, columns, *, n=300, seed=1, step=10, every=60):
    layout = layout_of(cls, fields, columns, n)
    x, y = trials(layout.model, columns, n, seed)
    found = [
        errors(fit, exact_fit(layout, x[:, :end], y[:, :end]))
        for end, fit in follow(NumpyFitter(layout, len(x)), x, y, step)
        if end % every == 0
    ]
    return np.max(found, axis=0)


@pytest.mark.parametrize("name", CASES)
def test_interim_fits_keep_the_contract_on_hard_data(name):
    assert worst_errors(*CASES[name]).max() <= 1e-3


@pytest.mark.parametrize("name", WIDE)
def test_steps_from_the_last_estimate_keep_the_contract(name):
    assert worst_errors(*WIDE[name], n=150, step=1, every=10).max() <= 1e-3


def test_a_firm_arm_needs_no_guarded_fit(monkeypatch):
    layout = layout_of(Logistic, {}, 7, 300)
    x, y = (each[:1] for each in trials(layout.model, 7, 300, 2))
    reference = exact_fit(layout, x, y)
    for end, last in follow(NumpyFitter(layout, 1), x, y):  # noqa: B007
        if end == 150:
            monkeypatch.delattr("scara_core.fitting.numpy_fitter.estimate")
    assert max(errors(last, reference)) < 1e-3


def test_an_interim_fit_does_not_rest_between_two_of_firths_peaks():
    layout = layout_of(Logistic, {}, 4, 800)
    x, y = (each[7:8, :80] for each in trials(layout.model, 4, 800, 7))
    ((_, fit),) = follow(NumpyFitter(layout, 1), x, y, 80)
    assert max(errors(fit, exact_fit(layout, x, y))) <= 1e-3


def test_a_new_outlier_on_the_wrong_side_is_not_ignored():
    layout = layout_of(Logistic, {}, 4, 560)
    x, y = (each[5:6, :440] for each in trials(layout.model, 4, 560, 9))
    *_, (_, fit) = follow(NumpyFitter(layout, 1), x, y, 20)
    assert max(errors(fit, exact_fit(layout, x, y))) <= 1e-3


def test_a_new_outlier_whose_mean_underflows_is_not_ignored():
    layout = layout_of(Gamma, {}, 4, 260)
    x, y = (each[4:5, :39] for each in trials(layout.model, 4, 260, 4))
    *_, (_, fit) = follow(NumpyFitter(layout, 1), x, y, 13)
    assert fit.problems[0, 0] == 0
    assert max(errors(fit, exact_fit(layout, x, y))) <= 1e-3


def test_one_table_solves_the_score_equations_with_an_impossible_response():
    layout, rng = layout_of(Logistic, {"estimator": "mle"}, 1, 900), np.random.default_rng(1)
    x = np.column_stack([np.ones(900), rng.normal(size=900)])
    y = 1.0 * (rng.logistic(size=900) < 3 * x[:, 1])
    x[0, 1], y[0] = 40.0, 0.0
    fitter, row = layout.model.single_fitter(layout), np.arange(1)
    fitter.add(row, np.zeros((1, 900), int), x[None], y[None])
    eta = x @ arm_estimates(fitter.fit(row, exact=True))[0][0, 0]
    assert eta[0] > 40
    assert np.abs((y - 1 / (1 + np.exp(-eta))) @ x).max() < 1e-6


def test_work_does_not_grow_and_an_exact_fit_is_still_exact():
    layout = layout_of(Logistic, {}, 1, 3000)
    x, y = (each[:1] for each in trials(layout.model, 1, 3000, 2))
    fitter = NumpyFitter(layout, 1)
    *_, (_, last) = follow(fitter, x, y, 10)
    # Refitting every time would visit 150 patients for each one.
    assert fitter.patients_visited / 3000 < 5
    reference = exact_fit(layout, x, y)
    assert max(errors(fitter.fit(np.arange(1), exact=True), reference)) < 1e-9
    assert 1e-9 < max(errors(last, reference)) < 1e-3


@pytest.mark.parametrize("columns", [1, 6])
def test_a_trial_does_not_depend_on_its_batch(columns):
    layout = layout_of(Logistic, {}, columns, 150)
    x, y = trials(layout.model, columns, 150, 3)
    *_, (_, together) = follow(NumpyFitter(layout, len(x)), x, y, 5)
    for row in (0, 4):
        *_, (_, alone) = follow(NumpyFitter(layout, 1), x[row : row + 1], y[row : row + 1], 5)
        for ours, theirs in zip(arm_estimates(alone), arm_estimates(together), strict=True):
            assert np.array_equal(ours[0], theirs[row])


def test_refit_exact_uses_no_expansion():
    layout = layout_of(Gamma, {}, 1, 200)
    layout = attrs.evolve(layout, model=attrs.evolve(layout.model, refit="exact"))
    x, y = (each[:1] for each in trials(layout.model, 1, 200, 4))
    *_, (_, last) = follow(NumpyFitter(layout, 1), x, y, 10)
    assert max(errors(last, exact_fit(layout, x, y))) < 1e-9
