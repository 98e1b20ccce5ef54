"""Faulty response models, stopping rules and covariate generators each fail the right checks."""

import itertools
from collections.abc import Callable

import attrs
import numpy as np
import pytest
from support import make_design

from scara_core import CovariateGenerator, Decision, Ellipsoid, Fit
from scara_core.fitting.numpy_fitter import NumpyFitter
from scara_core.testing import check_component, check_design
from scara_plugins.response import Gaussian, Logistic, Poisson
from scara_plugins.stopping import ContrastPrecision

pytestmark = pytest.mark.usefixtures("no_shrinking")


def failed(component):
    return {result.check for result in check_component(component, design=make_design()).failures}


def model(base, **methods):
    return type("Faulty", (base,), methods)(formula="y ~ x", better="higher")


class OverconfidentFitter(NumpyFitter):
    def fit(self, rows, *, exact):
        self.refit(rows, exact=exact)
        return Fit.from_arms(
            self.model,
            coefficients=self.coefficients,
            covariance=self.covariance / 4,
            problems=self.problems,
        )


def understating(change):
    """A model whose fitter passes its covariance, and `exact`, through `change`."""

    class Understating(NumpyFitter):
        def fit(self, rows, *, exact):
            self.refit(rows, exact=exact)
            covariance = change(self.covariance.copy(), exact)
            arrays = {"coefficients": self.coefficients.copy(), "problems": self.problems.copy()}
            return Fit.from_arms(self.model, covariance=covariance, **arrays)

    return model(Logistic, fitter=lambda self, layout, size: Understating(layout, size))


def in_place(self, eta):
    eta += 1
    return eta - 1


MODELS = {
    "wrong variance function": (
        model(Poisson, variance=lambda self, mean: mean + 0.2 * mean**2),
        {"score", "draw_moments"},
    ),
    "wrong slope": (
        model(Gaussian, mean_slope=lambda self, eta: np.full_like(eta, 1.01)),
        {"mean_slope", "information"},
    ),
    "wrong link": (model(Logistic, predictor=lambda self, mean: 4 * mean - 2), {"link"}),
    "wrong weight": (
        model(Logistic, weight=lambda self, eta: 1.05 * self.mean_slope(eta)),
        {"information"},
    ),
    "wrong likelihood": (
        model(Gaussian, log_likelihood=lambda self, y, mean: -((y - mean) ** 2)),
        {"score", "information"},
    ),
    "draws the other outcome": (
        model(Logistic, draw=lambda self, mean, u, phi: 1.0 * (u > mean)),
        {"draw_moments", "fitter"},
    ),
    "draws with φ as the SD": (
        model(Gaussian, draw=lambda self, mean, u, phi: Gaussian.draw(self, mean, u, phi**2)),
        {"draw_moments", "fitter"},
    ),
    "draws on its own": (
        model(Poisson, draw=lambda self, mean, u, phi: np.random.default_rng().poisson(mean)),
        {"draws"},
    ),
    "draws fractions": (model(Poisson, draw=lambda self, mean, u, phi: 2 * mean * u), {"draws"}),
    "a scalar variance": (model(Gaussian, variance=lambda self, mean: 1.0), {"elementwise"}),
    "changes its input": (model(Gaussian, mean=in_place), {"elementwise"}),
    "overconfident fitter": (
        model(Logistic, fitter=lambda self, layout, size: OverconfidentFitter(layout, size)),
        {"fitter"},
    ),
    "a little overconfident": (understating(lambda c, exact: 0.9 * c), {"fitter"}),
    "overconfident when quick": (understating(lambda c, exact: c / (2 - exact)), {"fitter"}),
    "drops the correlations": (understating(lambda c, exact: c * np.eye(c.shape[-1])), {"fitter"}),
    "one covariance for all arms": (
        understating(lambda c, exact: np.repeat(c[:, :1], c.shape[1], axis=1)),
        {"fitter"},
    ),
}


def stopping(**methods):
    return type("Faulty", (ContrastPrecision,), methods)(delta=0.5)


def stops_if(condition, reason="precision"):
    def decide(self, view):
        half_axis = self.confidence_set(view).half_axis()
        return Decision(stop=condition(half_axis, self.delta), reason=reason)

    return stopping(decide=decide)


class Narrow(Ellipsoid):
    def half_widths(self):
        return super().half_widths() / 2


def narrow_set(self, view):
    return Narrow.wald(view.fit, view.layout.differences(), alpha=0.05, delta=self.delta)


def resets_counts(self, view):
    view.observed[:] = 0


CALLS = itertools.count()
STOPPING = {
    "stops within a band": (stops_if(lambda h, d: (h <= d) & (h > d / 2)), {"smaller_delta"}),
    "forgets the square": (stops_if(lambda h, d: h**2 <= d), {"precision"}),
    "reversed": (stops_if(lambda h, d: h >= d), {"precision", "smaller_delta"}),
    "waits for the batch": (stops_if(lambda h, d: np.full(len(h), h.max() <= d)), {"batch"}),
    "counts its calls": (stops_if(lambda h, d: (h <= d) & (next(CALLS) % 2 == 0)), {"repeatable"}),
    "gives numbers": (stops_if(lambda h, d: 1 * (h <= d)), {"decision"}),
    "gives no reason": (stops_if(lambda h, d: h <= d, reason=""), {"decision"}),
    "reads the fit in secret": (stopping(uses_fit=False), {"safeguards"}),
    "understates its widths": (stopping(confidence_set=narrow_set), {"confidence_set"}),
    "writes": (stopping(decide=resets_counts), {"inputs_untouched"}),
}


@attrs.frozen(kw_only=True)
class Generator(CovariateGenerator):
    function: Callable
    names = ("x",)

    def draw(self, rng, size):
        return {"x": self.function(rng, size)}


@attrs.frozen(kw_only=True)
class LosesNone(Generator):
    kind = "loses_none"

    function: Callable = attrs.field(init=False, default=lambda rng, size: rng.random(size))
    limit: float | None = 3.0


def moving_average(rng, size):
    noise = rng.random(size + 1)
    return noise[1:] + noise[:-1]


GENERATORS = {
    "own randomness": (lambda rng, size: np.random.default_rng().random(size), "same_seed"),
    "own seed": (lambda rng, size: np.random.default_rng(1).random(size), "same_seed"),
    "sorted": (lambda rng, size: np.sort(rng.random(size)), "independent"),
    "correlated": (moving_average, "independent"),
    "undeclared labels": (lambda rng, size: rng.choice(["a", "b"], size), "columns"),
    "not finite": (lambda rng, size: np.log(rng.normal(3, 1, size)), "columns"),
    "drops an axis": (lambda rng, size: rng.random((size, 1)).squeeze(), "columns"),
}


@pytest.mark.parametrize("name", MODELS)
def test_a_faulty_model(name):
    faulty, checks = MODELS[name]
    assert checks <= failed(faulty) <= checks | {"fitter"}  # Any fault may spoil the fit too.


@pytest.mark.parametrize("base", [Logistic, Gaussian])
def test_a_sandwich_is_not_taken_for_a_wrong_covariance(base):
    assert not failed(base(formula="y ~ x", better="higher", covariance="sandwich"))


def test_a_wrong_covariance_leaves_the_guarantees_about_the_shares():
    faulty = MODELS["a little overconfident"][0]
    report = check_design(make_design(response=faulty, stopping=ContrastPrecision(delta=0.5)))
    assert [guarantee.applies for guarantee in report.guarantees] == [True, True, False, False]


@pytest.mark.parametrize("name", STOPPING)
def test_a_faulty_stopping_rule(name):
    assert failed(STOPPING[name][0]) == STOPPING[name][1]


@pytest.mark.parametrize("name", GENERATORS)
def test_a_faulty_generator(name):
    function, check = GENERATORS[name]
    assert failed(Generator(function=function)) == {check}


def test_a_field_that_a_design_file_would_lose():
    assert failed(LosesNone(limit=None)) == {"design_file"}
