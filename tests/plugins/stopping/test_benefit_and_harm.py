"""Which arm a result favours, in analyses, simulations and reports."""

import attrs
import numpy as np
import pandas as pd
import pytest
from stopping_support import binary_design, counts_table, simulated
from support import make_design, make_scenario

from scara_core import (
    Covariate,
    Decision,
    Scenario,
    StoppingRule,
    Timing,
    Trial,
    analyze,
    calibrate,
    compare,
    load_run,
    simulate,
)
from scara_core.report import write_report
from scara_plugins.covariates import Categorical
from scara_plugins.response import Gaussian, StatsmodelsGLM
from scara_plugins.stopping import Anytime, Fixed, GroupSequential, ProfilePrecision

LOOKS = GroupSequential(looks=[200, 400, 600])
DEATHS = counts_table(100, control=20, new=52)
EVERYONE = ProfilePrecision(profiles={"everyone": {}}, delta=100)


def verdict(design, table):
    found = analyze(design, table).to_dict()
    return found["favours"], found["benefit"], found["harm"]


@pytest.mark.parametrize("rule", [LOOKS, Anytime(tightest_at=200), Fixed(n=200), EVERYONE])
def test_more_deaths_are_harm_and_more_cures_are_benefit(rule):
    deaths = binary_design(rule, better="lower")
    assert verdict(deaths, DEATHS) == (["control"], False, True)
    assert "Harm: the result favours control over new" in repr(analyze(deaths, DEATHS))
    assert verdict(binary_design(rule), DEATHS) == (["new"], True, False)


def test_the_reason_stays_and_the_rule_names_the_reference():
    result = analyze(binary_design(LOOKS, better="lower"), DEATHS)
    assert result.reason == "efficacy"
    assert "met (efficacy), but for HARM: it favours control." in repr(result)
    for rule in (LOOKS, EVERYONE):
        named = attrs.evolve(rule, arms=["control", "new"])
        design = binary_design(named, ("new", "control"), "lower")
        assert verdict(design, DEATHS) == (["control"], False, True)


@pytest.mark.parametrize("rule", [LOOKS, EVERYONE, attrs.evolve(EVERYONE, scale="link")])
def test_a_falling_link_does_not_turn_the_verdict_over(rule):
    noise = np.random.default_rng(1).gamma(10, 0.1, 200)
    table = DEATHS.assign(y=noise * np.tile([1, 2], 100))
    model = StatsmodelsGLM(formula="y ~ 1", better="lower", family="Gamma", link="InversePower")
    assert verdict(binary_design(rule, response=model), table) == (["control"], False, True)


def test_a_formula_without_an_intercept_has_a_direction():
    model = Gaussian(formula="y ~ 0 + site", better="lower")
    rule = attrs.evolve(LOOKS, terms=["site[b]"])
    design = binary_design(rule, response=model, covariates={"site": Covariate(levels=["a", "b"])})
    table = counts_table(100, control=10, new=90).assign(site=np.repeat(["a", "b"], 100))
    assert verdict(design, table) == (["control"], False, True)


@pytest.mark.parametrize(
    ("rule", "shift", "slope", "expected"),
    [
        (attrs.evolve(LOOKS, terms=["x"]), -2, -2, ([], False, False)),
        (Anytime(tightest_at=200), 0, -2, ([], False, False)),
        (Anytime(tightest_at=200), -2, 0, (["A"], False, True)),
    ],
)
def test_slopes_favour_an_arm_only_if_it_is_better_for_most_patients(rule, shift, slope, expected):
    x, noise = np.random.default_rng(1).normal(size=(2, 200))
    y = noise + np.tile([0, 1], 100) * (shift + slope * x)
    table = pd.DataFrame({"arm": ["A", "B"] * 100, "x": x, "y": y})
    design = make_design(stopping=rule, response=Gaussian(formula="y ~ x", better="higher"))
    assert analyze(design, table).reason == "efficacy"
    assert verdict(design, table) == expected
    assert ("no arm overall" in repr(analyze(design, table))) == (not expected[0])

    truth = {"A": {"Intercept": 0, "x": 0}, "B": {"Intercept": shift, "x": slope}}
    scenario = make_scenario(coefficients=truth, dispersion=1)
    metrics = simulate(design, scenario, replicates=20, seed=1, workers=1).metrics
    assert metrics["power"].mean < 0.2 if expected[2] else metrics["power"].mean == 1


def test_non_inferiority_is_not_called_harm():
    class NonInferior(StoppingRule):
        def null_holds(self, layout, coefficients):
            return coefficients[1, 0] - coefficients[0, 0] >= 3

        def decide(self, view):
            return Decision(stop=view.total_observed >= 200, reason="efficacy")

    assert verdict(binary_design(NonInferior(), better="lower"), DEATHS) == ([], False, False)


@pytest.mark.parametrize("late", [{}, {"timing": Timing(accrual_rate=1, delay=10)}])
@pytest.mark.parametrize(
    "rule", [GroupSequential(looks=[60, 120]), Anytime(tightest_at=60), Fixed(n=120)]
)
def test_a_harmful_drug_has_no_power(rule, late):
    harmful, helpful = (
        simulated(binary_design(rule, better=better, max_n=120), [-1, 0.6], 60, **late)
        for better in ("lower", "higher")
    )
    assert harmful.metrics["power"].mean == harmful.metrics["benefit"].mean == 0
    assert harmful.metrics["harm"] == helpful.metrics["power"] == helpful.metrics["benefit"]
    assert harmful.metrics["harm"].mean > 0.7
    assert "trials found harm" in harmful.warnings[-1]


@pytest.mark.parametrize(("in_group_b", "harm"), [(1.5, False), (0, True)])
def test_no_arm_is_favoured_if_each_is_the_better_in_some_group(in_group_b, harm):
    design = make_design(
        response=Gaussian(formula="y ~ 0 + group", better="higher"),
        covariates={"group": Covariate(levels=["a", "b"])},
        stopping=Fixed(n=100),
        max_n=100,
    )
    scenario = Scenario(
        coefficients={
            "A": {"group[a]": 0, "group[b]": 0},
            "B": {"group[a]": -1.5, "group[b]": in_group_b},
        },
        covariates=[Categorical(name="group", levels=["a", "b"])],
    )
    metrics = simulate(design, scenario, replicates=20, seed=1).metrics
    assert (metrics["harm"].mean > 0.5, metrics["power"].mean > 0.5) == (harm, not harm)


def test_a_trial_that_its_final_analysis_decides_is_not_warned_of():
    design = binary_design(GroupSequential(looks=[60, 120]), max_n=120)
    result = simulated(design, [-2, 2], 20, timing=Timing(accrual_rate=1, delay=100))
    assert result.metrics["hit_max_n"].mean == result.metrics["power"].mean == 1
    assert not any("reached max_n" in warning for warning in result.warnings)


def test_the_type_one_error_counts_both_directions():
    design = binary_design(GroupSequential(looks=[40, 80], alpha=0.4))
    found = {k: metric.mean for k, metric in simulated(design, [0, 0]).metrics.items()}
    assert found["type_1_error"] == pytest.approx(found["benefit"] + found["harm"])
    assert found["harm"] == pytest.approx(0.2, abs=3 * (0.16 / 200) ** 0.5)


SMALL = binary_design(GroupSequential(looks=[40, 80]), better="lower")
HARMFUL = make_scenario(
    coefficients={"control": {"Intercept": -1}, "new": {"Intercept": 1}}, covariates=[]
)
RUN = {"replicates": 20, "seed": 1, "workers": 1}


def test_comparisons_calibrations_and_reports_count_harm(tmp_path):
    study = compare({"d": SMALL}, {"s": HARMFUL}, benchmark=False, **RUN)
    assert study.summary()[["power", "harm"]].to_numpy().round().tolist() == [[0, 1]]
    assert "harm" in study.main_metrics("s")
    search = {"field": "scenario.coefficients.new.Intercept", "between": (-0.9, 1), "target": 0.5}
    assert calibrate(SMALL, HARMFUL, metric="harm", side="at_least", **search, **RUN).reached
    assert not calibrate(SMALL, HARMFUL, metric="power", **search, **RUN).reached
    write_report(study.simulations["d", "s"], tmp_path / "r.html", checks=False, examples=1)
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "rejected in favour of the reference arm" in page
    assert "efficacy (harm)" in page


def test_a_real_trial_says_that_it_stopped_for_harm(tmp_path):
    trial = Trial.create(tmp_path / "t.db", binary_design(LOOKS, better="lower"))
    trial.import_table(DEATHS.assign(id=range(200)))
    assert "harm" not in trial.status()
    status = trial.status(unblinded=True)
    assert (status["stop_reason"], status["harm"]) == ("efficacy", True)
    write_report(trial, tmp_path / "r.html", unblinded=True, checks=False)
    assert "Harm: the result favours control" in (tmp_path / "r.html").read_text(encoding="utf-8")


def test_chunks_saved_without_the_directions_join_new_ones(tmp_path):
    simulate(SMALL, HARMFUL, out=tmp_path, **RUN)
    for path in (tmp_path / "chunks").iterdir():
        saved = dict(np.load(path))
        assert saved["names"][-2:].tolist() == ["benefit", "harm"]
        np.savez(path, **saved | {"names": saved["names"][:-2]})
    for result in (
        simulate(SMALL, HARMFUL, out=tmp_path, **RUN | {"replicates": 30}),
        load_run(tmp_path),
    ):
        assert (result.replicates, "harm" in result.metrics) == (30, False)
