"""The true values of what a stopping rule acts on."""

from functools import lru_cache

import numpy as np

from scara_core.base.arrays import Floats
from scara_core.base.component import blame, label
from scara_core.base.errors import PluginError, located, shown
from scara_core.design.population import covariate_sample, true_terms
from scara_core.design.truth import Truth
from scara_core.interfaces.estimand import Population
from scara_core.interfaces.family import family_of


@lru_cache(maxsize=16)
def tested_values(truth: Truth) -> Floats | None:
    """The coefficients `(arms, terms)` or, with an estimand, its values `(arms, 1)`, if known."""
    if not effect_drifts(truth):
        return values_at_start(truth)
    # The average effect then depends on when the trial ends, unless there is none.
    alike = (truth.coefficients == truth.coefficients[0]).all()
    return np.zeros((len(truth.coefficients), 1)) if alike else None


def effect_drifts(truth: Truth) -> bool:
    """Whether the rule acts on an estimand whose values can change over time."""
    drift = truth.scenario.drift
    if truth.layout.estimand is None or drift is None:
        return False
    return bool(drift.response or drift.population or any(drift.covariates.values()))


@lru_cache(maxsize=16)
def values_at_start(truth: Truth) -> Floats | None:
    """`tested_values` at time 0. They say which hypotheses are true, whatever the drift."""
    if (estimand := truth.layout.estimand) is None:
        return truth.estimand
    population = population_of(truth)
    with blame(estimand), np.errstate(all="ignore"):
        values = estimand.true_values(population)
    if values is not None and np.shape(values) != (len(truth.layout.arms),):
        raise PluginError(
            f"estimand {label(estimand)} gave the true values {shown(values)}. "
            "Give one for each arm, or None."
        )
    return None if values is None or not np.isfinite(values).all() else np.array(values)[:, None]


def population_of(truth: Truth) -> Population:
    model, columns = truth.model, covariate_sample(truth.scenario.covariates)
    with located("[scenario] covariates"):
        x = true_terms(truth.encoder, columns)[0]
        patients = truth.layout.patients(columns, (len(x),))
    # Arm by arm, so that arms with the same coefficients get the very same values.
    eta = np.stack([x @ each.copy() for each in truth.coefficients], axis=1)
    with blame(model), np.errstate(all="ignore"):
        means = family_of(model).mean(eta, truth.parameters)
    return Population(
        layout=truth.layout,
        patients=patients,
        means=means,
        predictors=None if truth.estimand is None else eta,
    )
