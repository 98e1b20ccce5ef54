"""The protocol's sentences carry the thresholds, margins and priors that really act."""

import re

import numpy as np
import pytest
from case_support import protocol
from generated_designs import EFFECTS, cases, examples, single_rules
from hypothesis import assume, given
from hypothesis import strategies as st

from scara_core.engine.batch import TrialBatch
from scara_core.interfaces.effects_view import effects_view
from scara_core.tables.patients import read_patients


def numbers_in(text):
    found = re.findall(r"-?\d[\d,]*(?:\.\d+)?(?:e-\d+)?", text)
    return np.array([float(number.replace(",", "")) for number in found])


def is_stated(value, text, tolerance=1e-9):
    return np.isclose(np.abs(numbers_in(text)), abs(value), rtol=0, atol=tolerance).any()


def settings_of(rule):
    for name, value in rule.items():
        if isinstance(value, dict) and "margin" in value:
            yield from value.values()
        elif name in ("looks", "superiority", "inferiority", "margin", "delta", "beta", "n"):
            yield from np.ravel(value)


@examples(30)
@given(cases())
def test_every_setting_is_stated_in_a_clinicians_units(case):
    design = case.design()
    text, layout = protocol(design, "Stopping"), design.layout()
    for rule in single_rules(case.document["stopping"]):
        for value in settings_of(rule):
            assert is_stated(value, text), (value, text)
        ratio = case.analysis(case.table([0, 0, 0])).to_dict()["estimand"]["is_ratio"]
        if "margin" in rule and layout.estimand is None and ratio:
            assert is_stated(np.exp(rule["margin"]), text, 0.005), text
    if layout.estimand is not None:  # One effect has one name, wherever it is mentioned.
        name = layout.estimand.name(layout)
        assert name in protocol(design, "Estimand")
        assert layout.estimand.name(layout.for_stopping) == name


@examples(30)
@given(cases(supports=("binary", "count", "ordinal")), EFFECTS)
def test_the_boundaries_that_act_are_the_stated_ones(case, effects):
    design = case.design()
    assume(design.response.covariance == "model" and not design.response.estimates_dispersion)
    table = case.table(effects, size=84).head(80)
    table = table.assign(y=table["y"].map(_labels(design))) if _labels(design) else table
    read = read_patients(design, table, with_probabilities=True)
    trial = TrialBatch(design, read.layout, 1, exact=True)
    trial.load(read.patients, read.arms, read.responses, None, read.probabilities)
    view = effects_view(trial.exact_view(trial.rows))
    watched = design.stopping.statistics_and_boundaries(view) if view.fit.usable[0] else {}
    assume(watched)
    # With several arms, the protocol states the boundaries of the first success, at ρ = ½.
    tolerance = 1e-3 if len(design.arms) == 2 or not design.stopping.needs_estimand else 0.35
    for _, boundaries in watched.values():
        for limit in (limits[0] for limits in boundaries.values() if limits):
            assert np.isinf(limit) or is_stated(limit, protocol(design, "Stopping"), tolerance)


@examples(20)
@given(cases(on_effects=True), EFFECTS, st.sampled_from([0.001, 0.05, 0.2]))
def test_no_arm_is_superior_below_every_stated_threshold(case, effects, inferiority):
    case.document["arms"] = ["A", "B"]
    case.document["stopping"] = {
        "kind": "posterior",
        "superiority": 0.9999,
        "inferiority": inferiority,
    }
    found = case.analysis(case.table(effects, size=60)).to_dict()
    stated = numbers_in(protocol(case.design(), "Stopping"))
    lowest = stated[(stated > 0.5) & (stated < 1)].min()
    for arm, verdict in found["verdicts"].items():
        chance = found["statistics"].get(f"probability_best[{arm}]", 0.0)
        assert (verdict == "superior") == (chance > lowest)


@examples(20)
@given(cases(), st.sampled_from([1e-3, 2e-3]))
def test_a_prior_that_outweighs_the_data_gives_the_stated_spread(case, sd):
    assume(not case.model.estimates_dispersion and case.model.covariance == "model")
    case = case.changed(response={"prior": {"sd": {"Intercept": sd}}})
    design = case.design()
    text = protocol(design, "Response")
    assert is_stated(sd, text)
    summary = case.analysis(case.table([0, 0, 0])).summary()
    errors = summary.xs("Intercept", level="term")["se"].dropna()
    assume(len(errors))
    assert errors.to_numpy() == pytest.approx(sd, rel=0.01)
    assert ("difference from A" in text) == design.layout().has_baseline


def _labels(design):
    return {score: label for label, score in getattr(design.response, "scores", {}).items()}
