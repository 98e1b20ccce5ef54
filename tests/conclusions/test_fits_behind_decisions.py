"""A prior's scale, time zero, and fits whose data lie in an awkward place."""

import attrs
import numpy as np
import pandas as pd
import pytest
from case_support import CASES, analysed, case_design, case_table, protocol
from joint_support import model_of
from scipy import optimize
from support import make_design

from scara_core import Prior, Registry, analyze


def test_a_prior_on_the_effect_has_its_stated_sd():
    table = case_table("cox-prior-scale").sort_values("months", ascending=False)
    new = (table["arm"] == "new").to_numpy()

    def cost(beta):
        return -(beta * new - np.log(np.exp(beta * new).cumsum())).sum() + beta**2 / 0.2**2 / 2

    found = analysed("cox-prior-scale")
    ratio = found.effects()["estimate"].iloc[0]
    assert ratio == pytest.approx(np.exp(optimize.minimize_scalar(cost).x), abs=1e-4)
    assert ratio == pytest.approx(0.754, abs=5e-4)
    chance = found.to_dict()["statistics"]["probability_beats_control[new]"]
    assert (chance, found.stop) == (pytest.approx(0.974, abs=5e-4), False)
    assert "difference from control" in protocol(found.design, "Response")


@pytest.mark.parametrize(("kind", "left"), [("cox", "Surv(y, seen)"), ("ordinal", "y")])
def test_any_two_of_three_arms_differ_with_that_sd(kind, left):
    table = pd.DataFrame({"arm": list("ABC") * 10, "y": np.arange(30) % 5 + 1, "seen": 1})
    model = model_of(kind, f"{left} ~ 1", prior=Prior(sd=1e-3))
    found = analyze(make_design(arms=list("ABC"), response=model), table)
    covariance = np.array(found.to_dict()["covariance"])
    np.testing.assert_allclose(covariance, 1e-6 * np.array([[1, 0.5], [0.5, 1]]), rtol=1e-3)


def test_patients_censored_at_time_zero_are_at_risk_then():
    """R's coxph gives 0.2988, and leaves out the rows with no time."""
    table = case_table("time-zero")
    waiting = pd.DataFrame({"arm": ["A"] * 3, "days": np.nan, "died": np.nan})
    for rows in table, pd.concat([table, waiting]):
        ratio = analyze(case_design("time-zero"), rows).effects()["estimate"].iloc[0]
        assert ratio == pytest.approx(0.2988, abs=5e-5)


@pytest.mark.parametrize(("origin", "unit"), [(0, 1), (10, 1), (1e6, 1), (0, 1e-6), (0, 1e6)])
def test_a_plugins_model_fits_wherever_the_responses_lie(origin, unit):
    registry = Registry.installed().with_file(CASES / "fit-fails-near-zero" / "model.py")
    table = case_table("fit-fails-near-zero")
    table["change"] = origin + unit * table["change"]
    effect = analyze(case_design("fit-fails-near-zero", registry=registry), table).effects()
    assert effect.iloc[0][["estimate", "se"]].to_numpy() / unit == pytest.approx(
        [0.834, 0.172], abs=5e-4
    )


def test_a_calendar_year_and_its_square():
    assert analysed("cox-uncentred-year").effects()["estimate"].iloc[0] == pytest.approx(
        0.33334, abs=1e-5
    )


@pytest.mark.parametrize("own", ["1", "year"])
@pytest.mark.parametrize(
    ("kind", "left"), [("cox", "Surv(days, died)"), ("ordinal", "level"), ("logistic", "died")]
)
def test_the_origin_of_a_year_moves_only_the_intercepts_and_the_cut_points(kind, left, own):
    table = case_table("cox-uncentred-year")
    noise = np.random.default_rng(1).logistic(size=len(table))
    table["level"] = 1 + np.digitize(0.4 * (table["year"] - 2020) + noise, [-1, 0, 1, 2])
    model = model_of(kind, f"{left} ~ {own}", shared="age" if own == "year" else "year")
    design = attrs.evolve(case_design("cox-uncentred-year"), response=model)
    remote = analyze(design, table)
    centred = analyze(design, table.assign(year=table["year"] - 2020))
    np.testing.assert_allclose(remote.effects(), centred.effects(), rtol=1e-5)
    if kind == "ordinal" and own == "1":
        far, near = remote.to_dict(), centred.to_dict()
        slope, error = near["shared"]["coef"]["year"], near["shared"]["se"]["year"]
        expected = np.array(near["parameters"]["cutpoints"]) + 2020 * slope
        np.testing.assert_allclose(far["parameters"]["cutpoints"], expected, rtol=1e-6)
        np.testing.assert_allclose(far["parameters_se"]["cutpoints"], 2020 * error, rtol=0.01)


@pytest.mark.parametrize("offset", [None, "nothing"])
def test_firths_penalty_does_not_pass_for_the_variation_of_equal_counts(offset):
    table = pd.DataFrame({"arm": list("ABABAB"), "y": [4, 3, 3, 3, 5, 3], "nothing": 0})
    design = make_design(response=model_of("quasi_poisson", "y ~ 1", offset=offset))
    assert analyze(design, table).flags["B"] == ("no_variation",)
