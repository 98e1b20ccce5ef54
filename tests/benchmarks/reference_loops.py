"""What a refit after each patient costs with statsmodels or lifelines, started at the last fit."""

import time
import warnings

import numpy as np
import pandas as pd
import statsmodels.api as sm
from model_designs import CUTPOINTS, true_coefficients
from statsmodels.miscmodels.ordinal_model import OrderedModel


def _data(kind, terms, n):
    rng = np.random.default_rng(1)
    x, arms = np.column_stack([np.ones(n), rng.normal(size=(n, terms - 1))]), np.arange(n) % 2
    z = np.hstack([x * (arms == arm)[:, None] for arm in (0, 1)])
    eta = z @ true_coefficients(terms).ravel()
    if kind == "negative_binomial":
        return z, rng.negative_binomial(2.0, 2 / (2 + np.exp(eta)))
    if kind == "ordinal":
        return z[:, 1:], np.searchsorted(CUTPOINTS, eta + rng.logistic(size=n))
    return z[:, 1:], (rng.exponential(size=n) / np.exp(eta)) ** (1 / 1.3)


def _fit(kind, z, y, start):
    if kind == "weibull":
        from lifelines import WeibullAFTFitter

        table = pd.DataFrame(z).add_prefix("z").assign(t=y)
        return WeibullAFTFitter().fit(table, "t", initial_point=start).params_.to_numpy()
    if kind == "cox":
        fit = sm.PHReg(y, z, ties="efron").fit(start_params=start)
    else:
        model = (
            OrderedModel(y, z, distr="logit") if kind == "ordinal" else sm.NegativeBinomial(y, z)
        )
        fit = model.fit(start_params=start, disp=False, maxiter=200)
    fit.cov_params()
    return np.asarray(fit.params)


def microseconds(kind, terms=6, patients=600, sizes=4):
    """CPU time a patient, from refits at a few evenly spread sizes after the burn-in."""
    (z, y), burn_in, seconds = _data(kind, terms, patients), 10 * terms, []
    with warnings.catch_warnings(action="ignore"):
        for n in (burn_in + (patients - burn_in) * (np.arange(sizes) + 0.5) / sizes).astype(int):
            start = _fit(kind, z[:n], y[:n], None)
            for size in (n + 1, n + 2):
                before = time.process_time()
                start = _fit(kind, z[:size], y[:size], start)
                seconds.append(time.process_time() - before)
    return 1e6 * np.mean(seconds) * (patients - burn_in) / patients
