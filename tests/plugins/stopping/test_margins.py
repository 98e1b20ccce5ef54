"""Non-inferiority and equivalence, and the rules on an estimand's scale."""

import numpy as np
import pytest
from scipy import special
from stopping_support import binary_design, counts_table, simulated
from support import loaded_trial

from scara_core import InputError, Timing, analyze
from scara_plugins import stopping as rules
from scara_plugins.estimand import Standardized

DIFFERENCE, RATIO = Standardized(), Standardized(scale="ratio")
TESTS = {
    "fixed": lambda **test: rules.Fixed(n=600, **test),
    "group_sequential": lambda **test: rules.GroupSequential(looks=[600], **test),
    "multi_arm": lambda **test: rules.MultiArm(looks=[600], **test),
}


def conclusion(rule, new, estimand=DIFFERENCE, better="higher"):
    table = counts_table(300, control=180, new=new)
    design = binary_design(rule, better=better, estimand=estimand)
    trial = loaded_trial(design, {}, 1 * (table.arm == "new"), table.y)
    return trial.conclusions(trial.exact_view(trial.rows, final=True), np.array(["max_n"]))[0]


@pytest.mark.parametrize("make", TESTS.values(), ids=TESTS)
@pytest.mark.parametrize("new", [165, 195])
def test_the_95_percent_interval_is_held_against_the_margin(make, new):
    p = new / 300
    difference = p - 0.6 + np.array([-1.96, 1.96]) * np.sqrt((0.24 + p * (1 - p)) / 300)
    ratio = np.log(p / 0.6) + np.array([-1.96, 1.96]) * np.sqrt(1 / 180 + 1 / new - 2 / 300)
    for estimand, (low, high), shown in ((DIFFERENCE, difference, float), (RATIO, ratio, np.exp)):
        for better, hypothesis, limit, word in (
            ("higher", None, -low, "non_inferiority"),
            ("lower", None, high, "non_inferiority"),
            ("higher", "equivalence", max(-low, high), "within_margin"),
        ):
            for factor, expected in ((1.01, word), (0.99, "futility")):
                rule = make(margin=float(shown(limit * factor)), hypothesis=hypothesis)
                assert conclusion(rule, new, estimand, better) == expected


def test_anytime_needs_a_wider_margin():
    limit = 3.04 * np.sqrt(0.48 / 300)
    for factor, expected in ((1.01, "non_inferiority"), (0.99, "max_n")):
        assert conclusion(rules.Anytime(tightest_at=600, margin=factor * limit), 180) == expected


@pytest.mark.parametrize(
    "make", [*TESTS.values(), lambda **test: rules.Anytime(tightest_at=100, **test)]
)
def test_the_edge_of_the_margin_is_in_the_null_hypothesis(make):
    for hypothesis, expected in ((None, [1, 1, 0, 0, 0]), ("equivalence", [1, 1, 0, 0, 1])):
        rule = make(margin=0.1, hypothesis=hypothesis)
        layout = binary_design(rule, estimand=DIFFERENCE).layout().for_stopping
        risks = [0.3, 0.40002, 0.41, 0.5, 0.59998]
        assert [rule.null_holds(layout, np.array([[0.5], [r]])) for r in risks] == expected


def test_fixed_tests_once_when_the_late_responses_are_in():
    design, replicates = binary_design(rules.Fixed(n=200, margin=0.15, alpha=0.2)), 1000
    timing = Timing(accrual_rate=1, delay=3)
    result = simulated(design, special.logit([0.6, 0.45]).tolist(), replicates, timing=timing)
    assert set(result.to_frame()["reason"]) == {"fixed"}
    error = result.metrics["type_1_error"].mean
    assert error == pytest.approx(0.1, abs=3 * np.sqrt(0.09 / replicates))


def test_contrast_stops_on_a_risk_difference_to_five_points():
    design = binary_design(rules.ContrastPrecision(delta=0.05), estimand=DIFFERENCE, max_n=2000)
    sizes = simulated(design, special.logit([0.2, 0.2]).tolist(), 20).to_frame()["sample_size"]
    expected = 4 * 0.16 * (1.96 / 0.05) ** 2
    assert sizes.mean() == pytest.approx(expected, abs=4 * sizes.sem())


@pytest.mark.parametrize(
    ("rule", "estimand", "message"),
    [
        (rules.Fixed(n=100, margin=10), None, "write margin = 0.1"),
        (rules.Fixed(n=100, margin=0.8), RATIO, "factor above 1"),
        (rules.ContrastPrecision(delta=5), DIFFERENCE, "write delta = 0.05"),
        (rules.FullPrecision(delta=0.1), DIFFERENCE, "use kind = 'contrast'"),
        (rules.ProfilePrecision(profiles={"all": {}}, delta=0.1), RATIO, "use kind = 'contrast'"),
        (rules.Table1Reproduction(accept_no_precision_guarantee=True), RATIO, "the risk ratio"),
    ],
)
def test_fields_that_do_not_fit_the_scale_are_refused(rule, estimand, message):
    with pytest.raises(InputError, match=message):
        binary_design(rule, estimand=estimand)


def test_a_delta_that_looks_like_a_ratio_is_warned_of():
    design = binary_design(rules.ContrastPrecision(delta=1.25), estimand=RATIO)
    assert "write delta = 0.223" in analyze(design, counts_table(50, control=9, new=9)).warnings[0]
