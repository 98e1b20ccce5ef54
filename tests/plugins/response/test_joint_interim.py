"""Interim fits with shared terms, an offset, a prior or rare levels, against exact NumPy ones."""

import attrs
import numpy as np
import pytest
from support import make_design

from scara_core import BurnIn, Contrast, Covariate, Prior
from scara_core.engine.batch import TrialBatch
from scara_core.fitting.fit import arrays_of, is_partial
from scara_core.fitting.glm_fitter import GlmFitter
from scara_plugins.response import Gamma, Gaussian, Logistic, Poisson, Probit, QuasiPoisson

SITES = ["a", "b", "c", "d"]
RARE_LAST, RARE_FIRST = [0.5, 0.3, 0.19, 0.01], [0.01, 0.5, 0.3, 0.19]
SHARED = {"formula": "y ~ u", "shared": "v + site"}
SOME_TERMS = {"Intercept": 5.0, "u": 0.3, "site[T.d]": 1.0}
CASES = {
    "shared": (Logistic, SHARED),
    "shared probit": (Probit, SHARED),
    "shared gaussian": (Gaussian, SHARED),
    "shared gamma": (Gamma, SHARED),
    "shared, with an offset": (Poisson, SHARED | {"offset": "log(t)"}),
    "an offset alone": (QuasiPoisson, {"formula": "y ~ u + site", "offset": "log(t)"}),
    "a prior": (Logistic, {"formula": "y ~ u + site", "prior": Prior(sd=2.0, mean={"u": 0.5})}),
    "shared, with a prior": (Poisson, SHARED | {"prior": Prior(sd=SOME_TERMS)}),
    "by arm": (Logistic, {"formula": "y ~ u + v + site"}),
    "by arm, gaussian": (Gaussian, {"formula": "y ~ u + v + site"}),
}


def steps(model, shares, replicates, n, seeds=None):
    """A batch after each patient of three arms. A trial's patients depend only on its seed."""
    design = make_design(
        arms=["A", "B", "C"],
        response=model,
        max_n=n,
        covariates={"site": Covariate(levels=SITES)},
        burn_in=BurnIn(per_arm=0),
    )
    layout = design.layout()
    batch = TrialBatch(design, layout, replicates, exact=False)
    draws = np.stack([np.random.default_rng(s).random((n, 5)) for s in seeds or range(replicates)])
    for i, (u, v, t, site, luck) in enumerate(draws.transpose(1, 2, 0)):
        site = np.array(SITES)[np.searchsorted(np.cumsum(shares), site)]
        columns = {"u": 3 * u - 1.5, "v": 50 + 20 * v, "t": 0.5 + t, "site": site}
        patients = layout.patients({name: columns[name] for name in layout.columns}, (replicates,))
        batch.assign(patients, np.full(replicates, i % 3))
        y = model.draw(model.mean(u - v + 0.2 * (i % 3)), luck, np.ones(replicates))
        batch.observe(batch.rows, np.full(replicates, i), y)
        yield batch


def built(name):
    cls, fields = CASES[name]
    return cls(better="higher", **fields)


def exact_fit(batch):
    """By NumPy. Arms that are fitted apart are the same as a joint model with nothing shared."""
    return GlmFitter(batch.layout).fit(batch._history.sample(batch.rows))


def assert_within_contract(quick, exact, layout):
    """In every direction that the data determine: the arms' predictors at the sites seen."""
    terms, sites = layout.terms, np.array(SITES)
    columns = {"u": [0, 1, 0, 0, 0, 0], "v": [60, 60, 70, 60, 60, 60], "t": [1] * 6}
    columns["site"] = sites[[1, 1, 1, 0, 2, 3]]
    x = layout.patients({name: np.array(columns[name]) for name in layout.columns}, (6,)).x
    weights = (np.eye(3)[:, None, :, None] * x[:, None]).reshape(18, 3, len(terms))
    contrast = Contrast(weights, [str(row) for row in range(18)])
    known = exact.estimable(contrast)
    np.testing.assert_array_equal(quick.estimable(contrast), known)
    error = quick.estimate(contrast) - exact.estimate(contrast)
    found, true = quick.covariance(contrast), exact.covariance(contrast)
    for row, seen in enumerate(known):
        values, vectors = np.linalg.eigh(true[row][np.ix_(seen, seen)])
        kept = values > 1e-9 * values[-1]
        root = vectors[:, kept] / np.sqrt(values[kept])
        assert np.linalg.norm(error[row, seen] @ root) <= 1e-3
        relative = root.T @ (found - true)[row][np.ix_(seen, seen)] @ root
        assert np.abs(np.linalg.eigvalsh(relative)).max() <= 1e-3


@pytest.mark.parametrize("shares", [RARE_LAST, RARE_FIRST], ids=["rare site", "rare reference"])
@pytest.mark.parametrize("name", CASES)
def test_interim_fits_keep_the_contract(name, shares):
    partial = 0
    for batch in steps(built(name), shares, 3, 260):
        if batch.enrolled >= 50:
            with pytest.MonkeyPatch.context() as patch:  # Nothing here is left to NumPy.
                patch.delattr(GlmFitter, "evaluate")
                patch.delattr(GlmFitter, "_penalised")
                quick = batch.current_view().fit
            if batch.enrolled % 30 == 0:
                exact = exact_fit(batch)
                assert quick.usable.all()
                assert_within_contract(quick, exact, batch.layout)
                partial += is_partial(quick).sum()
                if batch.layout.model.estimates_dispersion:
                    np.testing.assert_allclose(quick.dispersion, exact.dispersion, rtol=1e-3)
                    np.testing.assert_allclose(quick.residual_df, exact.residual_df)
    assert bool(partial) == ("prior" not in name)


@pytest.mark.parametrize("name", ["shared", "by arm", "shared, with an offset"])
def test_a_trial_does_not_feel_the_rest_of_its_batch(name):
    model = built(name)
    together, alone = steps(model, RARE_LAST, 3, 150), steps(model, RARE_LAST, 1, 150, [2])
    for many, one in zip(together, alone, strict=True):
        found, expected = (arrays_of(batch.current_view().fit) for batch in (many, one))
        for part in ("coefficients", "covariance", "problems"):
            np.testing.assert_array_equal(found[part][2], expected[part][0])


def test_a_level_without_events_is_left_to_the_joint_fitter():
    model = attrs.evolve(built("shared"), estimator="mle")
    separated = 0
    for batch in steps(model, RARE_LAST, 3, 150):
        if batch.enrolled % 50 == 0:
            quick, exact = batch.current_view().fit, exact_fit(batch)
            assert_within_contract(quick, exact, batch.layout)
            seen = batch._history.sample(batch.rows).x[..., -1].any(axis=1)
            separated += (seen & is_partial(quick)).sum()
    assert separated
