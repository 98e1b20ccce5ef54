import os
import re
import shlex
import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import make_design

from scara_core import BurnIn, Covariate, Trial
from scara_core.report import write_report
from scara_core.report.trajectory import Trajectory
from scara_plugins.allocation import Floor, Skewed
from scara_plugins.response import Gaussian, Logistic
from scara_plugins.stopping import Fixed

pytestmark = pytest.mark.filterwarnings("ignore::scara_core.ScaraWarning")

DESIGN = make_design(
    response=Gaussian(formula="y ~ 1", better="higher"),
    allocation=Floor(minimum=0.137, rule=Skewed()),
    burn_in=BurnIn(per_arm=4),
    stopping=Fixed(n=16),
)


def filled(path, sign=1, **options):
    trial = Trial.create(path, DESIGN, **options)
    for number in range(16):
        arm = trial.enroll(f"SECRET-{number}").arm
        if number < 14:
            trial.record(f"SECRET-{number}", np.sin(number) + sign * (arm == "B"))
    return trial


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return filled(tmp_path_factory.mktemp("trial") / "t.db").path


@pytest.fixture
def trial(original, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Trial(shutil.copy(original, "t.db"))


def test_a_blinded_report_is_the_same_whichever_arm_is_winning(trial, tmp_path):
    (tmp_path / "other").mkdir()
    pages = [
        write_report(each, "r.html", checks=False).path.read_text(encoding="utf-8")
        for each in (trial, filled(tmp_path / "other" / "t.db", sign=-5))
    ]
    first, second = (re.sub(r"[0-9a-f]{64}|\d{4}-\d\d-\d\d(T[^<]*)?", "", page) for page in pages)
    assert first == second
    assert trial.status()["unblindings"] == 0


def test_a_blinded_report_holds_counts_and_a_command_that_verifies(trial, scara, read_page):
    result = scara("report", "t.db", "-o", "r.html", "--json")
    assert result.json == {"path": "r.html", "kind": "trial", "ok": True, "warnings": []}
    page = read_page(trial.path.with_name("r.html"))
    counts = page.table("Counts")
    assert (counts["Patients enrolled"]["Count"], counts["Responses awaited"]["Count"]) == (
        "16",
        "2",
    )
    assert (page.pictures, page.files) == ([], {})
    for withheld in ("SECRET", "0.137", "blocks of", "REHEARSAL", "The reason in its log"):
        assert withheld not in page.text
    verify = shlex.split(page.commands[0].splitlines()[0])
    assert verify[-1] == trial.status()["head"]
    assert scara(*verify[1:]).code == 0


def test_an_unblinded_report_is_logged_once_and_shows_the_arms(trial, scara, read_page):
    assert scara("report", "t.db", "-o", "r.html", "--unblinded", "--no-checks").code == 0
    path = trial.path.with_name("r.html")
    page, status = read_page(path), trial.status()
    assert status["unblindings"] == 1
    assert '"report"' in trial.log()["details"].iloc[-1]
    assert status["head"] in page.text
    assert "UNBLINDED" in page.text
    assert "SECRET" not in page.text
    assert len(page.pictures) == 4
    means = trial.export(unblinded=True).groupby("arm")["y"].mean()
    shown = page.table("Contrasts")["B - A: Intercept"]["Estimate"]
    assert float(shown) == pytest.approx(means["B"] - means["A"], rel=1e-3)
    assert os.name != "posix" or path.stat().st_mode & 0o077 == 0


def test_a_real_trials_half_axis_is_that_of_its_first_n_patients(trial):
    patients = trial.export(unblinded=True)
    half_axes = Trajectory.of("", DESIGN, patients).half_axes
    for n in (8, 12, 16):
        errors = patients[:n].groupby("arm")["y"].sem()
        assert half_axes[n - 1] == pytest.approx(stats.norm.ppf(0.975) * np.hypot(*errors))


@pytest.mark.parametrize("enrolled", [0, 1, 12])
def test_a_rehearsal_is_marked_at_any_size(enrolled, tmp_path, read_page):
    design = make_design(
        response=Logistic(formula="y ~ site", better="higher", event="cured"),
        covariates={"site": Covariate(levels=[1, 2, 3])},
        burn_in=BurnIn(per_arm=2),
    )
    trial = Trial.create(tmp_path / "t.db", design, rehearsal=True, seed=424242)
    for number in range(enrolled):
        trial.enroll(number, {"site": 1 + number % 2})
        if number:
            trial.record(number, "cured" if number % 3 else "no")
    path = write_report(trial, tmp_path / "r.html", unblinded=True, checks=False).path
    assert "REHEARSAL: a practice trial" in read_page(path).text
    assert "424242" in read_page(path).text
    assert 'content: "REHEARSAL · UNBLINDED"' in path.read_text(encoding="utf-8")


def test_imported_patients_count_but_have_no_probabilities(tmp_path, read_page):
    trial = Trial.create(tmp_path / "t.db", DESIGN)
    earlier = {"id": list("abcdefghij"), "arm": list("AB") * 5, "y": np.cos(range(10))}
    trial.import_table(pd.DataFrame(earlier))
    path = write_report(trial, tmp_path / "r.html", unblinded=True, checks=False).path
    assert read_page(path).table("Arms")["B"]["Observed"] == "5"
    assert "No patient was randomised" in " ".join(read_page(path).pictures[2])


@pytest.mark.parametrize("output", ["t.db", "none/r.html"])
def test_a_bad_output_costs_neither_the_trial_nor_an_unblinding(output, trial, scara):
    assert scara("report", "t.db", "-o", output, "--unblinded").code == 2
    assert (trial.status()["unblindings"], trial.verify().ok) == (0, True)


def test_an_edited_log_gets_no_report(trial, scara):
    with closing(sqlite3.connect("t.db")) as file, file:
        (guard,) = file.execute("SELECT sql FROM sqlite_master WHERE name = 'no_update'").fetchone()
        file.execute("DROP TRIGGER no_update")
        file.execute("UPDATE log SET body = replace(body, 'SECRET', 'OTHER') WHERE entry = 4")
        file.execute(guard)
    result = scara("report", "t.db", "-o", "r.html")
    assert (result.code, "entry 4 was edited" in result.err) == (2, True)
    assert not os.path.exists("r.html")


def test_a_decision_that_does_not_replay_fails_the_report(trial, scara, read_page, monkeypatch):
    """The rule's code has changed since the trial ran, under the same version."""
    monkeypatch.setattr(Skewed, "probabilities", lambda _, view: np.full((view.replicates, 2), 0.5))
    assert scara("report", "t.db", "-o", "r.html", "--no-checks").code == 1
    assert "The log does not verify at entry" in read_page(trial.path.with_name("r.html")).text
