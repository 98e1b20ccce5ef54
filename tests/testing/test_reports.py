"""`scara check`, the guarantees that it states, and the exported strategies."""

import re
import sys

import numpy as np
import pytest
from hypothesis import given
from support import make_design, make_scenario

from scara_core import BurnIn, Covariate, InputError, Limit, Schedule, example
from scara_core.testing import (
    allocation_views,
    check_component,
    check_design,
    linear_predictors,
    trial_views,
)
from scara_plugins.allocation import BBB07, Minimization, Skewed, Target, Urn
from scara_plugins.covariates import Normal
from scara_plugins.response import Gaussian, Logistic, StatsmodelsGLM
from scara_plugins.stopping import Anytime, ContrastPrecision, Fixed

STEP = """
import numpy as np
from scara_core import AllocationRule

class Step(AllocationRule):
    kind = "step"

    def probabilities(self, view):
        lead = np.sign(view.benefit() @ [1, -1])
        return 0.5 + np.outer(lead, [0.25, -0.25])
"""


@pytest.fixture
def paper(tmp_path):
    path = tmp_path / "design.toml"
    path.write_text(example("paper"), encoding="utf-8")
    return path


def test_the_papers_example_passes_and_its_history_is_reported(scara, paper):
    result = scara("check", paper, "--json")
    assert (result.code, result.json["ok"]) == (0, True)
    checks = result.json["checks"]
    assert {c["category"] for c in checks} == {"response", "allocation", "stopping", "covariates"}
    assert [(c["check"], c["status"]) for c in checks if c["status"] != "passed"] == [
        ("history", "exempt")
    ]
    for guarantee in result.json["guarantees"]:
        assert not guarantee["applies"]
        assert "past patients" in guarantee["detail"]
        assert "tends to the rule skewed" in guarantee["detail"]
        assert guarantee["verdict"] == "holds_for_limit"
        assert "docs/theorems.md" in guarantee["detail"]


def test_the_third_verdict_is_printed_with_its_reason_beneath_it():
    text = str(check_design(make_design(allocation=BBB07(), stopping=Fixed(n=100))))
    verdicts = re.findall(r"^  (Applies|Not proved for this rule|Does not apply)", text, re.M)
    assert verdicts == ["Not proved for this rule"] * 2 + ["Does not apply"] * 2
    assert "past patients" in " ".join(text.split("Not proved for this rule")[1].split())


def test_a_limit_that_is_itself_outside_c2_earns_no_third_verdict():
    class Clipped(Skewed):
        def probabilities(self, view):
            return np.clip(super().probabilities(view), 0.2, 0.8)

    class TendsToClipped(BBB07):
        def limit(self):
            return Limit(rule=Clipped())

    report = check_component(TendsToClipped(), design=make_design())
    assert {guarantee.verdict for guarantee in report.guarantees} == {"does_not_apply"}


def test_a_failure_exits_with_1_and_gives_the_same_report_each_time(scara, paper, tmp_path):
    text = paper.read_text(encoding="utf-8").partition("[scenario")[0]
    start, end = text.index("[allocation]"), text.index("[stopping]")
    paper.write_text(f'{text[:start]}[allocation]\nkind = "step"\n{text[end:]}', encoding="utf-8")
    (tmp_path / "step.py").write_text(STEP)
    first, second = (scara("check", paper, "--plugin", tmp_path / "step.py") for _ in range(2))
    assert first.code == 1
    assert first.out == second.out
    for words in (
        "FAILED   continuous",
        "jumps by",
        "coefficients:",
        "not proofs",
        "Does not apply",
    ):
        assert words in first.out


def test_a_bad_design_exits_with_2(scara, paper):
    paper.write_text(example("paper").replace('name = "x"', 'name = "z"'), encoding="utf-8")
    result = scara("check", paper)
    assert result.code == 2
    assert "design.toml: [scenario]: nothing draws the covariate 'x'" in result.err


def test_without_hypothesis_the_message_says_what_to_install(scara, paper, monkeypatch):
    monkeypatch.setitem(sys.modules, "hypothesis", None)
    result = scara("check", paper)
    assert result.code == 2
    assert "pip install hypothesis" in result.err


@pytest.mark.parametrize(
    ("changes", "applies"),
    [
        ({}, [True] * 4),
        ({"stopping": Fixed(n=100)}, [True, True, False, False]),
        (
            {"stopping": Anytime(tightest_at=99, delta=1, efficacy=False)},
            [True, True, False, False],
        ),
        ({"schedule": Schedule(update_at=[50])}, [False] * 4),
        (
            {
                "allocation": Target(target="neyman"),
                "response": Gaussian(formula="y ~ x", better="lower"),
            },
            [True, False, True, True],
        ),
        ({"allocation": BBB07(eta=0)}, [False] * 4),
    ],
)
def test_which_guarantees_apply(changes, applies):
    rules = {"allocation": Skewed(), "stopping": ContrastPrecision(delta=0.5)} | changes
    report = check_design(make_design(**rules))
    assert report.ok
    assert [guarantee.applies for guarantee in report.guarantees] == applies


@pytest.mark.parametrize(("formula", "holds"), [("y ~ 1", True), ("y ~ x", False)])
def test_a_limit_for_strata_counts_only_where_the_formula_allows_it(formula, holds):
    design = make_design(response=Logistic(formula=formula, better="higher"))
    report = check_component(Urn(), design=design)
    (expansion,) = (r for r in report.checks if r.check == "expansion")
    assert expansion.status == ("passed" if holds else "skipped")
    words = "`scara plan` works from that limit" if holds else "the formula also uses 'x'"
    assert all(words in guarantee.detail for guarantee in report.guarantees)


def test_an_eta_so_small_that_probabilities_round_to_zero_is_declared():
    design = make_design(response=Gaussian(formula="y ~ x", better="higher"))
    assert check_component(BBB07(eta=1e-7), design=design).ok
    assert set(BBB07(eta=1e-3).departures()) == {"history"}


def test_each_member_of_a_combination_is_checked_and_text_stays_text():
    class Loose(ContrastPrecision):
        kind = "<b>loose</b>"

        def decide(self, view):
            return ContrastPrecision(delta=2 * self.delta).decide(view)

    report = check_design(make_design(stopping=Loose(delta=0.5) | Fixed(n=100)))
    assert [(r.component, r.check) for r in report.failures] == [("<b>loose</b>", "precision")]
    assert [guarantee.applies for guarantee in report.guarantees] == [True, True, False, False]
    assert "&lt;b&gt;loose" in report._repr_html_()


@pytest.mark.parametrize(
    ("changes", "scenario"),
    [
        ({"response": Logistic(formula="y ~ 1", better="lower"), "max_n": 20}, None),
        ({"response": Logistic(formula="y ~ log(x) - 1", better="lower")}, None),
        ({"burn_in": BurnIn(per_arm=0), "covariates": {"x": Covariate(range=(18, 90))}}, None),
        (
            {"response": Gaussian(formula="y ~ x", better="higher")},
            make_scenario(covariates=[Normal(name="x", mean=3000, sd=500)], dispersion=1e4),
        ),
    ],
)
def test_awkward_designs_raise_no_false_alarm(changes, scenario):
    report = check_component(BBB07(), design=make_design(**changes), scenario=scenario)
    assert report.ok, str(report)


def test_what_cannot_be_checked_is_refused_with_the_mend():
    with pytest.raises(InputError, match="Make one first"):
        check_component(Skewed)
    with pytest.raises(InputError, match=r"Give a design that it fits.*'site'"):
        check_component(Minimization(factors=["site"]))


@given(allocation_views(Urn(), design=make_design()))
def test_allocation_views_are_consistent_trials(view):
    assert view.fit.usable.all()
    assert all(len(array) == view.replicates for array in view.state.values())
    counts = (view.history.arms[..., None] == np.arange(2)).sum(axis=1)
    assert (counts == view.assigned).all()
    assert np.allclose(Urn().probabilities(view).sum(axis=1), 1)


@given(trial_views(Fixed(n=100), design=make_design()))
def test_trial_views_count_their_history_at_every_size(view):
    assert (view.assigned.sum(axis=1) == view.enrolled).all()
    assert ((~np.isnan(view.history.responses)).sum(axis=1) == view.total_observed).all()


def test_linear_predictors_keep_to_the_links_domain():
    model = StatsmodelsGLM(formula="y ~ x", better="higher", family="Poisson", link="Identity")

    @given(linear_predictors(model))
    def positive(eta):
        assert (model.mean(eta) > 0).all()

    positive()
