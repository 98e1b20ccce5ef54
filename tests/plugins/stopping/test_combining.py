"""`fixed`, `min_n`, `max_n`, `|` and `&`, and the rules in files and in the manual."""

import re

import attrs
import numpy as np
import pytest
from support import ROOT, documented_names, make_design, make_scenario

import scara_plugins.stopping
from scara_core import AnyOf, InputError, Registry, load_design, simulate, to_toml
from scara_plugins.response import Gaussian, Logistic
from scara_plugins.stopping import (
    Anytime,
    ContrastPrecision,
    Fixed,
    FullPrecision,
    GroupSequential,
    ProfilePrecision,
)

PRECISE = ContrastPrecision(delta=0.65)


def run(rule, **changes):
    fields = {"response": Gaussian(formula="y ~ x", better="higher"), "max_n": 200} | changes
    design = make_design(stopping=rule, **fields)
    return simulate(design, make_scenario(), replicates=20, seed=7, workers=1)


@pytest.fixture(scope="module")
def alone():
    sizes = run(PRECISE).to_frame().sample_size.to_numpy()
    assert sizes.min() < 65 < sizes.max() < 200
    return sizes


@pytest.mark.parametrize("n", [1, 19, 20, 21, 200])
def test_fixed_stops_at_n_even_in_the_burn_in_or_at_max_n(n):
    frame = run(Fixed(n=n)).to_frame()
    assert set(zip(frame.sample_size, frame.reason, strict=True)) == {(n, "fixed")}


def test_or_stops_at_the_earlier_and_prefers_a_finding_to_a_head_count(alone):
    n = int(np.sort(alone)[10])
    for rule in (PRECISE | Fixed(n=n), Fixed(n=n) | PRECISE):
        frame = run(rule).to_frame()
        assert frame.sample_size.tolist() == np.minimum(alone, n).tolist()
        assert frame.reason.tolist() == np.where(alone <= n, "precision", "fixed").tolist()
        assert frame.conclusion.tolist() == frame.reason.tolist()


def test_and_waits_for_both_as_min_n_does(alone):
    both = run(PRECISE & Fixed(n=65)).to_frame()
    assert set(both.reason) == {"precision & fixed"}
    assert both.sample_size.min() == 65
    assert both.sample_size[alone >= 65].tolist() == alone[alone >= 65].tolist()
    assert both.half_axis.max() <= 0.65
    for rule in (attrs.evolve(PRECISE, min_n=65), AnyOf(rules=[PRECISE], min_n=65)):
        assert run(rule).to_frame().sample_size.tolist() == both.sample_size.tolist()


def test_no_precision_rule_stops_in_the_burn_in():
    assert set(run(FullPrecision(delta=1e9)).to_frame().sample_size) == {20}


def test_max_n_is_reported_as_such(alone):
    result = run(PRECISE, max_n=65)
    frame = result.to_frame()
    assert frame.conclusion.tolist() == np.where(alone <= 65, "precision", "max_n").tolist()
    assert result.metrics["hit_max_n"].mean == (alone > 65).mean()
    assert any("reached max_n = 65" in warning for warning in result.warnings)


def test_an_unusable_fit_holds_back_every_rule_but_the_head_count():
    rule = (
        FullPrecision(delta=1e9)
        | ProfilePrecision(profiles={"p": {"x": 0}}, delta=1e9)
        | Anytime(tightest_at=30, delta=1e9)
        | GroupSequential(looks=[20, 25], terms=["x"])
        | Fixed(n=30)
    )
    response = Logistic(formula="y ~ x", better="higher", estimator="mle")
    separated = make_scenario(coefficients={arm: {"Intercept": 0, "x": 1e4} for arm in "AB"})
    design = make_design(stopping=rule, response=response)
    frame = simulate(design, separated, replicates=5, seed=1, workers=1).to_frame()
    assert set(frame.conclusion) == {"fixed"}
    assert not frame.usable.any()


def load(tmp_path, stopping):
    text = to_toml(make_design())
    path = tmp_path / "design.toml"
    path.write_text(re.sub(r"\[stopping\][^\[]*", stopping, text), encoding="utf-8")
    return load_design(path).stopping


def test_combinations_in_a_file_equal_those_in_python(tmp_path):
    text = """
        [stopping]
        kind = "any"
        [[stopping.rules]]
        kind = "all"
        rules = [{ kind = "full", delta = 1 }, { kind = "contrast", delta = 0.65, min_n = 50 }]
        [[stopping.rules]]
        kind = "fixed"
        n = 90
    """
    expected = (FullPrecision(delta=1) & attrs.evolve(PRECISE, min_n=50)) | Fixed(n=90)
    assert load(tmp_path, text) == expected


def test_every_kind_of_field_survives_a_file(tmp_path):
    rule = (
        ContrastPrecision(delta=1, weights=[{"A": {"x": 1}}], guard=True)
        & ContrastPrecision(delta=1, matrix=np.eye(4)[:2])
        | ProfilePrecision(profiles={"a name": {"x": 2}}, delta=1, scale="link")
        | GroupSequential(looks=[50, 90], terms=["x"], beta=0.1, beta_spending="pocock")
        | Anytime(tightest_at=50)
    )
    design = make_design(stopping=rule)
    (tmp_path / "design.toml").write_text(to_toml(design), encoding="utf-8")
    assert load_design(tmp_path / "design.toml") == design


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ("[]", "rules is empty"),
        ('[{ kind = "full", delta = 0 }]', r"rules\[1\].delta must be above 0"),
        ('[{ kind = "fixed", n = 9 }, { kind = "full", detla = 1 }]', "Did you mean 'delta'"),
    ],
)
def test_a_fault_inside_a_combination_is_located(tmp_path, rules, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, f'[stopping]\nkind = "all"\nrules = {rules}\n')


def test_the_manual_lists_every_rule_and_field():
    page = (ROOT / "docs" / "stopping.md").read_text(encoding="utf-8")
    table = page.partition("| `kind` |")[2].partition("\n\n")[0]
    built_in = scara_plugins.stopping.scara_stopping_rules()
    assert all(Registry.installed().find("stopping", rule.kind) is rule for rule in built_in)
    listed = re.findall(r"^\| `(\w+)` \| `(\w+)` \|", table, re.MULTILINE)
    assert listed == [(rule.kind, rule.__name__) for rule in built_in]
    for name in ("several-arms.md", "bayesian.md"):
        page += (ROOT / "docs" / name).read_text(encoding="utf-8")
    named = documented_names(page)
    for rule in built_in:
        if rule.kind != "table1_reproduction":
            assert [f.name for f in attrs.fields(rule) if f.name not in named] == []
