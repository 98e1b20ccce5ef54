"""Decisions, unusual patients, and the loss of a file."""

import shutil
import sqlite3
import threading
from contextlib import closing

import pandas as pd
import pytest
from live_support import entries, live_design, rewrite, start, treat

from scara_core import Covariate, InputError, ScaraWarning, Trial, rerandomize
from scara_core.live import imports, stepper, versions
from scara_core.live.trial import reader_of
from scara_plugins.allocation import Equal
from scara_plugins.response import Exponential, Gaussian
from scara_plugins.stopping import GroupSequential


@pytest.fixture
def trial(tmp_path):
    return start(tmp_path / "t.db")


def schema(path):
    with closing(sqlite3.connect(path)) as connection:
        return connection.execute("PRAGMA user_version").fetchone()[0]


def test_a_trial_does_not_start_with_an_event_column_that_may_mean_censoring(tmp_path):
    response = Exponential(formula="Surv(months, CNSR) ~ x", better="higher")
    with pytest.raises(InputError, match="1 marks a censored time"):
        start(tmp_path / "t.db", live_design(response=response))
    assert not (tmp_path / "t.db").exists()


def test_a_pause_stops_only_new_assignments(trial):
    arm = trial.enroll("1", {"x": 0}).arm
    assert schema(trial.path) == 1
    assert [trial.pause(reason="safety review").changed for _ in range(2)] == [True, False]
    assert schema(trial.path) == 2
    with pytest.raises(InputError, match="paused"):
        Trial(trial.path).enroll("2", {"x": 0})
    assert trial.enroll("1", {"x": 0}).arm == arm
    assert trial.record("1", 1).changed
    trial.resume(reason="cleared")
    trial.enroll("2", {"x": 0})
    events = [(e["kind"], e["reason"], e["observed"]) for e in reader_of(trial).events()]
    assert events == [("pause", "safety review", 0), ("resume", "cleared", 1)]
    assert trial.verify().ok
    rewrite(trial.path, [entry for entry in entries(trial.path) if entry["kind"] != "resume"])
    assert "enrolment was paused" in Trial(trial.path).verify().problem


def test_a_stop_by_decision_and_the_lock_are_final(trial):
    treat(trial, range(10))
    trial.enroll("late", {"x": 0})
    with pytest.raises(InputError, match="still running"):
        trial.lock(reason="too soon")
    assert trial.stop(reason="funding").stopped
    trial.correct("P1", {"y": 3}, reason="typo")
    for lift in (trial.reopen, trial.overrule, trial.resume):
        with pytest.raises(InputError):
            lift(reason="second thoughts")
    with pytest.warns(ScaraWarning, match="1 responses were still pending"):
        assert trial.lock(reason="final analysis").locked
    for change in (
        lambda: trial.record("late", 1),
        lambda: trial.correct("P1", {"y": 4}, reason="r"),
        lambda: trial.withdraw("late", reason="r"),
        lambda: trial.import_table(pd.DataFrame({"id": ["late"], "y": [1]})),
        lambda: trial.enter_emergency("e", {"x": 0}, arm="Verum", reason="r"),
        lambda: trial.amend(live_design(max_n=999), reason="r"),
    ):
        with pytest.raises(InputError, match="locked"):
            change()
    assert trial.unblind("P1", reason="late toxicity").arm
    status = trial.status(unblinded=True)
    assert (status["stop_reason"], status["conclusion"]) == ("decision", "decision")
    assert rerandomize(trial, replicates=9, seed=1).reason == "decision"
    assert trial.verify().ok


@pytest.mark.parametrize(("effect", "reason"), [(0, "futility"), (50, "efficacy")])
def test_only_a_stop_for_futility_can_be_overruled(effect, reason, tmp_path):
    rule = GroupSequential(looks=[12, 16], beta=0.2)
    response = Gaussian(formula="y ~ 1", better="higher")
    design = live_design(stopping=rule, response=response, allocation=Equal(), covariates={})
    trial, seen = start(tmp_path / "t.db", design, rehearsal=True, seed=1), []

    def enrol(numbers):
        for number in numbers:
            seen.append(arm := trial.enroll(number).arm)
            trial.record(number, seen.count(arm) % 2 + effect * (arm == "Verum"))

    enrol(range(12))
    assert entries(trial.path)[-1]["reason"] == reason
    if effect:
        with pytest.raises(InputError, match="only a stop for futility"):
            trial.overrule(reason="more data")
        assert trial.status()["unblindings"] == 1
        return
    with pytest.warns(ScaraWarning, match="type I error"):
        assert not trial.overrule(reason="a secondary outcome is promising").stopped
    enrol(range(12, 16))
    trial.correct(0, {"y": 1.001}, reason="rounding")
    assert not trial.status()["look_changed"]
    with pytest.raises(InputError, match="nowhere to go on to"):
        trial.overrule(reason="again")
    assert trial.verify().ok
    result = rerandomize(trial, replicates=19, seed=1)
    assert (result.enrolled, result.reason, result.stopped_early) == (16, "futility", 0)


def test_a_true_value_outside_its_range_is_entered_with_a_reason(tmp_path):
    response = Gaussian(formula="y ~ x", better="higher", range=(0, 10))
    trial, table = (
        start(tmp_path / "t.db", live_design(response=response)),
        {"id": ["2"], "y": [12]},
    )
    trial.enroll("2", {"x": 0}, out_of_range="not needed")
    trial.enroll("3", {"x": 0})
    for call in (
        lambda **why: trial.enroll("1", {"x": 101}, **why),
        lambda **why: trial.record("1", 11, **why),
        lambda **why: trial.correct("1", {"x": 102}, reason="birthday", **why),
        lambda **why: trial.import_table(pd.DataFrame(table), **why),
    ):
        with pytest.raises(InputError, match=r"outside the declared range, .* enter it as it is"):
            call()
        assert call(out_of_range="checked at source").changed
    assert not trial.enroll("1", {"x": 102}).changed
    found = trial.export().set_index("id")
    assert found.loc["1", ["x", "y"]].tolist() == [102, 11]
    assert found["out_of_range"].to_dict() == {"2": True, "3": False, "1": True}
    assert trial.verify().ok


def test_an_unknown_covariate_takes_the_declared_default_until_it_is_corrected(trial):
    with pytest.raises(InputError, match="do not guess"):
        trial.enroll("1", {"x": "NA"})
    trial.amend(live_design(covariates={"x": Covariate(range=(-9, 9), default=1)}), reason="lab")
    with pytest.raises(InputError, match="is missing"):
        trial.enroll("1", {})
    trial.enroll("1", {"x": "NA"})
    assert not trial.enroll("1", {"x": None}).changed
    assert trial.export().loc[0, ["x", "unknown"]].tolist() == [1, "x"]
    assert trial.correct("1", {"x": 1}, reason="the result came").changed
    assert "unknown" not in trial.export()
    assert trial.verify().ok
    for fields in ({"range": (0, 1), "default": 2}, {"levels": ["a", "b"], "default": "c"}):
        with pytest.raises(InputError, match="default = "):
            Covariate(**fields)


def test_marks_leave_the_assignment_and_the_analysis_alone(trial):
    arms = treat(trial, range(10))
    before = trial.status(unblinded=True)["arms"]
    trial.mark("P1", "in-error", reason="not eligible")
    trial.mark("P2", "other_treatment", reason="wrong box", received="verum")
    assert "Verum" not in trial.log().iloc[1:].to_csv() + trial.export().to_csv()
    found = trial.export(unblinded=True)
    assert found["deviation"][:3].tolist() == ["", "in_error", "other_treatment"]
    assert (found["received"][2], found["arm"].tolist()) == ("Verum", arms)
    assert trial.status(unblinded=True)["arms"] == before
    assert trial.verify().ok


def test_emergency_assignments_are_taken_even_after_the_stop(trial):
    treat(trial, range(10))
    trial.enter_emergency("E1", {"x": 0}, arm="Verum", reason="outage")
    with pytest.raises(InputError, match="with another assignment"):
        trial.enter_emergency("E1", {"x": 0}, arm="Placebo", reason="outage")
    assert trial.status()["unblindings"] == 1
    trial.stop(reason="funding")
    trial.enter_emergency("E2", {"x": 0}, arm="Placebo", reason="the same outage")
    assert trial.export()["emergency"].tolist() == [False] * 10 + [True] * 2
    assert trial.verify().ok
    result = rerandomize(trial, replicates=9, seed=1)
    assert result.enrolled == 11
    assert "entered after the stop are left out" in result.warnings[0]


@pytest.mark.parametrize("rehearsal", [False, True])
def test_recovery_from_an_older_copy_never_uses_a_draw_again(rehearsal, tmp_path):
    trial = start(tmp_path / "t.db", rehearsal=rehearsal)
    treat(trial, range(3))
    receipt = trial.backup(tmp_path / "copy.db")
    shutil.copy(tmp_path / "copy.db", tmp_path / "second.db")
    lost = treat(trial, range(3, 7))
    draws = trial.export(unblinded=True)["draw"].tolist()
    with pytest.raises(InputError, match="exists already"):
        trial.backup(tmp_path / "copy.db")
    for name in ("copy.db", "second.db"):
        copy = Trial(tmp_path / name)
        assert copy.verify(receipt.head).head == receipt.head
        with pytest.raises(InputError, match="is a backup"):
            copy.enroll("new", {"x": 0})
        with pytest.warns(ScaraWarning, match="Enter again what came later"):
            copy.recover(reason="disk failure")
        with pytest.raises(InputError, match="paused"):
            copy.enroll("new", {"x": 0})
        copy.enter_emergency("P3", {"x": 0}, arm=lost[0], reason="from the site's records")
        copy.resume(reason="the other sites did not answer")
        treat(Trial(copy.path), range(10, 13))
        draws += copy.export(unblinded=True)["draw"][4:].tolist()
        assert "recovered the trial from a copy" in copy.verify(receipt.head).notes[0]
        assert copy.verify().ok
    assert len(set(draws)) == len(draws) == 13


def test_a_backup_is_whole_while_another_session_writes(trial, tmp_path):
    writer = threading.Thread(target=treat, args=(Trial(trial.path), range(8)))
    writer.start()
    heads = [trial.backup(tmp_path / f"{n}.db").head for n in range(6)]
    writer.join()
    for number, head in enumerate(heads):
        assert Trial(tmp_path / f"{number}.db").verify().head == head
    assert trial.verify(heads[-1]).ok


def test_a_clock_moved_back_and_a_changed_numpy_are_logged_and_noted(trial):
    log = entries(trial.path)
    log[0]["time"], log[0]["environment"]["numpy"] = "2999-01-01T00:00:00.000+00:00", "1.0"
    rewrite(trial.path, log)
    trial, today = Trial(trial.path), versions.environment()["numpy"]
    assert trial.verify().notes == (f"Since the last entry, numpy is {today} and not 1.0.",)
    with pytest.warns(ScaraWarning, match="clock is behind"):
        trial.enroll("1", {"x": 0})
    trial.record("1", 0)
    _, second, third = entries(trial.path)
    assert (second["clock_moved_back"], second["environment"]["numpy"]) == (True, today)
    assert not third.keys() & {"clock_moved_back", "environment"}
    found = trial.verify()
    assert found.ok
    assert "The clock moved back" in found.notes[0]
    assert found.notes[1] == f"From entry 2 on, numpy is {today} and not 1.0."


def test_an_import_of_an_export_keeps_what_it_can_and_names_the_rest(trial, tmp_path):
    treat(trial, range(3))
    trial.enroll("gone", {"x": 0}, site="north")
    trial.withdraw("gone", reason="moved")
    trial.mark("P1", "in_error", reason="not eligible")
    table, other = trial.export(unblinded=True), start(tmp_path / "u.db")
    with pytest.warns(ScaraWarning, match=r"cannot keep 'draw', 'fell_back', 'probability\[Pl"):
        other.import_table(table)
    kept = ["id", "arm", "y", "withdrawn", "enrolled_at", "recorded_at", "site", "deviation"]
    pd.testing.assert_frame_equal(other.export(unblinded=True)[kept], table[kept])
    assert other.status()["pending"] == 0
    assert other.verify().ok


def test_a_long_import_lets_a_site_enrol_and_fits_only_at_its_looks(tmp_path, monkeypatch):
    design = live_design(stopping=GroupSequential(looks=[20, 90], terms=["x"]), allocation=Equal())
    trial = start(tmp_path / "t.db", design)
    table = pd.DataFrame({"id": range(30), "x": [n % 7 for n in range(30)], "y": [0, 0, 1] * 10})
    trial.import_table(table.drop(columns="y").assign(arm=["Placebo", "Verum"] * 15, y=None))
    site, heard, look = Trial(trial.path), [], stepper.TrialBatch.look
    monkeypatch.setattr(imports, "HOLD_SECONDS", -1)
    monkeypatch.setattr(imports, "HOLD_ROWS", 16)
    monkeypatch.setattr("time.sleep", lambda _: site.enroll("urgent", {"x": 0}))
    monkeypatch.setattr(
        stepper.TrialBatch, "look", lambda *a, **k: heard.append(len(a[1])) or look(*a, **k)
    )
    assert trial.import_table(table[["id", "y"]]).imported.responses == 30
    kinds = [entry["kind"] for entry in entries(trial.path)][-32:]
    assert kinds == ["record"] * 16 + ["enroll"] + ["record"] * 14 + ["import"]
    assert sum(heard) == 1
    assert trial.verify().ok
