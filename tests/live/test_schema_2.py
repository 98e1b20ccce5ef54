"""The frozen samples of schema 2, and a trial of schema 1 that comes to need it."""

import shutil
import sqlite3
from contextlib import closing

import attrs
import pytest
from live_support import entries
from support import DATA

from scara_core import InputError, Trial
from scara_core.live.ledger import _APPLY

FROZEN = DATA / "frozen"
SAMPLES = {
    "trial-schema-2.db": (
        "125e70869c9ca2257a085accc5d12ec7f97d772bf00bba28668822b535186df5",
        "BAABCDABCDABCDABCDABABABAAAAAA",
        ("decision", 28, {"A": None, "B": None, "C": "closed", "D": "futility"}),
    ),
    "trial-schema-2-time.db": (
        "f2eac7c5266a4d40930036bb67aadde579d2be046570b6047734e48ac6dc3232",
        "PVVPVPPVPV",
        ("fixed", 6, {"Placebo": None, "Verum": None}),
    ),
}


@pytest.mark.parametrize("name", SAMPLES)
def test_a_frozen_sample_opens_and_verifies(name, tmp_path):
    trial, (head, arms, end) = Trial(shutil.copy(FROZEN / name, tmp_path)), SAMPLES[name]
    found = trial.verify(head)
    assert (found.ok, found.head) == (True, head)
    assert not any("decide otherwise" in note for note in found.notes)
    assert "".join(arm[0] for arm in trial.export(unblinded=True)["arm"]) == arms
    status = trial.status(unblinded=True)
    assert (status["stop_reason"], status["observed"], status["verdicts"]) == end


def test_the_samples_hold_every_kind_of_entry(tmp_path):
    logs = (entries(shutil.copy(FROZEN / name, tmp_path)) for name in SAMPLES)
    assert {entry["kind"] for log in logs for entry in log} == set(_APPLY)


@pytest.mark.filterwarnings("ignore:the error rates")
def test_a_trial_of_schema_1_changes_schema_only_when_it_must(tmp_path):
    trial = Trial(shutil.copy(FROZEN / "trial-schema-1.db", tmp_path))

    def schema():
        with closing(sqlite3.connect(trial.path)) as connection:
            return connection.execute("PRAGMA user_version").fetchone()[0]

    head = trial.status()["head"]
    trial.accept(reason="a later release")
    trial.enroll("new", {"x": 0.5})
    trial.backup(tmp_path / "copy.db")
    with pytest.raises(InputError, match="refused"):
        trial.amend(attrs.evolve(trial.design, arms=trial.design.arms[::-1]), reason="a slip")
    assert schema() == 1
    trial.amend(attrs.evolve(trial.design, max_n=trial.design.max_n + 1), reason="protocol 2")
    assert schema() == 2
    assert trial.enroll("newer", {"x": 0.5}).changed
    assert trial.verify(head).ok
