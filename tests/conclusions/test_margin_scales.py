"""A margin or a δ that was typed on another scale, and how each output states it."""

import attrs
import pytest
from case_support import CASES, case_scenario, case_table, protocol, warned
from joint_support import model_of
from support import make_design

from scara_core import InputError, Trial, analyze, load_design, load_run, plan, simulate
from scara_core.design.files import design_from, read_document
from scara_plugins.estimand import Standardized
from scara_plugins.stopping import (
    Anytime,
    ContrastPrecision,
    Fixed,
    GroupSequential,
    Posterior,
    ProfilePrecision,
)

FILE = CASES / "margin-is-log" / "design.toml"
TABLE = case_table("margin-is-log")
SCENARIO = case_scenario("margin-is-log")


def with_margin(margin, **changes):
    design = design_from(read_document(FILE))
    return attrs.evolve(design, stopping=attrs.evolve(design.stopping, margin=margin), **changes)


def test_a_ratio_typed_as_a_log_margin_is_refused_and_either_mend_works(tmp_path):
    for start in (
        lambda: load_design(FILE),
        lambda: analyze(with_margin(1.3), TABLE),
        lambda: simulate(with_margin(1.3), SCENARIO, replicates=1),
        lambda: Trial.create(tmp_path / "t.db", with_margin(1.3)),
    ):
        with pytest.raises(InputError, match=r"hazard ratio of 3\.67.*margin = 0\.2624.*= 1\.3"):
            start()
    for design in with_margin(0.2624), with_margin(1.3, estimand=Standardized(scale="link")):
        assert not analyze(design, TABLE).stop


def test_every_output_gives_a_log_margin_as_a_ratio():
    design, words = with_margin(0.2624), "a factor of 1.3 in the hazard ratio"
    assert words in repr(analyze(design, TABLE))
    assert words in repr(simulate(design, SCENARIO, replicates=2, seed=1, workers=1))
    assert words in repr(plan(design, SCENARIO))
    assert words in protocol(design, "Stopping")
    assert not analyze(design, TABLE).warnings


def test_a_ratio_below_one_is_warned_of():
    assert warned(analyze(with_margin(0.8), TABLE), "write margin = 0.2231")


def test_what_was_stored_with_such_a_margin_still_opens(tmp_path, monkeypatch):
    with monkeypatch.context() as earlier:
        earlier.setattr(GroupSequential, "warnings_for_design", lambda *_: (), raising=False)
        simulate(with_margin(1.3), SCENARIO, replicates=2, seed=1, workers=1, out=tmp_path / "run")
        Trial.create(tmp_path / "t.db", with_margin(1.3), rehearsal=True)
    assert len(load_run(tmp_path / "run").replay(0)) > 100
    trial = Trial(tmp_path / "t.db")
    trial.enroll("first")
    assert "hazard ratio of 3.67" in trial.status(unblinded=True)["warnings"][0]
    trial.amend(with_margin(0.2624), reason="the margin is a logarithm", dry_run=True)


ONE_TERM = {"terms": ["Intercept"]}
ABSURD = {
    "log odds": ("logistic", GroupSequential(looks=[100], margin=1.5, **ONE_TERM), None),
    "probits": ("probit", Anytime(tightest_at=100, margin=1.3, **ONE_TERM), None),
    "probits as an estimand": ("probit", Fixed(n=100, margin=1.3), Standardized(scale="link")),
    "log rates": ("negative_binomial", Anytime(tightest_at=100, margin=1.25, **ONE_TERM), None),
    "percent": ("logistic", Fixed(n=100, margin=25), Standardized(scale="ratio")),
    "a Bayesian margin": (
        "logistic",
        Posterior(equivalence={"margin": 20, "probability": 0.9}),
        Standardized(scale="ratio"),
    ),
    "beyond the scale": ("ordinal", Fixed(n=100, margin=5), Standardized(scale="difference")),
    "δ in points": ("logistic", ContrastPrecision(delta=5, **ONE_TERM), None),
    "a profile": ("logistic", ProfilePrecision(profiles={"all": {"x": 0}}, delta=5), None),
}


@pytest.mark.parametrize("name", ABSURD)
def test_other_absurd_sizes_are_refused(name):
    kind, rule, estimand = ABSURD[name]
    design = make_design(response=model_of(kind, "y ~ x"), stopping=rule, estimand=estimand)
    table = TABLE.assign(arm=["A", "B"] * 200, y=1, x=TABLE["months"])
    with pytest.raises(InputError, match=r"\[stopping\]: \S*(margin|delta) = "):
        analyze(design, table)


@pytest.mark.parametrize(("kind", "term"), [("gaussian", "Intercept"), ("logistic", "x")])
def test_a_margin_that_has_units_can_be_any_size(kind, term):
    rule = GroupSequential(looks=[400], margin=30, terms=[term])
    design = make_design(response=model_of(kind, "y ~ x"), stopping=rule)
    table = TABLE.assign(arm=["A", "B"] * 200, y=TABLE["died"], x=TABLE["months"])
    assert not warned(analyze(design, table), "margin")


def test_the_guard_asks_the_estimand_and_not_its_name():
    class Renamed(Standardized):
        def name(self, layout):
            return "absolute risk reduction"

    with pytest.raises(InputError, match=r"write delta = 0\.05"):
        make_design(estimand=Renamed(), stopping=ContrastPrecision(delta=5)).layout()
