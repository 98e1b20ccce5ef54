"""Simulations, replays and sweeps of the models that are fitted across the arms."""

import attrs
import numpy as np
import pandas as pd
import pytest
from joint_support import model_of
from statsmodels.duration.hazard_regression import PHReg
from support import make_design, make_scenario

from scara_core import Schedule, Timing, analyze, calibrate, compare, load_run, simulate
from scara_plugins.covariates import Categorical, Normal
from scara_plugins.stopping import ContrastPrecision, Fixed, GroupSequential

HAZARDS = {"A": {"Intercept": -2.0}, "B": {"Intercept": -2.5}}


def survival(kind="cox", timing=None, fields=None, **changes):
    model = model_of(kind, "Surv(months, died) ~ 1", shared="x", **fields or {})
    timing = Timing(**{"accrual_rate": 4, "loss_rate": 0.02, "follow_up": 12} | (timing or {}))
    scenario = make_scenario(coefficients=HAZARDS, shared={"x": 0.3}, timing=timing, dropout=0.05)
    return make_design(response=model, **{"stopping": Fixed(n=80)} | changes), scenario


def run(pair, replicates=3, **options):
    return simulate(*pair, replicates=replicates, seed=4, workers=1, **options)


@pytest.mark.parametrize(
    "case",
    [
        {"stopping": GroupSequential(looks=[30])},
        {"kind": "weibull", "timing": {"study_end": 15}},
        {"kind": "exponential", "fields": {"event": "2"}},
    ],
)
def test_a_replay_holds_what_was_known_at_the_end(case):
    result = run(survival(**case))
    trial, patients = result.to_frame().iloc[1], result.replay(1)
    assert (patients.arrival + patients.months).max() <= trial.duration + 1e-9
    assert patients.months.max() <= 12
    assert patients.known_at.notna().sum() == trial.events < len(patients)
    shared = analyze(result.design, patients).to_dict()["shared"]
    assert shared["coef"]["x"] == pytest.approx(trial["estimate[shared: x]"], abs=1e-6)
    assert shared["se"]["x"] == pytest.approx(trial["se[shared: x]"], abs=1e-6)


def test_a_replays_half_axis_uses_the_follow_up_of_its_moment():
    patients = run(survival(stopping=ContrastPrecision(delta=0.01), max_n=80)).replay(0)
    now, past = patients.arrival[60], patients[:60]
    times = np.minimum(past.months, now - past.arrival)
    terms = np.column_stack([past.arm == "B", past.x])
    error = PHReg(times, terms, 1 * (past.known_at <= now), ties="efron").fit().bse[0]
    assert patients.half_axis[59] == pytest.approx(1.959964 * error, rel=1e-3)


def test_a_time_to_event_has_events_and_no_mean_of_unseen_times(tmp_path):
    result = run(survival("weibull", {"study_end": 15}), out=tmp_path / "run")
    for each in (result, load_run(tmp_path / "run")):
        frame, metrics = each.to_frame(), each.metrics
        assert not {"mean_response", "observed", "bias[A: x]"} & set(metrics)
        assert "mean_response" not in frame
        assert metrics["events"].mean == frame.observed.mean()
        assert metrics["duration"].mean == 15
        assert metrics["bias[shape]"].mean == pytest.approx(frame["estimate[shape]"].mean() - 1)
        assert "3 of 3 trials reached study_end while they were still enrolling." in each.warnings


def test_running_out_of_time_is_not_a_stop_by_the_rule():
    study = compare(
        *survival("exponential"),
        vary={"scenario.timing.study_end": [10, 100], "response.prior.sd": [2.5]},
        benchmark=False,
        stopped_by=[80],
        replicates=2,
        seed=1,
        workers=1,
    )
    assert study.to_frame().query("metric == 'stopped_by[80]'")["mean"].tolist() == [0, 1]


def test_follow_up_can_be_calibrated_to_a_number_of_events():
    design, scenario = survival("exponential")
    scenario = attrs.evolve(scenario, shared={"x": 0}, dropout=0)
    found = calibrate(
        design,
        scenario,
        field="scenario.timing.follow_up",
        between=(1.0, 30.0),
        metric="events",
        target=40,
        replicates=20,
        seed=1,
        workers=1,
    )
    hazards = np.exp([-2, -2.5])
    chances = hazards / (hazards + 0.02) * -np.expm1(-(hazards + 0.02) * found.value)
    assert 80 * chances.mean() == pytest.approx(40, abs=4 * np.sqrt(80 / 4 / 20))


def test_an_ordinal_replay_has_labels_and_gives_the_trials_fit():
    levels = ["worse", "same", "better"]
    design = make_design(response=model_of("ordinal", "y ~ 1", shared="x", levels=levels))
    scenario = make_scenario(
        coefficients={"A": {}, "B": {"Intercept": 0.5}},
        shared={"x": 0.3},
        parameters={"cutpoints": [-1, 0.5]},
        dropout=0.1,
    )
    result = run((design, scenario))
    frame, patients = result.to_frame(), result.replay(0)
    assert set(patients.y.dropna()) == set(levels)
    assert patients.y.notna().sum() == frame.observed[0] < len(patients)
    shared = analyze(design, patients).to_dict()["shared"]
    assert shared["coef"]["x"] == pytest.approx(frame["estimate[shared: x]"][0], abs=1e-6)
    bias = frame["estimate[cutpoints 2]"].mean() - 0.5
    assert result.metrics["bias[cutpoints 2]"].mean == pytest.approx(bias)


def test_an_unseen_level_gives_no_half_axis_for_a_set_that_needs_it():
    design = make_design(
        response=model_of("gaussian", "y ~ site", shared="x"), schedule=Schedule(update_every=20)
    )
    site = Categorical(name="site", levels=["a", "b"], weights=[1, 1e-9])
    scenario = make_scenario(
        coefficients={arm: {"Intercept": 0, "site[T.b]": 0} for arm in "AB"},
        shared={"x": 0.3},
        covariates=[Normal(name="x"), site],
        dispersion=1,
    )
    assert pd.isna(run((design, scenario)).replay(0).half_axis).all()
    narrow = attrs.evolve(design, stopping=ContrastPrecision(terms=["Intercept"], delta=0.5))
    result = run((narrow, scenario))
    assert result.replay(0).half_axis[20:].notna().all()
    assert result.metrics["bias[A: site[T.b]]"].n == 0
    assert any("3 of 3 trials had no estimate of some" in text for text in result.warnings)
