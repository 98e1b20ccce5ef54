"""Stage-wise inference and conditional power, against rpact 3.3.4."""

import json

import attrs
import numpy as np
import pytest
from scipy import stats
from stopping_support import binary_design, counts_table
from support import DATA, loaded_trial, make_design

from scara_core import Fit, InputError
from scara_core.interfaces.effects_view import effects_view
from scara_plugins.estimand import Standardized
from scara_plugins.response import Gaussian
from scara_plugins.stopping import Fixed, GroupSequential

CASES = json.loads((DATA / "rpact.json").read_text())


def view_of(design, arms, responses):
    trial = loaded_trial(design, {}, arms, responses)
    return effects_view(trial.exact_view(trial.rows))


def statistics(case, better="higher", **changes):
    """With the unit variances that rpact was given."""
    fields = {name: case[name] for name in ("looks", "sides", "alpha", "spending")}
    rule, n = GroupSequential(**fields | changes), case["looks"][len(case["z"]) - 1]
    design, sign = binary_design(rule, better=better), 1 if better == "higher" else -1
    fit = Fit.from_arms(
        design.response,
        coefficients=np.array([[[0], [sign * case["z"][-1] * np.sqrt(4 / n)]]]),
        covariance=np.full((1, 2, 1, 1), 2 / n),
    )
    view = attrs.evolve(view_of(design, np.arange(n) % 2, np.arange(n) % 3 == 0), fit=fit)
    return {name.partition("[")[0]: v for name, v in (rule | Fixed(n=600)).statistics(view).items()}


@pytest.mark.parametrize("case", [case for case in CASES if "estimate" in case])
def test_inference_after_the_stop(case):
    estimate, *interval, p_value = statistics(case).values()
    assert [estimate, *interval] == pytest.approx([case["estimate"], *case["interval"]], abs=2e-5)
    assert p_value == pytest.approx(case["p_value"], rel=1e-4)
    mirrored = list(statistics(case, better="lower").values())
    assert mirrored == pytest.approx([-estimate, -interval[1], -interval[0], p_value])


@pytest.mark.parametrize("case", [case for case in CASES if "trend" in case])
def test_conditional_power(case):
    expected = {f"conditional_power_{name}": case[name] for name in ("trend", "planned")}
    found = statistics(case, planned_effect=case["planned_effect"])
    assert found == pytest.approx(expected, abs=1e-5)


def test_a_stop_for_harm_mirrors_one_for_benefit():
    case = next(case for case in CASES if case["sides"] == 2)
    found = statistics(case | {"z": [-z for z in case["z"]]})
    assert found["median_unbiased_estimate"] == pytest.approx(-case["estimate"], abs=2e-5)
    assert found["stagewise_p_two_sided"] == pytest.approx(case["p_value"], rel=1e-4)


@pytest.mark.parametrize("estimand", [None, Standardized()])
def test_one_look_gives_welchs_test(estimand):
    arms = np.arange(30) % 3 // 2
    y = np.random.default_rng(1).normal(size=30) * (1 + arms)
    rule, response = GroupSequential(looks=[30]), Gaussian(formula="y ~ 1", better="higher")
    view = view_of(make_design(response=response, stopping=rule, estimand=estimand), arms, y)
    welch = stats.ttest_ind(y[arms == 1], y[arms == 0], equal_var=False)
    expected = [*welch.confidence_interval(), welch.pvalue]
    assert list(rule.statistics(view).values())[1:] == pytest.approx(expected, abs=1e-6)


def test_a_ratio_with_a_margin_is_given_as_a_ratio():
    rule, table = GroupSequential(looks=[400], margin=1.5), counts_table(200, control=80, new=88)
    design = binary_design(rule, better="lower", estimand=Standardized(scale="ratio"))
    found = rule.statistics(view_of(design, 1 * (table.arm == "new"), table.y))
    error = np.sqrt(1 / 80 + 1 / 88 - 2 / 200)
    limits = 1.1 * np.exp(stats.norm.ppf([0.5, 0.025, 0.975]) * error)
    assert list(found.values()) == pytest.approx(
        [*limits, stats.norm.sf(np.log(1.5 / 1.1) / error)]
    )


def test_a_planned_effect_in_the_wrong_direction_is_refused():
    with pytest.raises(InputError, match="lower value is better"):
        binary_design(GroupSequential(looks=[400], planned_effect=0.5), better="lower")
