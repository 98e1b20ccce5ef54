"""Prints a digest of the seeded results of designs that together run every compiled entry point.

`run` compares the output under the oldest and the newest numba.
"""

import hashlib

from scara_core import BurnIn, Design, Scenario, simulate
from scara_plugins.allocation import BBB07
from scara_plugins.covariates import Normal
from scara_plugins.response import Logistic, NegativeBinomial
from scara_plugins.stopping import Fixed

MODELS_AND_PARAMETERS = {
    "separate arms": (Logistic(formula="y ~ x", better="higher"), None),
    "a shared term": (Logistic(formula="y ~ 1", shared="x", better="higher"), None),
    "counts": (NegativeBinomial(formula="y ~ x", better="lower"), {"theta": 2.0}),
}

for name, (model, parameters) in MODELS_AND_PARAMETERS.items():
    design = Design(
        arms=["A", "B"],
        max_n=300,
        response=model,
        burn_in=BurnIn(per_arm=10),
        allocation=BBB07(),
        stopping=Fixed(n=300),
    )
    scenario = Scenario(
        coefficients={"A": {"Intercept": 0.3, "x": 0.5}, "B": {"Intercept": 0.0, "x": 0.5}},
        covariates=[Normal(name="x")],
        parameters=parameters,
    )
    result = simulate(design, scenario, replicates=20, seed=1, workers=1)
    # Seventeen digits tell any two numbers apart.
    table = result.to_frame().to_csv(float_format="%.17g")
    print(name, hashlib.sha256(table.encode()).hexdigest())
