"""`aipw` against a calculation patient by patient, and in simulations with a wrong model."""

import math

import attrs
import numpy as np
import pandas as pd
import pytest
from joint_support import model_of
from support import make_design

from scara_core import BurnIn, InputError, Scenario, Schedule, analyze, replay, simulate
from scara_plugins.allocation import Floor, Skewed
from scara_plugins.covariates import Normal
from scara_plugins.estimand import Aipw, Standardized
from scara_plugins.response import Gaussian
from scara_plugins.stopping import Fixed

CHANCES = ["probability[A]", "probability[B]"]
DESIGN = make_design(
    response=Gaussian(formula="y ~ x", better="higher"),
    estimand=Aipw(),
    allocation=Floor(minimum=0.1, rule=Skewed(temperature=1)),
    schedule=Schedule(update_every=40),
    stopping=Fixed(n=300),
)
BENT = Scenario(
    response=Gaussian(formula="y ~ x + I(x**2)", better="higher"),
    coefficients={
        "A": {"Intercept": 0.0, "x": -0.5, "I(x ** 2)": 0.0},
        "B": {"Intercept": 0.9, "x": 0.5, "I(x ** 2)": -0.6},
    },
    covariates=[Normal(name="x")],
    dispersion=0.25,
    dropout=0.1,
)


@pytest.fixture(scope="module")
def table():
    return replay(DESIGN, BENT, seed=3, replicate=1)


def effect(table, design=DESIGN, **options):
    return analyze(design, table, **options).effects().iloc[0]


def by_hand(table):
    x, y, arm = table["x"].to_numpy(), table["y"].to_numpy(), (table["arm"] == "B").to_numpy(int)
    chances, stages = table[CHANCES].to_numpy().copy(), [20]
    chances[:20] = 0.5
    while stages[-1] < len(y):
        stages.append(math.ceil(1.5 * stages[-1]))
    scores, weights = [], []
    for i in np.flatnonzero(~np.isnan(y))[1:]:
        fitted = max((stage for stage in stages if stage <= i), default=0)
        past = ~np.isnan(y) & (np.arange(len(y)) < (fitted or i))
        own = [past & (arm == k) for k in (0, 1)]
        means = np.array([(y[k].sum() + y[past].mean()) / (k.sum() + 1) for k in own])
        if fitted:
            lines = [np.polyval(np.polyfit(x[k], y[k], 1), x[i]) for k in own]
            means = np.clip(lines, y[past].min(), y[past].max())
        means[arm[i]] += (y[i] - means[arm[i]]) / chances[i, arm[i]]
        scores.append(means[1] - means[0])
        weights.append((1 / chances[max(i - max(i // 5, 20), 0) : i]).sum(axis=1).mean() ** -0.5)
    estimate = np.average(scores, weights=weights)
    return estimate, np.linalg.norm(weights * (scores - estimate)) / np.sum(weights)


def test_it_is_the_weighted_mean_of_the_scores_and_ignores_the_responses_origin(table):
    assert table[CHANCES].head(20).min(axis=None) == 0  # The burn-in's forced places.
    for moved in (table, table.assign(y=table["y"] + 1000)):
        assert tuple(effect(moved)[["estimate", "se"]]) == pytest.approx(by_hand(table))


@pytest.mark.parametrize("shared", [False, True])
def test_it_covers_under_a_wrong_model_where_standardisation_is_biased(shared, table):
    design = DESIGN
    if shared:
        model = Gaussian(formula="y ~ x", shared="I(x**3)", better="higher")
        design = attrs.evolve(design, response=model)
    count, run = 50 if shared else 200, {"seed": 3, "workers": 1}
    frame = simulate(design, BENT, replicates=count, **run).to_frame()
    error = frame["error[B - A]"]
    assert abs(error.mean()) < 3 * error.sem()
    assert frame["covered"].mean() == pytest.approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / count))
    if not shared:
        assert effect(table)["estimate"] == pytest.approx(frame["contrast[B - A]"].iloc[1])
        other = simulate(attrs.evolve(design, estimand=Standardized()), BENT, replicates=50, **run)
        error = other.to_frame()["error[B - A]"]
        assert error.mean() > 5 * error.sem()


def test_patients_who_had_no_chance_of_an_arm_void_it_unless_it_was_closed():
    generator, n = np.random.default_rng(1), 600
    x, late = generator.normal(size=n), np.arange(n) >= 300
    chances = np.where(late[:, None], [0.5, 0.0, 0.5], 1 / 3)
    arms = np.array([generator.choice(3, p=each) for each in chances])
    table = pd.DataFrame(chances, columns=[*CHANCES, "probability[C]"]).assign(
        x=x, arm=np.array(list("ABC"))[arms], y=arms + x + generator.normal(size=n)
    )
    design = attrs.evolve(DESIGN, arms=list("ABC"))
    result = analyze(design, table)
    assert result.effects()["estimate"].isna().tolist() == [True, False]
    assert any("300 of the patients had a chance below" in text for text in result.warnings)
    closed = effect(table, design, closed=["B"])
    assert closed["estimate"] == pytest.approx(1, abs=3 * closed["se"])


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ((0.5, 0.3), "row 31: the probabilities .* do not add up to 1"),
        ((0.5, np.nan), "row 31: the probabilities .* do not add up to 1"),
        ((60, 40), r"row 31, column 'probability\[A\]': '60.0' is not a probability"),
        ((0, 1), "row 31: the patient is in arm 'A', whose probability is 0"),
    ],
)
def test_bad_probabilities_are_refused_by_row(values, message, table, tmp_path):
    bad = table.copy()
    bad.loc[bad.index[29], ["arm", *CHANCES]] = "A", *values
    bad.to_csv(tmp_path / "t.csv", index=False)
    with pytest.raises(InputError, match=message):
        analyze(DESIGN, tmp_path / "t.csv")


def test_absent_probabilities_are_never_guessed(table):
    with pytest.raises(InputError, match=r"no column 'probability\[B\]'. The design's estimand"):
        analyze(DESIGN, table.drop(columns=CHANCES[1]))
    some = table.copy()
    some.loc[some.index[:50], CHANCES] = np.nan
    result = analyze(attrs.evolve(DESIGN, burn_in=BurnIn(per_arm=5)), some)
    assert any("50 of 300 patients have no probabilities" in text for text in result.warnings)
    assert result.effects().notna().all(axis=None)
    assert effect(table.assign(**dict.fromkeys(CHANCES, np.nan))).isna().all()


@pytest.mark.parametrize(
    ("model", "scale", "message"),
    [
        (model_of("weibull", "Surv(t, d) ~ 1"), "difference", "censored times"),
        (model_of("logistic", "y ~ 1"), "link", "a coefficient of the model"),
        (model_of("poisson", "y ~ 1", offset="log(t)"), None, "cannot take an offset"),
    ],
)
def test_it_refuses_what_it_cannot_do(model, scale, message):
    with pytest.raises(InputError, match=message):
        make_design(response=model, estimand=Aipw(scale=scale)).layout()
