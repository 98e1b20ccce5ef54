import io
import os
import sqlite3
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest
from live_support import live_design, survival_design, tamper
from support import make_scenario

from scara_core import DataColumns, read_table, to_toml
from scara_plugins.covariates import Categorical
from scara_plugins.response import Ordinal
from scara_plugins.stopping import Fixed


@pytest.fixture
def trial(scara, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("D.toml").write_text(to_toml(live_design()))
    return lambda command, *more: scara("trial", command, "T.db", *more)


def test_a_trial_from_the_command_line(trial):
    assert trial("init", "D.toml", "--json").json["enrolled"] == 0
    arm = trial("enroll", "001", "x=-1.2", "--json").json["arm"]
    assert f"arm {arm}, as assigned before" in trial("enroll", "001", "x=-1.2").out
    assert trial("enroll", "001", "x=1.2").code == 2
    assert trial("record", "001", "-1.5", "--json").json["changed"]
    assert trial("correct", "001", "-2.5e-1", "x=2", "--reason", "typo", "--user", "AB").code == 0
    trial("enroll", "002", "x=0")
    trial("enroll", "003", "x=0")
    assert trial("withdraw", "002", "--reason", "moved").code == 0
    Path("lab.csv").write_text("id,y\n003,4\n")
    assert "1 responses" in trial("import", "lab.csv").out
    assert "nothing to change" in trial("accept", "--reason", "none").out
    assert "has not stopped" in trial("reopen", "--reason", "none").err
    status = trial("status", "--json").json
    assert (status["enrolled"], status["observed"], status["rehearsal"]) == (3, 2, False)
    rows = trial("export", "--json").json["rows"]
    assert [(row["id"], row["x"], row["y"]) for row in rows[:2]] == [
        ("001", 2, -0.25),
        ("002", 0, None),
    ]
    assert "AB" in pd.read_csv(io.StringIO(trial("export", "--log").out))["user"].tolist()
    for command in ("status", "export"):
        assert arm not in trial(command).out
        assert arm in trial(command, "--unblinded").out
    assert trial("verify", "--head", status["head"], "--json").json["ok"]

    tamper("T.db", "DELETE FROM log WHERE entry = 3")
    result = trial("verify")
    assert (result.code, result.out) == (1, "FAILED: entry 3 is missing\n")
    assert trial("verify", "--json").json["entry"] == 3


def test_a_rehearsal_is_marked_everywhere(trial):
    for words in (
        ("init", "D.toml", "--rehearsal", "--seed", "0"),
        ("enroll", "P", "x=0"),
        ("record", "P", "1"),
        ("correct", "P", "2", "--reason", "typo"),
        ("withdraw", "P", "--reason", "moved"),
        ("status",),
        ("export",),
        ("verify",),
    ):
        result = trial(*words)
        assert "REHEARSAL" in result.out + result.err
        assert words[0] == "init" or trial(*words, "--json").json["rehearsal"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("init", "D.toml"), "exists already"),
        (("enroll", "Q", "1.2"), "NAME=VALUE"),
        (("enroll", "Q", "x=1", "x=2"), "twice"),
        (("record", "P", "<5"), "<5"),
        (("correct", "P", "1"), "--reason"),
        (("correct", "P", "--jsno", "--reason", "typo"), "--jsno"),
        (("export", "T.db"), "never replaces"),
        (("export", "T.db-journal"), "never replaces"),
        (("export", "D.toml", "--unblinded"), "only an earlier export"),
        (("export", "out.xlsx"), "Name it out.csv"),
        (("enroll", "ID=P", "x=0"), "where the id belongs"),
        (("enroll", "Q", "x=99"), "If it is true, enter it as it is"),
        (("import", "T.db"), "a trial's file, not a table"),
        (("import", "none.csv"), "cannot read"),
    ],
)
def test_bad_input_changes_nothing(trial, words, message):
    trial("init", "D.toml")
    trial("enroll", "P", "x=0")
    before, result = Path("T.db").read_bytes(), trial(*words)
    assert (result.code, result.out) == (2, "")
    assert message in result.err
    assert Path("T.db").read_bytes() == before


def foreign_database(path):
    with closing(sqlite3.connect(path)) as connection:
        connection.execute("CREATE TABLE log (entry, body, hash)")


@pytest.mark.parametrize(
    "make", [Path.touch, lambda path: path.write_text("id,y\n" * 50), foreign_database]
)
def test_a_file_that_is_not_ours_is_left_alone(trial, make):
    make(Path("T.db"))
    before = Path("T.db").read_bytes()
    for words in (("enroll", "P", "x=0"), ("status", "--unblinded"), ("verify",)):
        result = trial(*words)
        assert result.code == 2
        assert "is not a scara trial" in result.err
    assert Path("T.db").read_bytes() == before
    assert sorted(os.listdir()) == ["D.toml", "T.db"]


def test_a_mistyped_path_makes_no_file(trial):
    assert "no trial file" in trial("status").err
    assert os.listdir() == ["D.toml"]


def test_odd_characters_in_a_path(scara, trial):
    name = "étude #1 100%.db"
    scara("trial", "init", name, "D.toml")
    assert scara("trial", "enroll", name, "P", "x=0").code == 0
    assert len(os.listdir()) == 2


def test_an_export_is_private_and_keeps_ids_as_text(trial):
    trial("init", "D.toml")
    ids = ["=1+1", "007", "NA", "Robert'); DROP TABLE log;--"]
    for patient in ids:
        trial("enroll", patient, "x=0")
    trial("export", "out.csv", "--unblinded")
    assert "\n'=1+1," in Path("out.csv").read_text()
    assert read_table("out.csv", ["id"], text=["id"])["id"].tolist() == ids
    assert os.name == "nt" or Path("out.csv").stat().st_mode & 0o777 == 0o600


def test_a_simulated_category_does_not_become_a_number(trial):
    terms = {"Intercept": 0, "x[T.2]": 0, "x[T.3]": 0}
    scenario = make_scenario(
        coefficients={"Placebo": terms, "Verum": terms},
        covariates=[Categorical(name="x", levels=["1", "2", "3"])],
        dispersion=1,
    )
    Path("D.toml").write_text(to_toml(live_design(covariates={}), scenario))
    assert "levels = ['1', '2', '3']" in trial("init", "D.toml").err
    assert not Path("T.db").exists()


def test_an_export_has_the_decimal_mark_with_which_the_design_reads_it(trial):
    data = DataColumns(decimal=",")
    Path("D.toml").write_text(to_toml(live_design(data=data)))
    trial("init", "D.toml")
    trial("enroll", "P", "x=1,234")
    trial("record", "P", "-2,345")
    for more in (["--log"], ["--unblinded"], []):  # Each replaces the one before.
        assert trial("export", "out.csv", *more).code == 0
    assert trial("export").out == Path("out.csv").read_text()
    assert read_table("out.csv", ["x", "y"], data=data).values.tolist() == [[1.234, -2.345]]


def test_follow_up_from_the_command_line(trial):
    Path("D.toml").write_text(to_toml(survival_design(stopping=Fixed(n=8))))
    trial("init", "D.toml")
    outputs = [trial("enroll", str(number), "x=0").out for number in range(8)]
    assert ["Enrolment has ended" in out for out in outputs] == [False] * 7 + [True]
    assert trial("record", "0", "months=6", "died=0").code == 0
    assert trial("record", "0", "9", "1").code == 0
    assert trial("correct", "0", "8", "0", "--reason", "alive").code == 0
    for words in (["9"], ["months=9"], ["9", "1", "1"], ["-1", "0"], ["9", "2"], ["9", "x=1"]):
        assert trial("record", "1", *words).code == 2
    out = trial("status").out
    assert all(text in out for text in ("in follow-up", "events", "at risk", "total follow-up"))
    assert trial("finish", "--reason", "planned date", "--json").json["stopped"]
    row = trial("export", "--json").json["rows"][0]
    assert (row["months"], row["died"]) == (8, 0)
    assert trial("status", "--unblinded").code == trial("verify").code == 0


def test_a_label_may_hold_an_equals_sign(trial):
    model = Ordinal(formula="y ~ 1", levels=["<1", "1-2", ">=3"], better="lower")
    Path("D.toml").write_text(to_toml(live_design(response=model, covariates={})))
    trial("init", "D.toml")
    trial("enroll", "1")
    assert trial("record", "1", ">=3").code == 0
    assert not trial("record", "1", "y=>=3", "--json").json["changed"]
    assert trial("export", "--json").json["rows"][0]["y"] == ">=3"


def test_an_amendment_shows_its_difference_and_asks_only_at_a_terminal(trial, monkeypatch):
    trial("init", "D.toml")
    before = trial("status", "--json").json["max_n"]
    Path("E.toml").write_text(to_toml(live_design(max_n=before + 1)))
    assert "needs --reason" in trial("amend", "E.toml").err
    tried = trial("amend", "E.toml", "--dry-run")
    assert f"max_n: {before} -> {before + 1}" in tried.out
    assert "no longer hold" in tried.err
    with monkeypatch.context() as terminal:
        terminal.setattr("scara_core.cli.commands.trial.designs._at_terminal", lambda: True)
        terminal.setattr("typer.confirm", lambda *_, **__: False)
        assert trial("amend", "E.toml", "--reason", "slow accrual").code == 2
    assert trial("status", "--json").json["amendments"] == 0
    done = trial("amend", "E.toml", "--reason", "slow accrual", "--json")
    assert (done.json["changed"], done.json["amendment"]["voids_error_rates"]) == (True, True)
    assert done.err.count("no longer hold") == 1
    assert trial("status", "--json").json["max_n"] == before + 1


def test_a_double_blind_trial_from_its_kits_to_the_lock(trial, scara):
    why = ("--reason", "as minuted")
    Path("D.toml").write_text(to_toml(live_design(arms=["Placebo", "Verum", "High"])))
    Path("kits.csv").write_text("kit,arm\n007,Placebo\n003,Verum\n005,Verum\n001,Placebo\n9,High\n")
    trial("init", "D.toml", "--double-blind")
    assert "5 kits" in trial("kits", "kits.csv").out
    assert trial("close-arm", "High", *why).code == 0
    first = trial("enroll", "1", "x=10", "--site", "N", "--out-of-range", "checked", "--json").json
    assert "arm" not in first
    assert f"patient 1: kit {first['kit']}, as" in trial("enroll", "1", "x=10").out
    assert trial("emergency", "1", "x=0", "--site", "S", "--kit", "9", *why).code == 0
    assert trial("record", "1", "-2", "--site", "S").code == 0
    assert trial("mark", "1", "in-error", "--site", "N", *why).code == 0
    assert "arm High, kit 9" in trial("unblind", "1", "--site", "S", *why).out
    trial("pause", *why)
    assert "The trial is paused" in trial("status").out
    assert trial("resume", *why, "--json").json["changed"]
    head = trial("backup", "copy.db", "--json").json["head"]
    assert "is a backup" in scara("trial", "status", "copy.db").err
    assert scara("trial", "recover", "copy.db", *why).code == 0
    assert "nothing is overruled" in trial("overrule", *why).err
    assert trial("stop", *why, "--json").json["stopped"]
    assert "The trial is locked." in trial("lock", *why).out
    assert "The trial's verdicts: High (closed)." in trial("status", "--unblinded").out
    assert trial("verify", "--head", head).code == 0
