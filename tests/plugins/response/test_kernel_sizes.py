"""The kernel at every number of terms, since each remainder of four takes its own way."""

import numpy as np
import pytest
from support import make_design

from scara_core.fitting.fit import arm_estimates
from scara_core.fitting.numpy_fitter import NumpyFitter
from scara_plugins.response import Logistic

N = 150


def layout_of(terms, **fields):
    formula = " + ".join(["y ~ 1", *(f"x{j}" for j in range(1, terms))])
    model = Logistic(formula=formula, better="higher", **fields)
    return make_design(response=model, max_n=N).layout()


def trials(terms):
    rng = np.random.default_rng(terms)
    x, y = rng.normal(size=(4, N, terms)), 1.0 * (rng.random((4, N)) < 0.4)
    x[..., 0] = 1.0
    return rng.integers(2, size=(4, N)), x, y


@pytest.mark.parametrize("terms", range(1, 11))
@pytest.mark.parametrize("covariance", ["model", "sandwich"])
def test_exact_fits_are_numpys(terms, covariance):
    layout, rows, found = layout_of(terms, covariance=covariance), np.arange(4), []
    for fitter in (layout.model.fitter(layout, 4), NumpyFitter(layout, 4)):
        fitter.add(rows, *trials(terms))
        fit = fitter.fit(rows, exact=True)
        assert fit.usable.all()
        found.append(arm_estimates(fit))
    for ours, theirs in zip(*found, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-6)


@pytest.mark.parametrize("terms", [2, 3, 5, 6, 8, 10])
def test_fits_that_overflow_leave_nothing_for_the_next_trial(terms):
    layout, (arms, x, y) = layout_of(terms), trials(terms)
    x[0, 30:, 1], x[1, :, -1], x[2, 9::20, 1] = 1e200, 1e-160 * x[1, :, -1], 1e9
    together, alone = layout.model.fitter(layout, 4), layout.model.fitter(layout, 1)
    for i in range(N):
        patient = [each[:, i : i + 1] for each in (arms, x, y)]
        together.add(np.arange(4), *patient)
        alone.add(np.arange(1), *(each[3:] for each in patient))
        first, second = (
            together.fit(np.arange(4), exact=False),
            alone.fit(np.arange(1), exact=False),
        )
        np.testing.assert_equal(arm_estimates(first.take([3])), arm_estimates(second))
    assert second.usable[0]
    assert not first.usable[0]
