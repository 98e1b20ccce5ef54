"""`analyze`, on synthetic tables. Its faults are in test_analysis_pitfalls.py."""

import html

import attrs
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats
from support import make_design, make_scenario

from scara_core import (
    BurnIn,
    Covariate,
    Decision,
    InputError,
    ScaraError,
    Schedule,
    StoppingRule,
    analyze,
    example_table,
    replay,
    to_toml,
)
from scara_plugins.allocation import Skewed
from scara_plugins.response import Gamma, Gaussian, Logistic, Poisson, Probit, QuasiPoisson
from scara_plugins.stopping import (
    ContrastPrecision,
    Fixed,
    FullPrecision,
    GroupSequential,
    ProfilePrecision,
)

MLE = Logistic(formula="y ~ x", better="higher", estimator="mle")
NEW = pd.DataFrame({"x": [-1.0, 2.0]})


def patients(n=200, seed=1):
    rng = np.random.default_rng(seed)
    x, is_b = rng.normal(size=n), np.arange(n) % 2
    y = rng.random(n) < 1 / (1 + np.exp(-x * (is_b - 0.5) * 2))
    return pd.DataFrame({"arm": np.where(is_b, "B", "A"), "x": x, "y": y.astype(float)})


def design(delta=0.5, **changes):
    fields = {
        "response": MLE,
        "allocation": Skewed(temperature=2),
        "stopping": ContrastPrecision(delta=delta),
        "max_n": 100_000,
    }
    return make_design(**fields | changes)


def oracle(table, family=None, **options):
    family = family or sm.families.Binomial()
    return {
        arm: smf.glm("y ~ x", rows, family=family).fit(tol=1e-13, **options)
        for arm, rows in table.groupby("arm")
    }


def test_every_figure_follows_from_statsmodels_fits():
    result, (a, b) = analyze(design(), patients(), next=NEW), oracle(patients()).values()
    np.testing.assert_allclose(result.summary().loc["B"], np.c_[b.params, b.bse], rtol=1e-6)
    gamma, covariance = b.params - a.params, a.cov_params() + b.cov_params()
    critical, (values, vectors) = stats.chi2.ppf(0.95, 2), np.linalg.eigh(covariance)
    assert result.half_axis == pytest.approx(np.sqrt(critical * values[-1]))
    assert abs(vectors[:, -1] @ list(result.direction.values())) == pytest.approx(1)
    upper = gamma + np.sqrt(critical * np.diag(covariance))
    np.testing.assert_allclose(result.contrasts()["upper"], upper, rtol=1e-6)
    assert result.more_needed == np.ceil(200 * critical * values[-1] / 0.25) - 200
    expected = stats.norm.cdf((gamma["Intercept"] + gamma["x"] * NEW["x"]) / 2)
    assert [each["B"] for each in result.next] == pytest.approx(list(expected))
    assert (result.stop, result.reason, result.warnings) == (False, None, ())


def test_a_simulated_trial_gives_the_same_probabilities_and_stop():
    exact = design(1.2, response=Logistic(formula="y ~ x", better="higher", refit="exact"))
    trial = replay(exact, make_scenario(), seed=3, replicate=0).rename(columns={"response": "y"})
    trial = trial[["arm", "x", "y", "probability[B]"]]
    before, after = analyze(exact, trial[:-1], next=trial[-1:]), analyze(exact, trial)
    assert before.next[0]["B"] == pytest.approx(trial["probability[B]"].iloc[-1])
    assert (before.stop, after.stop, after.reason, after.more_needed) == (
        False,
        True,
        "precision",
        0,
    )


def test_pending_responses_are_enrolled_but_not_fitted():
    table = patients(100)
    table.loc[80:, "y"] = np.nan
    result, known = analyze(design(), table), analyze(design(), table[:80])
    arm = result.to_dict()["arms"]["A"]
    assert (result.enrolled, result.observed, arm["enrolled"], arm["n"]) == (100, 80, 50, 40)
    pd.testing.assert_frame_equal(result.summary(), known.summary())
    assert result.more_needed == known.more_needed - 20
    assert analyze(design(stopping=Fixed(n=100)), table).reason == "fixed"


def test_max_n_is_not_precision():
    result = analyze(design(max_n=200), patients(), next=NEW)
    assert (result.stop, result.reason) == (True, "max_n")
    assert "without meeting its stopping rule" in repr(result)
    assert "for information only" in result.warnings[-1]
    assert "will reach max_n" in analyze(design(max_n=201), patients()).warnings[0]


@attrs.frozen(kw_only=True)
class Always(StoppingRule):
    def decide(self, view):
        return Decision(stop=np.ones(view.replicates, bool), reason="because")


@pytest.mark.parametrize(
    ("rule", "reason", "size", "delta"),
    [
        (Always(), "because", 2, None),
        (Fixed(n=500), None, 2, None),
        (FullPrecision(delta=5) | Fixed(n=500), "precision", 4, 5),
        (ProfilePrecision(profiles={"mid": {"x": 0}, "high": {"x": 2}}, delta=0.1), None, 2, 0.1),
    ],
)
def test_any_stopping_rule(rule, reason, size, delta):
    result = analyze(design(stopping=rule), patients())
    assert (result.reason, len(result.contrasts()), result.delta) == (reason, size, delta)
    assert (result.more_needed is None) == (delta is None)
    assert f"{result.half_axis:.4g}" in repr(result)


@pytest.mark.parametrize(
    ("changes", "stop", "note"),
    [
        ({"burn_in": BurnIn(per_arm=150)}, False, "before the burn-in's 300 responses"),
        ({"burn_in": BurnIn(per_arm=150)}, False, "the burn-in is not finished"),
        ({"stopping": ContrastPrecision(delta=5, min_n=300)}, False, "before min_n = 300"),
        ({"schedule": Schedule(look_every=150)}, True, "200 responses is not a look"),
        ({"schedule": Schedule(update_every=150)}, True, "fit of the last update"),
    ],
)
def test_what_holds_a_decision_back_is_named(changes, stop, note):
    result = analyze(design(5, **changes), patients(), next=NEW)
    assert result.stop == stop
    assert note in " ".join(result.warnings)


def test_an_uncentred_covariate_is_shown_to_set_the_half_axis():
    table = patients().assign(x=lambda t: 60 + 10 * t["x"])
    raw = analyze(design(), table)
    assert raw.direction["B - A: Intercept"] > 0.99
    assert "[covariates.x] center = 59.3" in raw.warnings[-1]
    centred = analyze(design(covariates={"x": Covariate(center=60, scale=10)}), table)
    assert centred.half_axis == pytest.approx(analyze(design(), patients()).half_axis)
    assert not centred.warnings


@attrs.frozen(kw_only=True)
class ThirdPartyProbit(Probit):
    """A subclass has no statsmodels family of its own."""


@pytest.mark.parametrize(
    ("model", "family", "options"),
    [
        (MLE, sm.families.Binomial(), {}),
        (attrs.evolve(MLE, covariance="sandwich"), sm.families.Binomial(), {"cov_type": "HC0"}),
        (Gaussian(formula="y ~ x", better="higher"), sm.families.Gaussian(), {}),
        (Gamma(formula="y ~ x", better="higher"), sm.families.Gamma(sm.families.links.Log()), {}),
        (Poisson(formula="y ~ x", better="higher", estimator="mle"), sm.families.Poisson(), {}),
        (
            QuasiPoisson(formula="y ~ x", better="higher", estimator="mle"),
            sm.families.Poisson(),
            {"scale": "X2"},
        ),
        (
            ThirdPartyProbit(formula="y ~ x", better="higher", estimator="mle"),
            sm.families.Binomial(sm.families.links.Probit()),
            {},
        ),
    ],
)
def test_conversion_gives_what_statsmodels_itself_would(model, family, options):
    table = patients().assign(y=lambda t: t["y"] + (model.support == "positive"))
    ours = analyze(design(response=model), table).to_statsmodels()["B"]
    theirs = oracle(table, family, **options)["B"]
    for name in "params", "bse", "pvalues", "fittedvalues", "deviance", "null_deviance", "llf":
        np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name), rtol=1e-5)
    assert ours.t_test("Intercept + x = 0").sd == pytest.approx(theirs.t_test([1, 1]).sd, rel=1e-5)
    assert "Intercept" in str(ours.summary())


def test_firth_estimates_survive_conversion_and_unusable_fits_do_not_convert():
    table = patients(30).assign(y=lambda t: t["x"] > 0)
    result = analyze(design(response=attrs.evolve(MLE, estimator="firth")), table)
    converted = result.to_statsmodels()["A"]
    np.testing.assert_allclose(np.c_[converted.params, converted.bse], result.summary().loc["A"])
    assert "Firth" in str(converted.summary())
    with pytest.raises(InputError, match="arm 'A' has no usable fit"):
        analyze(design(), table).to_statsmodels()


def test_a_notebook_shows_markup_as_text():
    name = "<script>alert(1)</script>"
    table = patients(4).replace({"arm": {"B": name}})
    page = analyze(design(arms=["A", name]), table)._repr_html_()
    assert html.escape(name) in page
    assert "<script" not in page


def test_the_command(scara, tmp_path):
    paths = [tmp_path / name for name in ("d.toml", "t.csv", "new.csv")]
    paths[0].write_text(to_toml(design()), encoding="utf-8")
    table = patients()
    table.loc[3, "x"] = np.nan
    table.to_csv(paths[1], index=False)
    NEW.to_csv(paths[2], index=False)
    run = scara("analyze", *paths[:2], "--next", paths[2], "--json")
    arm, expected = run.json["arms"]["B"], oracle(table)["B"]
    assert (run.code, run.json["stop"], arm["n"], arm["flags"]) == (0, False, 99, [])
    assert arm["coef"] == pytest.approx(expected.params.to_dict())
    assert arm["se"] == pytest.approx(expected.bse.to_dict())
    assert [sum(each.values()) for each in run.json["next"]] == pytest.approx([1, 1])
    assert run.json["left_out"] == [{"row": 5, "id": None, "columns": ["x"], "arm": "B"}]
    assert "1 of 200 rows are left out" in run.err
    assert f"Half axis: {run.json['half_axis']:.4g}" in scara("analyze", *paths[:2]).out
    paths[1].write_text("arm,x,y\n")
    empty = scara("analyze", *paths[:2], "--json").json
    assert (empty["half_axis"], empty["arms"]["A"]["coef"]["x"]) == (None, None)
    missing = scara("analyze", paths[0], tmp_path / "absent.csv")
    assert (missing.code, missing.out) == (2, "")
    assert "absent.csv: cannot read the file" in missing.err


@pytest.mark.parametrize("capped", [False, True])
def test_before_the_first_planned_look_there_is_no_decision(capped):
    rule = GroupSequential(looks=[60, 120, 180], terms=["Intercept"])
    planned = design(stopping=rule | Fixed(n=500) if capped else rule)
    early, late = (analyze(planned, patients()[:n]) for n in (50, 130))
    assert early.warnings[0].endswith("next look is at 60.")
    assert not early.stop
    assert "No decision. This is not a planned look." in repr(early)
    assert "planned at 120 responses is made here, at 130" in late.warnings[0]
    assert "the next look is at 180" in late.warnings[0]
    assert late.design == planned
    assert not analyze(planned, patients()[:60]).warnings


def test_each_category_shows_its_reference_level():
    model = Logistic(formula="y ~ site", better="higher")
    table = patients().assign(site=np.tile(["north", "north", "ASKU", "ASKU"], 50))
    for rows in (table, table[:3]):  # The second has no usable fit.
        result = analyze(design(response=model, covariates={}), rows)
        assert result.to_dict()["reference_levels"] == {"site": "ASKU"}
        assert "Reference levels: site = ASKU." in repr(result)
        assert "Reference levels: site = ASKU." in result._repr_html_()


def test_a_table_longer_than_max_n_is_named():
    assert "200 patients, more than max_n = 100" in repr(analyze(design(max_n=100), patients()))


def test_a_path_in_place_of_the_design_is_refused():
    with pytest.raises(InputError, match="instance of Design"):
        analyze("design.toml", patients())


def test_a_statsmodels_without_the_example_table_is_named(monkeypatch, tmp_path):
    monkeypatch.setattr("importlib.resources.files", lambda _: tmp_path)
    with pytest.raises(ScaraError, match="lacks the full RAND table"):
        example_table("rand")
