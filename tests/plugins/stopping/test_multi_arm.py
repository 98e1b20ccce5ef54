"""Several arms against a control."""

import attrs
import numpy as np
import pytest
from scipy import stats
from stopping_support import binary_design, counts_table, simulated
from support import loaded_trial, make_design

from scara_core import InputError, Schedule
from scara_core.design.cautions import design_warnings
from scara_plugins.allocation import ControlShare, Equal, Skewed
from scara_plugins.stopping import GroupSequential, MultiArm

ARMS = ("control", "a", "b", "c")


@pytest.mark.parametrize(
    ("alpha", "table"),
    [(0.05, [1.645, 1.916, 2.062, 2.160]), (0.025, [1.960, 2.212, 2.349, 2.442])],
)
def test_one_look_gives_dunnetts_values(alpha, table):
    rule = MultiArm(looks=[100], alpha=alpha)
    assert [rule.boundaries(arms)[0] for arms in range(2, 6)] == pytest.approx(table, abs=6e-4)


@pytest.mark.parametrize("spending", ["obrien_fleming", "pocock"])
def test_two_arms_and_two_looks_give_the_group_sequential_boundaries(spending):
    fields = {"looks": [100, 300], "alpha": 0.025, "spending": spending}
    expected = GroupSequential(sides=1, **fields).boundaries().efficacy
    assert MultiArm(**fields).boundaries(2) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("correlation", [0.25, 0.5, 0.8])
def test_the_boundaries_spend_alpha_by_a_multivariate_normal_integral(correlation):
    bounds = MultiArm(looks=[100, 200], spending="pocock").boundaries(4, correlation=correlation)
    carried = np.sqrt((100 / 4) / (100 / 4 + 100 / 2))
    covariance = np.kron([[1, carried], [carried, 1]], correlation + (1 - correlation) * np.eye(3))
    normal = stats.multivariate_normal(cov=covariance, seed=1, abseps=3e-5, maxpts=200_000)
    assert 1 - normal.cdf(np.repeat(bounds, 3)) == pytest.approx(0.025, abs=1e-4)


def look(rule, n, verdicts=None, **events):
    table = counts_table(n, **events)
    design = binary_design(rule, arms=list(events), max_n=2000)
    trial = loaded_trial(design, {}, [list(events).index(a) for a in table.arm], table.y)
    trial.close(verdicts and np.array([verdicts], object))
    decision = trial.look(trial.rows)
    return dict(zip(events, trial.verdicts[0], strict=True)), decision.reasons()[0]


def z_of(events, control, n):
    p, q = events / n, control / n
    return (p - q) / np.sqrt((p * (1 - p) + q * (1 - q)) / n)


def test_it_steps_down_past_efficacy_but_not_past_futility():
    rule = MultiArm(looks=[300])
    assert rule.boundaries(3, comparisons=1)[0] < z_of(55, 40, 100) < rule.boundaries(3)[0]
    assert look(rule, 100, control=40, a=55, b=70)[0]["a"] == "efficacy"
    assert look(rule, 100, control=40, a=55, b=40)[0]["a"] == "futility"
    assert look(rule, 100, ["", "", "efficacy"], control=40, a=55, b=40)[0]["a"] == "efficacy"
    assert look(rule, 100, ["", "", "futility"], control=40, a=55, b=70)[0]["a"] == "futility"


@pytest.mark.parametrize("order", ["abc", "cab", "bca"])
def test_the_trial_goes_on_with_the_rest_in_any_order(order):
    events = {"control": 40} | {arm: {"a": 75, "b": 45, "c": 38}[arm] for arm in order}
    rule, expected = MultiArm(looks=[400, 800]), {"control": "", "a": "efficacy", "b": ""}
    assert look(rule, 100, **events) == (expected | {"c": "futility"}, "")
    assert look(attrs.evolve(rule, futility="none"), 100, **events) == (expected | {"c": ""}, "")
    assert look(attrs.evolve(rule, stop_at_first=True), 100, **events)[1] == "efficacy"
    assert look(attrs.evolve(rule, futility=[1]), 100, **events)[1] == "efficacy"


def test_a_margin_gives_its_own_verdict():
    verdicts, reason = look(MultiArm(looks=[900], margin=0.15), 300, control=150, a=147, b=120)
    assert (verdicts["a"], verdicts["b"], reason) == ("non_inferior", "futility", "non_inferiority")


@pytest.mark.parametrize(
    ("changes", "good"), [({}, 0), ({}, 1.2), ({"allocation": Skewed(temperature=2)}, 1.2)]
)
def test_the_familywise_error_holds(changes, good):
    schedule = Schedule(update_every=60, look_at=[120, 240])
    rule, replicates = MultiArm(looks=[120, 240], alpha=0.1), 1500
    design = binary_design(rule, ARMS, max_n=240, schedule=schedule, **changes)
    trials = simulated(design, [0, 0, 0, good], replicates).to_frame()
    claims = trials[[f"verdict[{arm}]" for arm in ARMS[1:]]].to_numpy() == "efficacy"
    error = claims[:, : 2 if good else 3].any(axis=1).mean()
    assert 0.05 < error < 0.1 + 3 * np.sqrt(0.09 / replicates)
    assert ((trials["conclusion"] == "efficacy") == claims.any(axis=1)).all()


def test_the_null_hypotheses_follow_the_direction():
    rule = MultiArm(looks=[100])
    layout = binary_design(rule, ARMS, better="lower").layout().for_stopping
    risks = np.array([[0.3], [0.29999], [0.2], [0.4]])
    assert rule.null_holds_by_arm(layout, risks).tolist() == [True, True, False, True]
    assert not rule.null_holds(layout, risks)


def test_futility_needs_one_value_for_each_interim_look():
    with pytest.raises(InputError, match="each look but the last, which makes 1"):
        MultiArm(looks=[100, 200], futility=[0, 1])


@pytest.mark.parametrize(
    ("rule", "count"), [(Skewed(), 1), (ControlShare(rule=Skewed(), share=0.35), 0), (Equal(), 0)]
)
def test_allocation_that_can_starve_the_control_gets_a_warning(rule, count):
    design = make_design(arms=["A", "B", "C"], allocation=rule, stopping=MultiArm(looks=[90, 180]))
    assert sum("familywise" in text for text in design_warnings(design)) == count
