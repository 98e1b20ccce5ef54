"""Plans for a stopping rule that acts on an estimand."""

import attrs
import numpy as np
import pytest
import scipy
from support import make_design, make_scenario

from scara_core import Effects, Estimand, Prior, Schedule, plan, simulate
from scara_plugins.allocation import Skewed
from scara_plugins.estimand import Standardized
from scara_plugins.response import Gaussian, Logistic
from scara_plugins.stopping import ContrastPrecision, Posterior

CHI = scipy.stats.chi2.isf(0.05, 1)
NO_COVARIATES = make_scenario(
    coefficients={"A": {"Intercept": 0.0}, "B": {"Intercept": 1.0}}, covariates=[]
)


def design_for(delta, **changes):
    fields = {"estimand": Standardized(), "stopping": ContrastPrecision(delta=delta), "max_n": 9000}
    return make_design(**fields | changes)


def test_the_covariates_add_to_the_variance_of_a_mean_difference():
    # The slopes differ by 1, so n Var = 2 + 2 from the fit and 1 from x.
    design = design_for(0.1, response=Gaussian(formula="y ~ x", better="higher"))
    found = plan(design, make_scenario(), budget=500)
    assert found.n_opt == pytest.approx(CHI * 5 / 0.1**2, abs=2)
    assert found.half_widths == pytest.approx({"B - A": np.sqrt(CHI * 5 / 500)}, rel=1e-3)
    assert found.effect == "difference in means"


@pytest.mark.parametrize("prior", [None, Prior(beta=[1, 1])])
def test_a_risk_ratio_takes_the_textbook_size(prior):
    response = Logistic(formula="y ~ 1", better="higher", prior=prior)
    found = plan(
        design_for(0.1, response=response, estimand=Standardized(scale="ratio")), NO_COVARIATES
    )
    risks = scipy.special.expit([0, 1])
    assert found.n_opt == np.ceil(CHI * 2 * ((1 - risks) / risks).sum() / 0.1**2)
    assert found.effect == "log risk ratio"
    assert any("prior" in warning for warning in found.warnings) == bool(prior)


def test_simulated_trials_stop_near_n_opt():
    schedule = Schedule(look_every=10, update_every=10)
    design = design_for(0.08, allocation=Skewed(), schedule=schedule)
    sizes = simulate(design, make_scenario(), replicates=40, seed=1).to_frame()["sample_size"]
    # A trial goes on to its next look.
    expected = plan(design, make_scenario()).n_opt + 5
    assert sizes.mean() == pytest.approx(expected, abs=4 * sizes.sem())


def test_an_estimand_that_reads_responses_has_no_size():
    class Reading(Estimand):
        def effects(self, view):
            return Effects(values=view.history.responses[:, :2], covariance=np.eye(2)[None])

        def true_values(self, population):
            return None

    found = plan(design_for(0.1, estimand=Reading()), make_scenario())
    assert found.available
    assert found.n_opt is None
    assert "each patient's arm and response" in found.warnings[-1]


def test_a_plan_says_that_its_arms_stay_open():
    design = design_for(1, arms=["A", "B", "C"], stopping=Posterior(inferiority=0.01))
    coefficients = dict(make_scenario().coefficients) | {"C": {"Intercept": 0.0, "x": 0.0}}
    found = plan(design, attrs.evolve(make_scenario(), coefficients=coefficients))
    assert any("all arms stay open" in warning for warning in found.warnings)
