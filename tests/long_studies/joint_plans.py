"""Compares `plan` with simulation for models across the arms; prints the table in theorems.md."""

import argparse

import attrs
import numpy as np

from scara_core import (
    BurnIn,
    Design,
    Prior,
    Registry,
    Scenario,
    Schedule,
    Timing,
    plan,
    simulate,
)
from scara_plugins.allocation import Equal, Skewed
from scara_plugins.covariates import Uniform
from scara_plugins.stopping import ContrastPrecision

SIZE = 600
SURVIVAL = {
    "median": {"A": 6},
    "hazard_ratio": {"B": 0.7},
    "timing": Timing(accrual_rate=5, accrual_changes=[(6, 10)], loss_rate=0.01, follow_up=18),
}
WEIBULL = SURVIVAL | {"parameters": {"shape": 1.4}}
COUNTS = {"mean": {"A": 2}, "rate_ratio": {"B": 1.4}}
ORDINAL = {"level_probabilities": [0.2, 0.3, 0.3, 0.2], "odds_ratio": {"B": 1.6}}
CASES = {
    "logistic": ({}, {"risk": {"A": 0.35, "B": 0.45}}),
    "gaussian": ({"prior": Prior(sd=5)}, {"mean": {"A": 0, "B": 0.4}, "dispersion": 1.0}),
    "poisson": ({"offset": "log(years)"}, COUNTS),
    "negative_binomial": ({"offset": "log(years)"}, COUNTS | {"parameters": {"theta": 2}}),
    "ordinal": ({"levels": [1, 2, 3, 4]}, ORDINAL),
    "exponential": ({}, SURVIVAL),
    "weibull": ({}, WEIBULL),
    "cox": ({}, WEIBULL),
}


def row(kind, allocation, replicates, seed):
    fields, stated = CASES[kind]
    formula = "Surv(t, died) ~ 1" if "timing" in stated else "y ~ 1"
    response = Registry.installed().find("response", kind)
    design = Design(
        arms=["A", "B"],
        max_n=3 * SIZE,
        response=response(formula=formula, shared="x", better="higher", **fields),
        allocation=allocation,
        stopping=ContrastPrecision(delta=0.3),
        burn_in=BurnIn(per_arm=15),
    )
    covariates = [Uniform(name="x", low=-1, high=2), Uniform(name="years", low=0.5, high=2)]
    scenario = Scenario(covariates=covariates, shared={"x": 0.5}, **stated)
    delta = plan(design, scenario, budget=SIZE).half_axis
    design = attrs.evolve(design, stopping=ContrastPrecision(delta=delta))
    limits = plan(design, scenario)
    # Looks at every fifth response add about two to the size, and save most of the time.
    design = attrs.evolve(design, schedule=Schedule(update_every=5, look_every=5))
    trials = simulate(design, scenario, replicates=replicates, seed=seed, workers=1).to_frame()
    sizes, shares = trials["sample_size"], trials["share[B]"]
    variance = (sizes * (shares - shares.mean()) ** 2).mean()
    sigma = "none" if limits.Sigma is None else f"{limits.Sigma[1, 1]:.2f}"
    cells = [
        f"`{kind}`",
        f"`{allocation.kind}`",
        limits.n_opt,
        f"{sizes.mean():.0f} ± {sizes.sem():.0f}",
        f"{limits.share['B']:.3f}",
        f"{shares.mean():.3f} ± {shares.sem():.3f}",
        sigma,
        f"{variance:.2f} ± {variance * np.sqrt(2 / replicates):.2f}",
    ]
    return f"| {' | '.join(map(str, cells))} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    print("| Model | Allocation | n_opt | Mean τ | ν | Mean share | Σ | τ × variance of share |")
    print("|---" * 8 + "|")
    for number, kind in enumerate(CASES):
        for allocation in (Equal(), Skewed()):
            print(row(kind, allocation, options.replicates, options.seed + number), flush=True)
