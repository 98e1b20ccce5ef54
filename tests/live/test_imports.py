import shutil

import numpy as np
import pandas as pd
import pytest
from live_support import live_design, start, treat, values

from scara_core import InputError, ScaraWarning, Trial, analyze
from scara_plugins.response import Logistic
from scara_plugins.stopping import ContrastPrecision, GroupSequential


def earlier(count):
    rows = [
        (f"E{n}", values(n)[0]["x"], ["Placebo", "Verum"][n % 2], values(n)[1])
        for n in range(count)
    ]
    return pd.DataFrame(rows, columns=["id", "x", "arm", "y"])


def test_earlier_patients_count_as_the_trials_own(tmp_path):
    trial, table = start(tmp_path / "t.db"), earlier(12)
    table.loc[4, "y"] = np.nan
    receipt = trial.import_table(table).to_dict()
    assert receipt["imported"] == {"rows": 12, "patients": 12, "responses": 11, "unchanged": 0}
    assert not trial.import_table(table).changed
    assert trial.import_table(earlier(13)).imported.responses == 2
    trial.enroll("new", {"x": 0.5})
    expected = analyze(trial.design, earlier(13), next=pd.DataFrame({"x": [0.5]})).next[0]
    found = trial.export(unblinded=True)
    assert found["probability[Verum]"].iloc[-1] == pytest.approx(expected["Verum"], abs=1e-9)
    assert found["imported"].tolist() == found["draw"].isna().tolist() == [True] * 13 + [False]
    assert "Verum" not in "".join(trial.log()["details"][1:])
    assert trial.verify().ok


def test_earlier_patients_all_come_in_before_the_rule_is_asked(tmp_path):
    trial = start(tmp_path / "t.db", live_design(stopping=ContrastPrecision(delta=2)))
    assert trial.import_table(earlier(60)).stopped
    assert trial.status()["enrolled"] == 60
    with pytest.raises(InputError, match="enrols no more"):
        trial.import_table(earlier(61))
    assert trial.verify().ok


@pytest.mark.filterwarnings("ignore:the fit is not usable")
def test_imported_responses_miss_no_planned_look(tmp_path):
    design = live_design(stopping=GroupSequential(looks=[16, 30], terms=["Intercept"]))
    trial = start(tmp_path / "t.db", design, rehearsal=True, seed=2)
    arms = [trial.enroll(f"P{n}", values(n)[0]).arm for n in range(21)]
    singly = Trial(shutil.copy(trial.path, tmp_path / "singly.db"))
    responses = [values(n)[1] + 20 * (arm == "Verum") for n, arm in enumerate(arms[:20])]
    lines = [f"p{n};{y:.4f}".replace(".", ",") for n, y in enumerate(responses)]
    (tmp_path / "lab.csv").write_text("\n".join(["ID;Y", *lines, "p20;"]), encoding="utf-16")
    assert trial.import_table(tmp_path / "lab.csv").imported.unchanged == 1
    for number, response in enumerate(responses):
        singly.record(f"P{number}", round(response, 4))
    assert trial.log()["kind"].tolist() == [*singly.log()["kind"], "import"]
    assert trial.export()["y"].equals(singly.export()["y"])
    assert trial.status(unblinded=True)["stop_reason"] == "efficacy"
    assert trial.verify().ok


def changed(column, value):
    table = earlier(5).astype(object)
    table.loc[4, column] = value
    return table


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (changed("x", None), "row 5, column 'x'"),
        (changed("x", 99), "row 5, column 'x'"),
        (changed("arm", "Verun"), "row 5, column 'arm'"),
        (changed("id", "e1"), "row 5"),
        (changed("id", "P0"), "row 5: patient 'P0' was randomised by this trial"),
        (earlier(2).assign(x=1), "row 1: .* enrolled already"),
        (earlier(20), "room for 7"),
        (pd.DataFrame({"id": ["P1", "P9"], "y": [1, 1]}), "row 2: no patient 'P9'"),
        (pd.DataFrame({"id": ["P1", "P0"], "y": [1, 1]}), "row 2: .* already"),
    ],
)
def test_one_bad_row_keeps_every_row_out(tmp_path, table, message):
    trial = start(tmp_path / "t.db", live_design(max_n=10))
    trial.import_table(earlier(1))
    treat(trial, [0])
    head = trial.enroll("P1", {"x": 0}).head
    with pytest.raises(InputError, match=message):
        trial.import_table(table)
    assert trial.status()["head"] == Trial(trial.path).status()["head"] == head


@pytest.mark.parametrize("with_arms", [False, True])
@pytest.mark.parametrize("labels", [["dead", "unknown"], ["died", "died"]])
def test_an_import_never_guesses_that_a_label_is_the_non_event(tmp_path, labels, with_arms):
    design = live_design(response=Logistic(formula="y ~ x", better="lower", event="dead"))
    with pytest.warns(ScaraWarning, match="non_event"):
        trial = Trial.create(tmp_path / "t.db", design)
    trial.import_table(earlier(2).assign(y=None))
    table = earlier(2) if with_arms else earlier(2)[["id"]]
    with pytest.raises(InputError, match=f"'{labels[1]}' is not the event"):
        trial.import_table(table.assign(y=labels))
    assert trial.status()["observed"] == 0
    trial.import_table(table.assign(y="no"))
    assert trial.import_table(trial.export()).imported.unchanged == trial.status()["observed"] == 2


def test_patients_imported_without_the_responses_column_bring_a_warning(tmp_path):
    trial = start(tmp_path / "t.db")
    with pytest.warns(ScaraWarning, match="no column 'y'"):
        trial.import_table(earlier(3).rename(columns={"y": "outcome"}))
    assert trial.import_table(earlier(3)).imported.responses == 3


def test_a_planned_look_that_imported_patients_pass_is_named(tmp_path, recwarn):
    design = live_design(stopping=GroupSequential(looks=[12, 16, 30], terms=["Intercept"]))
    trial = start(tmp_path / "t.db", design)
    trial.import_table(earlier(12))
    assert not recwarn.list
    with pytest.warns(ScaraWarning, match="planned at 16 responses, so it is made at 20"):
        trial.import_table(earlier(20))


def test_a_gap_in_a_data_frame_is_no_id_and_text_is_no_rehearsal(tmp_path):
    with pytest.raises(InputError, match="rehearsal"):
        start(tmp_path / "t.db", rehearsal="no")
    with pytest.raises(InputError, match="blank"):
        start(tmp_path / "t.db").enroll(pd.NA, {"x": 0})


@pytest.mark.parametrize("with_arms", [False, True])
def test_every_import_passes_on_the_tables_warnings(tmp_path, with_arms):
    trial, table = start(tmp_path / "t.db"), earlier(40)
    table.loc[[3, 17, 30], "y"] = -99
    if not with_arms:
        trial.import_table(table.assign(y=None))
    with pytest.warns(ScaraWarning, match="-99"):
        trial.import_table(table if with_arms else table[["id", "y"]])
