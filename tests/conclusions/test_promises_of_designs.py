"""A design's error rates are named rightly, its protocol says what runs, and its traps are told."""

import attrs
import numpy as np
import pytest
from case_support import (
    analysed,
    case_design,
    case_scenario,
    protocol,
    simulated,
    warned,
)
from joint_support import model_of
from scipy import stats
from support import make_design

from scara_core import Covariate, Drift, Prior, Scenario, Schedule, analyze, replay, simulate
from scara_core.design.truth import bind
from scara_plugins.allocation import Equal, Floor
from scara_plugins.covariates import Normal
from scara_plugins.estimand import Standardized
from scara_plugins.stopping import GroupSequential, MultiArm, Posterior


def notes(design, name, file="design.toml"):
    return " ".join(bind(design, case_scenario(name, file)).notes)


def test_the_threshold_of_the_last_arm_is_stated_and_warned_of():
    found = analysed("posterior-last-arm")
    assert found.verdicts["B"] == "superior"
    assert warned(found, "probability is above 0.95")
    assert "superior as soon as its probability is above 0.95" in protocol(found.design, "Stopping")


@pytest.mark.parametrize(
    "fields",
    [
        {"superiority": 0.99, "inferiority": 0.01},
        {"superiority": 0.99, "inferiority": 0.05, "control": "A"},
        {"superiority": 1.0, "inferiority": 0.05},
    ],
)
def test_thresholds_that_hold_get_no_warning(fields):
    design = attrs.evolve(case_design("posterior-last-arm"), stopping=Posterior(**fields))
    assert not notes(design, "posterior-last-arm")


def test_a_null_on_the_margin_stays_a_null_under_drift():
    result = simulated("drift-labels", 2)
    assert result.null_scenario
    assert "type_1_error" in result.metrics


def test_drift_does_not_hide_the_familywise_error():
    design = make_design(
        arms=list("ABC"), response=model_of("logistic", "y ~ 1"), stopping=MultiArm(looks=[60])
    )
    scenario = Scenario(risk={"A": 0.3, "B": 0.3, "C": 0.6}, drift=Drift(per=60, response=0.5))
    assert "familywise_error" in simulate(design, scenario, replicates=2, seed=1).metrics


def test_equal_arms_are_no_null_of_non_inferiority_under_a_wrong_model():
    rule = GroupSequential(looks=[60], margin=0.5)
    design = make_design(response=model_of("logistic", "y ~ 1"), stopping=rule)
    scenario = Scenario(
        response=model_of("logistic", "y ~ x"),
        risk={"A": 0.3, "B": 0.3},
        shared={"x": 1.0},
        covariates=[Normal(name="x")],
    )
    assert not simulate(design, scenario, replicates=2, seed=1).null_scenario


def test_arms_on_opposite_margins_keep_the_familywise_error():
    design = case_design("equivalence-dunnett")
    (bound,) = design.stopping.boundaries(5)
    signs = np.array([1, -1, 1, -1])
    correlation = (np.eye(4) + 1) / 2 * np.outer(signs, signs)
    error = 1 - stats.multivariate_normal(cov=correlation, seed=1).cdf(np.full(4, bound))
    assert 0.045 < error <= 0.05
    assert "Bonferroni" in protocol(design, "Stopping")


@pytest.mark.parametrize(("kind", "left"), [("cox", "Surv(t, e)"), ("ordinal", "y")])
def test_an_adjusted_ratio_is_called_conditional(kind, left):
    model = model_of(kind, f"{left} ~ 1", shared="age + sex")
    design = make_design(response=model, stopping=Posterior(control="A", superiority=0.9))
    for topic in "Estimand", "Stopping":
        assert "conditional" in protocol(design, topic)
        assert "given age and sex" in protocol(design, topic)
    assert "not the marginal" in protocol(design, "Estimand")


def test_the_headline_says_what_the_ratio_is_conditional_on():
    assert "the conditional hazard ratio given age is 0.29" in repr(analysed("final-says-continue"))


def test_a_model_with_an_interaction_is_not_said_to_lack_one():
    design = case_design("subgroup-label")
    assert "her2 = 1" in protocol(design, "Stopping")
    assert "no interaction" not in protocol(design, "Stopping")
    assert "no interaction" not in simulated("subgroup-label", 2).to_dict()["estimand"]["name"]
    assert not notes(design, "subgroup-label")


def test_a_look_that_comes_after_enrolment_is_warned_of():
    design = case_design("looks-after-enrolment")
    assert warned(simulated("looks-after-enrolment", 20), "never made the look at 400")
    assert "Looks end with enrolment" in protocol(design, "Stopping")
    looks = [100, 200, 600]
    rule = attrs.evolve(design.stopping, looks=looks)
    mended = attrs.evolve(design, stopping=rule, schedule=Schedule(look_at=looks))
    assert not simulated("looks-after-enrolment", 20, design=mended).warnings


def test_other_looks_that_can_never_happen_are_warned_of():
    design = case_design("looks-after-enrolment")
    waiting = attrs.evolve(design, stopping=attrs.evolve(design.stopping, min_n=300))
    assert "looks at [200] come before min_n" in notes(waiting, "looks-after-enrolment")
    schedule = Schedule(look_at=[10, 200, 900])
    design = attrs.evolve(design, stopping=Posterior(superiority=0.99), schedule=schedule)
    assert "looks at [10, 900] are never made" in notes(design, "looks-after-enrolment")
    assert "when 200 responses are known" in protocol(design, "Stopping")


def test_an_informative_prior_in_a_test_is_warned_of():
    design = case_design("prior-in-test")
    assert "informative prior" in notes(design, "prior-in-test")
    assert "only nominal" in protocol(design, "Stopping")
    vague = attrs.evolve(design, response=attrs.evolve(design.response, prior=Prior(sd=2.5)))
    bayesian = attrs.evolve(design, stopping=Posterior(superiority=0.99))
    assert "prior" not in notes(vague, "prior-in-test") + notes(bayesian, "prior-in-test")


@pytest.mark.parametrize(
    ("formula", "subgroup", "leaks"),
    [
        ("age", {"age": {"at_least": 65}}, True),
        ("age + I(age**2)", {"age": [50, 65]}, True),
        ("sex + stage", {"sex": "F", "stage": "late"}, True),
        ("sex * stage", {"sex": "F", "stage": "late"}, False),
        ("age + stage", {"stage": "late"}, False),
        ("age + I(1 * (age >= 65))", {"age": {"at_least": 65}}, False),
    ],
)
def test_a_subgroup_needs_a_term_of_its_own(formula, subgroup, leaks):
    levels = {"sex": Covariate(levels=["M", "F"]), "stage": Covariate(levels=["early", "late"])}
    estimand = Standardized(subgroup=subgroup)
    model = model_of("logistic", f"y ~ {formula}")
    design = make_design(response=model, covariates=levels, estimand=estimand)
    assert ("borrows from the others" in protocol(design, "Estimand")) == leaks
    assert bool(list(estimand.warnings_for_design(design.layout()))) == leaks


def test_a_subgroup_that_is_cut_from_a_slope_is_warned_of():
    assert "no term of its own" in notes(case_design("subgroup-linear"), "subgroup-linear")


def test_weighting_under_blocks_is_warned_of_and_each_mend_gives_an_estimate():
    design = case_design("aipw-blocks")
    assert "never have an estimate" in notes(design, "aipw-blocks")
    for mend in (
        {"estimand": Standardized()},
        {"allocation": Equal()},
        {"allocation": Floor(rule=design.allocation, minimum=0.1)},
    ):
        assert not simulated("aipw-blocks", 3, design=attrs.evolve(design, **mend)).warnings


@pytest.mark.parametrize("file", ["design.toml", "ratio.toml"])
def test_many_terms_for_few_events_are_warned_of(file):
    name = "firth-risk-difference"
    design = case_design(name, file)
    assert warned(simulated(name, 1, file), "biases the effect")
    table = replay(design, case_scenario(name, file), seed=1, replicate=0)
    assert warned(analyze(design, table), "Move covariates from formula to shared")
    terms = design.response.formula.partition("~")[2]
    model = attrs.evolve(design.response, formula="died ~ 1", shared=terms)
    assert not analyze(attrs.evolve(design, response=model), table).warnings
