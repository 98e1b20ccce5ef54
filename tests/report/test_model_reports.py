"""Plots and words for the models that are fitted across the arms."""

import attrs
import numpy as np
import pytest
from joint_support import model_of
from scipy.special import expit
from support import make_design, make_scenario

from scara_core import AllocationRule, Prior, Timing, Trial, simulate
from scara_core.report import plot_allocation, plot_ellipse, plot_responses, write_report
from scara_plugins.covariates import Categorical, Normal, Uniform
from scara_plugins.stopping import Fixed

TIMED = {"timing": Timing(accrual_rate=5, follow_up=3), "parameters": {"shape": 1.5}}


def test_a_time_to_event_is_drawn_by_its_median(ax):
    design = make_design(response=model_of("cox", "Surv(months, died) ~ x"))
    x, y = plot_responses(design, make_scenario(**TIMED), ax=ax).lines[0].get_data()
    assert y == pytest.approx((np.log(2) / np.exp(0.3 - 0.5 * x)) ** (1 / 1.5))
    assert ax.get_ylabel().startswith("Median months")


def test_a_set_with_an_undetermined_quantity_is_not_drawn(ax):
    design = make_design(response=model_of("gaussian", "y ~ site", shared="x"))
    site = Categorical(name="site", levels=["a", "b"], weights=[1, 1e-9])
    scenario = make_scenario(
        coefficients={arm: {"Intercept": 0, "site[T.b]": 0} for arm in "AB"},
        shared={"x": 0.3},
        covariates=[Normal(name="x"), site],
    )
    plot_ellipse(simulate(design, scenario, replicates=1, seed=1, workers=1), ax=ax)
    assert not ax.patches
    assert "no estimate" in ax.texts[0].get_text()


@pytest.mark.parametrize(
    ("model", "conditions", "words"),
    [
        (
            model_of("cox", "Surv(months, died) ~ x", event="dead"),
            TIMED,
            ["later is better", "died is dead for an event", "Events seen", "all arms at once"],
        ),
        (model_of("ordinal", "y ~ x", levels=["a", "b", "c"]), {}, ["one of the declared levels"]),
        (
            model_of("negative_binomial", "y ~ x", offset="log(years)", prior=Prior(sd={"x": 2})),
            {"covariates": [Normal(name="x"), Uniform(name="years", low=1, high=2)]},
            ["The offset log(years)", "mean 0 and SD 2 for x; flat for any other", "Bias (theta)"],
        ),
    ],
    ids=["cox", "ordinal", "negative_binomial"],
)
def test_a_report_describes_the_model(tmp_path, model, conditions, words):
    design = make_design(response=model, stopping=Fixed(n=50))
    result = simulate(design, make_scenario(**conditions), replicates=2, seed=1, workers=1)
    write_report(result, tmp_path / "report.html", examples=1, checks=False)
    text = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert [word for word in words if word not in text] == []


@pytest.mark.filterwarnings("ignore::scara_core.ScaraWarning")
def test_a_real_trials_report_uses_censored_times(tmp_path, monkeypatch):
    design = make_design(
        response=model_of("exponential", "Surv(months, died) ~ 1"), stopping=Fixed(n=20)
    )
    trial = Trial.create(tmp_path / "trial.db", design)
    events, exposure = {"A": 0, "B": 0}, {"A": 0, "B": 0}
    for number in range(20):
        arm, died = trial.enroll(f"P{number}").arm, int(number % 4 > 0)
        trial.record(f"P{number}", (1.0 + number, died))
        events[arm] += died
        exposure[arm] += 1 + number
    drawn = []
    monkeypatch.setattr(
        "scara_core.report.trial_report.draw_ellipse", lambda course, ax: drawn.append(course)
    )
    write_report(trial, tmp_path / "report.html", unblinded=True, checks=False)
    ratio = events["B"] / exposure["B"] / (events["A"] / exposure["A"])
    assert drawn[0].final_set.estimate[0, 0] == pytest.approx(np.log(ratio), abs=1e-6)
    text = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Enrolment has ended. Follow-up and the looks go on." in text
    assert "Patients at risk" in text


@attrs.frozen(kw_only=True)
class ByMean(AllocationRule):
    def probabilities(self, view):
        means = view.fit.mean(view.patient.x)
        return means / means.sum(axis=1, keepdims=True)


def test_the_limit_of_a_rule_on_means_uses_the_true_cut_points(ax):
    model = model_of("ordinal", "y ~ x", levels=[1, 2, 3])
    design = make_design(response=model, allocation=ByMean(), stopping=Fixed(n=45))
    truth = {"A": {"Intercept": 0, "x": -0.5}, "B": {"Intercept": 1, "x": 0.5}}
    scenario = make_scenario(coefficients=truth, parameters={"cutpoints": [0.5, 2.0]})
    plot_allocation(simulate(design, scenario, replicates=1, seed=1, workers=1), ax=ax)
    x, y = next(line for line in ax.lines if line.get_label() == "A, limit").get_data()
    a, b = (1 + expit(eta - 0.5) + expit(eta - 2) for eta in (-0.5 * x, 1 + 0.5 * x))
    assert y == pytest.approx(a / (a + b))
