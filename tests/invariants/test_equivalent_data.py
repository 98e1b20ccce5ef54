"""Two ways to write the same trial reach the same decisions."""

import numpy as np
from generated_designs import (
    EFFECTS,
    cases,
    decisions,
    examples,
    next_probabilities,
    p_values,
)
from hypothesis import assume, given

from scara_core import ResponseModel

OPPOSITE = {"higher": "lower", "lower": "higher"}


def assert_alike(first, second, *, allocation=True):
    assert decisions(second) == decisions(first)
    np.testing.assert_allclose(p_values(second), p_values(first), rtol=1e-4, atol=1e-7)
    if allocation:
        np.testing.assert_allclose(next_probabilities(second), next_probabilities(first), atol=1e-4)


def mirrored(model, responses):
    """The responses counted from the other end; None if the model is not symmetric."""
    if not isinstance(model, ResponseModel):
        scores = list(model.scores.values())
        return scores[0] + scores[-1] - responses
    top = 1.0 if model.support == "binary" else 0.0
    eta = np.array([0.3, 0.9])
    return top - responses if np.allclose(model.mean(-eta), top - model.mean(eta)) else None


def has_no_prior(case):
    """A prior is stated for the data as they are written."""
    return "prior" not in case.document["response"]


@examples(30)
@given(cases(supports=("binary", "real", "ordinal")), EFFECTS)
def test_mirroring_the_response_and_better(case, effects):
    table = case.table(effects, size=84).head(80)
    responses = mirrored(case.model, table["y"])
    assume(responses is not None)
    assume(case.document.get("estimand", {}).get("scale") != "ratio")  # 1/p is not 1 − p.
    other = case.changed(response={"better": OPPOSITE[case.model.better]})
    assert_alike(case.analysis(table), other.analysis(table.assign(y=responses)))


@examples(25)
@given(cases(on_effects=True), EFFECTS)
def test_an_offset_of_zero(case, effects):
    table = case.table(effects, size=84).head(80)
    other = case.changed(response={"offset": "nothing"})
    assert_alike(case.analysis(table), other.analysis(table))


@examples(25)
@given(
    cases(on_effects=True).filter(lambda case: "flag" in str(case.document["response"])), EFFECTS
)
def test_a_column_of_zeros_and_ones_declared_as_a_category(case, effects):
    table = case.table(effects, size=84).head(80)
    other = case.changed(covariates={"flag": {"levels": [0, 1]}})
    assert_alike(case.analysis(table), other.analysis(table))


@examples(10)
@given(cases(supports=("binary",), on_effects=True), EFFECTS)
def test_they_also_agree_where_one_arm_lacks_a_rare_value(case, effects):
    case = case.changed(response={"formula": "y ~ flag", "shared": None, "prior": None})
    table = case.table(effects, size=120)
    table["flag"] = 1 * table.index.isin(table.index[table["arm"] == "A"][:3])
    plain = case.analysis(table)
    assert_alike(plain, case.changed(covariates={"flag": {"levels": [0, 1]}}).analysis(table))
    assert_alike(plain, case.changed(response={"offset": "nothing"}).analysis(table))


@examples(15)
@given(cases(supports=("real",), on_effects=True).filter(has_no_prior), EFFECTS)
def test_a_shifted_gaussian_response(case, effects):
    assume(np.allclose(case.model.mean(np.array([0.3, 0.9])), [0.3, 0.9]))
    table = case.table(effects, size=84).head(80)
    assert_alike(case.analysis(table), case.analysis(table.assign(y=table["y"] - 1000)))


@examples(25)
@given(cases(on_effects=True).filter(has_no_prior), EFFECTS)
def test_a_rescaled_covariate(case, effects):
    table = case.table(effects, size=84).head(80)
    other = table.assign(x=2020 + 4 * table["x"], z=1e-3 * table["z"])
    assert_alike(case.analysis(table), case.analysis(other))
