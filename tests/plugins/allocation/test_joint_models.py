"""Allocation under one model across the arms, against computations made apart from the rules."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from allocation_support import ask, in_proportion
from joint_support import free_estimates, loaded, model_of, synthetic_table
from scipy import linalg, optimize, special, stats
from support import make_design

from scara_core import (
    InputError,
    Prior,
    Scenario,
    example,
    load_design,
    load_scenario,
    plan,
    simulate,
)
from scara_plugins import allocation as rules
from scara_plugins.response import Gaussian
from scara_plugins.stopping import Fixed

TABLE = synthetic_table()
NEW = pd.DataFrame({"marker": [0.4], "age": [1.5], "years": [2.0]})
MODELS = {
    "gaussian": model_of("gaussian", "score ~ marker", shared="age"),
    "prior": model_of("logistic", "event ~ marker", shared="age", prior=Prior(sd=1.0)),
    "offset": model_of("poisson", "count ~ marker", shared="age", offset="log(years)"),
    "negative_binomial": model_of("negative_binomial", "count ~ marker", shared="age"),
    "ordinal": model_of("ordinal", "grade ~ marker", shared="age"),
    **{
        kind: model_of(kind, "Surv(months, died) ~ marker", shared="age")
        for kind in ("exponential", "weibull", "cox")
    },
}
HAZARDS = ("exponential", "weibull", "cox")


def chances(model, rule, table=TABLE):
    trial = loaded(model, table, allocation=rule)
    return ask(trial, NEW[list(trial.layout.columns)])[0]


def rows_for(marker, age, baseline=False):
    """A patient's row of the model matrix in each arm."""
    rows = np.hstack([np.kron(np.eye(3), [1, marker]), np.full((3, 1), age)])
    return rows[:, 1:] if baseline else rows


def matrix():
    patients = zip(TABLE["marker"], TABLE["age"], TABLE["arm"], strict=True)
    return np.array([rows_for(marker, age)["ABC".index(arm)] for marker, age, arm in patients])


def benefits(name, beta=None, covariance=None):
    if beta is None:
        beta, covariance = free_estimates(loaded(MODELS[name], TABLE))
    rows = rows_for(0.4, 1.5, name in ("cox", "ordinal")) * (-1 if name in HAZARDS else 1)
    return rows @ beta, rows @ covariance @ rows.T


def chance_of_best(mean, covariance):
    leads = [np.eye(3)[k] - np.delete(np.eye(3), k, axis=0) for k in range(3)]
    return [
        stats.multivariate_normal(cov=d @ covariance @ d.T, seed=1).cdf(d @ mean) for d in leads
    ]


@pytest.mark.parametrize("name", MODELS)
def test_thall_wathen_and_skewed_use_the_covariance_between_arms(name):
    mean, covariance = benefits(name)
    found = chances(MODELS[name], rules.ThallWathen(c=1))
    np.testing.assert_allclose(found, chance_of_best(mean, covariance), atol=3e-5)
    variance = np.diag(covariance)[:, None] + np.diag(covariance) - 2 * covariance + np.eye(3)
    expected = special.ndtr((mean[:, None] - mean) / np.sqrt(variance) / 3).prod(axis=1)
    found = chances(MODELS[name], rules.Skewed(temperature=3, vary_temperature=True))
    np.testing.assert_allclose(found, in_proportion(expected), rtol=1e-6)


@pytest.mark.parametrize("name", ["gaussian", "cox"])
def test_thall_wathens_prior_is_joint(name):
    beta, covariance = free_estimates(loaded(MODELS[name], TABLE))
    centre = np.array([0.3, 0, 0.3, 0, 0.3, 0, -0.5])
    precision, information = np.eye(7) / 0.2**2, np.linalg.inv(covariance)
    if name == "cox":  # Two differences from the first arm, with the correlation ½.
        centre, precision = centre[1:], precision[1:, 1:]
        precision[np.ix_([1, 3], [1, 3])] = np.linalg.inv(0.2**2 * (np.eye(2) + 1) / 2)
    posterior = np.linalg.inv(information + precision)
    mean = posterior @ (information @ beta + precision @ centre)
    rule = rules.ThallWathen(c=1, prior_sd=0.2, prior_mean={"Intercept": 0.3, "age": -0.5})
    expected = chance_of_best(*benefits(name, mean, posterior))
    np.testing.assert_allclose(chances(MODELS[name], rule), expected, atol=3e-5)


def test_a_term_cannot_have_two_priors():
    with pytest.raises(InputError, match=r"'age' a prior.*count twice"):
        chances(MODELS["prior"], rules.ThallWathen(prior_sd={"age": 1.0}))


def test_leverage_is_that_of_the_joint_model():
    z, rows = matrix(), rows_for(0.4, 1.5)
    fit = sm.GLM(TABLE["died"], z, sm.families.Poisson(), exposure=TABLE["months"]).fit(tol=1e-12)
    hazard = np.exp(rows @ fit.params)
    weight = -np.expm1(-hazard * TABLE["months"].max())
    leverage = weight * np.diag(rows @ fit.cov_params() @ rows.T)
    found = chances(MODELS["exponential"], rules.EfficiencyEthics())
    np.testing.assert_allclose(found, in_proportion(leverage / hazard), rtol=1e-5)


def best_utility(information, rows, target, eta):
    """By a general optimiser, for the patient's weighted rows of the model matrix."""

    def loss(p):
        added = np.linalg.solve(information, rows.T * p @ rows)
        return 1e3 * (
            eta * p @ np.log(p / target) - np.linalg.slogdet(np.eye(len(added)) + added)[1]
        )

    whole, bounds = optimize.LinearConstraint(np.ones(3), 1, 1), [(1e-12, 1)] * 3
    return optimize.minimize(loss, target, bounds=bounds, constraints=whole, tol=1e-13).x


@pytest.mark.parametrize("eta", [0, 0.01, 1.0])
def test_bbb07_maximises_the_determinant_of_the_joint_information(eta):
    table = TABLE.groupby("arm").head(8)
    z, rows = matrix()[table.index], rows_for(0.4, 1.5)
    mean = rows @ np.linalg.lstsq(z, table["score"])[0]
    target = in_proportion(special.ndtr((mean[:, None] - mean) / 2).prod(axis=1))
    found = chances(MODELS["gaussian"], rules.BBB07(eta=eta, temperature=2), table)
    np.testing.assert_allclose(found, best_utility(z.T @ z, rows, target, eta), atol=1e-4)


def test_bbb07_measures_a_cox_models_information_from_the_average_event():
    trial = loaded(MODELS["cox"], TABLE)
    x = trial.layout.patients(NEW, (1,)).x
    weight = trial.exact_view(trial.rows).fit.event_probability(x)[0]
    centred = rows_for(0.4, 1.5, True) - matrix()[TABLE["died"] == 1, 1:].mean(axis=0)
    rows = np.sqrt(weight)[:, None] * np.hstack([np.ones((3, 1)), centred])
    information = linalg.block_diag(TABLE["died"].sum(), np.linalg.inv(free_estimates(trial)[1]))
    expected = best_utility(information, rows, chances(MODELS["cox"], rules.Skewed()), 0.002)
    found = chances(MODELS["cox"], rules.BBB07(eta=0.002))
    np.testing.assert_allclose(found, expected, atol=1e-4)


@pytest.mark.parametrize("name", MODELS)
def test_bbb07_tends_to_skewed(name):
    found = chances(MODELS[name], rules.BBB07(eta=1e6))
    np.testing.assert_allclose(found, chances(MODELS[name], rules.Skewed()), atol=1e-6)


@pytest.mark.parametrize("follow_up", [None, 3.0])
@pytest.mark.parametrize(
    "target", ["neyman", "neyman_log_hazard", "optimal_hazard", "optimal_log_hazard"]
)
def test_a_target_for_survival_is_the_optimum_that_it_claims(target, follow_up):
    table = TABLE[TABLE["arm"] != "C"]
    sums = table.groupby("arm")[["months", "died"]].sum()
    mean = (sums["months"] / sums["died"]).to_numpy()
    seen = stats.expon.cdf(follow_up or table["months"].max(), scale=mean)
    variance = 1 / seen if "log" in target else mean**2 / seen
    cost = {"optimal_hazard": 1 / mean, "optimal_log_hazard": seen}.get(target, np.ones(2))
    best = optimize.minimize_scalar(
        lambda p: (cost @ [p, 1 - p]) * (variance @ [1 / p, 1 / (1 - p)]),
        bounds=(0.01, 0.99),
        options={"xatol": 1e-9},
    )
    rule = rules.Target(target=target, follow_up=follow_up)
    trial = loaded(
        model_of("exponential", "Surv(months, died) ~ 1"), table, ["A", "B"], allocation=rule
    )
    assert ask(trial, NEW)[0, 0] == pytest.approx(best.x, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "target"),
    [*((name, "optimal_hazard") for name in HAZARDS), ("ordinal", "urn"), ("offset", "neyman")],
)
def test_rules_that_steer_follow_the_joint_models_target(name, target):
    model = MODELS[name]
    aim = loaded(model, TABLE, allocation=rules.Target(target=target))
    columns, share = list(aim.layout.columns), TABLE["arm"].value_counts(normalize=True)
    share = share.sort_index().to_numpy()
    own, past = ask(aim, NEW[columns])[0], ask(aim, TABLE[columns]).mean(axis=0)
    found = chances(model, rules.CADBCD(target=target))
    np.testing.assert_allclose(found, in_proportion(own * (past / share) ** 2), rtol=1e-6)
    average = ask(aim, TABLE[columns].mean().to_frame().T)[0]
    found = chances(model, rules.DBCD(target=target))
    np.testing.assert_allclose(found, in_proportion(average**3 / share**2), rtol=1e-6)
    ahead = share > average
    found = chances(model, rules.ERADE(target=target))
    np.testing.assert_allclose(found[ahead], average[ahead] / 2, rtol=1e-6)
    found = chances(model, rules.Minimization(factors=[], target=target))
    assert found[np.argmin(share * len(TABLE) - average * (len(TABLE) + 1))] == pytest.approx(0.8)


def test_atkinson_balances_shared_terms_and_no_offset():
    expected = chances(model_of("gaussian", "score ~ marker + age"), rules.Atkinson())
    for model in MODELS.values():
        np.testing.assert_allclose(chances(model, rules.Atkinson()), expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("model", "column", "low", "high"),
    [
        (model_of("ordinal", "grade ~ 1"), "grade", 1, 5),
        (model_of("gaussian", "score ~ 1", range=(-1.0, 2.0)), "score", -1, 2),
        (Gaussian(formula="score ~ 1", better="lower", range=(-1.0, 2.0)), "score", 2, -1),
    ],
)
def test_the_urn_adds_balls_in_proportion_to_the_response(model, column, low, high):
    balls = np.full(3, 5.0)
    for arm, response in zip(TABLE["arm"], TABLE[column], strict=True):
        part = min(max((response - low) / (high - low), 0), 1)
        balls += 2 * np.where(np.array(list("ABC")) == arm, part, (1 - part) / 2)
    np.testing.assert_allclose(chances(model, rules.Urn(initial=5, added=2)), in_proportion(balls))


def test_the_urns_limit_allows_for_responses_outside_the_range():
    design = make_design(
        response=Gaussian(formula="y ~ 1", better="higher", range=(0.0, 10.0)),
        allocation=rules.Urn(),
        stopping=Fixed(n=1000),
    )
    truth = {"A": {"Intercept": 6.0}, "B": {"Intercept": 0.0}}
    scenario = Scenario(coefficients=truth, dispersion=25.0)
    failure = [stats.norm(m, 5).expect(lambda y: np.clip(1 - y / 10, 0, 1)) for m in (6, 0)]
    limit = in_proportion(1 / np.array(failure))[0]
    assert plan(design, scenario).share["A"] == pytest.approx(limit, abs=2e-4)
    shares = simulate(design, scenario, replicates=30, seed=1, workers=1).to_frame()["share[A]"]
    assert abs(shares.mean() - limit) < 4 * shares.sem()


@pytest.mark.parametrize(
    ("model", "rule", "message"),
    [
        (MODELS["cox"], rules.Urn(), "censored time"),
        (MODELS["gaussian"], rules.Urn(), r"Give range = \["),
        (MODELS["cox"], rules.CADBCD(), "that is binary.*'optimal_hazard'"),
        (MODELS["prior"], rules.Target(target="neyman_log_hazard"), "a time to event"),
        (MODELS["prior"], rules.Target(target="neyman", follow_up=2), "follow_up is for a time"),
        (
            type(MODELS["cox"])(formula="Surv(months, died) ~ 1", better="lower"),
            rules.Target(target="optimal_hazard"),
            "harmful event",
        ),
    ],
)
def test_refusals(model, rule, message):
    with pytest.raises(InputError, match=message):
        chances(model, rule)


def test_the_starter_with_shared_slopes_tends_to_its_limit(tmp_path):
    (path := tmp_path / "d.toml").write_text(example("shared-slopes"), encoding="utf-8")
    design, scenario, limit = load_design(path), load_scenario(path), special.ndtr(2 / 4)
    assert plan(design, scenario).share["new"] == pytest.approx(limit, abs=1e-6)
    shares = simulate(design, scenario, replicates=40, seed=1, workers=1).to_frame()["share[new]"]
    adaptive = (shares * 200 - 10) / 180
    assert abs(adaptive.mean() - limit) < 4 * adaptive.sem()
