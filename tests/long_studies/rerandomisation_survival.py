"""How often the re-randomisation test rejects at 0.05 for a time to event, when no arm is better.

Usage: python tests/long_studies/rerandomisation_survival.py [TRIALS]
"""

import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

from live_support import as_of, simulated_follow_up, survival_design

from scara_core import Schedule, rerandomize
from scara_plugins.allocation import Floor, Skewed
from scara_plugins.response import Exponential
from scara_plugins.stopping import GroupSequential


def main(trials):
    design = survival_design(
        response=Exponential(formula="Surv(months, died) ~ 1", shared="x", better="higher"),
        allocation=Floor(rule=Skewed(temperature=0.5), minimum=0.1),
        stopping=GroupSequential(looks=[15, 30]),
        schedule=Schedule(update_every=4),
    )
    p_values = []
    for seed in range(trials):
        result, table = simulated_follow_up(design, seed)
        table = as_of(table, result["duration"])
        test = rerandomize(design, table, entry="entry", replicates=39, seed=seed)
        p_values.append((test.p_value, test.wald_p_value))
    for name, rate in zip(
        ("re-randomisation", "Wald"), np.mean(np.array(p_values) <= 0.05, axis=0), strict=True
    ):
        print(f"{name}: {rate:.3f} ± {np.sqrt(rate * (1 - rate) / trials):.3f}, in {trials} trials")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 400)
