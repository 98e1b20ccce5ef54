"""Offsets, ordinal responses and empty levels in a real trial."""

import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
from live_support import live_design, start, survival_design

from scara_core import Covariate, InputError, Trial, analyze, rerandomize
from scara_core.engine.batch import TrialBatch
from scara_core.live.blinding import too_few
from scara_core.live.cautions import cautions
from scara_plugins.response import Cox, Exponential, Gaussian, NegativeBinomial, Ordinal, Poisson
from scara_plugins.stopping import ContrastPrecision, Fixed, FullPrecision

pytestmark = pytest.mark.filterwarnings("ignore:the fit is not usable")
SITES = {"site": Covariate(levels=["N", "S", "W"])}


def counts_design(model=Poisson):
    response = model(formula="count ~ 1", offset="log(years)", better="lower", estimator="mle")
    return live_design(response=response, covariates={})


def estimate(found):
    return found["contrasts"]["Verum - Placebo: Intercept"]["estimate"]


@pytest.mark.parametrize("model", [Poisson, NegativeBinomial])
def test_an_offset_may_come_with_the_response(model, tmp_path):
    trial, rng = start(tmp_path / "t.db", counts_design(model)), np.random.default_rng(1)
    rows = pd.DataFrame({"id": range(18), "count": rng.geometric(0.2, 18)})
    rows["years"] = rng.uniform(0.5, 2, 18).round(2)
    for number, count, years in rows.itertuples(index=False):
        trial.enroll(number, [{}, {"years": 2}, {"years": years}][number % 3])
        if number % 3 == 2:
            trial.record(number, count)
        elif number < 12:
            trial.record(number, {"count": count, "years": years})
    assert trial.import_table(rows).imported.responses == 4
    assert not trial.enroll(0).changed
    trial.enroll("last")
    export, found = trial.export(unblinded=True), trial.status(unblinded=True)
    assert export["years"][:18].tolist() == rows["years"].tolist()
    assert estimate(found) == pytest.approx(estimate(analyze(trial.design, export).to_dict()))
    if model is Poisson:
        sums = export[:18].groupby("arm")[["count", "years"]].sum()
        assert estimate(found) == pytest.approx(np.diff(np.log(sums["count"] / sums["years"]))[0])
    assert trial.verify().ok
    assert rerandomize(trial, replicates=9, seed=1).observed == 18


def test_a_response_without_its_offset_is_refused(tmp_path):
    trial = start(tmp_path / "t.db", counts_design())
    trial.enroll("a")
    for change in (
        lambda: trial.record("a", 3),
        lambda: trial.correct("a", {"count": 3}, reason="late"),
        lambda: trial.import_table(pd.DataFrame({"id": ["a"], "count": [3]})),
    ):
        with pytest.raises(InputError, match="needs 'years'"):
            change()
    with pytest.raises(InputError, match="offset"):
        trial.record("a", {"count": 3, "years": 0})
    trial.record("a", {"count": 3, "years": 1})
    with pytest.raises(InputError, match="years = 1 already"):
        trial.record("a", {"count": 3, "years": 2})
    with pytest.raises(InputError, match="needs 'years'"):
        trial.correct("a", {"years": None}, reason="unknown")
    assert trial.correct("a", {"years": 2}, reason="typing error").changed


def test_ordinal_responses_go_in_and_out_by_label(tmp_path):
    levels = ["none", "mild", "severe"]
    model = Ordinal(formula="y ~ 1", levels=levels, better="lower")
    trial = start(tmp_path / "t.db", live_design(response=model, covariates={}))
    labels = [levels[number % 3] for number in range(15)]
    for number, label in enumerate(labels):
        trial.enroll(number)
        trial.record(number, label.upper())
    with pytest.raises(InputError, match="'none' already, not 'mild'"):
        trial.record(0, "mild")
    with pytest.raises(InputError, match="grave"):
        trial.record(0, "grave")
    export = trial.export(unblinded=True)
    assert export["y"].tolist() == labels
    again = analyze(trial.design, export).to_dict()
    assert estimate(trial.status(unblinded=True)) == pytest.approx(estimate(again))
    assert trial.verify().ok


def test_only_a_design_that_the_first_release_can_hold_has_its_schema(tmp_path):
    for schema, design in ((1, live_design()), (2, survival_design())):
        path = start(tmp_path / f"{schema}.db", design).path
        with closing(sqlite3.connect(path)) as connection:
            assert connection.execute("PRAGMA user_version").fetchone() == (schema,)


def site_design(shared, **changes):
    terms = {"formula": "y ~ 1", "shared": "site"} if shared else {"formula": "y ~ site"}
    return live_design(response=Gaussian(better="higher", **terms), covariates=SITES, **changes)


@pytest.mark.parametrize("shared", [True, False])
def test_only_what_depends_on_an_empty_level_waits(shared, tmp_path):
    design = site_design(shared, stopping=ContrastPrecision(delta=1, terms=["Intercept"], min_n=50))
    trial, rng = start(tmp_path / "t.db", design, rehearsal=True, seed=1), np.random.default_rng(1)
    for number in range(49):
        trial.enroll(number, {"site": "NS"[number % 2]})
        trial.record(number, rng.normal())
    trial.enroll("first at W", {"site": "W"})
    trial.enroll("last", {"site": "N"})
    assert trial.export(unblinded=True)["fell_back"].tolist()[45:] == [
        *[False] * 4,
        not shared,
        False,
    ]
    assert trial.record("last", 0.0).stopped
    assert Trial(trial.path).verify().ok
    if not shared:
        result = rerandomize(trial, replicates=9, seed=1)
        assert (result.tested, result.unusable) == (("Verum - Placebo: Intercept",), 0)


@pytest.mark.parametrize(
    ("shared", "rule", "warned"),
    [
        (False, ContrastPrecision(delta=1), True),
        (False, ContrastPrecision(delta=1, terms=["Intercept"]), True),
        (False, Fixed(n=50), False),
        (True, ContrastPrecision(delta=1), False),
        (True, FullPrecision(delta=1), True),
    ],
)
def test_init_names_a_category_that_the_stop_would_wait_for(shared, rule, warned):
    assert (
        any("level of 'site'" in c for c in cautions(site_design(shared, stopping=rule))) == warned
    )


@pytest.mark.parametrize(
    "model",
    [
        Gaussian(formula="y ~ site", better="higher"),
        Gaussian(formula="y ~ 1", shared="site", better="higher"),
        Gaussian(formula="y ~ site", shared="x", better="higher"),
        Exponential(formula="Surv(y, d) ~ site", better="higher"),
        Cox(formula="Surv(y, d) ~ site", better="higher"),
    ],
)
def test_a_fallback_that_is_shown_blinded_happens_whatever_the_arms(model):
    design, rng = live_design(response=model, covariates=SITES), np.random.default_rng(2)
    layout, shown = design.layout(), 0
    for known in [0, 1, 3, 5, 12, 45] * 6:
        sites = rng.choice(["N", "S", "W"], 51, p=rng.permutation([0.6, 0.39, 0.01]))
        sites[50] = rng.choice(["N", "S", "W"])
        everyone = layout.patients({"site": sites, "x": rng.normal(size=51)})
        responses = np.where(np.arange(50) < known, rng.exponential(size=50), np.nan)
        times = rng.exponential(size=50) if model.support == "time" else None
        batch = TrialBatch(design, layout, 1, exact=True)
        batch.load(everyone.take(slice(50)), rng.integers(2, size=50), responses, times)
        batch.probabilities(everyone.take(slice(50, 51)))
        if too_few(layout, batch.latest_view().history, everyone.x[50]):
            shown += 1
            assert batch.fell_back[0]
    assert shown >= 6
