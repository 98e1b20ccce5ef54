"""The figures in docs/estimands.md: `python tests/long_studies/estimands.py [STUDY]`."""

import sys
import tempfile
from pathlib import Path

import attrs
from stopping_rules import row, share

from scara_core import (
    BurnIn,
    Design,
    Drift,
    Scenario,
    Schedule,
    Timing,
    example,
    load_design,
    load_scenario,
    simulate,
)
from scara_plugins.allocation import Equal, Floor, Skewed
from scara_plugins.covariates import Normal
from scara_plugins.estimand import Aipw, Standardized
from scara_plugins.response import Gaussian, Logistic
from scara_plugins.stopping import Fixed

RUN = {"replicates": 2000, "seed": 2024, "workers": 1}


def truth(model, bend, **conditions):
    """The arms cross at about x = 0. The design's model lacks the `bend`."""
    coefficients = {
        "A": {"Intercept": 0.0, "x": -0.5, "I(x ** 2)": 0.0},
        "B": {"Intercept": 0.3 - bend, "x": 0.5, "I(x ** 2)": bend},
    }
    fields = {"coefficients": coefficients, "covariates": [Normal(name="x")]}
    fields |= {"dispersion": 1} if model is Gaussian else {}
    response = model(formula="y ~ x + I(x**2)", better="higher")
    return Scenario(response=response, **fields | conditions)


def adaptation():
    skewed = Skewed(temperature=1)
    floor = Floor(minimum=0.1, rule=skewed)
    late = {"timing": Timing(accrual_rate=1, delay=50), "dropout": 0.15}
    level = {"Intercept": 0.0, "x": 0.5, "I(x ** 2)": 0.0}
    drift = {"drift": Drift(per=600, response=2), "coefficients": {"A": level, "B": level}}
    cases = {
        "binary, right model": (Logistic, floor, truth(Logistic, 0)),
        "binary, wrong model": (Logistic, floor, truth(Logistic, -0.7)),
        "normal, right model": (Gaussian, floor, truth(Gaussian, 0)),
        "normal, wrong model": (Gaussian, floor, truth(Gaussian, -0.4)),
        "the same, with delay and drop-out": (Gaussian, floor, truth(Gaussian, -0.4, **late)),
        "the same, with no floor": (Gaussian, skewed, truth(Gaussian, -0.4)),
        "the same, with equal allocation": (Gaussian, Equal(), truth(Gaussian, -0.4)),
        "no effect, and a trend over time": (Gaussian, floor, truth(Gaussian, 0, **drift)),
    }
    row("case", "estimand", "bias", "standard deviation", "coverage", "no estimate")
    for name, (model, allocation, scenario) in cases.items():
        for estimand in (Standardized(), Aipw()):
            design = Design(
                arms=["A", "B"],
                max_n=600,
                response=model(formula="y ~ x", better="higher"),
                estimand=estimand,
                allocation=allocation,
                stopping=Fixed(n=600),
                burn_in=BurnIn(per_arm=20),
                schedule=Schedule(update_every=20),
            )
            frame = simulate(design, scenario, **RUN).to_frame()
            found = frame.dropna(subset="error[B - A]")
            error = found["error[B - A]"]
            bias = f"{error.mean():+.4f} ± {error.sem():.4f}"
            lost = f"{1 - len(found) / len(frame):.3f}"
            row(name, estimand.kind, bias, f"{error.std():.3f}", share(found.covered), lost)


def sepsis():
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "sepsis.toml").write_text(example("sepsis"), encoding="utf-8")
        design, scenario = load_design(path), load_scenario(path)
    null = attrs.evolve(scenario, coefficients={arm: {"Intercept": -1.3} for arm in design.arms})
    row("estimand", "power", "type I error")
    for estimand in (Standardized(), Aipw()):
        changed = attrs.evolve(design, estimand=estimand)
        frames = (simulate(changed, each, **RUN).to_frame() for each in (scenario, null))
        row(estimand.kind, *(share(frame.conclusion == "efficacy") for frame in frames))


if __name__ == "__main__":
    for name in sys.argv[1:] or ("adaptation", "sepsis"):
        {"adaptation": adaptation, "sepsis": sepsis}[name]()
