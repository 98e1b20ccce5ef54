"""Simulated trials of a time to event."""

import attrs
import numpy as np
import pandas as pd
import pytest
from joint_support import model_of
from support import make_design

from scara_core import AllocationRule, BurnIn, InputError, Scenario, Schedule, Timing, simulate
from scara_plugins.allocation import Floor, Skewed
from scara_plugins.covariates import Categorical, Normal
from scara_plugins.stopping import ContrastPrecision, Fixed, GroupSequential


def survival_design(kind="cox", **changes):
    return make_design(response=model_of(kind, "Surv(t, d) ~ 1"), **changes)


def hazards(a, b, **timing):
    rates = {"A": {"Intercept": np.log(a)}, "B": {"Intercept": np.log(b)}}
    return Scenario(coefficients=rates, timing=Timing(**timing))


def test_the_published_group_sequential_design_has_its_power_and_look_times():
    """gsDesign's basic time-to-event design, whose figures are analytic."""
    looks = [111, 332, 443]
    design = survival_design(
        stopping=GroupSequential(looks=looks, sides=1, alpha=0.025),
        schedule=Schedule(look_at=looks),
        max_n=676,
    )
    accrual = {"accrual_rate": 8.091, "accrual_changes": [(1, 12.136), (3, 20.227), (6, 32.364)]}
    scenario = hazards(np.log(2) / 12, 0.75 * np.log(2) / 12, loss_rate=0.001, **accrual)
    trials = simulate(design, scenario, replicates=1000, seed=1, workers=1).to_frame()
    assert set(trials["observed"]) <= set(looks)
    efficacy = trials["conclusion"] == "efficacy"
    assert (efficacy & (trials["observed"] <= 332)).mean() == pytest.approx(0.611, abs=3 * 0.0155)
    # Its futility boundary, which this design lacks, costs up to 0.015 of the power.
    assert 0.85 - 3 * 0.0113 < efficacy.mean() < 0.865 + 3 * 0.0113
    months = trials.groupby("observed")["duration"].mean()
    assert months[[332, 443]].round().tolist() == [28, 36]


def test_events_follow_the_closed_form_for_loss_a_limit_and_a_study_end():
    timing = {"loss_rate": {"A": 0.05, "B": 0.05}, "follow_up": 6, "study_end": 12}
    scenario = hazards(0.1, 0.1, accrual_rate=10, accrual="regular", **timing)
    result = simulate(survival_design("exponential"), scenario, replicates=400, seed=2)
    limits = np.minimum(12 - np.arange(100) / 10, 6)
    expected = (0.1 / 0.15 * -np.expm1(-0.15 * limits)).sum()
    events = result.metrics["events"]
    assert events.mean == pytest.approx(expected, abs=3 * events.mcse)
    assert result.to_frame()["duration"].max() == 12


def test_the_study_can_end_before_enrolment_does():
    scenario = hazards(0.5, 0.5, accrual_rate=10, accrual="regular", study_end=4.95)
    trials = simulate(survival_design(), scenario, replicates=3, seed=2).to_frame()
    assert (set(trials["sample_size"]), set(trials["reason"])) == ({50}, {"study_end"})


def test_a_rule_sees_follow_up_to_its_own_date_and_no_further():
    seen = []

    @attrs.frozen(kw_only=True)
    class Spy(AllocationRule):
        def probabilities(self, view):
            past, rates = view.history, 1 / view.fit.mean(view.patient.x)
            seen.append(
                (past.arms[0].copy(), past.responses[0].copy(), past.follow_up[0], rates[0])
            )
            return np.full((1, 2), 0.5)

    design = survival_design("exponential", allocation=Spy(), stopping=Fixed(n=60))
    simulate(design, hazards(0.2, 0.1, accrual_rate=1, accrual="regular"), replicates=1, seed=3)
    arms, times, follow_up, rates = seen[-1]
    elapsed, event = 59.0 - np.arange(59), ~np.isnan(times)
    assert 10 < event.sum() < 59
    assert (times[event] <= elapsed[event]).all()
    np.testing.assert_allclose(follow_up, np.where(event, times, elapsed))
    expected = np.bincount(arms, event) / np.bincount(arms, follow_up)
    np.testing.assert_allclose(rates, expected, rtol=1e-3)


def test_a_look_can_stop_a_trial_for_precision_after_its_last_patient():
    design = survival_design(stopping=ContrastPrecision(delta=0.5) | Fixed(n=100))
    trials = simulate(design, hazards(0.1, 0.1, accrual_rate=100), replicates=5, seed=1).to_frame()
    assert (set(trials["sample_size"]), set(trials["reason"])) == ({100}, {"precision"})
    assert trials["half_axis"].between(0.49, 0.5).all()


@pytest.mark.parametrize("kind", ["cox", "weibull", "ordinal", "negative_binomial", "logistic"])
@pytest.mark.parametrize("schedule", [Schedule(), Schedule(update_every=5, look_every=5)])
def test_a_replicate_does_not_depend_on_its_batch(kind, schedule):
    response = "Surv(t, d)" if kind in ("cox", "weibull") else "y"
    design = make_design(
        response=model_of(kind, f"{response} ~ x", shared="site"),
        allocation=Floor(rule=Skewed(), minimum=0.2),
        stopping=ContrastPrecision(delta=1.2),
        burn_in=BurnIn(per_arm=8),
        schedule=schedule,
        max_n=60,
    )
    scenario = Scenario(
        coefficients={"A": {"Intercept": 0, "x": 0.5}, "B": {"Intercept": 0.3, "x": 0}},
        shared={"site[T.b]": 0.3},
        covariates=[Normal(name="x"), Categorical(name="site", levels=["a", "b"], weights=[19, 1])],
    )
    runs = (simulate(design, scenario, replicates=4, seed=1, batch_size=n) for n in (4, 1))
    pd.testing.assert_frame_equal(*(run.to_frame() for run in runs), check_exact=True)


def test_a_rule_that_counts_outcomes_is_refused_censored_times():
    class Counting(AllocationRule):
        def probabilities(self, view): ...
        def initial_state(self, layout, replicates): ...
        def record_outcomes(self, state, outcomes): ...

    with pytest.raises(InputError, match="hear only of events"):
        survival_design(allocation=Floor(rule=Counting(), minimum=0.1))


@pytest.mark.parametrize(
    ("kind", "formula", "fields", "message"),
    [
        ("cox", "t ~ x", {}, r"needs a time and an event.*Surv\(t, died\)"),
        ("logistic", "Surv(t, d) ~ x", {}, "cannot take censored times"),
        ("cox", "Surv(t, d == 2) ~ x", {}, 'as event = "2"'),
        ("cox", "Surv(t, d) ~ 0 + x", {}, "Remove the 0"),
        ("cox", "Surv(t, d) ~ x", {"shared": "d"}, "cannot also be a covariate"),
        ("logistic", "y ~ x + z", {"shared": "w + z"}, "'z' is shared, but the formula"),
        ("logistic", "y ~ x", {"shared": "y ~ z"}, "not a list of terms"),
        ("poisson", "y ~ x", {"offset": "log(t) ~"}, "offset 'log"),
        ("poisson", "y ~ x", {"offset": "open(t)"}, "is not allowed"),
        ("ordinal", "y ~ x", {"levels": [1, 2, 2.0]}, "twice"),
    ],
)
def test_a_model_that_means_nothing_is_refused(kind, formula, fields, message):
    with pytest.raises(InputError, match=message):
        make_design(response=model_of(kind, formula, **fields))


def test_a_look_needs_the_burn_in_to_have_enrolled_and_not_as_many_events():
    design = survival_design(
        "exponential",
        stopping=ContrastPrecision(delta=2.9),
        burn_in=BurnIn(per_arm=20),
        schedule=Schedule(look_at=[25]),
    )

    def reasons(rate):
        scenario = hazards(0.5, 0.5, accrual_rate=rate)
        return set(simulate(design, scenario, replicates=3, seed=1).to_frame()["reason"])

    assert reasons(100) == {"precision"}
    assert reasons(0.1) == {"max_n"}  # The 25th event comes before the 40th patient.
