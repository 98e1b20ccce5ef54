"""Responses that come after a stop, and responses that never come."""

import attrs
import numpy as np
import pandas as pd
import pytest
from case_support import analysed, case_design, case_table, warned
from live_support import start
from scipy import stats

from scara_core import BurnIn, Scenario, analyze, simulate
from scara_plugins.stopping import ContrastPrecision, GroupSequential, Posterior

DESIGN = case_design("overrun")
AT_LOOK = case_table("overrun", "at-look.csv")
OVERRUN = case_table("overrun", "with-overrun.csv")
AGAINST = pd.DataFrame({"arm": ["control", "new"] * 15, "cured": [1, 0] * 15})
"""Late responses that take the trial back below its boundary."""


def stagewise(found):
    statistics = found["statistics"]
    names = ("median_unbiased_estimate", "stagewise_p_one_sided")
    return [statistics[f"{name}[new - control]"] for name in names]


def first_look(table):
    """At the first look, stage-wise inference is that of a fixed sample."""
    risk, size = table.groupby("arm")["cured"].mean(), len(table) / 2
    difference = risk["new"] - risk["control"]
    return pytest.approx(
        [difference, stats.norm.sf(difference / np.sqrt((risk * (1 - risk)).sum() / size))]
    )


def test_late_responses_are_added_to_the_look_that_stopped_the_trial():
    found = analyze(DESIGN, OVERRUN, final=True)
    assert found.reason == "efficacy"
    assert stagewise(found.to_dict()) == first_look(OVERRUN)
    assert stagewise(found.to_dict()) == pytest.approx([0.200, 0.00092], abs=1e-5)
    assert warned(found, "stopped at its look at 200")


@pytest.mark.parametrize("table", [AT_LOOK, OVERRUN, OVERRUN[::-1]])
def test_final_does_not_narrow_the_repeated_interval(table):
    assert analyze(DESIGN, table, final=True).half_axis == analyze(DESIGN, table).half_axis


def test_late_responses_do_not_undo_the_stop():
    table = pd.concat([AT_LOOK, AGAINST])
    found = analyze(DESIGN, table, final=True)
    assert (found.reason, found.to_dict()["benefit"]) == ("efficacy", True)
    assert stagewise(found.to_dict()) == first_look(table)
    assert warned(found, "would no longer give efficacy")


def test_a_trial_that_went_on_past_its_look_is_told_so():
    found = analyze(DESIGN, pd.concat([AGAINST, AT_LOOK]), final=True)
    assert found.reason == "futility"
    assert warned(found, "gone on past its look at 200")


@pytest.mark.parametrize("late", [OVERRUN[200:], AGAINST])
@pytest.mark.parametrize("sides", [1, 2])
def test_a_real_trial_keeps_its_stop(late, sides, tmp_path):
    rule = attrs.evolve(DESIGN.stopping, sides=sides, alpha=0.025 * sides)
    trial = start(tmp_path / "t.db", attrs.evolve(DESIGN, stopping=rule), rehearsal=True)
    table = pd.concat([AT_LOOK, late], ignore_index=True).rename_axis("id").reset_index()
    trial.import_table(table.assign(cured=np.nan))
    trial.import_table(table[:199][["id", "cured"]])
    assert trial.record(199, table["cured"][199]).stopped
    trial.import_table(table[["id", "cured"]])
    status = trial.status(unblinded=True)
    assert (status["stop_reason"], status["reason"], status["benefit"]) == ("efficacy",) * 2 + (
        True,
    )
    if sides == 1:
        assert stagewise(status) == first_look(table)
    exported = analyze(trial.design, trial.export(unblinded=True), final=True)
    assert exported.to_dict()["statistics"] == pytest.approx(status["statistics"])


def test_the_last_look_does_not_wait_for_a_patient_who_withdrew():
    found = analysed("arrest-look", final=True)
    assert (found.reason, found.verdicts["ECMO"]) == ("superiority", "superior")
    draws = np.linspace(0, 1, 100_001)
    better = np.trapezoid(stats.beta.pdf(draws, 7, 9) * stats.beta.cdf(draws, 2, 15), draws)
    assert found.to_dict()["statistics"]["probability_best[ECMO]"] == pytest.approx(better, 1e-5)
    assert "Maximum likelihood" not in repr(found)
    assert "Beta(1, 1)" in repr(found)
    assert warned(analysed("arrest-look"), "--final")
    assert "is not met" not in repr(analysed("arrest-look"))


def test_a_simulated_trial_with_drop_outs_has_its_final_analysis():
    rule = GroupSequential(looks=[60], sides=1, alpha=0.025)
    design = attrs.evolve(DESIGN, max_n=60, burn_in=BurnIn(per_arm=30), stopping=rule)
    scenario = Scenario(risk={"control": 0.3, "new": 0.7}, dropout=0.2)
    conclusions = simulate(design, scenario, replicates=10, seed=1).to_frame()["conclusion"]
    assert set(conclusions) <= {"efficacy", "futility"}


@pytest.mark.parametrize("final", [False, True])
def test_a_row_that_is_left_out_was_still_enrolled(final):
    found = analysed("final-says-continue", final=final)
    assert (found.enrolled, found.stop, found.reason) == (119, True, "fixed")
    assert "Continue" not in repr(found)


def test_a_final_analysis_never_says_continue():
    design = attrs.evolve(DESIGN, stopping=ContrastPrecision(delta=0.05))
    found = analyze(design, AT_LOOK, final=True)
    assert (found.stop, found.reason) == (True, "study_end")
    assert "Continue" not in repr(found)


def test_final_does_not_give_a_stopped_trial_the_easier_last_threshold():
    futility = {"margin": 0.4, "probability": 0.01}
    rule = Posterior(control="control", final_superiority=0.9, futility=futility)
    design = attrs.evolve(DESIGN, stopping=rule)
    assert analyze(design, AT_LOOK).reason == "futility"
    assert analyze(design, AT_LOOK, final=True).reason == "futility"


def test_late_responses_do_not_turn_a_stop_for_futility_into_efficacy():
    design = attrs.evolve(DESIGN, stopping=attrs.evolve(DESIGN.stopping, beta=0.2))
    level = pd.DataFrame({"arm": ["control", "new"] * 100, "cured": [1, 1, 0, 0] * 50})
    late = pd.DataFrame({"arm": ["control", "new"] * 45, "cured": [0, 1] * 45})
    found = analyze(design, pd.concat([level, late]), final=True)
    assert (found.reason, found.to_dict()["benefit"]) == ("futility", False)
    assert found.to_dict()["statistics"] == {}
    assert warned(found, "would no longer give futility")
