"""`analyze` and `fit-scenario` for models across the arms, against R and by hand."""

import json
import warnings

import attrs
import numpy as np
import pandas as pd
import pytest
from joint_support import R_FITS, model_of, synthetic_table
from scipy import stats
from support import DATA, TRIALS, make_design
from typer.testing import CliRunner

from scara_core import (
    Covariate,
    DataColumns,
    InputError,
    LikelihoodModel,
    Parameter,
    Prior,
    ScaraWarning,
    analyze,
    fit_scenario,
    load_design,
    load_scenario,
    replay,
    to_toml,
)
from scara_core.cli.app import app
from scara_plugins.allocation import Skewed
from scara_plugins.stopping import ContrastPrecision, Fixed, GroupSequential

SURVIVAL = "Surv(months, died) ~ 1"
SITES = {"site": Covariate(levels=["east", "north", "south", "west", "rare"])}


def design(kind="cox", formula=SURVIVAL, model=None, **changes):
    response = model_of(kind, formula, **{"shared": "age + site"} | (model or {}))
    fields = {"arms": list("ABC"), "response": response, "stopping": Fixed(n=2000)}
    return make_design(**fields | changes)


def design_file(case, path):
    fields = {name: case[name] for name in ("estimator", "offset", "levels") if name in case}
    fields |= {"event": "1_yes"} if case["table"] == "indo_rct.csv" else {}
    data = DataColumns(arm=case["arm"], where={"period": 4} if "rows" in case else None)
    model = fields | {"shared": case["shared_formula"]}
    made = design(case["kind"], case["formula"], model, arms=case["arm_order"], data=data)
    path.write_text(to_toml(made), encoding="utf-8")
    return str(path), str(
        (DATA / "joint" if case["table"] == "patients.csv" else TRIALS) / case["table"]
    )


def run(*arguments):
    result = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def said(result, text):
    return any(text in warning for warning in result.warnings)


@pytest.mark.parametrize("case", R_FITS)
def test_the_command_gives_the_fits_of_r(case, tmp_path):
    found = json.loads(run("analyze", *design_file(case, tmp_path / "d.toml"), "--json"))
    pairs = [(found["arms"][arm], case["arms"][arm]) for arm in case["arm_order"]]
    for ours, theirs in [*pairs, (found["shared"], case["shared"])]:
        assert list(ours["coef"]) == list(theirs["coef"])
        for term, error in theirs["se"].items():
            assert abs(ours["coef"][term] - theirs["coef"][term]) <= 1e-4 * error
            assert abs(ours["se"][term] - error) <= 1e-4 * error
    assert list(found["parameters"]) == list(case.get("parameters", {}))
    for name, value in found["parameters"].items():
        assert value == pytest.approx(case["parameters"][name], rel=1e-5)


@pytest.mark.filterwarnings("ignore::scara_core.ScaraWarning")
@pytest.mark.parametrize("case", R_FITS)
def test_the_fitted_scenario_can_be_simulated(case, tmp_path):
    (path := tmp_path / "s.toml").write_text(
        run("fit-scenario", *design_file(case, tmp_path / "d.toml")), encoding="utf-8"
    )
    scenario = load_scenario(path)
    if case["kind"] != "cox":
        assert scenario.shared == pytest.approx(case["shared"]["coef"], abs=1e-4)
    small = attrs.evolve(load_design(path), stopping=Fixed(n=60))
    assert len(replay(small, scenario, seed=1, replicate=0)) == 60


def test_a_cox_scenario_is_the_weibull_fit_with_the_tables_share_of_events():
    table = synthetic_table()
    with pytest.warns(ScaraWarning) as caught:
        scenario = fit_scenario(design(), table)
    assert "accrual_rate" in str(caught[-1].message)
    weibull = analyze(design("weibull"), table).to_dict()
    assert scenario.parameters == pytest.approx(weibull["parameters"])
    assert scenario.coefficients["B"] == pytest.approx(weibull["arms"]["B"]["coef"])
    # Drawn here by hand: the time, the loss and the limit, 200 times for each patient.
    rng, shape, timing = np.random.default_rng(1), scenario.parameters["shape"], scenario.timing
    eta = table["arm"].map(lambda arm: scenario.coefficients[arm]["Intercept"])
    eta += table["age"] * scenario.shared["age"]
    eta += table["site"].map(lambda site: scenario.shared.get(f"site[T.{site}]", 0))
    times = (rng.exponential(size=(200, len(table))) / np.exp(eta.to_numpy())) ** (1 / shape)
    ends = np.minimum(rng.exponential(1 / timing.loss_rate, times.shape), timing.follow_up)
    assert abs((times < ends).mean() - table["died"].mean()) < 4 * 0.5 / np.sqrt(times.size)


def test_a_time_to_event_is_shown_by_events_follow_up_and_hazard_ratios():
    table = synthetic_table()
    result = analyze(design(), table)
    found, text = result.to_dict(), repr(result)
    for arm, rows in table.groupby("arm"):
        assert found["arms"][arm]["events"] == rows["died"].sum()
        assert found["arms"][arm]["follow_up"] == rows["months"].sum()
    assert ("A", "Intercept") not in result.summary().index
    assert ("shared", "age") in result.summary().index
    line = next(line for line in reversed(text.splitlines()) if "C against A" in line)
    assert f"{np.exp(found['arms']['C']['coef']['Intercept']):.4g}" in line
    assert "hazard ratio" in text
    assert "hazard ratio" in result._repr_html_()
    with pytest.raises(InputError, match="converts to statsmodels"):
        result.to_statsmodels()


def test_an_unseen_shared_level_voids_only_its_own_coefficient():
    table = synthetic_table()
    result = analyze(design(covariates=SITES), table)
    assert result.summary().isna().any(axis=1).sum() == 1
    assert np.isnan(result.to_dict()["shared"]["se"]["site[T.rare]"])
    pd.testing.assert_frame_equal(result.contrasts(), analyze(design(), table).contrasts())
    assert result.flags["A"] == ("unseen_level", "undetermined")
    assert said(result, "comparisons and stopping go on")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ScaraWarning)
        assert fit_scenario(design(covariates=SITES), table).shared["site[T.rare]"] == 0


def test_an_arm_with_no_events_has_no_estimate_and_no_finding():
    table = synthetic_table()
    table.loc[table["arm"] == "B", "died"] = 0
    result = analyze(design(), table, final=True)
    found = result.to_dict()
    assert result.flags == {"A": (), "B": ("no_events", "undetermined"), "C": ()}
    assert list(result.contrasts()["estimate"].isna()) == [True, False]
    assert np.isnan([result.half_axis, found["comparisons"][0]["lower"]]).all()
    assert (result.confidence_set, found["comparisons"][0]["favours"]) == (None, None)
    with pytest.raises(InputError, match="no events"):
        fit_scenario(design(), table)
    firth = analyze(design(model={"estimator": "firth"}), table)
    assert firth.flags["B"] == ("no_events",)
    assert np.isfinite(firth.half_axis)


def test_a_level_without_events_and_dependent_terms_are_named():
    table = synthetic_table()
    result = analyze(design(), table.assign(died=table["died"] * (table["site"] != "west")))
    assert said(result, "whose 'site' is 'west'")
    assert np.isnan(result.to_dict()["shared"]["coef"]["site[T.west]"])
    assert np.isfinite(result.half_axis)
    twice = analyze(design(model={"shared": "age + old"}), table.assign(old=2 * table["age"] + 1))
    assert said(twice, "'shared: old' is, or is nearly, a combination of")


def test_complete_separation_is_named():
    table = synthetic_table()
    model = design("logistic", "event ~ 1", {"estimator": "mle"})
    assert "separated" in analyze(model, table.assign(event=table["age"] > 0)).flags["A"]


def test_parameters_without_an_estimate_are_void_and_explained():
    table = synthetic_table()
    result = analyze(design("ordinal", "grade ~ 1"), table[table["grade"] != 5])
    assert list(np.isnan(result.to_dict()["parameters"]["cutpoints"])) == [False] * 3 + [True]
    assert result.flags["A"] == ("unseen_response",)
    counts, even = design("negative_binomial", "count ~ 1"), table.assign(count=table["grade"])
    result = analyze(counts, even)
    assert np.isnan(result.to_dict()["parameters"]["theta"])
    assert result.flags["A"] == ("no_overdispersion",)
    poisson = analyze(design("poisson", "count ~ 1", {"estimator": "mle"}), even)
    pd.testing.assert_frame_equal(result.summary(), poisson.summary(), atol=1e-4)
    with pytest.warns(ScaraWarning, match="Poisson"):
        scenario = fit_scenario(counts, even)
    drawn = replay(attrs.evolve(counts, stopping=Fixed(n=200)), scenario, seed=1, replicate=0)
    assert abs(drawn["count"].mean() - even["count"].mean()) < 4 * np.sqrt(3 / 200)


def test_a_prior_on_an_uncentred_intercept_is_flagged():
    table, model = synthetic_table(), {"prior": Prior(sd=2.5)}
    centred = analyze(design("gaussian", "score ~ 1", model), table)
    assert centred.flags["A"] == ()
    assert "Posterior modes" in repr(centred)
    result = analyze(
        design("gaussian", "score ~ 1", model), table.assign(score=table["score"] + 80)
    )
    assert result.flags["A"] == ("prior_conflict",)
    assert said(result, "centre the covariates")


def test_overdispersion_is_judged_with_the_offset():
    rng, table = np.random.default_rng(2), synthetic_table()
    counts = design("poisson", "count ~ 1", {"offset": "log(years)"})
    assert analyze(counts, table).flags["A"] == ("overdispersed",)
    assert analyze(counts, table.assign(count=rng.poisson(9 * table["years"]))).flags["A"] == ()


def test_new_patients_need_no_offset():
    counts = design("poisson", "count ~ marker", {"offset": "log(years)"}, allocation=Skewed())
    new = pd.DataFrame({"marker": [0.5], "age": [0.1], "site": ["west"]})
    without, with_it = (
        analyze(counts, synthetic_table(), next=n) for n in (new, new.assign(years=9))
    )
    assert without.next == with_it.next
    assert np.ptp(list(without.next[0].values())) > 0.01


def test_looks_count_events_and_go_on_after_enrolment():
    table = synthetic_table().query("arm != 'C'")
    events = int(table["died"].sum())
    rule = GroupSequential(looks=[events + 10, events + 20])
    full = design(arms=["A", "B"], stopping=rule, max_n=len(table))
    result = analyze(full, table)
    assert (result.reason, result.to_dict()["following_up"]) == ("max_n", True)
    assert said(result, f"with {events} events")
    assert not said(result, "without meeting")
    assert "follow-up and any looks go on" in repr(result)
    assert not analyze(full, table, final=True).to_dict()["following_up"]


@attrs.frozen(kw_only=True)
class LogNormal(LikelihoodModel):
    """As a third party would write it."""

    support = "time"

    @property
    def parameters(self):
        return {"sigma": Parameter()}

    def mean(self, eta, parameters):
        return np.exp(eta + parameters[0] ** 2 / 2)

    def draw(self, eta, parameters, uniform):
        return np.exp(eta + parameters[0] * stats.norm.ppf(uniform))

    def log_likelihood(self, sample, eta, parameters):
        times = stats.lognorm(parameters[0], scale=np.exp(eta))
        with np.errstate(all="ignore"):
            return np.where(
                sample.events, times.logpdf(sample.responses), times.logsf(sample.responses)
            )


@pytest.mark.filterwarnings("ignore::scara_core.ScaraWarning")
def test_a_third_partys_model_is_analysed_and_gives_a_scenario():
    table = synthetic_table().assign(died=1)
    own = design(response=LogNormal(formula=SURVIVAL, better="higher"))
    logs = np.log(table["months"]).groupby(table["arm"])
    sigma = np.sqrt((logs.var(ddof=0) * logs.size()).sum() / len(table))
    found = analyze(own, table).to_dict()
    assert found["arms"]["B"]["coef"]["Intercept"] == pytest.approx(logs.mean()["B"], abs=1e-4)
    assert (found["ratio"], found["parameters"]) == (None, {"sigma": pytest.approx(sigma, 1e-4)})
    assert fit_scenario(own, table).parameters == found["parameters"]
    with pytest.raises(InputError, match="at time 0"):
        analyze(own, table.assign(months=table["months"] - 1))


def test_more_needed_counts_events():
    table = synthetic_table()
    result = analyze(design(stopping=ContrastPrecision(delta=0.2)), table)
    events = table["died"].sum()
    assert result.more_needed == np.ceil(events * (result.half_axis / 0.2) ** 2) - events
    assert "more events" in repr(result)
