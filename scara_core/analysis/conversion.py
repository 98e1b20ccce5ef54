"""An arm's fit as a statsmodels result. This module imports statsmodels, so import it late."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.genmod import families
from statsmodels.genmod.generalized_linear_model import GLM, GLMResults, GLMResultsWrapper

from scara_core.analysis.estimates import ArmFit
from scara_core.base.arrays import Floats
from scara_core.base.component import blame
from scara_core.base.errors import InputError, shown
from scara_core.interfaces.family import as_glm
from scara_core.interfaces.response import ResponseModel


def to_glm_results(arm: ArmFit, response: str) -> Any:
    """scara's own estimates and covariance. Nothing is refitted, which would undo Firth's."""
    if arm.layout.is_joint:
        raise InputError(
            "only a GLM that is fitted in each arm, without shared terms, an offset or a prior, "
            "converts to statsmodels. Use summary(), contrasts() or confidence_set."
        )
    model = as_glm(arm.layout.model)
    if arm.problem or arm.undetermined:
        why = (arm.problem.name if arm.problem else "undetermined").lower()
        raise InputError(
            f"arm {shown(arm.name)} has no usable fit to convert ({why}). "
            "See the analysis's warnings."
        )
    with blame(model):
        family = model.statsmodels_family() or ModelFamily(model)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*does not respect the domain")
        glm = GLM(
            pd.Series(arm.responses, name=response),
            pd.DataFrame(np.array(arm.patients.x), columns=list(arm.layout.terms)),
            family=family,
        )
    glm.mu = glm.predict(arm.coefficients)
    glm.scale, glm.scaletype = arm.dispersion, "X2" if model.estimates_dispersion else 1.0
    results = GLMResults(glm, arm.coefficients.copy(), arm.covariance / glm.scale, glm.scale)
    results.method = "Firth" if model.uses_firth else "MLE"
    results.converged, results.fit_history = True, {"iteration": 0}
    if model.covariance == "sandwich":
        results.cov_type = "HC0"
    return GLMResultsWrapper(results)


class ModelLink(families.links.Link):  # type: ignore[misc]
    """The link of a model that statsmodels does not have."""

    def __init__(self, model: ResponseModel) -> None:
        self.model = model

    def __call__(self, p: Floats) -> Floats:
        return self.model.predictor(np.asarray(p, dtype=float))

    def inverse(self, z: Floats) -> Floats:
        return self.model.mean(np.asarray(z, dtype=float))

    def inverse_deriv(self, z: Floats) -> Floats:
        return self.model.mean_slope(np.asarray(z, dtype=float))

    def deriv(self, p: Floats) -> Floats:
        return 1 / self.inverse_deriv(self(p))

    def deriv2(self, p: Floats) -> Floats:
        eta = self(p)
        bend = (self.inverse_deriv(eta + 1e-5) - self.inverse_deriv(eta - 1e-5)) / 2e-5
        return -bend / self.inverse_deriv(eta) ** 3


class _ModelVariance:
    def __init__(self, model: ResponseModel) -> None:
        self.model = model

    def __call__(self, mu: Floats) -> Floats:
        return self.model.variance(np.asarray(mu, dtype=float))

    def deriv(self, mu: Floats) -> Floats:
        step = 1e-6 * np.abs(mu) + 1e-12
        return (self(mu + step) - self(mu - step)) / (2 * step)


class ModelFamily(families.Family):  # type: ignore[misc]
    """The family of such a model. Its log-likelihood lacks the terms that are free of the mean."""

    def __init__(self, model: ResponseModel) -> None:
        self.model = model
        self.links = self.safe_links = [ModelLink]
        super().__init__(ModelLink(model), _ModelVariance(model))

    def loglike_obs(
        self, endog: Floats, mu: Floats, var_weights: Any = 1.0, scale: float = 1.0
    ) -> Floats:
        return np.asarray(self.model.log_likelihood(endog, mu) * var_weights / scale)

    def _resid_dev(self, endog: Floats, mu: Floats) -> Floats:
        # The saturated mean is kept off the ends of its range, where log(0) would arise.
        top = 1 - 1e-15 if self.model.support == "binary" else np.inf
        best = endog if self.model.support == "real" else np.clip(endog, 1e-100, top)
        return 2 * (self.loglike_obs(endog, best) - self.loglike_obs(endog, mu))
