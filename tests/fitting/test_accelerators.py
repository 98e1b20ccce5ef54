"""Every faster way to a fit gives the exact solver's answer, on skewed covariates too."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from joint_support import model_of
from support import make_design

from scara_core import JointFitter
from scara_core.fitting.fit import arm_estimates, is_partial
from scara_core.fitting.glm_fitter import GlmFitter
from scara_core.fitting.numpy_fitter import NumpyFitter
from scara_core.fitting.sample import Sample
from scara_core.interfaces.family import family_of

TRIALS = 6
PATIENTS = 240
SHAPES = {
    "normal": lambda rng, shape: rng.normal(size=shape),
    "log-normal": lambda rng, shape: rng.lognormal(0, 1.2, shape),
    "exponential": lambda rng, shape: rng.exponential(size=shape),
    "rare": lambda rng, shape: 1.0 * (rng.random(shape) < 0.04),
}
GLMS = ["logistic", "probit", "cloglog", "poisson", "quasi_poisson", "gaussian", "gamma"]


def by_arm(make):
    def follow(layout, x, arms, y):
        fitter, rows = make(layout), np.arange(TRIALS)
        for i in range(PATIENTS):
            fitter.add(rows, arms[:, [i]], x[:, [i]], y[:, [i]])
            yield fitter.fit(rows, exact=False)

    return follow


def across_arms(layout, x, arms, y):
    fitter, rows = layout.model.interim_fitter(layout, TRIALS), np.arange(TRIALS)
    for i in range(PATIENTS):
        fitter.add(rows, arms[:, [i]], x[:, [i]], y[:, [i]], None)
        yield fitter.fit(rows)


APART = {"formula": "y ~ marker + age"}
SHARED = {"formula": "y ~ marker", "shared": "age"}
ACCELERATORS = {
    "kernel": (by_arm(lambda layout: layout.model.fitter(layout, TRIALS)), GLMS, APART),
    "NumPy": (by_arm(lambda layout: NumpyFitter(layout, TRIALS)), GLMS, APART),
    "kernel, shared": (across_arms, GLMS, SHARED),
    "negative binomial": (across_arms, ["negative_binomial"], SHARED),
}


def patients(layout, shape, rng):
    size = (TRIALS, PATIENTS)
    x = np.stack([np.ones(size), SHAPES[shape](rng, size), rng.normal(size=size)], axis=2)
    model = layout.model
    eta = np.clip(x @ [-0.5, 0.6, 0.3], -3, 3)
    mean, uniform = family_of(model).mean(eta), rng.uniform(1e-9, 1, size)
    if layout.is_glm:
        y = model.draw(mean.ravel(), uniform.ravel(), np.ones(mean.size))
    else:
        y = model.draw(eta.ravel(), [np.ones(1)], uniform.ravel())
    return x, np.tile(np.arange(PATIENTS) % 2, (TRIALS, 1)), y.reshape(size)


@pytest.mark.parametrize("name", ACCELERATORS)
@settings(max_examples=8, phases=[Phase.generate], deadline=None, derandomize=True)
@given(data=st.data(), shape=st.sampled_from(list(SHAPES)), seed=st.integers(0, 2**32))
def test_an_interim_fit_is_the_exact_one_or_is_declined(name, data, shape, seed):
    follow, kinds, terms = ACCELERATORS[name]
    model = model_of(data.draw(st.sampled_from(kinds)), **terms)
    layout = make_design(response=model, max_n=PATIENTS).layout()
    solver = GlmFitter(layout) if layout.is_glm else JointFitter(layout)
    x, arms, y = patients(layout, shape, np.random.default_rng(seed))
    compared = 0
    for end, quick in enumerate(follow(layout, x, arms, y), start=1):
        if end % 60:
            continue
        exact = solver.fit(Sample.of(x[:, :end], arms[:, :end], y[:, :end]))
        assert exact.usable[quick.usable].all()
        known = exact.estimable(layout.coefficients()) & quick.usable[:, None]
        whole = quick.usable & ~is_partial(exact)
        assert not is_partial(quick)[whole].any()
        (ours, our_covariance), (right, covariance) = arm_estimates(quick), arm_estimates(exact)
        errors = np.sqrt(covariance.diagonal(axis1=2, axis2=3))
        assert (np.abs(ours - right) / errors).reshape(TRIALS, -1)[known].max(initial=0) <= 1e-3
        ratios = our_covariance.diagonal(axis1=2, axis2=3) / errors**2
        assert np.abs(ratios - 1).reshape(TRIALS, -1)[known].max(initial=0) <= 1e-3
        compared += known.sum()
    assert compared
