"""Theorems 1 and 2 by simulation against `plan`; tests/long_studies/theorems.py is the full study.

Limits are checked at n_opt = 600, within 3.5 Monte Carlo errors. An almost-sure limit shows as
an error that is smaller than in trials of a quarter the size.
"""

import numpy as np
import pytest
from long_studies.theorems import CASES, normality, planned, rms, run
from scipy import stats

N_OPT, REPLICATES, ERRORS = 600, 300, 3.5


def study(case, theorem, n_opt=N_OPT):
    return run(case, theorem, n_opt, REPLICATES, seed=n_opt + theorem)


def assert_mean(values, expected):
    assert abs(values.mean() - expected) <= ERRORS * stats.sem(values)


def assert_standard_normal(z):
    for component in z.T:
        assert_mean(component, 0)
    assert_mean((z**2).mean(axis=1), 1)
    assert normality(z) > 0.001


def assert_halves(large, small):
    """Four times the patients halve the error; 0.65 is five Monte Carlo errors above that."""
    assert rms(large) < 0.65 * rms(small)


def bias_halves(large, small):
    """Whether four times the patients at least halve the mean error, within Monte Carlo error."""
    noise = np.hypot(stats.sem(large), stats.sem(small) / 2)
    return abs(large.mean()) <= abs(small.mean()) / 2 + ERRORS * noise


@pytest.mark.parametrize("case", CASES)
def test_theorem_1(case):
    large, small = study(case, 1), study(case, 1, N_OPT // 4)
    check_stopping_and_estimates(large, small)
    # (iv) Shares tend to ν.
    assert_halves(large.share_error, small.share_error)
    # (v) Shares given ξ tend to π(θ, ξ).
    assert_halves(large.given_error, small.given_error)
    # (vi) √τ (N/τ − ν) is normal with covariance Σ, less the burn-in's fading part.
    assert_standard_normal(large.finite_share_z)
    # The check can tell: simple randomisation's variance, Σ without its second term, is too small.
    nu = planned(case, 1).share["A"]
    assert N_OPT * large.share_error[:, 0].var() > (1 + ERRORS * np.sqrt(2 / REPLICATES)) * (
        nu * (1 - nu)
    )


@pytest.mark.parametrize("case", CASES)
def test_theorem_2(case):
    check_stopping_and_estimates(study(case, 2), study(case, 2, N_OPT // 4))


def check_stopping_and_estimates(large, small):
    # (i) Every trial stops, and τ/n_opt tends to 1.
    assert large.stopped.all()
    far, near = (small.ratio - 1) ** 2, (large.ratio - 1) ** 2
    assert far.mean() - near.mean() > ERRORS * np.hypot(stats.sem(far), stats.sem(near))
    # (ii) Estimates are consistent and normal with covariance V, and the set covers.
    assert_halves(large.error, small.error)
    assert_standard_normal(large.z)
    assert abs(large.covered.mean() - 0.95) <= ERRORS * np.sqrt(0.95 * 0.05 / REPLICATES)
    # (iii) The mean of τ/n_opt tends to 1. The check can tell: a lasting bias fails it.
    assert bias_halves(large.ratio - 1, small.ratio - 1)
    assert not bias_halves(large.ratio - 0.7, small.ratio - 0.7)
