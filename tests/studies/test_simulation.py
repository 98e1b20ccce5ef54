import pickle

import numpy as np
import pytest
from runs_support import NULL, assert_same, small_design
from support import make_scenario

from scara_core import InputError, Timing, simulate
from scara_core.runs.metrics import METRIC_NAMES
from scara_plugins.response import Gaussian, Logistic
from scara_plugins.stopping import Fixed, GroupSequential


@pytest.mark.parametrize(("better", "bad"), [("higher", 0), ("lower", 1)])
def test_failures_and_regret_are_those_of_the_replayed_patients(better, bad):
    design = small_design(response=Logistic(formula="y ~ x", better=better))
    result = simulate(design, make_scenario(), replicates=2, seed=1)
    trials = [result.replay(i) for i in range(2)]
    assert result.metrics["failures"].mean == np.mean([(t["y"] == bad).sum() for t in trials])
    regrets = []
    for trial in trials:
        success = 1 / (1 + np.exp(-np.array([0.3 - 0.5 * trial["x"], 0.5 * trial["x"]])))
        given = np.where(trial[design.data.arm] == "A", *success)
        regrets.append(np.abs((success.min(0) if bad else success.max(0)) - given).sum())
    assert result.metrics["regret"].mean == pytest.approx(np.mean(regrets))


def test_mse_and_its_error_follow_from_the_estimates():
    result = simulate(small_design(), make_scenario(), replicates=20, seed=1)
    frame = result.to_frame()
    squares = (frame["estimate[B: x]"] - frame["estimate[A: x]"] - 1.0) ** 2
    found = result.metrics["mse[B - A: x]"]
    assert (found.mean, found.mcse) == pytest.approx((squares.mean(), squares.sem()))


def test_without_a_test_a_rejection_is_a_last_set_that_excludes_zero():
    scenario = make_scenario(coefficients=NULL, timing=Timing(accrual_rate=1, delay=8))
    result = simulate(
        small_design(stopping=Fixed(n=30, alpha=0.5)), scenario, replicates=40, seed=1
    )
    assert (result.null_scenario, result.rejection) == (True, "excludes_zero")
    assert "power" not in result.metrics
    assert result.metrics["type_1_error"].mean == result.to_frame()["final_excludes_zero"].mean()
    assert {name.removeprefix("final_").split("[")[0] for name in result.metrics} <= {*METRIC_NAMES}


def test_a_trial_with_no_usable_fit_counts_against_power():
    design = small_design(response=Logistic(formula="y ~ x", better="higher", estimator="mle"))
    steep = {"A": {"Intercept": 0, "x": -4}, "B": {"Intercept": 0, "x": 4}}
    metrics = simulate(design, make_scenario(coefficients=steep), replicates=10, seed=1).metrics
    assert metrics["excludes_zero"].n < metrics["power"].n == 10


@pytest.mark.parametrize(("effect", "name"), [(-1, "type_1_error"), (1, "power")])
def test_with_a_one_sided_test_harm_is_null_and_efficacy_is_counted(effect, name):
    design = small_design(
        response=Gaussian(formula="y ~ 1", better="higher"),
        stopping=GroupSequential(looks=[20, 30], sides=1),
    )
    means = {"A": {"Intercept": 0}, "B": {"Intercept": effect}}
    result = simulate(design, make_scenario(coefficients=means), replicates=30, seed=1)
    assert result.rejection == "efficacy"
    assert result.metrics[name].mean == (result.to_frame()["conclusion"] == "efficacy").mean()
    assert "failures" not in result.metrics


def test_a_result_shows_names_as_text_and_pickles():
    arms = ["<script>", "B"]
    scenario = make_scenario(coefficients=dict(zip(arms, NULL.values(), strict=True)))
    result = simulate(small_design(arms=arms), scenario, replicates=2, seed=1)
    assert ">&lt;script&gt;</td>" in result._repr_html_()
    assert "<script>" not in result._repr_html_()
    assert_same(pickle.loads(pickle.dumps(result)), result)
    with pytest.raises(InputError, match="below 2"):
        result.replay(2)


def test_the_warning_of_unusable_fits_says_how_many_patients_it_touched():
    late = make_scenario(timing=Timing(accrual_rate=1, delay=14))
    result = simulate(small_design(), late, replicates=10, seed=1)
    counts = result.to_frame()["fallbacks"]
    touched = f"({counts[counts > 0].mean():.0f} on average, at most {counts.max()})"
    assert any(touched in warning and "longer burn-in" in warning for warning in result.warnings)
