"""An arm without events is the strongest evidence, and an arm that is not judged is not futile."""

import attrs
import numpy as np
import pandas as pd
import pytest
from case_support import analysed, case_design, case_table, simulated, warned
from joint_support import model_of
from support import make_design

from scara_core import BurnIn, Covariate, Prior, analyze
from scara_plugins.estimand import Aipw, Standardized
from scara_plugins.stopping import ContrastPrecision, Fixed, GroupSequential, MultiArm, Posterior


def test_the_arm_without_deaths_shows_efficacy_by_a_fit_that_is_named():
    found = analysed("no-deaths-futility")
    assert (found.reason, found.verdicts["Low"], found.verdicts["High"]) == (
        "efficacy",
        "futility",
        "efficacy",
    )
    assert found.to_dict()["estimator"] == "penalised"
    assert warned(found, "penalised fit")
    assert "Maximum likelihood" not in repr(found)
    assert "0.00 " not in repr(found)


def test_the_penalty_is_one_more_event_in_each_arm():
    table = case_table("no-events")
    model = model_of("exponential", "Surv(months, ill) ~ 1")
    effect = analyze(attrs.evolve(case_design("no-events"), response=model), table).effects()
    time = table.groupby("arm")["months"].sum()
    assert effect["estimate"].iloc[0] == pytest.approx(time["placebo"] / time["vaccine"] / 31, 1e-3)
    assert effect["se"].iloc[0] == pytest.approx(np.sqrt(1 + 1 / 31), 1e-3)


def two_arms(events, size=100):
    """Bad events in the control only. `y` counts them, and `level` is 1 for the best outcome."""
    control = np.arange(size) < events
    table = pd.DataFrame({"arm": ["A", "B"] * size, "y": np.c_[control, 0 * control].ravel()})
    table = table.assign(
        x=np.sin(np.arange(2 * size)), level=1 + table["y"] * (1 + table.index % 4 // 2)
    )
    table["months"] = np.where(table["y"], 1 + table.index / size, 12.0)
    return table.assign(**{"probability[A]": 0.5, "probability[B]": 0.5})


MODELS = {
    "cox": model_of("cox", "Surv(months, y) ~ 1"),
    "cox, adjusted": model_of("cox", "Surv(months, y) ~ x", covariance="sandwich"),
    "weibull": model_of("weibull", "Surv(months, y) ~ 1", shared="x"),
    "exponential": model_of("exponential", "Surv(months, y) ~ 1"),
    "negative binomial": model_of("negative_binomial", "y ~ 1"),
    "poisson": model_of("poisson", "y ~ 1"),
    "quasi-poisson": model_of("quasi_poisson", "y ~ 1"),
    "ordinal": model_of("ordinal", "level ~ 1", levels=[1, 2, 3]),
    "logistic": model_of("logistic", "y ~ 1", shared="x", estimator="mle"),
}
RULES = {
    "group_sequential": GroupSequential(looks=[200]),
    "multi_arm": MultiArm(looks=[200]),
    "fixed": Fixed(n=200, hypothesis="superiority"),
    "posterior": Posterior(control="A", superiority=0.975, inferiority=0.01),
}


def design_with(model, rule, **changes):
    if model.support != "time":
        model = attrs.evolve(model, better="lower")
    fields = {"max_n": 200, "estimand": Standardized(), "burn_in": BurnIn(per_arm=0)}
    return make_design(response=model, stopping=rule, **fields | changes)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("model", MODELS)
def test_thirty_events_against_none(model, rule):
    design, table = design_with(MODELS[model], RULES[rule]), two_arms(30)
    found = analyze(design, table, final=True)
    assert found.reason in ("efficacy", "superiority")
    assert found.to_dict()["favours"] == ["B"]
    swapped = analyze(design, table.assign(arm=table["arm"][::-1].to_numpy()), final=True)
    assert not swapped.to_dict()["benefit"]
    assert swapped.verdicts["B"] not in ("efficacy", "superior")


@pytest.mark.parametrize("model", MODELS)
def test_four_events_against_none_prove_nothing(model):
    design = design_with(MODELS[model], RULES["multi_arm"], estimand=Standardized(scale="link"))
    assert analyze(design, two_arms(4), final=True).reason == "futility"


def test_no_event_is_about_as_convincing_as_one():
    design = design_with(MODELS["cox"], RULES["multi_arm"])
    none, one = two_arms(16), two_arms(15)
    one.loc[1, ["y", "months"]] = 1, 5.0
    effects = [analyze(design, t, final=True).effects().iloc[0] for t in (none, one)]
    z = [np.log(effect["estimate"]) / effect["se"] for effect in effects]
    assert z[0] == pytest.approx(z[1], rel=0.02)  # Firth's own penalty would lose 13%.


def test_aipw_adds_one_other_response_to_an_arm_whose_responses_are_all_alike():
    design = design_with(model_of("logistic", "y ~ 1"), RULES["multi_arm"], estimand=Aipw())
    found = analyze(design, two_arms(30).sample(frac=1, random_state=1), final=True)
    assert found.verdicts["B"] == "efficacy"
    assert found.effects()["estimate"].iloc[0] == pytest.approx(1 / 101 - 0.3, abs=0.02)
    assert warned(found, "penalised")


def test_a_subgroup_without_events_in_one_arm_is_judged():
    table = two_arms(60).assign(marker=lambda rows: np.where(rows.index % 4 < 2, "yes", "no"))
    table.loc[(table["arm"] == "B") & (table["marker"] == "no") & (table.index < 60), "y"] = 1
    design = design_with(
        model_of("cox", "Surv(months, y) ~ marker"),
        RULES["multi_arm"],
        covariates={"marker": Covariate(levels=["no", "yes"])},
        estimand=Standardized(subgroup={"marker": "yes"}),
    )
    assert analyze(design, table, final=True).reason == "efficacy"


def test_a_precision_rule_still_waits_for_an_estimate():
    found = analyze(design_with(MODELS["cox"], ContrastPrecision(delta=0.9)), two_arms(30))
    assert np.isnan(found.half_axis)


@pytest.mark.parametrize(
    "rule",
    [
        MultiArm(looks=[80]),
        GroupSequential(looks=[80], arms=["A", "B"]) | GroupSequential(looks=[80], arms=["A", "C"]),
    ],
)
def test_an_arm_that_cannot_be_judged_is_no_reason_for_futility(rule):
    table = pd.DataFrame({"arm": ["A", "B", "C"] * 40, "y": [0, 0, None, 1, 1, None] * 20})
    table["x"] = np.sin(np.arange(120))
    model = model_of("logistic", "y ~ 1", shared="x")
    found = analyze(design_with(model, rule, arms=["A", "B", "C"]), table)
    assert (found.stop, found.verdicts["C"]) == (False, None)


@pytest.mark.parametrize("file", ["design.toml", "multi-arm.toml"])
def test_power_does_not_fall_as_the_effect_grows(file):
    result = simulated("no-events", 40, file)
    assert result.metrics["power"].mean == 1
    assert warned(result, "penalised fit")


def test_an_ordinal_level_with_one_patient_keeps_its_width():
    design = design_with(MODELS["ordinal"], RULES["multi_arm"])
    assert analyze(design, two_arms(2), final=True).reason == "futility"


def test_a_sandwich_does_not_hide_the_benefit_of_an_arm_with_two_events():
    table = two_arms(70)
    table.loc[[1, 3], ["y", "months"]] = [[1, 5.0], [1, 7.0]]
    model = model_of("weibull", "Surv(months, y) ~ 1", covariance="sandwich")
    assert analyze(design_with(model, RULES["multi_arm"]), table, final=True).reason == "efficacy"


@pytest.mark.parametrize("events", [0, 2])
def test_a_mean_time_from_next_to_no_events_is_no_reason_for_futility(events):
    table = two_arms(70)
    table.loc[[1, 3][:events], "y"] = 1
    estimand = Standardized(scale="difference")
    design = design_with(MODELS["exponential"], RULES["multi_arm"], estimand=estimand)
    found = analyze(design, table, final=True)
    assert found.verdicts["B"] is None
    assert found.reason == "max_n"


@pytest.mark.parametrize("kind", ["logistic", "poisson", "cox"])
def test_a_sandwich_finds_no_efficacy_in_three_events(kind):
    formula = "Surv(months, y) ~ 1" if kind == "cox" else "y ~ 1"
    model = model_of(kind, formula, covariance="sandwich", estimator="firth")
    design = design_with(model, RULES["multi_arm"], estimand=Standardized(scale="link"))
    assert analyze(design, two_arms(3), final=True).reason == "futility"


@pytest.mark.parametrize("model", ["logistic", "cox", "ordinal", "poisson"])
def test_a_vague_prior_does_not_hide_an_arm_without_events(model):
    vague = attrs.evolve(MODELS[model], prior=Prior(sd=10))
    design = design_with(vague, RULES["multi_arm"], estimand=Standardized(scale="link"))
    assert analyze(design, two_arms(25), final=True).reason == "efficacy"


@pytest.mark.parametrize("kind", ["cox", "negative_binomial"])
def test_an_arm_without_events_is_judged_though_it_has_slopes_of_its_own(kind):
    left = "Surv(months, y)" if kind == "cox" else "y"
    design = design_with(model_of(kind, f"{left} ~ age + sex"), RULES["multi_arm"])
    for seed in range(12):
        rng = np.random.default_rng(seed)
        table = two_arms(40).assign(age=rng.normal(60, 10, 200), sex=rng.integers(0, 2, 200))
        assert analyze(design, table, final=True).reason == "efficacy"
