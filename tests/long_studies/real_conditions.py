"""The figures in docs/real-conditions.md: `python tests/long_studies/real_conditions.py`."""

from stopping_rules import row, share

from scara_core import BurnIn, Design, Drift, Scenario, Schedule, Timing, simulate
from scara_plugins.allocation import Equal, Skewed
from scara_plugins.covariates import Normal
from scara_plugins.response import Gaussian, Logistic, Poisson, QuasiPoisson
from scara_plugins.stopping import ContrastPrecision, Fixed

MODEL = {"formula": "y ~ x", "better": "higher"}
TRUTH = {"A": {"Intercept": 0.0, "x": -0.5}, "B": {"Intercept": 0.5, "x": 0.5}}


def run(changes, conditions):
    fields = {"allocation": Skewed(temperature=2), "burn_in": BurnIn(per_arm=20), "max_n": 3000}
    design = Design(arms=["A", "B"], **fields | changes)
    scenario = Scenario(coefficients=TRUTH, covariates=[Normal(name="x")], **conditions)
    return simulate(design, scenario, replicates=4000, seed=2024, workers=1).to_frame()


def conditions():
    row("condition", "enrolled", "observed", "correct allocation", "coverage", "final coverage")
    drift = {"drift": Drift(per=400, response=1.5)}
    cases = {
        "none": ({}, {}),
        "delay of 100 arrivals": ({}, {"timing": Timing(accrual_rate=1, delay=100)}),
        "20% drop out": ({}, {"dropout": 0.2}),
        "update and look every 100": ({"schedule": Schedule(update_every=100, look_every=100)}, {}),
        "x drifts by 1 SD": ({}, {"drift": Drift(per=400, covariates={"x": 1})}),
        "log odds drift by 1.5": ({}, drift),
        "the same, equal allocation": ({"allocation": Equal()}, drift),
    }
    base = {"response": Logistic(**MODEL), "stopping": ContrastPrecision(delta=0.6)}
    for name, (changes, condition) in cases.items():
        frame = run(base | changes, condition)
        sizes = (f"{frame[column].mean():.0f}" for column in ("sample_size", "observed"))
        final = share(frame.final_covered) if "final_covered" in frame else ""
        row(name, *sizes, f"{frame.correct_allocation.mean():.3f}", share(frame.covered), final)


def sandwich():
    row("truth", "fitted", "covariance", "100 patients", "1,000 patients")
    counts = {"response": QuasiPoisson(**MODEL), "dispersion": 3}
    cases = [
        (counts, Poisson, "model"),
        (counts, Poisson, "sandwich"),
        (counts, QuasiPoisson, "model"),
        ({"response": Poisson(**MODEL)}, Poisson, "sandwich"),
        ({"response": Gaussian(**MODEL), "dispersion": 1}, Gaussian, "sandwich"),
    ]
    for condition, family, covariance in cases:
        response = family(**MODEL, covariance=covariance)
        frames = (
            run({"response": response, "stopping": Fixed(n=n), "allocation": Equal()}, condition)
            for n in (100, 1000)
        )
        row(
            condition["response"].kind, family.kind, covariance, *(share(f.covered) for f in frames)
        )


if __name__ == "__main__":
    conditions()
    sandwich()
