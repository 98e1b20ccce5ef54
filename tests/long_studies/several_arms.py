"""The figures in docs/several-arms.md: `python tests/long_studies/several_arms.py [STUDY ...]`."""

import sys

import numpy as np

from scara_core import BurnIn, Design, Scenario, Schedule, simulate
from scara_plugins.allocation import ControlShare, Equal, Skewed
from scara_plugins.estimand import Standardized
from scara_plugins.response import Gaussian, Logistic
from scara_plugins.stopping import Anytime, Fixed, GroupSequential, MultiArm

GAUSSIAN, LOGISTIC = (family(formula="y ~ 1", better="higher") for family in (Gaussian, Logistic))
ALLOCATIONS = {
    "`equal`": Equal(),
    "`equal`, 2:1:1:1": Equal(ratio=[2, 1, 1, 1]),
    "`skewed`, T = 2": Skewed(temperature=2),
    "the same in `control_share`, 0.35": ControlShare(rule=Skewed(temperature=2), share=0.35),
}


def run(model, rule, means, replicates, **changes):
    arms = [f"arm{k}" for k in range(len(means))]
    fields = {"allocation": Equal(), "burn_in": BurnIn(per_arm=20), "max_n": 600} | changes
    schedule = Schedule(update_every=20, look_every=20)
    design = Design(arms=arms, response=model, stopping=rule, schedule=schedule, **fields)
    etas = model.predictor(np.array(means, float)).tolist()
    scenario = Scenario(
        coefficients={arm: {"Intercept": eta} for arm, eta in zip(arms, etas, strict=True)},
        dispersion=1 if model is GAUSSIAN else None,
    )
    return simulate(design, scenario, replicates=replicates, seed=2024, workers=1).to_frame()


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def familywise(replicates=10_000):
    for model, base, good in ((GAUSSIAN, 0, 0.4), (LOGISTIC, 0.3, 0.5)):
        for name, allocation in ALLOCATIONS.items():
            rule, errors, coverage = MultiArm(looks=[200, 400, 600]), [], []
            for last in (base, good):
                trials = run(model, rule, [base] * 3 + [last], replicates, allocation=allocation)
                claims = trials.filter(like="verdict[").to_numpy() == "efficacy"
                errors.append(f"{claims[:, : 4 if last == base else 3].any(axis=1).mean():.4f}")
                coverage.append(trials["covered"].mean())
            row(model.kind, name, *errors, f"{claims[:, 3].mean():.3f}", f"{min(coverage):.3f}")


def margins(replicates=8000):
    """Each true effect is on the edge of the margin."""
    for scale, margin, edge in (("difference", 0.15, 0.45), ("ratio", 1.25, 0.48)):
        for hypothesis in ("non_inferiority", "equivalence"):
            test = {"margin": margin, "hypothesis": hypothesis}
            rules = [
                Fixed(n=600, **test),
                GroupSequential(looks=[200, 400, 600], **test),
                Anytime(tightest_at=400, **test),
            ]
            estimand, errors = Standardized(scale=scale), []
            for rule in rules:
                ends = run(LOGISTIC, rule, [0.6, edge], replicates, estimand=estimand)["conclusion"]
                errors.append(f"{ends.isin(['non_inferiority', 'within_margin']).mean():.4f}")
            row(scale, margin, hypothesis, *errors)


if __name__ == "__main__":
    for study in sys.argv[1:] or ["familywise", "margins"]:
        {"familywise": familywise, "margins": margins}[study]()
