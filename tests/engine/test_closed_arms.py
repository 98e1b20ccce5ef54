"""A stopping rule closes arms, and the engine keeps them closed."""

import attrs
import numpy as np
import pandas as pd
import pytest
from joint_support import model_of
from support import make_design

from scara_core import Decision, FunctionRule, PluginError, Scenario, StoppingRule, simulate
from scara_plugins.allocation import Equal, Skewed
from scara_plugins.stopping import Fixed

RISKS = {"A": {"Intercept": 0.0}, "B": {"Intercept": 1.0}, "C": {"Intercept": 0.5}}


@attrs.frozen(kw_only=True)
class CloseAt(StoppingRule):
    arm: str
    n: int
    word: str = "dropped"

    @property
    def uses_fit(self):
        return False

    def decide(self, view):
        verdicts = np.full(view.assigned.shape, "", object)
        verdicts[view.total_observed >= self.n, view.layout.arm_index(self.arm)] = self.word
        return Decision(stop=np.zeros(view.replicates, bool), reason="", verdicts=verdicts)


def run(stopping, allocation=None, risks=RISKS, **options):
    design = make_design(
        arms=["A", "B", "C"],
        response=model_of("logistic", "y ~ 1", estimator="mle"),
        allocation=allocation or Equal(),
        stopping=stopping,
    )
    return simulate(design, Scenario(coefficients=risks), replicates=4, seed=1, **options)


@pytest.mark.parametrize("n", [10, 50], ids=["in the burn-in", "later"])
@pytest.mark.parametrize(
    "rule",
    [Equal(), Skewed(), FunctionRule(function=lambda _: [0, 1, 0])],
    ids=lambda rule: type(rule).__name__,
)
def test_no_rule_can_give_a_closed_arm(rule, n):
    result = run(CloseAt(arm="B", n=n) | Fixed(n=100), rule)
    patients = result.replay(0)
    assert (patients["probability[B]"][n:] == 0).all()
    np.testing.assert_allclose(patients.filter(like="probability[").sum(axis=1), 1)
    assert set(patients["arm"][n:]) == {"A", "C"}
    assert set(result.to_frame()["verdict[B]"]) == {"dropped"}


def test_a_closed_arm_with_no_estimate_does_not_hold_the_others_back():
    risks = RISKS | {"B": {"Intercept": -30}}
    rule = FunctionRule(function=lambda p: [0.2, 0, 0.8] if p.benefit[2] > -9 else [1, 0, 0])
    patients = run(CloseAt(arm="B", n=60) | Fixed(n=100), rule, risks).replay(0)
    assert patients["fell_back"][30:].tolist() == [True] * 30 + [False] * 40


def test_a_trial_ends_when_one_arm_is_left_and_a_verdict_stands():
    rules = CloseAt(arm="B", n=40), CloseAt(arm="B", n=50, word="efficacy"), CloseAt(arm="C", n=70)
    trials = run(rules[0] | rules[1] | rules[2]).to_frame()
    assert (set(trials["sample_size"]), set(trials["reason"])) == ({70}, {"one_arm_left"})
    assert trials.filter(like="verdict[").iloc[0].tolist() == ["", "dropped", "dropped"]


def test_verdicts_do_not_depend_on_the_rules_order_or_the_batch():
    first, second = CloseAt(arm="B", n=40), CloseAt(arm="B", n=40, word="efficacy")
    one = run(first | second | Fixed(n=60), Skewed()).to_frame()
    other = run(Fixed(n=60) | second | first, Skewed(), batch_size=1).to_frame()
    pd.testing.assert_frame_equal(one, other, check_exact=True)
    assert set(one["verdict[B]"]) == {"efficacy"}


def test_verdicts_of_the_wrong_form_name_the_rule():
    class Wrong(StoppingRule):
        def decide(self, view):
            stop = np.zeros(view.replicates, bool)
            return Decision(stop=stop, reason="", verdicts=view.assigned > 5)

    with pytest.raises(PluginError, match=r"Wrong.*verdicts as words"):
        run(Wrong())
