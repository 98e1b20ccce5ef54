"""Trials with a binary response and no covariates, whose z statistics have a closed form."""

import numpy as np
import pandas as pd
from support import make_design, make_scenario

from scara_core import simulate
from scara_plugins.response import Logistic


def binary_design(stopping, arms=("control", "new"), better="higher", **changes):
    response = Logistic(formula="y ~ 1", better=better, estimator="mle")
    fields = {"arms": arms, "max_n": 600, "response": response, "stopping": stopping}
    return make_design(**fields | changes)


def counts_table(n, **events):
    """`n` patients in each arm, in turn, with each arm's events spread evenly."""
    responses = [np.diff(np.arange(n + 1) * count // n) for count in events.values()]
    return pd.DataFrame({"arm": list(events) * n, "y": np.column_stack(responses).ravel()})


def simulated(design, log_odds, replicates=200, **conditions):
    truth = {arm: {"Intercept": eta} for arm, eta in zip(design.arms, log_odds, strict=True)}
    scenario = make_scenario(coefficients=truth, covariates=[], **conditions)
    return simulate(design, scenario, replicates=replicates, seed=1, workers=1)
