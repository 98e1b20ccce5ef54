"""Each slip in a likelihood model, or in its fitter, fails the check that is meant for it."""

import attrs
import numpy as np
import pytest

from scara_core import JointFitter
from scara_core.fitting.fit import arrays_of, with_arrays
from scara_core.fitting.numpy_fitter import NumpyFitter
from scara_core.interfaces.likelihood import LikelihoodModel
from scara_core.testing import check_component
from scara_plugins.response import Exponential, Logistic, NegativeBinomial, Weibull


def failed(base, fields=(), **methods):
    formula = "y ~ x" if base in (Logistic, NegativeBinomial) else "Surv(time, event) ~ x"
    model = type("Faulty", (base,), methods)(formula=formula, better="higher", **dict(fields))
    return {result.check: result.detail for result in check_component(model).failures}


def exponential(censored):
    """Methods in which `censored(cumulative hazard, eta)` is a censored time's log-likelihood."""

    def log_likelihood(self, sample, eta, parameters):
        hazard = sample.responses * np.exp(eta)
        return np.where(sample.events, eta - hazard, censored(hazard, eta))

    inherited = ("derivatives", "weight", "event_probability")
    return {"log_likelihood": log_likelihood} | {n: getattr(LikelihoodModel, n) for n in inherited}


def weibull_derivatives(change):
    def derivatives(self, sample, eta, parameters):
        value, first, second = Weibull.derivatives(self, sample, eta, parameters)
        return value, *change(first, second, parameters[0])

    return {"derivatives": derivatives}


def fitting(fit):
    """`fit(the usual fit function, sample)` replaces the fitter's own."""

    class Fitter(JointFitter):
        def fit(self, sample, previous=None):
            return fit(JointFitter(self.layout).fit, sample)

    return {"fitter": lambda self, layout, replicates: Fitter(layout)}


def scaled(name, change):
    def fit(usual, sample):
        found = usual(sample)
        return with_arrays(found, **{name: change(arrays_of(found)[name])})

    return fitting(fit)


def test_a_sound_model_with_only_the_required_methods_passes():
    assert not failed(Exponential, **exponential(lambda hazard, eta: -hazard))


@pytest.mark.parametrize(
    "censored",
    [
        lambda hazard, eta: eta - hazard,
        lambda hazard, eta: np.log(-np.expm1(-hazard)),
        lambda hazard, eta: 0 * hazard,
        lambda hazard, eta: 1 - hazard,
    ],
    ids=["as an event", "wrong tail", "dropped", "off by a constant"],
)
def test_a_slip_in_censoring(censored):
    assert set(failed(Exponential, **exponential(censored))) == {"censoring"}


SLIPS = {
    "a draw that is right only at a shape of 1": (
        Weibull,
        {"draw": lambda self, eta, p, u: (-np.log1p(-u)) ** (1 / p[0]) / np.exp(eta)},
        {"draw_moments", "score"},
    ),
    "the median as the mean": (
        Exponential,
        {"mean": lambda self, eta, p: np.log(2) / np.exp(eta)},
        {"draw_moments"},
    ),
    "a Poisson variance": (
        NegativeBinomial,
        {"variance": lambda self, eta, p: np.exp(eta)},
        {"draw_moments"},
    ),
    "a mean that turns": (
        Exponential,
        {"mean": lambda self, eta, p: 1 + (eta - 3) ** 2},
        {"monotone"},
    ),
    "one shape for the batch": (
        Weibull,
        {"mean": lambda self, eta, p: Weibull.mean(self, eta, [p[0].mean()])},
        {"elementwise"},
    ),
    "a weight that ignores follow-up": (
        Exponential,
        {"weight": lambda self, eta, p, follow_up: np.ones_like(eta)},
        {"information"},
    ),
    "a likelihood counted twice": (
        Exponential,
        {
            "derivatives": lambda self, s, eta, p: (
                2 * (s.events * eta - (hazard := s.responses * np.exp(eta))),
                [2 * (s.events - hazard)],
                {(0, 0): -2 * hazard},
            )
        },
        {"information", "derivatives", "fitter"},
    ),
    "a slope in the logarithm of the shape": (
        Weibull,
        weibull_derivatives(lambda first, second, shape: ([first[0], first[1] * shape], second)),
        {"derivatives"},
    ),
    "no mixed derivative": (
        Weibull,
        weibull_derivatives(lambda first, second, _: (first, second | {(0, 1): 0 * first[0]})),
        {"derivatives"},
    ),
}


@pytest.mark.parametrize(("base", "methods", "checks"), SLIPS.values(), ids=SLIPS)
def test_a_slip_in_a_function(base, methods, checks):
    assert checks <= set(failed(base, **methods)) <= checks | {"fitter"}


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        (scaled("joint_covariance", lambda v: 0.75 * v), "standard errors are not those"),
        (scaled("joint_covariance", lambda v: v * np.eye(v.shape[1])), "a combination of"),
        (scaled("coefficients", lambda v: 0.9 * v + 0.1 * v.mean(axis=0)), "other trials"),
        (scaled("parameters", np.log1p), "estimates of shape are off"),
        (fitting(lambda usual, s: usual(attrs.evolve(s, events=s.known))), "are off by"),
        (fitting(lambda usual, s: usual(attrs.evolve(s, offset=0 * s.offset))), "are off by"),
    ],
)
def test_a_slip_in_a_fitter(methods, message):
    found = failed(Weibull, {"offset": "w"}, **methods)
    assert set(found) == {"fitter"}
    assert message in found["fitter"]


def test_a_fitter_for_separate_arms_fails_only_in_a_model_across_them():
    own = {"fitter": lambda self, layout, replicates: NumpyFitter(layout, replicates)}
    assert not failed(Logistic, **own)
    assert "return a JointFitter" in failed(Logistic, {"shared": "z"}, **own)["fitter"]
