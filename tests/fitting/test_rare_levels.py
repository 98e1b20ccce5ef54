"""A level that is unseen, or that has no events, voids only what depends on it."""

import attrs
import numpy as np
import pytest
from joint_support import by_arm, loaded, model_of, synthetic_table
from support import make_design

from scara_core import BurnIn, Covariate, Decision, Scenario, StoppingRule, simulate
from scara_plugins.allocation import Skewed, Target
from scara_plugins.covariates import Categorical
from scara_plugins.stopping import ContrastPrecision, Fixed, GroupSequential

TABLE = synthetic_table()
SITES = ["east", "north", "south", "west"]
MODELS = {
    "logistic": "event ~ marker",
    "gaussian": "score ~ marker",
    "negative_binomial": "count ~ marker",
    "ordinal": "grade ~ marker",
    "weibull": "Surv(months, died) ~ marker",
    "cox": "Surv(months, died) ~ marker",
}


def differences(trial, terms=None):
    fit, contrast = trial.exact_view(trial.rows).fit, trial.layout.differences(terms=terms)
    assert fit.estimable(contrast).all()
    return [*fit.estimate(contrast)[0], *fit.covariance(contrast).flat]


def estimable(trial):
    free, fit = trial.layout.free_coefficients(), trial.exact_view(trial.rows).fit
    return dict(zip(free.labels, fit.estimable(free)[0].tolist(), strict=True))


def next_patient(trial, site):
    patient = trial.layout.patients({"marker": [0.5], "site": [site]})
    return trial.probabilities(patient)[0], bool(trial.fell_back[0])


@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize("levels", [[*SITES, "new"], ["new", *SITES]], ids=["last", "reference"])
def test_a_shared_level_that_nobody_has_changes_no_comparison(kind, levels):
    model = model_of(kind, MODELS[kind], shared="site")
    without, with_new = (
        loaded(model, TABLE, levels={"site": each}, allocation=Skewed()) for each in (SITES, levels)
    )
    np.testing.assert_allclose(differences(with_new), differences(without), rtol=1e-6, atol=1e-8)
    found = estimable(with_new)
    assert (found["B: marker"], found[f"shared: site[T.{levels[-1]}]"]) == (True, False)
    probabilities, fell_back = next_patient(with_new, "new")
    assert not fell_back
    np.testing.assert_allclose(probabilities, next_patient(without, "east")[0], atol=1e-6)


@pytest.mark.parametrize("kind", ["logistic", "negative_binomial", "ordinal", "weibull", "cox"])
def test_a_shared_level_with_no_events_is_as_if_its_patients_were_absent(kind):
    table, model = TABLE.copy(), model_of(kind, MODELS[kind], shared="site", estimator="mle")
    table.loc[:2, ["site", "event", "count", "died", "grade"]] = ["zeta", 0, 0, 0, 1]
    trial = loaded(model, table)
    np.testing.assert_allclose(differences(trial), differences(loaded(model, table[3:])), atol=1e-5)
    assert [name for name, ok in estimable(trial).items() if not ok] == ["shared: site[T.zeta]"]


def test_a_rule_that_needs_the_unseen_levels_risk_falls_back_for_that_patient_alone():
    model = model_of("logistic", "event ~ marker", shared="site")
    trial = loaded(model, TABLE, levels={"site": [*SITES, "new"]}, allocation=Target(target="urn"))
    assert [next_patient(trial, site)[1] for site in ("east", "new")] == [False, True]


@pytest.mark.parametrize("kind", ["cox", "weibull"])
@pytest.mark.parametrize("arm", ["A", "C"])
def test_an_arm_with_no_events_is_not_taken_for_the_best(kind, arm):
    table = TABLE.assign(died=TABLE["died"] * (TABLE["arm"] != arm))
    trial = loaded(model_of(kind, MODELS[kind], shared="site"), table, allocation=Skewed())
    probabilities, fell_back = next_patient(trial, "east")
    assert (probabilities.tolist(), fell_back) == (pytest.approx([1 / 3] * 3), True)
    fit, others = trial.exact_view(trial.rows).fit, [name for name in "ABC" if name != arm]
    assert fit.estimable(trial.layout.differences(others)).all()
    assert not fit.estimable(trial.layout.differences([arm, "B"], ["Intercept"])).any()


@pytest.mark.parametrize("missing", [1, 3, 5])
def test_an_ordinal_level_that_nobody_has_is_as_if_it_were_not_declared(missing):
    table, levels = TABLE[TABLE["grade"] != missing], [n for n in range(1, 6) if n != missing]
    trials = [
        loaded(model_of("ordinal", "grade ~ marker", **more), table)
        for more in ({}, {"levels": levels})
    ]
    np.testing.assert_allclose(*map(differences, trials), atol=1e-7)
    means = (trial.exact_view(trial.rows).fit.mean(np.array([[1, 0.5]])) for trial in trials)
    np.testing.assert_allclose(*means, atol=1e-7)


def test_counts_with_no_overdispersion_get_the_poisson_fit():
    table = TABLE.assign(count=TABLE["grade"])
    fits = (
        by_arm(loaded(model_of(kind, "count ~ marker", shared="age", estimator="mle"), table))
        for kind in ("negative_binomial", "poisson")
    )
    np.testing.assert_allclose(*fits, atol=1e-4)


@pytest.mark.parametrize("kind", ["logistic", "gaussian"])
def test_arms_fitted_on_their_own_keep_what_the_level_does_not_touch(kind):
    model = model_of(kind, MODELS[kind] + " + site")
    without, with_new = (
        loaded(model, TABLE, levels={"site": each}, allocation=Skewed())
        for each in (SITES, [*SITES, "new"])
    )
    terms = without.layout.terms
    np.testing.assert_allclose(differences(with_new, terms), differences(without), atol=1e-6)
    np.testing.assert_allclose(
        *(next_patient(t, "west")[0] for t in (without, with_new)), atol=1e-6
    )
    assert next_patient(with_new, "new")[1]


def test_a_level_that_a_small_arm_has_not_met_yet_still_holds_allocation_back():
    table = TABLE[(TABLE["arm"] != "B") | (TABLE["site"] != "west")][:90]
    trial = loaded(model_of("logistic", "event ~ marker + site"), table, allocation=Skewed())
    assert next_patient(trial, "east")[1]


@attrs.frozen(kw_only=True)
class SmallDifference(StoppingRule):
    """Has no confidence set, and would take a placeholder of 0 for futility."""

    term: str

    def decide(self, view):
        difference = view.fit.estimate(view.layout.differences(terms=[self.term]))[:, 0]
        return Decision(stop=(difference < 5) & (view.enrolled >= 100), reason="futility")


@pytest.mark.parametrize(
    ("rule", "size"),
    [
        (GroupSequential(looks=[100, 160], terms=["Intercept"]), 100),
        (SmallDifference(term="Intercept"), 100),
        (GroupSequential(looks=[100, 160], terms=["site[T.new]"], beta=0.2), 200),
        (SmallDifference(term="site[T.new]"), 200),
        (ContrastPrecision(delta=1e3), 200),
    ],
)
def test_only_a_rule_that_depends_on_the_level_waits_for_it(rule, size):
    design = make_design(
        response=model_of("gaussian", "y ~ site"),
        covariates={"site": Covariate(levels=["old", "other", "new"])},
        allocation=Skewed(temperature=3),
        stopping=rule,
        max_n=200,
    )
    scenario = Scenario(
        coefficients={"A": {"Intercept": 0}, "B": {"Intercept": 2}},
        shared={"site[T.other]": 0, "site[T.new]": 0},
        covariates=[Categorical(name="site", levels=["old", "other"])],
        dispersion=1,
    )
    trials = simulate(design, scenario, replicates=4, seed=1).to_frame()
    assert set(trials["sample_size"]) == {size}
    assert (trials["share[B]"] > 0.55).all()
    assert trials["estimate[B: site[T.new]]"].isna().all()


def test_a_site_with_few_patients_leaves_every_trial_its_estimate():
    design = make_design(
        response=model_of("logistic", "y ~ 1", shared="site", estimator="mle"),
        stopping=Fixed(n=300),
        burn_in=BurnIn(per_arm=10),
    )
    scenario = Scenario(
        coefficients={"A": {"Intercept": 0}, "B": {"Intercept": 0.5}},
        shared={"site[T.rare]": -1},
        covariates=[Categorical(name="site", levels=["main", "rare"], weights=[996, 4])],
    )
    result = simulate(design, scenario, replicates=600, seed=1)
    assert result.to_frame()["estimate[shared: site[T.rare]]"].isna().mean() > 0.5
    coverage = result.metrics["coverage"]
    assert (coverage.n, coverage.mean) == (600, pytest.approx(0.95, abs=3 * coverage.mcse))
