"""The same likelihood gives the same fit, whether the arms are fitted apart or together."""

import attrs
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from case_support import case_design, case_table, warned
from support import make_design

from scara_core import Covariate, analyze
from scara_core.fitting.fit import arm_estimates
from scara_plugins.response import Logistic, QuasiPoisson, StatsmodelsGLM
from scara_plugins.stopping import ContrastPrecision


def test_a_shared_term_does_not_lead_to_the_false_peak():
    new = case_table("two-solvers", "new.csv")
    found = analyze(case_design("two-solvers"), case_table("two-solvers"), next=new)
    arm = found.to_dict()["arms"]["B"]
    # From R's brglm2.
    assert arm["coef"]["marker"] == pytest.approx(1.075, abs=1e-3)
    assert arm["se"]["marker"] == pytest.approx(0.364, abs=1e-3)
    assert found.next[0]["B"] == pytest.approx(0.9996, abs=1e-4)


@pytest.mark.parametrize("shared", [None, "age"])
def test_the_other_peak_is_flagged(shared):
    design = case_design("two-solvers")
    design = attrs.evolve(design, response=attrs.evolve(design.response, shared=shared))
    found = analyze(design, case_table("two-solvers"))
    assert found.flags == {"A": (), "B": ("several_peaks",)}
    assert warned(found, "the coefficient of 'marker' is 1.")


def test_a_simulation_takes_the_same_peak():
    layout, table = case_design("two-solvers").layout(), case_table("two-solvers")
    x = layout.patients({name: table[name].to_numpy()[None] for name in layout.columns}).x
    fitter, row = layout.model.interim_fitter(layout, 1), np.arange(1)
    arms = (table["arm"] == "B").to_numpy(np.int64)[None]
    fitter.add(row, arms, x, table["y"].to_numpy(float)[None], None)
    slope = arm_estimates(fitter.fit(row))[0][0, 1, layout.term_index("marker")]
    assert slope == pytest.approx(1.075, abs=2e-3)


def with_a_rare_value(in_b):
    """Four patients of A have it, half of them with the event; `in_b` of B, all without."""
    y = 1 * (np.random.default_rng(1).random(400) < 0.4)
    table = pd.DataFrame({"arm": ["A", "B"] * 200, "y": y, "rare": 0, "zero": 0.0})
    table.loc[[0, 2, 4, 6], ["rare", "y"]] = [[1, 0], [1, 1], [1, 0], [1, 1]]
    table.loc[[1, 3, 5, 7][:in_b], ["rare", "y"]] = [1, 0]
    return table


@pytest.mark.parametrize("offset", [None, "zero"])
@pytest.mark.parametrize("covariates", [{}, {"rare": Covariate(levels=[0, 1])}])
@pytest.mark.parametrize("in_b", [0, 4], ids=["singular", "separated"])
def test_a_rare_value_does_not_keep_the_trial_from_stopping(offset, covariates, in_b):
    table = with_a_rare_value(in_b)
    design = make_design(
        response=Logistic(formula="y ~ rare", better="higher", estimator="mle", offset=offset),
        covariates=covariates,
        stopping=ContrastPrecision(delta=0.5, terms=["Intercept"]),
        max_n=2000,
    )
    counts = table[table["rare"] == 0].groupby(["arm", "y"]).size()
    woolf = np.sqrt((1 / counts).sum())
    found = analyze(design, table)
    assert found.half_axis == pytest.approx(1.959964 * woolf, rel=1e-6)
    assert found.stop


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.DomainWarning")
@pytest.mark.parametrize("unit", [1, 1e3, 1e5])
def test_the_sandwich_of_an_inverse_link_holds_in_any_unit(unit):
    rng = np.random.default_rng(0)
    x = rng.uniform(size=200)
    table = pd.DataFrame({"arm": ["A", "B"] * 100, "x": x, "y": rng.gamma(3, unit / (1 + x))})
    model = StatsmodelsGLM(formula="y ~ x", better="lower", family="Gamma", covariance="sandwich")
    own = table[table["arm"] == "A"]
    right = sm.GLM(own["y"] / unit, sm.add_constant(own["x"]), sm.families.Gamma())
    found = analyze(make_design(response=model), table).summary().loc["A", "se"]
    np.testing.assert_allclose(found * unit, right.fit(cov_type="HC0").bse, rtol=1e-5)


@pytest.mark.parametrize("offset", [None, "zero"])
def test_a_level_without_events_does_not_lower_the_dispersion(offset):
    rng = np.random.default_rng(0)
    rare = 1 * (rng.random(200) < 0.4)
    y = rng.negative_binomial(3, 0.5, 200) * (1 - rare)
    table = pd.DataFrame({"arm": ["A", "B"] * 100, "rare": rare, "y": y, "zero": 0.0})
    model = QuasiPoisson(formula="y ~ rare", better="lower", estimator="mle", offset=offset)
    found = analyze(make_design(response=model), table).summary().loc[("A", "Intercept"), "se"]
    others = table.query("arm == 'A' and rare == 0")["y"]
    assert found == pytest.approx(others.sem() / others.mean(), rel=1e-6)
