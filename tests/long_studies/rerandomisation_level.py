"""Levels of the re-randomisation and Wald tests.

Run `python tests/long_studies/rerandomisation_level.py`.
The arms never differ. Optional arguments: the trials in each setting, then the stopping rules.
"""

import math
import sys

import attrs

from scara_core import BurnIn, Design, Drift, Scenario, replay, rerandomize
from scara_plugins.allocation import Floor, Skewed
from scara_plugins.covariates import Normal
from scara_plugins.response import Gaussian
from scara_plugins.stopping import ContrastPrecision, Fixed, GroupSequential

ALPHA = 0.05
REPLAYS = 99  # α × (replays + 1) is whole, so an exact test has a level of exactly α.

DESIGN = Design(
    arms=["A", "B"],
    max_n=120,
    response=Gaussian(formula="y ~ x", better="higher"),
    allocation=Floor(rule=Skewed(temperature=0.3), minimum=0.1),
    stopping=Fixed(n=60),
    burn_in=BurnIn(per_arm=6),
)
STEADY = Scenario(
    coefficients={arm: {"Intercept": 0.0, "x": 0.5} for arm in DESIGN.arms},
    covariates=[Normal(name="x")],
    dispersion=1.0,
)
STOPPING = {
    "fixed": Fixed(n=60),
    "precision": ContrastPrecision(delta=0.9),
    "group sequential": GroupSequential(looks=[20, 40, 60], terms=["Intercept"], spending="pocock"),
}
DRIFTS = {"none": None, "2 SD": Drift(per=60, response=2.0)}


def rejection_rates(design, scenario, trials):
    """The mean size of the trials, and how often each test rejects."""
    size = by_replays = by_own_stop = by_wald = 0
    for number in range(trials):
        table = replay(design, scenario, seed=2025, replicate=number)
        result = rerandomize(design, table, replicates=REPLAYS, seed=number)
        size += result.enrolled
        by_replays += result.p_value <= ALPHA
        by_own_stop += result.p_own_stop <= ALPHA
        by_wald += result.wald_p_value <= ALPHA
    return size / trials, by_replays / trials, by_own_stop / trials, by_wald / trials


if __name__ == "__main__":
    trials = int(sys.argv[1]) if len(sys.argv) > 1 else 800
    print("| stopping | drift | mean n | p_value | p_own_stop | Wald |\n" + "|---" * 6 + "|")
    for name in sys.argv[2:] or STOPPING:
        for shift, drift in DRIFTS.items():
            design, scenario = (
                attrs.evolve(DESIGN, stopping=STOPPING[name]),
                attrs.evolve(STEADY, drift=drift),
            )
            size, *rates = rejection_rates(design, scenario, trials)
            cells = (f"{p:.3f} ± {math.sqrt(p * (1 - p) / trials):.3f}" for p in rates)
            print(f"| {name} | {shift} | {size:.0f} | {' | '.join(cells)} |", flush=True)
