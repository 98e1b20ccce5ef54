"""Faults seen in similar software: on the real trial that shows each, and on a synthetic twin."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from support import TRIALS, make_design, needs_trials

from scara_core import BurnIn, Covariate, DataColumns, InputError, analyze, read_table
from scara_core.analysis.separation import separated_patients
from scara_plugins.allocation import BBB07, Skewed, ThallWathen
from scara_plugins.response import Gaussian, Logistic, Poisson, Probit, QuasiPoisson, StatsmodelsGLM
from scara_plugins.stopping import ContrastPrecision

both = pytest.mark.parametrize("real", [False, pytest.param(True, marks=needs_trials)])
FITS = ["indo_logit", "indo_probit", "strep_logit", "ist_logit", "epil_poisson"]


def eager(model, formula, arms=("A", "B"), arm="arm", changes=None, **fields):
    """A design that stops on any usable fit."""
    design = {
        "arms": arms,
        "response": model(formula=formula, **{"better": "higher"} | fields),
        "allocation": Skewed(),
        "stopping": ContrastPrecision(delta=1e9),
        "burn_in": BurnIn(per_arm=0),
        "max_n": 100_000,
        "data": DataColumns(arm=arm),
    }
    return make_design(**design | (changes or {}))


def twin(n=120, **columns):
    rng = np.random.default_rng(4)
    table = {"arm": ["A", "B"] * (n // 2), "x": rng.normal(size=n), "y": rng.integers(0, 2, n)}
    return pd.DataFrame(table).assign(**columns)


@needs_trials
@pytest.mark.parametrize("name", [*FITS, "anorexia_gaussian", "actg_gaussian"])
def test_reference_fits(name):
    fits = json.loads((TRIALS / "expected.json").read_text())["fits"]
    (fit,) = (each for each in fits if each["id"] == name)
    model = {"logit": Logistic, "probit": Probit, "log": Poisson, "identity": Gaussian}[fit["link"]]
    event = fit["success_level"] and str(fit["success_level"])
    changes = {"data": DataColumns(arm=fit["arm"], merge=fit.get("arm_recode"))}
    design = eager(
        model, fit["formula"], list(fit["arms"]), changes=changes, event=event, estimator="mle"
    )
    table = TRIALS / fit["file"]
    if "row_filter" in fit:
        table = read_table(table).query(fit["row_filter"])
    for label, arm in analyze(design, table).to_dict()["arms"].items():
        expected = fit["arms"][label]
        assert (arm["n"], arm["left_out"]) == (expected["rows_used"], expected["rows_dropped"])
        assert arm["dispersion"] == pytest.approx(expected["scale"], rel=1e-5)
        for key in "coef", "se":
            assert arm[key] == pytest.approx(expected[key], abs=1e-5, rel=0)
            assert arm[key] == pytest.approx(expected[key], abs=0, rel=1e-5)


@both
@pytest.mark.parametrize("estimator", ["firth", "mle"])
def test_separation(real, estimator):
    if real:
        arms, formula = ["Control", "Streptomycin"], "improved ~ baseline_condition"
        table, level = TRIALS / "strep_tb.csv", "baseline_condition = '1_Good'"
    else:
        table = twin(g=["good", "good", "fair", "fair"] * 30, y=lambda t: t.y | (t.g == "good"))
        arms, formula, level = ["A", "B"], "y ~ g + x", "g = 'good'"
    result = analyze(eager(Logistic, formula, arms, estimator=estimator), table, next=table)
    expected = ("separated",) if estimator == "firth" else ("separated", "undetermined")
    assert set(result.flags.values()) == {expected}
    assert level in result.warnings[0]
    assert result.stop == (estimator == "firth")
    chances = np.array([list(each.values()) for each in result.next])
    if estimator == "firth":
        assert result.summary()["se"].max() < 3
        assert 0 < chances.min() <= chances.max() < 1
    else:
        assert result.summary()["estimate"].isna().groupby("arm").any().all()
        frame = pd.read_csv(table) if real else table
        in_level = frame.eval(level.replace(" = ", " == ")).to_numpy()
        assert (chances[in_level] == 0.5).all()


@given(st.lists(st.tuples(st.integers(-3, 3), st.booleans()), min_size=2, max_size=10))
def test_one_covariate_separates_exactly_when_the_responses_do_not_overlap(rows):
    x, y = np.array([(-3, rows[0][1]), (3, rows[1][1]), *rows[2:]], dtype=float).T
    ones, zeros = x[y == 1], x[y == 0]
    overlap = len(ones) and len(zeros) and ones.min() < zeros.max() and zeros.min() < ones.max()
    model = Logistic(formula="y ~ x", better="higher")
    assert separated_patients(model, np.c_[np.ones(len(x)), 1000 + x], y).any() != bool(overlap)


def test_separation_in_a_large_table_turns_on_one_patient():
    rng = np.random.default_rng(1)
    x = np.c_[np.ones(20_000), rng.normal(size=20_000), np.arange(20_000) % 5000 == 7]
    rare, y = x[:, 2] == 1, rng.integers(0, 2, 20_000).astype(float)
    y[rare] = 0
    for model in Logistic, Poisson:
        found = separated_patients(model(formula="y ~ x", better="higher"), x, y)
        np.testing.assert_array_equal(found, rare)
    linear = StatsmodelsGLM(formula="y ~ x", better="higher", family="Poisson", link="Identity")
    assert not separated_patients(linear, x, y).any()
    y[7] = 1
    assert not separated_patients(Logistic(formula="y ~ x", better="higher"), x, y).any()


@both
@pytest.mark.parametrize("rule", [Skewed(), BBB07(eta=1.0)])
def test_a_bad_event_steers_patients_away_and_unused_columns_cost_no_rows(real, rule):
    if real:
        arms, column, formula = ["0_placebo", "1_indomethacin"], "rx", "outcome ~ risk"
        table, new, n = TRIALS / "indo_rct.csv", pd.DataFrame({"risk": [2.5]}), 602
    else:
        table = twin(y=["1_yes", "0_no"] * 45 + ["0_no", "1_yes"] * 15, bleed=np.nan)
        arms, column, formula, new, n = ["A", "B"], "arm", "y ~ x", pd.DataFrame({"x": [0]}), 120
    for better in "lower", "higher":
        changes = {"allocation": rule}
        design = eager(Logistic, formula, arms, column, changes, better=better, event="1_yes")
        result = analyze(design, table, next=new)
        assert (result.next[0][arms[1]] > 0.5) == (better == "lower")
        assert (result.observed, result.left_out) == (n, ())


@both
def test_a_constant_column_is_named_and_never_stops(real):
    design, table = eager(Gaussian, "y ~ x + zprior"), twin(zprior=1)
    if real:
        design = eager(Gaussian, "cd420 ~ age + zprior", [0, 1, 2, 3], "arms")
        table = TRIALS / "actg175.csv"
    result = analyze(design, table)
    assert set(result.flags.values()) == {("singular", "undetermined")}
    assert "'zprior' is the same for every patient" in result.warnings[0]
    assert (result.stop, result.confidence_set, result.more_needed) == (False, None, None)


def test_dependent_columns_are_named():
    table = twin(u=np.arange(120) % 7, w=lambda t: t.x * 2 + 1)
    message = analyze(eager(Logistic, "y ~ x + u + w"), table).warnings[0]
    assert "'w' is, or is nearly, a combination of 'Intercept', 'x'." in message


@pytest.mark.parametrize(
    ("model", "table", "flag"),
    [
        (Gaussian, twin(4), "too_few"),
        (Poisson, twin(y=0), "no_variation"),
        (Gaussian, twin(y=lambda t: 1 + 2 * t.x), "no_variation"),
    ],
)
def test_degenerate_data_are_flagged_and_the_trial_goes_on(model, table, flag):
    result = analyze(eager(model, "y ~ x"), table, next=table[:1])
    assert (result.flags["A"], result.stop) == ((flag,), False)
    assert result.next == ({"A": 0.5, "B": 0.5},)


@both
def test_overdispersion_points_to_the_quasi_family(real):
    table = twin(y=np.random.default_rng(2).negative_binomial(2, 0.25, 120))
    setting = ("y ~ x",)
    if real:
        table = read_table(TRIALS / "epil.csv").query("period == 4")
        setting = ("y ~ lbase + lage", ["placebo", "progabide"], "trt")
    result = analyze(eager(Poisson, *setting), table)
    quasi = analyze(eager(QuasiPoisson, *setting), table).to_dict()["arms"]
    for (name, arm), message in zip(quasi.items(), result.warnings, strict=True):
        assert (result.flags[name], arm["flags"]) == (("overdispersed",), [])
        assert f"is {arm['dispersion']:.2f} times" in message
        assert "quasi_poisson" in message


def test_poisson_counts_are_not_called_overdispersed():
    table = twin(y=np.random.default_rng(2).poisson(3, 120))
    assert analyze(eager(Poisson, "y ~ x"), table).warnings == ()


def test_a_level_that_is_unseen_misspelt_or_in_one_arm_is_named():
    table = twin(g=["north", "north", "south", "south"] * 30)
    design = eager(Logistic, "y ~ g")
    with pytest.raises(InputError, match="row 1, column 'g': 'west' is not one of the levels"):
        analyze(design, table, next=pd.DataFrame({"g": ["west"]}))
    declared = {"covariates": {"g": Covariate(levels=["north", "south", "west"])}}
    assert "'west'" in analyze(eager(Logistic, "y ~ g", changes=declared), table).warnings[0]
    table.loc[0, "g"] = "nrth"
    result = analyze(design, table)
    assert (result.flags["B"], result.stop) == (("unseen_level", "undetermined"), False)
    assert any("to shared" in warning for warning in result.warnings)
    assert "Arm 'B' has no response from a patient whose 'g' is 'nrth'" in " ".join(result.warnings)


@pytest.mark.parametrize("formula", ["y ~ 1", "y ~ x", "y ~ x + g"])
def test_results_follow_the_labels_not_the_order(formula):
    table = twin(g=list("bbaacc") * 20)
    first = analyze(eager(Logistic, formula), table, next=table[:3])
    shuffled = table.sample(frac=1, random_state=1)
    second = analyze(eager(Logistic, formula, ["B", "A"]), shuffled, next=table[:3])
    pd.testing.assert_frame_equal(first.summary().sort_index(), second.summary().sort_index())
    assert len(first.next) == 3
    assert list(first.next) == [pytest.approx(each) for each in second.next]


@pytest.mark.parametrize("estimator", ["mle", "firth"])
@pytest.mark.parametrize("model", [Logistic, Poisson])
def test_an_uncentred_square_is_fitted(model, estimator):
    rng = np.random.default_rng(0)
    year = rng.integers(2008, 2021, 600)
    chance = 1 / (1 + np.exp(1 + 0.05 * (year - 2014) ** 2))
    table = twin(600, year=year, y=1 * (rng.uniform(size=600) < chance))
    formula = "y ~ year + I(year**2)"
    result = analyze(eager(model, formula, estimator=estimator), table)
    assert set(result.flags.values()) == {()}
    design = eager(model, formula, estimator="mle")
    own = table[table.arm == "A"]
    x = np.vander(own.year - 2014.0, 3)
    expected = sm.GLM(own.y, x, design.response.statsmodels_family()).fit().params.iloc[0]
    found = analyze(design, table).to_dict()["arms"]["A"]["coef"]["I(year ** 2)"]
    assert found == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("estimator", ["mle", "firth"])
@pytest.mark.parametrize("link", ["Log", "Identity"])
def test_an_optimum_on_the_boundary_is_not_called_separated(link, estimator):
    rng = np.random.default_rng(5)
    x = rng.uniform(0, 1, 400)
    table = twin(400, x=x, y=1 * (rng.uniform(size=400) < np.minimum(np.exp(2.5 * x - 1.8), 1)))
    design = eager(StatsmodelsGLM, "y ~ x", family="Binomial", link=link, estimator=estimator)
    result = analyze(design, table)
    assert set(result.flags.values()) == {("not_converged",)}
    assert "lies on that boundary" in result.warnings[0]


@pytest.mark.parametrize("better", ["higher", "lower"])
@pytest.mark.parametrize("rule", [Skewed(), ThallWathen(), ThallWathen(prior_sd=100.0)])
@pytest.mark.parametrize(
    "fields",
    [
        {"family": "Poisson", "link": "Sqrt"},
        {"family": "Gamma", "link": "Power", "link_options": {"power": -0.5}},
        {"family": "Gaussian", "link": "InversePower"},
    ],
    ids=lambda fields: fields["link"],
)
def test_arms_are_ranked_by_their_means_under_a_link_that_is_not_monotone(fields, rule, better):
    x, arm = np.tile([0.0, 0.0, 1.0, 1.0], 20), np.repeat(["A", "B"], 40)
    y = 16 + np.where(arm == "A", -7, 3) * x + np.tile([-1, 1], 40)
    table = pd.DataFrame({"arm": arm, "x": x, "y": y})
    new = np.array([-40.0, -9.0, -4.0, 0.5, 3.0, 20.0, 60.0])
    design = eager(StatsmodelsGLM, "y ~ x", changes={"allocation": rule}, better=better, **fields)
    result = analyze(design, table, next=pd.DataFrame({"x": new}))
    coefficients = result.summary()["estimate"].to_numpy().reshape(2, 2)
    eta = np.c_[np.ones(len(new)), new] @ coefficients.T
    means = design.response.statsmodels_family().link.inverse(eta)
    assert (eta < 0).any()
    expected = (means[:, 0] > means[:, 1]) == (better == "higher")
    assert [each["A"] > 0.5 for each in result.next] == expected.tolist()
