import math

import pytest
from runs_support import NULL, assert_same, small_design
from scipy import stats
from statsmodels.stats.proportion import proportion_confint
from support import make_scenario

from scara_core import InputError, calibrate, simulate
from scara_core.studies import calibration
from scara_core.studies.search import Point, Search
from scara_plugins.allocation import Equal
from scara_plugins.response import Gaussian
from scara_plugins.stopping import ContrastPrecision, Fixed

GAUSSIAN = {"response": Gaussian(formula="y ~ 1", better="higher"), "allocation": Equal()}


def two_means(effect):
    means = {"A": {"Intercept": 0}, "B": {"Intercept": effect}}
    return make_scenario(coefficients=means, covariates=[], dispersion=1)


def search(curve, target, *, side="nearest", whole=False, error=0.0, allowed=lambda _: True):
    def measure(value):
        assert allowed(value)
        return Point(curve(value), error)

    return Search(measure=measure, allowed=allowed, target=target, side=side, whole=whole)


def test_the_search_solves_smooth_curves_in_few_steps():
    power_law = search(lambda delta: 200 / delta**2, 500, error=2)
    assert power_law.around(0.3) == pytest.approx(math.sqrt(0.4), rel=1e-3)
    assert len(power_law.points) <= 5
    steep = search(lambda x: math.tanh(20 * (x + 1)), 0.9, error=1e-3)
    assert steep.between(-5, 3) == pytest.approx(math.atanh(0.9) / 20 - 1, abs=1e-4)
    assert search(lambda x: (x - 2) ** 2, 1).between(0, 4) == pytest.approx(1, abs=1e-5)
    assert search(lambda x: x, 0.9, allowed=lambda x: x < 1).around(0.3) == pytest.approx(0.9)


@pytest.mark.parametrize(("side", "value"), [("nearest", 7), ("at_most", 7), ("at_least", 8)])
def test_whole_numbers_stay_whole_and_on_the_right_side(side, value):
    found = search(lambda n: n**2, 50, side=side, whole=True)
    assert found.between(1, 1000) == value
    assert all(type(n) is int for n in found.points)


def test_delta_for_a_sample_size_is_that_of_the_closed_form():
    design = small_design(stopping=ContrastPrecision(delta=1.0), **GAUSSIAN)
    goal = {"field": "stopping.delta", "metric": "sample_size", "target": 80}
    result = calibrate(design, two_means(0), replicates=100, seed=1, **goal)
    # n = 4z²/δ², give or take 4 MC errors of 1.3 and the few patients of a second-order term.
    assert result.reached
    assert 4 * stats.norm.isf(0.025) ** 2 / result.value**2 == pytest.approx(80, abs=4 * 1.3 + 4)
    fresh = result.confirmation
    assert (fresh.design.stopping.delta, fresh.seed != 1) == (result.value, True)
    assert_same(fresh, simulate(fresh.design, two_means(0), replicates=100, seed=fresh.seed))
    sizes = fresh.to_frame()["sample_size"]
    assert result.interval == pytest.approx(stats.t.interval(0.95, 99, sizes.mean(), sizes.sem()))
    first = simulate(design, two_means(0), replicates=100, seed=1).metrics["sample_size"]
    assert result.to_frame().iloc[0][["value", "mean"]].tolist() == [1.0, first.mean]


def test_n_for_a_power_is_that_of_the_closed_form():
    goal = {"field": "stopping.n", "metric": "power", "target": 0.8, "side": "at_least"}
    result = calibrate(small_design(**GAUSSIAN), two_means(0.8), replicates=400, seed=1, **goal)
    assert result.reached
    assert type(result.value) is int
    power = stats.norm.cdf(0.8 * math.sqrt(result.value / 4) - stats.norm.isf(0.025))
    assert power == pytest.approx(0.8, abs=4 * math.sqrt(0.8 * 0.2 / 400))
    wilson = proportion_confint(round(400 * result.estimate.mean), 400, method="wilson")
    assert result.interval == pytest.approx(wilson)


def test_a_target_out_of_range_or_inside_a_jump_cannot_be_reached():
    study = small_design(**GAUSSIAN), two_means(1)
    goal = {"field": "stopping.n", "metric": "sample_size", "between": (12, 20), "replicates": 2}
    beyond, inside = calibrate(*study, target=30, **goal), calibrate(*study, target=15.4, **goal)
    assert (beyond.status, beyond.value, inside.status, inside.value) == (
        *("unreachable", 20),
        *("unreachable", 15),
    )
    assert "runs from 12 to 20" in beyond.message
    assert "jumps from 15 to 16" in inside.message
    assert calibrate(*study, target=15.4, side="at_least", **goal).value == 16


def test_a_value_that_fails_on_fresh_trials_is_not_reached(monkeypatch):
    real = calibration.simulate_all

    def other_truth_when_fresh(truths, runner, replicates, seed):
        if seed != 1:
            truths = [calibration.bind(small_design(stopping=Fixed(n=13)), make_scenario())]
        return real(truths, runner, replicates, seed)

    monkeypatch.setattr(calibration, "simulate_all", other_truth_when_fresh)
    goal = {"field": "stopping.n", "metric": "sample_size", "target": 24}
    result = calibrate(small_design(), make_scenario(), replicates=2, seed=1, **goal)
    assert (result.status, result.reached) == ("unconfirmed", False)


def test_a_bound_that_the_fresh_interval_misses_is_not_said_to_be_met(monkeypatch):
    study = small_design(**GAUSSIAN), two_means(1)
    goal = {"field": "stopping.n", "metric": "sample_size", "target": 15, "side": "at_least"}
    goal |= {"between": (12, 20), "replicates": 2}
    assert "meets" in calibrate(*study, **goal).message
    monkeypatch.setattr(calibration.Target, "interval", lambda self, values: (14.0, 14.9))
    message = calibrate(*study, **goal).message
    assert "meets" not in message
    assert "misses it" in message


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"field": "stopping.nn"}, "Did you mean 'n'"),
        ({"field": "allocation.curve"}, "only a number can be calibrated"),
        ({"field": "scenario.dropout"}, "Give a range"),
        ({"between": (30, 20)}, "lower end first"),
        ({"between": (20.5, 30)}, "must be a whole number"),
        ({"metric": "sample_sise"}, "Did you mean 'sample_size'"),
        ({"metric": "share[C]", "target": 0.5}, r"there is no metric 'share\[C\]'"),
        (
            {"metric": "concluded[fixd]", "target": 0.5, "between": (12, 13)},
            r"Did you mean 'concluded\[fixed\]'",
        ),
        ({"metric": "power", "target": 0.8}, "the scenario is null"),
        ({"field": "n"}, r"Did you mean stopping.n\?"),
        ({"metric": "coverage", "target": 95}, "between 0 and 1, so its target cannot be 95"),
        ({"target": math.nan}, "finite number"),
        ({"replicates": 1}, "at least 2"),
    ],
)
def test_bad_input_is_named(change, message):
    goal = {"field": "stopping.n", "metric": "sample_size", "target": 20, "replicates": 2}
    with pytest.raises(InputError, match=message):
        calibrate(small_design(), make_scenario(coefficients=NULL), **goal | change)
