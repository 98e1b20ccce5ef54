"""Tables and designs that the tests of allocation rules share."""

import numpy as np
import pandas as pd
from support import loaded_trial, make_design

from scara_core import BurnIn, Covariate, Metric, Scenario, simulate
from scara_core.engine.batch import TrialBatch, choose_arms
from scara_plugins import allocation as rules
from scara_plugins.response import Gaussian, Logistic
from scara_plugins.stopping import Fixed

CATEGORIES = {"site": Covariate(levels=["north", "south"]), "smoker": Covariate(levels=[0, 1])}

NEW = pd.DataFrame(
    {
        "x": [-1.3, 0.2, 0.9, 2.1],
        "site": ["north", "south", "north", "south"],
        "smoker": [0, 0, 1, 1],
    }
)

# One or more of every kind, between them taking each path through the code.
EVERY_RULE = {
    "equal": rules.Equal(),
    "blocks": rules.Blocks(strata=["site"]),
    "minimization": rules.Minimization(factors=["site", "smoker"], joint_weight=0.5),
    "minimization target": rules.Minimization(factors=["smoker"], strata=["site"], target="rsihr"),
    "atkinson": rules.Atkinson(),
    "atkinson target": rules.Atkinson(target="rsihr", strata=["site"]),
    "skewed": rules.Skewed(),
    "bbb07": rules.BBB07(),
    "target": rules.Target(),
    "cadbcd": rules.CADBCD(),
    "cadbcd rule": rules.CADBCD(target=rules.Skewed()),
    "efficiency_ethics": rules.EfficiencyEthics(),
    "thall_wathen": rules.ThallWathen(c=0.5),
    "thall_wathen prior": rules.ThallWathen(prior_sd=2.0),
    "dbcd": rules.DBCD(strata=["site"]),
    "erade": rules.ERADE(),
    "urn": rules.Urn(strata=["site"]),
    "floor": rules.Floor(rule=rules.Urn(), minimum=0.1),
    "cap": rules.Cap(rule=rules.CADBCD(target="odds"), maximum=0.6),
    "control_share": rules.ControlShare(rule=rules.Skewed(), share=0.4, arm="A"),
}


def design_for(rule, *, arms="ABC", formula="y ~ x", family=Logistic, better="higher", **changes):
    """A design with the categories `site` and `smoker`, fitted by maximum likelihood."""
    fields = {
        "arms": list(arms),
        "response": family(formula=formula, better=better, estimator="mle"),
        "covariates": CATEGORIES,
        "burn_in": BurnIn(per_arm=5),
    }
    return make_design(allocation=rule, **fields | changes)


def patients(n=150, shares=(0.45, 0.35, 0.2), seed=1):
    """A table whose arms no rule chose. y is binary, and `amount` is normal and often negative."""
    rng = np.random.default_rng(seed)
    arm, x = rng.choice(len(shares), n, p=shares), rng.normal(size=n)
    eta = np.array([0.5, -0.2, 0.1])[arm] + np.array([-0.6, 0.7, 0.2])[arm] * x
    return pd.DataFrame(
        {
            "arm": np.array(["A", "B", "C"])[arm],
            "x": x,
            "site": rng.choice(["north", "south"], n),
            "smoker": rng.integers(2, size=n),
            "y": 1.0 * (rng.logistic(size=n) < eta),
            "count": rng.poisson(np.exp(eta)),
            "amount": eta - 1 + (1 + arm) * rng.normal(size=n),
        }
    )


def trial_of(design, table):
    response = design.response.formula.partition(" ")[0]
    return loaded_trial(design, table, [design.arms.index(a) for a in table.arm], table[response])


def ask(trial, new=NEW):
    """`(new patients, arms)`, each patient taken as the very next."""
    encoded = trial.layout.patients(new, (len(new),))
    return np.concatenate([trial.probabilities(encoded.take([i])) for i in range(len(new))])


def next_probabilities(rule, table, new=NEW, **design):
    return ask(trial_of(design_for(rule, **design), table), new)


def in_proportion(weights):
    weights = np.asarray(weights, dtype=float)
    return weights / weights.sum(axis=-1, keepdims=True)


def erade_trials(target, replicates):
    """The share on the first arm, and the failures, in Ryeznik and Sverdlov's example."""
    # With no covariate, Firth's estimate of a rate is their (S + ½)/(N + 1).
    design = make_design(
        response=Logistic(formula="y ~ 1", better="higher"),
        allocation=rules.ERADE(target=target, alpha=0.5),
        burn_in=BurnIn(per_arm=5),
        stopping=Fixed(n=120),
        max_n=120,
    )
    rates = {"A": 0.7, "B": 0.4}
    truth = {arm: {"Intercept": np.log(rate / (1 - rate))} for arm, rate in rates.items()}
    frame = simulate(design, Scenario(coefficients=truth), replicates=replicates, seed=1).to_frame()
    return Metric.of(frame["share[A]"]), Metric.of(120 * (1 - frame.mean_response))


def atkinson_losses(terms, n, replicates):
    """a′Z(Z′Z)⁻¹Z′a in each trial, with an intercept and independent normal covariates."""
    rng, names = np.random.default_rng(terms), [f"z{j}" for j in range(1, terms)]
    design = make_design(
        response=Gaussian(formula="y ~ " + " + ".join(["1", *names]), better="higher"),
        allocation=rules.Atkinson(),
        burn_in=BurnIn(per_arm=0),
        max_n=n,
    )
    trials = TrialBatch(design, design.layout(), replicates, exact=True)
    products, imbalance = np.zeros((replicates, terms, terms)), np.zeros((replicates, terms, 1))
    for _ in range(n):
        drawn = {name: rng.normal(size=replicates) for name in names}
        patient = trials.layout.patients(drawn, (replicates,))
        arms = choose_arms(trials.probabilities(patient), rng.random(replicates))
        trials.assign(patient, arms)
        z = patient.x[..., None]
        products += z * z.mT
        imbalance += z * (1 - 2 * arms)[:, None, None]
    return (imbalance.mT @ np.linalg.solve(products, imbalance)).ravel()


def cadbcd_errors(exact, n, replicates):
    """How far running trials' probabilities are from the formula's: `(patients, replicates)`."""
    rng, errors = np.random.default_rng(1), np.zeros((n, replicates))
    design = make_design(allocation=rules.CADBCD(), burn_in=BurnIn(per_arm=15))
    trials = TrialBatch(design, design.layout(), replicates, exact=exact)
    for number in range(n):
        patient = trials.layout.patients({"x": rng.normal(size=replicates)})
        found = trials.probabilities(patient)
        if number >= trials.layout.burn_in:
            view = trials.current_view()
            t, past = (np.sqrt(view.fit.mean(x)) for x in (patient.x, view.history.patients.x))
            formula = in_proportion(t * (in_proportion(past).mean(axis=1) / view.assigned) ** 2)
            errors[number] = np.abs(found - formula)[:, 0]
        arms = choose_arms(found, rng.random(replicates))
        trials.assign(patient, arms)
        responses = rng.logistic(size=replicates) < (2 * arms - 1) * patient["x"]
        trials.observe(trials.rows, np.full(replicates, number), 1.0 * responses)
    return errors
