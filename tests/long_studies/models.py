"""The figures in docs/models.md: `python tests/long_studies/models.py [STUDY ...]`.

The study `site_per_arm` also runs on scara 0.1.0.
"""

import sys

import attrs
import numpy as np
from stopping_rules import row, share

from scara_core import BurnIn, Decision, Design, Registry, Scenario, Schedule, Timing, simulate
from scara_plugins.allocation import Equal, Skewed
from scara_plugins.covariates import Categorical, Normal, Uniform
from scara_plugins.stopping import ContrastPrecision, Fixed, GroupSequential

SURVIVAL = "Surv(time, event) ~ "
LOOKS = [111, 332, 443]
FUTILITY = [-1.7019, 0.6728]
"""gsDesign's bounds on z at the first two looks."""


def model(kind, formula, **fields):
    return Registry.installed().find("response", kind)(formula=formula, better="higher", **fields)


def run(design, scenario, replicates=1000):
    return simulate(design, scenario, replicates=replicates, seed=2024, workers=1).to_frame()


def coverage(*rules):
    from scara_core import Prior  # 0.1.0 has none.

    row("model", "known", *(rule.kind for rule in rules), "share of B under the last")
    timing = {"timing": Timing(accrual_rate=10, follow_up=24, loss_rate=0.005)}
    weibull = timing | {"parameters": {"shape": 1.3}}
    counts = {"offset": "log(years)"}
    cases = {
        "logistic": ("logistic", {}, -0.3, {}),
        "logistic, prior": ("logistic", {"prior": Prior(sd=2.5)}, -0.3, {}),
        "gaussian": ("gaussian", {}, 0, {"dispersion": 1}),
        "poisson, offset": ("poisson", counts, 0, {}),
        "negative_binomial, offset": ("negative_binomial", counts, 0, {"parameters": {"theta": 2}}),
        "ordinal": ("ordinal", {"levels": [1, 2, 3, 4, 5]}, 0, {}),
        "exponential": ("exponential", {}, -2.5, timing),
        "weibull": ("weibull", {}, -3.2, weibull),
        "cox": ("cox", {}, -3.2, weibull),
    }
    for name, (kind, fields, level, conditions) in cases.items():
        timed = "timing" in conditions
        scenario = Scenario(
            coefficients={
                "A": {"Intercept": level, "x": 0.3},
                "B": {"Intercept": level + (-0.4 if timed else 0.4), "x": -0.1},
            },
            shared={"z": 0.4},
            covariates=[Normal(name="x"), Normal(name="z"), Uniform(name="years", low=0.5, high=2)],
            **conditions,
        )
        design = Design(
            arms=["A", "B"],
            max_n=300,
            response=model(kind, f"{SURVIVAL}x" if timed else "y ~ x", shared="z", **fields),
            allocation=Equal(),
            stopping=Fixed(n=300),
            burn_in=BurnIn(per_arm=20),
            schedule=Schedule(update_every=20),
        )
        frames = [run(attrs.evolve(design, allocation=rule), scenario) for rule in rules]
        covered = (share(frame.covered) for frame in frames)
        row(
            name,
            f"{frames[0].observed.mean():.0f}",
            *covered,
            f"{frames[-1]['share[B]'].mean():.2f}",
        )


@attrs.frozen(kw_only=True)
class PublishedFutility(GroupSequential):
    """Also stops where z is below gsDesign's futility bound."""

    def decide(self, view):
        decision, contrast = super().decide(view), view.layout.differences()
        z = -view.fit.estimate(contrast)[:, 0] / np.sqrt(view.fit.covariance(contrast)[:, 0, 0])
        bound = np.select([view.total_observed == n for n in LOOKS[:2]], FUTILITY, -np.inf)
        futile = z < bound
        return Decision(
            stop=decision.stop | futile, reason=np.where(futile, "futility", decision.reasons())
        )


def survival_trials(looks, ratio, replicates, rule=GroupSequential):
    design = Design(
        arms=["A", "B"],
        max_n=676,
        response=model("cox", f"{SURVIVAL}1"),
        allocation=Equal(),
        stopping=rule(looks=looks, sides=1, alpha=0.025),
        schedule=Schedule(look_at=looks),
    )
    changes = [(1, 12.136), (3, 20.227), (6, 32.364)]
    control = np.log(np.log(2) / 12)
    scenario = Scenario(
        coefficients={"A": {"Intercept": control}, "B": {"Intercept": control + np.log(ratio)}},
        timing=Timing(accrual_rate=8.091, accrual_changes=changes, loss_rate=0.001),
    )
    return run(design, scenario, replicates)


def survival():
    row("futility bounds", "hazard ratio", *(f"efficacy by {n} events" for n in LOOKS))
    for rule in (PublishedFutility, GroupSequential):
        for ratio in (0.75, 1):
            frame = survival_trials(LOOKS, ratio, 4000, rule)
            by_look = ((frame.conclusion == "efficacy") & (frame.events <= n) for n in LOOKS)
            row(str(rule is PublishedFutility), str(ratio), *map(share, by_look))


def single_looks():
    row("one look at", "month", "power")
    for events in (*LOOKS, 507):
        frame = survival_trials([events], 0.75, 4000 if events == 507 else 500)
        row(str(events), f"{frame.duration.mean():.1f}", share(frame.conclusion == "efficacy"))


def site(shared):
    terms = {"site[T.b]": 0.2, "site[T.c]": -0.2}
    own = {} if shared else terms
    design = Design(
        arms=["A", "B"],
        max_n=600,
        response=model("logistic", "y ~ x", shared="site")
        if shared
        else model("logistic", "y ~ x + site"),
        allocation=Skewed(temperature=2),
        stopping=ContrastPrecision(terms=["Intercept"], delta=0.55),
        burn_in=BurnIn(per_arm=20),
        schedule=Schedule(update_every=20, look_every=20),
    )
    sites = Categorical(name="site", levels=["a", "b", "c"], weights=[0.6, 0.396, 0.004])
    scenario = Scenario(
        coefficients={"A": {"Intercept": 0, "x": 0.3} | own, "B": {"Intercept": 0.5, "x": 0} | own},
        covariates=[Normal(name="x"), sites],
        **({"shared": terms} if shared else {}),
    )
    frame = run(design, scenario)
    row("patients", "no estimate", "reached max_n", "not adapted", "coverage")
    sizes = f"{frame.sample_size.mean():.0f}", share(~frame.usable), share(frame.reason == "max_n")
    row(*sizes, f"{frame.fallbacks.mean():.1f}", share(frame.covered))


STUDIES = {
    "coverage": lambda: coverage(Equal(), Skewed(temperature=1)),
    "coverage_mild": lambda: coverage(Skewed(temperature=2)),
    "survival": survival,
    "single_looks": single_looks,
    "site_per_arm": lambda: site(shared=False),
    "site_shared": lambda: site(shared=True),
}

if __name__ == "__main__":
    for name in sys.argv[1:] or STUDIES:
        STUDIES[name]()
