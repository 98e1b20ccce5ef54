"""Several tests in one design: the order of the rules never decides the trial."""

import itertools
import math

import attrs
import numpy as np
import pytest
from scipy import stats
from stopping_support import binary_design, counts_table, simulated

from scara_core import AnyOf, Decision, Schedule, StoppingRule, Timing, analyze, rerandomize
from scara_plugins.stopping import Anytime, ContrastPrecision, Fixed, GroupSequential

ARMS = ("control", "low", "high")
LABELS = ["low - control: Intercept", "high - control: Intercept"]
HIGH_WORKS = counts_table(200, control=100, low=100, high=140)


def dose(arm, **changes):
    fields = {"looks": [300, 600], "sides": 1, "alpha": 0.0125} | changes
    return GroupSequential(arms=["control", arm], **fields)


def design_of(rule, **changes):
    return binary_design(rule, ARMS, **changes)


@attrs.frozen(kw_only=True)
class Says(StoppingRule):
    """A plugin's rule with no confidence set. With an `arm`, it tests that against the first."""

    word: str
    arm: int | None = None

    def decide(self, view):
        return Decision(stop=np.full(view.replicates, bool(self.word)), reason=self.word)

    def null_holds(self, layout, coefficients):
        return self.arm and math.exp(coefficients[self.arm, 0] - coefficients[0, 0]) <= 1


@pytest.mark.parametrize(
    "others",
    [
        (dose("low"), Fixed(n=600)),
        (ContrastPrecision(delta=2.9), dose("low") & Fixed(n=100)),
        (Says(word="budget"), Says(word="futility")),
    ],
)
def test_efficacy_is_the_reason_in_any_order_and_nesting(others):
    for a, b, c in itertools.permutations([dose("high"), *others]):
        for rule in (AnyOf(rules=[a, b, c]), a | b | c, a | (b | c)):
            found = analyze(design_of(rule), HIGH_WORKS).to_dict()
            assert (found["reason"], found["favours"]) == ("efficacy", ["high"])


def test_every_comparison_is_shown_with_its_own_result():
    result = analyze(design_of(dose("low") | dose("high")), HIGH_WORKS)
    found = result.to_dict()
    assert list(found["contrasts"]) == LABELS
    assert [row["reason"] for row in found["comparisons"]] == ["futility", "efficacy"]
    np.testing.assert_allclose(found["covariance"], [[0.04, 0.02], [0.02, 0.02 + 1 / 42]])
    alone = analyze(design_of(dose("high")), HIGH_WORKS).to_dict()["contrasts"][LABELS[1]]
    assert found["contrasts"][LABELS[1]] == pytest.approx(alone)
    low, high = (ContrastPrecision(delta=1, arms=["control", arm]) for arm in ARMS[1:])
    for each in (result, analyze(design_of(low & high), HIGH_WORKS)):
        assert all(label in repr(each) and label in each._repr_html_() for label in LABELS)


@pytest.mark.parametrize("join", [AnyOf, None])
def test_every_comparison_is_rerandomised(join):
    rules = [dose("low"), dose("high")] if join else [Says(word="", arm=k) for k in (1, 2)]
    design = design_of(AnyOf(rules=rules), schedule=Schedule(look_every=300))
    found = rerandomize(design, HIGH_WORKS, replicates=49, seed=1)
    assert (list(found.tested), found.df, found.extreme) == (LABELS, 2, 0)


def test_futility_waits_for_the_comparison_that_is_still_open():
    low, high = dose("low", beta=0.2), dose("high", beta=0.2)
    promising = counts_table(100, control=50, low=45, high=65)
    hopeless = counts_table(100, control=50, low=45, high=45)
    for rule in (low | high, high | low, low | Fixed(n=600) | high):
        assert "Continue: futility is met for low" in repr(analyze(design_of(rule), promising))
        assert analyze(design_of(rule), hopeless).reason == "futility"
    for other in (Says(word="", arm=2), Anytime(arms=["control", "high"], tightest_at=300)):
        assert not analyze(design_of(low | other), promising).stop


def test_futility_does_not_wait_for_another_rule_on_the_same_comparison():
    table, low = counts_table(100, control=50, low=45, high=65), dose("low", beta=0.2)
    harm = GroupSequential(arms=["low", "control"], looks=[300, 600], sides=1)
    monitor = Anytime(arms=["control", "low"], tightest_at=300)
    for rule in (low | harm, monitor | low, dose("high") | Says(word="futility")):
        assert analyze(design_of(rule), table).reason == "futility"


def test_a_comparison_is_not_tested_again_after_its_last_look():
    rule = dose("low", looks=[60], alpha=0.1) | dose("high", looks=[240], alpha=0.001)
    frame = simulated(design_of(rule), [0, 0, 0], 400).to_frame()
    assert set(frame.sample_size) == {60, 240}
    assert not frame["benefit[low - control]"][frame.sample_size == 240].any()


@pytest.mark.parametrize("late", [{}, {"timing": Timing(accrual_rate=1, delay=5)}])
def test_power_is_that_of_the_dose_that_works_in_either_order(late):
    rules, schedule = [dose("low"), dose("high")], Schedule(look_every=300)
    first, second = (
        simulated(design_of(AnyOf(rules=order), schedule=schedule), [0, 0, 0.8], 200, **late)
        for order in (rules, rules[::-1])
    )
    assert first.to_frame().conclusion.tolist() == second.to_frame().conclusion.tolist()
    assert first.metrics["power"].mean == pytest.approx(0.949, abs=3 * (0.949 * 0.051 / 200) ** 0.5)
    assert first.metrics["benefit[low - control]"].mean * 200 <= stats.binom.isf(1e-3, 200, 0.0125)
    assert first.metrics["benefit"] == first.metrics["power"] == second.metrics["power"]
    assert any("test of control and low is true" in text for text in first.warnings)


def test_all_rejects_only_if_every_test_does():
    rule = dose("low", looks=[150]) & dose("high", looks=[150])
    result = simulated(design_of(rule), [0, 0, 2])
    assert result.metrics["concluded[futility & efficacy]"].mean > 0.9
    assert result.metrics["type_1_error"].mean * 200 <= stats.binom.isf(1e-3, 200, 0.0125)
