"""`standardized` in subgroups, with a rare level, and in the sepsis trial."""

import attrs
import numpy as np
import pytest
import statsmodels.formula.api as smf
from joint_support import model_of, synthetic_table
from support import make_design

from scara_core import InputError, analyze, example, load_design, load_scenario, simulate
from scara_plugins.estimand import Standardized

TABLE = synthetic_table()


def analysed(formula="event ~ marker", shared="age + site", table=TABLE, **fields):
    model = model_of("logistic", formula, shared=shared, estimator="mle")
    design = make_design(arms=list("ABC"), response=model, estimand=Standardized(**fields))
    return analyze(design, table)


@pytest.mark.parametrize(
    ("subgroup", "rows", "words"),
    [
        ({"marker": {"above": 0}}, "marker > 0", "marker above 0"),
        ({"marker": [-1, 0.5]}, "-1 <= marker <= 0.5", "marker from -1 to 0.5"),
        (
            {"site": ["east", "west"], "marker": {"at_most": 1}},
            "site in ['east', 'west'] and marker <= 1",
            "site = east or west and marker at most 1 "
            "(assuming no interaction of treatment with site)",
        ),
    ],
)
def test_a_subgroups_effect_averages_its_own_predictions(subgroup, rows, words):
    fit = smf.logit("event ~ arm * marker + age + site", TABLE).fit(disp=0)
    a, b = (fit.predict(TABLE.query(rows).assign(arm=arm)).mean() for arm in "AB")
    found = analysed(subgroup=subgroup).to_dict()
    assert found["effects"]["B - A"]["estimate"] == pytest.approx(b - a)
    assert found["estimand"]["name"] == f"risk difference in patients with {words}"


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"subgroup": {"age": [0, 1]}, "scale": "link"}, "the same effect whatever 'age' is"),
        ({"subgroup": {"marker": {"over": 1}}}, "must be .low, high., or a table"),
        ({"subgroup": {"marker": [2, 1]}}, "must be .low, high."),
        ({"subgroup": {"site": "nort"}}, "must list levels"),
    ],
)
def test_a_subgroup_that_means_nothing_is_refused(fields, message):
    with pytest.raises(InputError, match=message):
        analysed(**fields)


def test_patients_of_a_level_that_other_arms_lack_are_left_out_with_a_warning():
    rare = TABLE.index[TABLE["arm"] == "A"][:4]
    table = TABLE.copy()
    table.loc[rare, "site"], table.loc[rare, "event"] = "remote", [0, 1, 0, 1]
    found, without = (analysed("event ~ site", None, each) for each in (table, table.drop(rare)))
    np.testing.assert_allclose(found.effects(), without.effects(), rtol=1e-5)
    assert any("leaves out 4 of the patients" in warning for warning in found.warnings)


@pytest.mark.parametrize(("intercept", "expected"), [(-1.75, 0.867), (-1.3, 0.05)])
def test_the_sepsis_trial_has_the_power_of_adjusted_regression(intercept, expected, tmp_path):
    (path := tmp_path / "d.toml").write_text(example("sepsis"), encoding="utf-8")
    arms, count = {"usual": {"Intercept": -1.3}, "steroid": {"Intercept": intercept}}, 60
    scenario = attrs.evolve(load_scenario(path), coefficients=arms)
    frame = simulate(load_design(path), scenario, replicates=count, seed=1, workers=1).to_frame()
    error = np.sqrt(expected * (1 - expected) / count)
    assert (frame["conclusion"] == "efficacy").mean() == pytest.approx(expected, abs=3 * error)
