"""Nothing blinded can be searched for a hidden value, and every way to an arm is counted."""

import hashlib
import json
import warnings

import attrs
import pandas as pd
import pytest
from live_support import as_release_0_1_0, entries, live_design, start, treat, values

from scara_core import Covariate, InputError, PluginError, Registry, Trial
from scara_plugins.response import Gaussian
from scara_plugins.stopping import Fixed

ARMS = ["Placebo", "Verum"]


def table(arms, **columns):
    rows = [(f"E{n}", values(n)[0]["x"], ARMS[arm], values(n)[1]) for n, arm in enumerate(arms)]
    return pd.DataFrame(rows, columns=["id", "x", "arm", "y"]).assign(**columns)


def hash_of_guess(stored, row, previous, **guess):
    """The hash of an entry, from its row in the blinded log and a guess at the rest."""
    known = {**row, **json.loads(row["details"]), "previous": previous, **guess}
    body = {name: known[name] for name in stored if name in known}
    return hashlib.sha256(json.dumps(body, separators=(",", ":")).encode()).hexdigest()


@pytest.fixture
def stopped(tmp_path):
    trial = start(tmp_path / "t.db", live_design(stopping=Fixed(n=6)))
    trial.import_table(table([0, 1, 1, 0, 1, 0]))
    return trial


@pytest.mark.parametrize("old", [False, True])
def test_the_right_guess_at_an_arm_or_a_reason_matches_no_blinded_hash(stopped, old):
    trial = as_release_0_1_0(stopped.path) if old else stopped
    stored, rows = entries(trial.path), trial.log().to_dict("records")
    assert [row["kind"] for row in rows[-3:]] == ["adopt", "import", "stop"]
    shown = ["0" * 64, *(row["hash"] for row in rows)]
    running = shown[0]
    for entry, row, previous in zip(stored, rows, shown, strict=False):
        truth = {name: entry[name] for name in ("arm", "reason") if name in entry}
        running = hash_of_guess(entry, row, running, **truth)
        for found in (running, hash_of_guess(entry, row, previous, **truth)):
            assert found not in shown
            assert not trial.verify(found).ok
    assert shown[-1] == trial.status()["head"] == trial.verify().head
    assert all(trial.verify(digest).ok for digest in shown[1:])
    # The same sum does work for someone who sees everything.
    rows = trial.log(unblinded=True).to_dict("records")
    assert hash_of_guess(stored[1], rows[1], rows[0]["hash"]) == rows[1]["hash"]


def test_an_old_head_verifies_but_does_not_let_verify_confirm_an_arm(stopped):
    trial = as_release_0_1_0(stopped.path)
    stored, head = entries(trial.path), trial.status()["head"]
    first = stored[1]["previous"]
    guess = hash_of_guess(stored[1], trial.log().iloc[1].to_dict(), first, arm="Placebo")
    assert guess == stored[2]["previous"]
    assert not trial.verify(guess).ok
    trial.accept(reason="upgrade")
    assert trial.verify(first).ok
    assert trial.verify(head).ok


@pytest.mark.parametrize("guess", [0, 1])
def test_a_repeated_import_is_an_unblinding_whether_its_arms_are_right_or_not(tmp_path, guess):
    trial = start(tmp_path / "t.db")
    trial.import_table(table([0]))
    with pytest.raises(InputError, match="room for"):  # A refusal that compares no arm.
        trial.import_table(table([guess] * 2001))
    assert trial.status()["unblindings"] == 0
    if guess:
        with pytest.raises(InputError, match=r"row 1: .* another arm"):
            trial.import_table(table([guess, 0]))
    else:
        assert not trial.import_table(table([guess])).changed
    status = Trial(trial.path).status()
    assert (status["unblindings"], status["enrolled"]) == (1, 1)
    assert trial.verify().ok


def test_each_repeated_enrolment_is_an_unblinding(tmp_path):
    trial = start(tmp_path / "t.db")
    arms = treat(trial, range(4))
    assert [trial.enroll(row.id, {"x": row.x}).arm for row in trial.export().itertuples()] == arms
    assert trial.status()["unblindings"] == 4


def blinded_course(path, arms):
    """All that is shown as a new site's patients, imported with these arms, respond."""
    design = live_design(
        response=Gaussian(formula="y ~ site", better="higher"),
        covariates={"site": Covariate(levels=["old", "new"])},
    )
    trial, seen = start(path, design), []
    patients = table(arms, site=["old"] * 8 + ["new"] * 3)
    for count in range(8, 12):
        trial.import_table(patients[count - 1 if count > 8 else 0 : count])
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            trial.enroll(count, {"site": "old"})
        status = {k: v for k, v in trial.status().items() if k not in ("created", "head")}
        seen.append((status, [str(warning.message) for warning in caught]))
    return seen, trial.log()["details"].tolist()[1:], trial.status(unblinded=True)["fallbacks"]


def test_fallbacks_and_the_burn_in_do_not_show_who_shares_an_arm(tmp_path):
    courses = [
        blinded_course(tmp_path / "shared", [0, 1] * 4 + [0, 0, 0]),
        blinded_course(tmp_path / "split", [0, 1] * 4 + [0, 1, 0]),
        blinded_course(tmp_path / "long burn-in", [0] * 7 + [1] + [0, 0, 1]),
    ]
    assert courses[0][:2] == courses[1][:2] == courses[2][:2]
    assert [course[2] for course in courses[:2]] == [4, 2]
    assert [len(said) for _, said in courses[0][0]] == [1, 1, 0, 0]
    old = [as_release_0_1_0(tmp_path / name) for name in ("shared", "split")]
    assert len({(t.status()["fallbacks"], *t.log()["details"][1:]) for t in old}) == 1


TALKATIVE = """
from scara_core import AllocationRule

class Talkative(AllocationRule):
    kind = "talkative"

    def probabilities(self, view):
        raise ValueError(f"{view.layout.arms[1]} leads with {view.assigned[0]} and -7.25e-1")
"""


def test_a_plugins_error_quotes_no_arm_and_no_number(tmp_path):
    (tmp_path / "rule.py").write_text(TALKATIVE)
    registry = Registry.installed().with_file(tmp_path / "rule.py")
    design = attrs.evolve(live_design(), allocation=registry.find("allocation", "talkative")())
    trial = start(tmp_path / "t.db", design, registry=registry)
    treat(trial, range(8))
    with pytest.raises(PluginError, match=r"ValueError: \D* leads with \D* \(.*line 8") as error:
        treat(trial, [8])
    assert "Verum" not in str(error.value)
