"""What a release offered stays, and what it stored opens."""

import importlib
import json
import shutil
import subprocess
import sys

import pytest
from public_surface import PARTS, demands
from support import DATA

from scara_core import InputError, Registry, Trial, load_run
from scara_core.runs.digests import digest_of

RELEASE = DATA / "frozen" / "release-0.1.0"
SURFACE = json.loads((RELEASE / "surface.json").read_text())
EXPECTED = json.loads((RELEASE / "expected.json").read_text())


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(RELEASE, tmp_path / "stored")


@pytest.mark.parametrize("part", PARTS)
def test_nothing_released_disappears(part):
    assert sorted(set(SURFACE[part]) - PARTS[part]()) == []


def test_nothing_released_asks_for_more():
    now = demands()
    more = {name: set(now.get(name, ())) - set(then) for name, then in SURFACE["demands"].items()}
    assert {name: added for name, added in more.items() if added} == {}


def test_saved_runs_know_each_released_name_wherever_it_now_lives():
    def digest(path):
        module, _, name = path.rpartition(".")
        return digest_of(getattr(importlib.import_module(module), name))[:16]

    assert {path: digest(path) for path in EXPECTED["digests"]} == EXPECTED["digests"]


@pytest.mark.filterwarnings("ignore:.*the replay may differ")
def test_a_run_with_rules_from_a_file_opens_and_replays(stored, scara):
    registry = Registry.installed().with_file(stored / "rules.py")
    replay = load_run(stored / "file-run", registry=registry).replay(2)
    assert "".join(replay["arm"]) == EXPECTED["file"]["arms"]
    assert list(replay["probability[B]"]) == pytest.approx(EXPECTED["file"]["probability"])
    plugin = ("--plugin", stored / "rules.py")
    command = ("simulate", stored / "design.toml", *plugin, "--out", stored / "file-run")
    assert scara(*command, "--replicates", 4, "--json").json["versions"]["scara-core"] == "0.1.0"
    report = ("report", stored / "file-run", *plugin, "--no-checks", "-o", stored / "r.html")
    assert scara(*report).code == 0


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="a script is known by its bytecode")
def test_a_run_with_rules_from_a_script_opens_and_replays(stored):
    assert load_run(stored / "script-run").replicates == 4
    command = [sys.executable, "script.py", "script-run"]
    done = subprocess.run(command, cwd=stored, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    replay = json.loads(done.stdout)
    assert replay["arms"] == EXPECTED["script"]["arms"]
    assert replay["probability"] == pytest.approx(EXPECTED["script"]["probability"])


@pytest.mark.parametrize("file", ["trial.db", "plugin-trial.db"])
def test_a_trial_in_mid_course_verifies_and_goes_on_once_accepted(stored, file):
    expected, registry = EXPECTED[file], Registry.installed().with_file(stored / "rules.py")
    trial, new = Trial(stored / file, registry=registry), expected["next"]
    found = trial.verify(expected["head"])
    assert found.ok
    assert all(note.startswith("Since the last entry") for note in found.notes)  # A newer NumPy.
    assert trial.status().items() >= expected["counts"].items()
    with pytest.raises(InputError, match=r"0\.1\.0 is now.*scara trial accept"):
        trial.enroll("next", new["covariates"])
    trial.accept(reason="a later release")
    assert trial.enroll("next", new["covariates"]).arm == new["arm"]
    table = trial.export(unblinded=True)
    assert list(table["arm"][:-1]) == expected["arms"]
    assert table.iloc[-1][list(new["probabilities"])].to_dict() == pytest.approx(
        new["probabilities"], abs=1e-9
    )
    assert trial.verify(expected["head"]).ok
