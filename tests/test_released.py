"""What a release offered stays, and what it stored opens."""

import importlib
import json
import shutil
import subprocess
import sys

import pytest
from public_surface import PARTS, demands
from serve_support import Service, User
from starter_results import seeded_results
from support import DATA

from scara_core import InputError, Registry, Trial, load_run
from scara_core.runs.digests import digest_of

RELEASES = ("0.1.0", "0.2.0")


def frozen(release):
    return DATA / "frozen" / f"release-{release}"


def frozen_json(release, name):
    return json.loads((frozen(release) / name).read_text())


SURFACES = {release: frozen_json(release, "surface.json") for release in RELEASES}
EXPECTED = {release: frozen_json(release, "expected.json") for release in RELEASES}
STARTERS = frozen_json("0.2.0", "starters/results.json")


@pytest.fixture
def copy_of(tmp_path):
    return lambda release: shutil.copytree(frozen(release), tmp_path / "stored")


@pytest.mark.parametrize("part", PARTS)
def test_nothing_released_disappears(part):
    released = {fact for surface in SURFACES.values() for fact in surface.get(part, ())}
    assert released
    assert sorted(released - PARTS[part]()) == []


@pytest.mark.parametrize("release", RELEASES)
def test_nothing_released_asks_for_more(release):
    now = demands()
    released = SURFACES[release]["demands"]
    more = {name: set(now.get(name, ())) - set(then) for name, then in released.items()}
    assert {name: added for name, added in more.items() if added} == {}


@pytest.mark.parametrize("release", RELEASES)
def test_saved_runs_know_each_released_name_wherever_it_now_lives(release):
    def digest(path):
        module, _, name = path.rpartition(".")
        return digest_of(getattr(importlib.import_module(module), name))[:16]

    released = EXPECTED[release]["digests"]
    assert {path: digest(path) for path in released} == released


@pytest.mark.slow
@pytest.mark.parametrize("starter", STARTERS)
def test_a_released_starter_gives_its_seeded_results(starter):
    now = seeded_results(frozen("0.2.0") / "starters" / f"{starter}.toml")
    for name, values in STARTERS[starter].items():
        if isinstance(values[0], float):
            assert now[name] == pytest.approx(values, rel=1e-6, abs=1e-8, nan_ok=True), name
        else:
            assert now[name] == values, name


@pytest.mark.filterwarnings("ignore:.*the replay may differ")
def test_a_run_whose_plugins_subclass_built_ins_opens_and_replays(copy_of):
    stored = copy_of("0.2.0")
    expected = EXPECTED["0.2.0"]["file"]
    registry = Registry.installed().with_file(stored / "rules.py")
    run = load_run(stored / "file-run", registry=registry)
    metrics = {name: run.metrics[name].mean for name in expected["metrics"]}
    assert metrics == pytest.approx(expected["metrics"])
    replay = run.replay(2)
    assert "".join(arm[0] for arm in replay["arm"]) == expected["arms"]
    assert list(replay["probability[high]"]) == pytest.approx(expected["probability"])


def test_accounts_keep_their_passwords_tokens_and_revocations(copy_of):
    stored = copy_of("0.2.0")
    expected = EXPECTED["0.2.0"]["accounts"]
    registry = Registry.installed().with_file(stored / "rules.py")
    service = Service(Trial(stored / "trial.db", registry=registry))
    assert [account.to_dict() for account in service.accounts.all()] == expected["list"]
    site = User(service.app, expected["token"])
    assert len(site.api("patients").json["patients"]) == 70
    assert site.post("/login", name="site-1", password=expected["password"]).status_code == 303


@pytest.mark.filterwarnings("ignore:.*the replay may differ")
def test_a_run_with_rules_from_a_file_opens_and_replays(copy_of, scara):
    stored = copy_of("0.1.0")
    registry = Registry.installed().with_file(stored / "rules.py")
    replay = load_run(stored / "file-run", registry=registry).replay(2)
    assert "".join(replay["arm"]) == EXPECTED["0.1.0"]["file"]["arms"]
    assert list(replay["probability[B]"]) == pytest.approx(EXPECTED["0.1.0"]["file"]["probability"])
    plugin = ("--plugin", stored / "rules.py")
    command = ("simulate", stored / "design.toml", *plugin, "--out", stored / "file-run")
    assert scara(*command, "--replicates", 4, "--json").json["versions"]["scara-core"] == "0.1.0"
    report = ("report", stored / "file-run", *plugin, "--no-checks", "-o", stored / "r.html")
    assert scara(*report).code == 0


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="a script is known by its bytecode")
def test_a_run_with_rules_from_a_script_opens_and_replays(copy_of):
    stored = copy_of("0.1.0")
    assert load_run(stored / "script-run").replicates == 4
    command = [sys.executable, "script.py", "script-run"]
    done = subprocess.run(command, cwd=stored, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    replay = json.loads(done.stdout)
    assert replay["arms"] == EXPECTED["0.1.0"]["script"]["arms"]
    assert replay["probability"] == pytest.approx(EXPECTED["0.1.0"]["script"]["probability"])


@pytest.mark.parametrize(
    ("release", "file"),
    [("0.1.0", "trial.db"), ("0.1.0", "plugin-trial.db"), ("0.2.0", "trial.db")],
)
def test_a_trial_in_mid_course_verifies_and_goes_on_once_accepted(copy_of, release, file):
    stored = copy_of(release)
    expected = EXPECTED[release][file]
    registry = Registry.installed().with_file(stored / "rules.py")
    trial, new = Trial(stored / file, registry=registry), expected["next"]
    found = trial.verify(expected["head"])
    assert found.ok
    assert all(note.startswith("Since the last entry") for note in found.notes)  # A newer NumPy.
    assert trial.status().items() >= expected["counts"].items()
    with pytest.raises(InputError, match=f"{release} is now.*scara trial accept"):
        trial.enroll("next", new["covariates"])
    trial.accept(reason="a later release")
    assert trial.enroll("next", new["covariates"]).arm == new["arm"]
    table = trial.export(unblinded=True)
    assert list(table["arm"][:-1]) == expected["arms"]
    assert table.iloc[-1][list(new["probabilities"])].to_dict() == pytest.approx(
        new["probabilities"], abs=1e-9
    )
    assert trial.verify(expected["head"]).ok
