"""The posterior rule, and Thall and Wathen's allocation beside it."""

import attrs
import numpy as np
import pytest
from posterior_support import (
    adaptr_design,
    adaptr_figures,
    beta_model,
    brute_force,
    reference_cases,
    trial_with,
    view_with,
)
from support import make_design

from scara_core import InputError, Scenario, Schedule, simulate
from scara_core.interfaces.views import take_rows
from scara_plugins.allocation import ThallWathen
from scara_plugins.estimand import Standardized
from scara_plugins.response import Logistic
from scara_plugins.stopping import Fixed, Posterior

CLOSE = {"margin": 0.1, "probability": 0.9}
FUTILE = {"margin": 0.1, "probability": 0.05}


def design_for(rule, arms="ABC", **changes):
    return make_design(**{"arms": list(arms), "response": beta_model(), "stopping": rule} | changes)


def found(rule, counts, *, final=False, **changes):
    design = design_for(rule, **{"arms": "ABCDE"[: len(counts)]} | changes)
    decision = rule.evaluate(view_with(design, counts, final=final))
    verdicts = [""] * len(counts) if decision.verdicts is None else decision.verdicts[0].tolist()
    return decision.reasons()[0], verdicts


@pytest.mark.parametrize("case", reference_cases(), ids=["one best", "alike", "rare"])
def test_it_agrees_with_adaptr(case):
    result = simulate(*adaptr_design(case), replicates=500, seed=1, workers=1)
    for name, (ours, theirs, error) in adaptr_figures(case, result).items():
        assert abs(ours - theirs) <= 3.5 * error, name


def test_arms_are_compared_again_after_one_is_dropped():
    counts = [(60, 100), (47, 100), (47, 100), (46, 100)]
    best = brute_force([(e + 1, n - e + 1) for e, n in counts], 0, points=2000)[0]
    assert best[3] < 0.02 < best[1]
    assert best[0] < 0.94
    rule = Posterior(superiority=0.94, inferiority=0.02)
    assert found(rule, counts) == ("superiority", ["superior", "", "", "inferior"])


def test_equivalence_is_among_the_arms_that_are_left():
    rule = Posterior(inferiority=0.01, equivalence=CLOSE)
    verdicts = ["equivalent", "inferior", "equivalent"]
    assert found(rule, [(200, 400), (100, 400), (204, 400)]) == ("equivalence", verdicts)


def test_each_arm_gets_its_own_verdict_against_the_control():
    rule = Posterior(
        control="B", superiority=0.99, inferiority=0.01, equivalence=CLOSE, futility=FUTILE
    )
    counts = [(280, 400), (200, 400), (100, 400), (202, 400), (10, 30)]
    verdicts = ["superior", "", "inferior", "equivalent", "futility"]
    assert found(rule, counts) == ("superiority", verdicts)
    assert found(rule, [*counts[:4], (18, 30)]) == ("", [*verdicts[:4], ""])
    assert found(rule, [counts[4], counts[1]]) == ("futility", ["futility", ""])


def test_a_margin_for_a_ratio_is_a_factor_on_the_better_side():
    counts = [(100, 200), (60, 200)]
    changes = {"response": beta_model("lower"), "estimand": Standardized(scale="ratio")}
    exact = brute_force([(61, 141), (101, 101)], np.log(1.4), "ratio", points=2000)[1][1]
    for threshold, reason in ((exact - 0.002, "superiority"), (exact + 0.002, "")):
        rule = Posterior(control="A", superiority={"margin": 1.4, "probability": threshold})
        assert found(rule, counts, **changes)[0] == reason
    numbers = rule.statistics(view_with(design_for(rule, "AB", **changes), counts))
    assert numbers["probability_beats_control_by_1.4[B]"] == pytest.approx(exact, abs=5e-4)
    assert "probability_beats_control[A]" not in numbers


def test_thresholds_follow_the_looks():
    rule = Posterior(superiority=[1, 0.9, 0.999, 0.6])
    plan = {"schedule": Schedule(look_at=[100, 200, 300, 400]), "max_n": 400}
    reasons = [found(rule, [(n // 2, n), (n // 2 + 12, n)], **plan)[0] for n in (50, 100, 150, 200)]
    assert reasons == ["", "superiority", "", "superiority"]
    counts = [(25, 50), (37, 50)]
    assert found(rule, counts, final=True, **plan)[0] == "superiority"
    late = Posterior(final_superiority=0.9)
    assert [found(late, counts, final=final)[0] for final in (False, True)] == ["", "superiority"]


def test_the_order_of_arms_and_rules_does_not_matter():
    rule, rng = (
        Posterior(superiority=0.95, inferiority=0.05, equivalence=CLOSE),
        np.random.default_rng(4),
    )
    other, seen = Posterior(control="A", futility=FUTILE), set()
    for model in (beta_model(), Logistic(formula="y ~ 1", better="higher")) * 8:
        counts = [(events, 300) for events in rng.binomial(300, rng.uniform(0.3, 0.38, 3))]
        reason, verdicts = found(rule | other, counts, response=model)
        assert found(other | rule, counts[::-1], response=model, arms="CBA") == (
            reason,
            verdicts[::-1],
        )
        seen.add(reason)
    assert len(seen) > 2


def test_a_claim_is_false_unless_the_arm_alone_is_best_or_beats_the_margin():
    among = Posterior(superiority=0.99)
    layout, values = design_for(among).layout().for_stopping, np.array([[0.2], [0.3], [0.4]])
    assert among.null_holds_by_arm(layout, values).tolist() == [True, True, False]
    assert among.null_holds(layout, values[[0, 2, 2]])
    against = Posterior(control="A", superiority={"margin": 0.1, "probability": 0.9})
    assert against.null_holds_by_arm(layout, values).tolist() == [True, True, False]
    assert Posterior(inferiority=0.01).null_holds(layout, values) is None


def test_the_intervals_come_from_the_posterior_mean_and_variance():
    rule = Posterior(control="B", superiority=0.99)
    intervals = rule.confidence_set(view_with(design_for(rule, "AB"), [(29, 98), (19, 98)]))
    assert intervals.labels == ("A - B",)
    assert intervals.estimate[0, 0] == pytest.approx(0.1)
    assert intervals.half_widths()[0, 0] == pytest.approx(1.959964 * np.sqrt(0.37 / 101))


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({}, "nothing would be decided"),
        ({"superiority": 99}, "from 0 to 1"),
        ({"superiority": 0.05}, "at least 0.5"),
        ({"superiority": [0.99, 0.98]}, "one for the final analysis"),
        ({"inferiority": 0.4}, "could drop all 3 arms"),
        ({"futility": FUTILE}, "Name it: control"),
        ({"control": "A", "futility": CLOSE}, "give a small number"),
        ({"control": "D", "superiority": 0.99}, "no arm 'D'"),
        ({"equivalence": {"margin": 0.1}}, "one margin and a probability"),
        ({"equivalence": CLOSE | {"margin": 5}}, "write 0.05"),
        ({"control": "A", "futility": FUTILE | {"margin": -0.1}}, "above 0"),
    ],
)
def test_slips_are_refused(fields, message):
    with pytest.raises(InputError, match=message):
        design_for(Posterior(**fields)).layout()


def test_a_difference_is_refused_as_the_margin_of_a_ratio():
    with pytest.raises(InputError, match="factor above 1"):
        design_for(Posterior(equivalence=CLOSE), estimand=Standardized(scale="ratio")).layout()


def test_thall_wathen_uses_the_exact_posterior_of_the_open_arms():
    design = design_for(Fixed(n=500), allocation=ThallWathen(c=0.5))
    trial = trial_with(design, [(0, 12), (1, 15), (4, 20)])
    patient, shapes = trial.layout.patients({}, (1,)), [(1, 13), (2, 15), (5, 17)]
    weights = np.sqrt(brute_force(shapes, 0, points=2000)[0])
    assert trial.probabilities(patient)[0] == pytest.approx(weights / weights.sum(), abs=1e-3)
    trial.close(np.array([["", "", "toxic"]], object))
    weights = np.append(np.sqrt(brute_force(shapes[:2], 0, points=2000)[0]), 0)
    assert trial.probabilities(patient)[0] == pytest.approx(weights / weights.sum(), abs=1e-3)
    with pytest.raises(InputError, match="count twice"):
        attrs.evolve(design, allocation=ThallWathen(prior_sd=2.0)).layout()


def test_a_replicate_does_not_depend_on_its_batch():
    rule = Posterior(superiority=0.95, inferiority=0.05, equivalence=CLOSE)
    schedule = Schedule(look_every=30, update_every=30)
    design = design_for(rule, allocation=ThallWathen(c=1), schedule=schedule, max_n=150)
    scenario = Scenario(risk={"A": 0.2, "B": 0.3, "C": 0.4})
    few, many = (simulate(design, scenario, replicates=n, seed=5, workers=1) for n in (8, 40))
    assert few.to_frame().equals(many.to_frame()[:8][few.to_frame().columns])


def test_only_the_trials_that_are_due_are_judged():
    rule = Posterior(superiority=0.99, inferiority=0.01)
    view = take_rows(
        view_with(design_for(rule), [(60, 100), (30, 100), (58, 100)]), np.zeros(3, int)
    )
    verdicts = rule.evaluate(view, np.array([False, True, False])).verdicts
    assert verdicts.tolist() == [["", "", ""], ["", "inferior", ""], ["", "", ""]]
