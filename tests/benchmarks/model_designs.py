"""Two-arm designs with `skewed` and a refit after each patient, for timing the models.

`python model_designs.py KIND TERMS PATIENTS REPLICATES` prints µs of CPU a patient. It uses only
what release 0.1.0 has, so that the Python of a release can run it too.
"""

import sys
import time

import attrs
import numpy as np

from scara_core import BurnIn, Design, Scenario, simulate
from scara_plugins import response
from scara_plugins.allocation import Skewed
from scara_plugins.covariates import Normal
from scara_plugins.stopping import Fixed

CUTPOINTS = [-1.5, -0.5, 0.5, 1.5]
PARAMETERS = {
    "weibull": {"shape": 1.3},
    "cox": {"shape": 1.3},
    "ordinal": {"cutpoints": CUTPOINTS},
    "negative_binomial": {"theta": 2.0},
}


@attrs.frozen(kw_only=True)
class NumpyLogistic(response.Logistic):
    """A subclass is a third party's family, which the compiled kernel does not fit."""


def model_of(kind, right):
    left = "Surv(t, e)" if kind in ("weibull", "cox") else "y"
    fields = {"formula": f"{left} ~ {right}", "better": "higher"}
    if kind == "numpy":
        return NumpyLogistic(**fields)
    if kind == "statsmodels":
        return response.StatsmodelsGLM(family="Binomial", **fields)
    if kind == "ordinal":
        fields["levels"] = [1, 2, 3, 4, 5]
    return getattr(response, kind.title().replace("_", ""))(**fields)


def true_coefficients(terms):
    slopes = np.random.default_rng(0).normal(0, 0.7 / np.sqrt(terms), (2, terms))
    slopes[0, 0] = 0.0
    return slopes


def case(kind, terms, patients):
    names = [f"x{j}" for j in range(1, terms)]
    design = Design(
        arms=["A", "B"],
        max_n=patients,
        response=model_of(kind, " + ".join(names)),
        burn_in=BurnIn(per_arm=max(15, 5 * terms)),
        allocation=Skewed(),
        stopping=Fixed(n=patients),
    )
    coefficients = {
        arm: dict(zip(["Intercept", *names], row, strict=True))
        for arm, row in zip("AB", true_coefficients(terms), strict=True)
    }
    extra = {"parameters": PARAMETERS[kind]} if kind in PARAMETERS else {}
    covariates = [Normal(name=name) for name in names]
    return design, Scenario(coefficients=coefficients, covariates=covariates, **extra)


def microseconds(kind, terms, patients, replicates):
    """CPU time for each patient, once everything is imported and compiled."""
    warm_up = case(kind, terms, 10 * max(terms, 3) + 4)
    simulate(*warm_up, replicates=2, seed=1, workers=1)
    start = time.process_time()
    simulate(*case(kind, terms, patients), replicates=replicates, seed=1, workers=1)
    return 1e6 * (time.process_time() - start) / (replicates * patients)


if __name__ == "__main__":
    print(microseconds(sys.argv[1], *map(int, sys.argv[2:])))
