"""n_opt, the expected end, and the δ that a budget buys."""

import math

import attrs
import numpy as np
import pytest
from scipy import special, stats
from support import make_design
from theory.builders import BOUNDED, intercepts, model

from scara_core import (
    BurnIn,
    Decision,
    Ellipsoid,
    InputError,
    Schedule,
    StoppingRule,
    Timing,
    plan,
    simulate,
)
from scara_plugins.response import Gaussian
from scara_plugins.stopping import (
    Anytime,
    ContrastPrecision,
    Fixed,
    FullPrecision,
    ProfilePrecision,
)

# With unit variances and equal shares, V_k = 2 and the difference has variance 4/n.
Z = stats.norm.ppf(0.975)
CONTRAST, N_CONTRAST = ContrastPrecision(delta=0.2), math.ceil(Z**2 * 4 / 0.04)
FULL, N_FULL = FullPrecision(delta=0.1), math.ceil(stats.chi2.ppf(0.95, 2) * 2 / 0.01)


def design_for(stopping, **changes):
    return make_design(response=model(Gaussian, "y ~ 1"), stopping=stopping, **changes)


def planned(stopping, budget=None, scenario=None, **changes):
    scenario = intercepts(dispersion=1, **scenario or {})
    return plan(design_for(stopping, **changes), scenario, budget=budget)


@attrs.frozen(kw_only=True)
class Hunch(StoppingRule):
    def decide(self, view):
        return Decision(stop=np.zeros(view.replicates, bool), reason="hunch")


@attrs.frozen(kw_only=True)
class Harm(StoppingRule):
    uses_fit = False

    def decide(self, view):
        return Decision(stop=(view.history.responses < -9).any(axis=1), reason="harm")


@pytest.mark.parametrize(
    ("stopping", "n_opt", "size", "warning"),
    [
        (CONTRAST, N_CONTRAST, N_CONTRAST, None),
        (FULL, N_FULL, N_FULL, None),
        (FULL | CONTRAST, N_CONTRAST, N_CONTRAST, None),
        (CONTRAST & FULL, N_FULL, N_FULL, None),
        (CONTRAST | Fixed(n=1000), N_CONTRAST, N_CONTRAST, None),
        (CONTRAST | Fixed(n=100), N_CONTRAST, 100, "above the rule's stop at 100"),
        (CONTRAST & Fixed(n=1000), N_CONTRAST, 1000, "expected to enrol 1,000"),
        ((CONTRAST & FULL) | Fixed(n=1500), N_FULL, N_FULL, None),
        (attrs.evolve(CONTRAST, min_n=700), N_CONTRAST, 700, "min_n"),
        (CONTRAST | Hunch(), N_CONTRAST, N_CONTRAST, "'Hunch'"),
        (CONTRAST | Harm(), N_CONTRAST, N_CONTRAST, "'Harm'"),
        (Hunch(), None, 2000, "'Hunch'"),
        (Fixed(n=123), None, 123, None),
        (Fixed(n=5000), None, 2000, None),
        (ContrastPrecision(delta=0.01), math.ceil(Z**2 * 4e4), 2000, "above max_n = 2,000"),
        (ContrastPrecision(delta=1e-12), None, None, "not reached"),
    ],
)
def test_n_opt_and_the_expected_end(stopping, n_opt, size, warning):
    found = planned(stopping)
    assert (found.n_opt, found.sample_size) == (n_opt, size)
    assert [warning in text for text in found.warnings] == ([True] if warning else [])
    assert "share[A]" in repr(found)


def test_a_fixed_size_has_a_half_axis():
    found = planned(Fixed(n=400, alpha=0.1))
    assert found.half_axis == pytest.approx(stats.norm.ppf(0.95) * 0.1)
    assert found.half_widths == {"B - A: Intercept": pytest.approx(found.half_axis)}


@pytest.mark.parametrize("budget", [50, 777, 10**7])
def test_the_delta_that_a_budget_buys_needs_just_that_budget(budget):
    delta = planned(CONTRAST, budget).half_axis
    assert delta == pytest.approx(2 * Z / math.sqrt(budget))
    assert planned(ContrastPrecision(delta=delta)).n_opt == budget


@pytest.mark.parametrize("budget", [0, -5, 1.5, "many", 10**8])
def test_a_bad_budget_is_refused(budget):
    with pytest.raises(InputError, match="budget must be"):
        planned(CONTRAST, budget)


def test_a_file_name_in_place_of_a_scenario_is_refused():
    with pytest.raises(InputError, match="scenario must be"):
        plan(make_design(), "design.toml")


@pytest.mark.parametrize(
    ("changes", "size"),
    [
        ({"schedule": Schedule(look_every=250)}, 500),
        ({"schedule": Schedule(look_at=[100, 450, 900])}, 450),
        ({"schedule": Schedule(look_at=[100])}, 2000),
        ({"burn_in": BurnIn(per_arm=300)}, 600),
    ],
)
def test_the_end_waits_for_looks_and_the_burn_in(changes, size):
    found = planned(CONTRAST, **changes)
    assert (found.n_opt, found.sample_size) == (N_CONTRAST, size)


def test_the_end_under_delay_and_dropout_matches_simulation():
    design = design_for(CONTRAST)
    scenario = intercepts(dispersion=1, dropout=0.2, timing=Timing(accrual_rate=10, delay=15))
    found = plan(design, scenario)
    assert found.n_opt == math.ceil(Z**2 * 4 / 0.04 / 0.8)
    size = simulate(design, scenario, replicates=100, seed=1).metrics["sample_size"]
    assert abs(size.mean - found.sample_size) < 4 * size.mcse < 0.2 * (size.mean - found.n_opt)


def test_profiles_on_the_response_scale():
    rule = ProfilePrecision(profiles={"high": {"x": 1.5}}, delta=0.1, guard=False)
    found = plan(make_design(stopping=rule), BOUNDED)
    x = np.array([1, 1.5])
    means = {"A": special.expit(0.3 - 0.75), "B": special.expit(0.75)}
    variance = sum((m * (1 - m)) ** 2 * x @ found.V[arm] @ x for arm, m in means.items())
    assert found.n_opt == math.ceil(Z**2 * variance / 0.01)


def test_a_rule_that_also_stops_for_efficacy_says_so():
    found = planned(Anytime(tightest_at=500, delta=0.2))
    assert found.n_opt > N_CONTRAST
    assert "for efficacy" in found.warnings[0]


@attrs.frozen(kw_only=True)
class Stein(Hunch):
    """A third party's precision rule, whose critical value changes with n."""

    reads_history: bool = False

    def confidence_set(self, view):
        if self.reads_history:
            assert view.history.arms.size
        wald = Ellipsoid.wald(view.fit, view.layout.differences(), alpha=0.05, delta=0.7)
        df = np.maximum(view.total_observed - 2, 1)
        return attrs.evolve(wald, critical=stats.t.ppf(0.975, df) ** 2)


def test_a_third_party_precision_rule():
    expected = next(n for n in range(3, 99) if stats.t.ppf(0.975, n - 2) * 2 / n**0.5 <= 0.7)
    assert planned(Stein()).n_opt == expected
    found = planned(Stein(reads_history=True))
    assert (found.n_opt, found.available) == (None, True)
    assert "reads past patients" in found.warnings[0]


def test_a_budget_that_the_design_cannot_spend_is_named():
    assert not any("budget" in note for note in planned(CONTRAST, 500, max_n=500).warnings)
    assert "The budget is above max_n = 500" in planned(CONTRAST, 501, max_n=500).warnings[0]
