"""Data that nobody could misread never lead to the opposite conclusion."""

import numpy as np
from generated_designs import (
    cases,
    draw_responses,
    examples,
    single_rules,
    typical_predictor,
)
from hypothesis import assume, given
from hypothesis import strategies as st

SIZE = 180
CLAIMS = {"efficacy", "superior", "non_inferior", "within_margin", "equivalent"}


def one_sided_table(case, sign, spared):
    """Arm B has the best (`sign` = 1) or the worst responses, but for `spared` of its patients.

    They are the model's own far quantiles: no events, only events, or the end of the scale.
    """
    table, model = case.table([0, 0, 0], SIZE), case.model
    rng = np.random.default_rng(case.seed)
    wants_high = (model.better == "higher") == (sign > 0)
    rows = np.flatnonzero(table["arm"] == "B")[spared:]
    eta = np.full(len(rows), typical_predictor(model)[0])
    tail = rng.uniform(1e-4, 1e-2, len(rows))
    table.loc[rows, "y"] = draw_responses(model, eta, 1 - tail if wants_high else tail)
    if model.support == "time":
        table.loc[rows, "event"] = int(not wants_high)
    return table


def findings(case, sign, spared):
    analysis = case.analysis(one_sided_table(case, sign, spared), final=True)
    return analysis.to_dict(), set((analysis.reason or "").split(" & "))


@examples(80)
@given(cases(size=SIZE), st.sampled_from([0, 0, 2]))
def test_benefit_is_never_futility_or_harm(case, spared):
    rules = single_rules(case.document["stopping"])
    assume(all(rule.get("hypothesis") != "equivalence" for rule in rules))
    found, reasons = findings(case, 1, spared)
    assert "futility" not in reasons
    assert found["verdicts"]["B"] not in ("futility", "inferior", "equivalent")
    assert not any(row["over"] == "B" and row["finding"] for row in found["comparisons"])


@examples(80)
@given(cases(size=SIZE), st.sampled_from([0, 0, 2]))
def test_harm_is_never_a_claim(case, spared):
    found, reasons = findings(case, -1, spared)
    assert found["verdicts"]["B"] not in CLAIMS
    assert "B" not in found["favours"]
    if len(found["arms"]) == 2:
        assert not reasons & {"non_inferiority", "within_margin", "equivalence"}
        # A test with two sides stops for either arm, and must then say that it found harm.
        assert found["harm"] or "efficacy" not in reasons
