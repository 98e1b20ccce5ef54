"""The figures in docs/stopping.md: `python tests/long_studies/stopping_rules.py [STUDY ...]`."""

import sys

import attrs
import numpy as np

from scara_core import (
    BurnIn,
    Decision,
    Design,
    Ellipsoid,
    Metric,
    Scenario,
    Schedule,
    StoppingRule,
    Timing,
    simulate,
)
from scara_plugins.allocation import Equal, Skewed
from scara_plugins.covariates import Normal
from scara_plugins.response import Gaussian, Logistic, QuasiPoisson
from scara_plugins.stopping import Anytime, ContrastPrecision, GroupSequential, ProfilePrecision

GAUSSIAN, LOGISTIC, COUNTS = (
    family(formula="y ~ x", better="higher") for family in (Gaussian, Logistic, QuasiPoisson)
)
ADAPTIVE = Skewed(temperature=2)


def run(model, rule, replicates, effect=0.0, conditions=None, **changes):
    fields = {"allocation": Equal(), "burn_in": BurnIn(per_arm=20), "max_n": 2000} | changes
    design = Design(arms=["A", "B"], response=model, stopping=rule, **fields)
    level = 1.0 if model is COUNTS else 0.0
    scenario = Scenario(
        coefficients={
            "A": {"Intercept": level, "x": 0.3},
            "B": {"Intercept": level + effect, "x": 0.3},
        },
        covariates=[Normal(name="x")],
        dispersion={GAUSSIAN: 1, COUNTS: 3}.get(model),
        **conditions or {},
    )
    return simulate(design, scenario, replicates=replicates, seed=2024, workers=1).to_frame()


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def share(happened, digits=3):
    metric = Metric.of(happened)
    return f"{metric.mean:.{digits}f} ± {metric.mcse:.{digits}f}"


def guard():
    row("response", "rule", "δ", "patients", "coverage", "patients, guarded", "coverage, guarded")
    profiles = {"low": {"x": -1}, "high": {"x": 1}}
    for model, deltas in ((GAUSSIAN, (1.0, 0.7, 0.35)), (COUNTS, (1.0, 0.7, 0.35))):
        rules = [ContrastPrecision(delta=delta, terms=["Intercept"]) for delta in deltas]
        rules += [
            ContrastPrecision(delta=1.0),
            ProfilePrecision(profiles=profiles, delta=1.0, scale="link"),
        ]
        for rule in rules:
            cells = []
            for on in (False, True):
                frame = run(model, attrs.evolve(rule, guard=on), 10_000, burn_in=BurnIn(per_arm=5))
                cells += [f"{frame.sample_size.mean():.0f}", share(frame.covered)]
            name = f"`{rule.kind}`" + (", intercept" if getattr(rule, "terms", None) else "")
            row(model.kind, name, rule.delta, *cells)


def group_sequential():
    row(
        "response",
        "allocation",
        "rule",
        "conditions",
        "type I error",
        "power",
        "patients",
        "coverage",
    )
    plain = GroupSequential(looks=[100, 200, 300], terms=["Intercept"], sides=1, alpha=0.025)
    late = {"timing": Timing(accrual_rate=1, delay=30), "dropout": 0.15}
    cases = [
        (GAUSSIAN, Equal(), {}, None),
        (GAUSSIAN, Equal(), {"spending": "pocock"}, None),
        (GAUSSIAN, Equal(), {"spending": "pocock", "sides": 2, "alpha": 0.05}, None),
        (GAUSSIAN, Equal(), {"beta": 0.2}, None),
        (GAUSSIAN, Equal(), {}, late),
        (GAUSSIAN, ADAPTIVE, {}, None),
        (LOGISTIC, Equal(), {}, None),
        (LOGISTIC, ADAPTIVE, {}, None),
        (GAUSSIAN, Skewed(temperature=0.5), {}, None),
        (GAUSSIAN, Skewed(temperature=0.5), {"looks": [300]}, None),
    ]
    for model, allocation, fields, conditions in cases:
        rule = attrs.evolve(plain, **fields)
        changes = {"allocation": allocation, "max_n": 300, "schedule": Schedule(look_every=100)}
        null = run(model, rule, 20_000, 0.0, conditions, **changes)
        real = run(model, rule, 4000, 0.33 if model is GAUSSIAN else 0.7, conditions, **changes)
        row(
            model.kind,
            allocation.kind + (f", T = {allocation.temperature:g}" if allocation.uses_fit else ""),
            fields,
            "delay, drop-out" if conditions else "",
            share(null.conclusion == "efficacy", 4),
            share(real.conclusion == "efficacy"),
            f"{null.sample_size.mean():.0f}, {real.sample_size.mean():.0f}",
            share(real.get("final_covered", real.covered)),
        )


@attrs.frozen(kw_only=True)
class NaiveWald(StoppingRule):
    """The fixed-size test at 5%, made after every patient."""

    def decide(self, view):
        contrast = view.layout.differences(terms=["Intercept"])
        found = Ellipsoid.wald(view.fit, contrast, alpha=0.05)
        return Decision(stop=~found.contains(np.zeros(1)), reason="efficacy")


def anytime():
    row("response", "allocation", "Wald", "anytime", "anytime, both terms")
    rules = (NaiveWald(), Anytime(tightest_at=300, terms=["Intercept"]), Anytime(tightest_at=300))
    for model in (GAUSSIAN, LOGISTIC, COUNTS):
        for allocation in (Equal(), ADAPTIVE):
            frames = (run(model, rule, 2000, allocation=allocation, max_n=1000) for rule in rules)
            row(model.kind, allocation.kind, *(share(f.conclusion == "efficacy") for f in frames))


STUDIES = {study.__name__: study for study in (guard, group_sequential, anytime)}

if __name__ == "__main__":
    for name in sys.argv[1:] or STUDIES:
        print(f"\n{name}")
        STUDIES[name]()
