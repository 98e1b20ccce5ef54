"""The kit passes sound estimands, and catches the slips that an author is likely to make."""

import attrs
import numpy as np
import pytest
from support import make_design

from scara_core import Covariate, Effects, Estimand, Prior
from scara_core.testing import check_component
from scara_plugins.allocation import Skewed
from scara_plugins.estimand import Standardized
from scara_plugins.response import Cox, Gaussian, Logistic

NUMBER = {"covariates": {"x": Covariate()}, "allocation": Skewed()}
NORMAL = make_design(response=Gaussian(formula="y ~ x", better="lower"), **NUMBER)
BINARY = make_design(**NUMBER)


class Average(Estimand):
    def effects(self, view):
        x, n = view.history.patients.x, view.enrolled
        each, values, covariance = view.fit.average(x, np.full(x.shape[:2], 1 / n))
        spread = each - values[:, None]
        return self.changed(values, covariance, spread.mT @ spread / n**2)

    def changed(self, values, of_fit, of_covariates):
        return Effects(values=values, covariance=of_fit + of_covariates)

    def true_values(self, population):
        return population.means.mean(axis=0)


def slip(changed):
    return type("Slip", (Average,), {"changed": staticmethod(changed)})()


def effects(values, covariance):
    return Effects(values=values, covariance=covariance)


class NoDeltaMethod(Average):
    def changed(self, values, of_fit, of_covariates):
        return effects(np.log(values), of_fit + of_covariates)

    def true_values(self, population):
        return np.log(population.means.mean(axis=0))


class HigherIsAlwaysBetter(Average):
    def direction(self, layout):
        return 1.0


class TrueOnTheLinksScale(Average):
    def true_values(self, population):
        return population.predictors.mean(axis=0)


class WrongTransform(Average):
    def mean_transform(self, layout):
        return np.log, np.exp


class Unadjusted(Average):
    def effects(self, view):
        past = view.history
        given = np.where(past.arms[..., None] == [0, 1], past.responses[..., None], np.nan)
        variances = np.nanvar(given, axis=1) / view.observed
        return effects(np.nanmean(given, axis=1), variances[..., None] * np.eye(2))


SLIPS = {
    "one value too few": (slip(lambda v, f, c: effects(v[:, 1:], f)), NORMAL, "shapes"),
    "mean over the batch": (slip(lambda v, f, c: effects(v, f + c.mean(0))), NORMAL, "batch"),
    "one triangle": (slip(lambda v, f, c: effects(v, f + np.tril(c))), NORMAL, "covariance"),
    "negative": (slip(lambda v, f, c: effects(v, f - 9 * c)), NORMAL, "covariance"),
    "first arm": (
        slip(lambda v, f, c: effects(v, f + c + f[:, :1, :1] * np.eye(2) / 20)),
        NORMAL,
        "symmetric",
    ),
    "arms independent": (slip(lambda v, f, c: effects(v, f + c * np.eye(2))), NORMAL, "coverage"),
    "covariates fixed": (slip(lambda v, f, c: effects(v, f)), NORMAL, "coverage"),
    "no delta method": (NoDeltaMethod(), BINARY, "coverage"),
    "direction": (HigherIsAlwaysBetter(), NORMAL, "direction"),
    "true value": (TrueOnTheLinksScale(), BINARY, "true_values"),
    "unadjusted": (Unadjusted(), NORMAL, "true_values"),
    "transform": (WrongTransform(), BINARY, "mean_transform"),
}


@pytest.mark.parametrize(("estimand", "design", "check"), SLIPS.values(), ids=SLIPS)
def test_a_slip_fails_its_own_check(estimand, design, check):
    assert [r.check for r in check_component(estimand, design=design).failures] == [check]


@pytest.mark.parametrize(
    ("estimand", "changes"),
    [
        (Average(), {}),
        (Unadjusted(), {"allocation": make_design().allocation}),
        (
            Standardized(scale="odds_ratio", subgroup={"x": [0, 9]}),
            {
                "response": Logistic(
                    formula="y ~ 1", shared="x", better="lower", prior=Prior(sd=0.1)
                )
            },
        ),
        (Standardized(), {"response": Cox(formula="Surv(t, d) ~ x", better="higher")}),
    ],
)
def test_a_sound_estimand_is_checked_and_passes(estimand, changes):
    report = check_component(estimand, design=attrs.evolve(NORMAL, **changes))
    passed = {result.check for result in report.checks if result.status == "passed"}
    assert report.ok
    assert passed >= {"symmetric", "direction", "true_values", "coverage"}
