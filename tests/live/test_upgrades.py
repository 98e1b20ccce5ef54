"""An upgrade in mid-trial: assignments are stored, and never made again."""

import shutil
import sqlite3
from contextlib import closing

import attrs
import pytest
from live_support import entries, live_design, rewrite, start, treat, values
from support import DATA

from scara_core import InputError, PluginError, Registry, ScaraWarning, Trial
from scara_plugins.stopping import ContrastPrecision

FROZEN_HEAD = "c0c01ce1102f81631edf0f84a01ecda0674f963075a66eee0c797e6442c08c28"
FROZEN_ARMS, FROZEN_NEXT = "PVPVVPVPVPPVVV", "Placebo"

RULE = """
import attrs
import numpy as np
from scara_core import AllocationRule

@attrs.frozen(kw_only=True)
class Coin(AllocationRule):
    kind = "coin"

    def probabilities(self, view):
        return np.tile({}, (view.replicates, 1))
"""


def with_coin(path, probabilities):
    path.write_text(RULE.format(probabilities))
    return Registry.installed().with_file(path)


def coin_trial(tmp_path, probabilities):
    registry = with_coin(tmp_path / "coin.py", probabilities)
    design = live_design(allocation=registry.find("allocation", "coin")())
    return start(tmp_path / "t.db", design, registry=registry), registry


def upgraded():
    registry = Registry.installed()
    newer = tuple(attrs.evolve(entry, version="99") for entry in registry.components)
    return attrs.evolve(registry, components=newer)


def test_a_changed_plugin_stops_enrolment_until_it_is_accepted(tmp_path):
    trial, old = coin_trial(tmp_path, [0.5, 0.5])
    arms = treat(trial, range(10))
    new = with_coin(tmp_path / "coin.py", [0.2, 0.8])
    trial = Trial(trial.path, registry=new)
    with pytest.raises(InputError, match=r"coin.py \w{12} is now coin.py \w{12}.*trial accept"):
        treat(trial, [10])
    assert trial.enroll("P9", values(9)[0]).arm == arms[9]
    assert trial.accept(reason="amendment 2").changed
    assert not trial.accept(reason="amendment 2").changed
    treat(trial, range(10, 13))
    table = trial.export(unblinded=True)
    assert table["arm"].tolist()[:10] == arms
    assert table["probability[Verum]"].tolist()[8:] == [0.5] * 2 + [0.8] * 3
    assert "amendment 2" in trial.log().set_index("kind")["details"]["accept"]
    # Each version vouches for the entries that it made.
    for registry, excused in ((new, "2 entries, from 18 to 20"), (old, "3 entries, from 24 to 28")):
        found = Trial(trial.path, registry=registry).verify()
        assert found.ok
        assert found.notes[0].startswith(excused)
    log = entries(trial.path)
    log[17]["arm"] = "Verum" if log[17]["arm"] == "Placebo" else "Placebo"
    rewrite(trial.path, log)
    assert trial.verify().entry == 18


def test_a_plugin_file_is_known_by_its_content_and_never_run_from_the_trial(tmp_path):
    trial, _ = coin_trial(tmp_path, [0.5, 0.5])
    without = Trial(trial.path)
    for call in (lambda: treat(without, [0]), without.verify, lambda: without.accept(reason="no")):
        with pytest.raises(InputError, match=r"Pass --plugin coin\.py"):
            call()
    assert without.status()["changed_plugins"][0].endswith("is missing")
    renamed = with_coin(tmp_path / "renamed.py", [0.5, 0.5])
    assert Trial(trial.path, registry=renamed).enroll("P0", {"x": 0}).changed


def test_a_faulty_rule_assigns_nobody_and_shows_no_probability(tmp_path):
    trial, _ = coin_trial(tmp_path, [0.125, 0.75])
    treat(trial, range(8))
    with pytest.raises(PluginError, match=r"'coin'.*invalid probabilities") as error:
        treat(trial, [8])
    assert "0.75" not in str(error.value)
    assert trial.status()["enrolled"] == 8


@pytest.mark.filterwarnings("ignore:the fit is not usable")
@pytest.mark.parametrize("goes_back", [False, True])
def test_unaccepted_code_takes_responses_but_its_looks_wait(tmp_path, goes_back):
    design = live_design(stopping=ContrastPrecision(delta=2))
    trial = start(tmp_path / "t.db", design, rehearsal=True, seed=1)
    for number in range(30):
        trial.enroll(number, values(number)[0])
    steady = Trial(shutil.copy(trial.path, tmp_path / "steady.db"))
    newer = Trial(trial.path, registry=upgraded())
    for number in range(30):
        steady.record(number, values(number)[1])
        with pytest.warns(ScaraWarning, match="not asked until"):
            assert not newer.record(number, values(number)[1]).stopped
    assert newer.verify().ok
    if goes_back:
        with pytest.raises(InputError, match="enrols no more"):
            trial.enroll(30, {"x": 0})
    else:
        assert newer.accept(reason="routine").stopped
    (expected,) = (entry for entry in entries(steady.path) if entry["kind"] == "stop")
    assert entries(trial.path)[-1]["after"] == expected["after"] < 61
    for found in (trial.verify(), newer.verify()):
        assert (found.ok, found.notes) == (True, ())


def test_the_frozen_sample_still_opens_verifies_and_goes_on(tmp_path):
    trial = Trial(shutil.copy(DATA / "frozen" / "trial-schema-1.db", tmp_path / "t.db"))
    found = trial.verify(FROZEN_HEAD)
    assert found.ok
    assert all(note.startswith("Since the last entry") for note in found.notes)  # A newer NumPy.
    assert len(set(trial.log()["kind"])) == 14
    assert "".join(arm[0] for arm in trial.export(unblinded=True)["arm"]) == FROZEN_ARMS
    trial.accept(reason="a later release")
    assert trial.enroll("new", {"x": 0.5}).arm == FROZEN_NEXT


def test_a_newer_schema_is_refused(tmp_path):
    path = start(tmp_path / "t.db").path
    with closing(sqlite3.connect(path)) as connection:
        connection.execute("PRAGMA user_version = 3")
    with pytest.raises(InputError, match=r"schema 3, from a newer release.*Upgrade"):
        Trial(path)
