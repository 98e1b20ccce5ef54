"""The trial step: burn-in, drawing an arm, unusable fits, and plugins at fault."""

import attrs
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import make_design, make_scenario

from scara_core import (
    AllocationRule,
    BurnIn,
    Decision,
    FunctionRule,
    PluginError,
    StoppingRule,
    replay,
    simulate,
)
from scara_core.engine.batch import choose_arms
from scara_core.engine.streams import Purpose, Streams
from scara_plugins.allocation import BBB07, Equal, Floor, Skewed
from scara_plugins.covariates import Normal
from scara_plugins.response import Gaussian, Logistic
from scara_plugins.stopping import ContrastPrecision, Fixed

THREE = make_scenario(coefficients={arm: {"Intercept": 0, "x": 1} for arm in "ABC"})


def run(design, scenario=None, **options):
    options = {"replicates": 20, "seed": 0, "workers": 1} | options
    return simulate(design, scenario or make_scenario(), **options)


def rule_of(function):
    @attrs.frozen(kw_only=True)
    class Faulty(AllocationRule):
        def probabilities(self, view):
            return function(view)

    return Faulty()


@given(
    weights=st.lists(st.sampled_from([0, 0, 1e-20, 0.1, 1, 7]), min_size=2, max_size=6).filter(any),
    draw=st.sampled_from([0.0, 2.0**-54, 0.5, 1 - 2.0**-53]) | st.floats(0, 1, exclude_max=True),
)
def test_exactly_one_arm_is_drawn_and_never_one_of_probability_zero(weights, draw):
    probabilities = np.array([weights]) / sum(weights)
    (arm,) = choose_arms(probabilities, np.array([draw]))
    edges = np.cumsum([0, *probabilities[0]])
    assert probabilities[0, arm] > 0
    assert edges[arm] - 1e-15 <= draw <= edges[arm + 1] + 1e-15


def test_burn_in_blocks_are_balanced_and_uniformly_permuted():
    design = make_design(burn_in=BurnIn(per_arm=5), stopping=Fixed(n=10))
    orders = ["".join(replay(design, make_scenario(), seed=1, replicate=i).arm) for i in range(90)]
    blocks = [order[start : start + 4] for order in orders for start in (0, 4)]
    assert {block.count("A") for block in blocks} == {2}
    assert {order[8:] for order in orders} == {"AB", "BA"}
    counts = pd.Series(blocks).value_counts()
    assert len(counts) == 6
    assert stats.chisquare(counts).pvalue > 0.001


def test_ratios_in_proportion_give_the_same_trials():
    frames = [
        run(
            make_design(
                arms=list("ABC"),
                allocation=Equal(ratio=ratio),
                burn_in=BurnIn(per_arm=4, ratio=ratio),
                stopping=Fixed(n=200),
            ),
            THREE,
        ).to_frame()
        for ratio in ([3, 1, 1], [6, 2, 2], {"C": 1, "A": 3, "B": 1})
    ]
    for frame in frames[1:]:
        pd.testing.assert_frame_equal(frame, frames[0])
    assert abs(frames[0]["share[A]"].mean() - 0.6) < 4 * np.sqrt(0.24 / (200 * 20))


@given(
    per_arm=st.integers(0, 66),
    beyond=st.sampled_from([0, 1, 2, 125, 126, 127, 128]),
    spare=st.integers(-1, 1),
    replicates=st.integers(1, 4),
    batch_size=st.integers(1, 5),
)
def test_sizes_at_each_others_boundaries(per_arm, beyond, spare, replicates, batch_size):
    n = max(2 * per_arm + beyond, 1)
    max_n = max(n + spare, 2 * per_arm, 1)
    design = make_design(
        burn_in=BurnIn(per_arm=per_arm), stopping=Fixed(n=n), max_n=max_n, allocation=Skewed()
    )
    frame = run(design, replicates=replicates, batch_size=batch_size).to_frame()
    assert frame.replicate.tolist() == list(range(replicates))
    assert set(frame.sample_size) == set(frame.observed) == {min(n, max_n)}
    assert set(frame.reason) == {"fixed" if n <= max_n else "max_n"}


def test_a_replicate_depends_on_seed_and_number_alone():
    design = make_design(
        allocation=BBB07(eta=0.1), stopping=ContrastPrecision(delta=1.0, matrix=[[0.3, 1, -2, 0.7]])
    )
    whole = run(design, replicates=12).to_frame()
    assert whole.sample_size.nunique() > 6
    for batch_size in (1, 5):
        part = run(design, replicates=7, batch_size=batch_size).to_frame()
        pd.testing.assert_frame_equal(part, whole[:7], check_exact=True)
    assert not run(design, replicates=12, seed=1).to_frame().sample_size.equals(whole.sample_size)


def test_streams_do_not_repeat_each_other():
    draws = [
        Streams(seed).uniforms(np.arange(20), purpose, block, 64)
        for seed in (0, 1)
        for purpose in (Purpose.ASSIGNMENT, Purpose.RESPONSE)
        for block in (0, 128)
    ]
    values = np.concatenate(draws).ravel()
    assert len(np.unique(values)) == len(values)
    assert stats.kstest(values, "uniform").pvalue > 0.001


def test_two_designs_meet_the_same_patients():
    first, second = (
        replay(
            make_design(allocation=rule, stopping=Fixed(n=n)), make_scenario(), seed=3, replicate=2
        )
        for rule, n in ((Equal(), 300), (Skewed(), 200))
    )
    first = first[:200]
    assert first.x.equals(second.x)
    same = first.arm == second.arm
    assert 0 < same.sum() < 200
    assert first.y[same].equals(second.y[same])


def test_an_unusable_fit_falls_back_to_the_ratio_and_cannot_stop():
    design = make_design(
        response=Logistic(formula="y ~ x", better="higher", estimator="mle"),
        allocation=Skewed(),
        stopping=ContrastPrecision(delta=1e9),
        burn_in=BurnIn(per_arm=3, ratio=[3, 1]),
        max_n=40,
    )
    separated = make_scenario(coefficients={arm: {"Intercept": 0, "x": 1e6} for arm in "AB"})
    result = run(design, separated)
    assert result.metrics["hit_max_n"].mean == result.metrics["unusable_fit"].mean == 1
    assert any("unusable" in warning for warning in result.warnings)
    assert set(result.replay(0)["probability[A]"][12:]) == {0.75}


def test_without_covariates_the_stop_is_the_textbook_one():
    design = make_design(
        response=Gaussian(formula="y ~ 1", better="lower"), stopping=ContrastPrecision(delta=0.5)
    )
    truth = {"A": {"Intercept": 0}, "B": {"Intercept": 1}}
    trial = run(design, make_scenario(coefficients=truth, covariates=[], dispersion=2)).replay(4)

    def half_width(n):
        return stats.norm.ppf(0.975) * np.sqrt((trial[:n].groupby("arm").y.sem() ** 2).sum())

    assert len(trial) == next(n for n in range(20, 2000) if half_width(n) <= 0.5)
    assert trial.half_axis.iloc[-1] == pytest.approx(half_width(len(trial)))


def test_correct_allocation_counts_patients_after_the_burn_in():
    response = Logistic(formula="y ~ x", better="lower")
    result = run(make_design(allocation=Skewed(), response=response), replicates=3)
    trial = result.replay(2)[20:]
    best = np.where(0.3 - 0.5 * trial.x < 0.5 * trial.x, "A", "B")
    assert result.to_frame().correct_allocation[2] == pytest.approx((trial.arm == best).mean())


def test_a_function_of_one_patient_is_a_rule():
    def favour(patient):
        first = stats.norm.cdf(patient.benefit[0] - patient.benefit[1])
        return [first, 1 - first]

    ours, built_in = (
        run(make_design(allocation=rule), replicates=3).to_frame()
        for rule in (FunctionRule(function=favour), Skewed())
    )
    pd.testing.assert_frame_equal(ours, built_in)


def overwrite(view):
    view.patient.x[:] = 0


@pytest.mark.parametrize("wrap", [lambda rule: rule, lambda rule: Floor(rule=rule, minimum=0.2)])
@pytest.mark.parametrize(
    "function",
    [
        lambda view: np.full(2, 0.5),
        lambda view: np.full((view.replicates, 2), 0.495),
        lambda view: np.full((view.replicates, 2), np.nan),
        lambda view: np.tile([1.1, -0.1], (view.replicates, 1)),
        lambda view: 1 / 0,
        overwrite,
    ],
)
def test_a_faulty_allocation_rule_is_named(function, wrap):
    with pytest.raises(PluginError, match=r"Faulty|test_step"):
        run(make_design(allocation=wrap(rule_of(function))))


def test_the_other_kinds_are_named_too():
    class Stops(StoppingRule):
        def decide(self, view):
            return Decision(stop=True, reason="now")

    class Draws(Logistic):
        def draw(self, mean, uniform, dispersion):
            return mean

    class Short(Normal):
        def draw(self, rng, size):
            return {"x": np.zeros(size - 1)}

    with pytest.raises(PluginError, match="Stops"):
        run(make_design(stopping=Stops()))
    with pytest.raises(PluginError, match="Draws"):
        run(make_design(response=Draws(formula="y ~ x", better="higher")))
    with pytest.raises(PluginError, match="Short"):
        run(make_design(), make_scenario(covariates=[Short(name="x")]))
