"""The negative binomial model's interim fits, against its exact ones."""

import numpy as np
import pytest
from support import make_design

from scara_core import Sample
from scara_core.fitting.fit import arrays_of
from scara_plugins.response import NegativeBinomial

THETAS = np.array([0.2, 1, 3, 30, 1e9, 2, 2, 2])
POISSON, NO_EVENTS, UNSEEN = 4, 6, 7


@pytest.mark.parametrize("fields", [{"formula": "y ~ u + v"}, {"formula": "y ~ u", "shared": "v"}])
def test_interim_fits_keep_the_contract_or_are_left_to_the_ordinary_fit(fields):
    rng, shape = np.random.default_rng(1), (len(THETAS), 300)
    x = np.stack([np.ones(shape), rng.standard_t(4, shape), rng.random(shape) < 0.3], axis=2)
    arms, offset = rng.integers(3, size=shape), rng.normal(0, 0.5, shape)
    level = np.array([1, 0, 4, 2, 1, -1, 1, 1])[:, None]
    mean = np.exp(level + 0.3 * arms * np.tanh(x[..., 1]) + offset)
    y = 1.0 * rng.poisson(mean * rng.gamma(THETAS[:, None], 1 / THETAS[:, None], shape))
    y[NO_EVENTS] *= 1 - x[NO_EVENTS, :, 2]
    x[UNSEEN, :, 2], x[1, :, 1] = 0, 1e4 * (x[1, :, 1] + 50)
    model = NegativeBinomial(better="lower", **fields)
    layout = make_design(response=model, arms=["A", "B", "C"]).layout()
    steps, rows = model.interim_fitter(layout, len(y)), np.arange(len(y))
    for end in range(2, 301, 2):
        steps.add(rows, *(each[:, end - 2 : end] for each in (arms, x, y, offset)))
        quick = steps.fit(rows)
        if end % 60:
            continue
        sample = Sample.of(x[:, :end], arms[:, :end], y[:, :end], offset=offset[:, :end])
        exact = model.fitter(layout, len(y)).fit(sample)
        assert not quick.usable[[NO_EVENTS, UNSEEN]].any()
        found, true = (arrays_of(fit.take(quick.usable)) for fit in (quick, exact))
        assert not true["undetermined"].any()
        assert np.array_equal(found["residual_df"], true["residual_df"])
        errors = np.sqrt(np.diagonal(true["joint_covariance"], axis1=1, axis2=2))
        change = [
            (found[k] - true[k]).reshape(len(errors), -1) for k in ("coefficients", "parameters")
        ]
        assert np.abs(np.hstack(change) / errors).max() < 1e-3
        relative = (found["joint_covariance"] - true["joint_covariance"]) / errors[:, None]
        assert np.abs(relative / errors[..., None]).max() < 1e-3
    assert np.delete(quick.usable, [POISSON, NO_EVENTS, UNSEEN]).all()
