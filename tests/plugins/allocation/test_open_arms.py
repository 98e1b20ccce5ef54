"""With an arm closed, a rule acts as it would in a trial of the other arms."""

import numpy as np
import pandas as pd
import pytest
from allocation_support import EVERY_RULE, NEW, ask, design_for, patients, trial_of

from scara_core import Decision, Scenario, StoppingRule, simulate
from scara_plugins import allocation as rules
from scara_plugins.covariates import Normal
from scara_plugins.response import Logistic
from scara_plugins.stopping import Fixed

TABLE = patients()
LEFT = TABLE[TABLE.arm != "B"]
# These also learn about the population from the closed arm's patients.
OVER_ALL_PATIENTS = ("cadbcd", "cap", "dbcd", "erade", "atkinson", "minimization target", "thall")
SAME = {name: r for name, r in EVERY_RULE.items() if not name.startswith(OVER_ALL_PATIENTS)} | {
    "plain blocks": rules.Blocks(),
    "bbb07 varied": rules.BBB07(vary_eta=True, vary_temperature=True),
    "floor of skewed": rules.Floor(rule=rules.Skewed(temperature=0.1), minimum=0.2),
    "cap of skewed": rules.Cap(rule=rules.Skewed(temperature=0.1), maximum=0.6),
}


def with_b_closed(rule, table=TABLE, **design):
    trial = trial_of(design_for(rule, **design), table)
    trial.close(np.array([["", "futility", ""]], object))
    found = ask(trial)
    assert not found[:, 1].any()
    return found[:, [0, 2]]


def without_b(rule, table=LEFT, **design):
    return ask(trial_of(design_for(rule, arms="AC", **design), table))


@pytest.mark.parametrize("rule", SAME.values(), ids=SAME)
def test_the_closed_arm_does_not_sway_the_rest(rule):
    np.testing.assert_allclose(with_b_closed(rule), without_b(rule), atol=1e-7)


@pytest.mark.parametrize(
    "rule",
    [rules.DBCD(), rules.ERADE(), rules.CADBCD(), rules.Minimization(factors=[], target="rsihr")],
    ids=lambda rule: rule.kind,
)
def test_shares_are_steered_among_the_open_arms(rule):
    table = patients(shares=(0.2, 0.6, 0.2))
    expected = without_b(rule, table[table.arm != "B"], formula="y ~ 1")
    np.testing.assert_allclose(with_b_closed(rule, table, formula="y ~ 1"), expected, atol=1e-7)


def test_atkinson_seeks_precision_for_the_open_arms_difference():
    z = np.column_stack([TABLE.x, *(TABLE.arm == arm for arm in "ABC")])
    inverse, contrast = np.linalg.inv(z.T @ z), np.array([0, 1, 0, -1])
    rows = np.array([[[x, 1, 0, 0], [x, 0, 0, 1]] for x in NEW.x])
    gain = (rows @ inverse @ contrast) ** 2
    expected = gain / gain.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(with_b_closed(rules.Atkinson()), expected, atol=1e-6)


def test_a_cap_too_low_for_the_open_arms_makes_them_equal():
    np.testing.assert_allclose(with_b_closed(rules.Cap(rule=rules.Skewed(), maximum=0.4)), 0.5)


class CloseByChance(StoppingRule):
    """Closes B or C in some trials of a batch, and nothing in the others."""

    uses_fit = False

    def decide(self, view):
        verdicts = np.full(view.assigned.shape, "", object)
        if view.enrolled == 40:
            first = view.history.patients["x"][:, 0]
            verdicts[first > 0.4, 1], verdicts[first < -0.4, 2] = "dropped", "dropped"
        return Decision(stop=np.zeros(view.replicates, bool), reason="", verdicts=verdicts)


@pytest.mark.parametrize(
    "rule", [rules.BBB07(), rules.Atkinson(), rules.Blocks()], ids=lambda rule: rule.kind
)
def test_a_trial_does_not_depend_on_what_closed_in_the_others(rule):
    response = Logistic(formula="y ~ 1", shared="x", better="higher")
    stopping = CloseByChance() | Fixed(n=60)
    design = design_for(rule, response=response, covariates={}, stopping=stopping)
    scenario = Scenario(
        coefficients={arm: {"Intercept": 0} for arm in "ABC"},
        shared={"x": 0.3},
        covariates=[Normal(name="x")],
    )
    together, alone = (
        simulate(design, scenario, replicates=12, seed=1, batch_size=size).to_frame()
        for size in (12, 1)
    )
    assert len(together.filter(like="verdict").drop_duplicates()) == 3
    pd.testing.assert_frame_equal(together, alone, check_exact=True)
